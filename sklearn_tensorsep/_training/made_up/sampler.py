"""Plays notes on recorded ones, with a player's vibrato, intonation and dynamics."""

from typing import Any, NamedTuple

import numpy as np

from ..._analysis.pitch.log_spectra import RATE
from ..._core.kernels.compiling import inlined, kernel
from ..._core.validation import Array


class Bank(NamedTuple):
    """One player's recorded notes. `is_real` ones bring their own expression."""

    timbre: str
    pitches: Array
    samples: list[Array]
    decays: bool = False
    is_real: bool = False
    operatic: float = 0.1  # how often it is played with a deep vibrato


_VIBRATO = {  # the greatest depth, in semitones
    **dict.fromkeys(("violin", "viola", "cello"), 0.4),
    **dict.fromkeys(("double-bass", "flute", "oboe", "bassoon", "saxophone"), 0.2),
    **dict.fromkeys(("trumpet", "trombone", "clarinet"), 0.06),
    "voice": 0.8,
}
_CONTROL = 64  # samples between points of a pitch or level curve


def bank_of(timbre: str, pairs: list[tuple[Any, Array]], **kind: Any) -> Bank:
    """Make a bank of (pitch, audio) pairs. Notes keep half of their differences in decibels."""
    levels = np.array([audio[: RATE // 2].std() for _, audio in pairs])
    usual = np.median(levels[levels > 0])
    kept = np.flatnonzero(levels > 0.1 * usual)
    samples = [(pairs[k][1] / np.sqrt(levels[k] * usual)).astype(np.float32) for k in kept]
    return Bank(timbre, np.array([pairs[k][0] for k in kept], float), samples, **kind)


def play(bank: Bank, notes: Array, n_samples: int, random: np.random.Generator) -> Array:
    """Return the audio of rows of (onset, offset, pitch), with times in seconds."""
    audio = np.zeros(n_samples, np.float32)
    is_free = not bank.decays and bank.timbre != "organ"
    unsteady = is_free * (0.4 if bank.is_real else 1.0) * (2.2 if bank.timbre == "voice" else 1.0)
    depth = _VIBRATO.get(bank.timbre, 0) * random.uniform(-0.3, 1) * (is_free and not bank.is_real)
    if is_free and random.random() < bank.operatic:
        depth = random.uniform(0.3, 1.0 if bank.timbre == "voice" else 0.7)
    speed, tuning = random.uniform(4.6, 6.8), random.normal(0, 0.08 if is_free else 0.03)
    delay = random.uniform(0.01, 0.3)  # until the vibrato has its depth
    release = random.uniform(0.012, 0.07) * (4 if bank.timbre in ("harp", "mallets") else 1)
    lengths = np.array([len(sample) for sample in bank.samples]) / RATE
    swell = np.cumsum(random.normal(0, 0.12, n_samples // RATE + 2))
    touch = random.uniform(0.2, 0.65) if bank.decays else 0.22  # a chord's keys differ widely
    before = (-1.0, 0.0)
    for onset, offset, pitch in notes:
        if offset + 4 * release < 0 or onset * RATE >= n_samples:
            continue
        length = offset - onset
        misfit = np.abs(bank.pitches - pitch) + 3 * np.maximum(1 - lengths / min(length, 1.5), 0)
        index = np.argmin(misfit + random.gumbel(0, 0.5, len(misfit)))
        t = np.arange(0, length + 5 * release, _CONTROL / RATE)
        is_slurred = is_free and onset - before[0] < 0.02 and before[1] != pitch
        scoop = random.normal(0, 0.15) * unsteady
        if is_slurred and bank.timbre in ("voice", "trombone"):
            scoop += np.clip(before[1] - pitch, -4, 4) * random.uniform(0, 0.6)
        bend = tuning + unsteady * random.normal(0, 0.07) + scoop * np.exp(-t / 0.04)
        bend += unsteady * np.cumsum(random.normal(0, 0.003, len(t)))
        wave = np.sin(2 * np.pi * speed * random.uniform(0.93, 1.07) * t + random.uniform(0, 7))
        bend += max(depth, 0) * random.uniform(0.5, 1.2) * np.minimum(t / delay, 1) * wave
        level = random.normal(0, touch) + np.interp(onset, np.arange(len(swell)), swell)
        level += is_free * np.interp(t, [0, length / 2, length], random.normal(0, 0.25, 3))
        gains = np.exp(level - np.maximum(t - length, 0) / release)
        # A slurred note has no attack of its own.
        skipped = 0.12 * (is_slurred and not bank.is_real and random.random() < 0.5)
        gains *= np.minimum(t / (0.025 if skipped else 0.004), 1)
        steps = 2 ** ((pitch + bend - bank.pitches[index]) / 12)
        sample, start = bank.samples[index], round(onset * RATE)
        _add(audio, start, sample, skipped * RATE, steps, gains, not bank.decays)
        before = offset, pitch
    return audio


def as_section(audio: Array, count: int, spread: float, random: np.random.Generator) -> Array:
    """Return (n_channels, n_samples) audio as `count` players, about `spread` semitones apart."""
    t, total = np.arange(audio.shape[1] // _CONTROL + 2) * _CONTROL / RATE, np.zeros_like(audio)
    for _ in range(count):
        knots = np.arange(0, t[-1] + 1, random.uniform(0.25, 0.9))
        bend = np.interp(t, knots, random.normal(0, 1.2 * spread, len(knots)))
        wave = np.sin(2 * np.pi * random.uniform(4.6, 6.8) * t + random.uniform(0, 7))
        speeds = 2 ** ((bend - bend.mean() + random.uniform(0, spread) * wave) / 12)
        gains = np.exp(np.interp(t, knots, random.normal(0, 0.3, len(knots)))) / np.sqrt(count)
        start = round(random.normal(0, 0.025) * RATE)
        for channel, samples in zip(total, audio, strict=True):
            _add(channel, start, samples, 0.0, speeds, gains, False)
    return total


def resampled(samples: Array, start: float, speed: float, n_samples: int) -> Array:
    """Return `n_samples` from `start` on, played at another speed and so transposed."""
    audio, ones = np.zeros(n_samples, np.float32), np.ones(n_samples // _CONTROL + 2)
    _add(audio, 0, samples, float(start), speed * ones, ones, False)
    return audio


@kernel
def _add(
    audio: Any, start: int, sample: Any, position: float, steps: Any, gains: Any, loops: bool
) -> None:
    """Read by cubic interpolation. A note that is too short is played back and forth."""
    first, last = _peak_near(sample, 0.35), _peak_near(sample, 0.8)
    direction = 1.0
    for i in range(min((len(steps) - 1) * _CONTROL, len(audio) - start)):
        point, part = i // _CONTROL, i % _CONTROL / _CONTROL
        if loops and (position >= last or (direction < 0 and position <= first)):
            direction = -1.0 if position >= last else 1.0
        position += direction * (steps[point] + part * (steps[point + 1] - steps[point]))
        n = int(position)
        if n >= len(sample) - 2:
            return
        if start + i >= 0 and n >= 1:
            x, a, b, c, d = position - n, sample[n - 1], sample[n], sample[n + 1], sample[n + 2]
            value = b + x / 2 * (
                c - a + x * (2 * a - 5 * b + 4 * c - d + x * (3 * (b - c) + d - a))
            )
            audio[start + i] += value * (gains[point] + part * (gains[point + 1] - gains[point]))


@inlined
def _peak_near(sample: Any, fraction: float) -> Any:
    """At a peak the wave can turn round without a kink."""
    start = int(fraction * len(sample))
    return start + np.argmax(sample[start : start + min(400, len(sample) // 8)])
