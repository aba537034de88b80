"""Averages of scores, and how far they would move with other groups of tracks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._bss.scoring import summarised
from .._core.validation import Array, Seed

_N_RESAMPLES = 1000


class Estimate(NamedTuple):
    """An average with its standard error, which is NaN with fewer than two groups."""

    value: float
    error: float
    degrees_of_freedom: float

    def interval(self, confidence: float) -> tuple[float, float]:
        margin = self.error * stats.t.ppf((1 + confidence) / 2, self.degrees_of_freedom)
        return self.value - margin, self.value + margin

    def p_value(self) -> float:
        """Return the two-sided p-value of Student's test that the true average is 0."""
        if not self.error:  # all groups agree exactly
            return float(not self.value)
        return float(2 * stats.t.sf(abs(self.value) / self.error, self.degrees_of_freedom))


def estimate(scores: pd.Series, metric: str, average: str | None, seed: Seed) -> Estimate:
    """Average scores whose index has the levels `group`, `track` and `source`."""
    if (scores := scores.dropna()).empty:
        return Estimate(np.nan, np.nan, 1)
    table = scores.unstack("source")
    groups = pd.factorize(table.index.get_level_values("group"))[0]
    values = table.to_numpy(float)
    means = np.nanmean(values, axis=1)
    is_mean = average == "mean" or (average is None and metric != "sdr_v4")

    def of_tracks(rows: Array) -> float:
        if is_mean or average == "median" or values.shape[1] == 1:
            return float((np.mean if is_mean else np.median)(means[rows]))
        return summarised(metric, values[rows])

    members = [np.flatnonzero(groups == group) for group in range(groups.max() + 1)]

    def of_groups(chosen: Array) -> float:
        return of_tracks(np.concatenate([members[group] for group in chosen]))

    error = _standard_error(of_groups, len(members), is_mean, seed)
    # Groups of unequal size count as fewer (Kish), or the largest would make tests too bold.
    effective = len(groups) ** 2 / np.square(np.bincount(groups)).sum()
    return Estimate(of_tracks(np.arange(len(means))), error, max(effective - 1, 1))


def holm(p_values: Array) -> Array:
    """Correct p-values for their number, by Holm's step-down method. NaN is no test."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    corrected = np.full(len(p_values), np.nan)
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(corrected, 1)


def _standard_error(
    statistic: Callable[[Array], float], count: int, is_mean: bool, seed: Seed
) -> float:
    """Resample whole groups: by the jackknife for a mean, and by the bootstrap for a median.

    For groups of one track the jackknife gives Student's standard error exactly. It is not
    consistent for a median.
    """
    if count < 2:
        return np.nan
    groups = np.arange(count)
    if is_mean:
        without = [statistic(np.delete(groups, group)) for group in groups]
        return float(np.std(without) * np.sqrt(count - 1))
    options = {"n_resamples": _N_RESAMPLES, "method": "percentile", "vectorized": False}
    spread = stats.bootstrap((groups,), statistic, random_state=seed, **options).standard_error
    return float(spread * np.sqrt(count / (count - 1)))
