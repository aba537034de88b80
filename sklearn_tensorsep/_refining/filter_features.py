"""What the refiner sees of each source in a bin."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._core.kernels.compiling import inlined, lean_kernel
from .._core.kernels.simd import fill, lanes, load_first, log, store_first
from .._core.validation import Array
from .._data.decomposition import Tones

_FAINT = 1e-4  # of the power in the frames around it: such a bin is left as it is
_FLOOR = np.float32(1e-7)  # of that power, under every logarithm
_BATCH = 4096  # bins of one source
# Frames and bins away. The first 5 make a cross, and the first 9 a wide one.
_LATER, _HIGHER = (0, -1, 1, 0, 0, -2, 2, 0, 0, -4, 4), (0, 0, 0, -1, 1, 0, 0, -2, 2, 0, 0)
_CROSS, _WIDE_CROSS = 5, 9
_N_POWERS, _N_PHASES, _N_OF_FRAME = 36, 9, 12
_TAIL_SECONDS = 0.15, 0.6
_NEAR_SECONDS, _BAND_HZ = 0.5, 250.0


class Estimates(NamedTuple):
    """One channel's first estimates, each (n_sources, n_frames, n_bins), and the mixture's axes."""

    coherent: Array
    shared: Array
    consistent: Array  # the STFT of the audio that their sum makes
    magnitudes: Array  # the model's own
    tones: Tones  # with sources for components
    trusted: Array  # how far each source's phases were, from 0 to 1
    bin_hz: float
    frame_seconds: float

    def during(self, start: int, stop: int) -> "Estimates":
        inside = (self.tones.frames >= start) & (self.tones.frames < stop)
        tones = Tones(*(column[inside] for column in self.tones))
        coherent, shared, consistent, magnitudes = (part[:, start:stop] for part in self[:4])
        tones = tones._replace(frames=tones.frames - start)
        return Estimates(coherent, shared, consistent, magnitudes, tones, *self[5:])


class _Maps(NamedTuple):
    """What the features are read from: (n_sources, n_frames, n_bins) unless it says otherwise."""

    stems: Array
    coherent: Array
    shared: Array
    mixture: Array  # (n_frames, n_bins)
    models: Array  # powers, as are all that follow
    short_tails: Array
    long_tails: Array
    bands: Array  # means over the bins around; the last row is the mixture's
    usual: Array  # (2, n_sources, n_bins): the models' and the stems' means, over `near`
    near: Array  # (n_frames,): the mixture's, in all bins of the frames around


class Features:
    """Few bins are audible, so features are made only for the bins that are asked for."""

    def __init__(self, estimates: Estimates) -> None:
        coherent, shared, stems, magnitudes, tones, trusted, bin_hz, seconds = estimates
        scale = np.float32(1 / (np.abs(stems).max() or 1))
        scaled = (np.multiply(part, scale, order="C") for part in (stems, coherent, shared))
        stems, coherent, shared = (part.astype(np.complex64, copy=False) for part in scaled)
        mixture, stem_powers = stems.sum(axis=0), _power(stems)
        power, models = _power(mixture), np.square(magnitudes * scale, dtype=np.float32, order="C")
        near = uniform_filter1d(power.sum(axis=1, dtype=float), round(_NEAR_SECONDS / seconds) + 1)
        near = (np.abs(near) + 1e-10).astype(np.float32)
        self.loudness = np.maximum(power, stem_powers.max(axis=0)) / near[:, None]
        short, long = (_tail(models, np.float32(np.exp(-seconds / s))) for s in _TAIL_SECONDS)
        bands = uniform_filter1d(np.vstack([models, power[None]]), round(_BAND_HZ / bin_hz) + 1)
        usual = np.array([1 / (near * len(near)) @ powers for powers in (models, stem_powers)])
        self._maps = _Maps(
            stems, coherent, shared, mixture, models, short, long, bands, usual, near
        )

        totals = models.sum(axis=2)
        levels, level = (np.log(own + _FLOOR * near) / 4 for own in (totals, totals.sum(axis=0)))
        around = (np.arange(len(power)) + np.array([[-3], [-1], [1], [3]])).clip(0, len(power) - 1)
        self._octaves = np.log2(np.arange(power.shape[1], dtype=np.float32) * bin_hz + 20)
        lowest = np.full(levels.shape, 12, np.float32)
        np.minimum.at(lowest, (tones.components, tones.frames), np.log2(tones.fundamentals))
        n_struck = np.bincount(tones.components, tones.inharmonicities > 0, len(stems))
        n_cells = np.bincount(tones.components, minlength=len(stems))
        kinds = n_struck / np.maximum(n_cells, 1), (n_cells == 0) & totals.any(axis=1), trusted
        rows = [*(levels[:, frames] - levels for frames in around), levels - level, lowest]
        rows += [np.broadcast_to(kind[:, None], levels.shape) for kind in kinds]
        self._of_frames = np.ascontiguousarray(np.stack(rows, axis=2), np.float32)

    def audible_bins(
        self, start: int = 0, stop: int | None = None
    ) -> Iterator[tuple[Array, Array]]:
        """Yield batches of frames and bins."""
        frames, bins = np.nonzero(self.loudness[start:stop] > _FAINT)
        frames += start
        size = max(_BATCH // len(self._of_frames), 1)
        for first in range(0, len(frames), size):
            yield frames[first : first + size], bins[first : first + size]

    def at(self, frames: Array, bins: Array) -> Array:
        """Return (n_sources, n, n_features). The first is the source's fraction of the model."""
        shape = len(self._of_frames), len(frames), _N_POWERS + _N_PHASES + _N_OF_FRAME
        features, places = np.empty(shape, np.float32), np.array([frames, bins], np.intp)
        _read(self._maps, self._of_frames, self._octaves, places, features)
        return features


