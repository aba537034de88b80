"""Banks of triangular filters on mel and logarithmic frequency scales."""

from typing import Any

import numpy as np
import scipy.sparse

from .scales import hz_to_mel, mel_to_hz
from .threads import in_batches
from .validation import Array

_BATCH = 48  # rows that are transposed within the cache


def interpolation(centres: Array, points: Array) -> Any:
    """Return sparse triangles, (n_centres, n_points), that sum to 1 at every point.

    Points past either end belong to the outermost triangle.
    """
    position = np.interp(points, centres, np.arange(len(centres)))
    below = position.astype(int)
    above = np.minimum(below + 1, len(centres) - 1)
    values = np.concatenate([1 - (position - below), position - below])
    where = np.concatenate([below, above]), np.tile(np.arange(len(points)), 2)
    return scipy.sparse.csr_array((values, where), shape=(len(centres), len(points)))


def mel_triangles(frequencies: Array, n_filters: int) -> tuple[Any, Array]:
    """Return mel-spaced `interpolation` over any rising axis, and its centres in hertz.

    Centres keep at least a bin apart, so no filter is empty. There are at most as many as bins.
    """
    bins = np.arange(len(frequencies))
    n_filters = min(n_filters, len(bins))
    low, high = hz_to_mel(frequencies[[0, -1]])
    wanted = mel_to_hz(np.linspace(low, high, n_filters))
    rank = np.arange(n_filters)
    slack = np.maximum.accumulate(np.interp(wanted, frequencies, bins) - rank)
    centres = rank + np.minimum(slack, len(bins) - n_filters)
    return interpolation(centres, bins), np.interp(centres, bins, frequencies)


def log_frequencies(fmin: float, fmax: float, bins_per_octave: int) -> Array:
    """Return geometrically spaced centres from `fmin` up to `fmax`; at least one."""
    count = max(1, 1 + int(bins_per_octave * np.log2(fmax / fmin) + 1e-9))
    return np.asarray(fmin * 2 ** (np.arange(count) / bins_per_octave))


def log_triangles(centres: Array, linear: Array, bins_per_octave: int, reach: float = 1) -> Any:
    """Return sparse triangles of height 1, (n_centres, n_bins), on an even frequency axis.

    Each reaches `reach` centres either way, and at least one bin, so none is empty.
    """
    spacing = linear[1] - linear[0] if len(linear) > 1 else np.inf
    widths = np.maximum(reach * centres * (2 ** (1 / bins_per_octave) - 1), spacing)
    heights = 1 - np.abs(linear - centres[:, None]) / widths[:, None]
    return scipy.sparse.csr_array(np.maximum(heights, 0))


def low_pass(hertz: Array, corner: float | Array, order: int) -> Array:
    """Return a low-pass filter's gains."""
    return np.asarray(1 / (1 + np.minimum(hertz / corner, 30) ** order), hertz.dtype)


def scale_rows(matrix: Any, factors: Array) -> Any:
    return scipy.sparse.csr_array(scipy.sparse.diags_array(factors) @ matrix)


def along_bins(values: Array, matrix: Any) -> Array:
    """Multiply the last axis by a sparse matrix, in the values' precision."""
    rows = values.reshape(-1, values.shape[-1])
    transposed = matrix.astype(values.dtype, copy=False).T
    out = np.empty((len(rows), matrix.shape[1]), values.dtype)

    def multiply(batch: slice) -> None:
        out[batch] = (transposed @ rows[batch].T).T

    in_batches(multiply, len(rows), _BATCH, 5 * (rows.size + out.size))
    return out.reshape(*values.shape[:-1], matrix.shape[1])
