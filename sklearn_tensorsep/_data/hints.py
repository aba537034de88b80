"""What can be known about a recording's sources: count, names, instruments, ranges and notes."""

import warnings
from collections.abc import Iterable, Sequence
from itertools import chain, repeat
from typing import Any, TypedDict

import numpy as np

from .._core.defaults import DEFAULT_N_SOURCES
from .._core.notices import UnusedHintWarning
from .._core.steps import known_count
from .._core.validation import check_n_sources, check_option
from .instruments import NOISES, checked_guesses, checked_instruments, instrument_name, stem_names
from .notes import UNKNOWN, checked_notes, has_unknown
from .notes import Note as Note

Span = tuple[int, float, float]  # source, start, stop
PitchRange = tuple[float, float] | None


class Hints(TypedDict):
    n_sources: Any  # a number, "auto" or None
    source_names: tuple[str, ...] | None
    pitch_ranges: tuple[PitchRange, ...] | None
    notes: tuple[Note, ...] | None
    aligned: bool
    tutti: tuple[float, float] | None
    instruments: tuple[str, ...] | None
    unscored: tuple[Span, ...] | None
    likely_instruments: tuple[str | None, ...] | None


def make_hints(
    n_sources: Any = None,
    source_names: Sequence[str] | None = None,
    pitch_ranges: Sequence[Sequence[float] | None] | None = None,
    notes: Iterable[Sequence[float]] | None = None,
    aligned: bool = False,
    tutti: Sequence[float] | None = None,
    instruments: Sequence[str] | None = None,
    unscored: Iterable[Sequence[float]] | None = None,
    likely_instruments: Sequence[str | None] | None = None,
) -> Hints:
    """Check the hints, alone and against each other, and freeze them."""
    check_n_sources(n_sources)
    is_to_count, n_sources = n_sources == "auto", known_count(n_sources)
    if isinstance(source_names, str):
        raise ValueError(f"source_names must be a list of names, got {source_names!r}.")
    names = None if source_names is None else tuple(map(str, source_names))
    ranges = checked_ranges(pitch_ranges)
    rows = None if notes is None else checked_notes(notes)
    played, is_open = checked_instruments(instruments), has_unknown(rows)
    # Notes without a player may be those of further sources, which have no names.
    listed: dict[str, Any] = {"instruments": played, "source_names": None if is_open else names}
    listed["pitch_ranges"] = ranges
    for label, values in listed.items():
        if values is None:
            continue
        if n_sources is not None and len(values) != n_sources:
            raise ValueError(
                f"{label} has {len(values)} entries, but n_sources is {n_sources}. "
                "Give one per source."
            )
        n_sources = len(values)
    if rows:
        needed = 1 + max(note[0] for note in rows)
        if n_sources is not None and needed > n_sources:
            raise ValueError(f"notes name source {needed - 1}, but n_sources is {n_sources}.")
        needed = max(needed, len(names or ()))
        if not is_open or (needed >= DEFAULT_N_SOURCES and not is_to_count):
            n_sources = n_sources or needed
        if names and n_sources:
            names = tuple(_numbered(names, n_sources))
    check_n_sources(n_sources)
    check_option("aligned", aligned, (False, True))
    return Hints(
        n_sources=int(n_sources) if n_sources else "auto" if is_to_count else None,
        source_names=names or None,
        pitch_ranges=ranges,
        notes=rows,
        aligned=bool(aligned),
        tutti=None if tutti is None else _checked_tutti(tutti),
        instruments=played,
        unscored=None if unscored is None else _checked_segments(unscored),
        likely_instruments=checked_guesses(likely_instruments),
    )


def with_instruments(hints: Hints, instruments: Sequence[str]) -> Hints:
    """Put these instruments over the hints. A bare count or names of another length give way."""
    names = hints["source_names"]
    names = names if len(names or ()) == len(instruments) else None
    kept: dict[str, Any] = {**hints, "n_sources": None, "source_names": names}
    kept["instruments"] = instruments
    return make_hints(**kept)


def source_names_of(hints: Hints) -> tuple[str, ...] | None:
    """Return the names that were given, or else the instruments'."""
    instruments = hints["instruments"]
    return hints["source_names"] or (instruments and stem_names(instruments))


