"""What the refiner sees of each source in a bin."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter, uniform_filter1d

from .._core.compiling import kernel
from .._core.validation import Array
from .._data.decomposition import Tones

_FAINT = 3e-5  # of the power in the frames around it: such a bin is left as it is
_BATCH = 8192  # bins of one source
_CROSS = ((0, 0), (-1, 0), (1, 0), (0, -1), (0, 1))  # frames and bins away
_WIDE_CROSS = (*_CROSS, (-2, 0), (2, 0), (0, -2), (0, 2))
_TAIL_SECONDS = 0.15, 0.6
_NEAR_SECONDS, _BAND_HZ = 0.5, 250.0


class Estimates(NamedTuple):
    """One channel's first estimates, each (n_sources, n_frames, n_bins), and the mixture's axes."""

    coherent: Array
    shared: Array
    consistent: Array  # the STFT of the audio that their sum makes
    magnitudes: Array  # the model's own
    tones: Tones  # with sources for components
    bin_hz: float
    frame_seconds: float

    def during(self, start: int, stop: int) -> "Estimates":
        inside = (self.tones.frames >= start) & (self.tones.frames < stop)
        tones = Tones(*(column[inside] for column in self.tones))
        coherent, shared, consistent, magnitudes = (part[:, start:stop] for part in self[:4])
        tones = tones._replace(frames=tones.frames - start)
        return Estimates(coherent, shared, consistent, magnitudes, tones, *self[5:])


class Cues:
    """Powers are logarithms, over a local mean."""

    def __init__(self, estimates: Estimates) -> None:
        coherent, shared, stems, magnitudes, tones, bin_hz, seconds = estimates
        scale = np.float32(1 / (np.abs(stems).max() or 1))
        stems, coherent, shared = (
            (part * scale).astype(np.complex64) for part in (stems, coherent, shared)
        )
        mixture, rest = stems.sum(axis=0), shared.sum(axis=0)
        lost = coherent + shared - stems
        power, models = _power(mixture), np.square(magnitudes * scale, dtype=np.float32)
        near = uniform_filter1d(power.sum(axis=1, dtype=float), round(_NEAR_SECONDS / seconds) + 1)
        near = (np.abs(near) + 1e-10).astype(np.float32)[:, None]
        self.loudness = np.maximum(power, _power(stems).max(axis=0)) / near
        floor = 1e-7 * near

        def log(powers: Array) -> Array:
            return np.asarray(np.log(np.abs(powers) + floor) / 4, np.float32)

        def spread(powers: Array) -> Array:
            return np.asarray(uniform_filter1d(powers, round(_BAND_HZ / bin_hz) + 1, axis=-1))

        self.reference = log(uniform_filter(power, 3))
        self.shares = log(models) - log(models.sum(axis=0))
        tails = [_tail(models, np.float32(np.exp(-seconds / time))) for time in _TAIL_SECONDS]
        usual = (np.mean(p / near, axis=1, keepdims=True) * near for p in (models, _power(stems)))
        alone = (
            *tails,
            *usual,
            spread(models),
            _power(coherent),
            _power(rest),
            _power(lost),
            models.sum(axis=0),
            spread(power),
        )
        # Pairs of an array and the places around a bin at which it is read.
        self.powers: list[tuple[Array, Any]] = [(log(layer), _CROSS[:1]) for layer in alone]
        self.powers += [
            (log(models), (*_WIDE_CROSS, (-4, 0), (4, 0))),
            (log(_power(stems)), _CROSS),
            (log(power), _WIDE_CROSS),
        ]
        ratios = stems * (mixture.conj() / (power + floor))
        along_rest = (coherent * rest.conj()).real / (np.abs(coherent) * np.abs(rest) + floor)
        self.ratios = [
            (np.clip(ratios.real, -1, 2), _CROSS),
            (np.minimum(np.abs(ratios.imag), 2), _CROSS[:1]),
            (np.clip((coherent * mixture.conj()).real / (power + floor), -1, 2), _CROSS[:1]),
            (np.clip(2 * (lost * mixture.conj()).real / (power + floor), -2, 2), _CROSS[:1]),
            (along_rest, _CROSS[:1]),
            (self.reference - np.log(near) / 4 + 1.5, _CROSS[:1]),
        ]
        self.levels = log(models.sum(axis=2, keepdims=True))[..., 0]
        self.level_shares = self.levels - log(models.sum(axis=(0, 2))[:, None])[:, 0]
        self.octaves = np.log2(np.arange(power.shape[1], dtype=np.float32) * bin_hz + 20)
        self.lowest = np.full(self.levels.shape, 12, np.float32)
        np.minimum.at(self.lowest, (tones.components, tones.frames), np.log2(tones.fundamentals))
        n_struck, n_cells = (
            np.bincount(tones.components, w, len(stems)) for w in (tones.stretches > 0, None)
        )
        self.struck = (n_struck / np.maximum(n_cells, 1))[:, None]
        self.is_unpitched = ((n_cells == 0) & models.any(axis=(1, 2)))[:, None]

    def audible_bins(
        self, start: int = 0, stop: int | None = None
    ) -> Iterator[tuple[Array, Array]]:
        """Yield batches of frames and bins."""
        frames, bins = np.nonzero(self.loudness[start:stop] > _FAINT)
        frames += start
        size = max(_BATCH // len(self.shares), 1)
        for first in range(0, len(frames), size):
            yield frames[first : first + size], bins[first : first + size]

    def at(self, frames: Array, bins: Array) -> Array:
        """Return (n_sources, n, n_cues). The first cue is the source's share of the model."""
        n_frames, n_bins = self.reference.shape

        def moved(steps: int) -> Array:
            return np.asarray(np.clip(frames + steps, 0, n_frames - 1))

        places = {
            step: moved(step[0]) * n_bins + np.clip(bins + step[1], 0, n_bins - 1)
            for step in (*_WIDE_CROSS, (-4, 0), (4, 0))
        }

        def read(layer: Array, step: tuple[int, int] = (0, 0)) -> Array:
            return np.asarray(layer.reshape(-1, n_frames * n_bins).take(places[step], axis=1))

        reference = read(self.reference)
        columns = [read(self.shares)]
        columns += [read(layer, step) - reference for layer, steps in self.powers for step in steps]
        columns += [read(layer, step) for layer, steps in self.ratios for step in steps]
        columns += [self.levels[:, moved(k)] - self.levels[:, frames] for k in (-3, -1, 1, 3)]
        above = np.clip(self.octaves[bins] - self.lowest[:, frames], -2, 4)
        columns += [self.level_shares[:, frames], above / 2, np.clip(4 * above, -1, 1), self.struck]
        columns += [self.is_unpitched, self.octaves[bins] / 2 - 4.5]
        cues = np.empty((len(columns), len(self.shares), len(frames)), np.float32)
        for row, column in zip(cues, columns, strict=True):
            row[...] = column
        return np.ascontiguousarray(np.moveaxis(cues, 0, 2))


def _power(values: Array) -> Array:
    return np.asarray(values.real**2 + values.imag**2)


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
