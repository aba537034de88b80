"""The gradient of a matrix product's divergence, without ever storing the product.

The model is `envelopes.T @ templates`. Both factors' gradients come from one kernel with their
roles swapped: it takes a panel, two vectors wide, of the factor to be updated, and runs down the
other. A stretch of the panel stays in L1 from model to ratio to numerator. Panels are independent,
so results do not depend on the number of threads.
"""

from functools import partial

import numpy as np

from ..._core.arrays import read_only
from ..._core.kernels.compiling import inlined, kernel, lean_kernel
from ..._core.kernels.simd import (
    Cursor,
    aligned_empty,
    aligned_zeros,
    fill,
    fma,
    lanes,
    load,
    n_lanes,
    prefetch,
    splat,
    store,
)
from ..._core.threads import in_parallel, in_turns
from ..._core.validation import Array
from ..divergence import Gradient, Target, compare

_BLOCK = 4  # rows of the register tile
_STRETCH = 64  # rows between the forward and the backward product
_FEW_PANELS = 24  # below this, panels are halved so that threads get equal work
_PACE = 3  # multiply-adds that this sweep makes while others make one
_GRAM_PRECISION = 2e4  # in epsilons of the data's energy


def dense_gradient(
    target: Target, envelopes: Array, templates: Array, *, of_envelopes: bool, with_loss: bool
) -> Gradient:
    """Return the gradient for envelopes (n_rows, n_frames) or templates (n_rows, n_columns)."""
    factor, other = (envelopes, templates) if of_envelopes else (templates, envelopes)
    arrays = target.laid_out(_frame_panels if of_envelopes else _bin_panels)
    if target.is_least_squares:
        negative = _sweep(arrays, factor, other, target, False, with_model=False).negative
        if found := least_squares_gradient(target, factor, other, negative, with_loss):
            return found
    gradient = _sweep(arrays, factor, other, target, with_loss, with_model=True)
    if target.has_flat_positive_part:
        return gradient._replace(positive=np.broadcast_to(other.sum(axis=1)[:, None], factor.shape))
    return gradient


def least_squares_gradient(
    target: Target, factor: Array, other: Array, negative: Array, with_loss: bool
) -> Gradient | None:
    """Least squares needs no model: X meets the other factor, and a Gram matrix does the rest.

    Return None if the loss is too small to be found so.
    """
    positive = (other @ other.T) @ factor
    if not with_loss:
        return Gradient(negative, positive, np.nan)
    loss = (target.energy + _excess(factor.ravel(), negative.ravel(), positive.ravel())) / 2
    is_precise = loss > _GRAM_PRECISION * np.finfo(factor.dtype).eps * target.energy
    return Gradient(negative, positive, loss) if is_precise else None


def _sweep(
    arrays: tuple[Array, Array, Array],
    factor: Array,
    other: Array,
    target: Target,
    with_loss: bool,
    *,
    with_model: bool,
) -> Gradient:
    n_panels, length, width = arrays[0].shape
    factor = np.ascontiguousarray(factor)
    rows = np.zeros((length, _round_up(len(factor), _BLOCK)), factor.dtype)
    _transpose(np.ascontiguousarray(other), rows)
    n_halves = 2 if n_panels < _FEW_PANELS and length > 2 * _STRETCH else 1
    n_parts = 2 if with_model and not target.has_flat_positive_part else 1
    out = np.empty((n_halves, n_parts, *factor.shape), factor.dtype)
    losses = np.zeros(n_panels * n_halves)
    options = float(target.beta), target.floor, with_model, with_loss

    def run(start: int, stop: int) -> None:
        scratch = aligned_empty(((3 * rows.shape[1] + 2 * _STRETCH) * width,), factor.dtype)
        _run(flat, factor, rows, out, losses, scratch, *options, start, stop)

    flat = tuple(array.reshape(-1) for array in arrays)
    in_turns(run, len(losses), factor.size * length / _PACE)
    parts = out[0] if n_halves == 1 else np.add(out[0], out[1], out=out[0])
    return Gradient(parts[0], parts[-1], float(losses.sum()) if with_loss else np.nan)


