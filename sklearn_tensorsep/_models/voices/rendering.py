"""What a fitted `VoiceNTF` holds, and the terms and curves that are rebuilt from it."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..._analysis.pitch.contours import Contours, contours_of_score
from ..._core.public import parameters
from ..._core.scales import hz_to_midi, midi_to_hz
from ..._core.threads import in_batches
from ..._core.validation import Array
from ..._data import migrations
from ..._data.decomposition import Partials, Tones
from ..._engine.loop import Fit
from ..._engine.partial_term import HarmonicTerm
from ..._engine.sinusoids import make_sinusoids, partial_frequencies
from ..._engine.spectral_term import SpectralTerm
from ..._engine.term import Term
from ..pitched import PitchedModel
from ..stft_axis import StftAxis
from .note_finder import NOISE_FLOOR
from .note_term import NoteTerm
from .tail_term import ringing

# Semitones around a contour, and how a note's level is at first spread over them.
OFFSETS = np.array([-0.7, -0.4, -0.2, 0, 0.2, 0.4, 0.7])
FIRST_SPREAD = np.array([0.1, 0.36, 0.68, 1, 0.68, 0.36, 0.1])
_SPREADS, _NARROWEST = (0.14, 0.2), 0.33  # of a soloist and a choir; the soloist's part of them
# Noise of breath, bow and attack: this fraction of a voice is spread over this many hertz.
_NOISE_FRACTION, _NOISE_HZ = 0.3, 440.0
# In multiples of that fraction: a string's noise as it rings, and what its hammer or pluck adds.
_RINGING_NOISE, _HAMMER_NOISE = 0.7, 2.0
_ATTACK_SECONDS = 0.22  # from a struck note's first cell, which lies before its onset
_BATCH = 32  # frames that stay in the cache


def offsets_for(spreads: Array) -> Array:
    """Return each source's offsets. A soloist's are narrow, or they would take others' partials."""
    return np.outer(np.interp(spreads, _SPREADS, (_NARROWEST, 1)), OFFSETS)


