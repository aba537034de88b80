"""Makes raw multitracks sound released. It shares no code and no room with the training's mixes."""

import librosa
import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import fftconvolve

from .common import data_folder

_HALL_DECIBELS = (-8, -12, -30, -6)  # against the dry vocals, drums, bass and other
_GAINS = np.array([1, 1.1, 1.1, 1.6])[:, None, None]


def produced(stems, rate):
    """Return vocals, drums, bass and other: dense, compressed, reverberant and wide."""
    vocals, drums, bass, other = stems * np.ones((2, 1))
    vocals = _at_level_of(vocals * _compression(vocals, rate, 0.6), vocals)
    takes = [_take(vocals.mean(axis=0), rate, *own) for own in ((0.15, 0.021), (-0.12, 0.033))]
    harmony = _take(vocals.mean(axis=0), rate, 5, 0.012)
    vocals = vocals + 0.3 * np.array(takes) + np.outer([0.35, 0.15], harmony)
    drums = _at_level_of(drums * _compression(drums, rate, 0.5), drums)
    # A second guitar, overdriven, on the other side.
    second = _take(other.mean(axis=0), rate, 0.1, 0.018)
    second = _at_level_of(np.tanh(3 * second / second.std()), other)
    other = _at_level_of(other * [[1], [0.4]] + np.outer([0.3, 0.9], second), other)
    hall = librosa.load(data_folder() / "parts" / "echo-medium-hall.flac", sr=rate, mono=False)[0]
    hall = np.atleast_2d(hall)[[0, -1]]
    hall[1] = np.roll(hall[1], round(0.007 * rate))
    dry = np.array([vocals, drums, bass, other])
    tails = fftconvolve(dry, hall[None], axes=2)[..., : dry.shape[2]]
    wet = [
        own + 10 ** (decibels / 20) * _at_level_of(tail, own)
        for own, tail, decibels in zip(dry, tails, _HALL_DECIBELS, strict=True)
    ]
    mixed = _GAINS * [_at_level_of(*pair) for pair in zip(wet, stems, strict=True)]
    return (mixed * _compression(mixed.sum(axis=0), rate, 0.5)).astype(np.float32)


def _take(audio, rate, semitones, seconds):
    shifted = librosa.effects.pitch_shift(audio, sr=rate, n_steps=semitones)
    return np.pad(shifted, (round(seconds * rate), 0))[: len(audio)]


def _compression(audio, rate, amount):
    """Return the gain at each sample."""
    level = np.sqrt(np.abs(uniform_filter1d(np.square(audio).mean(axis=0), round(0.03 * rate))))
    return np.maximum(level / (0.5 * audio.std()), 1) ** -amount


def _at_level_of(audio, reference):
    return audio * (reference.std() / audio.std())
