"""The cluster under a soak in faults, and what has been done to it since it was last whole."""

import contextlib
import itertools
import shutil

from lab import NODE_TIMEOUT_S
from lab.vip import VipWatch

from soak.cluster import Cluster
from soak.groups import Groups
from soak.saves import Saves

_PROPERTIES = {
    "auto.rewind": True, "auto.basebackup": True,
    # A failover can be over in a tenth of a second, too soon for a second fault to land in it.
    "script.fence": "/bin/sleep 0.2",
}
# In multiples of node.timeout.
_TIMEOUTS = {"node.timeout": 1, "local.timeout": 1, "storage.timeout": 1.5, "switchover.timeout": 5}


class Site(Cluster):
    def __init__(self, lab, profile, shape, timeout_s=NODE_TIMEOUT_S):
        super().__init__(lab, timeout_s)
        self.profile = profile
        self.saves = {}
        self.has_visitor = False
        self.frozen = set()  # Nodes whose agent cannot run.
        self.downed = set()  # Nodes whose database a fault may have left down.
        self.shut_down = set()  # Those of them that the DBA stopped, and that therefore stay so.
        self.commands = []  # efmctl processes that may still run.
        self.promoted_by_hand = None  # Until the DBA has told the agents what to make of it.
        self.expected_primary = None  # If a fault leaves no choice.
        self.precious_rows = set()  # They may not be lost, in any profile.
        self.until_lifted = contextlib.ExitStack()
        self._row_ids = itertools.count(-1, -1)
        self._muted = set()
        self._shape = shape
        self._unattended = set()
        self._is_cut = False

    @property
    def members(self):
        return [*self.founders, *([self.visitor] if self.has_visitor else [])]

    def unfinished_work(self, primary):
        if any(command.returncode is None for command in self.commands):
            return "a command has not returned"
        return self.groups.defect(primary)

    def commit_precious_row(self, node):
        """Without waiting for a standby."""
        row = next(self._row_ids)
        node.db.sql("SET synchronous_commit = local; INSERT INTO writes VALUES (%s)", row)
        self.precious_rows.add(row)

    def mute(self, *addresses):
        """The client stops writing to them."""
        for address in set(addresses) - self._muted:
            self.lab.client.stop(address)
            self._muted.add(address)

    def unmute(self):
        self.lab.client.start(*self._muted)
        self._muted.clear()

    def is_attended(self, node):
        return node.is_on and node.agent.is_running() and node not in self.frozen

    def ask(self, *command):
        """Starts efmctl on a founder whose agent works, and does not wait for it."""
        node = next(filter(self.is_attended, self.founders))
        self.commands.append(node.spawn(node.agent.efmctl_argv(*command), "efmctl"))

    def power_off(self, node):
        # Before, since a group may start elsewhere while this process is slow; after, since one may yet start here.
        self.groups.note("off", node)
        node.power_off()
        self.groups.note("off", node)

    def wipe_state(self, node):
        shutil.rmtree(node.agent.state_dir, ignore_errors=True)
        self.saves[node].forget()

    def note_unattended(self, node):
        """Call it before the node's agent is killed or frozen."""
        self._unattended.add(node)
        self.groups.note("unattended", node)
        self._excuse_addresses()

    def note_cut(self):
        self._is_cut = True
        self._excuse_addresses()

    def note_healed(self, primary):
        self.primary = primary
        self.promoted_by_hand = self.expected_primary = None
        self.unmute()
        self.downed.clear()
        self.shut_down.clear()
        self._unattended.clear()
        self._is_cut = False
        self.groups.note("healed")
        self._excuse_addresses()

    def _excuse_addresses(self):
        """Nobody can take the virtual IP from a host that is out of reach and has no working agent."""
        excused = self._unattended if self._is_cut else set()
        self._accountable[:] = [node for node in self.lab.nodes if node not in excused]

    def _start(self):
        lab = self.lab
        settings = {"shared_preload_libraries": lab.installation.guard} if self.profile.is_guarded else {}
        properties = {name: f"{factor * self.timeout_s:g}s" for name, factor in _TIMEOUTS.items()}
        properties |= _PROPERTIES | {"synchronous.mode": self.profile.synchronous_mode}
        self.founders = lab.build(*self._shape, settings=settings, properties=properties)
        for node in self.founders:
            self._equip(node)
            node.power_on()
        lab.start_databases()
        for node in self.founders:
            self.launch_agent(node)
        lab.await_voters(*self.founders)
        lab.start_client()
        # A witness that comes and goes.
        self.visitor = lab.add_node(is_witness=True)
        self._equip(self.visitor)

        lab.vip.stop()
        self._accountable = list(lab.nodes)
        self.vip = VipWatch(lab.vip.address, lab.vip.prefix, self._accountable)
        self._undo.callback(self.vip.stop)
        self.groups = Groups(lab)
        self.groups.apply(self.founders)

    def _equip(self, node):
        super()._equip(node)
        node.agent.user = "root"
        self.saves[node] = Saves(node)
