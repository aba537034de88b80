"""From the command's arguments to an estimator and hints."""

import argparse
import ast
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from difflib import get_close_matches
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._core.defaults import DEFAULT_SAMPLE_RATE
from .._core.steps import known_count
from .._core.validation import MAX_SOURCES, check_integer
from .._data.hints import Hints, PitchRange, make_hints, ranges_of_notes
from .._data.instruments import checked_instruments
from .._data.recording import Recording
from .._io.names import distinct
from .._io.scores.pitch_names import parse_ranges
from .._io.scores.score import Score, read_in_full
from .._recipes.table import make_separator
from .._streaming.runs import method_options

_WORDS = {"true": True, "false": False, "none": None, "inf": float("inf")}


class AdjustedChoice(BaseEstimator):
    """An estimator that chooses a pipeline, with parameters to set on whichever it chooses."""

    def __init__(self, chooser: Any, settings: dict[str, Any], verbose: bool = False) -> None:
        self.chooser = chooser
        self.settings = settings
        self.verbose = verbose

    def choose(self, recording: Recording) -> Any:
        choice = self.chooser.choose(recording)
        if self.verbose:
            choice.pipeline.set_params(model__verbose=True)
        _set(choice.pipeline, self.settings, f"{choice.method}, which auto chose,")
        return choice


def make_estimator(
    method: str, settings: Iterable[tuple[str, str]], seed: int, *, align: bool = False
) -> Any:
    """Return a recipe with `--set` applied. Whatever can be refused without audio is refused."""
    check_integer("--seed", seed, 0, 2**32 - 1)
    estimator = make_separator(method, random_state=seed)
    values = {name: _value(text) for name, text in settings}
    chooses = hasattr(estimator, "choose")
    later = {name: value for name, value in values.items() if chooses and "__" in name}
    own = {name: value for name, value in values.items() if name not in later}
    if align and uses(estimator, "align"):
        own["align" if chooses else "model__align"] = True
    _set(estimator, own, method)
    # This checks the parameters, and processes nothing.
    estimator.fit([Recording(np.zeros(1), DEFAULT_SAMPLE_RATE)])
    return AdjustedChoice(estimator, later) if later else estimator


def recipe_options(arguments: argparse.Namespace) -> dict[str, Any]:
    align = getattr(arguments, "align", False)
    return method_options(arguments.method, arguments.seed, dict(arguments.set), align)


def uses(estimator: Any, parameter: str) -> bool:
    """Tell whether a recipe's model has a parameter. One that chooses can use any hint."""
    return hasattr(estimator, "choose") or f"model__{parameter}" in estimator.get_params()


def warn_of_unused(
    method: str, estimator: Any, *, ranges: bool = False, notes: bool = False
) -> None:
    """Say so where a method cannot use the hints that it is given."""
    if (notes and uses(estimator, "align")) or not (notes or ranges):
        return
    if not uses(estimator, "pitch_ranges"):
        problem = "uses neither notes nor ranges, so its stems may not be in their order"
    elif notes:
        problem = "cannot follow notes, and takes only each source's range from them"
    else:
        return
    warnings.warn(f"The method {method} {problem}.", stacklevel=2)


