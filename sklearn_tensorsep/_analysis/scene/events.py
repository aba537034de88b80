"""From the scene network's frames to what a listener would say: drums, noises and pieces."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.ndimage import find_objects, label, maximum_filter1d, uniform_filter1d

from ..._core.validation import Array
from ..._data.scene import Noise, Scene
from ..pitch.contours import cells_between, frames_of_notes
from ..players.note_features import NoteFeatures
from .scene_network import DRUMS, NOISES, PITCHED, SOUNDS, Sounds

_DRUM_SECONDS, _DRUM_DECIBELS = 4.0, (-20, -15)
_SPEECH, _SYLLABLE_SECONDS, _SINGING_SECONDS = SOUNDS.index("speech"), 0.2, 8.0
_HELD = 0.15, 0.25  # of a voice's time in held notes: it speaks up to one, and sings from the other
_NEAR_SECONDS = 1.5  # noises that are nearer than this are one
_LIKELY = 0.9  # real pianos and bows reach less
# Of the recording's mean power: over a second, and over a noise's loudest second.
_FAINTEST, _AUDIBLE = 10 ** (-30 / 10), 10 ** (-22 / 10)
_APPLAUSE_ODDS = 8.0  # what it adds to them that a noise is loud and no music sounds
_LEAST_SECONDS = 0.18
_SHORTEST_BREAK, _SHORTEST_PIECE = 2.0, 5.0  # seconds


def weighed(sounds: Sounds, find_notes: Callable[[], NoteFeatures]) -> Sounds:
    """Give back to the music what the network's few seconds of context take for noise.

    Speech that holds its pitches is singing. Beside drums, a rough voice or an overdriven guitar is
    far likelier than a noise that can be heard through them.
    """
    masks, presences, powers = sounds
    kept = np.ones(powers.shape, np.float32)
    is_spoken = powers[:, _SPEECH] > 0.3 * powers.sum(axis=1) + 1e-3 * powers.sum(axis=1).mean()
    music = presences[:, 0]
    if is_spoken.sum() > _frames(1):
        held = _smooth(is_spoken * _held(find_notes(), len(powers)), _SINGING_SECONDS)
        fractions = held / (_smooth(is_spoken, _SINGING_SECONDS) + 0.05)
        is_sung = maximum_filter1d(is_spoken * np.interp(fractions, _HELD, (0, 1)), _frames(1))
        kept[:, NOISES] *= 1 - is_sung[:, None]
        music = np.maximum(music, is_sung)
    in_band = music * np.interp(_smooth(music * presences[:, 1], _DRUM_SECONDS), (0.6, 0.9), (0, 1))
    kept[:, NOISES] *= 1 - in_band[:, None] * (drum_probability(sounds) > 0.5)
    masks, powers = masks * kept[:, None], powers * kept
    masks[..., PITCHED] += (1 - masks.sum(axis=2)).clip(0)
    powers[:, PITCHED] += sounds.powers.sum(axis=1) - powers.sum(axis=1)
    return Sounds(
        masks, np.column_stack([music, presences[:, 1], presences[:, 2] * kept[:, -1]]), powers
    )


def _held(notes: NoteFeatures, n_frames: int) -> Array:
    """Return whether a sure note that is longer than a syllable sounds in each frame."""
    notes = notes.take((notes.offsets - notes.onsets > _SYLLABLE_SECONDS) & (notes.sounds > 0.5))
    spans = frames_of_notes(notes.onsets, notes.offsets, n_frames, Scene.FRAME_SECONDS)
    return np.bincount(cells_between(*spans)[1], minlength=n_frames) > 0


def drum_probability(sounds: Sounds) -> float:
    """Believe the upper quartile of the music's seconds, since a drummer rests too.

    What is far softer than any drummer is more likely a record's crackle.
    """
    music, drums, _ = sounds.presences.T
    if not (music > 0.5).any():
        return 0.0
    sums, totals = (_smooth(values, _DRUM_SECONDS) for values in (music * drums, music))
    heard = np.quantile((sums / (totals + 1e-9))[music > 0.5], 0.75).clip(0, 1)
    fraction = music @ sounds.powers[:, DRUMS] / (music @ sounds.powers.sum(axis=1) or 1)
    return float(heard * np.interp(10 * np.log10(fraction + 1e-9), _DRUM_DECIBELS, (0.2, 1)))


def noises_in(sounds: Sounds) -> list[Noise]:
    """Return the noises that are likely and can be heard, each as its loudest kind."""
    powers = sounds.powers[:, NOISES] / (sounds.powers.sum(axis=1).mean() or 1)
    levels = _smooth(powers.sum(axis=1), 1)
    is_noisy = (sounds.presences[:, 2] > _LIKELY) & (levels > _FAINTEST)
    powers[(sounds.presences[:, 0] < 0.5) & (levels > 0.05), 0] *= _APPLAUSE_ODDS
    kinds = _smooth(powers, 2 * _NEAR_SECONDS).argmax(axis=1)
    rows = []
    for index, kind in enumerate(SOUNDS[NOISES]):
        is_kind = is_noisy & (kinds == index)
        for run in _runs(maximum_filter1d(is_kind, _frames(_NEAR_SECONDS))):
            times = (run.start + np.flatnonzero(is_kind[run])) * Scene.FRAME_SECONDS
            if len(times) >= _frames(_LEAST_SECONDS) and levels[run].max() > _AUDIBLE:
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
