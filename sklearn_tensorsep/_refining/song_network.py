"""The pretrained network that corrects the masks of a song's four parts."""

from operator import call
from typing import Any

import numpy as np

from .._core.defaults import RUMBLE_HZ
from .._core.threads import each_in_parallel
from .._core.validation import Array
from .._data.instruments import SONG_PARTS
from .._data.melody import Melody
from .._networks.checkpoints import Weights
from .._networks.layers import softmax
from .._networks.unet import in_chunks
from .mask_features import CENTRES, Features

# In how the band is split. On real drums and basses, the network and the model err differently.
_MODEL_WEIGHT = 0.3
_ROUNDING = 1e-13  # of the highest power; the masks of a band under it are noise


def song_features(features: Features, pooled: Array, melody: Melody | None) -> Array:
    """Return (n_frames, n_bands, n_features). The parts' own masks come first."""
    pooled = pooled * (features.power > _ROUNDING)
    jobs = (
        features.of_mixture,
        lambda: [*map(features.of_source, pooled), features.of_melody(melody)],
    )
    of_mixture, (*of_sources, of_melody) = each_in_parallel(call, jobs)
    masks, usual = zip(*of_sources, strict=True)
    columns = [*masks, *usual, *of_mixture, *of_melody]
    maps = np.stack(columns, -1, dtype=np.float32)
    maps[:, CENTRES < RUMBLE_HZ] = 0  # rumble there would mislead it about the bands above
    return maps


def corrected(outputs: Any, inputs: Any) -> Any:
    """Return the four masks. With outputs of 0, they are about the model's."""
    return softmax(outputs + inputs[..., : len(SONG_PARTS)], -1)


def song_masks(weights: Weights, features: Features, pooled: Array, melody: Melody | None) -> Array:
    """Map (4, n_frames, n_bands) masks to better ones."""
    inputs = song_features(features, pooled, melody)
    outputs = in_chunks(weights, inputs.__getitem__, len(inputs))
    masks, band = np.moveaxis(corrected(outputs, inputs), -1, 0), pooled[1:] + 1e-3
    split = masks[1:] / (masks[1:].sum(axis=0) + 1e-12)
    masks[0] *= 1 if melody is None else features.near_singing(melody)
    masks[1:] = (1 - masks[0]) * (split + _MODEL_WEIGHT * (band / band.sum(axis=0) - split))
    return np.asarray(masks)
