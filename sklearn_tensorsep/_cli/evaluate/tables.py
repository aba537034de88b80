"""From each source's scores to means with intervals, as text, CSV and JSON."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..._bss.scoring import score_table, summarised
from ..._core.validation import Array
from ..._io.text import csv_text
from ..messages import table

HEADINGS = {"sdr": "SDR", "sir": "SIR", "sar": "SAR", "snr": "SNR", "sdr_v4": "v4 SDR"}
_CONFIDENCE, _N_RESAMPLES = 0.95, 500

Record = dict[str, Any]


class Row(NamedTuple):
    """One source's scores. `seconds` is the time that its whole track took."""

    method: str
    track: str
    source: str
    sdr: float
    sir: float
    sar: float
    snr: float
    seconds: float | None
    chosen: str | None
    sdr_v4: float


def summaries(rows: Sequence[Row]) -> dict[str, list[Record]]:
    """Sum up each method as the scorer does, and then each of its sources."""
    found: dict[str, list[Record]] = {"means": [], "by_source": []}
    for method, group in _grouped(rows, "method").items():
        times = [
            t[0].seconds for t in _grouped(group, "track").values() if t[0].seconds is not None
        ]
        seconds = sum(times) / len(times) if times else math.nan
        found["means"].append({"method": method, **_scores(group), "seconds": seconds})
        found["by_source"] += [
            {"method": method, "source": source, **_scores(named)}
            for source, named in _grouped(group, "source").items()
        ]
    return found


def summary_text(found: dict[str, list[Record]]) -> str:
    headings = [f"{heading} dB" for heading in HEADINGS.values()]
    means = [["method", *headings, "time s/track", "tracks"]] + [
        [row["method"], *_cells(row), _figure(row["seconds"]), str(row["n_tracks"])]
        for row in found["means"]
    ]
    sources = [["source (method)", *headings, "tracks"]] + [
        [f"{row['source']} ({row['method']})", *_cells(row), str(row["n_tracks"])]
        for row in found["by_source"]
    ]
    has_intervals = any(row["n_tracks"] > 1 for row in found["means"])
    legend = [f"+- is the {_CONFIDENCE:.0%} interval over tracks."] * has_intervals
    return "\n\n".join([table(means), table(sources), *legend])


def file_text(path: Path, rows: Sequence[Row], found: dict[str, list[Record]]) -> str:
    if path.suffix.lower() == ".csv":
        return csv_text([Row._fields, *(map(_saved, row) for row in rows)])
    tables = found | {"sources": [row._asdict() for row in rows]}
    return json.dumps(_saved(tables), indent=2) + "\n"


def _grouped(rows: Sequence[Row], field: str) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(getattr(row, field), []).append(row)
    return groups


def _scores(rows: Sequence[Row]) -> Record:
    tracks = _grouped([row for row in rows if not math.isnan(row.sdr)], "track").values()
    record: Record = {}
    for metric in HEADINGS:
        pairs = [([row.source for row in t], [getattr(row, metric) for row in t]) for t in tracks]
        scores = score_table(pairs)
        record[metric] = mean = summarised(metric, scores)
        margin = _margin(metric, scores[~np.isnan(scores).all(axis=1)])
        record[f"{metric}_interval"] = margin and [mean - margin, mean + margin]
    return record | {"n_tracks": len(tracks)}


def _margin(metric: str, scores: Array) -> float | None:
    """Return half of Student's interval. A median's standard error comes from the bootstrap."""
    if (count := len(scores)) < 2:
        return None
    if metric == "sdr_v4":
        draws = np.random.default_rng(0).integers(count, size=(_N_RESAMPLES, count))
        spread = np.std([summarised(metric, scores[draw]) for draw in draws])
        error = spread * math.sqrt(count / (count - 1))
    else:
        error = np.nanmean(scores, axis=1).std(ddof=1) / math.sqrt(count)
    return max(float(stdtrit(count - 1, (1 + _CONFIDENCE) / 2) * error), 1e-12)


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