def read_hints(arguments: argparse.Namespace) -> tuple[Hints, int | None]:
    """Join `-n`, `-i`, `--names`, `--ranges` and `--score`, which must agree on the count.

    Also return the source that would take what a score leaves out: a new one, or the first spare.
    """
    n_sources, score_path = arguments.n_sources, arguments.score
    if arguments.align and score_path is None:
        raise ValueError("--align warps a score to the recording, so it needs --score.")
    if arguments.parts is not None and score_path is None:
        raise ValueError("--parts chooses among a score's parts, so it needs --score.")
    check_integer("-n", known_count(n_sources), 1, MAX_SOURCES, optional=True)
    names, instruments = (
        _listed(arguments.names),
        checked_instruments(_listed(arguments.instruments)),
    )
    ranges = None if arguments.ranges is None else parse_ranges(arguments.ranges)
    score, guesses, unwritten = None, None, None
    if score_path is not None:
        players = instruments or names or ()
        score, guesses, unwritten = read_in_full(score_path, _listed(arguments.parts), players)
    listed = {"-i": instruments, "--names": names, "--ranges": ranges}
    counts = {"-n": known_count(n_sources)} | {key: own and len(own) for key, own in listed.items()}
    rest_at = None
    if score is not None:
        count, written = max(n or 0 for n in counts.values()), len(score.source_names)
        if not (instruments or ranges or sets_the_count(arguments.set) or count == written):
            rest_at = written
        score = _with_unwritten(score, count, ranges)
        counts["--score"] = len(score.source_names)
    if len(set(counts.values()) - {None}) > 1:
        given = ", ".join(f"{option} gives {n}" for option, n in counts.items() if n)
        raise ValueError(f"The options disagree on the number of sources: {given}.")
    if score is not None and not instruments:
        names = names or list(score.source_names)
        ranges = ranges or ranges_of_notes(score.notes, len(score.source_names))
    if instruments and guesses and _are_swapped(instruments, guesses):
        warnings.warn(
            f"-i names the score's parts in their order, which is {', '.join(map(str, guesses))}. "
            "So the stems' names may be swapped; --parts changes the order.",
            stacklevel=2,
        )
    is_ordered = instruments or len(set(ranges or ())) > 1 or score or arguments.method == "song"
    if len(names or ()) > 1 and not is_ordered:
        warnings.warn(
            "Nothing says which source is which, so --names falls on the stems arbitrarily. To get "
            "each instrument under its own name, use -i, as in -i violin,piano.",
            stacklevel=2,
        )
    known: dict[str, Any] = {"instruments": instruments, "likely_instruments": guesses}
    known["unscored"] = unwritten or None
    return make_hints(n_sources, names, ranges, score.notes if score else None, **known), rest_at


def sets_the_count(settings: Iterable[tuple[str, str]]) -> bool:
    """Whether `--set` fixes the number of sources, or depends on it."""
    names = ("n_sources", "instruments", "pitch_ranges", "polyphony", "n_unpitched")
    return any(name.endswith(names) for name, _ in settings)


def _are_swapped(instruments: Sequence[str], guesses: Sequence[str | None]) -> bool:
    pairs = zip(instruments, guesses, strict=False)
    differing = [(given, guess) for given, guess in pairs if given != guess]
    return any(given == other for given, _ in differing for _, other in differing)


def _listed(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]


def _with_unwritten(score: Score, count: int, ranges: Sequence[PitchRange] | None) -> Score:
    """Add the sources that a score leaves out. They are unpitched, unless they have a range."""
    spare = range(len(score.source_names), count)
    added = ["rest" if any((ranges or ())[k : k + 1]) else "unpitched" for k in spare]
    return Score(tuple(distinct([*score.source_names, *added])), score.notes)


def _value(text: str) -> Any:
    """Read a Python literal; anything else is a word."""
    with suppress(ValueError, TypeError, SyntaxError, RecursionError):
        return _WORDS[text.lower()] if text.lower() in _WORDS else ast.literal_eval(text)
    return text


def _set(estimator: Any, values: dict[str, Any], described: str) -> None:
    known = sorted(estimator.get_params())
    for name in values:
        if name in known:
            continue
        step, _, last = name.rpartition("__")
        similar = [other for other in known if other.endswith(f"__{last}")]
        similar = similar or get_close_matches(name, known, cutoff=0.8)
        siblings = [other for other in known if other.rpartition("__")[0] == step]
        if similar:
            advice = f"Did you mean {' or '.join(similar)}?"
        elif hasattr(estimator, "steps") and not (step and siblings):
            advice = f"Names begin with a step: {', '.join(f'{s}__' for s, _ in estimator.steps)}."
        else:
            advice = f"It has {', '.join(siblings)}."
        raise ValueError(f"The method {described} has no parameter {name}. {advice}")
    estimator.set_params(**values)
