"""From methods and multitracks to a table of scores."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Memory, Parallel, delayed
from tqdm import tqdm

from .._bss.scoring import METRICS
from .._core.folders import try_writing
from .._core.notices import FailureWarning
from .._core.validation import check_option
from .._io.files import PathLike, explained, shown
from ._digests import digest, package_digest
from ._estimates import stems_by_track
from ._folds import clone_for, folds_of, learns
from ._jobs import Job, Outcome
from ._leaks import warn_of_leaks
from ._scorers import BASELINES, BEST_GROUPING, Baseline, Estimates, Row, Separating
from ._tracks import KEEP, Track, checked_tracks

_LABELS = ["method", "track", "source", "group", "instrument"]
_TYPES = dict.fromkeys([*METRICS, "seconds", "fit_seconds"], "float64")
_TYPES |= {"fold": "Int64", "chosen": "object", "error": "object"}


def benchmark(
    methods: Mapping[str, Any],
    X: Any,
    y: Any,
    *,
    groups: Any = None,
    cv: Any = None,
    hints: str | None = KEEP,
    baselines: Sequence[str] = (),
    estimates: Mapping[str, PathLike] | None = None,
    best_grouping: bool = False,
    permute: bool = True,
    track_names: Any = None,
    memory: PathLike | Memory | None = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """Score every method on every track.

    A blind method separates each track once. One that learns is cloned and cross-validated, so
    that no track is scored by a model that was fitted on its group. A track on which a method
    fails gets rows without scores, and a warning. There is a warning too for tracks that are named
    like those that a method's weights have learned from.

    Parameters
    ----------
    methods : dict
        Names, each with an estimator that predicts stems, or a function from a `Recording` to its
        stems. Wrap an estimator in scikit-learn's `FrozenEstimator` to score it as it was fitted.
    X, y : sequence
        The mixtures and their true stems, as from `load_stems`.
    groups : sequence of shape (n_tracks,), optional
        Each track's composition, or whatever else makes tracks alike. By default each track is a
        group of its own.
    cv : int or splitter, optional
        The folds for methods that learn: by default 5, or one per group if there are fewer. A
        splitter must keep groups whole, and test each track once.
    hints : {"keep", None, "instruments", "ranges", "notes"}, default="keep"
        What a track still tells a method while it is under test, as in `load_stems`. None leaves
        the sources' count and names. `fit` always gets the recordings whole.
    baselines : sequence of {"mixture", "ideal mask", "ideal ratio mask"}
        Rows to add for doing nothing, and for `ideal_mask` with the powers 2 and 1.
    estimates : dict, optional
        Names, each with a folder in which another tool wrote a folder of stems for each track.
    best_grouping : bool, default=False
        Whether to add, for each pipeline with a cluster step, the best grouping of its components.
    permute : bool, default=True
        Whether to match stems to sources for the best mean SDR, or keep their order. Where a track
        under test has `instruments`, only stems of equal instruments may trade places.
    track_names : sequence of shape (n_tracks,), optional
        By default the tracks' paths below the folder that they share, or else their indices.
    memory : path or joblib.Memory, optional
        Where to cache each track's scores, so that a stopped run resumes. Failures are not cached.
    n_jobs : int, optional
        How many tracks or folds to work on at a time, under joblib's current backend.
    verbose : bool, default=False
        Whether to show progress.

    Returns
    -------
    pandas.DataFrame
        A row per `method`, `track` and `source`, with its `group` and `instrument`, and `sdr`,
        `sir`, `sar`, `si_sdr`, `snr` and `sdr_v4` in decibels. These are NaN for a silent source.
        `seconds` is the time to separate the track, and `fit_seconds` that to fit its `fold`.
        `chosen` is the recipe that `auto` chose, and `error` says why a track failed.

    Examples
    --------
    >>> from sklearn_tensorsep.datasets import make_mixtures
    >>> X, y = make_mixtures(2, duration=1, random_state=0)
    >>> table = benchmark({"voices": make_separator("voices")}, X, y, baselines=["mixture"])
    >>> table.groupby("method").size().to_dict()
    {'mixture': 4, 'voices': 4}
    """
    estimates = {} if estimates is None else estimates
    check_option("best_grouping", best_grouping, (False, True))
    check_option("permute", permute, (False, True))
    order = _checked_names(methods, estimates, baselines, best_grouping)
    tracks = checked_tracks(X, y, track_names, groups, hints)
    warn_of_leaks(methods, tracks)

    jobs, folds = [], None
    for name, method in methods.items():
        if not learns(method):
            jobs += [Job(name, Separating(method, permute, best_grouping), [t]) for t in tracks]
            continue
        folds = folds or folds_of(tracks, cv, name)  # once, since a splitter may shuffle
        for number, (train, test) in enumerate(folds):
            scorer = Separating(clone_for(method, name, train), permute, best_grouping)
            jobs.append(Job(name, scorer, test, train, number))
    for name, folder in estimates.items():
        found = stems_by_track(folder, [str(track.name) for track in tracks])
        jobs += [Job(name, Estimates(paths), [t]) for t, paths in zip(tracks, found, strict=True)]
    jobs += [Job(name, Baseline(name), [track]) for name in baselines for track in tracks]
    if memory is not None:
        jobs = list(_with_keys(jobs, tracks, _checked_memory(memory)))

    rows = _run(jobs, n_jobs, verbose)
    places = {track.name: index for index, track in enumerate(tracks)}
    rows.sort(key=lambda row: (order.index(row["method"]), places[row["track"]]))
    return pd.DataFrame(rows, columns=[*_LABELS, *_TYPES]).astype(_TYPES)


def _checked_names(methods: Any, estimates: Any, baselines: Any, regroup: bool) -> list[str]:
    """Return every name that the table may hold, in its order."""
    for argument, given in (("methods", methods), ("estimates", estimates)):
        if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
            raise TypeError(f"{argument} must be a dict whose keys are names, got {given!r}.")
    for name, method in methods.items():
        if isinstance(method, type) or not (hasattr(method, "predict") or callable(method)):
            raise TypeError(
                f"methods[{name!r}] must be an estimator with predict, such as "
                f"make_separator('auto'), or a function; got {method!r}."
            )
    if not isinstance(baselines, list | tuple):
        raise TypeError(f"baselines must be a list such as ['mixture'], got {baselines!r}.")
    for name in baselines:
        check_option("A baseline", name, BASELINES)
    names = [name + suffix for name in methods for suffix in ("", BEST_GROUPING)[: 1 + regroup]]
    names += [*estimates, *baselines]
    if not names:
        raise ValueError("There is nothing to score: give methods, estimates or baselines.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"The name {twice[0]!r} is given twice, so its rows would be mixed up.")
    return names


def _checked_memory(memory: Any) -> Memory:
    if isinstance(memory, Memory):
        return memory
    if not isinstance(memory, str | os.PathLike):
        raise TypeError(f"memory must be a folder or a joblib.Memory, got {memory!r}.")
    folder = Path(memory).expanduser().absolute()  # workers may run in another folder
    try:
        try_writing(folder)
    except OSError as error:
        raise explained(error, folder, "written") from None
    return Memory(str(folder), verbose=0)


def _with_keys(jobs: Iterable[Job], tracks: Sequence[Track], memory: Memory) -> Iterator[Job]:
    """Key each score by all that went into it, but not by the names that the table gives it."""
    given = {track.name: digest((track.mixture, track.stems)) for track in tracks}
    scorers: dict[Any, str] = {}
    for job in jobs:
        # A blind method may hold a large network, so it is digested once.
        slot = job.method, job.fold, job.scorer.paths if isinstance(job.scorer, Estimates) else ()
        if slot not in scorers:
            try:
                scorers[slot] = digest(job.scorer)
            except Exception as error:
                raise TypeError(
                    f"The method {job.method} cannot be cached, as it cannot be pickled: {error}. "
                    "Leave memory out."
                ) from error
        shared = package_digest(), scorers[slot], [given[track.name] for track in job.train]
        keys = [digest((*shared, given[track.name], track.test_hints)) for track in job.test]
        yield replace(job, memory=memory, keys=keys)


def _run(jobs: Sequence[Job], n_jobs: int | None, verbose: bool) -> list[Row]:
    # A job is no argument, or Dask would keep it on one worker and lose it with that.
    results = Parallel(n_jobs, return_as="generator", batch_size=1)(delayed(j.run)() for j in jobs)
    rows: list[Row] = []
    total = sum(len(job.test) for job in jobs)
    try:
        with tqdm(total=total, unit="run", disable=not verbose, leave=False) as bar:
            for job, outcomes in zip(jobs, results, strict=True):
                for track, outcome in zip(job.test, outcomes, strict=True):
                    rows += _labelled(job, track, outcome)
                    bar.update()
    finally:
        with warnings.catch_warnings(action="ignore"):  # that results were left unread
            results.close()
    return rows


def _labelled(job: Job, track: Track, outcome: Outcome) -> list[Row]:
    """Return a track's rows, and repeat in this process what a worker had to say."""
    run, rows = shown(f"track {track.name}, {job.method}"), outcome.rows
    for category, message in outcome.remarks:
        warnings.warn(f"{run}: {message}", category, stacklevel=4)
    if failure := outcome.failure:
        warnings.warn(FailureWarning(run, failure), stacklevel=4)
        rows = [{"source": source, "error": failure.line} for source in track.sources]
    labels = {"track": track.name, "group": track.group, "fold": job.fold}
    return [
        row
        | labels
        | {"method": job.method + row.get("suffix", "")}
        | {"instrument": track.instrument(row["source"])}
        for row in rows
    ]
