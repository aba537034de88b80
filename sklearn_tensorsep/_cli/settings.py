"""From the command's arguments to an estimator and hints."""

import argparse
import ast
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from difflib import get_close_matches
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from .._core.defaults import DEFAULT_N_SOURCES, DEFAULT_SAMPLE_RATE
from .._core.steps import known_count, steps_of, tags_of
from .._core.validation import MAX_SOURCES, check_integer
from .._data.hints import Hints, PitchRange, make_hints, ranges_of_notes
from .._data.instruments import checked_instruments, has_rest, part_number
from .._data.notes import UNKNOWN, has_unknown
from .._data.recording import Recording
from .._io.names import distinct
from .._io.scores.pitch_names import parse_ranges
from .._io.scores.score import Score, read_in_full
from .._recipes.names import CHOSEN_METHODS
from .._recipes.table import make_separator
from .._streaming.runs import method_options
from .._training.trainable import trainables_in

_WORDS = {"true": True, "false": False, "none": None, "inf": float("inf")}


def make_estimator(
    method: str,
    settings: Iterable[tuple[str, str]],
    seed: int,
    weights: str | None = None,
    *,
    align: bool = False,
    may_learn: bool = False,
) -> Any:
    """Return a recipe with `--set` applied. Whatever can be refused without audio is refused."""
    check_integer("--seed", seed, 0, 2**32 - 1)
    estimator = make_separator(method, checkpoint=weights, random_state=seed)
    values = {name: _value(text) for name, text in settings}
    tags = tags_of(estimator, make_hints())
    if align and tags.takes_notes:
        values["align" if tags.chooses else "model__align"] = True
    _set(estimator, values, method)
    if any(stage.max_iter for stage in trainables_in(estimator)):
        if not may_learn:
            raise ValueError(
                "A network's max_iter is for training it, which takes multitracks. Use tensorsep "
                "train, and give its result as --weights."
            )
        for stage in [*steps_of(estimator), *trainables_in(estimator)]:
            stage._check_parameters()
        return estimator
    # This checks the parameters, and processes nothing.
    return estimator.fit([Recording(np.zeros(1), DEFAULT_SAMPLE_RATE)])


def recipe_options(arguments: argparse.Namespace, estimator: Any) -> dict[str, Any]:
    align = getattr(arguments, "align", False)
    return method_options(arguments.method, estimator, arguments.seed, dict(arguments.set), align)


def warn_of_unused(method: str, estimator: Any, ranges: bool, notes: bool) -> None:
    """Say so where a method cannot use the hints that it is given."""
    tags = tags_of(estimator, make_hints())
    if (notes and tags.takes_notes) or not (notes or ranges):
        return
    if not tags.takes_ranges:
        problem = "uses neither notes nor ranges, so its stems may not be in their order"
    elif notes:
        problem = "cannot follow notes, and takes at most each source's range from them"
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
    names = _listed(arguments.names)
    instruments = checked_instruments(_listed(arguments.instruments))
    ranges = None if arguments.ranges is None else parse_ranges(arguments.ranges)
    listed = {"-i": instruments, "--names": names, "--ranges": ranges}
    counts = {"-n": known_count(n_sources)} | {key: v and len(v) for key, v in listed.items()}
    score, guesses, unwritten, rest_at = None, None, None, None
    if score_path is not None:
        count, players = max(n or 0 for n in counts.values()), instruments or names or ()
        has_several = count > 1 or n_sources == "auto" or sets_the_count(arguments.set)
        read = read_in_full(score_path, _listed(arguments.parts), players, has_several)
        score, guesses, unwritten, drums = read
        written, is_open = len(score.source_names), has_unknown(score.notes)
        is_fixed = instruments or ranges or sets_the_count(arguments.set) or count == written
        rest_at = None if is_fixed or is_open else written
        if not is_open:
            score = _with_unwritten(score, count, ranges)
        elif drums and not (instruments or ranges):  # only a range can say that these are drums
            span = min(note[3] for note in score.notes), max(note[3] for note in score.notes)
            count = count or max(written, len(drums) + DEFAULT_N_SOURCES)
            ranges = tuple(None if k in drums else span for k in range(count))
        counts["--score"] = len(score.source_names) if written > count or not is_open else None
    if len(set(counts.values()) - {None}) > 1:
        given = ", ".join(f"{option} gives {n}" for option, n in counts.items() if n)
        raise ValueError(f"The options disagree on the number of sources: {given}.")
    if score is not None and not instruments:
        names = names or list(score.source_names) or None
        ranges = ranges or ranges_of_notes(score.notes, len(score.source_names))
    if instruments and guesses and _are_swapped(instruments, guesses):
        warnings.warn(
            f"-i names the score's parts in their order, which is {', '.join(map(str, guesses))}. "
            "So the stems' names may be swapped; --parts changes the order.",
            stacklevel=2,
        )
    if instruments and has_rest(instruments) and score_path is None:
        for text, name in zip(_listed(arguments.instruments) or (), instruments, strict=True):
            if part_number(text) > instruments.count(name):
                warnings.warn(
                    f"Of equal instruments the highest comes first, so {text} is taken for the "
                    f"first {name}. List those above it too, or use --two-stems.",
                    stacklevel=2,
                )
    is_scored = score and any(note[0] != UNKNOWN for note in score.notes)
    has_ranges = len(set(ranges or ())) > 1
    is_ordered = instruments or has_ranges or is_scored or arguments.method == "song"
    if arguments.names and len(names or ()) > 1 and not is_ordered:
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


def fixes_the_count(settings: Iterable[tuple[str, str]]) -> bool:
    """Whether `--set` leaves nothing to count. One polyphony for all, or some drums, still does."""
    return sets_the_count(
        (name, text)
        for name, text in settings
        if isinstance(_value(text), list | tuple) or not name.endswith(("polyphony", "n_unpitched"))
    )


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


def _set(estimator: Any, values: dict[str, Any], method: str) -> None:
    """In `auto`, a step's parameter without a recipe's name is set in every recipe that has it."""
    known, settings = sorted(estimator.get_params()), {}
    for name, value in values.items():
        wide = [f"{recipe}__{name}" for recipe in CHOSEN_METHODS if f"{recipe}__{name}" in known]
        if name in known:
            settings[name] = value
        elif wide:
            settings = dict.fromkeys(wide, value) | settings
        else:
            advice = _advice(name, known, estimator)
            raise ValueError(f"The method {method} has no parameter {name}. {advice}")
    estimator.set_params(**settings)


def _advice(name: str, known: list[str], estimator: Any) -> str:
    step, _, last = name.rpartition("__")
    similar = [other for other in known if other.endswith(f"__{last}")]
    siblings = [other for other in known if other.rpartition("__")[0] == step]
    if similar := similar or get_close_matches(name, known, cutoff=0.8):
        return f"Did you mean {' or '.join(similar)}?"
    if siblings and (step or not isinstance(estimator, Pipeline)):
        return f"It has {', '.join(siblings)}."
    starts = dict.fromkeys(key.partition("__")[0] for key in estimator.get_params() if "__" in key)
    return f"Names begin with one of {', '.join(f'{start}__' for start in starts)}."
