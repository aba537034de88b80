"""Corrects stems by their own repeats, which tell phases that no mask can.

When a hit or a note recurs, its waveform does too, while what leaked into its stem has another
phase each time. So the mean m_j of the repeats is a cleaner guess at source j. With x the mixture
and M_j a mask, the new stem is

    s_j = m_j + M_j (x - sum_k m_k).

This is the Wiener filter for sources whose means are known, and its stems still sum to x.
"""

from functools import partial

import numpy as np
import soxr

from .._analysis.repeats import Repeats, find_repeats
from .._core.filterbanks import low_pass
from .._core.kernels.compiling import kernel
from .._core.threads import each_in_parallel
from .._core.validation import Array
from .._data.framing import Framing, make_window

_RATE = 4000
_FRAMING = Framing(make_window("hann", 512), 128, 512)
# A pass for each length: long blocks are matched more surely, and short ones recur more often.
_BLOCK_SECONDS, _OVERLAP = (0.288, 0.12), 2
_COHERENT_HZ = 1200.0  # above this, repeats agree ever less
_MASK_POWER = 0.8  # on the stems' magnitudes, which already hold a mask


def correct_by_repeats(stems: Array, sample_rate: int, n_repeats: int) -> None:
    """Change (n_sources, n_channels, n_samples) in place."""
    peak = float(max(stems.max(), -stems.min())) or 1
    first = np.array(each_in_parallel(lambda x: _resampled(x / peak, sample_rate, _RATE), stems))
    spectra = np.array([_FRAMING.forward(stem) for stem in first])
    masks = np.abs(spectra) ** _MASK_POWER + 1e-12
    masks /= masks.sum(axis=0)
    hertz = np.fft.rfftfreq(_FRAMING.n_fft, 1 / _RATE).astype(np.float32)
    trust, changes = low_pass(hertz, _COHERENT_HZ, 4), np.zeros_like(first)
    for seconds in _BLOCK_SECONDS:
        means = _mean_spectra(first + changes, seconds, n_repeats)
        misses = trust * (means - spectra)
        misses -= masks * misses.sum(axis=0)
        invert = partial(_FRAMING.inverse, n_samples=first.shape[2])
        changes = np.array(each_in_parallel(invert, misses))

    def correct(source: int) -> None:
        change = _resampled(changes[source], _RATE, sample_rate)[:, : stems.shape[2]]
        stems[source] += np.multiply(change, peak, dtype=stems.dtype)

    each_in_parallel(correct, range(len(stems)))


def _mean_spectra(stems: Array, seconds: float, n_repeats: int) -> Array:
    """Return the STFT of the mean of each stem's repeats."""
    window = make_window("hann", round(seconds * _RATE)).astype(np.float32) * (2 / _OVERLAP)

    def of_stem(stem: Array) -> Array:
        repeats = find_repeats(stem.sum(axis=0), _RATE, seconds / _OVERLAP, seconds, n_repeats)
        return _FRAMING.forward(_mean_of(stem, repeats, window))

    return np.array(each_in_parallel(of_stem, stems))


def _mean_of(stem: Array, repeats: Repeats, window: Array) -> Array:
    half, n_samples = len(window) // 2, stem.shape[1]
    starts = np.rint(repeats.centres * _RATE).astype(np.int64).clip(0)
    end = max(starts.max(), len(starts) * len(window) // _OVERLAP, n_samples) + len(window)
    padded = np.pad(stem, ((0, 0), (half, end - n_samples)))
    weights = repeats.weights.astype(np.float32)
    means = [_overlap_add(row, starts, weights, window, len(window) // _OVERLAP) for row in padded]
    return np.array(means)[:, half : half + n_samples]


@kernel
def _overlap_add(audio: Array, starts: Array, weights: Array, window: Array, hop: int) -> Array:
    total = np.zeros_like(audio)
    for block in range(len(starts)):
        target = total[block * hop : block * hop + len(window)]
        for repeat in range(starts.shape[1]):
            source, weight = audio[starts[block, repeat] :], weights[block, repeat]
            for index in range(len(window)):
                target[index] += weight * window[index] * source[index]
    return total


def _resampled(audio: Array, rate: int, new_rate: int) -> Array:
    """The padding makes up for a length that is rounded down."""
    padded = np.pad(audio.astype(np.float32), ((0, 0), (0, rate // new_rate + 1)))
    return np.asarray(soxr.resample(padded.T, rate, new_rate, "MQ").T)
