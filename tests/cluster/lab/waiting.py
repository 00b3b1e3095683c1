"""Bounded waiting."""

import time

# Only a failing test waits this long, so it can be generous.
PATIENCE_S = 60
_STEP_S = 0.1


class LabError(AssertionError):
    """The lab or the cluster could not be brought into the required state."""


def wait_until(what, condition, seconds=PATIENCE_S, step=_STEP_S):
    """Returns the condition's first true value."""
    __tracebackhide__ = True
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() >= deadline:
            raise LabError(f"gave up after {seconds:g} s waiting until {what}")
        time.sleep(step)
    return value


def stays_true(what, condition, seconds):
    """Shows that something does not happen. Call it once the agents have stated their decision."""
    __tracebackhide__ = True
    deadline = time.monotonic() + seconds
    while condition():
        if time.monotonic() >= deadline:
            return
        time.sleep(_STEP_S)
    raise LabError(f"it did not stay true that {what}")
