"""What is measured, and what may run side by side."""

from typing import NamedTuple

from systems import SYSTEMS

OUTAGES = ("crash", "switchover", "node-death")
SCENARIOS = (*OUTAGES, "partition", "idle")
VARIANTS = ("plain", "vip", "coordinator", "load")
PROFILES = ("default", "tuned", "extreme")


class Case(NamedTuple):
    system: str
    profile: str
    scenario: str
    variant: str = "plain"

    def __str__(self):
        return " ".join(self)

    @property
    def long_wait_s(self):
        """Roughly how long a trial sleeps through a timeout; 0 for one that needs the machine to itself."""
        waits = SYSTEMS[self.system].LONG_WAITS.get(self.profile, {})
        # A partition is not timed, so even a short one can share the machine.
        return waits.get("node-death", 1) if self.scenario == "partition" else waits.get(self.scenario, 0)

    def runs(self, wanted):
        """A partition shows what a system does, not how fast, so one run is enough."""
        return 1 if self.scenario == "partition" else wanted


# The cases that have a target. efm runs them in every variant.
HEADLINES = (Case("efm", "default", "crash"), Case("efm", "default", "switchover"),
             Case("efm", "default", "node-death"), Case("efm", "tuned", "node-death"))


def setups():
    return [(name, profile) for name, system in SYSTEMS.items() for profile in system.PROFILES]


def all_cases():
    cases = [Case(system, profile, scenario) for system, profile in setups() for scenario in OUTAGES
             if scenario != "switchover" or profile == "default"]
    cases += [headline._replace(variant=variant) for headline in HEADLINES for variant in VARIANTS[1:]
              if variant != "coordinator" or headline.scenario == "node-death"]
    cases += [Case(system, "tuned", "partition") for system, profile in setups() if profile == "tuned"]
    cases += [Case(system, "default", "idle") for system in SYSTEMS]
    return cases
