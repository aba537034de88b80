"""Finds where a waveform recurs, as a drum's hit or a plucked note does."""

from typing import NamedTuple

import numpy as np
import scipy.fft
import soxr
from numpy.lib.stride_tricks import sliding_window_view

from .._core.validation import Array
from .rumble import over_rumble

_RATE = 2000  # of the search
_TILT_HZ, _TILT = 20.0, 0.25  # lest the lowest partial alone decide
_SEARCHED_SECONDS, _CELL_SECONDS = 24.0, 0.064  # a cell gives one repeat at most
_BATCH = 32  # blocks that search the same seconds
_QUIET, _LOUDEST_GAIN, _SHARPNESS = 0.05, 2.0, 4
_NOISE = 0.1  # where all matches are poor, the weights sum to less than 1


class Repeats(NamedTuple):
    """Each block is about the sum of its repeats, weighted. Both are (n_blocks, n_repeats)."""

    centres: Array  # in seconds
    weights: Array


def find_repeats(
    audio: Array, sample_rate: int, hop_seconds: float, block_seconds: float, count: int
) -> Repeats:
    """Match the block around each hop of mono `audio` with the segments nearby, outside itself.

    A match is the cosine r of two waveforms under a Hann window. The weights are in proportion to
    r ** 4, and bring each repeat to the block's level.
    """
    hop, length = round(hop_seconds * _RATE), round(block_seconds * _RATE)
    cell, window = round(_CELL_SECONDS * _RATE), np.hanning(length + 1)[:-1].astype(np.float32)
    guide = _guide(audio, sample_rate)
    n_lags = min(round(_SEARCHED_SECONDS * _RATE), len(guide) + hop) // cell * cell + cell
    centres = np.arange(0, len(guide) + hop, hop)
    guide = np.pad(guide, (length // 2, length + hop + cell))
    blocks, found = sliding_window_view(guide, length), []
    for batch in np.split(centres, range(_BATCH, len(centres), _BATCH)):
        first = int(np.clip(batch.mean() - n_lags // 2, 0, len(blocks) - n_lags))
        searched = guide[first : first + n_lags + length]
        powers = _correlated(searched**2, window[None], np.ones(n_lags, np.float32))[0]
        levels = np.sqrt(np.abs(powers))
        floor = _QUIET * levels.mean() + 1e-9
        levels += floor
        matches = _correlated(searched, blocks[batch] * window, 1 / levels)
        for row, centre in zip(matches, batch - first, strict=True):
            row[max(centre - length // 2, 0) : centre + length // 2] = 0
        lags, offsets, peaks = _highest_peaks(matches, cell, count)
        block_levels = np.sqrt(np.square(blocks[batch]) @ window)[:, None] + floor
        weights = np.maximum(peaks / block_levels, 0) ** _SHARPNESS
        weights /= weights.sum(axis=1, keepdims=True) + _NOISE
        weights *= np.minimum(block_levels / levels[lags], _LOUDEST_GAIN)
        found.append(((first + lags + offsets) / _RATE, weights))
    return Repeats(*map(np.concatenate, zip(*found, strict=True)))


def _guide(audio: Array, sample_rate: int) -> Array:
    guide = soxr.resample(np.pad(audio, (0, sample_rate // _RATE)), sample_rate, _RATE, "MQ")
    size = scipy.fft.next_fast_len(len(guide), True)
    hertz = np.fft.rfftfreq(size, 1 / _RATE)
    tilt = (hertz + _TILT_HZ) ** _TILT * over_rumble(hertz)
    guide = scipy.fft.irfft(scipy.fft.rfft(guide, size) * tilt, size)[: len(guide)]
    return np.asarray(guide / (np.abs(guide).max() or 1), np.float32)


def _correlated(signal: Array, kernels: Array, gains: Array) -> Array:
    """Return each kernel's correlation with the signal at each lag, times that lag's gain.

    This is overlap-save, whose short transforms take half the time of one long one.
    """
    size = 1 << (6 * kernels.shape[1]).bit_length()
    step = size - kernels.shape[1]
    segments = sliding_window_view(np.pad(signal, (0, size)), size)[: len(gains) : step]
    spectra = scipy.fft.rfft(segments)
    out = np.empty((len(kernels), len(segments), step), np.float32)
    padded = np.pad(gains, (0, out[0].size - len(gains))).reshape(out[0].shape)
    for index, spectrum in enumerate(scipy.fft.rfft(kernels, size).conj()):
        np.multiply(scipy.fft.irfft(spectrum * spectra, size)[:, :step], padded, out=out[index])
    return out.reshape(len(kernels), -1)[:, : len(gains)]


def _highest_peaks(rows: Array, cell: int, count: int) -> tuple[Array, Array, Array]:
    """Return the best cells' peaks: their indices, a parabola's offsets from those, and heights."""
    tops = rows.reshape(len(rows), -1, cell).argmax(axis=2) + np.arange(0, rows.shape[1], cell)
    order = np.argsort(-np.take_along_axis(rows, tops, 1), axis=1)[:, :count]
    tops = np.take_along_axis(tops, order, 1)
    around = (np.clip(tops + step, 0, rows.shape[1] - 1) for step in (-1, 0, 1))
    before, peak, after = (np.take_along_axis(rows, places, 1) for places in around)
    offsets = (after - before) / (2 * np.maximum(2 * peak - before - after, 1e-9))
    return tops, offsets.clip(-0.5, 0.5), peak
