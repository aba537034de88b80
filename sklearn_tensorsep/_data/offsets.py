"""A DC offset. It is no sound, so it is set aside before the fit and added to the stems after.

Left in, it would make a click at each end of the recording, and every mask would modulate it.
"""

import numpy as np

from .._core.validation import Array

_SEGMENT_SECONDS, _FEWEST_SEGMENTS = 0.1, 3
# Its power, in multiples of the recording's, and of the variance of the segments' means. A kick
# drum has a mean too, but only while it sounds.
_LEAST_FRACTION, _LEAST_STEADINESS = 1e-4, 2.0
_DIFFUSE = 1e-4  # the fraction of a stem that is taken to come from everywhere


def offset_in(samples: Array, sample_rate: int) -> Array | None:
    """Return the (n_channels, 1) offset of a recording, or None if it has none to speak of."""
    length = max(round(_SEGMENT_SECONDS * sample_rate), 1)
    if (count := samples.shape[1] // length) < _FEWEST_SEGMENTS:
        return None
    peak = float(max(samples.max(), -samples.min())) or 1.0
    means = samples[:, : count * length].reshape(-1, count, length).mean(axis=2, dtype=float) / peak
    power = np.square(means.mean(axis=1)).mean()
    if power <= _LEAST_STEADINESS * means.var(axis=1).mean():
        return None
    if power < _LEAST_FRACTION * np.mean([(channel / peak).var() for channel in samples]):
        return None
    return np.asarray(samples.mean(axis=1, keepdims=True, dtype=float), samples.dtype)


def centred(samples: Array, sample_rate: int) -> Array:
    offset = offset_in(samples, sample_rate)
    return samples if offset is None else samples - offset


def shared_offset(stems: Array, offset: Array) -> Array:
    """Return each stem's part of the offset, (n_sources, n_channels, 1).

    A stem takes more the louder it is and the better its position explains the offset: in
    proportion to 1 / (o' R^-1 o), with R its spatial covariance.
    """
    scaled = stems[..., :: stems.shape[2] // 2**16 + 1] / (float(np.abs(stems).max()) or 1)
    covariances = np.einsum("jan,jbn->jab", scaled, scaled, dtype=float)
    floors = _DIFFUSE * np.einsum("jaa->j", covariances) + 1e-20
    direction = offset[:, 0].astype(float) / np.abs(offset).max()
    inverses = np.linalg.inv(covariances + floors[:, None, None] * np.eye(len(offset)))
    weights = 1 / (direction @ inverses @ direction)
    return np.asarray((weights / weights.sum())[:, None, None] * offset, stems.dtype)
