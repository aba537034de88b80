"""The gradient of a matrix product's divergence from data that is mostly zeros."""

from functools import cached_property
from typing import Any

import numpy as np

from ..._core.kernels.compiling import kernel
from ..._core.threads import in_parallel
from ..._core.validation import Array
from ..divergence import Gradient, Target
from .dense import dense_gradient, least_squares_gradient

_BLOCK_VALUES = 1 << 17


class SparseTarget(Target):
    """`X` is a CSR array of (n_frames, n_bins), without duplicate entries."""

    def __init__(self, X: Any, beta: float) -> None:
        super().__init__(X, beta)
        self.by_frames = X.copy()
        self.by_frames.data /= self.scale
        self.by_bins = self.by_frames.T.tocsr()

    @property
    def can_be_pooled(self) -> bool:
        return False

    @cached_property
    def energy(self) -> float:
        return float(np.square(self.by_frames.data, dtype=float).sum())

    def frame_sums(self, power: float, weighted: bool = False) -> Array:
        matrix = self.by_frames
        if not power:
            return np.full(matrix.shape[0], float(matrix.shape[1]))
        return np.asarray(matrix.power(power, dtype=float).sum(axis=1))


def sparse_gradient(
    target: SparseTarget, envelopes: Array, templates: Array, *, of_envelopes: bool, with_loss: bool
) -> Gradient:
    """Do what `dense_gradient` does. For beta 1 and 2, only the stored values take time."""
    own, other = (envelopes, templates) if of_envelopes else (templates, envelopes)
    matrix = target.by_frames if of_envelopes else target.by_bins
    if target.beta == 2:
        negative = _sweep(matrix, own, other, target.floor, False, False)[0]
        if gradient := least_squares_gradient(target, own, other, negative, with_loss):
            return gradient
    if target.beta != 1:
        return _in_blocks(matrix, target.beta, own, other, with_loss)
    negative, loss = _sweep(matrix, own, other, target.floor, True, with_loss)
    masses = other.sum(axis=1)
    loss += float(own.sum(axis=1, dtype=float) @ masses) if with_loss else np.nan
    return Gradient(negative, np.broadcast_to(masses[:, None], own.shape), loss)


def _in_blocks(matrix: Any, beta: float, own: Array, other: Array, with_loss: bool) -> Gradient:
    """Other costs need the model under every zero, so a few rows at a time are made dense."""
    step, found = max(_BLOCK_VALUES // matrix.shape[1], 32), []
    for top in range(0, matrix.shape[0], step):
        block = Target(matrix[top : top + step].toarray()[:, None], beta, scale=1.0)
        part = own[:, top : top + step]
        found.append(dense_gradient(block, part, other, of_envelopes=True, with_loss=with_loss))
    negatives, positives, losses = zip(*found, strict=True)
    return Gradient(np.hstack(negatives), np.hstack(positives), sum(losses))


def _sweep(
    matrix: Any, own: Array, other: Array, floor: float, with_model: bool, with_loss: bool
) -> tuple[Array, float]:
    """Return other @ matrix.T, with each value over the model's if asked; and x log(x / v) - x."""
    own, rows = np.ascontiguousarray(own), np.ascontiguousarray(other.T)
    negative, losses = np.empty_like(own), np.zeros(own.shape[1])
    arguments = matrix.indptr, matrix.indices, matrix.data, own, rows, negative, losses
    options = own.dtype.type(floor), with_model, with_loss
    work = 4 * (matrix.nnz + len(losses)) * len(own)  # scattered reads are slow
    in_parallel(lambda *run: _run(*arguments, *options, *run), len(losses), work)
    return negative, float(losses.sum())


@kernel
def _run(
    bounds: Array,
    columns: Array,
    values: Array,
    own: Array,
    rows: Array,
    negative: Array,
    losses: Array,
    floor: float,
    with_model: bool,
    with_loss: bool,
    start: int,
    stop: int,
) -> None:
    levels, sums = np.empty(len(own), own.dtype), np.empty(len(own), own.dtype)
    for i in range(start, stop):
        for k in range(len(own)):
            sums[k] = 0
        for k in range(len(own) * with_model):
            levels[k] = own[k, np.uintp(i)]
        for entry in range(np.uintp(bounds[i]), np.uintp(bounds[i + 1])):
            j, ratio = np.uintp(columns[entry]), values[entry]
            if with_model:
                model = floor - floor
                for k in range(len(own)):
                    model += levels[k] * rows[j, k]
                ratio /= max(model, floor)
                if with_loss and ratio > 0:
                    losses[i] += values[entry] * (np.log(ratio) - 1)
            for k in range(len(own)):
                sums[k] += ratio * rows[j, k]
        for k in range(len(own)):
            negative[k, np.uintp(i)] = sums[k]
