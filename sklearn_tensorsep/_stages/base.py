"""What our stages share, and how a model calls a stage, ours or not."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from typing import Any, Protocol, Self, TypeVar, runtime_checkable

from sklearn.base import BaseEstimator

from .._core.items import Kind, checked_items
from .._data.recording import Recording
from .._measurements.analysis import AnalysedRecording, analysed

T = TypeVar("T")


@runtime_checkable
class Predictor(Protocol):
    """All that a stage or a separator from outside must have."""

    def predict(self, X: Any) -> Any: ...


class Stage(BaseEstimator):
    """Predicts something of each recording, and needs no `fit`."""

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters. There is nothing to learn."""
        self._check_parameters()
        return self

    def _recordings(self, X: Any) -> Iterator[AnalysedRecording]:
        self._check_parameters()
        return map(analysed, self._items(X))

    def _items(self, X: Any) -> Sequence[Any]:
        return checked_items(X, Kind.RECORDING, self)

    def _check_parameters(self) -> None:
        raise NotImplementedError

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = tags.input_tags.two_d_array = False
        return tags


def check_stage(name: str, stage: Any, otherwise: str = "") -> None:
    """Refuse anything but None, or an object with `predict`."""
    if stage is not None and (isinstance(stage, type) or not isinstance(stage, Predictor)):
        raise ValueError(f"{name} must be an estimator with predict{otherwise}; got {stage!r}.")
    if isinstance(stage, Stage):  # so that a lazy step refuses it at once
        stage._check_parameters()


def predicted(name: str, stage: Any, recording: Recording, checked: Callable[[Any], T]) -> T:
    """Return a stage's result for one recording, in the form that `checked` gives it."""
    results = stage.predict([recording])
    try:
        if len(results := list(results)) != 1:
            raise ValueError(f"It must be a list with one item for each, but has {len(results)}.")
        return checked(results[0])
    except (TypeError, ValueError) as error:
        label = f"The {name} {type(stage).__name__}"
        raise ValueError(f"{label} gave a wrong result for one recording. {error}") from error


def within_model(stage: Any, n_sources: int | None = None, **defaults: Any) -> Any:
    """Return the stage with its model's count, and the model's settings where its own are None."""
    current = stage.get_params(deep=False) if isinstance(stage, BaseEstimator) else {}
    settings = {name: v for name, v in defaults.items() if current.get(name, 0) is None}
    settings |= {"n_sources": n_sources} if n_sources and "n_sources" in current else {}
    return copy(stage).set_params(**settings) if settings else stage
