"""Sources as voices that play one note at a time."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import linear_sum_assignment
from sklearn.utils import check_random_state

from .._data.decomposition import Partials, Tones
from .._data.filterbanks import mel_triangles
from .._data.hints import PitchRange, hz_to_midi, midi_to_hz
from .._data.public import parameters, public, shares_parameters
from .._data.validation import Array, check_integer, check_number, check_option
from .._engine.loop import Fit
from .._engine.partial_term import HarmonicTerm
from .._engine.sinusoids import make_sinusoids, partial_frequencies
from .._engine.spectral_term import SpectralTerm
from .._engine.term import Term
from .._tracking.alignment import align_notes, audio_chroma, score_fit
from .._tracking.directions import find_directions
from .._tracking.notes import Contours, contours_of_score, note_events
from .axis import AXIS_PARAMETERS, Axis, known_ranges
from .base import Context
from .harmonic import PitchedModel
from .multiplicative import ENGINE_PARAMETERS, at_level_of
from .note_term import NoteTerm
from .percussion import banded_term, order_by_brightness
from .voice_fit import NOISE_FLOOR, Listener, first_levels, first_timbre

MAX_VOICES = 64
_OFFSETS = np.arange(-2, 3) / 10  # semitones around a contour
# Seconds by which a note may sound before and after its tracked or written span.
_EARLY, _LATE = 0.08, 0.25
_SCORE_EARLY, _SCORE_LATE = 0.05, 0.14
# Breath, bow and attack: this share of a voice is spread over this many hertz.
_HAZE, _HAZE_HZ = 0.3, 440.0
_LEAST_SCORE_FIT = 1.8
_DRUM_SHIFTS = 1


@public()
@shares_parameters(AXIS_PARAMETERS.rstrip() + ENGINE_PARAMETERS)
@parameters
class VoiceNTF(PitchedModel):
    """The source-filter model, fitted on tracked or written notes alone.

    It tracks all voices' pitches jointly, learns each source's timbre, position and manner from
    those notes, and picks the notes again. Where the recording has `notes`, they replace the
    tracker, chords included. Sources come out from the lowest to the highest, then the unpitched
    ones from dark to bright, unless hints give an order.

    Parameters
    ----------
    n_sources : int, optional
        By default the count of ranges, the recording's hint, the count in training, or 2.
    pitch_ranges : sequence, optional
        One (lowest, highest) MIDI pair per source, or None for an unpitched one, in place of the
        recording's.
    polyphony : int or sequence of int, default=1
        How many notes a source plays at once: for all, or for each in the order of the stems.
    n_unpitched : int, default=0
        How many of the sources are drums, where no hint says which.
    align : bool, default=False
        Whether to warp the recording's `notes` to the audio first.
    n_rounds : int, default=2
        How often the notes are picked again with what was learned.
    n_harmonics : int, default=32
        Partials per note.
    n_filter_bands : int, default=30
        The mel bands of each source's filter.
    timbre_stiffness : float, default=0.6
        How strongly a note's harmonic weights are drawn toward its source's.
    {shared}

    Attributes
    ----------
    notes_ : tuple
        Rows of (source index, onset in seconds, offset in seconds, MIDI pitch). A bare array's
        frames are taken to be a quarter of a window apart.
    tuning_ : float
        The recording's frequency of the A above middle C.
    harmonic_weights_ : ndarray of shape (n_sources, 1, n_harmonics)
        Each source's harmonic weights.
    filters_ : ndarray of shape (n_sources, n_bins)
        Each source's filter.
    gains_ : ndarray of shape (n_sources, n_channels)
        The channel gains.
    directions_ : ndarray of shape (n_sources, n_channels) or None
        Each source's signed position, in a panned recording.
    pitches_, pitch_sources_ : ndarray of shape (n_pitches,)
        The fractional MIDI pitches that were played, and by which source.
    components_ : ndarray of shape (n_pitches + n_unpitched, n_bins)
        Their spectra, then those of the drums. `transform` lets all of them sound at any time.
    activations_ : ndarray of shape (n_frames, n_pitches + n_unpitched)
        The fit's activations.
    loss_curve_ : ndarray of shape (n_iter_,)
        The cost after each iteration of the last fit.
    """

    polyphony: Any = 1
    n_unpitched: int = 0
    align: bool = False
    n_rounds: int = 2
    n_harmonics: int = 32
    n_filter_bands: int = 30
    timbre_stiffness: float = 0.6
    max_iter: int = 15

    def _check_parameters(self) -> None:
        super()._check_parameters()
        for count in np.ravel(self.polyphony).tolist() or [None]:
            check_integer("polyphony", count, 1, MAX_VOICES)
        check_integer("n_unpitched", self.n_unpitched, 0)
        check_option("align", self.align, (False, True))
        check_integer("n_rounds", self.n_rounds, 0)
        check_integer("n_harmonics", self.n_harmonics, 1, 1024)
        check_integer("n_filter_bands", self.n_filter_bands)
        check_number("timbre_stiffness", self.timbre_stiffness, above=True)

    def _fit(self, X: Array, context: Context) -> None:  # type: ignore[override]
        self._note_axis(X, context)
        spectrogram = context.spectrogram
        hop = self.n_fft_ / 4 if spectrogram is None else spectrogram.hop_length
        self.frame_seconds_ = hop / self.sample_rate_
        ranges = known_ranges(self, context, self.sample_rate_ / 2)
        count = len(ranges) if ranges else context.n_sources
        if not ranges and self.n_unpitched > count:
            raise ValueError(f"n_unpitched={self.n_unpitched} is more than the {count} sources.")
        self.is_pitched_ = np.array(
            [bool(ranges[k]) if ranges else k < count - self.n_unpitched for k in range(count)]
        )
        target = self._target(X, gated=spectrogram is not None)
        listener = Listener(target.X, self._axis, self.power_, self.frame_seconds_)
        random = check_random_state(self.random_state)
        fits = []
        for start in range(self.n_init):
            if context.hints["notes"]:
                contours, reach = self._read(listener, context), (_SCORE_EARLY, _SCORE_LATE)
            else:
                contours, reach = self._track(listener, ranges, random, start), (_EARLY, _LATE)
            fit = self._solve([self._start_on(target.X, listener, contours, reach)], target)
            fits.append((fit, contours))
        fit, contours = min(fits, key=lambda pair: pair[0].losses[-1])
        self.notes_, offset = note_events(contours, self.frame_seconds_)
        self.tuning_ = 440 * 2 ** (offset / 12)
        self._adopt(fit)
        self.directions_ = None if spectrogram is None else self._directions(spectrogram.stft)

    @property
    def _axis(self) -> Axis:
        return Axis(self.sample_rate_, self.n_fft_, self.window_)

    def _read(self, listener: Listener, context: Context) -> Contours:
        notes, n_frames = context.hints["notes"] or (), len(listener.X)
        if (needed := 1 + max(note[0] for note in notes)) > len(self.is_pitched_):
            raise ValueError(
                f"The score has {needed} sources, but n_sources is {len(self.is_pitched_)}."
            )
        notes = tuple(note for note in notes if self.is_pitched_[note[0]])
        if self.align:
            notes = align_notes(notes, audio_chroma(listener.peaks), self.frame_seconds_)
        contours = contours_of_score(notes, n_frames, self.frame_seconds_)
        offset, fit = score_fit(listener.peaks, contours)
        if fit < _LEAST_SCORE_FIT and listener.peaks.heights.any():
            advice = "" if self.align else " If only its timing differs, set align=True (--align)."
            warnings.warn(
                "The score does not fit the recording: its notes explain hardly more than wrong "
                f"ones would. Check the piece and its key.{advice}",
                stacklevel=2,
            )
        return contours._replace(pitches=contours.pitches + offset)

    def _track(
        self,
        listener: Listener,
        ranges: Sequence[PitchRange] | None,
        random: np.random.RandomState,
        start: int,
    ) -> Contours:
        count = len(self.is_pitched_)
        if np.ndim(self.polyphony) and len(self.polyphony) != count:
            raise ValueError(f"polyphony must be one number, or one for each of {count} sources.")
        sources = np.repeat(
            np.arange(count), np.broadcast_to(self.polyphony, count) * self.is_pitched_
        )
        if len(sources) > MAX_VOICES:
            raise ValueError(
                f"polyphony asks for {len(sources)} voices, and the limit is {MAX_VOICES}."
            )
        if not len(sources):
            return contours_of_score((), 1, 1)
        # Later starts begin with the voices drawn toward other registers.
        shifts = random.normal(0, 5, len(sources)) if start else 0.0
        contours = listener.track(sources, ranges, self.n_rounds, shifts)
        if ranges or len(set(np.bincount(sources))) > 1:
            return contours
        played = [
            contours.pitches[contours.sources[contours.notes] == k]
            for k in range(sources.max() + 1)
        ]
        rank = np.argsort(np.argsort([np.median(own) if len(own) else np.inf for own in played]))
        return contours._replace(sources=rank[contours.sources])

    def _start_on(
        self, X: Array, listener: Listener, contours: Contours, reach: tuple[float, float]
    ) -> Sequence[Term]:
        count, n_frames = len(self.is_pitched_), len(X)
        before, after = (round(seconds / self.frame_seconds_) for seconds in reach)
        if len(contours.sources):
            contours = listener.bend(contours.widened(before, after, n_frames), count)
        else:  # nothing has a pitch, so each voice gets one long note to explain the sound with
            pitches = hz_to_midi(np.linspace(1, 2, count) * min(220, self.sample_rate_ / 8))
            owners = np.flatnonzero(self.is_pitched_).tolist() or [0]
            contours = contours_of_score(
                [(k, 0, n_frames, pitches[k]) for k in owners], n_frames, 1
            )
        bands = mel_triangles(self.frequencies_, self.n_filter_bands)[0].astype(X.dtype)
        timbre = first_timbre(X, count, bands.shape[0], self.n_harmonics)
        timbre["deviations"] = np.ones((len(contours.sources), 1, self.n_harmonics), X.dtype)
        levels = first_levels(X, contours, _OFFSETS) * self.is_pitched_.any()
        terms: list[Term] = [self._note_term(contours, levels, timbre, n_frames, bands)]
        if n_drums := int((~self.is_pitched_).sum()):
            terms.extend(at_level_of(X, [banded_term(X, self.frequencies_, n_drums, _DRUM_SHIFTS)]))
        return terms

    def _note_term(
        self,
        contours: Contours,
        levels: Array,
        timbre: dict[str, Array],
        n_frames: int,
        bands: Any = None,
    ) -> NoteTerm:
        return NoteTerm(
            contours,
            _OFFSETS,
            levels,
            timbre,
            axis=self._axis,
            shape=(n_frames, len(self.frequencies_)),
            power=self.power_,
            bands=bands,
            pedestal=NOISE_FLOOR,
            stiffness=self.timbre_stiffness,
        )

    def _adopt(self, fit: Fit) -> None:
        voices, *drums = fit.terms
        assert isinstance(voices, NoteTerm)
        self.loss_curve_, self.n_iter_ = fit.losses, len(fit.losses)
        self.reconstruction_err_ = float(np.sqrt(2 * fit.losses[-1]))
        self.contours_, self.contour_levels_ = tuple(voices.contours), voices.cell_levels
        self.note_deviations_ = voices.factors["deviations"]
        self.harmonic_weights_, self.filters_ = voices.factors["weights"], voices.filters()
        self.gains_ = voices.factors["gains"].copy()

        contours, dtype = voices.contours, self.gains_.dtype
        owners = np.broadcast_to(contours.sources[contours.notes, None], voices.cell_pitches.shape)
        played, columns = np.unique(owners + 1j * voices.cell_pitches, return_inverse=True)
        self.pitch_sources_, self.pitches_ = played.real.astype(int), played.imag.copy()
        activations = np.zeros((len(voices.entries.frame_starts) - 1, len(played)), dtype)
        np.add.at(
            activations,
            (contours.frames[:, None], columns.reshape(owners.shape)),
            self.contour_levels_,
        )
        # Played one to a frame, the pitches show their spectra.
        alone = Contours(self.pitch_sources_, *[np.arange(len(played))] * 2, self.pitches_)
        levels = np.outer(np.ones(len(played)), _OFFSETS == 0).astype(dtype)
        timbre = {**self._timbre(), "gains": np.ones((len(self.gains_), 1), dtype)}
        spectra = self._note_term(alone, levels, timbre, len(played)).forward()[:, 0]
        for kit in drums:
            order = order_by_brightness(kit.factors["spectra"][:, 0], self.frequencies_)
            self.gains_[~self.is_pitched_] = kit.factors["gains"][order]
            spectra = np.vstack([spectra, kit.factors["spectra"][order, 0]])
            activations = np.hstack([activations, kit.factors["activations"][order].T])
        self.components_, self.activations_ = spectra, activations

    def _directions(self, stft: Array) -> Array | None:
        """Give each source the position of a panned mix that its gains lie nearest to."""
        if stft.shape[1] == 1 or not (found := find_directions(stft, len(self.gains_))).is_panned:
            return None
        likeness = self.gains_ ** (1 / self.power_) @ np.abs(found.vectors.T)
        if len(found.vectors) == len(likeness):
            return np.asarray(found.vectors[linear_sum_assignment(likeness, maximize=True)[1]])
        return np.asarray(found.vectors[likeness.argmax(axis=1)])

    def _timbre(self) -> dict[str, Array]:
        return {"gains": self.gains_, "filters": self.filters_, "weights": self.harmonic_weights_}

    def _drums(self, activations: Array) -> list[Term]:
        n_pitches, dtype = len(self.pitches_), activations.dtype
        spectra, gains = self.components_[n_pitches:, None], self.gains_[~self.is_pitched_]
        return (
            [SpectralTerm(spectra.astype(dtype), activations, gains.astype(dtype))]
            if len(gains)
            else []
        )

    def _terms(self, activations: Array) -> Sequence[Term]:
        hertz = partial_frequencies(midi_to_hz(self.pitches_), self.n_harmonics)
        sinusoids = make_sinusoids(
            hertz / self.sample_rate_, self.window_, self.n_fft_, activations.dtype
        )
        timbre = {name: factor.astype(activations.dtype) for name, factor in self._timbre().items()}
        notes, hits = np.split(activations, [len(self.pitches_)])
        voices = HarmonicTerm(sinusoids, self.pitch_sources_, activations=notes, **timbre)
        return [voices, *self._drums(hits)]

    def _voices(self) -> NoteTerm:
        timbre = {**self._timbre(), "deviations": self.note_deviations_}
        return self._note_term(
            Contours(*self.contours_), self.contour_levels_, timbre, len(self.activations_)
        )

    def _render(self, share: Array) -> Array:
        model = self._voices().forward(share)
        if share[self.is_pitched_].any():
            width = max(1, round(_HAZE_HZ * self.n_fft_ / self.sample_rate_))
            model = model + _HAZE**self.power_ * uniform_filter1d(model, width, axis=2)
        if share[~self.is_pitched_].any():
            (kit,) = self._drums(self.activations_[:, len(self.pitches_) :].T)
            model = model + kit.forward(share[~self.is_pitched_])
        return model

    def _membership(self) -> Array:
        """(n_activations, n_sources)"""
        owners = np.append(self.pitch_sources_, np.flatnonzero(~self.is_pitched_))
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
        contours, levels = Contours(*self.contours_), self.contour_levels_
        level = levels.sum(axis=1)
        bend = (levels @ _OFFSETS) / np.where(level > 0, level, 1)
        fundamentals = midi_to_hz(np.round(contours.pitches, 1) + bend)
        sources = contours.sources[contours.notes]
        bins = np.rint(
            partial_frequencies(fundamentals, self.n_harmonics) * self.n_fft_ / self.sample_rate_
        )
        response = np.pad(self.filters_, ((0, 0), (0, 1)))[
            sources[:, None], np.minimum(bins, self.filters_.shape[1]).astype(int)
        ]
        weights = (self.harmonic_weights_[contours.sources] * self.note_deviations_)[
            contours.notes, 0
        ]
        return Tones(
            sources,
            contours.notes,
            contours.frames,
            fundamentals,
            level[:, None] * weights * response,
        )

    def _partials(self, component: int) -> Partials | None:
        return (
            self._tones().partials(component, len(self.activations_))
            if self.is_pitched_[component]
            else None
        )
