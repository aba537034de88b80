"""What differs between two lists of notes. Each is a `table_of` rows with probabilities."""

import numpy as np

from .._core.validation import Array
from .._data.notes import LIKELY

_SPAN_AND_PITCH = slice(1, 4)


def absent(rows: Array, others: Array) -> Array:
    """Whether each row is missing from the others."""
    known = set(map(tuple, others.tolist()))
    return np.array([row not in known for row in map(tuple, rows.tolist())], bool)


def differing(first: Array, second: Array) -> Array:
    return np.vstack([first[absent(first, second)], second[absent(second, first)]])


def new_pins(before: Array, after: Array) -> Array:
    return np.asarray(after[(after[:, 4] == 1) & absent(after, before)])


def overlaps(rows: Array, note: Array) -> Array:
    """Return the seconds for which each row sounds with a note, and at its pitch."""
    shared = np.minimum(rows[:, 2], note[2]) - np.maximum(rows[:, 1], note[1])
    return np.asarray(shared.clip(0) * (np.abs(rows[:, 3] - note[3]) < 0.5))


def without_overruled(before: Array, after: Array) -> Array:
    """Drop the alternatives to each note that was pinned, moved or deleted.

    A player who has lost every note loses their alternatives too.
    """
    was_likely, is_likely = before[before[:, 4] > LIKELY], after[:, 4] > LIKELY
    gone = was_likely[absent(was_likely[:, _SPAN_AND_PITCH], after[is_likely, _SPAN_AND_PITCH])]
    is_overruled = np.isin(after[:, 0], np.setdiff1d(was_likely[:, 0], after[is_likely, 0]))
    lengths = after[:, 2] - after[:, 1]
    for note in (*gone, *new_pins(before, after)):
        is_overruled |= overlaps(after, note) > lengths / 2
    return np.asarray(after[is_likely | ~is_overruled])


def segments_around(rows: Array, margin: float, least_gap: float) -> list[tuple[float, float]]:
    """Return the times that the rows cover, widened by `margin` and joined across short gaps."""
    segments: list[tuple[float, float]] = []
    for start, stop in sorted((rows[:, 1:3] + [-margin, margin]).tolist()):
        if segments and start < segments[-1][1] + least_gap:
            start, earlier = segments.pop()
            stop = max(stop, earlier)
        segments.append((start, stop))
    return segments
