"""A scorer for scikit-learn's searches and cross-validation."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .._bss.scoring import METRICS, mean_scores
from .._core.defaults import DEFAULT_SAMPLE_RATE
from .._core.items import origins
from .._core.public import public
from .._core.validation import Array, check_option
from .._data.recording import Recording
from .._io.audio.reading import audio_info, read_audio


@public("sklearn_tensorsep.metrics")
@dataclass(frozen=True)
class BSSScorer:
    """What `make_bss_scorer` returns: call it as `scorer(estimator, X, y)`."""

    metric: str | tuple[str, ...] = "sdr"
    permute: bool = True

    def __post_init__(self) -> None:
        for name in self._names() or [self.metric]:
            check_option("metric", name, METRICS)
        check_option("permute", self.permute, (True, False))

    def __call__(self, estimator: Any, X: Any, y: Any = None) -> float | dict[str, float]:
        if isinstance(X, str | os.PathLike | Recording):
            raise TypeError("A scorer takes a list of recordings. Wrap a single one: [item].")
        estimates = (estimator.predict([item])[0] for item in X)
        mixtures = [_File(x) if isinstance(x, str | os.PathLike) else x for x in origins(X)]
        names = self._names()
        rates = [_sample_rate(x, estimator) for x in origins(X)] if "sdr_v4" in names else None
        scores = mean_scores(
            y, estimates, mixtures, names, permute=self.permute, sample_rates=rates
        )
        return scores[self.metric] if isinstance(self.metric, str) else scores

    def _names(self) -> tuple[str, ...]:
        return self.metric if isinstance(self.metric, tuple) else (self.metric,)


@dataclass(frozen=True)
class _File:
    """A mixture that is read only if a reference is left without an estimate."""

    path: str | os.PathLike[str]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return read_audio(self.path)[0]


def _sample_rate(item: Any, estimator: Any) -> int:
    """A bare array has the rate that the estimator takes it for."""
    if isinstance(item, Recording):
        return item.sample_rate
    if isinstance(item, str | os.PathLike):
        return audio_info(item).sample_rate
    estimator = getattr(estimator, "best_estimator_", estimator)
    settings = estimator.get_params() if hasattr(estimator, "get_params") else {}
    rates = (value for name, value in settings.items() if name.split("__")[-1] == "sample_rate")
    return int(next(rates, DEFAULT_SAMPLE_RATE))


def make_bss_scorer(metric: str | Sequence[str] = "sdr", permute: bool = True) -> BSSScorer:
    """Make a scorer of separations, for the `scoring` argument of scikit-learn's tools.

    It separates one recording at a time, and takes the mean over sources and then over
    recordings. Channels are summed, unless that would cancel a reference: then each is scored.
    Silent references are skipped. A reference left without a stem is scored against the
    mixture, and stems left over are ignored.

    Parameters
    ----------
    metric : {"sdr", "sir", "sar", "si_sdr", "snr", "sdr_v4"} or a list of them
        With a list, the scorer returns a dict from one separation, and a search needs `refit`
        to name one. `"snr"` is always taken over all channels. So is `"sdr_v4"`, the SDR of
        `bss_eval_v4`: as in museval, each source's is the median over windows and then over
        recordings, and the score is the mean of these.
    permute : bool
        Whether to match stems to references for the best mean SDR, or keep their order.

    Returns
    -------
    BSSScorer
        A picklable `scorer(estimator, X, y)`, in decibels; higher is better.
    """
    several = isinstance(metric, list | tuple | set)
    return BSSScorer(tuple(metric) if several else metric, permute)  # type: ignore[arg-type]
