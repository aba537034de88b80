"""Made-up singers and instruments, as banks of notes."""

from typing import Any

import numpy as np
import scipy.fft

from ..._analysis.pitch.log_spectra import RATE
from ..._core.scales import midi_to_hz
from ..._core.validation import Array
from ..._data.instruments import INSTRUMENTS
from ..._engine.sinusoids import partial_frequencies
from .sampler import Bank, bank_of

_HELD = ("organ", "organ", "flute", "clarinet", "violin", "cello", "bassoon", "viola", "saxophone")
_STRUCK = ("piano", "piano", "guitar")

# The first three formants of six vowels, in hertz, for a low voice.
_VOWELS = np.array(
    [
        (700, 1150, 2550),
        (480, 1750, 2500),
        (300, 2150, 2900),
        (450, 800, 2600),
        (320, 700, 2450),
        (520, 1400, 2450),
    ]
)


def singer_banks(count: int) -> list[Bank]:
    """Return singers made of a glottal source, breath, vowels and consonants."""
    random, banks = np.random.default_rng(0), []
    for index in range(count):
        kind = INSTRUMENTS[("soprano", "alto", "tenor", "baritone")[index % 4]]
        size = (1.18, 1.12, 1.03, 0.97)[index % 4] * random.uniform(0.95, 1.05)
        voice = size, random.uniform(0.9, 2.0), 10 ** random.uniform(-2.2, -1.2)
        pitches = np.arange(kind.lowest - 2, kind.highest, 0.75)
        banks.append(bank_of("voice", [(p, _sung(p, *voice, random)) for p in pitches]))
    return banks


def _sung(
    pitch: float, size: float, tilt: float, breath: float, random: np.random.Generator
) -> Array:
    n = 2 * RATE
    hertz, t = scipy.fft.rfftfreq(n, 1 / RATE), np.arange(n) / RATE
    f0 = midi_to_hz(pitch)
    harmonics = np.arange(1, int(0.45 * RATE / f0))
    period = np.cos(np.outer(np.linspace(0, 2 * np.pi, 4097), harmonics)) @ harmonics**-tilt
    jitter = np.interp(t, np.linspace(0, 2, 200), random.normal(0, 0.003, 200))
    source = np.interp(np.cumsum(f0 * (1 + jitter)) / RATE % 1, np.linspace(0, 1, 4097), period)
    source += breath * random.normal(size=n)
    formants = np.append(_VOWELS[random.integers(6)], (3300, 4200)) * size
    formants *= random.normal(1, 0.05, 5)
    formants[0] = max(formants[0], f0)  # singers raise their first formant to the pitch
    ratio = hertz[:, None] / formants
    tract = np.prod(1 / (1 - ratio**2 + 1j * ratio * (90 + 0.04 * formants) / formants), axis=1)
    sung = scipy.fft.irfft(scipy.fft.rfft(source) * tract * (1 + (hertz / 2500) ** 2))
    sung *= np.minimum(t / random.uniform(0.02, 0.12), 1) / sung.std()
    hiss = np.diff(random.normal(size=n + 1)) * (t < 0.06) * max(random.uniform(-0.2, 0.2), 0)
    return sung + hiss


def additive_banks(count: int) -> list[Bank]:
    """Return instruments of a few or many partials, with smooth or jagged spectra."""
    random, banks = np.random.default_rng(1), []
    for name in np.resize(_HELD + _STRUCK, count).tolist():
        kind = INSTRUMENTS[name]
        harmonics = np.arange(1, random.choice([3, 5, 7, 9, 12, 20, 30]) + 1 + 6 * kind.decays)
        heights = harmonics ** -(random.uniform(0.3, 1.6) + (name == "flute"))
        heights *= random.lognormal(0, random.uniform(0.1, 0.8), len(heights))
        heights[1::2] *= (
            10 ** random.uniform(-1.7, -0.5) if name == "clarinet" or random.random() < 0.15 else 1
        )
        heights[0] *= random.uniform(0.3, 1.5)
        # Attack in seconds, decay per second and its growth per kilohertz, and log inharmonicity.
        shape: Any = random.uniform(0.005, 0.08), max(random.uniform(-0.5, 0.4), 0), 0, -np.inf
        if kind.decays:
            inharmonicity = random.uniform(-9, -7) - 2 * (name == "guitar")
            shape = (
                random.uniform(0.001, 0.006),
                *np.exp(random.uniform(-0.7, 1.2, 2)),
                inharmonicity,
            )
        pitches = np.arange(kind.lowest, kind.highest + 1, 3)
        pairs = [(pitch, _additive(pitch, heights, shape, random)) for pitch in pitches]
        banks.append(bank_of(name, pairs, decays=kind.decays, operatic=0.4))
    return banks


def _additive(pitch: float, heights: Array, shape: Any, random: np.random.Generator) -> Array:
    attack, decay, damping, log_inharmonicity = shape
    t = np.arange(round(2.2 * RATE)) / RATE
    inharmonicity = np.exp(log_inharmonicity + 0.07 * (max(pitch, 45) - 60))
    hertz = partial_frequencies(midi_to_hz(np.array([pitch])), len(heights), inharmonicity)[0]
    hertz = hertz[hertz < 0.42 * RATE, None]
    phases = 2 * np.pi * (hertz * t + random.random(hertz.shape))
    partials = np.sin(phases) * np.exp(-(decay + damping * hertz / 1000) * t)
    if damping:  # the strings of one key beat
        partials *= 1 + random.uniform(0, 0.5) * np.cos(hertz * random.uniform(0, 0.01) * t)
    note = heights[: len(hertz)] * random.lognormal(0, 0.2, len(hertz)) @ partials
    knock = np.convolve(random.normal(size=len(t)), np.hanning(24), "same") * np.exp(-t / 0.02)
    note += bool(damping) * random.uniform(0, 0.3) * note[: RATE // 10].std() * knock
    return note * np.minimum(t / attack, 1)
