"""The gradient of a model made of partials, frame by frame.

    V[t,c,f] = pedestal + sum over the entries e of frame t of gains[k,c] filters[k,f]
               * sum over h, p of lobes[pitch,h,f] weights[timbre,p,h] levels[e,p]

where each entry has a source k, a pitch and a timbre. Work is in proportion to the entries and
their partials. Frames are cut into a fixed number of segments, so results do not depend on the
number of threads.
"""

from typing import NamedTuple

import numpy as np

from .._data.compiling import inlined, kernel
from .._data.threads import in_parallel
from .._data.validation import Array
from .divergence import Gradient, Target, aligned_zeros, compare
from .simd import fill, fma, lanes, load, splat, store, total
from .sinusoids import Sinusoids, padded

_LEVELS, _WEIGHTS, _FILTERS, _GAINS, _MODEL = range(5)
_SIDE_OF = {"levels": _LEVELS, "weights": _WEIGHTS, "filters": _FILTERS, "gains": _GAINS}
_SEGMENTS = 8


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
    """Return the model without a pedestal, (n_frames, n_channels, n_bins)."""
    n_frames, n_channels = len(entries.frame_starts) - 1, operands.gains.shape[1]
    out = np.empty((n_frames, n_channels, sinusoids.n_padded_bins), operands.levels.dtype)
    absent = np.empty((0, 0, 0), out.dtype)
    _sweep(
        entries, sinusoids, _padded(operands, sinusoids), (absent,) * 3, _MODEL, out, 1, 0, 0, False
    )
    return out[..., : sinusoids.n_bins]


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
    arrays = target.laid_out(_Frames(sinusoids.n_padded_bins))  # type: ignore[arg-type]
    options = target.beta, target.floor, pedestal, with_loss
    loss = _sweep(entries, sinusoids, full, arrays, side, out, *options)
    parts = (out[0] if side == _LEVELS else out.sum(axis=0)).reshape(2, *full[side].shape)
    negative, positive = parts[..., : operands[side].shape[-1]]
    return Gradient(negative, positive, loss if with_loss else np.nan)


class _Frames(NamedTuple):
    """The layout of this sweep: the data as it is, with bins padded to whole vectors."""

    n_bins: int

    def __call__(self, X: Array, gain: float) -> Array:
        out = aligned_zeros((*X.shape[:2], self.n_bins), X.dtype)
        np.multiply(X, gain, out=out[..., : X.shape[2]])
        return out


def _padded(operands: Operands, sinusoids: Sinusoids) -> Operands:
    levels, weights, filters, gains = operands
    wide_weights = np.zeros((*weights.shape[:2], padded(weights.shape[2])), levels.dtype)
    wide_weights[..., : weights.shape[2]] = weights
    wide_filters = aligned_zeros((len(filters), sinusoids.n_padded_bins), levels.dtype)
    wide_filters[:, : filters.shape[1]] = filters
    return Operands(
        np.ascontiguousarray(levels), wide_weights, wide_filters, np.array(gains, order="C")
    )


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
    # Only the loss and the picture need the bins that no partial reaches.
    reach = operands.filters.shape[1]
    if not with_loss and side != _MODEL and len(starts):
        reach = padded(int(starts[:, -1].max()) + lobes.shape[2])
    numbers = float(beta), float(floor), float(pedestal)
    arguments = tuple(entries), (lobes, starts, counts), tuple(operands), target, out, losses
    in_parallel(
        lambda start, stop: _run(*arguments, numbers, side, with_loss, n_bins, reach, start, stop),
        _SEGMENTS,
        4 * (len(entries.sources) * lobes[:1].size + len(entries.frame_starts) * reach),
    )
    return float(losses.sum())


@inlined
def _project(
    lobes: Array,
    starts: Array,
    pitch: int,
    count: int,
    spectrum: Array,
    at: int,
    out: Array,
    to: int,
) -> None:
    """out[to + h] = the inner product of partial h with the spectrum at `at`."""
    _, n_harmonics, width = lobes.shape
    for h in range(count):
        lobe, first = (pitch * n_harmonics + h) * width, at + starts[pitch, np.uintp(h)]
        product = load(lobes, lobe) * load(spectrum, first)
        for i in range(lanes(lobes), width, lanes(lobes)):
            product = fma(load(lobes, lobe + i), load(spectrum, first + i), product)
        out[np.uintp(to + h)] = total(product)


