"""Masks that sum to 1 in every bin."""

import numpy as np

from .._core.kernels.compiling import lean_kernel
from .._core.kernels.simd import (
    exp,
    fill,
    fma,
    lanes,
    largest,
    load_first,
    log,
    maximum,
    splat,
    store_first,
)
from .._core.threads import in_parallel
from .._core.validation import Array

# Relative to the loudest bin: under this a source's magnitude counts as nothing.
_SILENCE = 1e-12


def soft_masks(magnitudes: Array, power: float) -> Array:
    """Turn (n_sources, n_frames, n_channels, n_bins) magnitudes into masks, in place.

    A mask is magnitude^power over the sum of that over sources. Where no source has energy, they
    share the bin by their levels in that frame, or else equally.
    """
    masks = np.ascontiguousarray(magnitudes)
    gain, row = 1 / (float(masks.max()) or 1.0), masks.reshape(len(masks), -1, masks.shape[3])

    def run(start: int, stop: int) -> None:
        _normalise(row, gain, float(power), np.empty(len(row), row.dtype), start, stop)

    in_parallel(run, row.shape[1], 5 * row.size)
    return masks


@lean_kernel
def _normalise(
    rows: Array, gain: float, power: float, floors: Array, start: int, stop: int
) -> None:
    n_sources, n_rows, n_bins = rows.shape
    step, by, size = lanes(rows), fill(rows, gain), n_rows * n_bins
    for row in range(start, stop):
        first, last = row * n_bins, (row + 1) * n_bins
        for j in range(n_sources):
            top = fill(rows, 0)
            for at in range(first, last, step):
                top = maximum(top, load_first(rows, j * size + at, last - at))
            floors[j] = _SILENCE * (largest(top) * gain + _SILENCE)
        for at in range(first, last, step):
            top = total = fill(rows, 0)
            for j in range(n_sources):
                level = fma(load_first(rows, j * size + at, last - at), by, splat(floors, j))
                top = maximum(top, level)
            # Over the loudest source, so that no power underflows for all of them.
            over = fill(rows, 1) / top
            for j in range(n_sources):
                level = fma(load_first(rows, j * size + at, last - at), by, splat(floors, j)) * over
                if power != 1:
                    level = level * level if power == 2 else exp(fill(rows, power) * log(level))
                store_first(rows, j * size + at, level, last - at)
                total = total + level
            for j in range(n_sources):
                mask = load_first(rows, j * size + at, last - at) / total
                store_first(rows, j * size + at, mask, last - at)


def binary_masks(magnitudes: Array) -> Array:
    """Give each bin to its loudest source; ties share it."""
    levels = soft_masks(magnitudes, 1)
    winners = (levels == levels.max(axis=0)).astype(levels.dtype)
    return np.asarray(winners / winners.sum(axis=0))


def wiener_mask(part: Array, other: Array, floor: float = 1e-9) -> Array:
    """Return part^2 / (part^2 + other^2), with a `floor` added to both."""
    part, other = np.square(part + floor), np.square(other + floor)
    return np.asarray(part / (part + other))
