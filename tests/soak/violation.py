"""What every check raises."""

from lab import PATIENCE_S, LabError, wait_until


class Violation(AssertionError):
    """The cluster has broken a promise."""


def demand(what, condition, seconds=PATIENCE_S, **options):
    """Waits for something that the cluster has promised."""
    try:
        return wait_until(what, condition, seconds, **options)
    except LabError as error:
        raise Violation(f"no service: {error}") from None
