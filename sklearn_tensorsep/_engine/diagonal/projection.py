"""Iterative projection, which updates the matrices Q. The arrays are those of `sweeps`."""

import numpy as np

from ..._core.kernels.compiling import inlined, kernel, lean_kernel
from ..._core.kernels.simd import aligned_zeros, fill, fma, lanes, load, log, maximum, store, total
from ..._core.validation import Array
from .sweeps import FLOOR, RUN, TILE, Three, mix, times

_LEAST_PIVOT = 1e-6  # of its diagonal element: sums in single precision tell no more


@inlined
def _invert(row: Array, n_frames: int) -> tuple[float, float]:
    """Turn variances into weights. Return the sum of these, and of the variances' logarithms."""
    for t in range(n_frames, len(row)):
        row[t] = 1
    one, floor, step = fill(row, 1), fill(row, FLOOR), lanes(row)
    logs = summed = fill(row, 0)
    for t in range(0, len(row), 2 * step):  # two share a logarithm and a division
        first, second = maximum(load(row, t), floor), maximum(load(row, t + step), floor)
        logs, by = logs + log(first * second), one / (first * second)
        store(row, t, second * by)
        store(row, t + step, first * by)
    for t in range(n_frames, len(row)):
        row[t] = 0
    for t in range(0, len(row), step):
        summed = summed + load(row, t)
    return total(summed), total(logs)


