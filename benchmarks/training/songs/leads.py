"""Lead players who bend, slide and shake their notes, and must not be taken for a singer."""

from pathlib import Path

import librosa
import numpy as np
from scipy.signal import butter, sosfilt

from sklearn_tensorsep._analysis.pitch.log_spectra import RATE

from ..banks import FONTS
from ..store import cached
from .bands import SECONDS, real_guitars, rendered

# Guitars and an electric piano. With synthesisers among them, very clean singers were missed.
_PROGRAMS = (*range(24, 31), 26, 27, 27, 29, 29, 30, 4)
_BLUES = (0, 3, 5, 7, 10)


@cached
def leads(count_per_font=200):
    random, found = np.random.default_rng(0), []
    for font in FONTS:
        licks = [_lick(random) for _ in range(count_per_font)]
        audio = rendered(Path("/usr/share/sounds") / font, licks)
        found += [
            amplified(_bent(own, lick[:, :2], random), random)
            for own, lick in zip(audio, licks, strict=True)
        ]
    return found


@cached
def bent_guitars(n_copies=2):
    """Real guitars' chords and riffs, with slides and vibrato between their onsets."""
    random, found = np.random.default_rng(0), []
    for audio in real_guitars():
        onsets = librosa.onset.onset_detect(y=audio, sr=RATE, units="time", wait=6)
        spans = np.column_stack([onsets[:-1], onsets[1:]])
        found += [_bent(audio, spans, random) for _ in range(n_copies)]
    return found


def amplified(audio, random):
    """An overdriven valve holds a note as long as a singer does. A loudspeaker cuts its top."""
    if random.random() < 0.5:
        return audio
    driven = np.tanh(audio / (audio.std() + 1e-6) * random.uniform(1, 12) + random.uniform(0, 0.6))
    band = butter(2, (70, random.uniform(1500, 5000)), "bandpass", fs=RATE, output="sos")
    return sosfilt(band, driven - driven.mean()).astype(np.float32)


def _lick(random):
    """Return rows of (onset, offset, channel, program, key, velocity), with some double stops."""
    keys, centre = np.arange(40, 88), random.uniform(44, 78)
    keys = keys[np.isin((keys - random.integers(12)) % 12, _BLUES)]
    program, beat = random.choice(_PROGRAMS), random.uniform(0.1, 0.3)
    rows, now, key, doubling = [], 0.0, centre, random.choice([0, 0, 0.3, 0.8])
    while now < SECONDS - 0.1:
        odds = np.exp(-np.abs(keys - key) / 3 - ((keys - centre) / 8) ** 2)
        key, length = random.choice(keys, p=odds / odds.sum()), random.choice([1, 1, 1, 2, 3, 6, 9])
        end = min(now + beat * length * random.uniform(0.6, 1), SECONDS)
        steps = [0, random.choice([3, 4, 5, 7])][: 1 + (random.random() < doubling)]
        rows += [(now, end, 0, program, key + step, random.integers(65, 125)) for step in steps]
        now += beat * (length + 4 * (random.random() < 0.08))
    return np.array(rows)


def _bent(audio, spans, random):
    """Play the audio faster or slower within each note."""
    semitones, freedom = np.zeros(len(audio)), random.uniform(0.1, 0.7)
    for start, stop in (np.unique(spans, axis=0) * RATE).astype(int):
        ages = np.arange(stop - start) / RATE
        rise = 1 - np.exp(-((ages / random.uniform(0.03, 0.15)) ** 2))
        bend = random.choice([-2, -1, 0.4, 1, 2, 2]) * (random.random() < freedom)
        depth = random.uniform(0.1, 0.9) * (random.random() < freedom) * np.minimum(ages / 0.3, 1)
        semitones[start:stop] = bend * rise + depth * np.sin(random.uniform(28, 44) * ages)
    times = np.cumsum(2 ** (-semitones / 12))
    return np.interp(np.arange(len(audio)), times, audio, right=0).astype(np.float32)