@parameters
class VoiceRendering(PitchedModel):
    """Component k is source k: a voice with its notes, drums with their spectra, or both."""

    n_harmonics: int = 32
    timbre_stiffness: float = 0.6
    tail: bool = True

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(migrations.voice_ntf(state))

    @property
    def pitch_curves_(self) -> Array:
        tones, curves = self._tones(), np.full((len(self.gains_), len(self.activations_)), np.nan)
        order = np.argsort(tones.heights.sum(axis=1))  # so that the loudest is written last
        curves[tones.components[order], tones.frames[order]] = hz_to_midi(tones.fundamentals[order])
        # A contour begins before its note and rings on after it, and a doubtful one is not listed.
        listed = contours_of_score(self.notes_, curves.shape[1], self.frame_seconds_)
        plays = np.zeros(curves.shape, bool)
        plays[listed.sources[listed.notes], listed.frames] = True
        return np.where(plays, curves, np.nan)

    @property
    def _axis(self) -> StftAxis:
        return StftAxis(self.sample_rate_, self.n_fft_, self.window_)

    def _note_term(
        self,
        contours: Contours,
        levels: Array,
        timbre: dict[str, Array],
        n_frames: int,
        bands: Any = None,
        inharmonicities: Array | None = None,
        strings: Array | None = None,
    ) -> NoteTerm:
        return NoteTerm(
            contours,
            self.offsets_,
            levels,
            timbre,
            axis=self._axis,
            shape=(n_frames, len(self.frequencies_)),
            power=self.power_,
            bands=bands,
            pedestal=NOISE_FLOOR,
            stiffness=self.timbre_stiffness,
            inharmonicities=inharmonicities,
            attack=round(_ATTACK_SECONDS / self.frame_seconds_) + 1,
            strings=strings,
        )

    def _adopt(self, fit: Fit, drum_sources: Array) -> None:  # type: ignore[override]
        """`drum_sources` has the source of each spectrum of the unpitched terms."""
        voices, drums = fit.terms[0], fit.terms[1 + self.tail :]
        assert isinstance(voices, NoteTerm)
        self.tails_ = fit.terms[1].factors["tails"] if self.tail else None
        self.spreads_ = voices.spreads()
        self.loss_curve_, self.n_iter_ = fit.losses, len(fit.losses)
        self.reconstruction_err_ = float(np.sqrt(2 * fit.losses[-1]))
        self.contours_, self.contour_levels_ = tuple(voices.contours), voices.cell_levels
        self.note_inharmonicities_ = voices.inharmonicities
        self.note_deviations_ = voices.note_deviations()
        self.harmonic_weights_, self.filters_ = voices.factors["weights"], voices.filters()
        self.gains_ = voices.factors["gains"].copy()

        contours, dtype = voices.contours, self.gains_.dtype
        owners = np.broadcast_to(contours.sources[contours.notes, None], voices.cell_pitches.shape)
        played, columns = np.unique(owners + 1j * voices.cell_pitches, return_inverse=True)
        inharmonicities = voices.inharmonicities[contours.notes]
        self.inharmonicities_ = np.zeros(len(played))
        self.inharmonicities_[columns.reshape(owners.shape)] = inharmonicities[:, None]
        votes = np.bincount(owners[:, 0], np.where(inharmonicities > 0, 1, -1), len(self.gains_))
        self.is_struck_ = votes > 0
        self.pitch_sources_, self.pitches_ = played.real.astype(int), played.imag.copy()
        activations = np.zeros((len(voices.entries.frame_starts) - 1, len(played)), dtype)
        cells = contours.frames[:, None], columns.reshape(owners.shape)
        np.add.at(activations, cells, self.contour_levels_)
        # Played one to a frame, the pitches show their spectra.
        order = np.arange(len(played))
        alone = Contours(self.pitch_sources_, order, order, self.pitches_)
        levels = (self.offsets_[self.pitch_sources_] == 0).astype(dtype)
        timbre = self._timbre(channels=False)
        term = self._note_term(alone, levels, timbre, len(played), None, self.inharmonicities_)
        self.components_, self.activations_ = term.forward()[:, 0], activations
        self.drum_sources_, self.drum_gains_ = np.sort(drum_sources), self.gains_[:0]
        if drums:
            self._adopt_drums(drums, np.argsort(drum_sources, kind="stable"))

    def _adopt_drums(self, terms: Sequence[Term], order: Array) -> None:
        spectra, hits, self.drum_gains_ = (
            np.concatenate([term.factors[name] for term in terms])[order]
            for name in ("spectra", "activations", "gains")
        )
        spectra, hits = spectra[:, 0], hits.T
        self.components_ = np.vstack([self.components_, spectra])
        self.activations_ = np.hstack([self.activations_, hits])
        levels = hits.sum(axis=0, dtype=float) * spectra.sum(axis=1) + 1e-300
        for source in np.flatnonzero(~self.is_pitched_):
            drums = self.drum_sources_ == source
            self.gains_[source] = np.average(self.drum_gains_[drums], axis=0, weights=levels[drums])

    def _timbre(self, *, channels: bool) -> dict[str, Array]:
        gains = self.gains_ if channels else np.ones_like(self.gains_[:, :1])
        return {"gains": gains, "filters": self.filters_, "weights": self.harmonic_weights_}

    def _terms(self, activations: Array) -> Sequence[Term]:
        fundamentals, dtype = midi_to_hz(self.pitches_), activations.dtype
        hertz = partial_frequencies(fundamentals, self.n_harmonics, self.inharmonicities_)
        sinusoids = make_sinusoids(hertz / self.sample_rate_, self.window_, self.n_fft_, dtype)
        factors = self._timbre(channels=True).items()
        timbre: dict[str, Any] = {name: factor.astype(dtype) for name, factor in factors}
        notes, hits = np.split(activations, [len(self.pitches_)])
        voices = HarmonicTerm(sinusoids, self.pitch_sources_, activations=notes, **timbre)
        if not len(hits):
            return [voices]
        spectra = self.components_[len(notes) :, None].astype(hits.dtype)
        return [voices, SpectralTerm(spectra, hits, self.drum_gains_.astype(hits.dtype))]

    def _voices(self, source: int | None = None) -> NoteTerm:
        """Return the notes of one source, or of all, without channel gains."""
        sources, *cells = self.contours_
        kept = slice(None) if source is None else sources[cells[0]] == source
        contours = Contours(sources, *(column[kept] for column in cells))
        timbre = {**self._timbre(channels=False), "deviations": self.note_deviations_}
        levels, n_frames = self.contour_levels_[kept], len(self.activations_)
        return self._note_term(contours, levels, timbre, n_frames, None, self.note_inharmonicities_)

    def _render(self, share: Array) -> Array:
        shape = len(self.activations_), self.gains_.shape[1], len(self.frequencies_)
        model = np.zeros(shape, self.gains_.dtype)
        for source in np.flatnonzero(share.reshape(len(share), -1).any(axis=1)).tolist():
            if self.is_pitched_[source]:
                gains = (self.gains_[source, :, None] * share[source]).astype(model.dtype)
                job = partial(_add, model, gains, *self._direct_and_added(source))
                in_batches(job, len(model), _BATCH, 5 * model.size)
            if len(drums := np.flatnonzero(self.drum_sources_ == source)):
                columns = len(self.pitches_) + drums
                shapes = self.drum_gains_[drums, :, None] * self.components_[columns, None]
                shapes = (shapes * share[source]).astype(model.dtype)
                model += np.tensordot(self.activations_[:, columns], shapes, 1)
        return model

    def _direct_and_tail(self, source: int) -> tuple[Array, Array]:
        """Return a source's notes with their noise, and their tail; both (n_frames, n_bins)."""
        direct, added = self._direct_and_added(source)
        return direct, np.sqrt(added) * np.sqrt(added + 2 * direct)  # since they add in power

    def _direct_and_added(self, source: int) -> tuple[Array, Array]:
        direct = self._voices(source).forward()[:, 0]
        width = max(1, round(_NOISE_HZ * self.n_fft_ / self.sample_rate_))
        noises = np.full((len(direct), 1), _NOISE_FRACTION**self.power_, direct.dtype)
        if self.is_struck_[source]:
            noises *= _hammer_noise(direct.sum(axis=1))[:, None]

        def add_noise(frames: slice) -> None:
            direct[frames] += noises[frames] * uniform_filter1d(direct[frames], width, axis=1)

        in_batches(add_noise, len(direct), _BATCH, 20 * direct.size)
        if self.tails_ is None:
            return direct, np.zeros_like(direct)
        return direct, ringing(direct, self.tails_[source], self.frequencies_, self.frame_seconds_)

    def _membership(self) -> Array:
        """(n_activations, n_sources)"""
        owners = np.append(self.pitch_sources_, self.drum_sources_)
        return np.eye(len(self.gains_), dtype=self.gains_.dtype)[owners]

    def _spectra(self) -> Array:
        levels = self._membership().T * self.activations_.mean(axis=0)
        return np.asarray(levels @ self.components_ * self.gains_.mean(axis=1, keepdims=True))

    def _envelopes(self) -> Array:
        levels = self.activations_ * self.components_.sum(axis=1)
        return np.asarray(levels @ self._membership() * self.gains_.sum(axis=1))

    def _piano_roll(self) -> tuple[Array, Array]:
        semitones = np.rint(self.pitches_ - 12 * np.log2(self.tuning_ / 440)).astype(int)
        pitches = np.arange(semitones.min(), semitones.max() + 1.0)
        roll = np.zeros((len(self.gains_), len(pitches), len(self.activations_)), self.gains_.dtype)
        levels = (self.activations_ * self.components_.sum(axis=1)).T[: len(semitones)]
        np.add.at(roll, (self.pitch_sources_, semitones - semitones.min()), levels)
        return np.where(self.is_pitched_[:, None], pitches, np.nan), roll.transpose(2, 0, 1)

    def _tones(self) -> Tones:
        term = self._voices()
        sources, notes, frames, _ = term.contours
        partials = term.fundamentals(), term.heights(), term.inharmonicities[notes]
        return Tones(sources[notes], notes, frames, *partials)

    def _partials(self, component: int) -> Partials | None:
        if not self.is_pitched_[component]:
            return None
        return self._tones().partials(component, len(self.activations_))


def _add(model: Array, gains: Array, direct: Array, added: Array, frames: slice) -> None:
    model[frames] += (direct[frames] + added[frames])[:, None] * gains


def _hammer_noise(levels: Array) -> Array:
    """Return how noisy a struck source is in each frame: more so, the faster its level rises."""
    padded = np.pad(levels, 2, "edge")
    rises = np.maximum(padded[4:] - padded[:-4], 0) / (padded[4:] + np.finfo(levels.dtype).tiny)
    return np.asarray(_RINGING_NOISE + _HAMMER_NOISE * rises)
