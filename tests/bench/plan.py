"""What is measured, and what may run side by side."""

from typing import NamedTuple

from load import LOADS
from systems import SYSTEMS

# In the order in which one cluster goes through them.
OUTAGES = ("switchover", "crash", "node-death")
SCENARIOS = ("memory", *OUTAGES, "partition", "idle")
# In the order in which they are measured.
VARIANTS = ("routes", *LOADS, "plain", "coordinator")
PROFILES = ("default", "tuned", "extreme")
LOADED_OUTAGES = ("switchover", "crash")


class Case(NamedTuple):
    system: str
    profile: str
    scenario: str
    variant: str = "plain"

    def __str__(self):
        return " ".join(self)

    @property
    def load(self):
        return LOADS.get(self.variant)

    @property
    def has_applications(self):
        return self.variant == "routes" or bool(self.load)

    @property
    def long_wait_s(self):
        """Roughly how long a trial sleeps through a timeout; 0 for one that needs the machine to itself."""
        system = SYSTEMS[self.system]
        waits = system.LONG_WAITS.get(self.profile, {})
        # A partition is not timed, so even a short one can share the machine.
        if self.scenario == "partition":
            return waits.get("node-death", 1)
        return max(waits.get(self.scenario, 0), system.BALANCER_WAIT_S if self.has_applications else 0)

    @property
    def leaves_cluster_usable(self):
        return self.scenario in SYSTEMS[self.system].RECOVERS_FROM.get(self.profile, ("switchover",))

    def runs(self, options):
        """A partition shows what a system does, not how fast, so one run is enough."""
        if self.scenario in ("partition", "memory"):
            return 1
        return options.switchovers if self == SERIES else options.runs


SERIES = Case("efm", "default", "switchover", "routes")
MEMORY = Case("efm", "default", "memory", "connections")
# The cases in which the polling client has a target.
HEADLINES = (Case("efm", "default", "switchover"), Case("efm", "default", "crash"),
             Case("efm", "default", "node-death"), Case("efm", "tuned", "node-death"))


def setups():
    return [(name, profile) for name, system in SYSTEMS.items() for profile in system.PROFILES]


def all_cases():
    cases = [Case(system, "default", scenario, "routes") for system in ("efm", "patroni") for scenario in OUTAGES]
    cases += [Case(system, "default", scenario, variant)
              for variant in LOADS for system in ("efm", "floor") for scenario in LOADED_OUTAGES]
    cases += [Case(system, profile, scenario) for system, profile in setups() for scenario in OUTAGES
              if scenario != "switchover" or profile == "default"]
    cases += [headline._replace(variant="coordinator") for headline in HEADLINES if headline.scenario == "node-death"]
    cases += [Case(system, "tuned", "partition") for system, profile in setups() if profile == "tuned"]
    cases += [Case(system, "default", "idle") for system in SYSTEMS]
    return [MEMORY, *cases]
