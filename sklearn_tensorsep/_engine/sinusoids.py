"""The spectra of windowed sinusoids, kept as short lobes."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from .._core.kernels.compiling import kernel
from .._core.kernels.simd import aligned_zeros
from .._core.validation import Array

# Bins in a lobe without zero padding. A Hann window has fallen by over 60 dB at either end, and
# it is a whole number of vectors on every machine.
LOBE = 16
_OVERSAMPLING = 128
_NULL = 1e-5  # of a lobe's peak: under this, a bin lies in one of the window's nulls


class Sinusoids(NamedTuple):
    """The dictionary H of FitzGerald et al. 2008, (9). Partials above Nyquist are dropped."""

    lobes: Array  # (n_pitches, n_harmonics, width), with a peak of 1
    starts: Array  # (n_pitches, n_harmonics), each lobe's first bin
    counts: Array  # (n_pitches,), how many partials lie under Nyquist
    n_bins: int

    @property
    def n_padded_bins(self) -> int:
        return padded(max(self.n_bins, self.lobes.shape[2]))

    def reached_bins(self) -> Array:
        """Return whether any partial sounds in each bin."""
        bins = self.starts[..., None] + np.arange(self.lobes.shape[2])
        return np.isin(np.arange(self.n_bins), bins[self.lobes > _NULL])


def padded(count: int) -> int:
    """Round up to whole vectors."""
    return -(-count // LOBE) * LOBE


def partial_frequencies(fundamentals: Array, n_harmonics: int, inharmonicity: Any = 0.0) -> Array:
    """Return (10), h f sqrt(1 + (h^2 - 1) alpha), of shape (n_pitches, n_harmonics).

    Alpha, the `inharmonicity`, may be given per pitch.
    """
    harmonics = np.arange(1, n_harmonics + 1)
    stretch = np.sqrt(1 + np.multiply.outer(inharmonicity, harmonics**2 - 1))
    return np.asarray(fundamentals[:, None] * harmonics * stretch)


def make_sinusoids(
    cycles: Array, window: Array, n_fft: int, dtype: Any, n_bins: int | None = None
) -> Sinusoids:
    """Return the lobes at `cycles` per sample, (n_pitches, n_harmonics), rising along each row.

    `n_bins` keeps only the lowest bins, and the partials among them.
    """
    n_bins, width = n_bins or n_fft // 2 + 1, LOBE * round(n_fft / len(window))
    centres = cycles * n_fft
    last_start = padded(max(n_bins, width)) - width
    starts = np.clip(np.floor(centres) - (width // 2 - 1), 0, last_start).astype(np.int32)
    counts = (cycles < min(0.5, n_bins / n_fft)).sum(axis=1).astype(np.int32)
    lobes = aligned_zeros((*cycles.shape, width), dtype)
    _sample(_response(window.astype(float).tobytes(), n_fft, width), centres, starts, counts, lobes)
    return Sinusoids(lobes, starts, counts, n_bins)


def signed_lobes(centres: Array, window: Array, n_fft: int, n_bins: int) -> tuple[Array, Array]:
    """Return the first bins and the real main lobes of sinusoids at fractional bins.

    A lobe that does not fit under `n_bins` is zero.
    """
    width = min(LOBE // 2 * round(n_fft / len(window)), n_bins)
    starts = np.clip(np.floor(centres) - (width // 2 - 1), 0, n_bins - width).astype(np.int32)
    response = _response(window.astype(float).tobytes(), n_fft, width).real.astype(np.float32)
    offsets = (starts - centres).astype(np.float32)[..., None] + np.arange(width, dtype=np.float32)
    nearest = (np.abs(offsets) * _OVERSAMPLING + 0.5).astype(np.int32)
    return starts, response.take(nearest, mode="clip") * (centres < n_bins - width // 2)[..., None]


@lru_cache(maxsize=16)
def _response(window_bytes: bytes, n_fft: int, reach: int) -> Array:
    """The window's transform from 0 to `reach` bins, finely sampled: (7) for a Hann window.

    It is taken about the window's centre, so it turns slowly and interpolates well.
    """
    window = np.frombuffer(window_bytes)
    size = n_fft * _OVERSAMPLING
    offsets = np.arange(reach * _OVERSAMPLING + 2)
    half = scipy.fft.rfft(window, size)
    turn = np.exp(1j * np.pi * offsets * len(window) / size)
    return np.asarray(half[np.minimum(offsets, len(half) - 1)] * turn / window.sum())


@kernel
def _sample(response: Array, centres: Array, starts: Array, counts: Array, lobes: Array) -> None:
    """Fill each lobe with the magnitude of the window's transform, interpolated linearly."""
    for pitch in range(len(lobes)):
        for harmonic in range(counts[pitch]):
            offset = starts[pitch, harmonic] - centres[pitch, harmonic]
            for i in range(lobes.shape[2]):
                position = abs(offset + i) * _OVERSAMPLING
                below = int(position)
                slope = response[below + 1] - response[below]
                value = response[below] + (position - below) * slope
                lobes[pitch, harmonic, i] = np.sqrt(value.real**2 + value.imag**2)
