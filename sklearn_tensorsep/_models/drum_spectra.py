"""Free spectra for drums."""

import numpy as np

from .._core.validation import Array
from .._engine.spectral_term import SpectralTerm

# The middles of the darkest and the brightest drum, in hertz.
_KIT_SPAN = 60.0, 9000.0


def banded_term(X: Array, frequencies: Array, count: int, n_time_shifts: int = 1) -> SpectralTerm:
    """Start drums as broad, decaying bands from low to high, so that each finds its own."""
    octaves = np.log2(np.maximum(frequencies, _KIT_SPAN[0]))
    low, high = np.log2(_KIT_SPAN[0]), min(np.log2(_KIT_SPAN[1]), octaves[-1])
    middles = np.linspace(low, high, count)[:, None]
    width = max(high - low, 1) / (2 * count) if count > 1 else np.inf
    bands = np.exp(-0.5 * ((octaves - middles) / width) ** 2) + 1e-2
    bands /= bands.sum(axis=1, keepdims=True)
    spectra = (bands[:, None] * 0.5 ** np.arange(n_time_shifts)[:, None]).astype(X.dtype)
    activations, gains = (np.ones((count, size), X.dtype) for size in X.shape[:2])
    return SpectralTerm(spectra, activations, gains)


def order_by_brightness(spectra: Array, frequencies: Array) -> Array:
    """Return the indices of (n_spectra, n_bins) from the darkest to the brightest."""
    energy = np.square(spectra / (spectra.max() or 1), dtype=float)
    return np.argsort(energy @ np.log1p(frequencies) / (energy.sum(axis=1) + 1e-300), kind="stable")
