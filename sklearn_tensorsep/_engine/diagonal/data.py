"""A multichannel STFT, seen through one matrix for each bin that makes its channels independent."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..._core.arrays import peak_of
from ..._core.kernels.simd import aligned_zeros, n_lanes
from ..._core.threads import in_parallel
from ..._core.validation import Array
from ..divergence import Target
from . import projection, sweeps

T = TypeVar("T")
_BATCH = 32  # frames
_BLOCK_VALUES = 2**18  # of one block's powers: they stay in the cache, and calls are few
_LEAST_BINS = 64  # since a block may hold a sum over its bins for each activation
# White noise is added to the observed covariances, at this fraction of their bin's mean power. It
# bounds the likelihood where there is silence, and where channels are the same.
_NOISE = 1e-7
_QUIETEST_BIN = 1e-12  # of the loudest one's power
_FLATTENING, _LEAST_GUIDE = 0.68, 1e-3  # an exponent, and a fraction of the bin's mean power


class Diagonalized(Target):
    """The data y = Q x, for a model in which all sources' spatial covariances share the matrix Q.

    `stft` is (n_frames, n_channels, n_bins). By default Q starts by scaling each bin to a mean
    power of 1. The layouts are those of `sweeps`. A Gaussian likelihood compares the power
    of y with the model by the Itakura-Saito divergence.
    """

    def __init__(self, stft: Array, Q: Array | None = None) -> None:
        self.n_frames, n_channels, n_bins = stft.shape
        self.dtype = stft.real.dtype
        self.width = self.n_frames + -self.n_frames % (sweeps.TILE * n_lanes(self.dtype))
        size = max(_BLOCK_VALUES // (n_channels * self.width), _LEAST_BINS)
        self.blocks = [slice(first, min(first + size, n_bins)) for first in range(0, n_bins, size)]
        self.levels = bin_powers(stft)
        self._noises = _NOISE * self.levels
        if Q is None:
            Q = np.eye(n_channels) / np.sqrt(self.levels)[:, None, None]
        self.Q = np.array(Q, complex)
        # Only their sums count, so a block keeps its own in its first bin.
        self._volumes, self._logs = 2 * np.linalg.slogdet(self.Q)[1], np.zeros(n_bins)
        self.y = aligned_zeros((n_bins, 2 * n_channels, self.width), self.dtype)
        self.observed = aligned_zeros((n_bins, n_channels, self.width), self.dtype)

        def lay_out(bins: slice) -> None:
            arrays = self.Q[bins], self._noises[bins], self.y[bins], self.observed[bins]
            projection.lay_out(stft[..., bins].copy(), *arrays)

        self.each_block(lay_out)
        super().__init__(self.observed, 0.0, scale=1.0)

    def each_block(self, job: Callable[[slice], T]) -> list[T]:
        """Call `job` on each block of bins. Threads share them out, and so change no sum."""
        blocks, work = self.blocks, 10 * self.y.size
        runs = in_parallel(lambda a, b: list(map(job, blocks[a:b])), len(blocks), work)
        return [result for run in runs for result in run]

    def project(self, bins: slice, powers: Array, gains: Array) -> None:
        """Raise a block's likelihood by one sweep of iterative projection over the rows of Q."""
        data, noises = (self.y[bins], self.observed[bins], self.Q[bins]), self._noises[bins]
        growth, self._logs[bins.start] = projection.project(
            data, noises, powers, gains, self.n_frames
        )
        self._volumes[bins.start] += growth

    def cost(self) -> float:
        """Return the negative log-likelihood after all blocks have been projected.

        That has scaled each row of Q so that the power of y over its variance has a mean of 1.
        """
        per_frame = self.Q[..., 0].size * (1 + np.log(np.pi)) - self._volumes.sum()
        return float(self._logs.sum() + self.n_frames * per_frame)

    def follow(self, bins: slice, powers: Array, gains: Array, n_iter: int) -> None:
        """Fit a block's matrices, and in place a gain for each bin, to powers that are given."""
        for iteration in range(n_iter):
            self.project(bins, powers, gains)
            if iteration:  # until Q has moved, the gains would only learn its start
                negative, positive = sweeps.gain_gradient(self.observed[bins], powers, gains)
                gains *= np.sqrt(negative / positive)

    def images(self, model_of: Callable[[slice], tuple[Array, Array]], wanted: Array) -> Array:
        """Filter for rows of (source, channel), by each block's powers and gains.

        The result is (n_frames, n_wanted, n_bins).
        """
        stft = np.empty((self.n_frames, len(wanted), len(self.Q)), np.result_type(self.dtype, 1j))

        def run(bins: slice) -> None:
            model = model_of(bins)
            rows = sweeps.wiener(self.y[bins], self.Q[bins], *model, wanted)
            sweeps.by_frames(rows, bins.start, stft)

        self.each_block(run)
        return stft

    def padded(self, powers: Array) -> Array:
        """Turn a block's (n_frames, n_sources, n_bins) into the sweeps' layout."""
        padded = aligned_zeros((powers.shape[2], powers.shape[1], self.width), self.dtype)
        padded[..., : self.n_frames] = powers.T
        return padded

    def guide(self, bins: slice, powers: Array) -> Array:
        """Lay out the powers of estimated sources, flattened, since each of them may be far off."""
        relative = (powers[..., bins] / self.levels[bins]).astype(self.dtype, copy=False)
        return self.padded(relative**_FLATTENING + _LEAST_GUIDE)


def bin_powers(stft: Array) -> Array:
    """Return each bin's mean power, which is never 0."""
    peak = peak_of(stft) or 1.0
    levels = np.zeros(stft.shape[2])
    for start in range(0, len(stft), _BATCH):
        levels += np.square(np.abs(stft[start : start + _BATCH]) / peak).sum(axis=(0, 1))
    levels = np.maximum(levels, _QUIETEST_BIN * (levels.max() or 1))
    return np.asarray(levels * peak**2 / (stft.shape[0] * stft.shape[1]))