def _round_up(count: int, step: int) -> int:
    return -(-count // step) * step


def _bin_panels(X: Array, gain: float) -> Array:
    return _panels(X.reshape(len(X), -1), gain, transposed=False)


def _frame_panels(X: Array, gain: float) -> Array:
    return _panels(X.reshape(len(X), -1), gain, transposed=True)


def _panels(matrix: Array, gain: float, *, transposed: bool) -> Array:
    """Cut a matrix, or its transpose, into zero-padded (n_panels, n_rows, width)."""
    length, n_columns = matrix.T.shape if transposed else matrix.shape
    width = 2 * n_lanes(matrix.dtype)
    out = aligned_zeros((-(-n_columns // width), _round_up(length, _BLOCK), width), matrix.dtype)
    source, factor = read_only(matrix), matrix.dtype.type(gain)
    in_parallel(partial(_pack, source, factor, transposed, out), len(out), 20 * matrix.size)
    return out


@kernel
def _pack(matrix: Array, gain: float, transposed: bool, out: Array, start: int, stop: int) -> None:
    width = out.shape[2]
    n_rows, n_columns = matrix.shape
    if transposed:
        for panel in range(start, stop):
            first = panel * width
            for column in range(n_columns):
                for i in range(min(width, n_rows - first)):
                    out[panel, column, i] = gain * matrix[np.uintp(first + i), column]
    else:
        for top in range(0, n_rows, 16):
            for panel in range(start, stop):
                first = panel * width
                for row in range(top, min(top + 16, n_rows)):
                    for i in range(min(width, n_columns - first)):
                        out[panel, row, i] = gain * matrix[row, np.uintp(first + i)]


@kernel
def _excess(factor: Array, negative: Array, positive: Array) -> float:
    """|V|^2 - 2 <V, X>, summed in double precision."""
    summed = 0.0
    for i in range(len(factor)):
        summed += factor[i] * (positive[i] - 2.0 * negative[i])
    return summed


@kernel
def _transpose(matrix: Array, out: Array) -> None:
    for left in range(0, matrix.shape[1], 16):
        for row in range(matrix.shape[0]):
            for column in range(left, min(left + 16, matrix.shape[1])):
                out[np.uintp(column), row] = matrix[row, np.uintp(column)]


@inlined
def _tile(
    a: Cursor, across: int, along: int, b: Cursor, depth: int, to: Cursor, ahead: Cursor, add: bool
) -> None:
    """Four rows, two vectors wide: to[r, :] = sum over i of a[r * across + i * along] * b[i, :].

    With `add`, it adds to what is there, and meanwhile fetches the data `ahead`.
    """
    (factors, start), (panel, first), (out, at) = a, b, to
    n = lanes(out)
    c0 = c1 = c2 = c3 = c4 = c5 = c6 = c7 = fill(out, 0)
    if add:
        c0, c1 = load(out, at), load(out, at + n)
        c2, c3 = load(out, at + 2 * n), load(out, at + 3 * n)
        c4, c5 = load(out, at + 4 * n), load(out, at + 5 * n)
        c6, c7 = load(out, at + 6 * n), load(out, at + 7 * n)
    for i in range(depth):
        left, right = load(panel, first + 2 * n * i), load(panel, first + 2 * n * i + n)
        k = start + i * along
        if add:
            prefetch(ahead[0], ahead[1] + i * n)
        s = splat(factors, k)
        c0, c1 = fma(s, left, c0), fma(s, right, c1)
        s = splat(factors, k + across)
        c2, c3 = fma(s, left, c2), fma(s, right, c3)
        s = splat(factors, k + 2 * across)
        c4, c5 = fma(s, left, c4), fma(s, right, c5)
        s = splat(factors, k + 3 * across)
        c6, c7 = fma(s, left, c6), fma(s, right, c7)
    store(out, at, c0)
    store(out, at + n, c1)
    store(out, at + 2 * n, c2)
    store(out, at + 3 * n, c3)
    store(out, at + 4 * n, c4)
    store(out, at + 5 * n, c5)
    store(out, at + 6 * n, c6)
    store(out, at + 7 * n, c7)


@lean_kernel
def _run(
    target: tuple[Array, Array, Array],
    factor: Array,
    rows: Array,
    out: Array,
    losses: Array,
    block: Array,
    beta: float,
    floor: float,
    with_model: bool,
    with_loss: bool,
    start: int,
    stop: int,
) -> None:
    data = target[0]
    n_halves, n_parts, depth, n_columns = out.shape
    length, stride = rows.shape
    width = 2 * lanes(data)
    n_stretches = -(-length // _STRETCH)

    # The block holds the panel, both parts of its gradient, both parts of a stretch.
    size, reach = stride * width, _STRETCH * width
    panel, sums, parts = block[:size], block[size : 3 * size], block[3 * size :]
    negative, positive = parts[:reach], parts[reach:]

    for job in range(start, stop):
        index, half = divmod(job, n_halves)
        left = index * width
        used = min(width, n_columns - left)
        for i in range(3 * size):
            block[i] = 0
        for j in range(depth):
            for i in range(used):
                panel[np.uintp(j * width + i)] = factor[j, np.uintp(left + i)]

        loss = 0.0
        for stretch in range(n_stretches * half // n_halves, n_stretches * (half + 1) // n_halves):
            top = stretch * _STRETCH
            count = min(_STRETCH, length - top)
            at = (index * length + top) * width
            for row in range(0, count if with_model else 0, _BLOCK):
                a, to = (rows, (top + row) * stride), (negative, row * width)
                _tile(a, stride, 1, (panel, 0), depth, to, (data, 0), False)
            span = count * width * with_model
            loss += compare(target, at, negative, positive, 0, span, beta, floor, with_loss)
            for part in range(n_parts):
                b = (parts, part * reach) if with_model else (data, at)
                for j in range(0, stride, _BLOCK):
                    a, into = (rows, top * stride + j), (sums, part * size + j * width)
                    # A tile fetches half of the next stretch, so they take turns.
                    ahead = data, at + reach + j // _BLOCK % 2 * (reach // 2)
                    _tile(a, 1, stride, b, count, into, ahead, True)

        losses[job] = loss
        for part in range(n_parts):
            for j in range(depth):
                at = part * size + j * width
                for i in range(used):
                    out[half, part, j, np.uintp(left + i)] = sums[np.uintp(at + i)]
