"""What the benchmark needs from a failover manager."""

import abc

from lab import wait_until

# PostgreSQL's own defaults in place of the lab's small ones, and enough WAL for a standby without a slot.
_SERVER_SETTINGS = {"shared_buffers": "128MB", "min_wal_size": "80MB", "max_wal_size": "1GB", "autovacuum": "on",
                    "jit": "on", "wal_keep_size": "256MB"}


class System(abc.ABC):
    TITLE = ""
    PACKAGE = None  # The Debian package whose version is reported.
    PROFILES = {"default": {}}
    # By profile and scenario, the trials that sleep through a long timeout, with its rough length in seconds.
    # It only decides what runs side by side, and in which order.
    LONG_WAITS = {}
    BALANCER_WAIT_S = 0  # Likewise, how long its load balancer takes to follow a change.
    # By profile, the scenarios after which the cluster becomes whole again, if more than a switchover.
    RECOVERS_FROM = {}
    IS_BUSY = False  # It takes so much CPU while it waits that many of its labs at once would slow it down.

    def __init__(self, lab, case):
        self.lab = lab
        self.case = case
        self.settings = self.PROFILES[case.profile]
        self.routes = {}  # start() fills it if the case has applications.

    @abc.abstractmethod
    def start(self):
        """Starts db1 as the primary, db2 and db3 as its standbys, and the manager."""

    @abc.abstractmethod
    def is_ready(self, primary):
        """Whether the manager would replace this primary."""

    @abc.abstractmethod
    def switch_over(self, primary, target):
        """Runs the manager's command for a planned change of primary."""

    def cycle_s(self):
        """The period of the manager's checks."""
        return 1

    def successor(self, primary):
        """The target of a switchover."""
        return next(node for node in self.lab.databases if node is not primary)

    def victims(self, primary):
        """The hosts that die in a node's death."""
        return [primary]

    def primary_failed(self, primary):
        """For the floor alone. A real manager has to find out by itself."""

    def steps(self, primary):
        """The name and the wall-clock start of each step that led to this primary, if the manager records them."""
        return []

    def build(self, settings=None, vip=False, **options):
        """Gives every system the same three data directories."""
        loaded = self.case.load.settings if self.case.load else {}
        return self.lab.build(3, settings=_SERVER_SETTINGS | loaded | (settings or {}), vip=vip, **options)

    def has_both_standbys(self, primary):
        return primary.db.ask("SELECT count(*) FROM pg_stat_replication "
                              "WHERE state = 'streaming' AND replay_lsn IS NOT NULL") == [2]

    def await_ready(self, primary):
        wait_until(f"{self.TITLE} would replace {primary}",
                   lambda: self.is_ready(primary) and self.has_both_standbys(primary), seconds=120)
