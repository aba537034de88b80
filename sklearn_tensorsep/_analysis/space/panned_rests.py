"""When the positions of a panned mix are silent.

Partials that two positions share can pass for a third, which then never falls quite silent. But a
position that plays has some bins to itself, and one that rests has next to none.
"""

from itertools import pairwise

import numpy as np
from scipy.ndimage import find_objects, label, uniform_filter1d

from ..._core.validation import Array
from ..._engine.segments import Schedule
from .panned_magnitudes import panned_magnitudes

_RUN = 6  # frames over which a bin must stay on a position
_IMPURITY = 0.002  # the fraction of its energy that may lie off it
# A rest's support: at most this fraction of all bins, and of the position's own at its best.
_MOST_SUPPORT, _MOST_OF_BEST = 0.002, 0.03
# A note that another doubles has no bins to itself either, but it is seldom so long and so faint.
_SHORTEST_SECONDS, _MOST_ENERGY = 4.0, 0.04
_LEAST_CLARITY = 0.15  # the support of all positions together, below which nothing can be told


def silence_resting_positions(
    magnitudes: Array,
    stft: Array,
    directions: Array,
    bin_hz: float,
    frame_seconds: float,
    schedule: Schedule,
) -> None:
    """Where positions surely rest, redo their `panned_magnitudes` in place, without them."""
    playing = ~_rests(magnitudes, stft, directions, frame_seconds)
    changes = 1 + np.flatnonzero(np.diff(playing, axis=1).any(axis=0))
    for start, stop in pairwise([0, *changes, len(stft)]):
        active, frames = playing[:, start], slice(start, stop)
        if active.all() or not active.any():
            continue
        magnitudes[~active, frames] = 0
        magnitudes[active, frames] = (
            panned_magnitudes(stft[frames], directions[active], bin_hz, frame_seconds, schedule)[0]
            if active.sum() > 1
            else np.abs(np.einsum("c,tcf->tf", directions[active][0], stft[frames]))
        )


def _rests(magnitudes: Array, stft: Array, directions: Array, frame_seconds: float) -> Array:
    """Return whether each position rests in each frame, (n_positions, n_frames)."""
    rests = np.zeros(magnitudes.shape[:2], bool)
    if len(stft) * frame_seconds < _SHORTEST_SECONDS:
        return rests
    # Each run also answers for its neighbours, since an attack has no steady bins yet.
    support = uniform_filter1d(_support(stft, directions), 3, axis=1)
    least = np.minimum(_MOST_SUPPORT, _MOST_OF_BEST * support.max(axis=1, keepdims=True))
    energies = np.einsum("jtf,jtf->jt", magnitudes, magnitudes, dtype=float)
    for position, unsupported in enumerate(support < least):
        for (runs,) in find_objects(label(unsupported)[0]):
            frames = slice(_RUN * runs.start, _RUN * runs.stop)
            rests[position, frames] = (
                (frames.stop - frames.start) * frame_seconds >= _SHORTEST_SECONDS
                and support[:, runs].sum(axis=0).mean() > _LEAST_CLARITY
                and energies[position, frames].sum() < _MOST_ENERGY * energies[:, frames].sum()
            )
    return rests


def _support(stft: Array, directions: Array) -> Array:
    """Return the fraction of each run's bins, by root magnitude, that each position has alone."""
    support = np.zeros((len(directions), -(-len(stft) // _RUN)))
    directions = directions.astype(np.float32)
    for run in range(support.shape[1]):
        x = stft[_RUN * run : _RUN * (run + 1)]
        if peak := np.abs(x).max():
            parts = np.ascontiguousarray(x / peak, np.complex64).view(np.float32)
            total = np.einsum("tcf,tcf->f", parts, parts)
            along = directions @ parts
            on = np.einsum("tjf,tjf->jf", along, along)
            total, on = total[::2] + total[1::2], on[:, ::2] + on[:, 1::2]
            weights = np.sqrt(np.sqrt(total))
            support[:, run] = (on > (1 - _IMPURITY) * total) @ weights / weights.sum()
    return support
