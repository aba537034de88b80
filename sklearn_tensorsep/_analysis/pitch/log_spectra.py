"""What the note network sees: log spectra on a pitch axis, read at the multiples of each pitch."""

from functools import lru_cache

import numpy as np
import scipy.fft
import scipy.sparse
from numpy.lib.stride_tricks import sliding_window_view

from ..._core.scales import hz_to_midi, midi_to_hz
from ..._core.threads import each_in_parallel, in_batches
from ..._core.validation import Array

RATE, HOP = 16000, 512
FRAME_SECONDS = HOP / RATE
PITCHES = np.arange(21, 109)  # A0 to C8

LONG_WINDOW, _SHORT_WINDOW = 2560, 1024  # one for pitch, one for timing
_BATCH = 32  # frames
_STEPS = 3  # to a semitone
_GRID = np.arange(3 * _STEPS, 120 * _STEPS) / _STEPS
N_BANDS = len(_GRID)
_FLOOR = 3e-4  # of the level
# Beside a pitch's own partials: those of the notes whose partial it might be, and the gaps.
_OTHER_RATIOS = (1 / 4, 1 / 3, 1 / 2, 2 / 3, 3 / 4, 4 / 3, 3 / 2, 5 / 2)
_HARMONICS = (*range(1, 13), 14, 16, 20)


def _readings() -> Array:
    """Return the band of each reading of each pitch, (n_pitches, n_readings)."""
    taps = [(0, r, side) for r in (*_OTHER_RATIOS, *_HARMONICS) for side in (-1, 0, 1)]
    taps += [(0, h, side) for h in range(1, 8) for side in (-2, 2)]
    taps += [(1, h, side) for h in _HARMONICS for side in (-1, 0, 1)]
    windows, ratios, sides = np.array(taps).T
    bands = np.rint((PITCHES[:, None] + 12 * np.log2(ratios) - _GRID[0]) * _STEPS) + sides
    return np.asarray(np.clip(bands, 0, N_BANDS - 1) + windows * N_BANDS, int)


READINGS = _readings()


def pitch_stft(samples: Array, length: int = LONG_WINDOW) -> Array:
    """Return the STFT of (n_channels, n_samples) at `RATE`, as (n_channels, n_frames, n_bins)."""
    padded = np.pad(samples, ((0, 0), (length // 2, length // 2)))
    window = (np.hanning(length + 1)[:-1] / length).astype(np.float32)
    frames = sliding_window_view(padded, length, axis=1)[:, ::HOP]
    stft = np.empty((*frames.shape[:2], length + 1), np.result_type(samples, np.complex64))

    def transform(batch: slice) -> None:
        stft[:, batch] = scipy.fft.rfft(frames[:, batch] * window, 2 * length)

    in_batches(transform, frames.shape[1], _BATCH, 50 * stft.size)
    return stft


def log_spectra(
    samples: Array, levels: Array | float = 1.0, tuning: float = 0.0, long: Array | None = None
) -> Array:
    """Return both windows' log magnitudes side by side, (n_frames, 2 * N_BANDS).

    `levels` is the RMS that each frame is measured against, and `tuning` is in semitones. `long`
    is the long window's STFT, if that is at hand.
    """
    long = pitch_stft(samples) if long is None else long
    both = long, pitch_stft(samples, _SHORT_WINDOW)
    bands = [_bands(stft.shape[2], round(tuning * 32) / 32) for stft in both]

    def in_bands(first: int) -> Array:
        powers = (np.square(np.abs(stft[:, first : first + _BATCH])).mean(axis=0) for stft in both)
        return np.hstack([power @ bank for power, bank in zip(powers, bands, strict=True)])

    powers = np.vstack(each_in_parallel(in_bands, range(0, long.shape[1], _BATCH)))
    magnitudes = np.sqrt(powers) / np.reshape(levels, (-1, 1))
    return np.asarray(np.log(magnitudes + _FLOOR) / 2 + 2.75, np.float32)


@lru_cache(maxsize=64)
def _bands(n_bins: int, tuning: float) -> Array:
    """Return the sparse map to the grid. Where bins are denser than bands, it keeps their power."""
    bin_hz = RATE / 2 / (n_bins - 1)
    centres = midi_to_hz(_GRID + tuning) / bin_hz
    first_dense = int(np.argmax(np.diff(centres) > 1))
    bins = np.arange(int(centres[first_dense - 1]) + 1, n_bins)
    places = (hz_to_midi(bins * bin_hz) - tuning - _GRID[0]) * _STEPS
    rows, columns, weights = [], [], []
    for side in (0, 1):
        below, bands = centres[:first_dense].astype(int) + side, places.astype(int) + side
        kept = (bands >= first_dense) & (bands < N_BANDS)
        rows += [below, bins[kept]]
        columns += [np.arange(first_dense), bands[kept]]
        weights += [1 - np.abs(centres[:first_dense] - below), (1 - np.abs(places - bands))[kept]]
    entries = np.concatenate(weights), (np.concatenate(rows), np.concatenate(columns))
    return scipy.sparse.csr_array(entries, (n_bins, N_BANDS), np.float32)  # type: ignore[no-any-return]
