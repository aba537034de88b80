"""Each frame's spectral peaks, which are all that the pitch tracker looks at."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core.defaults import RUMBLE_HZ
from ..._core.kernels.compiling import kernel
from ..._core.threads import in_parallel
from ..._core.validation import Array
from ..medians import running_median

TOP_HZ = 5000.0
N_PEAKS = 64
_FLOOR_HZ = 440.0  # the width of the running median
_PROMINENCE = 1.5  # over that median
_RANGE = 1e-3  # of the frame's highest bin
# Frames quieter than this fraction of a loud one count for less.
_QUIET = 0.1
_SUSTAIN_FRAMES = 6  # either way


class Peaks(NamedTuple):
    """Arrays of shape (n_frames, N_PEAKS), padded with zeros. The highest bin is 1."""

    frequencies: Array
    heights: Array
    floors: Array
    sustain: Array  # from 0 to 1: what is left of a peak a few frames on
    channels: Array  # (n_frames, n_channels, N_PEAKS): each channel's fraction
    top: float  # no peak lies above this frequency

    @property
    def weights(self) -> Array:
        """Compressed heights, so that weak partials count. A loud frame's sum to about 1."""
        roots = np.sqrt(np.maximum(self.heights - _PROMINENCE * self.floors, 0) * self.sustain)
        return np.asarray(roots * frame_scale(roots))


def frame_scale(values: Array) -> Array:
    """Return what scales each row's sum to about 1, and a quiet row's to less; (n_frames, 1)."""
    sums = values.sum(axis=1, keepdims=True)
    loud = np.quantile(sums[sums > 0], 0.75) if sums.any() else 1
    return np.asarray(1 / (sums + _QUIET * loud), np.float32)


def n_tracked_bins(n_bins: int, bin_hz: float) -> int:
    return min(n_bins, int(TOP_HZ / bin_hz) + 1)


def find_peaks(magnitude: Array, bin_hz: float) -> Peaks:
    """Pick the peaks of a (n_frames, n_channels, n_bins) magnitude spectrogram."""
    low = magnitude[..., : n_tracked_bins(magnitude.shape[2], bin_hz)]
    low = (low / (low.max() or 1)).astype(np.float32)
    mean = low.mean(axis=1)
    # A room's noise rises toward 0 Hz. With its rumble gone, what is left would pass for peaks.
    rising = np.where(np.arange(mean.shape[1]) * bin_hz < RUMBLE_HZ, np.float32(1), mean)
    floor = running_median(rising, int(np.clip(_FLOOR_HZ / bin_hz, 9, 201)), axis=-1)
    floor = np.maximum(floor, _RANGE * mean.max(axis=1, keepdims=True) + 1e-7)
    found = np.zeros((3, len(mean), N_PEAKS), np.float32)
    in_parallel(partial(_pick, mean, floor, found), len(mean), 20 * mean.size)
    bins, heights, floors = found
    nearest = np.rint(bins).astype(int)
    channels = np.take_along_axis(low, nearest[:, None], axis=2)
    channels /= channels.sum(axis=1, keepdims=True) + 1e-20
    frequencies, top = bins * np.float32(bin_hz), (low.shape[2] - 1) * bin_hz
    return Peaks(frequencies, heights, floors, _sustain(mean, nearest), channels, top)


def _sustain(magnitude: Array, bins: Array) -> Array:
    """Return sqrt(level after / level before), at most 1, over `_SUSTAIN_FRAMES` either way.

    A peak that is dying away is more likely reverberation than a note.
    """
    frames = np.arange(len(magnitude))[:, None]
    around = np.add.outer((-1, 0, 1), bins).clip(0, magnitude.shape[1] - 1)
    lagged = np.add.outer((-_SUSTAIN_FRAMES, _SUSTAIN_FRAMES), frames).clip(0, len(frames) - 1)
    before, after = (magnitude[rows, around].max(axis=0) for rows in lagged)
    return np.asarray(np.sqrt(np.clip(after / (before + 1e-9), 0.05, 1)))


@kernel
def _pick(magnitude: Array, floor: Array, found: Array, start: int, stop: int) -> None:
    """Keep each frame's local maxima that stand highest over the floor: bin, height and floor."""
    excess = np.empty(N_PEAKS)
    for t in range(start, stop):
        row, count = magnitude[t], 0
        for b in range(2, len(row) - 1):
            above = row[b] - _PROMINENCE * floor[t, b]
            if above <= 0 or row[b] <= row[b - 1] or row[b] < row[b + 1]:
                continue
            slot = count
            if count == N_PEAKS:
                slot = int(np.argmin(excess))
                if excess[slot] >= above:
                    continue
            count, excess[slot] = min(count + 1, N_PEAKS), above
            # A parabola through the logarithms gives the place and height between bins.
            left, right = np.log(row[b - 1] / row[b] + 1e-9), np.log(row[b + 1] / row[b] + 1e-9)
            shift = 0.5 * (left - right) / min(left + right, -1e-9)
            found[0, t, slot] = b + shift
            found[1, t, slot] = row[b] * np.exp(min(0.17, 0.25 * (right - left) * shift))
            found[2, t, slot] = floor[t, b]
