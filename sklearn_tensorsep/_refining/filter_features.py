"""What the refiner sees of each source in a bin."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter, uniform_filter1d

from .._core.kernels.compiling import inlined, kernel
from .._core.validation import Array
from .._data.decomposition import Tones

_FAINT = 1e-4  # of the power in the frames around it: such a bin is left as it is
_BATCH = 8192  # bins of one source
_CROSS = ((0, 0), (-1, 0), (1, 0), (0, -1), (0, 1))  # frames and bins away
_WIDE_CROSS = (*_CROSS, (-2, 0), (2, 0), (0, -2), (0, 2))
_PLACES = (*_WIDE_CROSS, (-4, 0), (4, 0))
_N_FRAME_FEATURES = 11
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


class Features:
    """Powers are logarithms, over a local mean."""

    def __init__(self, estimates: Estimates) -> None:
        coherent, shared, stems, magnitudes, tones, trusted, bin_hz, seconds = estimates
        scale = np.float32(1 / (np.abs(stems).max() or 1))
        scaled = (part * scale for part in (stems, coherent, shared))
        stems, coherent, shared = (part.astype(np.complex64, copy=False) for part in scaled)
        mixture, rest = stems.sum(axis=0), shared.sum(axis=0)
        lost = coherent + shared - stems
        power, models = _power(mixture), np.square(magnitudes * scale, dtype=np.float32)
        near = uniform_filter1d(power.sum(axis=1, dtype=float), round(_NEAR_SECONDS / seconds) + 1)
        near = (np.abs(near) + 1e-10).astype(np.float32)[:, None]
        stem_powers, modelled = _power(stems), models.sum(axis=0)
        self.loudness = np.maximum(power, stem_powers.max(axis=0)) / near
        floor = 1e-7 * near

        def log(powers: Array) -> Array:
            logs = np.abs(powers, dtype=np.float32)
            np.log(np.add(logs, floor, out=logs), out=logs)
            return np.asarray(np.multiply(logs, 0.25, out=logs))

        def spread(powers: Array) -> Array:
            return np.asarray(uniform_filter1d(powers, round(_BAND_HZ / bin_hz) + 1, axis=-1))

        self.reference = log(uniform_filter(power, 3))
        log_models = log(models)
        self.log_masks = log_models - log(modelled)
        tails = [_tail(models, np.float32(np.exp(-seconds / time))) for time in _TAIL_SECONDS]
        usual = (np.mean(p / near, axis=1, keepdims=True) * near for p in (models, stem_powers))
        parts = map(_power, (coherent, rest, lost))
        alone = *tails, *usual, spread(models), *parts, modelled, spread(power)
        # Pairs of an array and the places around a bin at which it is read.
        self.powers: list[tuple[Array, Any]] = [(log(layer), _CROSS[:1]) for layer in alone]
        self.powers += [(log_models, _PLACES), (log(stem_powers), _CROSS)]
        self.powers.append((log(power), _WIDE_CROSS))
        along, across, *others = _ratios(stems, coherent, lost, mixture, rest, floor[:, 0])
        self.ratios = [
            (along, _CROSS),
            *((layer, _CROSS[:1]) for layer in (across, *others)),
            (self.reference - np.log(near) / 4 + 1.5, _CROSS[:1]),
        ]
        levels = log(models.sum(axis=2, keepdims=True))[..., 0]
        level_fractions = levels - log(models.sum(axis=(0, 2))[:, None])[:, 0]
        around = (np.arange(len(power)) + np.array([[-3], [-1], [1], [3]])).clip(0, len(power) - 1)
        self.octaves = np.log2(np.arange(power.shape[1], dtype=np.float32) * bin_hz + 20)
        lowest = np.full(levels.shape, 12, np.float32)
        np.minimum.at(lowest, (tones.components, tones.frames), np.log2(tones.fundamentals))
        n_struck = np.bincount(tones.components, tones.inharmonicities > 0, len(stems))
        n_cells = np.bincount(tones.components, minlength=len(stems))
        kinds = n_struck / np.maximum(n_cells, 1), (n_cells == 0) & models.any(axis=(1, 2)), trusted
        rows = [*(levels[:, frames] - levels for frames in around), level_fractions, lowest]
        rows += [np.broadcast_to(kind[:, None], levels.shape) for kind in kinds]
        self.of_frames = np.array(rows, np.float32)

    def audible_bins(
        self, start: int = 0, stop: int | None = None
    ) -> Iterator[tuple[Array, Array]]:
        """Yield batches of frames and bins."""
        frames, bins = np.nonzero(self.loudness[start:stop] > _FAINT)
        frames += start
        size = max(_BATCH // len(self.log_masks), 1)
        for first in range(0, len(frames), size):
            yield frames[first : first + size], bins[first : first + size]

    def at(self, frames: Array, bins: Array) -> Array:
        """Return (n_sources, n, n_features). The first is the source's fraction of the model."""
        n_frames, n_bins = self.reference.shape

        places = dict(zip(_PLACES, _places(frames, bins, n_frames, n_bins), strict=True))
        reference = self.reference.take(places[0, 0])
        readings = [(self.log_masks, (0, 0), none := np.zeros_like(reference))]
        readings += [(layer, step, reference) for layer, steps in self.powers for step in steps]
        readings += [(layer, step, none) for layer, steps in self.ratios for step in steps]
        shape = len(readings) + _N_FRAME_FEATURES, len(self.log_masks), len(frames)
        features = np.empty(shape, np.float32)
        for row, (layer, step, less) in zip(features, readings, strict=False):
            _read(layer.reshape(-1, n_frames * n_bins), places[step], less, row)
        _read_frames(self.of_frames, frames, self.octaves[bins], features[len(readings) :])
        return np.moveaxis(features, 0, 2)


