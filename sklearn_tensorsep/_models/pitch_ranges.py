"""The pitch ranges that a model works with: its own, the recording's, or those of a score."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

from .._core.scales import hz_to_midi, midi_to_hz
from .._core.steps import known_count
from .._core.validation import check_n_sources
from .._data.hints import Hints, Note, PitchRange, checked_ranges, ranges_of_notes
from .._data.instruments import ranges_of_instruments
from .base import Context


def check_own_ranges(model: Any) -> None:
    """Check a model's `pitch_ranges` argument, also against its `n_sources`."""
    if (ranges := checked_ranges(model.pitch_ranges)) is not None:
        check_n_sources(len(ranges))
        _check_count(ranges, model.n_sources)


def known_ranges(model: Any, context: Context, nyquist: float) -> tuple[PitchRange, ...] | None:
    """Return the model's own ranges, else the recording's, its notes' or its instruments'."""
    hints = context.hints
    ranges = checked_ranges(model.pitch_ranges) or hints["pitch_ranges"]
    if ranges is None and hints["notes"]:
        check_score_count(hints["notes"], context.n_sources)
        ranges = ranges_of_notes(hints["notes"], context.n_sources)
    if ranges is None and hints["instruments"]:
        ranges = ranges_of_instruments(hints["instruments"], float(hz_to_midi(nyquist)) - 1)
    if ranges is None:
        return None
    _check_count(ranges, getattr(model, "n_sources", None))
    if hints["notes"]:  # a written note that the recording cannot hold is skipped
        top = math.ceil(hz_to_midi(nyquist)) - 1
        ranges = tuple(span and (min(span[0], top), min(span[1], top)) for span in ranges)
    for low, high in filter(None, ranges):
        if midi_to_hz(high) >= nyquist:
            raise ValueError(
                f"The pitch range ({low:g}, {high:g}) reaches {midi_to_hz(high):.0f} Hz, above "
                f"the Nyquist frequency of {nyquist:g} Hz. Lower it, or check the sample rate."
            )
    return ranges


def kinds_by_pitch(model: Any, hints: Hints) -> Sequence[Hashable]:
    """Return what puts a pitched model's sources in order: instruments, or else ranges."""
    count = known_count(hints["n_sources"]) or 0
    scored = hints["notes"] and ranges_of_notes(hints["notes"], count)
    ranges = checked_ranges(model.pitch_ranges) or hints["pitch_ranges"] or scored
    return hints["instruments"] or ranges or ()


def check_score_count(notes: tuple[Note, ...], n_sources: int) -> None:
    if (needed := 1 + max(note[0] for note in notes)) > n_sources:
        raise ValueError(f"The score has {needed} sources, but n_sources is {n_sources}.")


def _check_count(ranges: tuple[PitchRange, ...], n_sources: int | str | None) -> None:
    if n_sources not in (None, "auto", len(ranges)):
        raise ValueError(
            f"pitch_ranges has {len(ranges)} entries, but n_sources is {n_sources}. Give one "
            "range per source, or leave n_sources unset."
        )
