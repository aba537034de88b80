"""From the notes that a fit starts on to those that a musician would write down."""

import numpy as np

from ..._core.validation import Array
from .assignment import Played

_EARLY_SECONDS = 0.02  # notes are picked at a low chance, which they reach a frame early
_CLEAR_START = 0.75  # under this, a held note's new start is as likely a swell or a vibrato
_LEGATO_SECONDS, _SHORTEST_SECONDS = 0.25, 0.06


def listed_notes(played: Played) -> Array:
    """Return rows of (part, onset, offset, pitch), by part and onset."""
    sure = played.take(played.is_sure)
    sure = sure.take(np.lexsort((sure.onsets, sure.parts)))
    rows: list[list[float]] = []
    latest: dict[tuple[float, float], list[float]] = {}
    for part, onset, offset, pitch, decays, start in zip(*sure[:5], sure.starts, strict=True):
        same = latest.get((part, pitch))
        if same and not decays and start < _CLEAR_START and onset <= same[2]:
            same[2] = max(same[2], offset)
            continue
        row = [part, onset + _EARLY_SECONDS, offset, pitch]
        if rows and not decays and _is_slurred(rows[-1], row):
            rows[-1][2] = row[1] = (rows[-1][2] + row[1]) / 2
        rows.append(row)
        latest[part, pitch] = row
    notes = np.array(rows, float).reshape(-1, 4)
    return notes[notes[:, 2] - notes[:, 1] > _SHORTEST_SECONDS - _EARLY_SECONDS]


def _is_slurred(first: list[float], second: list[float]) -> bool:
    """Whether one player's note dies away under the next."""
    is_later = second[1] > first[1] + _SHORTEST_SECONDS and second[2] > first[2]
    return first[0] == second[0] and is_later and 0 < first[2] - second[1] < _LEGATO_SECONDS
