"""What every soaked cluster has: disks that can be hurt, a share of the processors, and logs that are read in parts."""

import contextlib

from soak import sanitizers
from soak.disk import Disk, SlowFlushes
from soak.priority import set_session_niceness

_DATA_DISK_MB, _STATE_DISK_MB = 256, 64
# An agent that other work starves for a whole lease would be a fault that no seed has planned.
_NICENESS = -10


class Cluster:
    def __init__(self, lab, timeout_s):
        self.lab = lab
        self.timeout_s = timeout_s
        self.data_disks, self.state_disks = {}, {}
        self.primary = None  # As of when the cluster was last whole.
        self._flushes = SlowFlushes(lab)
        self._log_offsets = {}
        self._undo = contextlib.ExitStack()

    def __enter__(self):
        with self._undo as undo:
            self._start()
            self._undo = undo.pop_all()
        return self

    def __exit__(self, *_):
        # A frozen host could not be halted.
        for node in self.lab.nodes:
            if node.is_on:
                node.thaw()
        self._undo.close()

    @property
    def members(self):
        return self.lab.nodes

    @property
    def standbys(self):
        return [node for node in self.lab.databases if node is not self.primary]

    def find_primaries(self):
        return [node for node in self.lab.databases if node.db.is_primary()]

    def unfinished_work(self, primary):
        """What keeps this kind of cluster from being whole, beyond its databases and agents; or None."""
        raise NotImplementedError

    def mend_disks(self):
        for disk in (*self.data_disks.values(), *self.state_disks.values()):
            disk.mend()

    def launch_agent(self, node):
        node.agent.launch()
        set_session_niceness(node.agent.pid, _NICENESS)

    def favour_databases(self):
        """A starved postmaster never catches up with the connections that its clients have given up."""
        for node in self.lab.databases:
            for pid in node.pids("postgres") if node.is_on else ():
                set_session_niceness(pid, _NICENESS)

    def new_log(self, node):
        """What the node's agent has logged since forget_logs()."""
        with contextlib.suppress(FileNotFoundError), open(node.dir / "agent.log", "rb") as log:
            log.seek(self._log_offsets.get(node, 0))
            return log.read().decode(errors="replace")
        return ""

    def new_logs(self):
        return {node.name: self.new_log(node) for node in self.lab.nodes}

    def has_logged(self, text):
        return any(text in self.new_log(node) for node in self.members)

    def forget_logs(self, logs):
        """`logs` are what new_logs() gave. Half a line is kept for next time."""
        for node in self.lab.nodes:
            whole_lines = logs[node.name][:logs[node.name].rfind("\n") + 1]
            self._log_offsets[node] = self._log_offsets.get(node, 0) + len(whole_lines.encode())

    def _start(self):
        raise NotImplementedError

    def _equip(self, node):
        """Gives the node disks of its own, and leaves it off."""
        node.power_off()
        sanitizers.direct_reports(node)
        self._flushes.equip(node)
        self.state_disks[node] = self._add_disk(node.dir / "state-disk", _STATE_DISK_MB)
        node.agent.state_dir = self.state_disks[node].path / "state"
        node.agent.configure({"state.dir": node.agent.state_dir})
        if node.db:
            self.data_disks[node] = self._add_disk(node.dir / "data-disk", _DATA_DISK_MB)
            node.db.move_to(self.data_disks[node].path / "data")

    def _add_disk(self, path, megabytes):
        return self._undo.enter_context(contextlib.closing(Disk(path, megabytes, self._flushes)))
