"""The WAL that rejoins save. Only the DBA may remove a commit, and the saves must leave the record room."""

import shutil

from soak.violation import Violation

FOLDERS = "diverged-wal", "unarchived-wal"
# An agent leaves 16 MB, some of which its own files may take afterwards.
_LEAST_FREE_MB = 15
_TIDY_BELOW_MB = 32


class Saves:
    def __init__(self, node):
        self._node = node
        self._precious = set()

    def forget(self):
        """The state folder was emptied."""
        self._precious.clear()

    def check(self):
        node = self._node
        saves = {save for name in FOLDERS for save in node.agent.state_dir.glob(f"{name}/*")}
        if removed := self._precious - saves:
            raise Violation(f"lost commits: {node} has removed {min(removed).name}, which held some")
        self._precious = {save for save in saves if not (save / "no-commits").exists()}
        if (count := len(saves - self._precious)) > 1:
            raise Violation(f"growth: {node} keeps {count} saves that hold no commit")
        if saves and self._free_megabytes() < _LEAST_FREE_MB:
            raise Violation(f"growth: saved WAL leaves {node} only {self._free_megabytes()} MB for its state")

    def tidy(self):
        """As a DBA does who has read the notifications."""
        if self._precious and self._free_megabytes() < _TIDY_BELOW_MB:
            while self._precious:
                shutil.rmtree(self._precious.pop())
        if self._node.db:
            shutil.rmtree(self._node.db.data.with_suffix(".before-clone"), ignore_errors=True)

    def _free_megabytes(self):
        return shutil.disk_usage(self._node.agent.state_dir).free >> 20
