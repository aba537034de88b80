"""Warnings that a caller may want to tell apart, and errors as text. NumPy is not imported."""

import traceback
import warnings
from typing import Any, NamedTuple

# The package raises these with a message meant for users.
_EXPLAINED = (ValueError, TypeError, OSError, ImportError)


class UnusedHintWarning(UserWarning):
    """A step cannot use a hint that the recording has."""


class DoubtWarning(UserWarning):
    """A stem is probably poor, or what was asked for does not fit what is heard."""


class LeakWarning(UserWarning):
    """Weights are scored on music that they have learned from."""


class Failure(NamedTuple):
    """An error as text, which can leave a worker and keeps none of its arrays alive."""

    line: str
    is_explained: bool
    traceback: str

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        message, details = one_line(error), "".join(traceback.format_exception(error)).rstrip()
        if isinstance(error, MemoryError):
            return cls(f"There is not enough memory. {message}".rstrip(), True, details)
        if isinstance(error, _EXPLAINED) and message:
            return cls(message, True, details)
        return cls(f"{type(error).__name__}: {message}", False, details)


class FailureWarning(UserWarning):
    """One run of a benchmark has failed, and the others go on."""

    def __init__(self, run: str, failure: Failure) -> None:
        super().__init__(run, failure)
        self.run, self.failure = run, failure

    def __str__(self) -> str:
        return f"{self.run} failed: {self.failure.line}"


def one_line(message: object) -> str:
    return " ".join(line.strip() for line in str(message).splitlines() if line.strip())


def ignoring_convergence() -> Any:
    """Return a context that hides scikit-learn's `ConvergenceWarning`, where a fit expects it."""
    from sklearn.exceptions import ConvergenceWarning

    return warnings.catch_warnings(action="ignore", category=ConvergenceWarning)
