"""The best way through a score for a performance, which may jump in it, or leave it.

Each frame of the performance is in one frame of the score, or outside. It gains the evidence for
the notes written there. Holding a frame or skipping one has a cost, and so has each entry.
"""

from typing import NamedTuple

import numpy as np

from ..._core.kernels.compiling import kernel
from ..._core.validation import Array
from ..pitch.contours import cells_between
from .rolls import N_KEYS, cells_of

OUTSIDE, _NEVER = -1, 1e9
# In the evidence of one part for one second, which is about 1.2 where the score is right.
_HOLD, _SKIP, _ENTRY = 1.2, 1.0, 3.0
_IN_A_REST = 0.1  # of the cost of holding or skipping
_INSIDE = 0.05  # a rest in the score is likelier than no score
_BLOCK_SECONDS, _AHEAD_SECONDS, _NEAR_SECONDS = 40.0, 20.0, 150.0


class Frames(NamedTuple):
    """A score's frames. Frame s has `keys[bounds[s] : bounds[s + 1]]`."""

    bounds: Array
    keys: Array
    seconds: float  # of the performance, in each
    polyphony: float

    @classmethod
    def of(cls, rows: Array, slowness: float, seconds: float) -> "Frames":
        """`slowness` is the performance's seconds for one of the score."""
        n_frames = int(rows[:, 2].max(initial=0) * slowness / seconds) + 2
        _, frames, keys = cells_of(rows, n_frames, seconds / slowness)
        frames, keys = np.divmod(np.unique(frames * N_KEYS + keys), N_KEYS)
        bounds = np.searchsorted(frames, np.arange(n_frames + 1))
        return cls(bounds, keys, seconds, max(len(keys) / max(len(np.unique(frames)), 1), 1))


def best_gain(evidence: Array, score: Frames) -> float:
    """Return what the best path gains."""
    return _solved(evidence, score, 0, len(score.bounds) - 1, None)[0] * score.polyphony


def best_path(evidence: Array, score: Frames) -> tuple[Array, Array]:
    """Return each frame's place in the score or `OUTSIDE`, and whether it enters there.

    The work goes in blocks, and only one that gets lost nearby searches the whole score. So time
    and memory are in proportion to the length.
    """
    spans = _BLOCK_SECONDS, _AHEAD_SECONDS, _NEAR_SECONDS
    block, ahead, near = (round(span / score.seconds) for span in spans)
    n_places, found, place = len(score.bounds) - 1, [], None
    for start in range(0, len(evidence), block):
        cells, windows = evidence[start : start + block + ahead], [(0, n_places)]
        if place not in (None, OUTSIDE) and n_places > 2 * near:
            windows.insert(0, (max(place - near, 0), min(place + near, n_places)))
        for low, high in windows:
            _, places, enters = _solved(cells, score, low, high, place)
            if np.mean(places == OUTSIDE) < 0.1:
                break
        found.append((places[:block], enters[:block]))
        place = places[:block][-1]
    places, enters = map(np.concatenate, zip(*found, strict=True))
    return places, enters


def path_score(
    evidence: Array, score: Frames, places: Array, enters: Array, n_choices: int
) -> float:
    """Return a path's net gain for each second of one part. Each free choice costs an entry."""
    frames = np.flatnonzero(places != OUTSIDE)
    firsts, stops = score.bounds[places[frames]], score.bounds[places[frames] + 1]
    rows, indices = cells_between(firsts, stops)
    steps = np.diff(places, prepend=0)[frames][(stops > firsts) & ~enters[frames]]
    costs = (_HOLD * (steps == 0) + _SKIP * (steps == 2)).sum() * score.polyphony
    costs += (enters.sum() - 1 + n_choices) * _ENTRY * np.sqrt(score.polyphony) / score.seconds
    return float((evidence[frames[rows], score.keys[indices]].sum() - costs) / max(len(rows), 1))


def _solved(
    evidence: Array, score: Frames, low: int, high: int, before: int | None
) -> tuple[float, Array, Array]:
    """Search the places from `low` to `high`. With nothing `before`, the first entry is cheaper."""
    entry, totals = _ENTRY / np.sqrt(score.polyphony), np.full(high - low, -_NEVER)
    if before not in (None, OUTSIDE):
        totals[before - low] = 0
    gain, places, enters = _viterbi(
        np.ascontiguousarray(evidence * np.float32(score.seconds / score.polyphony)),
        score.bounds[low : high + 1],
        score.keys,
        totals,
        0.7 * entry * (before is None),
        np.array([_HOLD, _SKIP, _INSIDE, entry / score.seconds]) * score.seconds,
    )
    return gain, np.where(places == OUTSIDE, OUTSIDE, places + low), enters


@kernel
def _viterbi(
    gains: Array, bounds: Array, keys: Array, totals: Array, discount: float, costs: Array
) -> tuple[float, Array, Array]:
    n_frames, n_places = len(gains), len(totals)
    hold, skip, inside, entry = costs
    steps = np.empty((n_frames, n_places), np.int8)  # by how many places it came; 3 is an entry
    exits = np.full(n_frames + 1, OUTSIDE)  # from where the best path outside left, before a frame
    outside = 0.0
    for t in range(n_frames + 1):
        leader = totals.argmax()
        if totals[leader] >= outside:
            outside, exits[t] = totals[leader], leader
        if t == n_frames:
            break
        entered = outside - entry + discount * (t == 0)
        for s in range(n_places - 1, -1, -1):
            gain = inside
            for index in range(bounds[s], bounds[s + 1]):
                gain += gains[t, keys[index]]
            stiffness = 1.0 if bounds[s + 1] > bounds[s] else _IN_A_REST
            best, step = entered, 3
            if totals[s] - hold * stiffness > best:
                best, step = totals[s] - hold * stiffness, 0
            if s > 1 and totals[s - 2] - skip * stiffness > best:
                best, step = totals[s - 2] - skip * stiffness, 2
            if s > 0 and totals[s - 1] >= best:
                best, step = totals[s - 1], 1
            totals[s], steps[t, s] = best + gain, step
    places, enters = np.full(n_frames, OUTSIDE), np.zeros(n_frames, np.bool_)
    place = exits[n_frames]
    for t in range(n_frames - 1, -1, -1):
        places[t] = place
        enters[t] = place != OUTSIDE and steps[t, place] == 3
        place = exits[t] if place == OUTSIDE or enters[t] else place - steps[t, place]
    return outside, places, enters
