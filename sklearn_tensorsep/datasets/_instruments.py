"""Small synthesisers, whose every note comes out a little different."""

from typing import NamedTuple

import numpy as np

from .._core.scales import midi_to_hz
from .._core.validation import Array

_N_PARTIALS = 24
_RELEASE_SECONDS = 0.04
_TABLE = np.linspace(0, 1, 4097)


class Instrument(NamedTuple):
    """A harmonic source through one resonance."""

    name: str
    lowest: int  # MIDI pitch; the range is an octave
    rolloff: float  # partial h has amplitude h ** -rolloff
    even: float  # the level of even partials
    resonance: float  # Hz
    attack: float  # seconds
    decay: float  # nepers per second
    vibrato: float  # semitones


# Ordered so that the first few differ most in register and timbre.
INSTRUMENTS = (
    Instrument("flute", 72, 2.2, 0.8, 900, 0.05, 0.1, 0.10),
    Instrument("cello", 43, 1.0, 1.0, 400, 0.06, 0.3, 0.07),
    Instrument("clarinet", 58, 1.1, 0.08, 1500, 0.03, 0.2, 0.01),
    Instrument("trumpet", 64, 0.8, 1.0, 2000, 0.02, 0.4, 0.03),
    Instrument("guitar", 50, 1.3, 0.7, 250, 0.004, 3.0, 0.0),
    Instrument("bass", 31, 1.6, 0.9, 120, 0.008, 1.5, 0.0),
)


class Drum(NamedTuple):
    """A falling tone and a band of noise."""

    name: str
    pattern: tuple[float, ...]  # the probability of a hit on each eighth note of a bar
    tone: float  # Hz
    tone_level: float
    noise: float  # the band's centre in Hz
    decay: float  # nepers per second


DRUMS = (
    Drum("kick", (1, 0, 0, 0.3, 1, 0.2, 0, 0.1), 55, 8.0, 150, 20),
    Drum("snare", (0, 0, 1, 0, 0, 0.1, 1, 0.2), 190, 0.8, 1800, 26),
    Drum("hihat", (0.9, 1, 0.9, 1, 0.9, 1, 0.9, 1), 0, 0.0, 8000, 55),
)


def play_note(
    instrument: Instrument, pitch: float, seconds: float, rate: int, rng: np.random.RandomState
) -> Array:
    """Return one note, of shape (n_samples,)."""
    time = np.arange(max(1, round(seconds * rate))) / rate
    vibrato = np.sin(2 * np.pi * (rng.uniform(4.5, 6) * time + rng.uniform()))
    frequency = midi_to_hz(pitch + rng.normal(0, 0.03) + instrument.vibrato * vibrato)
    harmonics = np.arange(1, _N_PARTIALS + 1)
    octaves_off = np.log2(harmonics * frequency[0] / instrument.resonance)
    levels = harmonics ** -(instrument.rolloff + rng.normal(0, 0.08))
    levels *= (1 + 2 * np.exp(-2 * octaves_off**2)) * rng.lognormal(0, 0.1, _N_PARTIALS)
    levels[1::2] *= instrument.even
    levels *= rng.uniform(0.7, 1) / np.linalg.norm(levels)
    levels[harmonics * frequency.max() >= rate / 2] = 0
    phases = np.outer(_TABLE, harmonics) + rng.uniform(size=_N_PARTIALS)
    period = np.sin(2 * np.pi * phases) @ levels
    wave = np.interp(np.cumsum(frequency / rate) % 1, _TABLE, period)
    edges = np.minimum((time + 1 / rate) / instrument.attack, (seconds - time) / _RELEASE_SECONDS)
    return np.asarray(wave * np.clip(edges, 0, 1) * np.exp(-instrument.decay * time))


def play_hit(drum: Drum, rate: int, rng: np.random.RandomState) -> Array:
    """Return one stroke, of shape (n_samples,)."""
    time = np.arange(max(4, round(8 / drum.decay * rate))) / rate
    frequencies = np.fft.rfftfreq(len(time), 1 / rate)[1:]
    band = np.exp(-(np.log2(frequencies / min(drum.noise, 0.4 * rate)) ** 2))
    noise = np.fft.irfft(np.fft.rfft(rng.normal(size=len(time))) * np.r_[0, band], len(time))
    glide = drum.tone * rng.uniform(0.97, 1.03) * (1 + 0.6 * np.exp(-40 * time))
    wave = noise / noise.std() + drum.tone_level * np.sin(2 * np.pi * np.cumsum(glide) / rate)
    envelope = np.exp(-drum.decay * rng.uniform(0.9, 1.1) * time)
    return np.asarray(rng.uniform(0.6, 1) * wave * envelope)
