"""Each frame's most salient pitches, and the spectral peaks that are their harmonic partials."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core.kernels.compiling import inlined, kernel
from ..._core.threads import in_parallel
from ..._core.validation import Array
from .peaks import N_PEAKS, Peaks

N_HARMONICS = 32
LOWEST_PITCH, HIGHEST_PITCH = 26.0, 97.0
_GRID = 0.2  # semitones
_SPARE_CANDIDATES = 8
# A peak matches a harmonic within this many hertz plus this fraction of its frequency.
_WIDTH_HZ, _WIDTH_FRACTION = 3.0, 0.006
# A high harmonic explains a peak less well, or the octave below would explain everything.
_SCORES = (np.maximum(np.arange(N_HARMONICS + 1), 1) ** -0.2).astype(np.float32)
_MISSING = 0.02 / np.maximum(np.arange(9), 1)  # what a pitch pays for each absent harmonic
_NO_PITCH = 9.0


class Candidates(NamedTuple):
    """Candidate 0 of every frame is a rest, with pitch 0."""

    pitches: Array  # (n_frames, n_candidates)
    costs: Array  # the same shape: what missing harmonics cost
    closeness: Array  # (n_frames, n_candidates, N_PEAKS): from 0 to 1
    harmonics: Array  # the same shape: the nearest harmonic's number

    @property
    def scores(self) -> Array:
        """How well each candidate explains each peak."""
        return np.asarray(self.closeness * _SCORES[self.harmonics])

    def levels(self, peaks: Peaks) -> Array:
        """The summed height of each candidate's peaks, (n_frames, n_candidates)."""
        return np.asarray(np.einsum("tcp,tp->tc", self.closeness, peaks.heights))


def find_candidates(
    peaks: Peaks, weights: Array, n_voices: int, low: float, high: float
) -> Candidates:
    """List pitches from `low` to `high`; the first `n_voices` explain the most together.

    A pitch's salience is the sum over peaks of weight * closeness * h^-0.2, where h is the nearest
    harmonic's number, less the cost of its missing low harmonics.
    """
    grid = np.arange(low, high + _GRID / 2, _GRID)
    pitches = np.zeros((len(weights), 1 + n_voices + _SPARE_CANDIDATES), np.float32)
    choose = partial(_choose, peaks.frequencies, weights, peaks.top, grid, n_voices, pitches)
    in_parallel(choose, len(weights), weights.size * len(grid))
    return match_harmonics(peaks, pitches)


def match_harmonics(peaks: Peaks, pitches: Array) -> Candidates:
    """Match (n_frames, n_candidates) MIDI pitches to the peaks; 0 stands for none."""
    shape = (*pitches.shape, N_PEAKS)
    costs, closeness = np.zeros(pitches.shape, np.float32), np.zeros(shape, np.float32)
    pitches = np.ascontiguousarray(pitches, np.float32)
    out = Candidates(pitches, costs, closeness, np.ones(shape, np.int32))
    _match_harmonics(peaks.frequencies, peaks.top, *out)
    return out


@inlined
def _match(
    pitch: float, frequencies: Array, top: float, closeness: Array, harmonics: Array, seen: Array
) -> float:
    """Fill in each peak's nearest harmonic and its closeness; return the cost of the missing."""
    f = np.float32
    fundamental = f(440 * 2 ** ((pitch - 69) / 12))
    for p in range(N_PEAKS):
        number = max(f(1), np.floor(frequencies[p] / fundamental + f(0.5)))
        width = min(f(_WIDTH_HZ) + f(_WIDTH_FRACTION) * frequencies[p], f(0.2) * fundamental)
        distance = (frequencies[p] - number * fundamental) / width
        bell = max(f(0), f(1) - distance * distance / f(8))  # its 4th power is nearly a Gaussian
        closeness[p] = bell * bell * bell * bell if number <= N_HARMONICS else f(0)
        harmonics[p] = min(number, f(N_HARMONICS))
    for h in range(len(_MISSING)):
        seen[h] = 0
    for p in range(N_PEAKS):
        slot = np.uintp(harmonics[p])
        if closeness[p] > 0 and slot < len(_MISSING):
            seen[slot] = max(seen[slot], closeness[p])
    cost = 0.0
    for h in range(1, len(_MISSING)):
        if h * fundamental < top:
            cost += _MISSING[h] * (1 - seen[h])
    return cost


@kernel
def _match_harmonics(
    frequencies: Array, top: float, pitches: Array, costs: Array, closeness: Array, harmonics: Array
) -> None:
    seen = np.zeros(len(_MISSING), np.float32)
    for t in range(len(pitches)):
        for c in range(1, pitches.shape[1]):
            costs[t, c] = _NO_PITCH
            if pitches[t, c] > 0:
                costs[t, c] = _match(
                    pitches[t, c], frequencies[t], top, closeness[t, c], harmonics[t, c], seen
                )


@kernel
def _choose(
    frequencies: Array,
    weights: Array,
    top: float,
    grid: Array,
    n_voices: int,
    pitches: Array,
    start: int,
    stop: int,
) -> None:
    """Pick greedily by the salience that a pitch adds to those picked before it."""
    closeness, harmonics = np.zeros(N_PEAKS, np.float32), np.zeros(N_PEAKS, np.int32)
    seen, covered = np.zeros(len(_MISSING), np.float32), np.zeros(N_PEAKS, np.float32)
    worth, costs = np.zeros((len(grid), N_PEAKS), np.float32), np.zeros(len(grid))
    for t in range(start, stop):
        if not weights[t].any():
            continue
        for g in range(len(grid)):
            costs[g] = _match(grid[g], frequencies[t], top, closeness, harmonics, seen)
            for p in range(N_PEAKS):
                worth[g, p] = weights[t, p] * closeness[p] * _SCORES[np.uintp(harmonics[p])]
        covered[:] = 0
        for c in range(pitches.shape[1] - 1):
            # First the pitches that add most; then those that the first ones half or wholly hide.
            if c == n_voices + 2 or c == n_voices + 5:
                for p in range(N_PEAKS):
                    covered[p] *= 0.5 if c == n_voices + 2 else 0.0
            best, most = -1, -_NO_PITCH
            for g in range(len(grid)):
                added = np.float32(0)
                for p in range(N_PEAKS):
                    added += max(worth[g, p] - covered[p], np.float32(0))
                if added - costs[g] > most:
                    best, most = g, added - costs[g]
            if best < 0:
                break
            costs[max(0, best - 3) : best + 4] = 2 * _NO_PITCH
            # The matched peaks place the pitch more finely than the grid.
            _match(grid[best], frequencies[t], top, closeness, harmonics, seen)
            total, mass = 0.0, 0.0
            for p in range(N_PEAKS):
                trust = weights[t, p] ** 2 * closeness[p]
                total, mass = total + trust * frequencies[t, p] / harmonics[p], mass + trust
                if c < n_voices + 2:
                    covered[p] = max(covered[p], worth[best, p])
            pitch = 69 + 12 * np.log2(total / mass / 440) if mass > 1e-12 else grid[best]
            pitches[t, c + 1] = pitch
