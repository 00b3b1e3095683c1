"""What efm aims for, judged by the medians of one set of results."""

from typing import NamedTuple

from plan import HEADLINES, Case, setups
from systems import PEERS

# The outage with a dead coordinator may be this much above the target.
COORDINATOR_ALLOWANCE_S = 0.3
# The longest stall of an application, by route and scenario. A node's death includes the default node.timeout of 5 s.
STALL_TARGETS_S = {
    "pgbouncer": {"switchover": 0.4, "crash": 0.6, "node-death": 5.5},
    "vip": {"switchover": 0.4, "crash": 0.5, "node-death": 5.4},
    "haproxy": {"switchover": 0.5, "crash": 0.5, "node-death": 5.5},
}
LOADED_SWITCHOVER_S = 0.6
LOADED_CRASH_ABOVE_FLOOR_S = 0.4
# What many connections may add to the idle memory.
MEMORY_GROWTH_PERCENT = 10


class OutageTarget(NamedTuple):
    title: str
    case: Case
    most_s: float
    least_ratio: float
    against_defaults: bool = False

    def best_peer(self, results):
        """The peers' case with the shortest outage; None unless all of them were measured."""
        rivals = [Case(system, profile, self.case.scenario) for system, profile in setups()
                  if system in PEERS and (profile == "default" or not self.against_defaults)]
        return min(rivals, key=results.median) if all(map(results.runs, rivals)) else None


class IdleTarget(NamedTuple):
    title: str
    figure: str
    least_ratio: float  # Of Patroni's figure to ours.


_SWITCHOVER, _CRASH, _NODE_DEATH, _TUNED_NODE_DEATH = HEADLINES
OUTAGE_TARGETS = (
    OutageTarget("Switchover", _SWITCHOVER, 0.4, 3, against_defaults=True),
    OutageTarget("Database crash", _CRASH, 0.4, 3.5),
    OutageTarget("Node death, default settings", _NODE_DEATH, 5.4, 4.5, against_defaults=True),
    OutageTarget("Node death, tuned", _TUNED_NODE_DEATH, 1.4, 4),
)
IDLE_TARGETS = (
    IdleTarget("Memory (PSS), MiB", "pss_mb", 8),
    IdleTarget("CPU with PostgreSQL, % of a core", "cpu_percent", 2),
    IdleTarget("Traffic, KiB/s", "traffic_kb_per_s", 1),
)
