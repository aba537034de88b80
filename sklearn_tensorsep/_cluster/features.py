"""What a component sounds like, as numbers that depend on neither level nor sample rate.

Percussiveness, noise-likeness and dissonance follow Uhle et al.; see Virtanen, section 9.7.1.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.fft

from .._analysis.medians import median_split, running_median
from .._core.arrays import unit_rows
from .._core.filterbanks import along_bins, interpolation
from .._core.scales import hz_to_mel, mel_to_hz
from .._core.validation import Array
from .._data.decomposition import Decomposition
from .._data.spectrogram import Spectrogram

_N_MELS, _N_MFCCS = 30, 6
_DECAY_SECONDS = 0.2
_PEAK_SECONDS = 0.4
_NOISE_WIDTH = 100.0  # hertz
_DISSONANT_PEAKS = 20
_LONGEST_MEDIAN = 101


@dataclass(frozen=True)
class Components:
    """Magnitude spectra from 0 to `top` hertz, and envelopes, both in rows of unit energy."""

    spectra: Array
    envelopes: Array
    percussive_fractions: Array
    spacing: float
    top: float
    frame_rate: float

    @classmethod
    def of(cls, decomposition: Decomposition) -> Self:
        spectrogram = decomposition.spectrogram
        rate, root = spectrogram.sample_rate, 1 / spectrogram.power
        spectra = spectrogram.to_linear(np.abs(decomposition.spectra).astype(float))
        envelopes = np.abs(decomposition.envelopes.T).astype(float)
        axes = rate / spectrogram.n_fft, rate / 2, rate / spectrogram.hop_length
        fractions = _percussive_fractions(spectrogram, spectra, envelopes)
        return cls(unit_rows(spectra**root), unit_rows(envelopes**root), fractions, *axes)

    def up_to(self, top: float) -> Self:
        return replace(self, spectra=unit_rows(self.spectra[:, self.frequencies <= top]), top=top)

    @property
    def frequencies(self) -> Array:
        return self.spacing * np.arange(self.spectra.shape[1])

    @cached_property
    def mel_bands(self) -> Array:
        centres = mel_to_hz(np.linspace(0, hz_to_mel(self.top), _N_MELS))
        return along_bins(self.spectra**2, interpolation(centres, self.frequencies).T)

    def frames(self, seconds: float) -> int:
        return max(round(seconds * self.frame_rate), 1)

    def bins(self, hertz: float) -> int:
        return max(round(hertz / self.spacing), 1)


def _percussive_fractions(spectrogram: Spectrogram, spectra: Array, envelopes: Array) -> Array:
    """How much of each component lies where median filters find the mixture percussive.

    The two columns count by magnitude and by energy.
    """
    magnitude = np.abs(spectrogram.stft).mean(axis=1)
    magnitude /= magnitude.max() or 1
    rate = spectrogram.sample_rate
    n_frames = _PEAK_SECONDS * rate / spectrogram.hop_length
    n_bins = 2 * _NOISE_WIDTH * spectrogram.n_fft / rate
    sizes = (int(np.clip(size, 3, _LONGEST_MEDIAN)) for size in (n_frames, n_bins))
    steady, sudden = (part**2 for part in median_split(magnitude, *sizes))
    mask = sudden / (steady + sudden + 1e-20)
    spectra = spectra / (spectra.sum(axis=1, keepdims=True) + 1e-300)
    envelopes = envelopes / (envelopes.max() or 1)
    model = envelopes.T @ spectra + 1e-20

    def held(values: Array) -> Array:
        return np.asarray(np.einsum("kt,tk->k", envelopes, (values / model) @ spectra.T))

    return np.column_stack([held(w * mask) / (held(w) + 1e-20) for w in (magnitude, magnitude**2)])


def _mfccs(components: Components) -> Array:
    cepstra = scipy.fft.dct(np.log(components.mel_bands + 1e-6), norm="ortho")
    return np.asarray(cepstra[:, 1 : 1 + _N_MFCCS])


def _percussiveness(components: Components) -> Array:
    """How well the envelope matches sharp attacks and quick decays at its own peaks."""
    from scipy.signal import lfilter

    decay = np.linspace(1, 0, components.frames(_DECAY_SECONDS), endpoint=False)
    peaks = _peaks(components.envelopes, components.frames(_DECAY_SECONDS))
    return _correlation(components.envelopes, lfilter(decay, 1, peaks))


def _noisiness(components: Components) -> Array:
    """How well the spectrum matches broad bumps at its own peaks."""
    from scipy.ndimage import gaussian_filter1d

    peaks = _peaks(components.spectra, 3)
    bumps = gaussian_filter1d(peaks, components.bins(_NOISE_WIDTH) / 2, axis=1)
    return np.asarray((components.spectra * unit_rows(bumps)).sum(axis=1))


def _steadiness(components: Components) -> Array:
    """The fraction that a running median keeps: of the envelope, and of the spectrum."""
    spans = components.frames(_PEAK_SECONDS), components.bins(2 * _NOISE_WIDTH)
    rows = components.envelopes, components.spectra
    return np.column_stack([_under_median(*pair) for pair in zip(rows, spans, strict=True)])


def _crest(components: Components) -> Array:
    """How unevenly the envelope is spread over time, and how fast it changes."""
    envelopes = components.envelopes
    spread = envelopes.sum(axis=1) / np.sqrt(envelopes.shape[1])
    lag = components.frames(0.05)
    change = np.linalg.norm(envelopes[:, lag:] - envelopes[:, :-lag], axis=1)
    return np.column_stack([spread, change])


def _shape(components: Components) -> Array:
    """The spectrum's centroid and spread, in mel bands."""
    bands, places = components.mel_bands, np.arange(_N_MELS)
    centroid = bands @ places
    return np.column_stack([centroid, np.sqrt(np.maximum(bands @ places**2 - centroid**2, 0))])


def _dissonance(components: Components) -> Array:
    """The roughness of the highest peaks, by the curve of Plomp and Levelt as Sethares fits it."""
    peaks = _peaks(components.spectra, 3)
    highest = np.argsort(peaks, axis=1)[:, -_DISSONANT_PEAKS:]
    heights = unit_rows(np.take_along_axis(peaks, highest, axis=1))
    hertz = components.frequencies[highest]
    one, other = hertz[:, None], hertz[..., None]
    gap = np.abs(one - other) * 0.24 / (0.021 * np.minimum(one, other) + 19)
    roughness = np.exp(-3.5 * gap) - np.exp(-5.75 * gap)
    return np.asarray(np.einsum("ki,kij,kj->k", heights, roughness, heights))


FEATURES: dict[str, Callable[[Components], Array]] = {
    "mfcc": _mfccs,
    "percussiveness": _percussiveness,
    "percussive-share": lambda components: components.percussive_fractions,
    "noise-likeness": _noisiness,
    "steadiness": _steadiness,
    "crest": _crest,
    "shape": _shape,
    "dissonance": _dissonance,
}


def _peaks(rows: Array, span: int) -> Array:
    from scipy.ndimage import maximum_filter1d

    return np.where(rows == maximum_filter1d(rows, span | 1, axis=1), rows, 0)


def _under_median(rows: Array, span: int) -> Array:
    medians = running_median(rows, min(span, _LONGEST_MEDIAN), axis=-1)
    return np.asarray((np.minimum(medians, rows) * rows).sum(axis=1))


def _correlation(rows: Array, others: Array) -> Array:
    one, other = (unit_rows(a - a.mean(axis=1, keepdims=True)) for a in (rows, others))
    return np.asarray((one * other).sum(axis=1))
