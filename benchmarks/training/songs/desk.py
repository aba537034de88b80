"""Mixes songs, from raw and mono to dense, compressed, reverberant and wide."""

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from sklearn_tensorsep._analysis.pitch.log_spectra import RATE
from sklearn_tensorsep._training.studio import Studio

_BLOCK = 80  # samples to a compressor's step


class Desk(Studio):
    def mix(self, voice, drums, bass, others):
        """Return (4, n_channels, n_samples), whose sum has an RMS of about 1."""
        random = self.random
        polish = random.choice([0.15, 0.6, 0.9])
        if random.random() < 0.15:
            bass = _overdriven(bass, random.uniform(0.3, 1.5))
        if random.random() < polish:
            drums = drums * self._compression(drums, random.uniform(0.2, 0.6), 3)
        drums = self._track(drums, 25, random.normal(0, 0.08), polish, (-20, -6))
        bass = self._track(bass, 25, random.normal(0, 0.02), 0.1, (-25, -15))
        other = 0 * drums
        for part in others:
            if random.random() < 0.15:
                part = _overdriven(part, random.uniform(1, 6))
            side = np.clip(random.normal(0, 0.5), -1, 1) * (random.random() < 0.75)
            track = self._track(part, random.uniform(30, 160), side, polish, (-15, 2))
            other += _at_level(track, random.normal(0, 4))
        band = [
            _at_level(part, random.normal(mean, 3.5)) * (random.random() >= absence)
            for part, mean, absence in ((drums, -1, 0.08), (bass, -1, 0.08), (other, 1, 0))
        ]
        return self._mastered(voice, band, polish)

    def over(self, voice, backing):
        """Return (2, n_channels, n_samples): the voice, and a finished stereo backing."""
        spectra = scipy.fft.rfft(backing, self.size) * self._equaliser(self.random.uniform(25, 80))
        backing = scipy.fft.irfft(spectra, self.size)[:, : self.n_samples]
        return self._mastered(voice, [_at_level(backing, 5)], self.random.choice([0.15, 0.6, 0.9]))

    def _mastered(self, voice, band, polish):
        random = self.random
        vocals = self._vocals(voice, polish) * (sum(band).std() or 1)
        stems = np.array([vocals * 10 ** (random.normal(-3, 3.5) / 20), *band], np.float32)
        if random.random() < 0.4:
            stems = stems.mean(axis=1, keepdims=True)
        stems[-1] += random.normal(0, 10 ** random.uniform(-4, -2), stems.shape[1:])
        if random.random() < polish:
            stems *= self._compression(stems.sum(axis=(0, 1)), random.uniform(0.2, 0.7), 5)
        if random.random() < 0.04:  # a low sample rate
            spectra = scipy.fft.rfft(stems, self.size) * (self.hertz < random.uniform(3800, 6000))
            stems = scipy.fft.irfft(spectra, self.size)[..., : self.n_samples]
        return stems / stems.sum(axis=0).std()

    def _vocals(self, voice, polish):
        """Return the voice in stereo, as loud as it came."""
        random, level = self.random, voice.std()
        if random.random() < polish:
            voice = voice * self._compression(voice, random.uniform(0.3, 0.8), 6)
        if random.random() < 0.08:
            voice = _overdriven(voice, random.uniform(0.3, 1))
        side = random.normal(0, 0.04 if random.random() < 0.9 else 0.4)
        vocals = self._track(voice, random.uniform(60, 200), side, polish + 0.1, (-20, -5))
        times = np.arange(self.n_samples)
        if random.random() < 0.35 * polish:  # doubled on either side
            for channel, gain in zip(vocals, [random.uniform(0.2, 0.7)] * 2, strict=True):
                drift = random.uniform(10, 60) * np.sin(times / RATE * random.uniform(2, 7))
                channel += gain * np.interp(
                    times - random.uniform(150, 600) - drift, times, channel
                )
        if random.random() < 0.3 * polish:  # an echo
            for channel, lag in zip(vocals, random.integers(1500, 7000, 2), strict=True):
                channel[lag:] += random.uniform(0.08, 0.3) * channel[:-lag]
        return _at_level(vocals, 0) * level

    def _equaliser(self, low_cut):
        bumps = self.random.normal(0, self.random.uniform(0.1, 0.6), 10)
        bumps += self.random.normal(0, 0.1) * np.arange(10)
        colour = np.exp(np.interp(self.octaves, np.linspace(0, 8.1, 10), bumps))
        return (colour / np.sqrt(1 + (low_cut / (self.hertz + 1)) ** 4)).astype(np.float32)

    def _track(self, audio, low_cut, side, reverb_probability, wet_range):
        random, colour = self.random, self._equaliser(low_cut)
        paths = np.float32([[1 - side], [1 + side]])
        if random.random() < reverb_probability:
            room = self.rooms[random.integers(len(self.rooms))]
            tails = room[random.choice(len(room), 2, replace=False)]
            paths = paths + np.float32(10 ** (random.uniform(*wet_range) / 20)) * tails
        spectrum = scipy.fft.rfft(audio.astype(np.float32), self.size) * colour
        return scipy.fft.irfft(spectrum * paths, self.size)[:, : self.n_samples]

    def _compression(self, audio, amount, smoothing):
        """Return the gain at each sample."""
        powers = np.square(audio).reshape(-1, _BLOCK).mean(axis=1)
        levels = np.sqrt(gaussian_filter1d(powers, smoothing))
        gains = np.maximum(levels / (0.3 * np.percentile(levels, 90) + 1e-9), 1) ** -amount
        return np.interp(np.arange(len(audio)) / _BLOCK, np.arange(len(gains)), gains)


def _at_level(audio, decibels):
    return audio * (10 ** (decibels / 20) / (audio.std() + 1e-6))


def _overdriven(audio, drive):
    return np.tanh(_at_level(audio, 0) * drive)
