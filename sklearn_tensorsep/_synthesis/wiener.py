"""The multichannel Wiener filter."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .._analysis.masks import soft_masks
from .._analysis.space.local_gaussian import image_covariances, image_filter, masked_covariances
from .._core.arrays import peak_of
from .._core.validation import Array
from .._data.decomposition import Decomposition
from .._measurements.analysis import analysis_of

_PASSES = {"panned": 3, "room": 1}
# The fraction of a source that is taken to come from everywhere.
_DIFFUSE = {"panned": 3e-4, "room": 1e-2}
# A room's response is pooled over a partial's bins, and faintly over many more.
_NEAR_BINS, _FAR_BINS, _FAR_WEIGHT = 1, 12, 0.05
# A source with this much of its energy on one position of the mix is put there exactly.
_ON_POSITION = 0.97
_DRY, _OFF_POSITION = (0.87, 0.99), 3e-5
_STRIDE = 16  # frames for each one that tells how a source is spread


# Makes some frames of the sources' STFTs, as (n_sources, n_frames, n_channels, n_bins).
Images = Callable[..., Array]


def wiener_images(
    decomposition: Decomposition,
    stft: Array,
    norms: Array,
    power: float,
    mixing: str,
    n_iter: int | None,
) -> Images:
    """Return `Images` that sum to `stft`. A second argument keeps only so many bins.

    The sources' powers stay the model's, and only their spatial covariances are learned from pass
    to pass: powers taken from the filtered images separate worse. `norms`, the magnitudes
    `across_channels`, are overwritten.
    """
    # Only ratios of powers enter the filter, so the masks can stand for them.
    masks = soft_masks(norms[:, :, None], power)[:, :, 0]
    if len(masks) == 1 or all((frame == frame[0]).all() for frame in stft):
        return lambda at, top=None: masks[:, at, None, :top] * stft[at, :, :top]
    scale = 1 / peak_of(stft)
    spatial = _covariances(decomposition, stft, scale, masks, mixing, n_iter)
    images_of = image_filter(spatial, scale, stft.shape[2])
    return lambda at, top=None: images_of(stft[at], masks[:, at, :top])


def _covariances(
    decomposition: Decomposition,
    stft: Array,
    scale: float,
    masks: Array,
    mixing: str,
    n_iter: int | None,
) -> Array:
    if mixing != "room" and (spatial := _model_covariances(decomposition)) is not None:
        return _conditioned(spatial, "panned")
    positions = np.empty((0, stft.shape[1]))
    if mixing != "room":
        found = analysis_of(decomposition.spectrogram).directions(decomposition.spectrogram)
        positions = found.vectors if found.is_panned else positions
        mixing = "panned" if found.is_panned or mixing == "panned" else "room"
    sums = masked_covariances(stft, scale, masks)
    for _ in range(n_iter or _PASSES[mixing]):
        sums = image_covariances(stft, scale, masks, _conditioned(sums, mixing))
    if len(positions):
        sums = _snapped(_conditioned(sums, mixing)[:, 0].real, positions)[:, None]
    return _conditioned(sums, mixing)


def on_positions(images: Images, positions: Array, tightness: float) -> Images:
    """Move what lies off each source's position to those that it may belong to.

    `positions` are unit vectors, and zeros for a source that is spread out. Two channels can cancel
    one position in each bin, so a source that has one to itself comes out nearly clean. That
    magnifies reverberation, so only a dry mix, whose `tightness` is near 1, gets all of the change.
    """
    if not (strength := float(np.interp(tightness, _DRY, (0, 1)))):
        return images
    is_point, eye = np.asarray(positions.any(axis=1)), np.eye(positions.shape[1])
    some = images(slice(None, None, _STRIDE))
    some *= (scale := 1 / (peak_of(some) or 1))
    spread = np.einsum("jtaf,jtbf->jab", some, some.conj()).real
    onto = np.where(is_point[:, None, None], positions[:, :, None] * positions[:, None], eye)
    spatial = np.where(is_point[:, None, None], onto, spread)[:, None] + 1e-30 * eye
    spatial = spatial / _traces(spatial) + _OFF_POSITION * eye
    onto, images_of = onto.astype(some.real.dtype), image_filter(spatial, scale, some.shape[3])

    def moved(frames: slice) -> Array:
        placed = onto[:, None] @ (batch := images(frames))
        powers = soft_masks(across_channels(np.abs(placed))[:, :, None], 2)[:, :, 0]
        placed += images_of(batch.sum(axis=0) - placed.sum(axis=0), powers)
        return np.asarray(batch + strength * (placed - batch))

    return moved


def by_position(decomposition: Decomposition) -> tuple[Decomposition, Array] | None:
    """Split the sources that lie on several positions, and return each piece's source.

    Two channels can cancel one position in a bin, but not a source that is spread out. The result
    is None if there is nothing to split, or if sources share positions.
    """
    directions, shares = decomposition._directions(), decomposition._shares()
    if directions is None or shares.ndim == 3 or not shares.any(axis=1).all():
        return None
    positions = np.unique(directions, axis=0, return_inverse=True)[1].ravel()
    pieces = shares[:, None] * np.eye(positions.max() + 1)[positions].T
    owners, held = np.nonzero(pieces.any(axis=2))
    if not len(shares) < len(owners) <= positions.max() + 1 or len(shares) == 1:
        return None
    return decomposition.regroup(pieces[owners, held]), owners


def across_channels(magnitudes: Array) -> Array:
    """Map a few frames of (..., n_channels, n_bins) to their norms, (..., n_bins)."""
    # A power of two rounds nothing, so the result does not depend on the choice of frames.
    limits = np.finfo(magnitudes.dtype)
    unit = 2.0 ** max(int(np.frexp(magnitudes.max())[1]) - 1, limits.minexp)
    return np.asarray(np.sqrt(np.square(magnitudes * (1 / unit)).sum(axis=-2)) * unit)


def _model_covariances(decomposition: Decomposition) -> Array | None:
    """Each source's spatial covariance, if the model knows its components' directions d.

    It is the sum of d d' over the source's components, weighted by their energies.
    """
    directions = decomposition._directions()
    if directions is None:
        return None
    shares = decomposition._shares()
    shares = shares.mean(axis=2) if shares.ndim == 3 else shares
    energies = shares * np.square(decomposition.envelopes, dtype=float).sum(axis=0)
    return np.asarray(np.einsum("jk,ka,kb->jab", energies, directions, directions)[:, None])


def _conditioned(sums: Array, mixing: str) -> Array:
    """Pool (n_sources, n_bins, n_channels, n_channels) sums into definite matrices of trace 1."""
    if mixing == "panned":
        pooled = sums.sum(axis=1, keepdims=True).real
    else:
        near, far = (gaussian_filter1d(sums, width, axis=1) for width in (_NEAR_BINS, _FAR_BINS))
        pooled = near + _FAR_WEIGHT * far
    eye = np.eye(sums.shape[-1])
    pooled = pooled + (_DIFFUSE[mixing] * _traces(pooled) + 1e-200) * eye
    return np.asarray(pooled / _traces(pooled))


def _traces(matrices: Array) -> Array:
    return np.asarray(np.einsum("jfaa->jf", matrices).real[..., None, None])


def _snapped(covariances: Array, positions: Array) -> Array:
    """Replace a spatial covariance R by d d' where a pan direction d holds nearly all: d' R d."""
    on = np.einsum("pa,jab,pb->jp", positions, covariances, positions)
    nearest = positions[on.argmax(axis=1)]
    exact = nearest[:, :, None] * nearest[:, None]
    return np.where(on.max(axis=1)[:, None, None] > _ON_POSITION, exact, covariances)
