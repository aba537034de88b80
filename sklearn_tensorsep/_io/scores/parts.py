"""A score's parts as the readers give them."""

import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.validation import MAX_NOTES, Array

Span = tuple[float, float, float]  # onset, offset, pitch
Line = tuple[int, Span, float | None]  # of a table: its number, its note, and any probability


class Part(NamedTuple):
    """An unpitched part has no notes. `instrument` is what the file's General MIDI program says.

    `voiced` has a row for each written note: its span, its staff, its voice from 0, and how many
    voices that staff has there. `unwritten` are the (start, stop) in which the player has slashes.
    """

    name: str
    notes: list[Span]
    instrument: str | None = None
    voiced: Array | None = None
    unwritten: Sequence[Sequence[float]] = ()


def check_note_count(count: int) -> None:
    if count > MAX_NOTES:
        raise ValueError(f"It has more notes than the limit of {MAX_NOTES:,}.")


def distinct_rows(spans: Array) -> Array:
    """Sort (onset, offset, pitch) rows. A note that two voices share is one note."""
    spans = spans[np.lexsort(spans.T[::-1])]
    return spans[np.diff(spans, axis=0, prepend=np.nan).any(axis=1)]


def spans_of(spans: Array) -> list[Span]:
    """A whole pitch is an int."""
    pitches = spans[:, 2].astype(int).astype(object)
    is_between = spans[:, 2] % 1 > 0
    pitches[is_between] = spans[is_between, 2].tolist()
    return list(zip(*spans[:, :2].T.tolist(), pitches.tolist(), strict=True))


def name_key(name: str) -> str:
    """Names are one if they differ only in case, width, spacing or a final full stop."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".\u3002 ")
