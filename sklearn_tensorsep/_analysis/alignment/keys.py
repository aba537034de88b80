"""At what pitch and tempo a score is played: the whole of it, and each part."""

import numpy as np

from ..._core.threads import each_in_parallel
from ..._core.validation import Array
from .paths import Frames, best_gain
from .rolls import N_KEYS, cells_of, detected_roll, evidence, is_audible

_SHIFTS, _N_TRIED = range(-26, 25), 10  # semitones
_SLOWNESSES = 2.0 ** (np.array([0, 1, -1, 2, -2, 3, -3]) / 2)
_FRAME_SECONDS, _N_PROBES, _PROBE_SECONDS = 0.16, 4, 15.0
_AS_WRITTEN = 1.15  # the favour for the written key
_FITS, _CLEARLY_BETTER, _FEWEST_PITCHES = 0.35, 0.6, 3  # the first two are mean evidence


def key_and_tempo(written: Array, detected: Array, seconds: float) -> tuple[int, float]:
    """Return the shift in semitones, and the performance's seconds for one of the score.

    A few segments of the shorter side are sought in all of the other.
    """
    cells = evidence(detected_roll(detected, seconds, _FRAME_SECONDS), _FRAME_SECONDS)
    shifts, length = _likely_shifts(written, detected), written[:, 2].max()
    if seconds <= 2 * length:
        times = _probed(np.arange(len(cells)) * _FRAME_SECONDS, seconds)
        cells = cells[np.isfinite(times)]
    else:
        onsets = _probed(written[:, 1], length)
        written = written + np.outer(onsets - written[:, 1], [0, 1, 1, 0])
        written = written[np.isfinite(onsets)]

    def gain_of(guess: tuple[int, float]) -> float:
        shift, slowness = guess
        gain = best_gain(cells, Frames.of(_moved(written, shift), slowness, _FRAME_SECONDS))
        return gain * (1 if shift else _AS_WRITTEN)

    guesses = [(int(shift), float(slowness)) for shift in shifts for slowness in _SLOWNESSES]
    return guesses[np.argmax(each_in_parallel(gain_of, guesses))]


def part_shifts(
    placed: Array, cells: Array, frame_seconds: float, count: int
) -> tuple[Array, Array]:
    """Return the further shift that each part needs, and its mean evidence with that.

    A part that fits badly may move, but not onto the notes of those that fit.
    """
    indices, frames, keys = cells_of(placed, len(cells), frame_seconds)
    sources, shifts = placed[indices, 0].astype(int), np.zeros(count, int)
    sizes = np.maximum(np.bincount(sources, minlength=count), 1)
    fits = np.bincount(sources, cells[frames, keys], count) / sizes
    free, is_taken = cells.copy(), fits[sources] > _FITS
    free[frames[is_taken], keys[is_taken]] = 0
    for source in range(count):
        part = placed[placed[:, 0] == source]
        if len(np.unique(part[:, 3])) < _FEWEST_PITCHES:
            continue
        moved = (cells_of(_moved(part, shift), len(cells), frame_seconds) for shift in _SHIFTS)
        means = np.array([free[at[1:]].sum() / max(len(at[0]), sizes[source]) for at in moved])
        if means.max() > max(_FITS / 2, fits[source] + _CLEARLY_BETTER):
            shifts[source], fits[source] = _SHIFTS[means.argmax()], means.max()
    return shifts, fits


def _moved(rows: Array, semitones: float) -> Array:
    return rows + np.array([0, 0, 0, semitones])


def _likely_shifts(written: Array, detected: Array) -> list[int]:
    """No shift, and those under which the two sides use the same keys most."""

    def usage(rows: Array, shift: int) -> Array:
        keys = np.rint(rows[:, 3]).astype(int) + shift
        lengths = (rows[:, 2] - rows[:, 1]) * is_audible(keys)
        return np.sqrt(np.bincount(keys.clip(0, N_KEYS - 1), lengths, N_KEYS))

    played = usage(detected[detected[:, 0] > 0.5], 0)
    similarity = np.array([usage(written, shift) @ played for shift in _SHIFTS])
    return list(dict.fromkeys([0, *(_SHIFTS[k] for k in np.argsort(-similarity)[:_N_TRIED])]))


def _probed(times: Array, length: float) -> Array:
    """Return the times as they fall when the probes are put end to end, and NaN outside those."""
    if length <= _N_PROBES * _PROBE_SECONDS:
        return times
    probes, within = np.divmod(times, length / _N_PROBES)
    return np.where(within < _PROBE_SECONDS, probes * _PROBE_SECONDS + within, np.nan)
