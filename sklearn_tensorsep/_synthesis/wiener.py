"""The multichannel Wiener filter."""

import numpy as np

from .._data.decomposition import Decomposition
from .._data.validation import Array
from .masks import soft_masks


def wiener_images(
    decomposition: Decomposition, magnitudes: Array, power: float, mixing: str, n_iter: int | None
) -> Array:
    """Return complex images, (n_sources, n_frames, n_channels, n_bins), that sum to the mixture."""
    stft = decomposition.spectrogram.stft
    images = (soft_masks(magnitudes, power) * stft).astype(complex)
    eye = np.eye(stft.shape[1])
    for _ in range((n_iter or 2) * (len(eye) > 1)):
        powers = np.mean(np.abs(images) ** 2, axis=2)
        spatial = np.einsum("jtaf,jtbf->jfab", images, images.conj())
        if mixing == "panned":
            spatial = spatial.sum(axis=1, keepdims=True).real
        spatial = spatial / (np.einsum("jfaa->jf", spatial)[..., None, None] + 1e-300) + 1e-6 * eye
        parts = (powers + 1e-12 * powers.max() + 1e-300)[..., None, None] * spatial[:, None]
        solved = np.linalg.solve(parts.sum(axis=0), stft.swapaxes(1, 2)[..., None])
        images = (parts @ solved)[..., 0].swapaxes(2, 3)
    return np.asarray(images, stft.dtype)
