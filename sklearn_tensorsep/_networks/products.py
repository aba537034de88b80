"""A layer in one pass: the product, the bias, the rectifier and the skip connection.

The matrices are small and the rows many. BLAS would first copy the rows, and a convolution's
would be gathered before that. This kernel reads them where they lie.
"""

from typing import Any

import numpy as np

from .._core.arrays import read_only
from .._core.kernels.compiling import inlined, lean_kernel
from .._core.kernels.simd import (
    aligned_empty,
    aligned_zeros,
    fill,
    fma,
    lanes,
    load,
    load_first,
    maximum,
    n_lanes,
    splat,
    store_first,
)
from .._core.validation import Array

_ROWS = 6  # by two vectors, which fills the sixteen registers of AVX2


def fused_layer(
    values: Array,
    starts: Array,
    taps: Array,
    matrix: Array,
    bias: Array,
    lowest: float,
    onto: Array | None = None,
) -> Array:
    """Return onto + max(inputs @ matrix + bias, lowest), of shape (*starts.shape, n_outputs).

    A row of inputs is one run of the flattened `values` for each of the `taps`, which are offsets
    from the row's start. `bias` may vary along any neighbouring axes of the result.
    """
    n_inputs, n_outputs = matrix.shape
    out = aligned_empty((*starts.shape, n_outputs), np.float32)
    width = 2 * n_lanes(np.float32)
    panels = aligned_zeros((-(-n_outputs // width), n_inputs, width), np.float32)
    for panel, first in zip(panels, range(0, n_outputs, width), strict=True):
        panel[:, : n_outputs - first] = matrix[:, first : first + width]
    varying = np.flatnonzero(np.array(bias.shape[:-1]) > 1)
    n_alike = np.prod(out.shape[varying[-1] + 1 - bias.ndim : -1]) if len(varying) else 1
    biases = read_only(bias.astype(np.float32, copy=False)).reshape(-1, n_outputs)
    skipped = out[:0] if onto is None else onto.astype(np.float32, copy=False)
    inputs = *(read_only(array).ravel() for array in (values, starts, taps)), panels
    ending = biases, int(n_alike), lowest, read_only(skipped).ravel()
    _run(inputs, ending, out.reshape(-1, n_outputs))
    return out


@inlined
def _added(sums: Any, value: Any, left: Any, right: Any) -> Any:
    return fma(value, left, sums[0]), fma(value, right, sums[1])


@inlined
def _finish(sums: Any, row: int, column: int, is_pair: bool, ending: Any, out: Array) -> None:
    biases, n_alike, lowest, skipped = ending
    n_rows, width = out.shape
    bias = 0 if len(biases) == 1 else np.intp(np.uint32(row) // np.uint32(n_alike)) % len(biases)
    for half in range(1 + is_pair if row < n_rows else 0):
        at = column + half * lanes(out)
        value = (sums[1] if half else sums[0]) + load_first(biases, bias * width + at, width - at)
        value = maximum(fill(out, lowest), value)
        if len(skipped):
            value = value + load_first(skipped, row * width + at, width - at)
        store_first(out, row * width + at, value, width - at)


@inlined
def _tile(inputs: Any, row: int, column: int, is_pair: bool, ending: Any, out: Array) -> None:
    """Without `is_pair`, the compiler drops all work on the second vector."""
    values, starts, taps, panels = inputs
    last, depth = len(out) - 1, panels.shape[1] // len(taps)
    a, b, c = starts[row], starts[min(row + 1, last)], starts[min(row + 2, last)]
    d, e, f = starts[min(row + 3, last)], starts[min(row + 4, last)], starts[min(row + 5, last)]
    s0 = s1 = s2 = s3 = s4 = s5 = fill(out, 0), fill(out, 0)
    at = column * panels.shape[1]
    for tap in range(len(taps)):
        k, stop = taps[tap], taps[tap] + depth
        while k < stop:  # a `range` would take more registers than there are
            left = load(panels, at)
            right = load(panels, at + lanes(out)) if is_pair else left
            s0 = _added(s0, splat(values, a + k), left, right)
            s1 = _added(s1, splat(values, b + k), left, right)
            s2 = _added(s2, splat(values, c + k), left, right)
            s3 = _added(s3, splat(values, d + k), left, right)
            s4 = _added(s4, splat(values, e + k), left, right)
            s5 = _added(s5, splat(values, f + k), left, right)
            k, at = k + 1, at + 2 * lanes(out)
    _finish(s0, row, column, is_pair, ending, out)
    _finish(s1, row + 1, column, is_pair, ending, out)
    _finish(s2, row + 2, column, is_pair, ending, out)
    _finish(s3, row + 3, column, is_pair, ending, out)
    _finish(s4, row + 4, column, is_pair, ending, out)
    _finish(s5, row + 5, column, is_pair, ending, out)


@lean_kernel
def _run(inputs: Any, ending: Any, out: Array) -> None:
    for row in range(0, len(out), _ROWS):
        for column in range(0, out.shape[1], 2 * lanes(out)):
            if column + lanes(out) < out.shape[1]:
                _tile(inputs, row, column, True, ending, out)
            else:
                _tile(inputs, row, column, False, ending, out)
