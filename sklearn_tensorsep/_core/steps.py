"""The base of all pipeline steps, and the source count that they agree on."""

import copy
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.pipeline import Pipeline
from sklearn.utils import check_random_state

from .defaults import DEFAULT_N_SOURCES
from .items import Kind, checked_items, origins, scale_of
from .lazy import LazySequence
from .tags import Tags


def known_count(n_sources: int | str | None) -> int | None:
    """Return a count as a number, or None where it is unset or still to be counted."""
    return None if isinstance(n_sources, str) else n_sources


def shared_source_count(X: Sequence[Any], y: Any) -> int | None:
    """Return the source count that all training recordings have, by their hints or stems."""
    counts = [known_count(getattr(origin, "n_sources", None)) for origin in origins(X)]
    if y is not None:
        if len(y) != len(counts):
            raise ValueError(f"X holds {len(counts)} recordings, but y holds stems for {len(y)}.")
        counts = [count or len(stems) for count, stems in zip(counts, y, strict=True)]
    return counts[0] if len(set(counts)) == 1 else None


def source_count(step: Any, hint: int | str | None) -> int:
    """The step's argument wins, then the recording's hint, then the count in training."""
    learned = getattr(step, "shared_n_sources_", None)
    argument = getattr(step, "n_sources", None)
    return int(known_count(argument) or known_count(hint) or learned or DEFAULT_N_SOURCES)


def steps_of(estimator: Any) -> list[Any]:
    """Return the steps of a pipeline or of a search's best one; anything else is its own step."""
    estimator = getattr(estimator, "best_estimator_", estimator)
    if not isinstance(estimator, Pipeline):
        return [estimator]
    steps = (step for _, step in estimator.steps if step not in (None, "passthrough"))
    return [inner for step in steps for inner in steps_of(step)]


def tags_of(estimator: Any, hints: Any) -> Tags:
    """Return what a separator's steps declare. One that is not ours may put stems in any order."""
    tags = Tags()
    for step in steps_of(estimator):
        is_ours = isinstance(step, Step)
        tags = step._tags(hints, tags) if is_ours else tags._replace(kinds=(), source_names=None)
    return tags


def copied(estimator: Any) -> Any:
    """Copy an estimator, but share its stages that are plain objects, such as a loaded network."""
    values = estimator.get_params().values() if isinstance(estimator, BaseEstimator) else ()
    plain = (value for value in values if not isinstance(value, BaseEstimator))
    return copy.deepcopy(estimator, {id(v): v for v in plain if callable(getattr(v, "predict", v))})


def snapshot(step: Any) -> Any:
    """Copy a step with one fixed seed, so that its items read the same every time."""
    frozen = copied(step)
    if not isinstance(seed := getattr(step, "random_state", 0), int | np.integer):
        frozen.random_state = int(check_random_state(seed).randint(2**31 - 1))
    return frozen


class Step(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """A step that maps each item of a sequence on its own, and needs no `fit`."""

    _takes: ClassVar[Any]  # one of the three data types
    _gives: ClassVar[type]
    _scale: ClassVar[str] = ""  # set by the steps that choose the frequency scale

    def __init_subclass__(cls, **kwargs: Any) -> None:
        # set_output's wrapper would consume a lazy sequence.
        super().__init_subclass__(auto_wrap_output_keys=None, **kwargs)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters and the order of steps. No recording is processed."""
        self.shared_n_sources_ = shared_source_count(self._checked(X), y)
        return self

    def transform(self, X: Any) -> Any:
        """Return a sequence whose items are computed from those of X when they are read."""
        items = self._checked(X)
        scale = self._scale or scale_of(items)
        return LazySequence(snapshot(self)._apply, items, self._gives, scale)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Do nothing: the items of a sequence are not rows of a table."""
        return self

    def _checked(self, X: Any) -> Sequence[Any]:
        self._check_parameters()
        items = checked_items(X, self._takes._kind, self)
        if self._takes._kind is not Kind.RECORDING:
            self._check_scale(scale_of(items))
        return items

    def _check_parameters(self) -> None:
        raise NotImplementedError

    def _check_scale(self, scale: str) -> None:
        """Refuse a frequency scale that this step cannot work on."""

    def _apply(self, item: Any) -> Any:
        raise NotImplementedError

    def _inner_estimators(self) -> Sequence[Any]:
        """Return the stages or recipes that this step runs, the default ones included."""
        return ()

    def _tags(self, hints: Any, tags: Tags) -> Tags:
        """Amend the tags of the steps before, for a recording with these hints."""
        return tags

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.two_d_array = False
        return tags
