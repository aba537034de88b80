"""The layers of the networks.

A network is a function of its weights. It takes NumPy arrays, and in training torch's tensors,
with `xp` the module of either.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from .._core.validation import Array
from .checkpoints import Weights
from .products import fused_layer

_SHORT_AXIS = 8
_FEWEST_FUSED = 4096  # input values; fewer are not worth the kernel's preparation


def stacked(shape: tuple[int, ...], **columns: Any) -> Array:
    """Return named features as (*shape, n_features), in the order in which they are given."""
    layers = np.empty((len(columns), *shape), np.float32)
    for index, column in enumerate(columns.values()):
        layers[index] = column
    return np.moveaxis(layers, 0, -1)


def dense(weights: Weights, name: str, inputs: Any) -> Any:
    return affine(inputs, weights[name], weights[f"{name}.bias"])


def affine(inputs: Any, matrix: Any, bias: Any) -> Any:
    if _is_fused(inputs):
        return _by_rows(inputs, matrix, bias, -np.inf, None)
    rows = inputs.reshape(-1, len(matrix)) @ matrix  # one product, where NumPy would make many
    return rows.reshape(*inputs.shape[:-1], matrix.shape[1]) + bias


def layer(weights: Weights, name: str, inputs: Any, beside: Any = None, onto: Any = None) -> Any:
    """Return onto + relu(dense(inputs) + beside). `beside` has the last axes of the result."""
    bias = weights[f"{name}.bias"]
    bias = bias if beside is None else bias + beside
    if _is_fused(inputs):
        return _by_rows(inputs, weights[name], bias, 0.0, onto)
    outputs = relu(affine(inputs, weights[name], bias))
    return outputs if onto is None else onto + outputs


def convolved(hidden: Any, matrix: Any, bias: Any, stride: int, xp: Any = np) -> Any:
    """Add a rectified convolution to (..., n_frames, n_bands, n_units), with zeros past the ends.

    It spans three frames, `stride` apart, and one band or three, as `matrix` has rows for.
    """
    n_units = hidden.shape[-1]
    reach = len(matrix) // (3 * n_units) // 2
    if xp is not np:
        kernels = matrix.reshape(3, -1, n_units, n_units).permute(3, 2, 0, 1)
        sums = xp.conv2d(hidden.movedim(-1, -3), kernels, None, 1, (stride, reach), (stride, 1))
        return hidden + relu(sums.movedim(-3, -1) + bias)
    padded, starts = _padded(hidden, stride, reach)
    taps = np.arange(3) * stride * padded.shape[-2] * n_units
    return fused_layer(padded, starts, taps, matrix, bias, 0.0, hidden)


def across_bands(values: Any, shifts: Sequence[int], matrix: Any, bias: Any, xp: Any = np) -> Any:
    """Return `affine` of the units that lie each of `shifts` bands away, or of zeros."""
    reach, (n_bands, n_units) = max(map(abs, shifts)), values.shape[-2:]
    if xp is np:
        padded, starts = _padded(values, 0, reach)
        return fused_layer(padded, starts, np.add(shifts, reach) * n_units, matrix, bias, -np.inf)
    padded = xp.nn.functional.pad(values, (0, 0, reach, reach))
    shifted = [padded[..., reach + shift :, :][..., :n_bands, :] for shift in shifts]
    return affine(xp.concatenate(shifted, -1), matrix, bias)


def mean_of_bands(values: Any) -> Any:
    """Map (..., n_bands, n_units) to (..., 1, n_units). NumPy's own mean is far slower."""
    if isinstance(values, np.ndarray):
        return np.full((1, values.shape[-2]), 1 / values.shape[-2], values.dtype) @ values
    return values.mean(-2, keepdim=True)


def weighted_sum(masks: Any, values: Any) -> Any:
    """Sum (n_layers, n, n_units) over its layers, by (n_layers, n, 1) masks."""
    if isinstance(values, np.ndarray):
        return np.einsum("jn,jnu->nu", masks[..., 0], values)
    return (masks * values).sum(0)


def relu(values: Any) -> Any:
    return values.relu() if hasattr(values, "relu") else np.maximum(values, 0)


def sigmoid(logits: Any) -> Any:
    return logits.sigmoid() if hasattr(logits, "sigmoid") else 0.5 + 0.5 * np.tanh(logits / 2)


def softmax(logits: Any, axis: int) -> Any:
    if hasattr(logits, "softmax"):
        return logits.softmax(axis)
    if logits.shape[axis] > _SHORT_AXIS:
        return special.softmax(logits, axis)
    # NumPy sums slowly along a short last axis.
    return np.moveaxis(special.softmax(np.moveaxis(logits, axis, 0).copy(), 0), 0, axis)


def _is_fused(inputs: Any) -> bool:
    is_single = isinstance(inputs, np.ndarray) and inputs.dtype == np.float32
    return is_single and inputs.size >= _FEWEST_FUSED


def _padded(hidden: Array, frames: int, bands: int) -> tuple[Array, Array]:
    """Return it between so many zeros, and the flat index of the corner of each cell's surround."""
    *batch, n_frames, n_bands, n_units = hidden.shape
    padded = np.zeros((*batch, n_frames + 2 * frames, n_bands + 2 * bands, n_units), np.float32)
    padded[..., frames : frames + n_frames, bands : bands + n_bands, :] = hidden
    starts = np.arange(0, padded.size, n_units).reshape(padded.shape[:-1])
    return padded, starts[..., :n_frames, :n_bands]


def _by_rows(inputs: Array, matrix: Array, bias: Array, lowest: float, onto: Any) -> Array:
    starts = np.arange(0, inputs.size, len(matrix)).reshape(inputs.shape[:-1])
    return fused_layer(inputs, starts, np.zeros(1, int), matrix, bias, lowest, onto)
