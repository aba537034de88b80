"""A small U-net over frames and bands, for NumPy's arrays and in training for torch's.

Layers are (..., n_frames, n_bands, n_units). Each level halves both axes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.threads import in_parallel
from .._core.validation import Array
from .checkpoints import Weights
from .layers import convolved, dense, layer, mean_of_bands, relu

N_LEVELS = 3
CORE_STRIDES = (1, 2, 4)  # in time
CELL = 2**N_LEVELS  # both axes are multiples of this
_CHUNK, _REACH = 512, 80  # frames


def unet(weights: Weights, features: Any, xp: Any = np) -> Any:
    hidden, skipped = layer(weights, "read", features, weights["register"]), []
    for level in range(N_LEVELS):
        hidden = _block(weights, f"before{level}", hidden, 1, xp)
        skipped.append(hidden)
        hidden = dense(weights, f"down{level}", _gathered(hidden))
    for index, stride in enumerate(CORE_STRIDES):
        hidden = hidden + dense(weights, f"across{index}", hidden.swapaxes(-1, -2)).swapaxes(-1, -2)
        hidden = _block(weights, f"core{index}", hidden, stride, xp)
    for level in reversed(range(N_LEVELS)):
        hidden = skipped.pop() + _scattered(dense(weights, f"up{level}", hidden))
        everywhere = dense(weights, f"frame{level}", mean_of_bands(relu(hidden)))
        hidden = _block(weights, f"after{level}", hidden, 1, xp, everywhere)
    return dense(weights, "output", hidden)


def in_chunks(weights: Weights, features_of: Callable[[Array], Array], n_frames: int) -> Array:
    """Run the network on `features_of(frames)`, in bounded memory."""
    starts = range(0, n_frames, _CHUNK)
    outputs: dict[int, Array] = {}

    def run(first: int, last: int) -> None:
        for start in starts[first:last]:
            low, high = max(start - _REACH, 0), min(start + _CHUNK + _REACH, n_frames)
            frames = np.minimum(np.arange(low, high + -high % CELL), n_frames - 1)
            outputs[start] = unet(weights, features_of(frames))[start - low : high - low][:_CHUNK]

    in_parallel(run, len(starts))
    return np.concatenate([outputs[start] for start in starts])


def _block(weights: Weights, name: str, hidden: Any, stride: int, xp: Any, beside: Any = 0) -> Any:
    return convolved(hidden, weights[name], weights[f"{name}.bias"] + beside, stride, xp)


def _gathered(hidden: Any) -> Any:
    """Make one cell of each two by two."""
    *batch, n_frames, n_bands, _ = hidden.shape
    cells = hidden.reshape(*batch, n_frames // 2, 2, n_bands // 2, -1).swapaxes(-2, -3)
    return cells.reshape(*batch, n_frames // 2, n_bands // 2, -1)


def _scattered(hidden: Any) -> Any:
    """The inverse of `_gathered`."""
    *batch, n_frames, n_bands, _ = hidden.shape
    cells = hidden.reshape(*batch, n_frames, n_bands, 2, -1).swapaxes(-2, -3)
    return cells.reshape(*batch, 2 * n_frames, 2 * n_bands, -1)
