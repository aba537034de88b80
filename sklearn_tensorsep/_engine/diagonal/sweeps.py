"""Sweeps of the jointly diagonal model: in each bin, y = Q x has independent channels.

Channel m has the variance V[m,t] = sum over sources j of gains[j,m] powers[j,t]. Bins come first
and are independent, and the inner loops run over frames, which are padded with zeros to whole
tiles. Arrays are

- `y`: (n_bins, 2 n_channels, width), each channel's real row and then its imaginary one;
- `observed`: (n_bins, n_channels, width), the power of y with that of the noise;
- `powers`: (n_bins, n_sources, width), and `gains`: (n_bins, n_sources, n_channels);
- `Q`: complex (n_bins, n_channels, n_channels).
"""

import numpy as np

from ..._core.kernels.compiling import inlined, lean_kernel
from ..._core.kernels.simd import (
    aligned_zeros,
    fill,
    fma,
    lanes,
    load,
    maximum,
    splat,
    store,
    total,
)
from ..._core.validation import Array
from ..divergence import compare

FLOOR = 1e-12  # of a variance, where each bin's mean is near 1
TILE = 4  # vectors or rows that are held in registers together
RUN = 8  # bins that stay in the first cache together

Three = tuple[Array, Array, Array]


@inlined
def mix(weights: Array, rows: Array, out: Array, adds: bool) -> None:
    """Write or add out[m] = sum over j of weights[j,m] rows[j]."""
    width, step = rows.shape[1], lanes(rows)
    for m in range(weights.shape[1]):
        first, stop = 0, len(weights)
        while first < stop and weights[first, m] == 0:  # most gains of ILRMA are
            first += 1
        while first < stop and weights[stop - 1, m] == 0:
            stop -= 1
        for t in range(0, width, TILE * step):
            a = b = c = d = fill(rows, 0)
            to = m * width + t
            if adds:
                a, b = load(out, to), load(out, to + step)
                c, d = load(out, to + 2 * step), load(out, to + 3 * step)
            for j in range(first, stop):
                w, at = fill(rows, weights[np.uint64(j), np.uint64(m)]), j * width + t
                a, b = fma(w, load(rows, at), a), fma(w, load(rows, at + step), b)
                c, d = fma(w, load(rows, at + 2 * step), c), fma(w, load(rows, at + 3 * step), d)
            store(out, to, a)
            store(out, to + step, b)
            store(out, to + 2 * step, c)
            store(out, to + 3 * step, d)


@inlined
def _dots(rows: Array, negative: Array, positive: Array, out: Array) -> None:
    """Write the products of both parts with all rows, (2, n_rows)."""
    last, width = len(rows) - 1, rows.shape[1]
    for a in range(0, len(rows), TILE):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        n0 = n1 = n2 = n3 = p0 = p1 = p2 = p3 = fill(rows, 0)
        for t in range(0, width, lanes(rows)):
            n, p = load(negative, t), load(positive, t)
            r0, r1 = load(rows, a * width + t), load(rows, b * width + t)
            r2, r3 = load(rows, c * width + t), load(rows, d * width + t)
            n0, n1, n2, n3 = fma(r0, n, n0), fma(r1, n, n1), fma(r2, n, n2), fma(r3, n, n3)
            p0, p1, p2, p3 = fma(r0, p, p0), fma(r1, p, p1), fma(r2, p, p2), fma(r3, p, p3)
        out[0, a], out[0, b], out[0, c], out[0, d] = total(n0), total(n1), total(n2), total(n3)
        out[1, a], out[1, b], out[1, c], out[1, d] = total(p0), total(p1), total(p2), total(p3)


@inlined
def _low_rank(spectra: Array, activations: Array, f: int, powers: Array) -> None:
    for j in range(len(spectra)):
        mix(spectra[j, :, f : f + 1], activations[j], powers[j : j + 1], False)


@inlined
def _compare(observed: Array, f: int, powers: Array, gains: Array, parts: Array) -> None:
    """Write both parts of the Itakura-Saito gradient of one bin's variances."""
    mix(gains, powers, parts[0], False)
    target, size = (observed, observed[:0], observed[:0]), parts[0].size
    compare(target, f * size, parts[0], parts[1], 0, size, 0.0, FLOOR, False)


@lean_kernel
def low_rank(spectra: Array, activations: Array, first: int, powers: Array) -> None:
    """Write the powers of the bins from `first` on, from (n_sources, n_components, ...) factors."""
    for f in range(len(powers)):
        _low_rank(spectra, activations, first + f, powers[f])


