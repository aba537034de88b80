"""Where a placed score differs from the detected notes, and what is detected beside it."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..._core.validation import Array
from .rolls import cells_of

FRAME_SECONDS = 0.08
# A segment is bad if its detected fraction stays under the first for long enough: the shortfall
# must add up to the second, in seconds, for each end that it has within the recording.
_LEAST_DETECTED, _CHANGE = 0.42, 0.6
_SURE, _SLACK_SECONDS, _UNWRITTEN_FRACTION = 0.95, 0.4, 0.2
_GHOSTS = (-12, 12, 19)  # a note may also be detected at these intervals


def misfits(placed: Array, roll: Array, count: int) -> Array:
    """Return whether each part fits badly in each frame, (count, n_frames)."""
    indices, frames, keys = cells_of(placed, len(roll), FRAME_SECONDS)
    slots = placed[indices, 0].astype(int) * len(roll) + frames
    shortfalls = _LEAST_DETECTED - maximum_filter1d(roll, 3, axis=0)[frames, keys]
    sums, sizes = (np.bincount(slots, weights, count * len(roll)) for weights in (shortfalls, None))
    means = (sums / np.maximum(sizes, 1)).reshape(count, -1)
    return _best_segments(means * FRAME_SECONDS) & _between_notes(sizes.reshape(count, -1) > 0)


def has_unwritten(placed: Array, roll: Array, is_scored: Array) -> bool:
    """Whether sure notes that no part has sound for much of the time in which the score holds."""
    written = np.zeros(roll.shape, bool)
    written[cells_of(placed, len(roll), FRAME_SECONDS)[1:]] = True
    written = maximum_filter1d(written, 2 * round(_SLACK_SECONDS / FRAME_SECONDS) + 1, axis=0)
    written |= np.any([np.roll(written, steps, axis=1) for steps in _GHOSTS], axis=0)
    is_sure = roll[is_scored] > _SURE
    others = (is_sure & ~written[is_scored]).any(axis=1)
    return bool(others.sum() > _UNWRITTEN_FRACTION * is_sure.any(axis=1).sum())


def spans_of(flags: Array) -> list[tuple[int, int]]:
    """Return the start and the stop of each run of true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def _best_segments(gains: Array) -> Array:
    """Choose the frames of each row for the highest sum, less `_CHANGE` for each change."""
    leads = np.empty_like(gains)  # of being within a segment, over being outside
    lead = np.full(len(gains), -_CHANGE / 2)
    for frame, gain in enumerate(gains.T):
        leads[:, frame] = lead = lead.clip(-_CHANGE, _CHANGE) + gain
    chosen, is_in = np.empty(gains.shape, bool), lead > _CHANGE / 2
    for frame in reversed(range(gains.shape[1])):
        chosen[:, frame] = is_in = leads[:, frame] > np.where(is_in, -_CHANGE, _CHANGE)
    return chosen


def _between_notes(is_written: Array) -> Array:
    since = np.logical_or.accumulate(is_written, axis=1)
    until = np.logical_or.accumulate(is_written[:, ::-1], axis=1)
    return np.asarray(since & until[:, ::-1])
