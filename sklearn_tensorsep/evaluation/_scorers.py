"""The three ways to one track's scores: by a separator, an oracle, or another tool's stems."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._bss.padding import differ_by_padding
from .._bss.scoring import METRICS, score_stems
from .._bss.stems import as_stems
from .._core.validation import Array
from .._data.recording import Recording
from .._io.audio.reading import as_recording
from .._recipes import running
from .._stages.separators import stems_of
from ..datasets import _on_disk
from ..metrics import best_grouping, ideal_mask
from ..metrics._scorer import _sample_rate
from ._estimates import fitted_to, read_estimates
from ._matching import matched
from ._tracks import Track

Row = dict[str, Any]
Scorer = Callable[[Track], list[Row]]

BEST_GROUPING = ", best grouping"
BASELINES: dict[str, Callable[[Recording, Array], Array]] = {
    "mixture": lambda mixture, stems: np.repeat([mixture.samples], len(stems), axis=0),
    "ideal mask": lambda mixture, stems: ideal_mask(stems, mixture.sample_rate),
    "ideal ratio mask": lambda mixture, stems: ideal_mask(stems, mixture.sample_rate, power=1),
}


@dataclass(frozen=True)
class Separating:
    method: Any
    permute: bool
    regroup: bool

    def __call__(self, track: Track) -> list[Row]:
        mixture, reference = _read(track, self.method)
        is_bare = isinstance(track.mixture, np.ndarray) and track.test_hints is None
        start = time.perf_counter()
        if hasattr(self.method, "predict"):
            estimate, plan, parts = running.run(self.method, track.mixture if is_bare else mixture)
        else:
            estimate = stems_of("method", self.method, mixture)
            plan, parts = running.Plan(None, None, self.method), None
        facts = {"seconds": time.perf_counter() - start, "chosen": plan.method}
        kinds = mixture.instruments if mixture.n_sources == len(reference) else None
        rows = _rows(track.sources, mixture, reference, estimate, permute=self.permute, kinds=kinds)
        rows = [row | facts for row in rows]
        pipeline = getattr(plan.separator, "best_estimator_", plan.separator)
        if self.regroup and parts and "cluster" in pipeline.named_steps:
            best = pipeline[-1].predict([best_grouping(parts, reference)])[0]
            regrouped = _rows(track.sources, mixture, reference, best)
            rows += [row | {"suffix": BEST_GROUPING} for row in regrouped]
        return rows


@dataclass(frozen=True)
class Baseline:
    name: str

    def __call__(self, track: Track) -> list[Row]:
        mixture, reference = _read(track)
        estimate = BASELINES[self.name](mixture, reference)
        return _rows(track.sources, mixture, reference, estimate, permute=False)


@dataclass(frozen=True)
class Estimates:
    paths: Sequence[Path]

    def __call__(self, track: Track) -> list[Row]:
        if not self.paths:
            raise FileNotFoundError("No folder of stems is named after this track.")
        mixture, reference = _read(track)
        rate, (_, n_channels, n_samples) = mixture.sample_rate, reference.shape
        stems = read_estimates(self.paths, rate, n_channels)
        whole, first = reference, 0
        is_alike = differ_by_padding(stems[0].shape[1], n_samples, rate)
        if not is_alike and isinstance(track.stems, _on_disk.StemFiles):
            whole, first = track.stems._uncut(rate)  # an excerpt of what was separated is scored
        estimate = fitted_to(whole.sum(axis=0), stems, rate)[..., first : first + n_samples]
        titles = [path.stem for path in self.paths]
        names, reference, estimate = matched(track.sources, reference, titles, estimate)
        return _rows(names, mixture, reference, estimate, permute=False)


def _read(track: Track, method: Any = None) -> tuple[Recording, Array]:
    """Return the mixture with its hints under test, and the true stems."""
    item, stems = track.mixture, np.asarray(track.stems)
    if isinstance(item, _on_disk.Track) and item._stems is track.stems:  # or both read the files
        item = item.replace(samples=stems.sum(axis=0))
    mixture = as_recording(item, _sample_rate(item, method))
    if track.test_hints is not None:
        mixture = mixture.replace(**track.test_hints)
    return mixture, as_stems(stems, "reference")


def _rows(
    names: Sequence[str], mixture: Recording, reference: Array, estimate: Array, **order: Any
) -> list[Row]:
    rate = mixture.sample_rate
    scores = score_stems(reference, estimate, mixture, METRICS, sample_rate=rate, **order)
    return [
        {"source": name} | {metric: float(scores[metric][k]) for metric in METRICS}
        for k, name in enumerate(names)
    ]
