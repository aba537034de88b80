"""A small U-net over frames and bands, for NumPy's arrays and in training for torch's.

Layers are (..., n_frames, n_bands, n_units). Each level halves both axes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._core.threads import in_parallel
from .._core.validation import Array
from .checkpoints import Weights
from .layers import dense, layer, rectified, relu

N_LEVELS = 3
CORE_STRIDES = (1, 2, 4)  # in time
CELL = 2**N_LEVELS  # both axes are multiples of this
_CHUNK, _REACH = 512, 80  # frames
_CACHED = 60_000  # values that are convolved at once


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
        everywhere = dense(weights, f"frame{level}", relu(hidden).mean(-2))[..., None, :]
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


def _block(
    weights: Weights, name: str, hidden: Any, stride: int, xp: Any, beside: Any = None
) -> Any:
    """Add a rectified convolution over three frames, `stride` apart, and three bands."""
    matrix, n_units = weights[name], hidden.shape[-1]
    if xp is np:
        sums = _convolved(hidden, matrix, stride)
    else:
        kernels = matrix.reshape(3, 3, n_units, -1).permute(3, 2, 0, 1)
        images = xp.conv2d(hidden.movedim(-1, -3), kernels, None, 1, (stride, 1), (stride, 1))
        sums = images.movedim(-3, -1)
    if beside is not None:
        sums += beside
    return rectified(sums, weights[f"{name}.bias"], onto=hidden)


def _convolved(hidden: Array, matrix: Array, stride: int) -> Array:
    n_frames, n_bands, n_units = hidden.shape
    padded = np.pad(hidden, ((stride, stride), (1, 1), (0, 0)))
    across = sliding_window_view(padded.reshape(len(padded), -1), 3 * n_units, 1)[:, ::n_units]
    sums, step = np.empty(hidden.shape, hidden.dtype), max(_CACHED // hidden[0].size, 4 * stride)
    for start in range(0, n_frames, step):
        out = sums[start : start + step].reshape(-1, n_units)
        rows = across[start : start + step + 2 * stride].reshape(-1, 3 * n_units)
        np.matmul(rows[: len(out)], matrix[: 3 * n_units], out=out)
        for k in (1, 2):
            taps = matrix[3 * k * n_units :][: 3 * n_units]
            out += rows[k * stride * n_bands :][: len(out)] @ taps
    return sums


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