def _power(values: Array) -> Array:
    powers = np.abs(values)
    return np.asarray(np.square(powers, out=powers))


@kernel
def _places(frames: Array, bins: Array, n_frames: int, n_bins: int) -> Array:
    """Return the flat indices of each of `_PLACES` around each bin, held within the edges."""
    places = np.empty((len(_PLACES), len(frames)), np.uint32)
    for k, (later, higher) in enumerate(_PLACES):
        for i in range(len(frames)):
            frame = min(max(frames[i] + later, 0), n_frames - 1)
            places[k, i] = frame * n_bins + min(max(bins[i] + higher, 0), n_bins - 1)
    return places


@kernel
def _read_frames(of_frames: Array, frames: Array, octaves: Array, out: Array) -> None:
    """Write a source's level, the bin's height over its lowest note, its kind and the pitch."""
    for source in range(out.shape[1]):
        for i in range(len(frames)):
            column = of_frames[:, source, frames[i]]
            for k in range(5):
                out[k, source, i] = column[k]
            above = octaves[i] - column[5]
            out[5, source, i] = min(max(above, -2), 4) / 2
            out[6, source, i] = min(max(4 * above, -1), 1)
            out[7, source, i], out[8, source, i] = column[6], column[7]
            out[9, source, i] = octaves[i] / 2 - 4.5
            out[10, source, i] = 3 * column[8] - 2


@kernel
def _read(layer: Array, places: Array, less: Array, out: Array) -> None:
    """A layer of one row holds for all sources."""
    for source in range(len(out)):
        row = layer[source % len(layer)]
        for i in range(len(places)):
            out[source, i] = row[places[i]] - less[i]


@kernel
def _ratios(
    stems: Array, coherent: Array, lost: Array, mixture: Array, rest: Array, floors: Array
) -> Array:
    """Return five layers. Four are the parts of each estimate along or across the mixture's phase.

    The last is the cosine between a source's coherent part and all that is not coherent.
    """
    out, one, two = np.empty((5, *stems.shape), np.float32), np.float32(1), np.float32(2)
    for j in range(len(stems)):
        for t in range(stems.shape[1]):
            for f in range(stems.shape[2]):
                x, c, r = mixture[t, f], coherent[j, t, f], rest[t, f]
                by = one / (_dot(x, x) + floors[t])
                s = stems[j, t, f]
                out[0, j, t, f] = min(max(_dot(s, x) * by, -one), two)
                out[1, j, t, f] = min(abs(s.imag * x.real - s.real * x.imag) * by, two)
                out[2, j, t, f] = min(max(_dot(c, x) * by, -one), two)
                out[3, j, t, f] = min(max(two * _dot(lost[j, t, f], x) * by, -two), two)
                sizes = np.sqrt(_dot(c, c)) * np.sqrt(_dot(r, r))
                out[4, j, t, f] = _dot(c, r) / (sizes + floors[t])
    return out


@inlined
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@kernel
def _tail(powers: Array, kept: float) -> Array:
    """Let (n_sources, n_frames, n_bins) ring on, as a room would."""
    tail = powers * (np.float32(1) - kept)
    for source in range(len(tail)):
        for frame in range(1, tail.shape[1]):
            for b in range(tail.shape[2]):
                # The floor keeps a long silence clear of denormals.
                tail[source, frame, b] += kept * max(tail[source, frame - 1, b], 1e-30)
    return tail
