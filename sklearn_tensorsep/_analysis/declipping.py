"""Restoring clipped peaks, after Siedenburg et al., "Audio Declipping with Social Sparsity"."""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from .._core.validation import Array
from .._data.framing import Framing, make_window, usual_length

_FLAT = 1e-4  # of the peak; dither may have been added since
_LEAST_PAIRS = 8  # of neighbouring samples at the peak
_N_ITER, _MOMENTUM = 40, 0.9
_THRESHOLDS = 1e-1, 1e-3  # the first and the last, of the strongest bin's magnitude


def declipped(samples: Array, sample_rate: int) -> Array:
    """Return one channel with sparse guesses where it sits on its highest or lowest value."""
    tops, bottoms = _at_peak(samples), _at_peak(-samples)
    if not (tops.any() or bottoms.any()):
        return samples
    length = max(usual_length(sample_rate, len(samples)), 4)
    framing = Framing(make_window("sqrt_hann", length), length // 2, length)
    is_near = maximum_filter1d(tops | bottoms, 2 * length)  # the rest need not be transformed
    known = samples[None, is_near]
    lowest = np.where(bottoms[is_near], -np.inf, known)
    highest = np.where(tops[is_near], np.inf, known)
    guess = last = known
    for threshold in np.geomspace(*_THRESHOLDS, _N_ITER) * np.abs(framing.forward(known)).max():
        stft = framing.forward(guess + _MOMENTUM * (guess - last))
        powers = uniform_filter1d(np.square(np.abs(stft) / float(threshold)), 3, axis=0)
        stft *= 1 - 1 / np.maximum(powers, 1)
        last, guess = guess, framing.inverse(stft, known.shape[1]).clip(lowest, highest)
    restored = samples.copy()
    restored[is_near] = guess[0]
    return restored


def _at_peak(samples: Array) -> Array:
    is_at = (samples >= (1 - _FLAT) * samples.max()) & (samples > 0)
    return np.asarray(is_at & (np.count_nonzero(is_at[1:] & is_at[:-1]) >= _LEAST_PAIRS))
