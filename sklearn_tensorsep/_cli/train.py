"""`tensorsep train`."""

import argparse
import warnings
from collections.abc import Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from .._core.validation import check_integer
from .._core.wording import plural
from .._io.files import shown
from .._training.labels import named_parts
from .._training.trainable import checkpoint_of, trainables_in
from ..datasets._folders import load_for_training
from ..datasets._layouts import listing
from ..evaluation import benchmark, summarize
from .evaluate import track_names
from .evaluate.groups import groups_by_name, groups_of
from .messages import say, table, wants_progress
from .outputs import check_output_file
from .settings import make_estimator

_LEFT_OUT = 0.25  # of the groups
_STAGES = {
    "voices": ("voices__model__detector__", "voices__model__assigner__", "voices__synthesis__"),
    "song": ("song__model__melody__", "song__refiner__"),
}


def run(arguments: argparse.Namespace) -> int:
    check_integer("--steps", arguments.steps)
    output, span = Path(arguments.output).expanduser(), (arguments.start, arguments.end)
    X, y = load_for_training(arguments.folder, arguments.subset, dict(arguments.merge), *span)
    inputs = [path for stems in y for path in stems.paths] + [x.path / "notes.csv" for x in X]
    given = filter(None, (arguments.weights, arguments.groups))
    check_output_file(output, arguments.force, [*inputs, *given])
    names = track_names(X, Path(arguments.folder).expanduser().resolve())
    is_test = _left_out(names, arguments.groups, arguments.seed)
    train: Any
    train, test = (
        [list(compress(items, side)) for items in (X, y)] for side in (~is_test, is_test)
    )

    method, stages = _what_to_train(train[0], arguments.method)
    settings = [(f"{stage}max_iter", str(arguments.steps)) for stage in stages] + arguments.set
    auto = make_estimator("auto", settings, arguments.seed, arguments.weights, may_learn=True)
    if not (learners := [stage for stage in trainables_in(auto) if stage.max_iter]):
        raise ValueError("--set leaves no network to train: every max_iter is 0.")
    for stage in learners:
        stage.set_params(random_state=arguments.seed, verbose=wants_progress(arguments.quiet))
    before = _untrained(getattr(auto, method))
    if not arguments.quiet:
        left_out = listing([Path(name) for name in compress(names, is_test)])
        say(f"Training {method} on {plural(len(train[0]), 'track')}, and leaving out {left_out}.")
    auto.fit(*train)
    checkpoint_of(auto).save(output, force=arguments.force)

    say(table(_losses(auto)) + "\n")
    scores = _scores(before, getattr(auto, method), *test)
    rows = ([name, *(f"{score:.{digits}f}" for score in pair)] for name, digits, pair in scores)
    say(table([[f"on {plural(len(test[0]), 'track')} left out", "before", "after"], *rows]))
    if scores and scores[0][2][1] < scores[0][2][0]:
        warnings.warn(
            "The new weights score worse on the tracks that were left out. Try more tracks, or "
            "compare both with tensorsep evaluate before you use them.",
            stacklevel=1,
        )
    if not arguments.quiet:
        say(f"\n{shown(arguments.folder)} -> {shown(output)}; give it to separate as --weights")
    return 0


def _left_out(names: Sequence[str], source: str | None, seed: int) -> Any:
    """Mark the tracks of some whole groups. By default, names that start alike are a group."""
    groups = groups_by_name(names) if source is None else groups_of(names, source)
    distinct = sorted(set(groups))
    if len(distinct) < 2 and source is None:
        groups = distinct = list(names)
    if len(distinct) < 2:
        raise ValueError(
            "Training is scored on what it has left out, so it needs at least two tracks, in "
            "different groups. Cut a long recording into several."
        )
    check_integer("--seed", seed, 0, 2**32 - 1)
    count = max(round(_LEFT_OUT * len(distinct)), 1)
    return np.isin(groups, np.random.default_rng(seed).permutation(distinct)[:count])


def _what_to_train(X: Sequence[Any], method: str | None) -> tuple[str, list[str]]:
    """Return the recipe, and the prefix of each stage's parameters that these tracks can teach."""
    tracks = list(map(named_parts, X))
    songs = [p for p in tracks if p.count("vocals") == 1 and {"drums", "rest"} & set(p)]
    method = method or ("song" if 2 * len(songs) > len(tracks) else "voices")
    stages = list(_STAGES[method])
    if method == "song":
        has_singer = any("vocals" in parts for parts in tracks)
        return method, stages if has_singer else stages[1:]
    if all(len(parts) == 1 for parts in tracks):  # solos teach only the detector
        return method, stages[:1]
    # The source counter reads the assignment network, so it must follow.
    return method, stages + [""] * any("rest" not in parts for parts in tracks)


def _untrained(recipe: Any) -> Any:
    for stage in trainables_in(recipe := clone(recipe)):
        start = None if stage._is_from_nothing else stage.checkpoint
        stage.set_params(max_iter=0, checkpoint=start, verbose=False)
    return recipe


def _losses(auto: Any) -> list[list[str]]:
    rows = [["network", "held-out loss", "after training", "step kept"]]
    for stage in (stage for stage in trainables_in(auto) if stage.max_iter):
        for name in stage.n_iter_ if stage is auto else stage._network_names:
            record = stage.checkpoint_.records[name]
            losses = (f"{loss:.3f}" for loss in record["validation_loss"])
            rows.append([name, *losses, str(record["best_iter"] or "none")])
    return rows


def _scores(before: Any, after: Any, X: list[Any], y: list[Any]) -> list[tuple[str, int, Any]]:
    """Return each measure's name, its digits, and its two values."""
    scores: list[tuple[str, int, Any]] = []
    if ensembles := [(x, stems) for x, stems in zip(X, y, strict=True) if len(stems) > 1]:
        methods = {"before": before, "after": FrozenEstimator(after)}
        found = benchmark(methods, *map(list, zip(*ensembles, strict=True)), hints=None)
        means = summarize(found, metric=["sdr", "snr"])
        scores += [(f"{name.upper()}, dB", 2, means[name].tolist()) for name in ("sdr", "snr")]
    detector = getattr(after["model"], "detector_", None)
    if detector is not None and (scored := [x for x in X if x.notes]):
        pair = before["model"].detector.score(scored), detector.score(scored)
        scores.append(("notes, F-measure", 3, pair))
    return scores
