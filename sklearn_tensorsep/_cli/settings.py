"""From the command's arguments to an estimator and hints."""

import argparse
import ast
import warnings
from collections.abc import Iterable
from contextlib import suppress
from difflib import get_close_matches
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from .._core.defaults import DEFAULT_SAMPLE_RATE
from .._core.steps import known_count, steps_of, tags_of
from .._core.validation import MAX_SOURCES, check_integer
from .._data.hints import Hints, make_hints
from .._data.instruments import has_rest, part_number
from .._data.notes import UNKNOWN
from .._data.recording import Recording
from .._io.scores.pitch_names import parse_ranges
from .._recipes.names import CHOSEN_METHODS
from .._recipes.table import make_separator
from .._streaming.files.request import aligning, joined_hints
from .._streaming.files.runs import method_options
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
    _set(estimator, values | (aligning(estimator) if align else {}), method)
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
    """Return the `joined_hints` of `-n`, `-i`, `--names`, `--ranges` and `--score`."""
    n_sources, score = arguments.n_sources, arguments.score
    if arguments.align and score is None:
        raise ValueError("--align warps a score to the recording, so it needs --score.")
    check_integer("-n", known_count(n_sources), 1, MAX_SOURCES, optional=True)
    names, typed, parts = map(_listed, (arguments.names, arguments.instruments, arguments.parts))
    ranges = None if arguments.ranges is None else parse_ranges(arguments.ranges)
    is_counted = sets_the_count(arguments.set)
    hints, rest_at = joined_hints(n_sources, names, typed, ranges, score, parts, is_counted)
    instruments = hints["instruments"]
    if instruments and has_rest(instruments) and score is None:
        for text, name in zip(typed or (), instruments, strict=True):
            if part_number(text) > instruments.count(name):
                warnings.warn(
                    f"Of equal instruments the highest comes first, so {text} is taken for the "
                    f"first {name}. List those above it too, or use --two-stems.",
                    stacklevel=2,
                )
    is_scored = any(note[0] != UNKNOWN for note in hints["notes"] or ())
    has_ranges = len(set(hints["pitch_ranges"] or ())) > 1
    is_ordered = instruments or has_ranges or is_scored or arguments.method == "song"
    if len(names or ()) > 1 and not is_ordered:
        warnings.warn(
            "Nothing says which source is which, so --names falls on the stems arbitrarily. To get "
            "each instrument under its own name, use -i, as in -i violin,piano.",
            stacklevel=2,
        )
    return hints, rest_at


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


def _listed(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]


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
