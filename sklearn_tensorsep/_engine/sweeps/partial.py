"""The gradient of a model made of partials, frame by frame.

    V[t,c,f] = pedestal + sum over the entries e of frame t of gains[k,c] filters[k,f]
               * sum over h, p of lobes[pitch,h,f] weights[timbre,p,h] levels[e,p]

where each entry has a source k, a pitch and a timbre. Work is in proportion to the entries and
their partials. Frames are cut into a fixed number of segments, so results do not depend on the
number of threads.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._core.kernels.compiling import inlined, lean_kernel
from ..._core.kernels.simd import (
    Cursor,
    aligned_empty,
    aligned_zeros,
    fill,
    fma,
    lanes,
    load,
    splat,
    store,
    total,
)
from ..._core.threads import in_parallel, in_turns
from ..._core.validation import Array
from ..divergence import Gradient, Target, compare
from ..sinusoids import Sinusoids, padded

_LEVELS, _WEIGHTS, _FILTERS, _GAINS, _MODEL = range(5)
_SIDE_OF = {"levels": _LEVELS, "weights": _WEIGHTS, "filters": _FILTERS, "gains": _GAINS}
_SEGMENTS = 8

Arrays = tuple[Array, ...]


class Entries(NamedTuple):
    """What may sound, in order of frames. All are int32."""

    frame_starts: Array  # (n_frames + 1,)
    sources: Array
    pitches: Array  # rows of the sinusoids
    timbres: Array  # rows of the weights


class Operands(NamedTuple):
    levels: Array  # (n_entries, n_time_shifts)
    weights: Array  # (n_timbres, n_time_shifts, n_harmonics)
    filters: Array  # (n_sources, n_bins)
    gains: Array  # (n_sources, n_channels)


def render_partials(entries: Entries, sinusoids: Sinusoids, operands: Operands) -> Array:
    """Return the model without a pedestal, (n_frames, n_channels, n_padded_bins)."""
    n_frames, n_channels = len(entries.frame_starts) - 1, operands.gains.shape[1]
    out = aligned_empty((n_frames, n_channels, sinusoids.n_padded_bins), operands.levels.dtype)
    absent = np.empty((0, 0, 0), out.dtype)
    _sweep(
        entries, sinusoids, _padded(operands, sinusoids), (absent,) * 3, _MODEL, out, 1, 0, 0, False
    )
    return out


def partial_gradient(
    entries: Entries,
    sinusoids: Sinusoids,
    operands: Operands,
    name: str,
    target: Target,
    pedestal: float,
    with_loss: bool,
) -> Gradient:
    """Return the gradient for the operand called `name`."""
    side, full = _SIDE_OF[name], _padded(operands, sinusoids)
    out = np.zeros((1 if side == _LEVELS else _SEGMENTS, 2, full[side].size), full.levels.dtype)
    arrays = target.laid_out(PaddedFrames(sinusoids.n_padded_bins))
    options = target.beta, target.floor, pedestal, with_loss
    loss = _sweep(entries, sinusoids, full, arrays, side, out, *options)
    parts = (out[0] if side == _LEVELS else out.sum(axis=0)).reshape(2, *full[side].shape)
    negative, positive = parts[..., : operands[side].shape[-1]]
    return Gradient(negative, positive, loss if with_loss else np.nan)


@dataclass(frozen=True)
class PaddedFrames:
    """The layout of this sweep: the data as it is, with bins padded to whole vectors."""

    n_bins: int

    def __call__(self, X: Array, gain: float) -> Array:
        out = aligned_empty((*X.shape[:2], self.n_bins), X.dtype)
        inner, out[..., X.shape[2] :] = out[..., : X.shape[2]], 0
        in_parallel(lambda a, b: np.multiply(X[a:b], gain, out=inner[a:b]), len(X), 5 * X.size)
        return out


def _padded(operands: Operands, sinusoids: Sinusoids) -> Operands:
    levels, weights, filters, gains = operands
    wide_weights = np.zeros((*weights.shape[:2], padded(weights.shape[2])), levels.dtype)
    wide_weights[..., : weights.shape[2]] = weights
    wide_filters = aligned_zeros((len(filters), sinusoids.n_padded_bins), levels.dtype)
    wide_filters[:, : filters.shape[1]] = filters
    levels, gains = np.ascontiguousarray(levels), np.array(gains, order="C")
    return Operands(levels, wide_weights, wide_filters, gains)


def _sweep(
    entries: Entries,
    sinusoids: Sinusoids,
    operands: Operands,
    target: tuple[Array, Array, Array],
    side: int,
    out: Array,
    beta: float,
    floor: float,
    pedestal: float,
    with_loss: bool,
) -> float:
    lobes, starts, counts, n_bins = sinusoids
    losses = np.zeros(_SEGMENTS)
    numbers = float(beta), float(floor), float(pedestal)
    arguments = tuple(entries), (lobes, starts, counts), tuple(operands), target, out, losses
    (n_sources, n_channels), row = operands.gains.shape, operands.weights.shape[2]
    n_slots = n_sources * len(lobes) if side <= _WEIGHTS else 0
    size = (1 + 3 * n_sources + 2 * n_channels) * sinusoids.n_padded_bins + (2 + n_slots) * row

    def run(start: int, stop: int) -> None:
        scratch = aligned_zeros((size,), out.dtype), np.zeros(n_sources + n_slots, np.int64)
        _run(*arguments, scratch, numbers, side, with_loss, n_bins, start, stop)

    work = len(entries.sources) * lobes[:1].size + len(entries.frame_starts) * n_bins
    in_turns(run, _SEGMENTS, 4 * work)
    return float(losses.sum())


@inlined
def _add_product(out: Cursor, gain: Any, a: Cursor, b: Cursor, count: int) -> None:
    """out += gain * a * b, over `count` bins."""
    for f in range(0, count, lanes(out[0])):
        product = load(a[0], a[1] + f) * load(b[0], b[1] + f)
        store(out[0], out[1] + f, fma(gain, product, load(out[0], out[1] + f)))


@inlined
def _clear(out: Array, at: int, count: int) -> None:
    for f in range(0, count, lanes(out)):
        store(out, at + f, fill(out, 0))


@inlined
def _lay(sinusoids: Arrays, pitch: int, amplitudes: Array, spectrum: Array, at: int) -> int:
    """Add a pitch's partials to the spectrum at `at`, and return the bin where they end."""
    lobes, starts, counts = sinusoids
    _, n_harmonics, width = lobes.shape
    row, count = np.uintp(pitch), counts[pitch]
    for i in range(0, width, lanes(lobes)):
        for h in range(count):
            lobe = load(lobes, (pitch * n_harmonics + h) * width + i)
            first = at + i + starts[row, np.uintp(h)]
            store(spectrum, first, fma(splat(amplitudes, h), lobe, load(spectrum, first)))
    return starts[row, count - 1] + width if count else 0


