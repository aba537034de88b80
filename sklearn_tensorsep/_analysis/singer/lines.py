"""One melodic line: each pitch's salience, the best path through it, and its partials."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._core.filterbanks import interpolation
from ..._core.kernels.compiling import kernel
from ..._core.scales import midi_to_hz
from ..._core.validation import Array

STEPS = 9  # to a semitone
_COMPRESSION, _GAP_COST = 0.7, 0.6
_LOBE = 0.85  # a partial's spread, in bins of an unpadded Hann window
_GLIDE_SPREAD, _ROUGHNESS = 0.15, 0.008


class Register(NamedTuple):
    """The MIDI pitches that a line may take, and how many partials count, each `decay` less."""

    lowest: int
    highest: int
    n_harmonics: int
    decay: float

    @property
    def pitches(self) -> Array:
        return np.arange(self.lowest * STEPS, self.highest * STEPS) / STEPS


class Costs(NamedTuple):
    """In units of salience: a semitone of glide, a leap, and a start or stop."""

    glide: float
    leap: float
    switch: float


def salience(magnitude: Array, frequencies: Array, register: Register) -> Array:
    """Return (n_frames, n_pitches), scaled so that a quarter of the frames reach 1.

    With Z = magnitude^0.7, it is the sum over h of decay^h (Z(h f) - 0.6 Z((h - 1/2) f)).
    """
    sums = _harmonic_sums(tuple(frequencies), register)
    values = np.maximum(magnitude[:, : len(sums)] ** _COMPRESSION @ sums, 0)
    best = values.max(axis=1)
    usual = np.quantile(best[best >= 1e-2 * best.max()], 0.75)
    return np.asarray(values / (usual or 1), np.float32)


@lru_cache(maxsize=8)
def _harmonic_sums(frequencies: tuple[float, ...], register: Register) -> Array:
    axis, fundamentals = np.array(frequencies), midi_to_hz(register.pitches)
    axis = axis[: np.searchsorted(axis, fundamentals[-1] * register.n_harmonics) + 1]

    def read(ratio: float) -> Array:
        hertz = ratio * fundamentals
        return np.asarray(interpolation(axis, hertz).toarray() * (hertz < axis[-1]), np.float32)

    harmonics = range(1, register.n_harmonics + 1)
    terms = (register.decay**h * (read(h) - _GAP_COST * read(h - 0.5)) for h in harmonics)
    return np.asarray(sum(terms))


def best_line(scores: Array, silence: Array, register: Register, costs: Costs) -> Array:
    """Return the MIDI pitch of each frame, or NaN, for the highest sum of scores less costs."""
    scores, silence = scores.astype(np.float32), silence.astype(np.float32)
    path = _viterbi(scores, silence, costs.glide / STEPS, *costs[1:])
    return np.asarray(np.append(register.pitches, np.nan)[path])


@kernel
def _viterbi(scores: Array, silence: Array, step: float, leap: float, switch: float) -> Array:
    """The last state is silence. Glides are found by one pass upwards and one downwards."""
    n_frames, rest = scores.shape
    totals, origins = np.zeros(rest + 1), np.empty((n_frames, rest + 1), np.int16)
    for frame in range(n_frames):
        origin, best = origins[frame], int(np.argmax(totals[:rest]))
        sung, silent = totals[best], totals[rest]
        leaps = sung - leap > silent - switch
        entry, source = (sung - leap, best) if leaps else (silent - switch, rest)
        for pitch in range(rest):
            origin[pitch] = pitch
            if entry > totals[pitch]:
                totals[pitch], origin[pitch] = entry, source
            if pitch and totals[pitch - 1] - step > totals[pitch]:
                totals[pitch], origin[pitch] = totals[pitch - 1] - step, origin[pitch - 1]
        for pitch in range(rest - 2, -1, -1):
            if totals[pitch + 1] - step > totals[pitch]:
                totals[pitch], origin[pitch] = totals[pitch + 1] - step, origin[pitch + 1]
        for pitch in range(rest):  # a sum of slices would take seconds to compile
            totals[pitch] += scores[frame, pitch]
        totals[rest] = max(sung - switch, silent) + silence[frame]
        origin[rest] = best if sung - switch > silent else rest
    path, state = np.empty(n_frames, np.int64), int(np.argmax(totals))
    for frame in range(n_frames - 1, -1, -1):
        path[frame], state = state, origins[frame, state]
    return path


def harmonic_comb(
    pitches: Array, frequencies: Array, window_seconds: float, frame_seconds: float
) -> Array:
    """Return a harmonic comb of height 1 on a line's partials, (n_frames, n_bins).

    Each partial is a Gaussian. It widens with its frequency, and with the pitch's slope.
    """
    slopes = np.abs(np.diff(pitches, prepend=np.nan, append=np.nan))
    slopes = np.where(slopes < 2, slopes, 0) * np.log(2) / 12 / frame_seconds
    sweep = _GLIDE_SPREAD * window_seconds * (slopes[:-1] + slopes[1:]) / 2
    comb = np.zeros((len(pitches), len(frequencies)), np.float32)
    sung = np.isfinite(pitches)
    arrays = frequencies, midi_to_hz(pitches[sung, None]), sweep[sung, None] ** 2
    hertz, fundamentals, spreads = (array.astype(np.float32) for array in arrays)
    below = np.floor(hertz / fundamentals) * fundamentals
    for partials in (below, below + fundamentals):
        variances = (_LOBE / window_seconds) ** 2 + (spreads + _ROUGHNESS**2) * partials**2
        distances = np.minimum((hertz - partials) ** 2 / (2 * variances), 30)
        comb[sung] += np.exp(-distances) * (partials > 0)
    return np.minimum(comb, 1, out=comb)
