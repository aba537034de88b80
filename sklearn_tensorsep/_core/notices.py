"""Warnings that a caller may want to tell from others. Nothing numerical is imported at first."""

import warnings
from typing import Any


class UnusedHintWarning(UserWarning):
    """A step cannot use a hint that the recording has."""


def ignoring_convergence() -> Any:
    """Return a context that hides scikit-learn's `ConvergenceWarning`, where a fit expects it."""
    from sklearn.exceptions import ConvergenceWarning

    return warnings.catch_warnings(action="ignore", category=ConvergenceWarning)
