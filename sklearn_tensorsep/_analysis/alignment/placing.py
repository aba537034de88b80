"""From a path through the score to its notes in the performance's time."""

from typing import NamedTuple

import numpy as np

from ..._core.validation import Array
from .judging import FRAME_SECONDS
from .paths import OUTSIDE

_SNAP_SECONDS = 0.16
_FIRST_SNAP_SECONDS = 0.4  # nothing before the first notes holds the path to their onset
_SHORTEST_SECONDS = 0.03


class Passage(NamedTuple):
    """A segment that is played through: the times of some moments, in the score and as played."""

    written: Array
    played: Array


def passages_of(places: Array, enters: Array, slowness: float) -> list[Passage]:
    borders = np.flatnonzero(enters | (np.diff(places == OUTSIDE, prepend=False)))
    passages = []
    for frames in np.split(np.arange(len(places)), borders):
        if len(frames) and places[frames[0]] != OUTSIDE:
            reached, firsts = np.unique(places[frames], return_index=True)
            written = np.append(reached, reached[-1] + 1) - 0.5
            played = np.append(frames[firsts], frames[-1] + 1) - 0.5
            passages.append(Passage(written * FRAME_SECONDS / slowness, played * FRAME_SECONDS))
    return passages


def placed_notes(written: Array, passages: list[Passage]) -> Array:
    """Return the rows that each passage holds, in its time. A repeat gives its notes again."""
    found = [written[:0]]
    for passage in passages:
        rows = written[(written[:, 2] > passage.written[0]) & (written[:, 1] < passage.written[-1])]
        rows[:, 1:3] = np.interp(rows[:, 1:3], *passage).clip(0)
        found.append(rows)
    return np.vstack(found)


def snapped(placed: Array, detected: Array) -> Array:
    """Move each onset and offset to a detected one nearby, since players are not quite together."""
    moved, stride = placed.copy(), placed[:, 2].max(initial=0) + detected[:, 2].max(initial=0) + 1
    first = placed[:, 1].min(initial=np.inf)
    for column in (1, 2):
        marks = np.sort(np.append(detected[:, 3] * stride + detected[:, column], [-np.inf, np.inf]))
        times = np.rint(placed[:, 3]) * stride + placed[:, column]
        after = np.searchsorted(marks, times)
        back, forth = times - marks[after - 1], marks[after] - times
        steps = np.where(back < forth, -back, forth)
        reach = np.where(placed[:, column] == first, _FIRST_SNAP_SECONDS, _SNAP_SECONDS)
        moved[:, column] += np.where(np.abs(steps) < reach, steps, 0)
    return np.where(moved[:, 2:3] - moved[:, 1:2] > _SHORTEST_SECONDS, moved, placed)
