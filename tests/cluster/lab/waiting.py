"""Bounded waiting."""

import time

# Only a failing test waits this long, so it can be generous.
PATIENCE_S = 60
_STEP_S = 0.1
_REST_PER_LOOK = 4
_LONGEST_REST_S = 0.4


class LabError(AssertionError):
    """The lab or the cluster could not be brought into the required state."""


def wait_until(what, condition, seconds=PATIENCE_S, step=_STEP_S):
    """Returns the condition's first true value."""
    __tracebackhide__ = True
    deadline = time.monotonic() + seconds
    while True:
        began = time.monotonic()
        if value := condition():
            return value
        if began >= deadline:
            raise LabError(f"gave up after {seconds:g} s waiting until {what}")
        _rest(step, began)


def stays_true(what, condition, seconds):
    """Shows that something does not happen. Call it once the agents have stated their decision."""
    __tracebackhide__ = True
    deadline = time.monotonic() + seconds
    while True:
        began = time.monotonic()
        if not condition():
            raise LabError(f"it did not stay true that {what}")
        if began >= deadline:
            return
        _rest(_STEP_S, began)


def _rest(step, look_began):
    """A costly look earns a longer rest, which leaves the processors to the cluster."""
    time.sleep(max(step, min(_REST_PER_LOOK * (time.monotonic() - look_began), _LONGEST_REST_S)))
