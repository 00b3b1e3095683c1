"""What every check raises."""


class Violation(AssertionError):
    """The cluster has broken a promise."""
