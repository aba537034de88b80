"""The layers of the networks.

A network is a function of its weights. It takes NumPy arrays, and in training torch's tensors,
with `xp` the module of either.
"""

from typing import Any

import numpy as np
from scipy import special

from .._core.compiling import kernel
from .._core.validation import Array
from .checkpoints import Weights


def stacked(shape: tuple[int, ...], **columns: Any) -> Array:
    """Return named features as (*shape, n_features), in the order in which they are given."""
    layers = np.empty((len(columns), *shape), np.float32)
    for index, column in enumerate(columns.values()):
        layers[index] = column
    return np.moveaxis(layers, 0, -1)


def dense(weights: Weights, name: str, inputs: Any) -> Any:
    outputs = _product(inputs, weights[name])
    outputs += weights[f"{name}.bias"]
    return outputs


def layer(weights: Weights, name: str, inputs: Any, beside: Any = None, onto: Any = None) -> Any:
    """Return onto + relu(dense(inputs) + beside). `beside` has the last axes of the result."""
    bias = weights[f"{name}.bias"]
    bias = bias if beside is None else bias + beside
    return rectified(_product(inputs, weights[name]), bias, onto)


def rectified(sums: Any, bias: Any, onto: Any = None) -> Any:
    """Return onto + relu(sums + bias). NumPy's `sums` may be overwritten."""
    is_plain = isinstance(sums, np.ndarray) and sums.shape[-bias.ndim :] == bias.shape
    if not (is_plain and sums.size and sums.flags.c_contiguous):
        return relu(sums + bias) if onto is None else onto + relu(sums + bias)
    rows = sums.reshape(-1, bias.size)
    skipped = rows[:0] if onto is None else np.ascontiguousarray(onto, sums.dtype)
    _rectify(rows, bias.astype(sums.dtype, copy=False).ravel(), skipped.reshape(-1, bias.size))
    return sums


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
    return logits.softmax(axis) if hasattr(logits, "softmax") else special.softmax(logits, axis)


def neighbours(hidden: Any, stride: int, axis: int, xp: Any = np) -> Any:
    """Join each frame's units to those `stride` frames earlier and later, or to zeros."""

    def cut(values: Any, span: slice) -> Any:
        return values[(..., span) + (slice(None),) * (-1 - axis)]

    n_frames, edge = hidden.shape[axis], xp.zeros_like(cut(hidden, slice(stride)))
    padded = xp.concatenate([edge, hidden, edge], axis)
    earlier, later = cut(padded, slice(n_frames)), cut(padded, slice(-n_frames, None))
    return xp.concatenate([earlier, hidden, later], -1)


def _product(inputs: Any, matrix: Any) -> Any:
    rows = inputs.reshape(-1, len(matrix)) @ matrix  # one product, where NumPy would make many
    return rows.reshape(*inputs.shape[:-1], matrix.shape[1])


@kernel
def _rectify(rows: Any, bias: Any, onto: Any) -> None:
    zero = np.zeros(1, rows.dtype)[0]
    for i in range(len(rows)):
        if len(onto):
            for j in range(len(bias)):
                rows[i, j] = onto[i, j] + max(rows[i, j] + bias[j], zero)
        else:
            for j in range(len(bias)):
                rows[i, j] = max(rows[i, j] + bias[j], zero)
