"""A multichannel STFT, seen through one matrix for each bin that makes its channels independent."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._core.threads import in_parallel
from .._core.validation import Array
from .divergence import Target, aligned_zeros
from .sweeps import diagonal

T = TypeVar("T")
_VECTOR = 16  # a multiple of every machine's lanes
_BLOCK_VALUES = 2**17  # of one block's powers, so that it stays in the cache
# White noise is added to the observed covariances, at this fraction of their bin's mean power. It
# bounds the likelihood where there is silence, and where channels are the same.
_NOISE = 1e-7
_QUIETEST_BIN = 1e-12  # of the loudest one's power
_FLATTENING, _LEAST_GUIDE = 0.68, 1e-3  # an exponent, and a fraction of the bin's mean power


class Diagonalized(Target):
    """The data y = Q x, for a model in which all sources' spatial covariances share the matrix Q.

    `stft` is (n_frames, n_channels, n_bins). By default Q starts by scaling each bin to a mean
    power of 1. The layouts are those of `sweeps.diagonal`. A Gaussian likelihood compares the power
    of y with the model by the Itakura-Saito divergence.
    """

    def __init__(self, stft: Array, Q: Array | None = None) -> None:
        self.n_frames, n_channels, n_bins = stft.shape
        self.width, self.dtype = -(-self.n_frames // _VECTOR) * _VECTOR, stft.real.dtype
        size = max(_BLOCK_VALUES // (n_channels * self.width), 8)
        self.blocks = [slice(first, min(first + size, n_bins)) for first in range(0, n_bins, size)]
        self.levels = bin_powers(stft)
        self._noises = _NOISE * self.levels
        if Q is None:
            Q = np.eye(n_channels) / np.sqrt(self.levels)[:, None, None]
        self.Q = np.array(Q, complex)
        self.y = aligned_zeros((n_bins, 2 * n_channels, self.width), self.dtype)
        self.observed = aligned_zeros((n_bins, n_channels, self.width), self.dtype)

        def lay_out(bins: slice) -> None:
            arrays = self.Q[bins], self._noises[bins], self.y[bins], self.observed[bins]
            diagonal.lay_out(stft[..., bins].copy(), *arrays)

        self.each_block(lay_out)
        super().__init__(self.observed, 0.0, scale=1.0)

    def each_block(self, job: Callable[[slice], T]) -> list[T]:
        """Call `job` on each block of bins. Threads share them out, and so change no sum."""
        runs = in_parallel(
            lambda a, b: list(map(job, self.blocks[a:b])), len(self.blocks), 10 * self.y.size
        )
        return [result for run in runs for result in run]

    def gradient(
        self, bins: slice, powers: Array, gains: Array, *, of_gains: bool, with_loss: bool = False
    ) -> tuple[Array, float]:
        """Return both parts of the gradient of a block's powers or gains, and the divergence."""
        parts = np.empty((2, *(gains if of_gains else powers).shape), self.dtype)
        arguments = self.observed[bins], powers, gains, parts, of_gains, with_loss
        return parts, diagonal.gradient_parts(*arguments)

    def project(self, bins: slice, powers: Array, gains: Array) -> None:
        """Raise a block's likelihood by one sweep of iterative projection over the rows of Q."""
        arrays = self.y[bins], self.observed[bins], self.Q[bins], self._noises[bins]
        diagonal.project(*arrays, powers, gains, self.n_frames)

    def cost(self) -> float:
        """Return what the negative log-likelihood has beside the divergence."""
        logs = sum(self.each_block(lambda bins: diagonal.log_sum(self.observed[bins])))
        per_row = self.n_frames * (1 + np.log(np.pi))
        per_row -= (self.width - self.n_frames) * np.log(diagonal.FLOOR)  # of the padding
        volume = 2 * self.n_frames * np.linalg.slogdet(self.Q)[1].sum()
        return float(logs + per_row * self.Q[..., 0].size - volume)

    def follow(self, bins: slice, powers: Array, gains: Array, n_iter: int) -> None:
        """Fit a block's matrices, and in place a gain for each bin, to powers that are given."""
        for iteration in range(n_iter):
            self.project(bins, powers, gains)
            if iteration:  # until Q has moved, the gains would only learn its start
                (negative, positive), _ = self.gradient(bins, powers, gains, of_gains=True)
                gains *= np.sqrt(negative / positive)

    def images(self, bins: slice, powers: Array, gains: Array, wanted: Array) -> Array:
        """Filter a block for rows of (source, channel), into (n_frames, n_wanted, n_bins)."""
        out = np.empty((self.n_frames, len(wanted), len(powers)), np.result_type(self.dtype, 1j))
        diagonal.wiener(self.y[bins], np.linalg.inv(self.Q[bins]), powers, gains, wanted, out)
        return out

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
    peak = max(float(np.abs(frame.view(frame.real.dtype)).max()) for frame in stft) or 1.0
    levels = np.zeros(stft.shape[2])
    for start in range(0, len(stft), _VECTOR):
        levels += np.square(np.abs(stft[start : start + _VECTOR]) / peak).sum(axis=(0, 1))
    levels = np.maximum(levels, _QUIETEST_BIN * (levels.max() or 1))
    return np.asarray(levels * peak**2 / (stft.shape[0] * stft.shape[1]))
