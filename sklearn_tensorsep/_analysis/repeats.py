"""Finds where a waveform recurs, as a drum's hit or a plucked note does."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft
import soxr
from numpy.lib.stride_tricks import sliding_window_view

from .._core.kernels.compiling import lean_kernel
from .._core.kernels.simd import lanes, largest, load, maximum
from .._core.validation import Array
from .rumble import over_rumble

_RATE = 2000  # of the search
_TILT_HZ, _TILT = 20.0, 0.25  # lest the lowest partial alone decide
_SEARCHED_SECONDS, _CELL_SECONDS = 24.0, 0.064  # a cell, of whole vectors, gives one repeat at most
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
        powers, step = next(_correlated(searched**2, window[None], n_lags))
        levels = np.sqrt(np.abs(powers[:, :step].ravel()[:n_lags]))
        floor = _QUIET * levels.mean() + 1e-9
        levels += floor
        matches = np.empty((len(batch), n_lags), np.float32)
        tops, gains = np.empty((len(batch), n_lags // cell), np.float32), 1 / levels
        sums = _correlated(searched, blocks[batch] * window, n_lags)
        for segments, row, heights, centre in zip(sums, matches, tops, batch - first, strict=True):
            own = max(centre - length // 2, 0), max(centre + length // 2, 0)
            _weigh(*segments, gains, *own, row, heights)
        lags, offsets, peaks = _highest_peaks(matches, tops, count)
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


def _correlated(signal: Array, kernels: Array, n_lags: int) -> Iterator[tuple[Array, int]]:
    """Yield each kernel's correlation with the signal, as rows that start with so many lags.

    This is overlap-save, whose short transforms take half the time of one long one.
    """
    size = 1 << (6 * kernels.shape[1]).bit_length()
    step = size - kernels.shape[1]
    spectra = scipy.fft.rfft(sliding_window_view(np.pad(signal, (0, size)), size)[:n_lags:step])
    for spectrum in scipy.fft.rfft(kernels, size).conj():
        yield scipy.fft.irfft(spectrum * spectra, size), step


@lean_kernel
def _weigh(
    segments: Array, step: int, gains: Array, first: int, last: int, row: Array, tops: Array
) -> None:
    """Write the weighted matches, with zeros from `first` to `last`, and each cell's highest."""
    for k in range(len(segments)):
        source, gain, out = segments[k], gains[k * step :], row[k * step :]
        for i in range(min(step, len(out))):
            out[i] = source[i] * gain[i]
    row[first:last] = 0
    cell = len(row) // len(tops)
    for k in range(len(tops)):
        top = load(row, k * cell)
        for at in range(k * cell, (k + 1) * cell, lanes(row)):
            top = maximum(top, load(row, at))
        tops[k] = largest(top)


def _highest_peaks(rows: Array, heights: Array, count: int) -> tuple[Array, Array, Array]:
    """Return the best cells' peaks: their indices, a parabola's offsets from those, and heights."""
    cells, best = rows.reshape(*heights.shape, -1), np.argsort(-heights, axis=1)[:, :count]
    tops = best * cells.shape[2] + cells[np.arange(len(rows))[:, None], best].argmax(axis=2)
    around = (np.clip(tops + step, 0, rows.shape[1] - 1) for step in (-1, 0, 1))
    before, peak, after = (np.take_along_axis(rows, places, 1) for places in around)
    offsets = (after - before) / (2 * np.maximum(2 * peak - before - after, 1e-9))
    return tops, offsets.clip(-0.5, 0.5), peak
