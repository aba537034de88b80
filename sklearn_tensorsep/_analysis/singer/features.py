"""What sets a singer apart from a band: the voice wavers, seldom repeats, and is in the centre."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..._core.arrays import unit_rows
from ..._core.filterbanks import along_bins, interpolation, mel_triangles
from ..._core.threads import each_in_parallel
from ..._core.validation import Array
from ..._data.framing import Framing, make_window
from ..masks import wiener_mask
from ..medians import median_split
from ..pitch.log_spectra import RATE

_SHORT = Framing(make_window("hann", 1024), 320, 1024)
_LONG = Framing(make_window("hann", 4096), 1024, 4096)
FREQUENCIES = np.fft.rfftfreq(_SHORT.n_fft, 1 / RATE)
FRAME_SECONDS = _SHORT.hop_length / RATE

_MEDIAN_SIZE = 9
_N_REPEATS, _N_BANDS = 9, 120
_NEAREST_SECONDS, _FARTHEST_SECONDS = 1.0, 20.0  # of a repeat
_LEVEL_SECONDS, _QUIETEST = 8.0, 0.05
_DEAD_CHANNEL = 0.15  # of the other's level
TINY = 1e-9


class SingerFeatures(NamedTuple):
    """A magnitude, and three masks of it from 0 to 1. All are (n_frames, n_bins)."""

    magnitude: Array
    unsteady: Array
    novel: Array
    central: Array
    frequencies: Array
    frame_seconds: float

    def read(self, feature: Array, times: Array, frequencies: Array) -> Array:
        """Interpolate a feature on another grid. Past its top, it keeps its last value."""
        frames = interpolation(np.arange(len(feature)) * self.frame_seconds, times)
        # The resampler has emptied the last few bins.
        kept = self.frequencies[: int(np.ceil(0.92 * len(self.frequencies)))]
        in_time = frames.T.astype(feature.dtype) @ feature[:, : len(kept)]
        return along_bins(in_time, interpolation(kept, frequencies))


def features_of_audio(audio: Array) -> SingerFeatures:
    """Return the features of (n_channels, n_samples) audio at `RATE`.

    In a window of a quarter of a second, a sung partial is smeared and a played one is not.
    """
    stft, long = _SHORT.forward(audio), _LONG.forward(audio)
    long *= _unsteady_mask(across_channels(long))[:, None]
    unsteady = across_channels(_SHORT.forward(_LONG.inverse(long, audio.shape[1])))
    magnitude = across_channels(stft)
    unsteady = np.minimum(unsteady / (magnitude + TINY), 1)
    novel, central = novel_mask(magnitude, FREQUENCIES, FRAME_SECONDS), central_mask(stft)
    return SingerFeatures(magnitude, unsteady, novel, central, FREQUENCIES, FRAME_SECONDS)


def features_of_magnitude(
    magnitude: Array, frequencies: Array, frame_seconds: float
) -> SingerFeatures:
    """Make do without the audio."""
    novel = novel_mask(magnitude, frequencies, frame_seconds)
    unsteady, central = _unsteady_mask(magnitude), np.ones_like(magnitude)
    return SingerFeatures(magnitude, unsteady, novel, central, frequencies, frame_seconds)


def across_channels(stft: Array) -> Array:
    """The root mean square of (n_frames, n_channels, n_bins)."""
    return np.asarray(np.sqrt(np.square(np.abs(stft)).mean(axis=1)))


def stereo_pair(stft: Array) -> tuple[Array, Array]:
    """Return the first two channels. Where one is all but dead, the sound is mono."""
    first_two = stft[:, :2]
    levels = np.abs(first_two).sum(axis=(0, 2))
    live = np.flatnonzero(levels >= _DEAD_CHANNEL * levels.max())
    return first_two[:, live[0]], first_two[:, live[-1]]


def central_mask(stft: Array) -> Array:
    """1 - |L - R| / |L + R|, and no less than 0."""
    left, right = stereo_pair(stft)
    return np.asarray(np.maximum(1 - np.abs(left - right) / (np.abs(left + right) + TINY), 0))


def novel_mask(magnitude: Array, frequencies: Array, frame_seconds: float) -> Array:
    """The mask of what exceeds the median of the most similar frames nearby.

    This is Rafii and Pardo's "Music/Voice Separation Using the Similarity Matrix".
    """
    bands = np.sqrt(along_bins(magnitude, mel_triangles(frequencies, _N_BANDS)[0].T))
    profiles, n_frames = unit_rows(bands - bands.mean(axis=0) / 2), len(magnitude)
    nearest = min(round(_NEAREST_SECONDS / frame_seconds), n_frames // 4)
    reach, repeating = max(round(_FARTHEST_SECONDS / frame_seconds), 4), np.empty_like(magnitude)

    def find(start: int) -> None:
        frames = np.arange(start, min(start + reach // 4, n_frames))
        others = np.arange(max(start - reach, 0), min(frames[-1] + reach, n_frames))
        similarity = profiles[frames] @ profiles[others].T
        # One frame of each moment, and none of the moment itself.
        similarity -= 2 * (similarity < maximum_filter1d(similarity, _MEDIAN_SIZE, axis=1))
        similarity[np.abs(frames[:, None] - others) < nearest] = -np.inf
        count = min(_N_REPEATS, len(others))
        repeats = others[np.argpartition(-similarity, count - 1, axis=1)[:, :count]]
        repeating[frames] = _median(magnitude[repeats.T])

    each_in_parallel(find, range(0, n_frames, reach // 4))
    return np.asarray(np.maximum(1 - repeating / (magnitude + TINY), 0))


def running_level(magnitude: Array, frame_seconds: float) -> Array:
    """The root mean square around each frame, as a column."""
    size = max(round(_LEVEL_SECONDS / frame_seconds), 1)
    levels = np.sqrt(np.abs(uniform_filter1d(np.square(magnitude, dtype=float).mean(axis=1), size)))
    return np.asarray(np.maximum(levels, _QUIETEST * (levels.max() or 1)), np.float32)[:, None]


def _unsteady_mask(magnitude: Array) -> Array:
    steady, flat = median_split(magnitude, _MEDIAN_SIZE, _MEDIAN_SIZE)
    return wiener_mask(flat, steady)


def _median(layers: Array) -> Array:
    """Sort whole layers by exchanges, up to the middle one; several times faster than NumPy's."""
    rows = list(layers)
    for rank in range(len(rows) // 2 + 1):
        for other in range(rank + 1, len(rows)):
            pair = rows[rank], rows[other]
            rows[rank], rows[other] = np.minimum(*pair), np.maximum(*pair)
    return np.asarray(rows[len(rows) // 2])
