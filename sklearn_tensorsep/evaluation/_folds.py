"""Which methods learn, and how the groups are divided for them."""

import warnings
from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GroupKFold
from sklearn.model_selection._search import BaseSearchCV
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from .._core.validation import Array, check_integer
from .._models.base import Model
from .._recipes.cascade import Cascade
from .._training.trainable import Trainable
from ._tracks import Track

_MOST_FOLDS = 5


class Fold(NamedTuple):
    train: list[Track]
    test: list[Track]


def learns(method: Any) -> bool:
    """Whether `fit` teaches a method anything, so that it must be scored on other tracks."""

    def needs_fit(part: Any) -> bool:
        if not isinstance(part, BaseEstimator):
            return True
        if isinstance(part, Trainable) and part._learns:
            return True
        tags = get_tags(part)
        # A pipeline always has this tag, and our models have it for their use on bare arrays.
        is_meant = not isinstance(part, Pipeline | Model)
        return bool(tags.target_tags.required or (tags.requires_fit and is_meant))

    return any(map(needs_fit, _fitted_parts(method)))


def folds_of(tracks: Sequence[Track], cv: Any, method: str) -> list[Fold]:
    """Divide the tracks so that each is tested once, by a model that never met its group."""
    groups = _codes(tracks)
    if (n_groups := groups.max() + 1) < 2:
        raise ValueError(
            f"The method {method} learns, so it must be scored on other groups of tracks than it "
            "was fitted on. That takes at least 2 groups, and there is only 1."
        )
    if cv is None or isinstance(cv, Integral):
        check_integer("cv", cv, 2, optional=True)
        if cv and int(cv) > n_groups:
            raise ValueError(f"cv={cv} needs as many groups, and there are only {n_groups}.")
        cv = GroupKFold(cv or min(_MOST_FOLDS, n_groups))
    elif isinstance(cv, str) or not hasattr(cv, "split"):
        raise TypeError(f"cv must be a number of folds or a splitter, got {cv!r}.")
    splits = _splits(cv, groups)
    if sorted(k for _, test in splits for k in test) != list(range(len(tracks))):
        raise ValueError(f"cv must test every track exactly once, and {cv!r} does not.")
    if any(np.isin(groups[test], groups[train]).any() for train, test in splits):
        raise ValueError(
            f"{cv!r} puts tracks of one group on both sides of a split. Use GroupKFold or "
            "LeaveOneGroupOut."
        )
    return [Fold(*([tracks[k] for k in side] for side in split)) for split in splits]


def clone_for(method: Any, name: str, train: Sequence[Track]) -> Any:
    """Return an unfitted copy, whose searches split the training tracks by their groups.

    The splits are made here, since no step passes `groups` on to a search that is its stage.
    """
    method, groups = clone(method, safe=False), _codes(train)
    for part in _fitted_parts(method):
        if isinstance(part, BaseSearchCV) and hasattr(part.cv, "split"):
            try:
                part.cv = _splits(part.cv, groups)
            except ValueError as error:
                raise ValueError(
                    f"The search in {name} cannot split a fold's training tracks, which are "
                    f"{len(train)} in {groups.max() + 1} groups: {error}"
                ) from None
    return method


def _fitted_parts(estimator: Any) -> Iterator[Any]:
    """Yield an estimator and those inside it that `fit` reaches, down to the first search."""
    if isinstance(estimator, type | FrozenEstimator | Cascade) or not hasattr(estimator, "fit"):
        return
    yield estimator
    if isinstance(estimator, BaseEstimator) and not isinstance(estimator, BaseSearchCV):
        for name, value in estimator.get_params().items():
            yield from () if "__" in name else _fitted_parts(value)


def _codes(tracks: Sequence[Track]) -> Array:
    return np.asarray(pd.factorize(np.array([track.group for track in tracks], object))[0])


def _splits(cv: Any, groups: Array) -> list[tuple[list[int], list[int]]]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The groups parameter is ignored")
        splits = list(cv.split(np.arange(len(groups)), None, groups))
    return [(list(map(int, train)), list(map(int, test))) for train, test in splits]
