"""Sweeps of the local Gaussian model: source j has the covariance powers[j,t,f] spatial[j,f].

With S their sum and y = S^-1 x, a source's expected image is v R y. Arrays are

- `stft`: complex (n_frames, n_channels, n_bins), which the sweeps see multiplied by `scale`;
- `powers`: (n_sources, n_frames, n_bins);
- `spatial`: (n_sources, n_bins or 1, n_channels, n_channels), positive definite.

Inside, a Hermitian matrix is packed as the real matrix `real + imag`, bins last, so that the inner
loops run over bins. The trace of a product is then the dot product of the packed forms.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core.arrays import read_only
from ..._core.kernels.compiling import inlined, kernel
from ..._core.threads import in_parallel
from ..._core.validation import Array
from . import stereo_sweeps

# Bins swept together. Threads share out these blocks, so their number changes no sum.
_BLOCK = 256
# What keeps a sum of rank-one covariances definite, for an STFT that peaks near 1.
_DIFFUSE, _FLOOR = 1e-4, 1e-12


def masked_covariances(stft: Array, scale: float, masks: Array) -> Array:
    """Return the sum over frames of masks[j,t,f]^2 x x^H, shaped like `spatial`."""
    sums = np.zeros((len(masks), stft.shape[1] ** 2, stft.shape[2]))
    _by_blocks(_sum_block, stft, scale, masks, sums[:0], sums)
    return _unpacked(sums)


def image_covariances(stft: Array, scale: float, powers: Array, spatial: Array) -> Array:
    """Return the sum over frames of each expected image's outer product, R (v^2 y y^H) R."""
    sums = np.zeros((len(powers), stft.shape[1] ** 2, stft.shape[2]))
    _by_blocks(_sum_block, stft, scale, powers, _packed(spatial, stft.shape[2]), sums)
    return np.asarray(spatial @ _unpacked(sums) @ spatial)


def expected_powers(stft: Array, powers: Array, directions: Array, noise: float) -> Array:
    """Return the power of each source's expected signal, for sources on (n_sources, n_channels).

    `noise` is the fraction of the posterior variance that is added; 1 makes this a step of EM.
    """
    pure = directions[:, None, :, None] * directions[:, None, None, :]
    spatial = pure + _DIFFUSE * np.eye(stft.shape[1])
    powers, n_bins = powers + np.float32(_FLOOR), stft.shape[2]
    _by_blocks(_expect, stft, powers, _packed(spatial, n_bins), _packed(pure, n_bins), noise)
    return powers


def image_filter(spatial: Array, scale: float, n_bins: int) -> Callable[[Array, Array], Array]:
    """Return a function from a few frames of `stft` and `powers` to images that sum to those.

    They are (n_sources, n_frames, n_channels, n_bins), or have the lowest bins that `powers` has.
    """
    packed = _packed(spatial, n_bins)

    def images_of(stft: Array, powers: Array) -> Array:
        stft, powers, real = read_only(stft), np.array(powers, order="C"), stft.real.dtype
        images = np.empty((len(powers), *stft.shape[:2], powers.shape[2]), stft.dtype)
        if stft.shape[1] == 2:
            scratch = np.empty((4, powers.shape[2]))
            stereo_sweeps.filter_frames(stft.view(real), powers, packed, images.view(real), scratch)
        else:
            _filter(stft, scale, powers, packed, images)
        return images

    return images_of


