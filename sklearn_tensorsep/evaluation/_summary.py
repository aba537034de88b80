"""From a table of scores to averages, intervals and paired tests."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._bss.measures import LIMIT_DB
from .._core.validation import Seed, check_number, check_option
from ._markup import Summary
from ._statistics import estimate, holm

_KEYS = ["group", "track", "source"]
_TIMES = "seconds", "fit_seconds"  # not in decibels, and lacking for baselines


def summarize(
    table: pd.DataFrame,
    *,
    metric: str | Sequence[str] = "sdr",
    baseline: str | None = None,
    average: str | None = None,
    by: str | None = None,
    confidence: float = 0.95,
    random_state: Seed = 0,
) -> pd.DataFrame:
    """Average each method's scores, with intervals, and test them against a baseline.

    A track's score is the mean over its audible sources. Intervals and tests are Student's, with
    one observation for each group: the standard error comes from resampling whole groups, by the
    jackknife for a mean and by the bootstrap for a median.

    A score that a method lacks is left out of its average and of its pairs. Scores are held within
    120 dB of zero. A warning tells of both, since either can flatter a method.

    Parameters
    ----------
    table : pandas.DataFrame
        As from `benchmark`. Without a `group` column, each track is a group.
    metric : str or list of str, default="sdr"
        The columns to summarise.
    baseline : str, optional
        The method with which the others are compared, source by source.
    average : {"mean", "median"}, optional
        How tracks are averaged. By default it is the mean, but `sdr_v4` is summed up as in museval:
        the mean over sources of each one's median over tracks.
    by : str, optional
        A column such as `"instrument"` or `"source"`, for a row per method and value.
    confidence : float, default=0.95
        The level of each interval.
    random_state : int or RandomState, default=0
        The seed of the bootstrap.

    Returns
    -------
    pandas.DataFrame
        A row per method. For the metric `sdr`, it has the average `sdr` and its interval from
        `sdr_low` to `sdr_high`. A baseline adds the paired `sdr_diff`, `sdr_diff_low` and
        `sdr_diff_high`, and the two-sided `sdr_p`, which Holm's method has corrected for all tests
        in this result. `n_tracks` and `n_groups` count what was scored, and `n_failed` the tracks
        that lack a score. Its `to_markdown` and `to_latex` escape the names.
    """
    metrics = [metric] if isinstance(metric, str) else list(dict.fromkeys(metric))
    check_option("average", average, (None, "mean", "median"))
    check_number("confidence", confidence, 0, 1, above=True)
    if confidence == 1:
        raise ValueError("confidence must be under 1, such as 0.95.")
    table = checked_table(table, metrics, baseline, by)
    failed = _failed(table, metrics)
    _warn_of_flattery(table, metrics, failed, baseline)

    rows, keys = [], ["method", by] if by else ["method"]
    for labels, part in table.groupby(keys, sort=False, dropna=False, observed=True):
        row: dict[str, Any] = dict(zip(keys, labels, strict=True))
        for name in metrics:
            found = estimate(part.set_index(_KEYS, drop=False)[name], name, average, random_state)
            row |= _columns(name, found.value, *found.interval(confidence))
            if baseline is not None:
                pairs = differences(table, part, baseline, name)
                found = estimate(pairs, name, average, random_state)
                row |= _columns(f"{name}_diff", found.value, *found.interval(confidence))
                row[f"{name}_p"] = found.p_value()
        scored = part[part[metrics].notna().any(axis=1)]
        row |= {"n_tracks": scored["track"].nunique(), "n_groups": scored["group"].nunique()}
        rows.append(row | {"n_failed": part["track"][failed[part.index]].nunique()})
    summary = Summary(rows).set_index(keys)
    if baseline is not None:
        tests = [f"{name}_p" for name in metrics]
        summary[tests] = holm(summary[tests].to_numpy(float).ravel()).reshape(-1, len(tests))
    return summary


def checked_table(
    table: Any, metrics: Sequence[str], baseline: str | None, by: str | None = None
) -> pd.DataFrame:
    """Return a copy with groups and finite scores, and with empty rows for tracks left out."""
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"table must be the DataFrame of benchmark, got {type(table).__name__}.")
    if table.empty or not metrics:
        raise ValueError("There is nothing to summarise: the table or the metrics are empty.")
    for name in ("method", "track", "source", *metrics, *([] if by is None else [by])):
        if name not in list(table.columns):
            listed = ", ".join(map(str, table.columns))
            raise ValueError(f"The table has no column {name!r}. It has {listed}.")
    if by == "method":
        raise ValueError("There is always a row for each method, so leave by='method' out.")
    table = table.reset_index(drop=True).assign(group=table.get("group", table["track"]).to_numpy())
    for name in ("method", *_KEYS):
        if table[name].isna().any():
            raise ValueError(f"Some rows of the table have no {name}.")
        table[name] = table[name].astype(object)
    if len(twice := table[table.duplicated(["method", "track", "source"])]):
        method, track, source = twice.iloc[0][["method", "track", "source"]]
        raise ValueError(f"The table has two rows for {method} on {source} of the track {track}.")
    if (n_groups := table.groupby("track", sort=False)["group"].nunique()).max() > 1:
        raise ValueError(f"The track {n_groups.idxmax()} is in more than one group.")
    if baseline is not None and baseline not in (methods := table["method"].unique().tolist()):
        raise ValueError(
            f"baseline must be one of {', '.join(map(repr, methods))}; got {baseline!r}."
        )
    for name in metrics:
        if not pd.api.types.is_numeric_dtype(table[name]):
            raise ValueError(f"The column {name!r} holds no numbers, so it is no metric.")
        table[name] = table[name].astype(float)
        if name not in _TIMES:
            table[name] = table[name].clip(-LIMIT_DB, LIMIT_DB)
    return _with_missing_tracks(table, metrics)


def differences(table: pd.DataFrame, part: pd.DataFrame, baseline: str, metric: str) -> pd.Series:
    """Return some rows' scores less the baseline's. The baseline has no pairs with itself."""
    others = part[part["method"] != baseline].set_index(_KEYS)[metric]
    return others - table[table["method"] == baseline].set_index(_KEYS)[metric].reindex(
        others.index
    )


def _with_missing_tracks(table: pd.DataFrame, metrics: Sequence[str]) -> pd.DataFrame:
    """A track that was dropped from one method's rows counts as a failure does."""
    blank = table[table["method"] == table.groupby("track")["method"].transform("first")]
    blank = blank.assign(**dict.fromkeys(metrics, np.nan)).drop(columns="error", errors="ignore")
    added = [
        blank[~blank["track"].isin(rows["track"])].assign(method=method)
        for method, rows in table.groupby("method", sort=False)
    ]
    return pd.concat([table, *(rows for rows in added if len(rows))], ignore_index=True)