def gain_gradient(observed: Array, powers: Array, gains: Array) -> Array:
    """Return the negative and the positive part, as two arrays shaped like `gains`."""
    out = np.empty((2, *gains.shape), gains.dtype)
    _gain_gradient(observed, powers, gains, out, aligned_zeros((2, *observed.shape[1:]), out.dtype))
    return out


@lean_kernel
def _gain_gradient(observed: Array, powers: Array, gains: Array, out: Array, parts: Array) -> None:
    for f in range(len(observed)):
        _compare(observed, f, powers[f], gains[f], parts)
        for m in range(gains.shape[2]):
            _dots(powers[f], parts[0, m], parts[1, m], out[:, f, :, m])


def factor_gradient(
    observed: Array, factors: Three, bins: slice, out: Array, of_spectra: bool
) -> None:
    """Write the gradient of some bins' spectra, or add to that of the activations.

    `factors` are the spectra, the activations, and gains that serve all bins.
    """
    shapes = (2, observed.shape[1]), (len(factors[2]),), (2, len(factors[2]), RUN)
    scratch = tuple(aligned_zeros((*shape, observed.shape[2]), out.dtype) for shape in shapes)
    _factor_gradient(observed, factors, bins.start, bins.stop, out, scratch, of_spectra)


@lean_kernel
def _factor_gradient(
    observed: Array,
    factors: Three,
    start: int,
    stop: int,
    out: Array,
    scratch: Three,
    of_spectra: bool,
) -> None:
    (spectra, activations, gains), (parts, powers, pulls) = factors, scratch
    for f in range(start, stop):
        _low_rank(spectra, activations, f, powers)
        _compare(observed, f, powers, gains, parts)
        # The activations take a run of bins at once, which spares most writing.
        held = 0 if of_spectra else (f - start) % RUN
        for j in range(len(gains)):
            for part in range(2):
                mix(gains[j : j + 1].T, parts[part], pulls[part, j, held : held + 1], False)
                if not of_spectra and (held == RUN - 1 or f == stop - 1):
                    mix(spectra[j, :, f - held : f + 1].T, pulls[part, j], out[part, j], True)
            if of_spectra:
                _dots(activations[j], pulls[0, j, 0], pulls[1, j, 0], out[:, j, :, f])


@inlined
def times(matrix: Array, y: Array, out: Array) -> None:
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


def wiener(y: Array, Q: Array, powers: Array, gains: Array, wanted: Array) -> Array:
    """Return Q^-1 (gains[j] powers[j] / V) y in channel c, for each row (j, c) of `wanted`.

    The result is (n_wanted, n_bins, 2, width), real and imaginary.
    """
    n, width = Q.shape[1], y.shape[2]
    shapes = (n, width), (2 * n, width), (1, n, 2)
    rows = np.empty((len(wanted), len(y), 2, width), y.dtype)
    scratch = tuple(aligned_zeros(shape, y.dtype) for shape in shapes)
    _wiener(y, np.linalg.inv(Q), powers, gains, wanted, rows, scratch)
    return rows


@lean_kernel
def _wiener(
    y: Array, mixing: Array, powers: Array, gains: Array, wanted: Array, rows: Array, scratch: Three
) -> None:
    (variances, scaled, row), floor = scratch, fill(y, FLOOR)
    n_bins, n, width = len(y), gains.shape[2], y.shape[2]
    for f in range(n_bins):
        mix(gains[f], powers[f], variances, False)
        for m in range(2 * n):
            for t in range(0, width, lanes(y)):
                variance = maximum(load(variances, m // 2 * width + t), floor)
                store(scaled, m * width + t, load(y, (2 * f * n + m) * width + t) / variance)
        for k in range(len(wanted)):
            source, channel = wanted[k, 0], wanted[k, 1]
            for m in range(n):
                value = mixing[f, channel, m] * gains[f, source, m]
                row[0, m, 0], row[0, m, 1] = value.real, value.imag
            times(row, scaled, rows[k, f])
            for part in range(2):
                for t in range(width):
                    rows[k, f, part, t] *= powers[f, source, t]


@lean_kernel
def by_frames(rows: Array, first: int, stft: Array) -> None:
    """Write what `wiener` gives into (n_frames, n_wanted, n_bins), from the bin `first` on."""
    for k in range(len(rows)):
        for start in range(0, rows.shape[1], 4 * RUN):
            for t in range(len(stft)):
                for f in range(start, min(start + 4 * RUN, rows.shape[1])):
                    stft[t, k, first + f] = complex(rows[k, f, 0, t], rows[k, f, 1, t])