def _by_blocks(sweep: Callable[..., None], stft: Array, *arguments: object) -> None:
    n_bins = stft.shape[2]
    stft = read_only(stft)

    def run(start: int, stop: int) -> None:
        for first in range(start * _BLOCK, stop * _BLOCK, _BLOCK):
            sweep(first, min(first + _BLOCK, n_bins), stft, *arguments)

    in_parallel(run, -(-n_bins // _BLOCK), 50 * stft.size)


def _sum_block(first: int, last: int, stft: Array, *arguments: Any) -> None:
    if stft.shape[1] != 2:
        return _sum_products(first, last, stft, *arguments)
    scratch = np.empty((4, last - first))
    return stereo_sweeps.sum_products(first, stft.view(stft.real.dtype), *arguments, scratch)


def _packed(matrices: Array, n_bins: int) -> Array:
    flat = (matrices.real + matrices.imag).reshape(*matrices.shape[:2], -1)
    return np.broadcast_to(flat.swapaxes(1, 2), (len(flat), flat.shape[2], n_bins)).copy()


def _unpacked(packed: Array) -> Array:
    size = round(packed.shape[1] ** 0.5)
    square = packed.swapaxes(1, 2).reshape(len(packed), -1, size, size)
    return np.asarray(square * (0.5 + 0.5j) + square.swapaxes(2, 3) * (0.5 - 0.5j))


@inlined
def _load(frame: Array, first: int, scale: float, x: Array) -> None:
    """Split a block of one frame into x[0], real, and x[1], imaginary."""
    for c in range(len(frame)):
        row = frame[c, first:]
        for f in range(x.shape[2]):
            x[0, c, f], x[1, c, f] = row[f].real * scale, row[f].imag * scale


@inlined
def _outer(x: Array, product: Array) -> None:
    n = x.shape[1]
    for a in range(n):
        for b in range(n):
            for f in range(x.shape[2]):
                real, imag = x[0, b, f], x[1, b, f]
                product[a * n + b, f] = x[0, a, f] * (real - imag) + x[1, a, f] * (real + imag)


@inlined
def _apply(matrix: Array, x: Array, y: Array) -> None:
    n = x.shape[1]
    for a in range(n):
        for f in range(x.shape[2]):
            y[0, a, f] = y[1, a, f] = 0
        for b in range(n):
            upper, lower, y_real, y_imag = matrix[a * n + b], matrix[b * n + a], y[0, a], y[1, a]
            for f in range(x.shape[2]):
                real, imag = (upper[f] + lower[f]) / 2, (upper[f] - lower[f]) / 2
                y_real[f] += real * x[0, b, f] - imag * x[1, b, f]
                y_imag[f] += real * x[1, b, f] + imag * x[0, b, f]


@inlined
def _precision(powers: Array, t: int, first: int, spatial: Array, out: Array, work: Array) -> None:
    """Write the inverse of the mixture's covariance."""
    for k in range(len(out)):
        for f in range(out.shape[1]):
            out[k, f] = 0
    for j in range(len(powers)):
        power = powers[j, t, first:]
        for k in range(len(out)):
            for f in range(out.shape[1]):
                out[k, f] += power[f] * spatial[j, k, f]
    n = len(work)
    if n == 2:
        for f in range(out.shape[1]):
            left, upper, lower, right = out[0, f], out[1, f], out[2, f], out[3, f]
            by = 1 / (left * right - (upper * upper + lower * lower) / 2)
            out[0, f], out[1, f] = right * by, -upper * by
            out[2, f], out[3, f] = -lower * by, left * by
        return
    for f in range(out.shape[1]):
        for a in range(n):
            for b in range(n):
                upper, lower = out[a * n + b, f], out[b * n + a, f]
                work[a, b] = complex(upper + lower, upper - lower) * 0.5
        for p in range(n):  # Gauss-Jordan, which needs no pivoting on a definite matrix
            by, work[p, p] = 1 / work[p, p].real, 1
            for b in range(n):
                work[p, b] *= by
            for a in range(n):
                if a != p:
                    factor, work[a, p] = work[a, p], 0
                    for b in range(n):
                        work[a, b] -= factor * work[p, b]
        for a in range(n):
            for b in range(n):
                out[a * n + b, f] = work[a, b].real + work[a, b].imag


@kernel
def _sum_products(
    first: int, last: int, stft: Array, scale: float, powers: Array, spatial: Array, sums: Array
) -> None:
    """Sum v^2 y y^H; with an empty `spatial`, y is the mixture itself."""
    n, width = stft.shape[1], last - first
    spatial = spatial[:, :, first:last].copy()
    x, product = np.empty((2, n, width)), np.empty((n * n, width))
    y = np.empty_like(x) if len(spatial) else x
    precision, work = np.empty((n * n, width)), np.empty((n, n), np.complex128)
    for t in range(len(stft)):
        _load(stft[t], first, scale, x)
        if len(spatial):
            _precision(powers, t, first, spatial, precision, work)
            _apply(precision, x, y)
        _outer(y, product)
        for j in range(len(powers)):
            power = powers[j, t, first:]
            for k in range(n * n):
                total = sums[j, k, first:]
                for f in range(width):
                    total[f] += product[k, f] * power[f] * power[f]


@kernel
def _expect(
    first: int, last: int, stft: Array, powers: Array, spatial: Array, pure: Array, noise: float
) -> None:
    """A signal's second moment is v + v^2 d'(y y^H - S^-1)d, and `pure` holds d d'."""
    n, width = stft.shape[1], last - first
    spatial, pure = spatial[:, :, first:last].copy(), pure[:, :, first:last].copy()
    x, y, work = np.empty((2, n, width)), np.empty((2, n, width)), np.empty((n, n), np.complex128)
    precision, product, trace = np.empty((n * n, width)), np.empty((n * n, width)), np.empty(width)
    for t in range(len(stft)):
        _load(stft[t], first, 1.0, x)
        _precision(powers, t, first, spatial, precision, work)
        _apply(precision, x, y)
        _outer(y, product)
        for j in range(len(powers)):
            power = powers[j, t, first:]
            trace[:] = 0
            for k in range(n * n):
                for f in range(width):
                    trace[f] += (product[k, f] - noise * precision[k, f]) * pure[j, k, f]
            for f in range(width):
                power[f] = max((trace[f] * power[f] + noise) * power[f], 0.0)


@kernel
def _filter(stft: Array, scale: float, powers: Array, spatial: Array, images: Array) -> None:
    _, _, n, width = images.shape
    x, y, image = np.empty((2, n, width)), np.empty((2, n, width)), np.empty((2, n, width))
    precision, work = np.empty((n * n, width)), np.empty((n, n), np.complex128)
    for t in range(len(stft)):
        _load(stft[t], 0, scale, x)
        _precision(powers, t, 0, spatial, precision, work)
        _apply(precision, x, y)
        for j in range(len(powers)):
            _apply(spatial[j], y, image)
            power = powers[j, t]
            for c in range(n):
                row = images[j, t, c]
                for f in range(width):
                    gain = power[f] * (1 / scale)
                    row[f] = complex(gain * image[0, c, f], gain * image[1, c, f])