@inlined
def _covariances(y: Array, weights: Array, out: Array) -> None:
    """Write the lower triangles of out[m] = sum over t of weights[m,t] y y^H."""
    width = y.shape[1]
    for m in range(0, len(weights), TILE):
        for a in range(len(y) // 2):
            for b in range(a + 1):
                r0 = r1 = r2 = r3 = i0 = i1 = i2 = i3 = fill(y, 0)
                for t in range(0, width, lanes(y)):
                    a_real, a_imag = load(y, 2 * a * width + t), load(y, (2 * a + 1) * width + t)
                    b_real, b_imag = load(y, 2 * b * width + t), load(y, (2 * b + 1) * width + t)
                    real = fma(a_real, b_real, a_imag * b_imag)
                    imag = a_imag * b_real - a_real * b_imag
                    w = load(weights, m * width + t)
                    r0, i0 = fma(w, real, r0), fma(w, imag, i0)
                    w = load(weights, (m + 1) * width + t)
                    r1, i1 = fma(w, real, r1), fma(w, imag, i1)
                    w = load(weights, (m + 2) * width + t)
                    r2, i2 = fma(w, real, r2), fma(w, imag, i2)
                    w = load(weights, (m + 3) * width + t)
                    r3, i3 = fma(w, real, r3), fma(w, imag, i3)
                out[m, a, b] = complex(total(r0), total(i0))
                out[m + 1, a, b] = complex(total(r1), total(i1))
                out[m + 2, a, b] = complex(total(r2), total(i2))
                out[m + 3, a, b] = complex(total(r3), total(i3))


@inlined
def _solve(V: Array, q: Array) -> float:
    """Replace q by V^-1 q, and return q^H V^-1 q. V's lower triangle becomes its Cholesky factor.

    The diagonal then holds reciprocals, since a complex division is slow.
    """
    energy = 0.0
    for a in range(len(q)):
        pivot = whole = V[a, a].real
        for b in range(a):
            value = V[a, b]
            for k in range(b):
                value -= V[a, k] * V[b, k].conjugate()
            V[a, b] = value = value * V[b, b].real
            pivot -= value.real**2 + value.imag**2
            q[a] -= value * q[b]
        V[a, a] = 1 / np.sqrt(max(pivot, _LEAST_PIVOT * whole))
        q[a] *= V[a, a].real
        energy += q[a].real ** 2 + q[a].imag ** 2
    for a in range(len(q) - 1, -1, -1):
        for b in range(a + 1, len(q)):
            q[a] -= V[b, a].conjugate() * q[b]
        q[a] *= V[a, a].real
    return energy


@inlined
def _projections(V: Array, n_frames: int, change: Array, inverse: Array, q: Array) -> float:
    """Iterative projection from the identity: q = (A V[m])^-1 e[m], scaled to q^H V[m] q = T.

    Row m of `change`, which is A, becomes q^H. Its `inverse` follows by Sherman and Morrison.
    Return the logarithm of its determinant's square.
    """
    n, growth = len(q), 1.0
    for a in range(n):
        for b in range(n):
            inverse[a, b] = a == b
    for m in range(n):
        for a in range(n):
            q[a] = inverse[a, m]
        energy = _solve(V[m], q)
        scale, by = np.sqrt(n_frames / energy), 1 / np.sqrt(n_frames * energy)
        for a in range(n):
            change[m, a] = q[a].conjugate() * scale
        for b in range(m + 1, n):  # earlier columns are not needed again
            value = 0j
            for a in range(n):
                value += change[m, a] * inverse[a, b]
            for a in range(n):
                inverse[a, b] -= inverse[a, m] * (value * by)
        growth *= np.sqrt(n_frames * energy)
    return 2 * np.log(growth)


@inlined
def _split(matrix: Array, out: Array) -> None:
    for a in range(len(out)):
        for b in range(out.shape[1]):
            out[a, b, 0], out[a, b, 1] = matrix[a, b].real, matrix[a, b].imag


@inlined
def _observe(y: Array, Q: Array, noise: float, n_frames: int, observed: Array) -> None:
    for m in range(len(Q)):
        level, row, real, imag = 0.0, observed[m], y[2 * m], y[2 * m + 1]
        for b in range(len(Q)):
            level += noise * (Q[m, b].real ** 2 + Q[m, b].imag ** 2)
        row[0] = level
        rounded = row[0]  # or the loop would run in double precision
        for t in range(n_frames):
            row[t] = real[t] * real[t] + imag[t] * imag[t] + rounded


@kernel
def lay_out(stft: Array, Q: Array, noises: Array, y: Array, observed: Array) -> None:
    """Fill zeros with y and its power, from (n_frames, n_channels, n_bins)."""
    n_frames, n, n_bins = stft.shape
    for c in range(n):
        for start in range(0, n_bins, RUN):
            for t in range(n_frames):
                for f in range(start, min(start + RUN, n_bins)):
                    y[f, 2 * c, t], y[f, 2 * c + 1, t] = stft[t, c, f].real, stft[t, c, f].imag
    matrix = np.empty((n, n, 2), y.dtype)
    for f in range(n_bins):
        _split(Q[f], matrix)
        times(matrix, y[f].copy(), y[f])
        _observe(y[f], Q[f], noises[f], n_frames, observed[f])


def project(
    data: Three, noises: Array, powers: Array, gains: Array, n_frames: int
) -> tuple[float, float]:
    """Update each row of Q in (y, observed, Q).

    Return by how much log |det Q|^2 has grown, and the sum of the variances' logarithms.
    The covariances are those of y and not of x, so they are well conditioned once Q is near.
    """
    (_, n, width), dtype = data[1].shape, gains.dtype
    n_rows = -(-n // TILE) * TILE
    reals = [aligned_zeros(shape, dtype) for shape in ((n_rows, width), (2 * n, width), (n, n, 2))]
    matrices = np.empty((n_rows, n, n), complex), np.empty((3, n, n), complex), np.empty(n)
    growth, logs = _project(data, noises, powers, gains, n_frames, tuple(reals), matrices)
    return growth, logs


@lean_kernel
def _project(
    data: Three,
    noises: Array,
    powers: Array,
    gains: Array,
    n_frames: int,
    reals: Three,
    matrices: Three,
) -> tuple[float, float]:
    (y, observed, Q), (weights, moved, matrix), (V, work, sums) = data, reals, matrices
    (_, n, width), change = observed.shape, work[0]
    growth = logs = 0.0
    for f in range(len(y)):
        mix(gains[f], powers[f], weights, False)
        for m in range(n):
            summed, row_logs = _invert(weights[m], n_frames)
            sums[m], logs = noises[f] * summed, logs + row_logs
        _covariances(y[f], weights, V)
        for a in range(n):
            for b in range(a + 1):
                product = 0j
                for k in range(n):
                    product += Q[f, a, k] * Q[f, b, k].conjugate()
                for m in range(n):
                    V[m, a, b] += sums[m] * product
        growth += _projections(V, n_frames, change, work[1], work[2, 0])
        for a in range(n):
            for b in range(n):
                work[1, a, b] = 0
                for k in range(n):
                    work[1, a, b] += change[a, k] * Q[f, k, b]
        for a in range(n):
            for b in range(n):
                Q[f, a, b] = work[1, a, b]
        _split(change, matrix)
        times(matrix, y[f], moved)
        rows = y[f]
        for t in range(0, 2 * n * width, lanes(y)):
            store(rows, t, load(moved, t))
        _observe(rows, Q[f], noises[f], n_frames, observed[f])
    return growth, logs