@inlined
def _project(sinusoids: Arrays, pitch: int, spectrum: Array, at: int, out: Array, to: int) -> None:
    """The adjoint of `_lay`: add each partial's inner product with the spectrum to out[to + h]."""
    lobes, starts, counts = sinusoids
    _, n_harmonics, width = lobes.shape
    for i in range(0, width, lanes(lobes)):
        for h in range(counts[pitch]):
            lobe = load(lobes, (pitch * n_harmonics + h) * width + i)
            first = at + i + starts[np.uintp(pitch), np.uintp(h)]
            out[np.uintp(to + h)] += total(lobe * load(spectrum, first))


@lean_kernel
def _run(
    entries: Arrays,
    sinusoids: Arrays,
    operands: Arrays,
    target: tuple[Array, Array, Array],
    out: Array,
    losses: Array,
    scratch: tuple[Array, Array],
    numbers: tuple[float, float, float],
    side: int,
    with_loss: bool,
    n_bins: int,
    start: int,
    stop: int,
) -> None:
    frame_starts, sources, pitches, timbres = entries
    levels, weights, filters, gains = operands
    beta, floor, pedestal = numbers
    n_frames, (n_sources, n_channels) = len(frame_starts) - 1, gains.shape
    n_pitches, (_, n_shifts, row) = len(sinusoids[0]), weights.shape
    span, step, zero = filters.shape[1], lanes(levels), fill(levels, 0)
    flat = beta == 1 and target[1].size == 0

    # The scratch holds the pedestal, each source's unfiltered spectrum, the gradient's two parts
    # per channel, those parts as each source hears them, and rows of one number per harmonic.
    per_source, per_channel = n_sources * span, n_channels * span
    base, marks = scratch
    spectra = base[span:]
    parts = spectra[per_source:]
    positive, heard = parts[per_channel:], parts[2 * per_channel :]
    amplitudes, projections = heard[2 * per_source :], heard[2 * per_source + row :]
    # Where each source's partials end in this frame; and, as a flat positive part projects the
    # same way in every frame, which pitches have been done.
    reach, known = marks[:n_sources], marks[n_sources:]
    for f in range(n_bins):
        base[f] = pedestal
    for f in range(per_channel):
        positive[f] = 1
    first_frame = True

    for segment in range(start, stop):
        for t in range(n_frames * segment // _SEGMENTS, n_frames * (segment + 1) // _SEGMENTS):
            for k in range(n_sources):
                _clear(spectra, k * span, reach[k])
                reach[k] = 0
            # Only the loss and the picture need the bins that no partial reaches.
            top = span if with_loss or side == _MODEL else 0
            for e in range(frame_starts[t], frame_starts[t + 1]):
                k, timbre = sources[e], timbres[e] * n_shifts * row
                for h in range(0, row, step):
                    value = zero
                    for p in range(n_shifts):
                        weight = load(weights, timbre + p * row + h)
                        value = fma(splat(levels, e * n_shifts + p), weight, value)
                    store(amplitudes, h, value)
                end = _lay(sinusoids, pitches[e], amplitudes, spectra, k * span)
                reach[k], top = max(reach[k], end), max(top, end)

            for c in range(n_channels):
                at = t * per_channel + c * span
                for f in range(0, top, step):
                    store(parts, c * span + f, load(base, f))
                for k in range(n_sources):
                    gain, origin = splat(gains, k * n_channels + c), k * span
                    count = reach[k] if gains[k, c] else 0
                    _add_product(
                        (parts, c * span), gain, (filters, origin), (spectra, origin), count
                    )
                if side != _MODEL:
                    losses[segment] += compare(
                        target, at, parts, positive, c * span, top, beta, floor, with_loss
                    )
                    continue
                for f in range(0, top, step):
                    store(out, at + f, load(parts, c * span + f))

            for part in range(0 if side == _MODEL else 2):
                to = ((0 if side == _LEVELS else segment) * 2 + part) * out.shape[2]
                constant = flat and part == 1
                for k in range(n_sources):
                    origin, listening = k * span, part * per_source + k * span
                    count = reach[k] if not constant else span * first_frame
                    _clear(heard, listening, count if side <= _WEIGHTS else 0)
                    for c in range(n_channels):
                        gain = splat(gains, k * n_channels + c)
                        ratio = part * per_channel + c * span
                        if side <= _WEIGHTS:
                            _add_product(
                                (heard, listening), gain, (parts, ratio), (filters, origin), count
                            )
                        elif side == _FILTERS:
                            _add_product(
                                (out, to + origin),
                                gain,
                                (parts, ratio),
                                (spectra, origin),
                                reach[k],
                            )
                        else:
                            value = zero
                            for f in range(0, reach[k], step):
                                filtered = load(filters, origin + f) * load(spectra, origin + f)
                                value = fma(load(parts, ratio + f), filtered, value)
                            out[segment, part, k * n_channels + c] += total(value)
                if side > _WEIGHTS:
                    continue
                for e in range(frame_starts[t], frame_starts[t + 1]):
                    pitch, timbre, k = pitches[e], timbres[e] * n_shifts * row, sources[e]
                    slot = k * n_pitches + pitch
                    found = (1 + slot) * row if constant else 0
                    if not (constant and known[slot]):
                        _clear(projections, found, row)
                        offset = part * per_source + k * span
                        _project(sinusoids, pitch, heard, offset, projections, found)
                        if constant:
                            known[slot] = True
                    for h in range(0, row, step):
                        projected = load(projections, found + h)
                        for p in range(n_shifts):
                            at, level = timbre + p * row + h, e * n_shifts + p
                            if side == _LEVELS:
                                out[0, part, np.uintp(level)] += total(
                                    projected * load(weights, at)
                                )
                            else:
                                summed = fma(projected, splat(levels, level), load(out, to + at))
                                store(out, to + at, summed)
            first_frame = False
