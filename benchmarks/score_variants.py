"""Scores as people have them, made from a performance's own notes."""

from typing import NamedTuple

import numpy as np

_GRID_SECONDS = 0.125
_WANDER, _WANDER_SECONDS = 0.15, 6.0


class Case(NamedTuple):
    """A score, and the performance as stretches of the original in seconds, end to end."""

    notes: np.ndarray
    stretches: list[tuple[float, float]]
    scored: list[tuple[float, float]] | None = None  # of the performance, if not all


def notated(notes, random):
    """Return the notes at another tempo that wanders, on a grid, and the map to that time."""
    times = np.arange(0, notes[:, 2].max() + 1, 0.1)
    knots = np.arange(0, times[-1] + _WANDER_SECONDS, _WANDER_SECONDS)
    speeds = np.exp(np.interp(times, knots, random.normal(0, _WANDER, len(knots))))
    written = 0.1 * np.cumsum(speeds) * random.uniform(0.75, 1.3)
    rows = notes.copy()
    rows[:, 1:3] = np.rint(np.interp(notes[:, 1:3], times, written) / _GRID_SECONDS) * _GRID_SECONDS
    rows[:, 2] = np.maximum(rows[:, 2], rows[:, 1] + _GRID_SECONDS)
    return rows, lambda seconds: np.interp(seconds, times, written)


def joined(notes, stretches):
    """Return the notes of these stretches, end to end."""
    parts, now = [], 0.0
    for start, stop in stretches:
        own = notes[(notes[:, 2] > start) & (notes[:, 1] < stop)]
        own[:, 1:3] = own[:, 1:3].clip(start, stop) + now - start
        parts.append(own)
        now += stop - start
    return np.vstack(parts)


def variants(notes, seconds, random):
    score, at = notated(notes, random)
    a, b, whole = 0.3 * seconds, 0.6 * seconds, [(0, seconds)]
    part = score[:, 0] == random.integers(score[:, 0].max() + 1)
    interval = random.choice([2, 3, 7, 9, 12, 14])  # of the usual transposing instruments
    return {
        "the whole, matching score": Case(score, whole),
        "the recording is an excerpt": Case(score, [(a, b)]),
        "a repeat that is not written": Case(score, [(0, b), (a, seconds)]),
        "a written repeat left out": Case(joined(score, at([(0, b), (a, seconds)])), whole),
        "another key": Case(score + np.array([0, 0, 0, random.choice([-5, -2, 1, 3])]), whole),
        "a transposed part": Case(score + np.outer(part, [0, 0, 0, interval]), whole),
        "the score is an excerpt: there": Case(joined(score, at([(a, b)])), whole, [(a, b)]),
        "the same: outside it": Case(joined(score, at([(a, b)])), whole, [(0, a), (b, seconds)]),
    }
