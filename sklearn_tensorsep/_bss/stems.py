"""Checks of the arrays that are scored, and the channels that they are scored on."""

from typing import Any

import numpy as np

from .._core.validation import MAX_CHANNELS, MAX_SOURCES, MOST_ROWS_OF_TALL_ARRAY, Array
from .projection import inner

# A source cancels if the sum of its channels keeps less than this fraction of their energy.
_CANCELLED = 0.01
_LAYOUT = "(n_sources, n_samples) or (n_sources, n_channels, n_samples)"


def as_stems(stems: Any, name: str) -> Array:
    """Return finite floats of shape (n_sources, n_channels, n_samples)."""
    array = _real(stems, name)
    if not _is_laid_out(array):
        raise ValueError(f"The {name} must have shape {_LAYOUT}, got {array.shape}.")
    return _with_channels(array)


def as_pair(reference: Any, estimate: Any, *, same_count: bool = True) -> tuple[Array, Array]:
    """Return both as stems, refusing shapes that do not go together."""
    given = _real(reference, "reference"), _real(estimate, "estimate")
    shapes = f"The reference has shape {given[0].shape} and the estimate {given[1].shape}"
    if not all(map(_is_laid_out, given)):
        raise ValueError(
            f"{shapes}. Each must be {_LAYOUT}, not empty or transposed, with at most "
            f"{MAX_SOURCES} sources and {MAX_CHANNELS} channels."
        )
    reference, estimate = map(_with_channels, given)
    first = 0 if same_count else 1
    if reference.shape[first:] != estimate.shape[first:]:
        axes = "sources, channels and samples" if same_count else "channels and samples"
        raise ValueError(f"{shapes}. They must have as many {axes}, in that order.")
    return reference, estimate


def audible(stems: Array) -> Array:
    """Tell which sources are not digital silence; (n_sources,)."""
    return np.asarray(inner(stems, stems).sum(axis=1) > 0)


def mono_pairs(reference: Array, estimate: Array) -> list[tuple[Array, Array]]:
    """Return the sums of the channels, or each channel if a sum would cancel a reference."""
    n_channels = reference.shape[1]
    if n_channels > 1:
        summed = reference.sum(axis=1, dtype=np.float64)
        if (inner(summed, summed) >= _CANCELLED * inner(reference, reference).sum(axis=1)).all():
            return [(summed, estimate.sum(axis=1, dtype=np.float64))]
    return [(reference[:, channel], estimate[:, channel]) for channel in range(n_channels)]


def _real(stems: Any, name: str) -> Array:
    try:
        array = np.asarray(stems)
    except ValueError as error:
        if not isinstance(stems, list | tuple):
            raise
        shapes = [np.shape(stem) for stem in stems]
        raise ValueError(f"The sources of the {name} differ in shape: {shapes}.") from error
    if array.dtype.kind not in "fiu":
        raise ValueError(
            f"The {name} must be one recording's stems, as real numbers; got dtype {array.dtype}."
        )
    if array.size and not np.isfinite([array.min(), array.max()]).all():
        raise ValueError(f"The {name} holds NaN or infinite samples.")
    return array if array.dtype == np.float32 else array.astype(np.float64, copy=False)


def _is_laid_out(array: Array) -> bool:
    if not 1 <= array.ndim <= 3 or array.size == 0:
        return False
    n_sources, n_channels, n_samples = _with_channels(array).shape
    tall = max(n_sources, n_channels) > max(MOST_ROWS_OF_TALL_ARRAY, n_samples)
    return n_sources <= MAX_SOURCES and n_channels <= MAX_CHANNELS and not tall


def _with_channels(array: Array) -> Array:
    return array if array.ndim == 3 else np.atleast_2d(array)[:, None]
