"""Masks that sum to 1 in every bin."""

import numpy as np

from .._core.threads import in_batches
from .._core.validation import Array

# Relative to the loudest bin: under this a source's magnitude counts as nothing.
_SILENCE = 1e-12
_BATCH = 16  # frames that stay in the cache


def soft_masks(magnitudes: Array, power: float) -> Array:
    """Turn (n_sources, n_frames, n_channels, n_bins) magnitudes into masks, in place.

    A mask is magnitude^power over the sum of that over sources. Where no source has energy, they
    share the bin by their levels in that frame, or else equally.
    """
    peak = float(magnitudes.max()) or 1.0

    def normalise(frames: slice) -> None:
        batch = magnitudes[:, frames]
        batch *= 1 / peak
        batch += _SILENCE * (batch.max(axis=3, keepdims=True) + _SILENCE)
        if power != 1:
            batch /= batch.max(axis=0)  # so that no power underflows for all sources
            batch **= power
        batch /= batch.sum(axis=0)

    in_batches(normalise, magnitudes.shape[1], _BATCH, 5 * magnitudes.size)
    return magnitudes


def binary_masks(magnitudes: Array) -> Array:
    """Give each bin to its loudest source; ties share it."""
    levels = soft_masks(magnitudes, 1)
    winners = (levels == levels.max(axis=0)).astype(levels.dtype)
    return np.asarray(winners / winners.sum(axis=0))


def wiener_mask(part: Array, other: Array, floor: float = 1e-9) -> Array:
    """Return part^2 / (part^2 + other^2), with a `floor` added to both."""
    part, other = np.square(part + floor), np.square(other + floor)
    return np.asarray(part / (part + other))
