"""Takes the tail that a model has fitted out of a stem."""

import numpy as np

from .._core.validation import Array
from .._data.decomposition import Decomposition

_LEAST_GAIN = 0.1  # deeper holes would be heard as warbling


def without_tail(stem: Array, item: Decomposition, source: int) -> Array:
    """Apply the Wiener mask of a source's notes against their tail to (n_channels, n_samples)."""
    spectrogram = item.spectrogram
    if (parts := item._direct_and_tail(source)) is None:
        raise ValueError(
            "dereverberate=True needs a model that fits a reverberant tail, such as VoiceNTF with "
            f"tail=True, but this {type(item.model).__name__} has none."
        )
    direct, tail = (parts / (parts.max() or 1)) ** (2 / spectrogram.power)
    gains = np.maximum(1 - tail / (direct + tail + 1e-12), _LEAST_GAIN)
    return spectrogram.invert(spectrogram._framing.forward(stem) * gains[:, None])
