"""`tensorsep evaluate`."""

import argparse
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from ..._core.notices import FailureWarning
from ..._data.hints import make_hints
from ..._io.files import shown, write_text
from ...datasets import load_stems
from ...datasets._layouts import track_name
from ...datasets._on_disk import Track
from ...evaluation import benchmark
from ...evaluation._folds import learns
from ...evaluation._tracks import KEEP
from ..batch import cluster
from ..messages import complain, explain, say, wants_progress
from ..outputs import check_output_file
from ..settings import make_estimator, warn_of_unused
from .groups import groups_of
from .tables import file_text, summaries, summary_text

_BASELINES = "mixture", "ideal mask"


def run(arguments: argparse.Namespace) -> int:
    output = None if arguments.output is None else Path(arguments.output)
    hints = None if arguments.hints == "none" else arguments.hints
    if output and output.suffix.lower() not in (".csv", ".json"):
        raise ValueError(f"{shown(output)} must end in .csv or .json, to choose a format.")
    methods = arguments.method or ([] if arguments.estimates else ["auto"])
    options = arguments.set, arguments.seed, arguments.weights
    estimators = {name: make_estimator(name, *options, may_learn=True) for name in methods}
    for method, estimator in estimators.items():
        warn_of_unused(method, estimator, ranges=hints == "ranges", notes=hints == "notes")
    X, y = _load(arguments, hints)
    is_trained = any(map(learns, estimators.values())) and hints != "notes"
    X = _with_notes(X, arguments) if is_trained else X
    names = track_names(X, Path(arguments.folder).expanduser().resolve())
    groups = None if arguments.groups is None else groups_of(names, arguments.groups)
    if output:
        inputs = [x.path / "notes.csv" for x in X] + [arguments.groups] * bool(groups)
        inputs += [arguments.weights] * bool(arguments.weights)
        check_output_file(output, arguments.force, inputs)

    taken = (*methods, *_BASELINES)
    is_remote = arguments.scheduler is not None
    with cluster(arguments.scheduler) if is_remote else nullcontext(), _errors(arguments.debug):
        table = benchmark(
            estimators,
            X,
            y,
            groups=groups,
            hints=hints if is_trained else KEEP,
            baselines=_BASELINES,
            estimates={f"{f}/" if f in taken else f: f for f in arguments.estimates},
            best_grouping=arguments.best_grouping,
            track_names=names,
            n_jobs=-1 if is_remote else arguments.jobs,
            verbose=wants_progress(arguments.quiet),
        )
    if len(scored := table[table["error"].isna()]):
        found = summaries(scored)
        if output:  # first, so that a closed pipe cannot lose the scores
            text = file_text(output, scored, found, with_groups=bool(groups))
            write_text(output, text, force=arguments.force)
        say(summary_text(found, len(set(groups or ()))))
    return int(len(scored) < len(table))


def _load(arguments: argparse.Namespace, hints: str | None) -> tuple[list[Any], list[Any]]:
    options = {name: getattr(arguments, name) for name in ("subset", "start", "end")}
    return load_stems(arguments.folder, hints, merge=dict(arguments.merge), **options)


def _with_notes(X: list[Track], arguments: argparse.Namespace) -> list[Track]:
    """Add the notes for a method to learn from, if all tracks have some."""
    with suppress(FileNotFoundError):
        pairs = zip(X, _load(arguments, "notes")[0], strict=True)
        hints = (make_hints(**new._hints | {"instruments": x.instruments}) for x, new in pairs)
        return [Track(x.path, x._stems, x.sample_rate, h) for x, h in zip(X, hints, strict=True)]
    return X


def track_names(X: Sequence[Any], root: Path) -> list[str]:
    places = (x.path.relative_to(root.parent if x.path == root else root) for x in X)
    return [place.with_name(track_name(place)).as_posix() for place in places]


@contextmanager
def _errors(debug: bool) -> Iterator[None]:
    """Print each track's failure as an error, when it happens."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", FailureWarning)
        show = warnings.showwarning

        def handle(message: Any, *details: Any) -> None:
            if isinstance(message, FailureWarning):
                complain("error", f"{message.run}: {explain(message.failure, debug)}")
            else:
                show(message, *details)

        warnings.showwarning = handle  # type: ignore[assignment]
        yield
