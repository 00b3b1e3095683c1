"""What a seed stands for. A plan names roles and not nodes, so it does not depend on how the run goes."""

import itertools
import random
from typing import NamedTuple

from soak.faults import FAULTS, Effect, Fault

_ROLES = {"primary": 5, "coordinator": 2, "successor": 2, "any": 1}
_ROLES_IN_A_FAILOVER = {"primary": 2, "coordinator": 3, "successor": 4, "any": 1}
_ROUNDS_WITH_A_VISITOR = 3
_PHASES = {"failover": ("deposing", "detaching", "fencing", "promoting", "succeeded"),
           "switchover": ("checkpointing", "shutting down", "handing over", "fencing", "promoting", "succeeded")}


class Blow(NamedTuple):
    fault: Fault
    role: str


class Round(NamedTuple):
    """From a whole cluster to a whole cluster."""
    first: Blow
    second: Blow | None = None
    phase: str | None = None  # The second blow waits for this step of the change that the first one causes.
    demands_service: bool = False  # The fault lasts at least until the cluster has done what it promises.
    hold: float = 0  # How long it lasts after that, in multiples of node.timeout.
    seed: int = 0  # For the details.


def _draw_fault(generator, is_fit=lambda fault: True):
    faults = list(filter(is_fit, FAULTS.values()))
    return generator.choices(faults, [fault.weight for fault in faults])[0]


def _draw_role(generator, roles):
    return generator.choices(list(roles), list(roles.values()))[0]


def _changes_primary(fault):
    return (fault.effect is Effect.FATAL and not fault.strikes_alone) or fault.name == "switch_over"


def _draw_timing(generator):
    return {"hold": generator.uniform(0, 2.5), "seed": generator.getrandbits(32)}


def _draw_round(generator):
    timing = _draw_timing(generator)
    kind = generator.choices(("alone", "in a failover", "together"), (11, 6, 3))[0]
    first = Blow(_draw_fault(generator), _draw_role(generator, _ROLES))
    if kind == "alone" or first.fault.strikes_alone:
        return Round(first, demands_service=generator.random() < 0.6, **timing)
    second = Blow(_draw_fault(generator, lambda fault: fault.may_come_second),
                  _draw_role(generator, _ROLES_IN_A_FAILOVER))
    if kind == "together":
        return Round(first, second, **timing)
    cause = _draw_fault(generator, _changes_primary)
    phases = _PHASES["failover" if cause.effect is Effect.FATAL else "switchover"]
    return Round(Blow(cause, "primary"), second, generator.choice(phases), **timing)


def _changes_members(round_):
    return round_.first.fault.name == "change_members"


def draw_rounds(seed):
    """Without end."""
    generator = random.Random(seed)
    while True:
        yield (round_ := _draw_round(generator))
        if _changes_members(round_):
            # The witness that has joined soon leaves again, so that most rounds can be compared.
            drawn = (_draw_round(generator) for _ in range(_ROUNDS_WITH_A_VISITOR))
            yield from itertools.filterfalse(_changes_members, drawn)
            yield _draw_round(generator)._replace(first=round_.first, phase=None)


def repeat_faults(seed, names):
    """These faults, each alone, in turn and without end."""
    generator = random.Random(seed)
    for name in itertools.cycle(names):
        yield Round(Blow(FAULTS[name], _draw_role(generator, _ROLES)), demands_service=generator.random() < 0.6,
                    **_draw_timing(generator))


def last_rounds(seed):
    """They end every agent, so they come when the footprint has been judged."""
    return [Round(Blow(FAULTS[name], "primary"), seed=seed) for name in ("power_down", "black_out")]
