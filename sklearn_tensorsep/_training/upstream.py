"""The steps before one that is trained, which must also run on the mixtures that training makes."""

import warnings
from collections.abc import Sequence
from typing import Any

from sklearn.pipeline import Pipeline

from .._core.items import Kind, kind_of
from .._core.lazy import LazySequence
from .._data.recording import Recording
from .._networks.checkpoints import Checkpoint
from .corpus import Corpus, Labels
from .trainable import checkpoint_of


class Upstream:
    """A step's lazy input holds the fitted steps that make it, and their recordings."""

    def __init__(self, X: Sequence[Any]) -> None:
        self.steps: list[Any] = []
        while isinstance(X, LazySequence) and X.item_type is not Recording:
            self.steps.insert(0, X.function.__self__)  # type: ignore[attr-defined]
            X = X.inputs
        if kind_of(X) not in (Kind.RECORDING, None):
            raise ValueError(
                "Training separates new mixtures of the stems, so it needs the steps before this "
                "one. Fit the whole pipeline, or pass on what their transform returns, as it is."
            )
        self.recordings = X

    def corpus(self, y: Any, labels: Labels) -> Corpus:
        return Corpus(self.recordings, y, labels, self.steps[0].sample_rate)

    def networks(self) -> Checkpoint:
        return checkpoint_of(Pipeline([(str(k), step) for k, step in enumerate(self.steps)]))

    def decompose(self, recording: Recording) -> Any:
        item = recording
        with warnings.catch_warnings(action="ignore"):  # they would be about a mixture of ours
            for step in self.steps:
                item = step._apply(item)
        return item
