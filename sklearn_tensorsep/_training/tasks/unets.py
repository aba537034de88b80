"""What the two networks for songs share: a U-net's first weights, and batches of excerpts."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..._core.validation import Array
from ..._networks.unet import CELL, CORE_STRIDES
from ..augmentation import Augmentation
from .base import Random, random_layers

SONGS = Augmentation(7.5, keeps_count=True)
# Excerpts and frames in a step. Short ones teach more for their cost, and long ones show a held
# note with its onset, which tells a singer from a string.
SHORT, _LONG, _LONG_FRACTION = (4, 64), (3, 160), 0.35


def random_unet(
    n_features: int, n_bands: int, widths: Sequence[int], n_outputs: int, random: Random
) -> dict[str, Array]:
    layers = {"read": (n_features, widths[0], 1), "output": (widths[0], n_outputs, 0.1)}
    for level, (fine, coarse) in enumerate(pairwise(widths)):
        layers |= dict.fromkeys((f"before{level}", f"after{level}"), (9 * fine, fine, 0.6))
        layers[f"down{level}"] = 4 * fine, coarse, 0.7
        layers[f"up{level}"] = coarse, 4 * fine, 0.4
        layers[f"frame{level}"] = fine, fine, 0.2
    for index in range(len(CORE_STRIDES)):
        layers[f"core{index}"] = 9 * widths[-1], widths[-1], 0.6
        layers[f"across{index}"] = n_bands // CELL, n_bands // CELL, 0.2
    slope = np.outer(np.linspace(-1, 1, n_bands), random.normal(size=widths[0]))
    return random_layers(layers, random) | {"register": 0.5 * slope}


def excerpts(batch: Sequence[Sequence[Array]], random: Random) -> list[Array]:
    """Cut the same number of frames from each example, and stack each of their arrays."""
    size, n_frames = _LONG if random.random() < _LONG_FRACTION else SHORT
    n_frames = min(n_frames, min(len(example[0]) for example in batch) // CELL * CELL)
    cut = []
    for example in batch[:size]:
        start = random.integers(len(example[0]) - n_frames + 1)
        cut.append([frames[start : start + n_frames] for frames in example])
    return [np.stack(column, dtype=np.float32) for column in zip(*cut, strict=True)]
