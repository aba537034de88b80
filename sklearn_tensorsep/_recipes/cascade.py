"""One separator after another."""

from dataclasses import field
from typing import Any

import numpy as np

from .._core.defaults import DEFAULT_SAMPLE_RATE
from .._core.public import parameters, public
from .._core.steps import known_count, tags_of
from .._core.tags import Tags
from .._core.validation import MAX_SOURCES, Array, check_integer, check_sample_rate
from .._data.hints import Hints, make_hints
from .._data.recording import Recording
from .._measurements.analysis import analysed
from .._stages.separators import check_separator, stems_of
from .._synthesis.resynthesis import Separator


@public()
@parameters
class Cascade(Separator):
    """Separate a recording, and then split one of its stems further.

    That stem's parts take its place among the others. Neither separator sees the recording's hints,
    which describe the final stems, so give each its own `n_sources` or `instruments`. For the same
    reason `fit` trains neither: fit a supervised one beforehand.

    Parameters
    ----------
    first, second : callable or estimator
        A recipe, a pipeline, or whatever else `StemModel` takes as its `separator`.
    stem : int, default=-1
        The index of the stem of `first` that `second` splits. A song's last one is `other`.
    sample_rate : int, default=44100
        The rate of bare arrays.

    Examples
    --------
    >>> from sklearn_tensorsep.datasets import make_mixtures
    >>> X, y = make_mixtures(1, n_sources=3, n_drums=1, duration=2, random_state=0)
    >>> len(Cascade(make_separator("drums", 2), make_separator("voices", 2)).predict(X)[0])
    3
    """

    _takes = Recording
    _gives = np.ndarray
    _scale = "linear"

    first: Any = field(kw_only=False)
    second: Any = field(kw_only=False)
    stem: int = -1
    sample_rate: int = DEFAULT_SAMPLE_RATE

    def _check_parameters(self) -> None:
        check_separator("first", self.first)
        check_separator("second", self.second)
        check_integer("stem", self.stem, -MAX_SOURCES, MAX_SOURCES - 1)
        check_sample_rate(self.sample_rate)

    def _inner_estimators(self) -> list[Any]:
        return [self.first, self.second]

    def _tags(self, hints: Hints, tags: Tags) -> Tags:
        a, b = (known_count(tags_of(s, make_hints()).n_sources) for s in (self.first, self.second))
        return Tags(n_sources=a and b and a + b - 1)

    def _apply(self, item: Any) -> Array:
        recording = analysed(item, self.sample_rate).replace(**make_hints())
        stems = list(stems_of("first separator", self.first, recording))
        if not -len(stems) <= self.stem < len(stems):
            raise ValueError(f"stem={self.stem}, but the first separator gave {len(stems)} stems.")
        stem, index = Recording(stems[self.stem], recording.sample_rate), self.stem % len(stems)
        stems[index : index + 1] = stems_of("second separator", self.second, stem)
        return np.array(stems)
