"""The spectra of windowed sinusoids, kept as short lobes."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from .._data.compiling import kernel
from .._data.validation import Array
from .divergence import aligned_zeros

# Bins in a lobe without zero padding. A Hann window has fallen by over 60 dB at either end, and
# it is a whole number of vectors on every machine.
LOBE = 16
_OVERSAMPLING = 128


class Sinusoids(NamedTuple):
    """The dictionary H of FitzGerald et al. 2008, (9). Partials above Nyquist are dropped."""

    lobes: Array  # (n_pitches, n_harmonics, width), with a peak of 1
    starts: Array  # (n_pitches, n_harmonics), each lobe's first bin
    counts: Array  # (n_pitches,), how many partials lie under Nyquist
    n_bins: int

    @property
    def n_padded_bins(self) -> int:
        return padded(max(self.n_bins, self.lobes.shape[2]))


def padded(count: int) -> int:
    """Round up to whole vectors."""
    return -(-count // LOBE) * LOBE


def partial_frequencies(fundamentals: Array, n_harmonics: int, inharmonicity: Any = 0.0) -> Array:
    """Return (10), of shape (n_pitches, n_harmonics); `inharmonicity` may be given per pitch."""
    harmonics = np.arange(1, n_harmonics + 1)
    stretch = np.sqrt(1 + np.multiply.outer(inharmonicity, harmonics**2 - 1))
    return np.asarray(fundamentals[:, None] * harmonics * stretch)


def make_sinusoids(cycles: Array, window: Array, n_fft: int, dtype: Any) -> Sinusoids:
    """Return the lobes at `cycles` per sample, (n_pitches, n_harmonics), rising along each row."""
    n_bins, width = n_fft // 2 + 1, LOBE * round(n_fft / len(window))
    centres = cycles * n_fft
    last_start = padded(max(n_bins, width)) - width
    starts = np.clip(np.floor(centres) - (width // 2 - 1), 0, last_start).astype(np.int32)
    counts = (cycles < 0.5).sum(axis=1).astype(np.int32)
    lobes = aligned_zeros((*cycles.shape, width), dtype)
    _sample(_response(window.astype(float).tobytes(), n_fft, width), centres, starts, counts, lobes)
    return Sinusoids(lobes, starts, counts, n_bins)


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
    for pitch in range(len(lobes)):
        for harmonic in range(counts[pitch]):
            offset = starts[pitch, harmonic] - centres[pitch, harmonic]
            for i in range(lobes.shape[2]):
                position = abs(offset + i) * _OVERSAMPLING
                below = int(position)
                value = response[below] + (position - below) * (
                    response[below + 1] - response[below]
                )
                lobes[pitch, harmonic, i] = np.sqrt(value.real**2 + value.imag**2)
