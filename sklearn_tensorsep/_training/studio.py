"""Records stems as different microphones in different rooms would."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.fft
import soundfile

from .._analysis.pitch.log_spectra import RATE
from .._core.validation import Array

_HALLS, _CODED = 0.33, 0.05  # the fractions of concerts that are heard from a seat, and compressed


class Studio:
    """Mixes mono or stereo stems of `n_samples`. Rooms are made up, so real ones can validate."""

    def __init__(self, n_samples: int, random: np.random.Generator, concerts: bool = False) -> None:
        self.random, self.n_samples = random, n_samples
        self.size = scipy.fft.next_fast_len(n_samples + RATE, real=True)
        self.hertz = scipy.fft.rfftfreq(self.size, 1 / RATE)
        self.octaves = np.log2(np.maximum(self.hertz, 30) / 30)
        self.colours = [self._colour() for _ in range(200)]
        self.rooms = [self._room() for _ in range(12)]
        self.halls = [self._hall() for _ in range(24 * concerts)]

    def mix(self, stems: Sequence[Array], n_channels: int) -> Array:
        """Return (n_channels, n_samples) at an RMS of 1."""
        audio = self._recorded(self._spectra(stems, n_channels).sum(axis=0))
        return _coded(audio) if self.halls and self.random.random() < _CODED else audio

    def images(self, stems: Sequence[Array], n_channels: int) -> Array:
        """Return each stem as the microphones hear it, (n_stems, n_channels, n_samples)."""
        return self._recorded(self._spectra(stems, n_channels))

    def _spectra(self, stems: Sequence[Array], n_channels: int) -> Array:
        random = self.random
        room = self.rooms[random.integers(len(self.rooms))]
        wetness = 10 ** (random.uniform(-14, 3) / 20) * (random.random() < 0.3 * n_channels + 0.05)
        if self.halls and random.random() < _HALLS:
            room = self.halls[random.integers(len(self.halls))]
            wetness = 10 ** (random.uniform(-3, 10) / 20)
        spacing, width = random.choice([0, 0.6e-3, 1.5e-3]), random.uniform(0, 0.7)
        gains = 10 ** (random.normal(0, random.uniform(1, 4.5), len(stems)) / 20)
        spectra = np.zeros((len(stems), n_channels, len(self.hertz)), np.complex64)
        for image, stem, gain in zip(spectra, stems, gains, strict=True):
            dry = scipy.fft.rfft(stem, self.size)
            spectrum = dry * self.colours[random.integers(len(self.colours))]
            spectrum *= float(gain * np.linalg.norm(dry) / (np.linalg.norm(spectrum) + 1e-9))
            side = random.uniform(-1, 1) * (len(stem) == 1)  # a stereo stem has its place
            for channel, sign in enumerate((0,) if n_channels == 1 else (-1, 1)):
                path: Any = np.float32(1 + sign * side * width)
                if sign and side and spacing:
                    angles = (np.pi * sign * side * spacing * self.hertz).astype(np.float32)
                    path = path * (np.cos(angles) + 1j * np.sin(angles))
                if wetness:
                    path = path + np.float32(wetness) * room[random.integers(len(room))]
                image[channel] = spectrum[channel % len(stem)] * path
        if random.random() < 0.1:  # a low sample rate, or a small loudspeaker
            spectra[..., self.hertz > random.uniform(3500, 7000)] = 0
        return spectra

    def _recorded(self, spectra: Array) -> Array:
        random = self.random
        audio = scipy.fft.irfft(spectra, self.size)[..., : self.n_samples]
        level = audio.std() + 1e-9
        noise = random.standard_normal(audio.shape, np.float32)
        return audio / level + noise * 10 ** float(random.uniform(-4, -1.6))

    def _colour(self) -> Array:
        """A tilt, broad bumps, and the narrow resonances of a body or a small room."""
        random = self.random
        log_gain = random.normal(0, 0.15) * (self.octaves - 4)
        for count, depth in ((14, 0.45), (90, 0.35)):
            bumps = random.normal(0, random.uniform(0, depth), count)
            log_gain += np.interp(self.octaves, np.linspace(0, 8.1, count), bumps)
        log_gain -= np.maximum(random.uniform(-1, 2.3) - self.octaves, 0) * 1.4
        return np.exp(log_gain).astype(np.float32)

    def _room(self) -> Array:
        """Return the transfer functions of a few diffuse tails of unit energy."""
        random, t = self.random, np.arange(2 * RATE) / RATE
        envelope = np.exp(-6.9 * t / random.uniform(0.3, 2.4)) * (t > random.uniform(0.005, 0.03))
        tails = random.normal(size=(16, len(t))) * envelope / np.linalg.norm(envelope)
        tails = tails.astype(np.float32)
        dullness = 1 / np.hypot(1, self.hertz / random.uniform(2000, 8000))
        return (scipy.fft.rfft(tails, self.size) * dullness).astype(np.complex64)

    def _hall(self) -> Array:
        """The same of a hall: single reflections at first, and a treble that dies sooner."""
        random, t = self.random, np.arange(round(2.6 * RATE)) / RATE
        seconds = random.uniform(0.9, 3.2) * np.exp(random.normal([0.1, 0, -0.2, -0.6], 0.12))
        density = np.minimum((t / random.uniform(0.05, 0.2)) ** 2, 1) * (t > 0.004)
        echoes = random.normal(size=(12, len(t))) * (random.random((12, len(t))) < density)
        echoes /= np.sqrt(density + 1e-3)
        edges, tails = np.log2(np.array([125, 500, 2000, 6000]) / 30), np.zeros(1)
        for band, time in zip(np.eye(len(edges)), seconds, strict=True):
            decayed = (echoes * np.exp(-6.9 * t / time)).astype(np.float32)
            tails = tails + scipy.fft.rfft(decayed, self.size) * np.interp(
                self.octaves, edges, band
            )
        middle = (self.hertz > 200) & (self.hertz < 2000)
        return np.asarray(tails / np.sqrt(np.mean(np.abs(tails[:, middle]) ** 2)), np.complex64)


def _coded(audio: Array) -> Array:
    """Return the audio as it comes out of Vorbis at its lowest bit rate."""
    peak, file = 2 * np.abs(audio).max() + 1e-9, io.BytesIO()
    soundfile.write(file, audio.T / peak, RATE, "VORBIS", format="OGG", compression_level=1)
    file.seek(0)
    return np.asarray(soundfile.read(file, dtype="float32", always_2d=True)[0].T * peak)
