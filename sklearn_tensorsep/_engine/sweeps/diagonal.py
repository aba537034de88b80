"""Sweeps of the jointly diagonal model: in each bin, y = Q x has independent channels.

Channel m has the variance V[m,t] = sum over sources j of gains[j,m] powers[j,t]. Bins come first
and are independent, and the inner loops run over frames, which are padded with zeros to whole
vectors. Arrays are

- `y`: (n_bins, 2 n_channels, width), each channel's real row and then its imaginary one;
- `observed`: (n_bins, n_channels, width), the power of y with that of the noise;
- `powers`: (n_bins, n_sources, width), and `gains`: (n_bins, n_sources, n_channels);
- `Q`: complex (n_bins, n_channels, n_channels).
"""

import numpy as np

from ..._core.compiling import inlined, kernel
from ..._core.validation import Array
from ..divergence import compare
from ..simd import fill, fma, lanes, load, log, maximum, splat, store, total

FLOOR = 1e-12  # of a variance, where each bin's mean is near 1
_TILE = 4  # weighted covariances that are summed at once
_LEAST_PIVOT = 1e-6  # of its diagonal element: sums in single precision tell no more


@inlined
def _mix(weights: Array, rows: Array, out: Array) -> None:
    """out[m] = sum over j of weights[j,m] rows[j]"""
    for m in range(weights.shape[1]):
        for t in range(out.shape[1]):
            out[m, t] = 0
        for j in range(len(weights)):
            weight = weights[j, m]
            if weight != 0:
                for t in range(out.shape[1]):
                    out[m, t] += weight * rows[j, t]


@kernel
def gradient_parts(
    observed: Array, powers: Array, gains: Array, out: Array, of_gains: bool, with_loss: bool
) -> float:
    """Write the Itakura-Saito gradient of the powers or the gains, as two arrays of their shape."""
    _, n_channels, width = observed.shape
    parts, absent = np.empty((2, n_channels, width), out.dtype), np.empty((0, 0, 0), out.dtype)
    target, size, loss = (observed, absent, absent), n_channels * width, 0.0
    for f in range(len(observed)):
        _mix(gains[f], powers[f], parts[0])
        loss += compare(target, f * size, parts[0], parts[1], 0, size, 0.0, FLOOR, with_loss)
        if not of_gains:
            _mix(gains[f].T, parts[0], out[0, f])
            _mix(gains[f].T, parts[1], out[1, f])
            continue
        for j in range(powers.shape[1]):
            power = powers[f, j]
            for m in range(n_channels):
                negative = positive = fill(power, 0)
                for t in range(0, width, lanes(power)):
                    negative = fma(load(power, t), load(parts, m * width + t), negative)
                    positive = fma(load(power, t), load(parts, size + m * width + t), positive)
                out[0, f, j, m], out[1, f, j, m] = total(negative), total(positive)
    return loss


@inlined
def _covariances(y: Array, weights: Array, out: Array) -> None:
    """Write the lower triangles of out[m] = sum over t of weights[m,t] y y^H."""
    width = y.shape[1]
    for m in range(0, len(weights), _TILE):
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
def _projections(V: Array, n_frames: int, change: Array, inverse: Array, q: Array) -> None:
    """Iterative projection from the identity: q = (A V[m])^-1 e[m], scaled to q^H V[m] q = T.

    Row m of `change`, which is A, becomes q^H. Its `inverse` follows by Sherman and Morrison.
    """
    n = len(q)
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


@inlined
def _times(matrix: Array, y: Array, out: Array) -> None:
    """Apply a complex matrix, given as (n_rows, n_columns, 2), to rows like those of `y`."""
    width, n_columns = y.shape[1], matrix.shape[1]
    for a in range(len(matrix)):
        for t in range(0, width, lanes(y)):
            real = less = imag = more = fill(y, 0)
            for b in range(n_columns):
                at = 2 * (a * n_columns + b)
                m_real, m_imag = splat(matrix, at), splat(matrix, at + 1)
                y_real, y_imag = load(y, 2 * b * width + t), load(y, (2 * b + 1) * width + t)
                real, less = fma(m_real, y_real, real), fma(m_imag, y_imag, less)
                imag, more = fma(m_real, y_imag, imag), fma(m_imag, y_real, more)
            store(out, 2 * a * width + t, real - less)
            store(out, (2 * a + 1) * width + t, imag + more)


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
        for t in range(n_frames):
            for f in range(n_bins):
                y[f, 2 * c, t], y[f, 2 * c + 1, t] = stft[t, c, f].real, stft[t, c, f].imag
    matrix = np.empty((n, n, 2), y.dtype)
    for f in range(n_bins):
        _split(Q[f], matrix)
        _times(matrix, y[f].copy(), y[f])
        _observe(y[f], Q[f], noises[f], n_frames, observed[f])