def _failed(table: pd.DataFrame, metrics: Sequence[str]) -> pd.Series:
    """Tell which rows lack a score. A silent source has none under any method."""
    scores = [name for name in metrics if name not in _TIMES]
    is_scored = table[scores].notna()
    is_expected = is_scored.groupby([table["track"], table["source"]]).transform("any")
    has_error = table["error"].notna() & table["error"].ne("") if "error" in table else False
    return (is_expected & ~is_scored).any(axis=1) | has_error


def _warn_of_flattery(
    table: pd.DataFrame, metrics: Sequence[str], failed: pd.Series, baseline: str | None
) -> None:
    remarks = []
    paired = pd.MultiIndex.from_frame(table.loc[table["method"] == baseline, _KEYS])
    for method, rows in table.groupby("method", sort=False):
        if count := rows["track"][failed[rows.index]].nunique():
            remarks.append(
                f"{method} lacks scores on {count} of {rows['track'].nunique()} tracks, so its "
                "average is over the others and may be too good."
            )
        for name in (name for name in metrics if name not in _TIMES):
            if count := (rows[name].abs() == LIMIT_DB).sum():
                remarks.append(
                    f"{method} has {count} scores of {name} that are infinite or at the limit. "
                    f"They count as {LIMIT_DB:g} dB from zero, and sway a mean more than a median."
                )
        if baseline is not None and not pd.MultiIndex.from_frame(rows[_KEYS]).isin(paired).all():
            remarks.append(f"{method} has sources that {baseline} lacks, which are not paired.")
    if remarks:
        warnings.warn(" ".join(remarks), stacklevel=3)


def _columns(name: str, value: float, low: float, high: float) -> dict[str, float]:
    return {name: value, f"{name}_low": low, f"{name}_high": high}
