"""The fitted network that corrects the shares of a song's four parts."""

from typing import Any

import numpy as np

from .._core.defaults import RUMBLE_HZ
from .._core.validation import Array
from .._data.instruments import SONG_PARTS
from .._networks.fitted import fitted_weights
from .._networks.layers import softmax
from .._networks.unet import in_chunks
from .cues import CENTRES, Cues

# In how the band is split. On real drums and basses, the network and the model err differently.
_MODELS_SAY = 0.3
_ROUNDING = 1e-13  # of the highest power; the shares of a band under it are chance


def song_cues(cues: Cues, pooled: Array) -> Array:
    """Return (n_frames, n_bands, n_cues). The parts' own shares come first."""
    pooled = pooled * (cues.power > _ROUNDING)
    shares, usual = zip(*map(cues.of_source, pooled), strict=True)
    maps = np.stack([*shares, *usual, *cues.of_mixture(), *cues.of_melody()], -1, dtype=np.float32)
    maps[:, CENTRES < RUMBLE_HZ] = 0  # rumble there would mislead it about the bands above
    return maps


def corrected(outputs: Any, inputs: Any) -> Any:
    """Return the four shares. With outputs of 0, they are about the model's."""
    return softmax(outputs + inputs[..., : len(SONG_PARTS)], -1)


def song_shares(cues: Cues, pooled: Array) -> Array:
    """Map (4, n_frames, n_bands) shares to better ones."""
    inputs = song_cues(cues, pooled)
    outputs = in_chunks(fitted_weights("song"), inputs.__getitem__, len(inputs))
    shares, band = np.moveaxis(corrected(outputs, inputs), -1, 0), pooled[1:] + 1e-3
    own = shares[1:] / (shares[1:].sum(axis=0) + 1e-12)
    shares[0] *= cues.near_singing()
    shares[1:] = (1 - shares[0]) * (own + _MODELS_SAY * (band / band.sum(axis=0) - own))
    return np.asarray(shares)
