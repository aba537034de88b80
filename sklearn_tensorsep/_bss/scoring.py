"""The rules by which a separation gets one figure."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._core.validation import Array, check_option
from .measures import best_match, source_tables
from .stems import as_pair, as_stems, audible
from .windowed import median_sdr

METRICS = ("sdr", "sir", "sar", "si_sdr", "snr", "sdr_v4")
_ALL_SILENT = "Every reference is silent"


def score_stems(
    reference: Any,
    estimate: Any,
    mixture: Any,
    metrics: Sequence[str],
    *,
    permute: bool = True,
    kinds: Sequence[str] | None = None,
    sample_rate: int | None = None,
) -> dict[str, Array]:
    """Return each metric for each reference, under one match by SDR; NaN for a silent one.

    A reference that is left without an estimate is scored against `mixture`, which is read only
    then. None stands for the sum of the references. With `kinds`, one for each reference, the
    estimates are taken in order, and only those of one kind may trade places. `"sdr_v4"` needs
    the `sample_rate`.
    """
    for metric in metrics:
        check_option("metric", metric, METRICS)
    reference, estimate = as_pair(reference, estimate, same_count=False)
    sounding = np.flatnonzero(audible(reference))
    scores = {metric: np.full(len(reference), np.nan) for metric in metrics}
    if not len(sounding):
        return scores
    n_estimates = len(estimate)
    n_needed = len(kinds) if kinds else len(sounding) if permute else sounding[-1] + 1
    n_columns = max(n_estimates, n_needed)
    if n_columns > n_estimates:
        estimate = np.concatenate([estimate, _as_estimate(mixture, reference)])
    columns = np.minimum(np.arange(n_columns), n_estimates)  # the mixture fills every gap
    tabled = {*metrics, *["sdr"] * permute} - {"sdr_v4"}
    tables = source_tables(reference, estimate, tabled)
    match, labels = sounding.copy(), np.array(kinds or [""] * max(n_columns, len(reference)))
    for label in set(labels[sounding]) if permute else ():
        rows, places = labels[sounding] == label, np.flatnonzero(labels[:n_columns] == label)
        match[rows] = places[best_match(tables["sdr"][np.ix_(sounding[rows], columns[places])])]
    for metric in tabled.intersection(metrics):
        scores[metric][sounding] = tables[metric][sounding, columns[match]]
    if "sdr_v4" in metrics:
        assert sample_rate is not None
        pairs = reference[sounding], estimate[columns[match]]
        scores["sdr_v4"][sounding] = median_sdr(*pairs, sample_rate)
    return scores


def score_table(tracks: Sequence[tuple[Sequence[str], Any]]) -> Array:
    """Lay out each track's source names and scores as (n_tracks, n_names), with NaN for gaps."""
    names = list(dict.fromkeys(name for sources, _ in tracks for name in sources))
    table = np.full((len(tracks), len(names)), np.nan)
    for row, (sources, scores) in zip(table, tracks, strict=True):
        row[[names.index(name) for name in sources]] = scores
    return table


def summarised(metric: str, table: Array) -> float:
    """Return the mean over sources and then tracks. Version 4 takes each source's median first."""
    is_scored = ~np.isnan(table)
    if not is_scored.any():
        return np.nan
    if metric == "sdr_v4":
        return float(np.nanmedian(table[:, is_scored.any(axis=0)], axis=0).mean())
    return float(np.nanmean(table[is_scored.any(axis=1)], axis=1).mean())


def mean_scores(
    references: Sequence[Any],
    estimates: Iterable[Any],
    mixtures: Sequence[Any] | None,
    metrics: Sequence[str],
    *,
    permute: bool = True,
    sample_rates: Sequence[int] | None = None,
) -> dict[str, float]:
    """Return each metric, `summarised` over audible sources and recordings."""
    if references is None:
        raise ValueError("Scoring needs y, the true stems of each recording.")
    for others in (estimates, mixtures):
        if isinstance(others, Sequence | np.ndarray) and len(others) != len(references):
            raise ValueError(
                f"X holds {len(others)} recordings, but y holds stems for {len(references)}."
            )
    mixtures = [None] * len(references) if mixtures is None else mixtures
    tracks = []
    for index, (reference, estimate, mixture) in enumerate(
        zip(references, estimates, mixtures, strict=True)
    ):
        rate = sample_rates[index] if sample_rates else None
        scores = score_stems(
            reference, estimate, mixture, metrics, permute=permute, sample_rate=rate
        )
        tracks.append((_source_keys(mixture, len(scores[metrics[0]])), scores))
    means = {m: summarised(m, score_table([(k, s[m]) for k, s in tracks])) for m in metrics}
    if unscored := [metric for metric, mean in means.items() if np.isnan(mean)]:
        cause = "No second has sound in all stems" if unscored == ["sdr_v4"] else _ALL_SILENT
        warnings.warn(f"{cause}, so the score is NaN.", stacklevel=3)
    return means


def mean_score(
    references: Sequence[Any],
    estimates: Iterable[Any],
    mixtures: Sequence[Any] | None,
    metric: str,
    *,
    permute: bool = True,
) -> float:
    """Return `mean_scores` for one metric."""
    return mean_scores(references, estimates, mixtures, [metric], permute=permute)[metric]


def _source_keys(mixture: Any, count: int) -> Sequence[str]:
    """Sources are the same from track to track by their names, or else by their places."""
    names = getattr(mixture, "source_names", None) or ()
    return names if len(set(names)) == len(names) == count else [str(k) for k in range(count)]


def _as_estimate(mixture: Any, reference: Array) -> Array:
    if mixture is None:
        return np.asarray(reference.sum(axis=0, keepdims=True))
    stem = as_stems(np.atleast_2d(np.asarray(mixture))[None], "mixture")
    if stem.shape[1:] != reference.shape[1:]:
        raise ValueError(
            f"The reference has shape {reference.shape} and the mixture {stem.shape[1:]}. They "
            "must have as many channels and samples."
        )
    return stem
