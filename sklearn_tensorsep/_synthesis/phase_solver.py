"""Complex amplitudes of partials, by least squares with a prior that they change slowly.

Partial h of cell e adds `carriers[e,h] * u[e,h] * lobes[e,h]` to its frame. The carrier holds the
expected height and phase, and u is a first-order autoregressive process of unit variance along the
note. The posterior mean solves (Q + A' P A) u = A' P y, where Q is tridiagonal and P is the
precision of everything else in the bin. Conjugate gradients, preconditioned by each partial's own
part of that matrix, need few steps: only partials that overlap are left to settle.
"""

from typing import NamedTuple

import numpy as np

from .._core.kernels.compiling import kernel, lean_kernel
from .._core.kernels.simd import fill, fma, lanes, load, load_first, store, total
from .._core.validation import Array

_STEPS = 8


class Lobes(NamedTuple):
    frames: Array  # (n_cells,)
    starts: Array  # (n_cells, n_harmonics)
    values: Array  # (n_cells, n_harmonics, width), signed

    def project(self, spectrum: Array) -> Array:
        """Map (n_frames, n_bins) to each lobe's inner product with it."""
        return np.asarray(_project(spectrum, *self))

    def render(self, amplitudes: Array, shape: tuple[int, ...]) -> Array:
        """The adjoint of `project`."""
        spectrum = np.zeros(shape, np.complex64)
        _render(spectrum, amplitudes, *self)
        return spectrum


def smooth_amplitudes(
    spectrum: Array, precision: Array, lobes: Lobes, carriers: Array, memory: Array
) -> Array:
    """Return each partial's posterior amplitude in one channel, (n_cells, n_harmonics).

    `memory` is u's correlation with the cell before; it is 0 where a note starts.
    """
    coupling = memory / (1 - memory**2)
    diagonal = 1 + memory * coupling
    diagonal[:-1] += (memory * coupling)[1:]
    pivots = _pivots(diagonal, coupling, carriers, precision, *lobes)
    backward, order = carriers.conj(), np.argsort(lobes.frames, kind="stable")

    def apply(u: Array) -> Array:
        overlaps = _weighted_overlaps(u * carriers, precision, order, *lobes)
        result = overlaps * backward + diagonal * u
        result[1:] -= coupling[1:] * u[:-1]
        result[:-1] -= coupling[1:] * u[1:]
        return np.asarray(result)

    residual = lobes.project(spectrum * precision) * backward
    u, direction, previous = np.zeros_like(residual), np.zeros_like(residual), np.inf
    for _ in range(_STEPS):
        guess = _substitute(pivots, coupling, residual)
        size = float(np.vdot(residual, guess).real)
        direction = guess + size / previous * direction
        change = apply(direction)
        if size <= 0 or (curvature := float(np.vdot(direction, change).real)) <= 0:
            break
        u += size / curvature * direction
        residual -= size / curvature * change
        previous = size
    return np.asarray(u * carriers)


@kernel
def _project(spectrum: Array, frames: Array, starts: Array, values: Array) -> Array:
    out = np.empty(starts.shape, np.complex64)
    for e, h in np.ndindex(starts.shape):
        row, real, imag = spectrum[frames[e], starts[e, h] :], np.float32(0), np.float32(0)
        for i in range(values.shape[2]):
            real, imag = real + row[i].real * values[e, h, i], imag + row[i].imag * values[e, h, i]
        out[e, h] = complex(real, imag)
    return out


@lean_kernel
def _render(
    spectrum: Array, amplitudes: Array, frames: Array, starts: Array, values: Array
) -> None:
    for e in range(len(starts)):
        for h in range(starts.shape[1]):
            row, amplitude = spectrum[frames[e], starts[e, h] :], amplitudes[e, h]
            for i in range(values.shape[2]):
                row[i] += complex(
                    amplitude.real * values[e, h, i], amplitude.imag * values[e, h, i]
                )


@kernel
def _weighted_overlaps(
    amplitudes: Array, precision: Array, order: Array, frames: Array, starts: Array, values: Array
) -> Array:
    """A' P A, one frame at a time, so that the spectrum is never stored."""
    (_, n_harmonics, width), n_bins = values.shape, precision.shape[1]
    out, step = np.empty(starts.shape, np.complex64), lanes(values)
    span = n_bins + step  # of the real part, which the imaginary one follows
    row, first = np.empty(2 * span, np.float32), 0
    while first < len(order):
        frame, last = frames[order[first]], first
        while last < len(order) and frames[order[last]] == frame:
            last += 1
        row[:] = 0
        for e in order[first:last]:
            for i in range(0, width, step):
                for h in range(n_harmonics):
                    lobe = load_first(values, (e * n_harmonics + h) * width + i, width - i)
                    at, amplitude = starts[e, h] + i, amplitudes[e, h]
                    store(row, at, fma(fill(row, amplitude.real), lobe, load(row, at)))
                    store(
                        row, at + span, fma(fill(row, amplitude.imag), lobe, load(row, at + span))
                    )
        real, imag, weights = row[:span], row[span:], precision[frame]
        for f in range(n_bins):
            real[f], imag[f] = real[f] * weights[f], imag[f] * weights[f]
        for e in order[first:last]:
            for h in range(n_harmonics):
                along = across = fill(row, 0)
                for i in range(0, width, step):
                    lobe = load_first(values, (e * n_harmonics + h) * width + i, width - i)
                    along = fma(lobe, load(row, starts[e, h] + i), along)
                    across = fma(lobe, load(row, starts[e, h] + i + span), across)
                out[e, h] = complex(total(along), total(across))
        first = last
    return out


@kernel
def _pivots(
    diagonal: Array,
    coupling: Array,
    carriers: Array,
    precision: Array,
    frames: Array,
    starts: Array,
    values: Array,
) -> Array:
    """Factorise each partial's own tridiagonal matrix; return the inverse pivots."""
    pivots = np.empty(starts.shape)
    for e in range(len(frames)):
        for h in range(starts.shape[1]):
            seen = 0.0
            for i in range(values.shape[2]):
                seen += precision[frames[e], starts[e, h] + i] * values[e, h, i] ** 2
            pivot = diagonal[e, h] + seen * (carriers[e, h].real ** 2 + carriers[e, h].imag ** 2)
            pivots[e, h] = 1 / (pivot - (coupling[e, h] ** 2 * pivots[e - 1, h] if e else 0))
    return pivots


@kernel
def _substitute(pivots: Array, coupling: Array, residual: Array) -> Array:
    """Solve the tridiagonal systems by their pivots, forward and back (the Thomas algorithm)."""
    z = residual.copy()
    for e in range(1, len(z)):
        for h in range(z.shape[1]):
            z[e, h] += np.float32(coupling[e, h] * pivots[e - 1, h]) * z[e - 1, h]
    for e in range(len(z) - 1, -1, -1):
        for h in range(z.shape[1]):
            if e + 1 < len(z):
                z[e, h] += coupling[e + 1, h] * z[e + 1, h]
            z[e, h] *= np.float32(pivots[e, h])
    return z
