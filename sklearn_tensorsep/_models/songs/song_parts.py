"""A song's magnitude as four parts, given the singer's melody: vocals, drums, bass and other."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._analysis.masks import wiener_mask
from ..._analysis.medians import median_split, running_median
from ..._analysis.rumble import over_rumble
from ..._analysis.singer.lines import Costs, Register, best_line, harmonic_comb, salience
from ..._core.filterbanks import interpolation, low_pass
from ..._core.scales import hz_to_mel, midi_to_hz
from ..._core.validation import Array
from ..._engine.divergence import Target
from ..._engine.excited_term import ExcitedTerm
from ..._engine.segments import Schedule
from ..._engine.spectral_term import SpectralTerm
from ..._engine.term import Term

_BREATH, _BREATH_HZ = 0.08, 2000.0  # noise beside partials of 1, and where it has doubled
_CONSONANT_SECONDS, _CONSONANT_HZ = 0.1, 3500.0
_LOWEST_VOICE_HZ = 100.0
_HIDDEN_WEIGHT, _FLOOR_HZ = 0.1, 230.0
_N_STARTS = 3
# Each fit's percentage of `max_iter`. Together, a segment's fits take all of it.
_HIDDEN_FIT, _JOINT_FIT, _FIRST_FIT, _REFIT = 15, 8, 12, 6

_BASS, _BASS_COSTS, _BASS_SILENCE = Register(24, 57, 6, 0.8), Costs(0.25, 0.7, 0.4), 0.2
_BASS_HZ, _KICK_HZ, _STEADY_SECONDS = 260.0, 100.0, 0.12
_MEDIAN_SECONDS, _MEDIAN_HZ = 0.3, 360.0
_N_HITS, _HIT_SECONDS, _N_OTHER, _N_BASS_BANDS = 4, 0.12, 20, 40
_REFIT_WEIGHT = 0.6
_CYMBAL_HZ, _CYMBAL_FRACTION = 8000.0, 0.75
_TINY = 1e-6


@dataclass
class Segment:
    """Some seconds of a song. `magnitude` is (n_frames, n_bins) at a mean of 1, and never 0."""

    magnitude: Array
    frequencies: Array
    window_seconds: float
    frame_seconds: float
    random: np.random.RandomState
    schedule: Schedule

    def vocal_mask(
        self, melody: Array, similarity: Array, n_spectra: int, n_bands: int
    ) -> tuple[Array, Term]:
        """Fit the backing with the voice's bins hidden, and then both together.

        Seen whole, free spectra would learn the voice's partials. `similarity` says how much each
        bin behaves like a singer. Return the voice's mask, and its term as a mean over the starts.
        """
        X, hertz = self.magnitude, self.frequencies.astype(self.magnitude.dtype)
        comb = self._comb(melody)
        hidden = np.minimum(2 * comb, 1)
        floor = np.minimum(X, running_median(X, self._bins(_FLOOR_HZ), axis=-1))
        weights = 1 - (1 - _HIDDEN_WEIGHT) * hidden
        seen = (X * (1 - hidden) + _HIDDEN_WEIGHT * hidden * floor) / weights
        excitation, mask, filters = comb + self._noise(melody), np.zeros_like(X), []
        for _ in range(_N_STARTS):  # each errs in its own way, so their mean is better
            backing = self._free(seen, n_spectra, _HIDDEN_FIT, weights=weights)
            excess = np.maximum(X - backing.forward()[:, 0], 0.1 * X)
            voice = self._excited(excitation, n_bands, excess)
            self.schedule.fit([voice, backing], Target(X[:, None], 1), _JOINT_FIT)
            mask += wiener_mask(voice.forward()[:, 0] * similarity, backing.forward()[:, 0])
            filters.append(voice.factors["activations"])
        voice.factors["activations"] = np.mean(filters, axis=0)
        lowest = np.fmin(_LOWEST_VOICE_HZ, 0.65 * midi_to_hz(melody[:, None]))
        return mask / _N_STARTS * (1 - low_pass(hertz, lowest, 6)), voice

    def backing_masks(self, backing: Array) -> tuple[Array, list[Term], Array]:
        """Return the masks of drums, bass and other in the backing, their terms, and the bass line.

        The masks are a guess, which is refitted as the terms.
        """
        hertz = self.frequencies.astype(backing.dtype)
        backing = backing + _TINY
        drums = self._percussive_mask(backing, hertz)
        comb = self._comb(line := self._bass_line(backing * (1 - drums)))
        bass = np.minimum(1.8 * comb + 0.3 * low_pass(hertz, _BASS_HZ / 2, 4), 1)
        bass *= (1 - drums) * low_pass(hertz, _BASS_HZ, 4)
        drums += (1 - drums - bass) * low_pass(hertz, _KICK_HZ, 8)
        guesses = np.stack([drums, bass, np.maximum(1 - drums - bass, 0)])

        starts = guesses * backing + _TINY
        n_lags = min(self._frames(_HIT_SECONDS), len(backing))
        terms: list[Term] = [
            self._free(starts[0], _N_HITS, _FIRST_FIT, n_lags),
            self._excited((comb + 0.05) * low_pass(hertz, _BASS_HZ, 4), _N_BASS_BANDS, starts[1]),
            self._free(starts[2], _N_OTHER, _FIRST_FIT),
        ]
        self.schedule.fit(terms, Target(backing[:, None], 1), _REFIT)
        powers = np.square([term.forward()[:, 0] + _TINY for term in terms])
        masks = guesses + _REFIT_WEIGHT * (powers / powers.sum(axis=0) - guesses)
        # A ringing cymbal is as steady as a chord, but few chords reach so high.
        cymbals = _CYMBAL_FRACTION * (1 - low_pass(hertz, _CYMBAL_HZ, 10)) * masks[2]
        masks[0] += cymbals
        masks[2] -= cymbals
        return masks, terms, line

    def _percussive_mask(self, X: Array, hertz: Array) -> Array:
        """What is flat in frequency and not steady. A kick, which is not flat, need only jump."""
        steady, flat = median_split(X, self._frames(_MEDIAN_SECONDS), self._bins(_MEDIAN_HZ))
        high = wiener_mask(0.7 * flat, steady)
        low = wiener_mask(np.maximum(X - steady, 0), 0.4 * np.minimum(X, steady))
        return np.asarray(high + low_pass(hertz, _BASS_HZ, 4) * (low - high))

    def _comb(self, line: Array) -> Array:
        comb = harmonic_comb(line, self.frequencies, self.window_seconds, self.frame_seconds)
        return comb.astype(self.magnitude.dtype, copy=False)

    def _noise(self, melody: Array) -> Array:
        """Breath above the pitch while it is sung, and only hiss just before and after."""
        hertz, reach = self.frequencies, self._frames(_CONSONANT_SECONDS)
        is_near = np.convolve(np.isfinite(melody), np.ones(2 * reach + 1))[reach:-reach] > 0
        hiss = is_near[:, None] * (1 - low_pass(hertz, _CONSONANT_HZ, 8))
        where = np.maximum(hertz > 0.7 * midi_to_hz(melody[:, None]), hiss * (hiss > 0.3))
        return np.asarray(_BREATH * where * (1 + hertz / _BREATH_HZ), self.magnitude.dtype)

    def _bass_line(self, pitched: Array) -> Array:
        hertz = self.frequencies[self.frequencies < 5 * _BASS_HZ]
        steady = running_median(pitched[:, : len(hertz)], self._frames(_STEADY_SECONDS), axis=0)
        low = steady * over_rumble(hertz) * low_pass(hertz, _BASS_HZ, 2)
        saliences = salience(low, hertz, _BASS)
        return best_line(saliences, np.full(len(steady), _BASS_SILENCE), _BASS, _BASS_COSTS)

    def _free(
        self, X: Array, count: int, percentage: int, n_lags: int = 1, weights: Array | None = None
    ) -> SpectralTerm:
        decay = np.exp(-0.6 * np.arange(n_lags))[:, None]
        spectra = self.random.uniform(0.3, 1, (count, n_lags, X.shape[1])) * X.mean(axis=0) * decay
        activations = self.random.uniform(0.3, 1, (count, len(X))) / count
        term = SpectralTerm(spectra.astype(X.dtype), activations.astype(X.dtype))
        target = Target(X[:, None], 1, None if weights is None else weights[:, None])
        self.schedule.fit([term], target, percentage)
        return term

    def _excited(self, excitation: Array, n_bands: int, X: Array) -> ExcitedTerm:
        """Start each band's level at its own least-squares fit. `n_bands` lie under 8 kHz."""
        step = float(hz_to_mel(8000.0)) / n_bands
        bands = interpolation(np.arange(0, self._mels[-1] + step, step), self._mels)
        bands = bands.toarray().astype(X.dtype)
        levels = (bands @ (X * excitation).T) / (bands @ np.square(excitation).T + _TINY)
        return ExcitedTerm(excitation, bands, levels)

    @cached_property
    def _mels(self) -> Array:
        return np.asarray(hz_to_mel(self.frequencies))

    def _bins(self, hertz: float) -> int:
        return int(min(hertz / (self.frequencies[:2].max() or hertz), len(self.frequencies)))

    def _frames(self, seconds: float) -> int:
        return max(1, round(seconds / self.frame_seconds))
