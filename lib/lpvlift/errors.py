"""The library's errors and warnings."""


class LpvliftError(Exception):
    """Base of every error that lpvlift raises. The message is one line and names the cause."""


class InputError(LpvliftError, ValueError):
    """A plant, a file or an argument cannot be used as given."""


class InfeasibleError(LpvliftError):
    """The inequalities have no solution. Decided by a test of its own, never by a solver's failure."""


class SolverError(LpvliftError):
    """The solver is unavailable or broke down. This says nothing about feasibility."""


class CertificateError(LpvliftError):
    """A certificate does not prove what it claims."""


class TooLargeError(LpvliftError):
    """The problem is past the stated limits of size."""


class TimeLimitError(LpvliftError):
    """The time limit ran out."""


class LpvliftWarning(UserWarning):
    """The result is certified, but something about it deserves attention."""
