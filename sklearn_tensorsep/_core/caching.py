"""Results that are kept in a user's `memory` folder."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from joblib import wrap_non_picklable_objects
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_memory

from .. import __version__
from .steps import Step

T = TypeVar("T")


def remembered(memory: Any, key: Any, compute: Callable[[], T]) -> T:
    """Return what `compute` gave for this key before, with this version, or else call it."""
    cached = check_memory(memory).cache(_computed, ignore=["compute"])
    return cast(T, cached(__version__, key, compute))


def settings_of(value: Any) -> Any:
    """Return a key for all that an estimator was given or has learned, and that shapes its results.

    Other people's functions and stages count by their code, or an edit would meet the old results.
    """
    if isinstance(value, Step):
        kept = vars(value).keys() - {"memory", "verbose"}
        return type(value).__name__, {name: settings_of(vars(value)[name]) for name in kept}
    is_code = callable(value) or isinstance(value, BaseEstimator) or hasattr(value, "predict")
    return wrap_non_picklable_objects(value) if is_code and not isinstance(value, type) else value


def _computed(version: str, key: Any, compute: Callable[[], T]) -> T:
    return compute()
