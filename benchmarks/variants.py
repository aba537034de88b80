"""Harder versions of a track, nearer to real players, rooms and files.

Each takes true stems, their rate and a random generator, and returns a `Track`.
"""

import io
from typing import NamedTuple

import numpy as np
import soundfile
from scipy.signal import fftconvolve, resample_poly

_OVERSAMPLING = 4


class Track(NamedTuple):
    mixture: np.ndarray
    stems: np.ndarray
    sample_rate: int


def plain(stems, rate, random):
    return Track(stems.sum(axis=0), stems, rate)


def _played_at(stem, speed):
    """Read a stem at a varying speed, which bends its pitch."""
    fine = resample_poly(stem, _OVERSAMPLING, 1, axis=1)
    positions = np.cumsum(np.broadcast_to(speed, stem.shape[1])) * _OVERSAMPLING
    return np.array([np.interp(positions, np.arange(len(row)), row, right=0) for row in fine])


def detuned(stems, rate, random):
    """All sources together, by 25 to 50 cents either way."""
    speed = 2 ** (random.choice([-1, 1]) * random.uniform(25, 50) / 1200)
    return plain(np.array([_played_at(stem, speed) for stem in stems]), rate, random)


def out_of_tune(stems, rate, random):
    """Each source on its own, by up to 50 cents."""
    speeds = 2 ** (random.uniform(-50, 50, len(stems)) / 1200)
    return plain(np.array(list(map(_played_at, stems, speeds))), rate, random)


def vibrato(stems, rate, random):
    """50 cents either way, at 4.5 to 6.5 Hz."""
    time = np.arange(stems.shape[2]) / rate
    cycles = [random.uniform(4.5, 6.5) * time + random.uniform() for _ in stems]
    speeds = 2 ** (50 * np.sin(2 * np.pi * np.array(cycles)) / 1200)
    return plain(np.array(list(map(_played_at, stems, speeds))), rate, random)


def reverberation(stems, rate, random):
    """A tail of one second to -60 dB, 3 dB under the direct sound."""
    tails = random.standard_normal((*stems.shape[:2], rate)) * np.geomspace(1, 1e-3, rate)
    tails /= np.sqrt(2) * np.linalg.norm(tails, axis=2, keepdims=True)
    tails[..., 0] = 1
    return plain(fftconvolve(stems, tails, axes=2)[..., : stems.shape[2]], rate, random)


def noise(stems, rate, random):
    """White noise 30 dB under the mixture, which belongs to no source."""
    mixture = stems.sum(axis=0)
    hiss = random.standard_normal(mixture.shape) * mixture.std() * 10 ** (-30 / 20)
    return Track(mixture + hiss, stems, rate)


def quiet_source(stems, rate, random):
    """One source 10 dB down."""
    stems = stems.copy()
    stems[random.integers(len(stems))] *= 10 ** (-10 / 20)
    return plain(stems, rate, random)


def repanned(stems, rate, random):
    """Stereo, at random positions at least 10 degrees apart."""
    spare = 90 - 10 * (len(stems) - 1)
    degrees = np.sort(random.uniform(0, spare, len(stems))) + 10 * np.arange(len(stems))
    angles = np.radians(random.permutation(degrees))
    gains = np.stack([np.cos(angles), np.sin(angles)], axis=1)[..., None]
    return plain(gains * stems.sum(axis=1, keepdims=True), rate, random)


def resampled(new_rate):
    return lambda stems, rate, random: plain(
        resample_poly(stems, new_rate, rate, axis=2), new_rate, random
    )


def mp3(stems, rate, random):
    """The mixture through a lossy encoder at its default quality."""
    file = io.BytesIO()
    soundfile.write(file, stems.sum(axis=0).T, rate, format="MP3")
    file.seek(0)
    return Track(soundfile.read(file, always_2d=True)[0].T[:, : stems.shape[2]], stems, rate)


VARIANTS = {
    "plain": plain,
    "detuned": detuned,
    "out of tune": out_of_tune,
    "deep vibrato": vibrato,
    "reverberation": reverberation,
    "noise at -30 dB": noise,
    "one source 10 dB down": quiet_source,
    "panned": repanned,
    "16 kHz": resampled(16000),
    "48 kHz": resampled(48000),
    "MP3": mp3,
}


def wandering(notes, random, depth=0.15):
    """Return a score whose tempo drifts by `depth` around the performance's."""
    grid = np.arange(0, max(note[2] for note in notes) + 0.1, 0.01)
    tempo = 1 + depth * np.sin(2 * np.pi * (grid / random.uniform(4, 10) + random.uniform()))
    warped = np.cumsum(tempo) * 0.01
    return [(k, *np.interp([on, off], grid, warped), pitch) for k, on, off, pitch in notes]