def source_labels(hints: Hints, count: int) -> list[str]:
    """Return the sources' names if they hold for this count, else numbers."""
    names = source_names_of(hints) or ()
    is_right = len(names) == count or (len(names) < count and has_unknown(hints["notes"]))
    return _numbered(names if is_right else (), count)


def _numbered(names: Sequence[str], count: int) -> list[str]:
    if len(names) > count:
        raise ValueError(f"source_names has {len(names)} entries, but n_sources is {count}.")
    return [*names, *(f"source-{k + 1}" for k in range(len(names), count))]


def source_instruments(hints: Hints, names: Sequence[str]) -> list[str | None]:
    """Return each source's instrument: the given one, else a score's, else its name's."""
    known = chain(hints["instruments"] or hints["likely_instruments"] or (), repeat(None))
    return [given or instrument_name(name) for name, given in zip(names, known, strict=False)]


def noise_source(hints: Hints) -> int | None:
    """Return the source for all that is not music: the named one, or a part without notes."""
    names = hints["instruments"] or hints["likely_instruments"] or ()
    written = () if hints["instruments"] else {note[0] for note in hints["notes"] or ()}
    return next((k for k, name in enumerate(names) if name in NOISES and k not in written), None)


def checked_ranges(pitch_ranges: Any) -> tuple[PitchRange, ...] | None:
    """Return the ranges as tuples, refusing any that is malformed or upside down."""
    if pitch_ranges is None:
        return None
    try:
        pairs = tuple(None if pair is None else _pair(*pair) for pair in pitch_ranges)
    except (TypeError, ValueError):
        pairs = ()
    if not pairs:
        raise ValueError(
            "pitch_ranges must hold one (lowest, highest) pair of MIDI pitches per source, or "
            f"None for an unpitched one; got {pitch_ranges!r}."
        )
    for low, high in filter(None, pairs):
        if low > high:
            raise ValueError(
                f"The pitch range ({low:g}, {high:g}) is upside down. Give the lowest pitch first."
            )
        if not 0 <= low <= high < np.inf:
            raise ValueError(f"The pitch range ({low:g}, {high:g}) is not made of MIDI pitches.")
    return pairs


def ranges_of_notes(notes: Sequence[Note], n_sources: int) -> tuple[PitchRange, ...] | None:
    """Return each source's range, if every note has a source. One without notes is unpitched."""
    if has_unknown(notes):
        return None
    pitches: list[list[float]] = [[] for _ in range(n_sources)]
    for source, _, _, pitch in notes:
        pitches[source].append(pitch)
    return tuple((min(part), max(part)) if part else None for part in pitches)


def warn_of_lost_order(step: object, hints: Hints) -> None:
    """Warn if the hints put the sources in an order, for a step that has an order of its own."""
    if (known_count(hints["n_sources"]) or 0) < 2:
        return
    has_pitches = any(note[0] != UNKNOWN for note in hints["notes"] or ())
    has_pitches = has_pitches or len(set(hints["pitch_ranges"] or ())) > 1
    if has_pitches or hints["instruments"]:
        problem = "uses neither notes nor ranges" if has_pitches else "does not know instruments"
        warnings.warn(
            f"{type(step).__name__} {problem}, so the stems may not be in their order.",
            # Only the step knows which instruments it follows, so the command must pass this on.
            UnusedHintWarning if has_pitches else UserWarning,
            stacklevel=2,
        )


def _pair(low: Any, high: Any) -> tuple[float, float]:
    return _plain(low), _plain(high)


def _plain(value: Any) -> float:
    number = float(value)
    return int(number) if number.is_integer() else number


def _checked_tutti(tutti: Sequence[float]) -> tuple[float, float]:
    try:
        start, stop = map(float, tutti)
    except (TypeError, ValueError):
        start = stop = np.nan
    if isinstance(tutti, str) or not 0 <= start < stop < np.inf:
        raise ValueError(f"tutti must be a (start, stop) pair of rising seconds, got {tutti!r}.")
    return start, stop


def _checked_segments(rows: Iterable[Sequence[float]]) -> tuple[Span, ...]:
    try:
        return tuple(note[:3] for note in checked_notes((*row, 0) for row in rows))
    except (TypeError, ValueError):
        raise ValueError("unscored must be rows of (source index, start, stop).") from None
