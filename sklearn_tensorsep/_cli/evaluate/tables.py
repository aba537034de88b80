"""The table of scores and its summaries, as text, CSV and JSON."""

import json
import math
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from ..._io.text import csv_text
from ...evaluation import summarize
from ..messages import table

HEADINGS = {"sdr": "SDR", "sir": "SIR", "sar": "SAR", "snr": "SNR", "sdr_v4": "v4 SDR"}
_COLUMNS = ["method", "track", "source", "sdr", "sir", "sar", "snr", "seconds", "chosen", "sdr_v4"]
_CONFIDENCE = 0.95

Record = dict[str, Any]


def summaries(scores: pd.DataFrame) -> dict[str, list[Record]]:
    """Sum up each method as the scorer does, and then each of its sources."""
    seconds = scores.drop_duplicates(["method", "track"]).groupby("method")["seconds"].mean()
    means = [row | {"seconds": seconds[row["method"]]} for row in _records(scores, None)]
    pairs = set(zip(scores["method"], scores["source"], strict=True))
    sources = [row for row in _records(scores, "source") if (row["method"], row["source"]) in pairs]
    return {"means": means, "by_source": sources}


def summary_text(found: dict[str, list[Record]], n_groups: int) -> str:
    headings = [f"{heading} dB" for heading in HEADINGS.values()]
    means = [["method", *headings, "time s/track", "tracks"]] + [
        [row["method"], *_cells(row), _figure(row["seconds"]), str(row["n_tracks"])]
        for row in found["means"]
    ]
    sources = [["source (method)", *headings, "tracks"]] + [
        [f"{row['source']} ({row['method']})", *_cells(row), str(row["n_tracks"])]
        for row in found["by_source"]
    ]
    has_intervals = any(row["sdr_interval"] for row in found["means"])
    units = f"{n_groups} groups of tracks" if n_groups else "tracks"
    legend = [f"+- is the {_CONFIDENCE:.0%} interval over {units}."] * has_intervals
    legend += ["All tracks are in one group, so there are no intervals."] * (n_groups == 1)
    return "\n\n".join([table(means), table(sources), *legend])


def file_text(
    path: Path, scores: pd.DataFrame, found: dict[str, list[Record]], with_groups: bool
) -> str:
    columns = _COLUMNS + ["group"] * with_groups
    rows = _saved(scores[columns].to_dict("records"))
    if path.suffix.lower() == ".csv":
        return csv_text([columns, *(row.values() for row in rows)])
    return json.dumps(_saved(found) | {"sources": rows}, indent=2) + "\n"


def _records(scores: pd.DataFrame, by: str | None) -> list[Record]:
    # Failures have been printed as errors, and the mixture's SAR is always at the limit.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        summary = summarize(scores, metric=list(HEADINGS), by=by, confidence=_CONFIDENCE)
    records = []
    for row in summary.reset_index().to_dict("records"):
        record = {name: row[name] for name in summary.index.names}
        for metric in HEADINGS:
            interval = [row[f"{metric}_low"], row[f"{metric}_high"]]
            record[metric] = row[metric]
            record[f"{metric}_interval"] = None if math.isnan(interval[0]) else interval
        records.append(record | {"n_tracks": row["n_tracks"]})
    return records


def _cells(record: Record) -> list[str]:
    intervals = ((record[metric], record[f"{metric}_interval"]) for metric in HEADINGS)
    return [_figure(mean) + (f" +-{ci[1] - mean:.2f}" if ci else "") for mean, ci in intervals]


def _figure(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:z.2f}"


def _saved(value: Any) -> Any:
    """JSON has no NaN, and a spreadsheet would take it for text."""
    if isinstance(value, dict):
        return {key: _saved(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_saved, value))
    if isinstance(value, float):
        return round(value, 4) if math.isfinite(value) else None
    return value