@kernel
def _run(
    entries: tuple[Array, Array, Array, Array],
    sinusoids: tuple[Array, Array, Array],
    operands: tuple[Array, Array, Array, Array],
    target: tuple[Array, Array, Array],
    out: Array,
    losses: Array,
    numbers: tuple[float, float, float],
    side: int,
    with_loss: bool,
    n_bins: int,
    reach: int,
    start: int,
    stop: int,
) -> None:
    frame_starts, sources, pitches, timbres = entries
    lobes, starts, counts = sinusoids
    levels, weights, filters, gains = operands
    beta, floor, pedestal = numbers
    n_frames, (n_sources, n_channels) = len(frame_starts) - 1, gains.shape
    n_pitches, n_harmonics, width = lobes.shape
    _, n_shifts, row = weights.shape
    span, step, zero = filters.shape[1], lanes(levels), fill(levels, 0)
    flat = beta == 1 and target[1].size == 0

    # One cache-aligned block: the pedestal, each source's unfiltered spectrum, the gradient's two
    # parts per channel, and those parts as each source hears them.
    per_source, per_channel = n_sources * span, n_channels * span
    raw = np.zeros(span + 3 * per_source + 2 * per_channel + 16, levels.dtype)
    base = raw[np.intp((64 - raw.ctypes.data % 64) % 64) // raw.itemsize :]
    spectra = base[span:]
    parts = spectra[per_source:]
    positive, heard = parts[per_channel:], parts[2 * per_channel :]
    for f in range(n_bins):
        base[f] = pedestal
    for f in range(per_channel):
        positive[f] = 1
    amplitudes = np.zeros(row, levels.dtype)
    # A flat positive part projects the same way in every frame, so each pitch is done once.
    n_kept = n_sources * n_pitches if flat and side <= _WEIGHTS else 0
    projections = np.zeros((1 + n_kept) * row, levels.dtype)
    known = np.zeros(n_kept, np.bool_)
    first_frame = True

    for segment in range(start, stop):
        for t in range(n_frames * segment // _SEGMENTS, n_frames * (segment + 1) // _SEGMENTS):
            for k in range(n_sources):
                for f in range(0, reach, step):
                    store(spectra, k * span + f, zero)
            for e in range(frame_starts[t], frame_starts[t + 1]):
                pitch, timbre, at = pitches[e], timbres[e] * n_shifts * row, sources[e] * span
                for h in range(0, row, step):
                    value = zero
                    for p in range(n_shifts):
                        weight = load(weights, timbre + p * row + h)
                        value = fma(splat(levels, e * n_shifts + p), weight, value)
                    store(amplitudes, h, value)
                for h in range(counts[pitch]):
                    lobe, first = (pitch * n_harmonics + h) * width, at + starts[pitch, np.uintp(h)]
                    for i in range(0, width, step):
                        added = fma(
                            splat(amplitudes, h), load(lobes, lobe + i), load(spectra, first + i)
                        )
                        store(spectra, first + i, added)

            for c in range(n_channels):
                for f in range(0, reach, step):
                    value = load(base, f)
                    for k in range(n_sources):
                        own = load(filters, k * span + f) * load(spectra, k * span + f)
                        value = fma(splat(gains, k * n_channels + c), own, value)
                    if side == _MODEL:
                        store(out, t * per_channel + c * span + f, value)
                    else:
                        store(parts, c * span + f, value)
                if side != _MODEL:
                    at = t * per_channel + c * span
                    losses[segment] += compare(
                        target, at, parts, positive, c * span, reach, beta, floor, with_loss
                    )
            if side == _MODEL:
                continue

            for part in range(2):
                to = ((0 if side == _LEVELS else segment) * 2 + part) * out.shape[2]
                constant = flat and part == 1
                if side == _GAINS:
                    for k in range(n_sources):
                        for c in range(n_channels):
                            value = zero
                            for f in range(0, reach, step):
                                own = load(filters, k * span + f) * load(spectra, k * span + f)
                                value = fma(
                                    load(parts, part * per_channel + c * span + f), own, value
                                )
                            out[segment, part, k * n_channels + c] += total(value)
                    continue
                if side == _FILTERS or first_frame or not constant:
                    for k in range(n_sources):
                        for f in range(0, reach, step):
                            value, at = zero, k * span + f
                            for c in range(n_channels):
                                ratio = load(parts, part * per_channel + c * span + f)
                                value = fma(splat(gains, k * n_channels + c), ratio, value)
                            if side == _FILTERS:
                                store(
                                    out, to + at, fma(value, load(spectra, at), load(out, to + at))
                                )
                            else:
                                store(heard, part * per_source + at, value * load(filters, at))
                if side == _FILTERS:
                    continue
                for e in range(frame_starts[t], frame_starts[t + 1]):
                    pitch, timbre, k = pitches[e], timbres[e] * n_shifts * row, sources[e]
                    slot = k * n_pitches + pitch
                    found = (1 + slot) * row if constant else 0
                    if not (constant and known[slot]):
                        for h in range(0, row, step):
                            store(projections, found + h, zero)
                        at = part * per_source + k * span
                        _project(lobes, starts, pitch, counts[pitch], heard, at, projections, found)
                        if constant:
                            known[slot] = True
                    for p in range(n_shifts):
                        at, value = timbre + p * row, zero
                        for h in range(0, row, step):
                            projected = load(projections, found + h)
                            if side == _LEVELS:
                                value = fma(projected, load(weights, at + h), value)
                            else:
                                level = splat(levels, e * n_shifts + p)
                                store(
                                    out, to + at + h, fma(projected, level, load(out, to + at + h))
                                )
                        if side == _LEVELS:
                            out[0, part, e * n_shifts + p] = total(value)
            first_frame = False