@kernel
def project(
    y: Array, observed: Array, Q: Array, noises: Array, powers: Array, gains: Array, n_frames: int
) -> None:
    """Update each row of Q, and y with it.

    The covariances are those of y and not of x, so they are well conditioned once Q is near.
    """
    _, n, width = observed.shape
    weights = np.zeros((-(-n // _TILE) * _TILE, width), y.dtype)
    V, work = np.empty((len(weights), n, n), Q.dtype), np.empty((3, n, n), Q.dtype)
    change, matrix, before = work[0], np.empty((n, n, 2), y.dtype), np.empty_like(y[0])
    sums, one, floor = np.empty(n), fill(y, 1), fill(y, FLOOR)
    for f in range(len(y)):
        _mix(gains[f], powers[f], weights)
        for t in range(0, n * width, lanes(y)):
            store(weights, t, one / maximum(load(weights, t), floor))
        for m in range(n):
            weights[m, n_frames:] = 0
            summed = fill(y, 0)
            for t in range(m * width, (m + 1) * width, lanes(y)):
                summed = summed + load(weights, t)
            sums[m] = noises[f] * total(summed)
        _covariances(y[f], weights, V)
        for a in range(n):
            for b in range(a + 1):
                product = 0j
                for k in range(n):
                    product += Q[f, a, k] * Q[f, b, k].conjugate()
                for m in range(n):
                    V[m, a, b] += sums[m] * product
        _projections(V, n_frames, change, work[1], work[2, 0])
        for a in range(n):
            for b in range(n):
                work[1, a, b] = 0
                for k in range(n):
                    work[1, a, b] += change[a, k] * Q[f, k, b]
        for a in range(n):
            for b in range(n):
                Q[f, a, b] = work[1, a, b]
        _split(change, matrix)
        _times(matrix, y[f], before)
        rows = y[f]
        for t in range(0, 2 * n * width, lanes(y)):
            store(rows, t, load(before, t))
        _observe(rows, Q[f], noises[f], n_frames, observed[f])


@kernel
def log_sum(observed: Array) -> float:
    """Return the sum of the logarithms, each taken at `FLOOR` or above."""
    result, width, floor = 0.0, observed.shape[2], fill(observed, FLOOR)
    for start in range(0, observed.size, width):
        summed = fill(observed, 0)
        for t in range(start, start + width, lanes(observed)):
            summed = summed + log(maximum(load(observed, t), floor))
        result += total(summed)
    return result


@kernel
def wiener(
    y: Array, mixing: Array, powers: Array, gains: Array, wanted: Array, out: Array
) -> None:
    """Write row k of `out`, (n_frames, n_wanted, n_bins): source wanted[k,0] in channel wanted[k,1].

    `mixing` is the inverse of Q, and the image is mixing (gains[j] powers[j] / V) y.
    """
    n_bins, n, width = len(y), gains.shape[2], y.shape[2]
    variances, scaled = np.empty((n, width), y.dtype), np.empty_like(y[0])
    row, rows = np.empty((1, n, 2), y.dtype), np.empty((n_bins, len(wanted), 2, width), y.dtype)
    floor = fill(y, FLOOR)
    for f in range(n_bins):
        _mix(gains[f], powers[f], variances)
        for m in range(2 * n):
            for t in range(0, width, lanes(y)):
                variance = maximum(load(variances, m // 2 * width + t), floor)
                store(scaled, m * width + t, load(y, (2 * f * n + m) * width + t) / variance)
        for k in range(len(wanted)):
            source, channel = wanted[k]
            for m in range(n):
                value = mixing[f, channel, m] * gains[f, source, m]
                row[0, m, 0], row[0, m, 1] = value.real, value.imag
            _times(row, scaled, rows[f, k])
            for part in range(2):
                for t in range(width):
                    rows[f, k, part, t] *= powers[f, source, t]
    for k in range(len(wanted)):
        for t in range(len(out)):
            for f in range(n_bins):
                out[t, k, f] = complex(rows[f, k, 0, t], rows[f, k, 1, t])
