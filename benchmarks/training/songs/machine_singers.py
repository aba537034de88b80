"""Voices as a synthesiser makes them: exact partials under formants, with no breath or jitter."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from sklearn_tensorsep._analysis.pitch.log_spectra import RATE
from sklearn_tensorsep._core.scales import midi_to_hz
from sklearn_tensorsep._training.stems import CURVE_STEP

STEP = CURVE_STEP
_FORMANTS = np.array([(300, 900), (900, 2200), (2300, 3300)])  # the range of each, in hertz


class Song(NamedTuple):
    """A voice at an RMS of about 1 where it sings, and its MIDI pitch at every `STEP` or NaN."""

    audio: np.ndarray
    pitches: np.ndarray


def machine_singer(n_samples, random):
    times, ends = np.arange(n_samples) / RATE, np.cumsum(random.uniform(0.25, 1.5, 40))
    notes = np.searchsorted(ends, times)
    keys = random.uniform(48, 76) + random.integers(-5, 6, len(ends))
    pitches = uniform_filter1d(keys[notes], round(random.uniform(0.04, 0.25) * RATE))
    pitches += random.uniform(0.25, 0.9) * np.sin(2 * np.pi * random.uniform(4.5, 7) * times)
    level = uniform_filter1d((random.random(len(ends)) > 0.2)[notes] * 1.0, RATE // 20)

    hertz, grid = midi_to_hz(pitches), np.linspace(0, RATE / 2, 512)
    centres = random.uniform(*_FORMANTS.T)[: random.integers(1, 4), None]
    widths, heights = random.uniform((80, 1.5), (350, 8), (len(centres), 2)).T[..., None]
    tract = 1 + (heights * np.exp(-(((grid - centres) / widths) ** 2))).sum(axis=0)
    phases, tilt = 2 * np.pi * np.cumsum(hertz) / RATE, random.uniform(0.7, 1.8)
    audio = sum(
        np.interp(h * hertz, grid, tract) * h**-tilt * np.sin(h * phases)
        for h in range(1, int(0.47 * RATE / hertz.max()))
    )
    labels = np.where(level > 0.5, pitches, np.nan)[:: round(STEP * RATE)]
    return Song((level * audio / audio.std()).astype(np.float32), labels)
