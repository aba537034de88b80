"""`tensorsep evaluate`."""

import argparse
import time
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._bss.padding import differ_by_padding
from ..._bss.scoring import score_stems
from ..._core.validation import Array
from ..._io.files import shown, write_text
from ..._recipes import running
from ...datasets import load_stems
from ...datasets._layouts import track_name
from ...metrics import best_grouping, ideal_mask, mixture_baseline
from ..batch import Job, results_of
from ..messages import say
from ..outputs import check_output_file
from ..settings import make_estimator, warn_of_unused
from .estimates import fitted_to, folder_for, read_estimates, stem_folders
from .matching import matched
from .tables import HEADINGS, Row, file_text, summaries, summary_text


class _Track(NamedTuple):
    name: str
    recording: Any
    stems: Any


def run(arguments: argparse.Namespace) -> int:
    output = None if arguments.output is None else Path(arguments.output)
    hints = None if arguments.hints == "none" else arguments.hints
    if output and output.suffix.lower() not in (".csv", ".json"):
        raise ValueError(f"{shown(output)} must end in .csv or .json, to choose a format.")
    methods = arguments.method or ([] if arguments.estimates else ["auto"])
    estimators = {name: make_estimator(name, arguments.set, arguments.seed) for name in methods}
    for method, estimator in estimators.items():
        warn_of_unused(method, estimator, ranges=hints == "ranges", notes=hints == "notes")
    tracks = _tracks(arguments, hints)
    if output:
        check_output_file(output, arguments.force, [t.recording.path / "notes.csv" for t in tracks])

    rows_of = partial(_method_rows, regroup=arguments.best_grouping)
    jobs = [
        Job(f"track {track.name}, {method}", partial(rows_of, track, method, estimator))
        for method, estimator in estimators.items()
        for track in tracks
    ]
    for folder in dict.fromkeys(arguments.estimates):
        is_taken = folder in (*methods, "mixture", "ideal mask")
        jobs += _estimate_jobs(folder, f"{folder}/" if is_taken else folder, tracks)
    jobs += [Job(f"track {t.name}, baselines", partial(_baseline_rows, t)) for t in tracks]
    with closing(results_of(jobs, arguments, "run")) as outcomes:
        results = list(outcomes)
    if rows := [row for result in results for row in result or ()]:
        found = summaries(rows)
        if output:  # first, so that a closed pipe cannot lose the scores
            write_text(output, file_text(output, rows, found), force=arguments.force)
        say(summary_text(found))
    return int(None in results)


def _tracks(arguments: argparse.Namespace, hints: str | None) -> list[_Track]:
    root = Path(arguments.folder).expanduser().resolve()
    options = {name: getattr(arguments, name) for name in ("subset", "start", "end")}
    X: Any
    X, y = load_stems(arguments.folder, hints, merge=dict(arguments.merge), **options)
    places = (x.path.relative_to(root.parent if x.path == root else root) for x in X)
    return list(map(_Track, (p.with_name(track_name(p)).as_posix() for p in places), X, y))


def _method_rows(track: _Track, method: str, estimator: Any, regroup: bool) -> list[Row]:
    recording, reference = running.read_once(track.recording), np.asarray(track.stems)
    start = time.perf_counter()
    estimate, plan, decomposition = running.run(estimator, recording)
    seconds = time.perf_counter() - start
    rows = _rows(method, track, reference, estimate, kinds=recording.instruments)
    rows = [row._replace(seconds=seconds, chosen=plan.method) for row in rows]
    if regroup and decomposition and "cluster" in plan.separator.named_steps:
        best = plan.separator[-1].predict([best_grouping(decomposition, reference)])[0]
        rows += _rows(f"{method}, best grouping", track, reference, best)
    return rows


def _estimate_jobs(root: str, label: str, tracks: Sequence[_Track]) -> list[Job]:
    stems = stem_folders(Path(root).expanduser().absolute())
    folders = [folder_for(track.name, list(stems), len(tracks) == 1) for track in tracks]
    if not any(folders):
        raise ValueError(
            f"{shown(root)} has no folder of stems that is named after a track, such as "
            f"{shown(tracks[0].name)}."
        )
    pairs = list(zip(tracks, folders, strict=True))
    if shared := [track.name for track, folder in pairs if folder and folders.count(folder) > 1]:
        raise ValueError(f"{shown(root)} does not tell the tracks {', '.join(shared)} apart.")
    return [
        Job(f"track {t.name}, {label}", partial(_estimate_rows, t, label, stems[f] if f else []))
        for t, f in pairs
    ]


def _estimate_rows(track: _Track, label: str, paths: Sequence[Path]) -> list[Row]:
    if not paths:
        raise FileNotFoundError("No folder of stems is named after this track.")
    reference, rate = np.asarray(track.stems), track.recording.sample_rate
    stems = read_estimates(paths, rate, reference.shape[1])
    if differ_by_padding(stems[0].shape[1], reference.shape[2], rate):
        estimate = fitted_to(reference.sum(axis=0), stems, rate)
    else:  # the whole track may have been separated, and an excerpt is scored
        whole, first = track.stems._uncut(rate)
        estimate = fitted_to(whole.sum(axis=0), stems, rate)[..., first:][..., : reference.shape[2]]
    titles = [path.stem for path in paths]
    names, reference, estimate = matched(track.recording.source_names, reference, titles, estimate)
    return _rows(label, track, reference, estimate, names, permute=False)


def _baseline_rows(track: _Track) -> list[Row]:
    reference = np.asarray(track.stems)
    rows = _rows("mixture", track, reference, mixture_baseline(reference))
    masked = ideal_mask(reference, track.recording.sample_rate)
    return rows + _rows("ideal mask", track, reference, masked)


def _rows(
    method: str,
    track: _Track,
    reference: Array,
    estimate: Array,
    names: Sequence[str] = (),
    **order: Any,
) -> list[Row]:
    rate = track.recording.sample_rate
    scores = score_stems(reference, estimate, None, list(HEADINGS), sample_rate=rate, **order)
    figures = ({key: float(scores[key][k]) for key in scores} for k in range(len(reference)))
    return [
        Row(method, track.name, source, seconds=None, chosen=None, **row)
        for source, row in zip(names or track.recording.source_names, figures, strict=True)
    ]