def _power(values: Array) -> Array:
    powers = np.abs(values)
    return np.asarray(np.square(powers, out=powers))


def _tail(powers: Array, kept: Any) -> Array:
    """Let (n_sources, n_frames, n_bins) ring on, as a room would."""
    _ring(tail := powers * (1 - kept), kept)
    return np.asarray(tail)


@lean_kernel
def _ring(tail: Array, kept: float) -> None:
    floor = np.float32(1e-30)  # keeps a long silence clear of denormals
    for source in range(len(tail)):
        for frame in range(1, tail.shape[1]):
            now, before = tail[source, frame], tail[source, frame - 1]
            for b in range(len(now)):
                now[b] += kept * max(before[b], floor)


@lean_kernel
def _read(maps: _Maps, of_frames: Array, octaves: Array, places: Array, out: Array) -> None:
    for i in range(places.shape[1]):
        t, f = places[0, i], places[1, i]
        rest, modelled, local = np.complex64(0), np.float32(0), _FLOOR * maps.near[t]
        for j in range(len(out)):
            rest, modelled = rest + maps.shared[j, t, f], modelled + maps.models[j, t, f]
        for k in range(9):
            x = maps.mixture[_beside(maps, t + k // 3 - 1, f + k % 3 - 1)]
            local += _dot(x, x) * np.float32(1 / 9)
        loudness = np.log(local / maps.near[t]) / 4 + 1.5
        for j in range(len(out)):
            _read_powers(maps, j, t, f, rest, modelled, local, out[j, i])
            _read_phases(maps, j, t, f, rest, out[j, i, _N_POWERS:])
            _read_frame(of_frames[j, t], octaves[f], loudness, out[j, i, _N_POWERS + _N_PHASES :])
    for row in range(0, out.size, out.shape[2]):
        for k in range(0, _N_POWERS, lanes(out)):
            logs = log(load_first(out, row + k, _N_POWERS - k)) * fill(out, 0.25)
            store_first(out, row + k, logs, _N_POWERS - k)


@inlined
def _read_powers(
    maps: _Maps, j: int, t: Any, f: Any, rest: complex, modelled: float, local: float, out: Array
) -> None:
    """Write the source's mask, and then powers over the mixture's `local` mean."""
    here, near, by = (np.uintp(j), np.uintp(t), np.uintp(f)), maps.near[t], np.float32(1) / local
    coherent, floor = maps.coherent[here], _FLOOR * near
    lost = coherent + maps.shared[here] - maps.stems[here]
    out[0] = (maps.models[here] + floor) / (modelled + floor)
    powers = (
        maps.short_tails[here],
        maps.long_tails[here],
        maps.usual[0, j, f] * near,
        maps.usual[1, j, f] * near,
        abs(maps.bands[here]),
        _dot(coherent, coherent),
        _dot(rest, rest),
        _dot(lost, lost),
        modelled,
        abs(maps.bands[-1, t, f]),
    )
    for k in range(len(powers)):
        out[1 + k] = (powers[k] + floor) * by
    of_model = out[1 + len(powers) :]
    of_stem, of_mixture = of_model[len(_LATER) :], of_model[len(_LATER) + _CROSS :]
    for k in range(len(_LATER)):
        frame, place = _beside(maps, t + _LATER[k], f + _HIGHER[k])
        floor = _FLOOR * maps.near[frame]
        of_model[k] = (maps.models[here[0], frame, place] + floor) * by
        if k < _CROSS:
            stem = maps.stems[here[0], frame, place]
            of_stem[k] = (_dot(stem, stem) + floor) * by
        if k < _WIDE_CROSS:
            x = maps.mixture[frame, place]
            of_mixture[k] = (_dot(x, x) + floor) * by


@inlined
def _read_phases(maps: _Maps, j: int, t: Any, f: Any, rest: complex, out: Array) -> None:
    """Write the parts of each estimate that lie along or across the mixture's phase.

    The last is the cosine between the source's coherent part and all that is not coherent.
    """
    here, one, two = (np.uintp(j), np.uintp(t), np.uintp(f)), np.float32(1), np.float32(2)
    for k in range(_CROSS):
        frame, place = _beside(maps, t + _LATER[k], f + _HIGHER[k])
        x, stem = maps.mixture[frame, place], maps.stems[here[0], frame, place]
        out[k] = min(max(_dot(stem, x) / (_dot(x, x) + _FLOOR * maps.near[frame]), -one), two)
    x, stem, coherent = maps.mixture[here[1:]], maps.stems[here], maps.coherent[here]
    floor, lost = _FLOOR * maps.near[t], coherent + maps.shared[here] - stem
    by = one / (_dot(x, x) + floor)
    out[_CROSS] = min(abs(stem.imag * x.real - stem.real * x.imag) * by, two)
    out[_CROSS + 1] = min(max(_dot(coherent, x) * by, -one), two)
    out[_CROSS + 2] = min(max(two * _dot(lost, x) * by, -two), two)
    sizes = np.sqrt(_dot(coherent, coherent)) * np.sqrt(_dot(rest, rest))
    out[_CROSS + 3] = _dot(coherent, rest) / (sizes + floor)


@inlined
def _read_frame(of_frame: Array, octave: float, loudness: float, out: Array) -> None:
    """Write the levels, the bin's height over the source's lowest note, its kind and the pitch."""
    out[0], above = loudness, octave - of_frame[5]
    for k in range(5):
        out[1 + k] = of_frame[k]
    out[6], out[7] = min(max(above, -2), 4) / 2, min(max(4 * above, -1), 1)
    out[8], out[9], out[10], out[11] = (
        of_frame[6],
        of_frame[7],
        octave / 2 - 4.5,
        3 * of_frame[8] - 2,
    )


@inlined
def _beside(maps: _Maps, frame: Any, place: Any) -> tuple[Any, Any]:
    """Hold a frame and a bin within the edges."""
    n_frames, n_bins = maps.mixture.shape
    return np.uintp(min(max(frame, 0), n_frames - 1)), np.uintp(min(max(place, 0), n_bins - 1))


@inlined
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag
