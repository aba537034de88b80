"""The tuning of struck and plucked strings, which is the same each time that a key is played.

Partial h of a stiff string lies at h f sqrt(1 + (h^2 - 1) B). An instrument's log B is nearly a
straight line over its keys, so keys that are seldom played alone borrow it from the others.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..._core.scales import midi_to_hz
from ..._core.validation import Array
from ..._engine.sinusoids import partial_frequencies
from .contours import Contours
from .peaks import Peaks

_DETUNINGS = np.arange(-20, 21) * 0.02  # semitones
_LOG_BS = np.arange(-13, -3.5, 0.2)  # B is the inharmonicity
_SLOPES = np.array([0, 0.03, 0.06, 0.09])  # of log B per semitone
_WOUND = 45  # under this key the strings are wound, and B falls no further
_N_PARTIALS = 20
_STEP_HZ, _BLUR_HZ = 0.5, 1.5
# The fraction of a key's best fit that it costs to leave the line by a factor of e, and to leave
# the tuning by a semitone.
_OFF_LINE, _OFF_TUNE = 0.1, 1.5


def tuned_strings(peaks: Peaks, contours: Contours, struck: Array) -> tuple[Contours, Array]:
    """Hold each `struck` note at its key's own pitch. Also return each note's B, or else 0."""
    written = contours.pitches[contours.bounds[0]]
    pitches, inharmonicities = contours.pitches.copy(), np.zeros(len(struck))
    for source in np.unique(contours.sources[struck]):
        notes = struck & (contours.sources == source)
        cells = notes[contours.notes]
        keys, key_of_cell = np.unique(written[contours.notes[cells]], return_inverse=True)
        fits = _comb_fits(keys, _peak_histograms(peaks, contours.frames[cells], key_of_cell))
        fits /= fits.max(axis=(1, 2), keepdims=True) + 1e-20
        fits -= _OFF_TUNE * _DETUNINGS[:, None] ** 2
        line = _best_line(keys, fits.max(axis=1), np.sqrt(np.bincount(key_of_cell)))
        fits -= _OFF_LINE * (_LOG_BS - line[:, None, None]) ** 2
        best = fits.reshape(len(keys), -1).argmax(axis=1)
        detuning, log_b = np.unravel_index(best, fits.shape[1:])
        pitches[cells] = (keys + _DETUNINGS[detuning])[key_of_cell]
        inharmonicities[contours.notes[cells]] = np.exp(_LOG_BS[log_b])[key_of_cell]
    return contours._replace(pitches=pitches), inharmonicities


def _peak_histograms(peaks: Peaks, frames: Array, keys: Array) -> Array:
    """Return a fine histogram of the peaks that sound with each key. Steady ones pile up."""
    size = int(peaks.top / _STEP_HZ) + 2
    slots = keys[:, None] * size + np.rint(peaks.frequencies[frames] / _STEP_HZ).astype(int)
    roots = np.sqrt(peaks.heights[frames])
    sums = np.bincount(slots.ravel(), roots.ravel(), size * (keys.max() + 1))
    return np.asarray(gaussian_filter1d(sums.reshape(-1, size), _BLUR_HZ / _STEP_HZ, axis=1))


def _comb_fits(keys: Array, histograms: Array) -> Array:
    """Sum the peaks on each string's partials, (n_keys, n_detunings, n_inharmonicities)."""
    ratios = partial_frequencies(np.ones(len(_LOG_BS)), _N_PARTIALS, np.exp(_LOG_BS))
    fits = []
    for key, row in zip(keys, np.sqrt(histograms), strict=True):
        slots = np.rint(midi_to_hz(key + _DETUNINGS)[:, None, None] * ratios / _STEP_HZ)
        fits.append(np.append(row, 0).take(slots.astype(int), mode="clip").sum(axis=2))
    return np.array(fits)


def _best_line(keys: Array, fits: Array, weights: Array) -> Array:
    """Return each key's log B on the line along which the keys fit best."""
    rises = np.multiply.outer(_SLOPES, np.maximum(keys, _WOUND) - 60)
    lines = (_LOG_BS[:, None, None] + rises).reshape(-1, len(keys))
    columns = np.minimum(np.searchsorted(_LOG_BS, lines), len(_LOG_BS) - 1)
    return np.asarray(lines[np.argmax(fits[np.arange(len(keys)), columns] @ weights)])
