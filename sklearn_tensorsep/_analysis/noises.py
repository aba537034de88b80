"""From the scene network's frames to what a listener would say: drums, noises and pieces."""

from itertools import pairwise

import numpy as np
from scipy.ndimage import find_objects, label, maximum_filter1d, uniform_filter1d

from .._core.validation import Array
from .._data.scene import Noise, Scene
from .scene_network import NOISES, SOUNDS, Sounds

_DRUM_SECONDS = 4.0
_NEAR_SECONDS = 1.5  # noises that are nearer than this are one
_FAINTEST = 10 ** (-30 / 10)  # of the recording's mean power, over a second
_LEAST_SECONDS = 0.15
_SHORTEST_BREAK, _SHORTEST_PIECE = 2.0, 5.0  # seconds


def drum_probability(sounds: Sounds) -> float:
    """Believe the upper quartile of the music's seconds, since a drummer rests too."""
    music, drums, _ = sounds.presences.T
    if not (music > 0.5).any():
        return 0.0
    sums, totals = (_smooth(values, _DRUM_SECONDS) for values in (music * drums, music))
    return float(np.quantile((sums / (totals + 1e-9))[music > 0.5], 0.75).clip(0, 1))


def noises_in(sounds: Sounds) -> list[Noise]:
    """Return the noises that are likely and can be heard, each as its loudest kind."""
    powers = sounds.powers[:, NOISES] / (sounds.powers.sum(axis=1).mean() or 1)
    is_noisy = (sounds.presences[:, 2] > 0.8) & (_smooth(powers.sum(axis=1), 1) > _FAINTEST)
    kinds = _smooth(powers, 2 * _NEAR_SECONDS).argmax(axis=1)
    rows = []
    for index, kind in enumerate(SOUNDS[NOISES]):
        is_kind = is_noisy & (kinds == index)
        for run in _runs(maximum_filter1d(is_kind, _frames(_NEAR_SECONDS))):
            times = (run.start + np.flatnonzero(is_kind[run])) * Scene.FRAME_SECONDS
            if len(times) >= _frames(_LEAST_SECONDS):
                rows.append((kind, float(times[0]), float(times[-1] + Scene.FRAME_SECONDS)))
    return sorted(rows, key=lambda row: row[1])


def joined_noises(noises: list[Noise]) -> list[Noise]:
    """Make one of those that follow each other closely, as at the ends of chunks."""
    rows: list[Noise] = []
    for kind, start, stop in sorted(noises, key=lambda row: row[1]):
        if rows and rows[-1][0] == kind and start - rows[-1][2] < _NEAR_SECONDS:
            rows[-1] = kind, rows[-1][1], max(rows[-1][2], stop)
        else:
            rows.append((kind, start, stop))
    return rows


def pieces_in(music: Array) -> list[tuple[float, float]]:
    """Return the start and stop in seconds of each stretch of music between long breaks."""
    is_music = _smooth(music, 0.5) > 0.5
    for before, after in pairwise(_runs(is_music)):
        if after.start - before.stop < _frames(_SHORTEST_BREAK):
            is_music[before.stop : after.start] = True
    runs = [run for run in _runs(is_music) if run.stop - run.start >= _frames(_SHORTEST_PIECE)]
    return [(run.start * Scene.FRAME_SECONDS, run.stop * Scene.FRAME_SECONDS) for run in runs]


def _runs(is_on: Array) -> list[slice]:
    return [run for (run,) in find_objects(label(is_on)[0])]


def _smooth(values: Array, seconds: float) -> Array:
    return np.asarray(uniform_filter1d(values.astype(float), _frames(seconds), axis=0))


def _frames(seconds: float) -> int:
    return round(seconds / Scene.FRAME_SECONDS)
