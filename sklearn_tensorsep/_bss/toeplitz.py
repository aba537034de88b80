"""The Cholesky factor of a block-Toeplitz matrix, by the Schur algorithm.

For m signals and n taps it takes about 2 m^3 n^2 operations, where the dense factorisation takes
(m n)^3 / 3. The rotations are in the stable form of Chandrasekaran and Sayed, "Stabilizing the
Generalized Schur Algorithm".
"""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from .._core.kernels.compiling import kernel, lean_kernel
from .._core.threads import in_parallel
from .._core.validation import Array


def toeplitz_factor(first_rows: Array) -> Array | None:
    """Return L from the first block row, (m, m n), or None if the matrix is not positive definite.

    The triangle above L's diagonal is left unset.
    """
    size, total = first_rows.shape
    corner, failed = lapack.dpotrf(first_rows[:, :size], lower=True)
    if failed:
        return None
    added = solve_triangular(corner, first_rows, lower=True, check_finite=False)
    added = np.ascontiguousarray(added)
    upper = np.empty((total, total))
    return upper.T if _schur(added, added.copy(), upper) else None


def substituted(factor: Array, rows: Array, *, and_back: bool = False) -> Array:
    """Return L^-1 of each row, or with `and_back` (L L')^-1. LAPACK would first repack all of L."""
    solved = np.array(rows, float, order="C")
    in_parallel(lambda a, b: _substitute(factor.T, solved[a:b], and_back), len(rows), factor.size)
    return solved


@lean_kernel
def _substitute(upper: Array, rows: Array, and_back: bool) -> None:
    for i in range(len(upper)):
        for k in range(len(rows)):
            rows[k, i] = value = rows[k, i] / upper[i, i]
            later, weights = rows[k, i + 1 :], upper[i, i + 1 :]
            for t in range(len(later)):
                later[t] -= value * weights[t]
    for i in range(len(upper) - 1 if and_back else -1, -1, -1):
        for k in range(len(rows)):
            later, weights, summed = rows[k, i + 1 :], upper[i, i + 1 :], 0.0
            for t in range(len(later)):
                summed += later[t] * weights[t]
            rows[k, i] = (rows[k, i] - summed) / upper[i, i]


@kernel
def _schur(added: Array, removed: Array, upper: Array) -> bool:
    """With Z the shift by a block, G - Z G Z' = added' added - removed' removed.

    `added` is read a block further right at each step, and is then the factor's next block row.
    """
    size, total = added.shape
    sums = np.empty(total)
    for row in range(total):
        offset = row % size
        kept = added[offset, offset : offset + total - row]
        if row >= size:
            _gather(removed, row, sums[row:])
            gone = removed[0, row:]
            sine = gone[0] / kept[0]
            if not abs(sine) < 1:
                return False
            cosine = np.sqrt((1 - sine) * (1 + sine))
            secant = 1 / cosine
            for t in range(len(kept)):
                kept[t] = (kept[t] - sine * gone[t]) * secant
                gone[t] = cosine * gone[t] - sine * kept[t]
        out = upper[row, row:]
        for t in range(len(kept)):
            out[t] = kept[t]
    return True


@kernel
def _gather(rows: Array, column: int, sums: Array) -> None:
    """Reflect the rows, from a column on, so that only the first is not 0 in that column."""
    normal = rows[:, column].copy()
    length = np.sqrt((normal * normal).sum())
    if length == 0 or len(rows) == 1:
        return
    normal /= length
    normal[0] += 1.0 if normal[0] > 0 else -1.0
    sums[:] = 0
    for i in range(len(rows)):
        values, weight = rows[i, column:], normal[i]
        for t in range(len(sums)):
            sums[t] += weight * values[t]
    for i in range(len(rows)):
        values, weight = rows[i, column:], normal[i] / abs(normal[0])
        for t in range(len(sums)):
            values[t] -= weight * sums[t]
