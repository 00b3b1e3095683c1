"""Judges the writes that the client has had acknowledged: one writer at a time, and none lost quietly."""

import collections
import re

from soak.violation import Violation

_SAVED = re.compile(r"\(wal_saved\).* holds (?:at least )?(\d+) commits? and is saved in")
_KEPT = re.compile(r"\(rebuild_finished\).* the old data is kept in")


def term_of(write):
    """Two promotions that do not learn of each other can take the same timeline, so the host counts too."""
    return write.host, write.timeline


def check_one_writer(writes):
    """Once a term has acknowledged a write, no earlier term acknowledges one that is begun afterwards."""
    firsts = {}
    for write in sorted(writes, key=lambda write: write.began):
        first = firsts.setdefault(term_of(write), write)
        for later in firsts.values():
            if first.began < later.began and later.ended < write.began:
                raise Violation(f"two writers: {write} was acknowledged after {later}")


def check_loss_is_reported(lost, kept, logs):
    """Asynchronous replication may lose the end of a term, if the host that took it reports what it has saved."""
    for term, count in collections.Counter(map(term_of, lost)).items():
        first = min((write for write in lost if term_of(write) == term), key=lambda write: write.ended)
        if survivor := next((write for write in kept if term_of(write) == term and write.began > first.ended), None):
            raise Violation(f"lost commits: {first} is gone, though the later {survivor} is there")
        log = logs[first.host]
        if sum(map(int, _SAVED.findall(log))) < count and not _KEPT.search(log):
            raise Violation(f"lost commits: {first.host} has not reported {count} of them, from {first} on")


class Commits:
    def __init__(self, client):
        self.lost = 0
        self.acknowledged = 0
        self._client = client
        self._kept = set()
        self._firsts = {}

    def check(self, primary, standbys, may_lose, logs, precious=frozenset()):
        """Judges the writes since the last call, and takes them from the client. `logs` are those of that time."""
        writes = list(self._client.writes)
        check_one_writer([*self._firsts.values(), *writes])
        present = {row for (row,) in primary.db.sql("SELECT id FROM writes")}
        if vanished := self._kept - present:
            raise Violation(f"lost commits: {primary} lacks {len(vanished)} that had survived the fault before")
        if missing := precious - present:
            raise Violation(f"lost commits: {primary} lacks {missing}, which a living disk held")
        lost = [write for write in writes if write.id not in present]
        if lost and not may_lose:
            raise Violation(f"lost commits: {primary} lacks {len(lost)}, from {lost[0]} on")
        check_loss_is_reported(lost, [write for write in writes if write.id in present], logs)

        # From here on these may not be lost, in any profile.
        primary.db.replicate_to(*standbys)
        for write in writes:
            self._firsts.setdefault(term_of(write), write)
        self._kept |= {write.id for write in writes} & present
        self.lost += len(lost)
        self.acknowledged += len(writes)
        del self._client.writes[:len(writes)]
