"""Sources as players of notes: find the notes, give each to its player, and fit them."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import check_random_state

from ..._analysis.pitch.contours import on_keys
from ..._analysis.pitch.peaks import n_tracked_bins
from ..._analysis.pitch.strings import tuned_strings
from ..._core.filterbanks import mel_triangles
from ..._core.public import parameters, public, shares_parameters
from ..._core.tags import Tags
from ..._core.validation import MAX_SOURCES, Array, check_integer, check_number, check_option
from ..._data.hints import Hints, noise_source
from ..._data.notes import notes_in, without_alternatives
from ..._data.scene import as_scene
from ..._data.spectrogram import Spectrogram
from ..._engine.divergence import Target
from ..._engine.term import Term
from ..._measurements.analysis import analysed, analysis_of
from ..._stages.assigner import DEFAULT_ROUNDS, PlayerAssigner
from ..._stages.base import check_stage, predicted, within_model
from ..._stages.instrumentation import Instrumentation, check_polyphony
from ..._stages.notes import NoteDetector
from ..._stages.scene import detector_of_scenes
from ..._training.trainable import checkpoint_of
from ..base import Context
from ..multiplicative import ENGINE_PARAMETERS
from ..pitch_ranges import check_score_count, known_ranges
from ..stft_axis import AXIS_PARAMETERS
from .initial_notes import InitialNotes, long_notes
from .note_finder import NoteFinder, first_levels, first_timbre
from .note_term import strings_of
from .positions import clear_positions, nearest_positions
from .rendering import FIRST_SPREAD, OFFSETS, VoiceRendering, offsets_for
from .second_pass import FirstFit
from .tail_term import TailTerm
from .transcriber import Transcriber
from .unpitched import Unpitched

# Seconds by which a note may sound before its onset and after its offset, and the time constant by
# which its first activations fade there.
_EARLY, _LATE, _FADE = 0.1, 0.4, 0.08
_RELEASE = 0.06  # seconds for which a pitch is still followed, where notes are detected
_SHARPNESS = 2.5  # a note starts at its probability to this power


@public()
@shares_parameters(AXIS_PARAMETERS.rstrip() + ENGINE_PARAMETERS)
@parameters
class VoiceNTF(VoiceRendering):
    """The source-filter model, fitted on detected or written notes alone.

    Its `detector` finds the notes and its `assigner` gives each to a player. The fit then learns
    each source's timbre and position from its notes. Struck and plucked notes have fixed pitches
    and inharmonic partials, and only die away. Where the recording has `notes`, they replace the
    detected ones for the sources that have any, and the assigner places those with the source -1.
    Sources come out from the lowest to the highest, then the unpitched ones from dark to bright,
    unless hints give an order.

    Parameters
    ----------
    n_sources : int or "auto", optional
        By default the count of ranges, the recording's hint, the count in training, or 2.
    pitch_ranges : sequence, optional
        One (lowest, highest) MIDI pair per source, or None for an unpitched one, in place of the
        recording's.
    instruments : sequence of str, optional
        What plays each source, in place of the recording's hint.
    detector : estimator or "tracker", optional
        Its `predict` gives each recording's rows of (source, onset, offset, MIDI pitch), or
        `Notes`, and the source is not used. By default `NoteDetector()`. `"tracker"` uses no
        pretrained weights: it follows each voice through the spectral peaks, in place of both our
        stages. A bare array is always tracked.
    assigner : estimator, optional
        Its `predict` gives each recording's `notes`, with a source for each that had -1. By default
        `PlayerAssigner()`.
    polyphony : int or sequence of int, optional
        How many notes a source plays at once: for all, or for each in the order of the stems. By
        default as many as are detected, and in the tracker one.
    n_unpitched : int, optional
        How many of the sources are drums, where no hint says which. By default none.
    n_drum_spectra : int, optional
        The free spectra of each such source. By default one for each drum. A whole kit, which is a
        source named `drums` or the rest where drums are detected, follows the `scene` instead.
    noise : bool, default=False
        Whether to add a last source for all that is not music, unless `instruments` name one.
    scene : estimator, optional
        Its `predict` gives each recording's `Scene`, whose masks guide the terms of a kit and of
        noise. By default a `SceneDetector`. It is not asked where there are no such terms.
    align : bool, default=False
        Whether to find the recording in its `notes` first, unless they are `aligned`: at any tempo
        and pitch, in part or with other repeats. Where they do not fit, notes are detected.
    n_rounds : int, default=2
        How often the notes are given out again, with what the last round showed of the players.
        It, `polyphony` and `detector` are passed to an assigner whose own are None.
    listen_twice : bool, default=False
        Whether to ask the `detector` again after a first fit, on each stem and on the residual. A
        new note is added if the fit has fallen short on its partials. It takes three times as long.
    n_harmonics : int, default=32
        Partials per note.
    n_filter_bands : int, default=80
        The mel bands of each source's filter.
    timbre_stiffness : float, default=0.6
        How strongly a note's harmonic weights are drawn toward its source's.
    tail : bool, default=True
        Whether the notes ring on, by a reverberant tail that is fitted for each source and band.
    {shared}

    Attributes
    ----------
    notes_ : tuple
        Rows of (source index, onset in seconds, offset in seconds, MIDI pitch). A bare array's
        frames are taken to be a quarter of a window apart.
    candidates_ : ndarray of shape (n_candidates, 5)
        All the notes that the fit started from, each with its probability as a fifth column. Those
        above 0.5 are the `notes_`, and the others are alternatives, such as another player's claim.
    pitch_curves_ : ndarray of shape (n_sources, n_frames)
        Each source's fractional MIDI pitch as it was fitted, or NaN in a rest. Of a chord it is the
        loudest note's.
    detector_, assigner_ : estimator
        The clones that `fit` has trained on its recordings, of the stages that have a `fit`.
    alignment_ : str or None
        What `align` found, in a line.
    tuning_ : float
        The recording's frequency of the A above middle C.
    harmonic_weights_ : ndarray of shape (n_sources, 1, n_harmonics)
        Each source's harmonic weights.
    filters_ : ndarray of shape (n_sources, n_bins)
        Each source's filter.
    tails_ : ndarray of shape (n_sources, 2, 6) or None
        The power of each source's reverberation over that of its notes: for a tail that dies in
        1.4 s and one that dies in 4 s, in bands from 150 Hz to 6 kHz.
    offsets_ : ndarray of shape (n_sources, n_offsets)
        The semitones around its pitch over which a source's note may spread.
    spreads_ : ndarray of shape (n_sources,)
        How far each source's notes are spread, in semitones. It is widest for a section.
    gains_ : ndarray of shape (n_sources, n_channels)
        The channel gains.
    directions_ : ndarray of shape (n_sources, n_channels) or None
        Each source's signed position, in a panned recording where each has only one.
    positions_ : ndarray of shape (n_sources, n_channels) or None
        The same where there are several, with zeros for a source that is spread out or in doubt.
    pitches_, pitch_sources_ : ndarray of shape (n_pitches,)
        The fractional MIDI pitches that were played, and by which source.
    inharmonicities_ : ndarray of shape (n_pitches,)
        The inharmonicity of their partials, which is 0 unless they are struck or plucked.
    is_struck_ : ndarray of shape (n_sources,)
        Whether most of a source's notes are.
    drum_sources_, drum_gains_ : ndarray of shape (n_drums,) and (n_drums, n_channels)
        The source of each spectrum of drums or of noise, and its own channel gains.
    components_ : ndarray of shape (n_pitches + n_drums, n_bins)
        The pitches' spectra, then the drums'. `transform` lets all of them sound at any time.
    activations_ : ndarray of shape (n_frames, n_pitches + n_drums)
        The fit's activations.
    doubts_ : ndarray of shape (n_sources,)
        The probability, by the assigner, that a source's notes are not its own, weighted by level.
    misfit_ : float
        The last cost, over the sum of the data. Reverberation and missed notes raise it.
    loss_curve_ : ndarray of shape (n_iterations,)
        The cost after each iteration of the last fit.
    """

    _kind_of_method = "voices"
    _stages: ClassVar[dict[str, str]] = {
        "detector": "detector_",
        "assigner": "assigner_",
        "scene": "scene_",
    }

    instruments: Any = None
    detector: Any = None
    assigner: Any = None
    polyphony: Any = None
    n_unpitched: int | None = None
    n_drum_spectra: int | None = None
    noise: bool = False
    scene: Any = None
    align: bool = False
    n_rounds: int = DEFAULT_ROUNDS
    listen_twice: bool = False
    n_filter_bands: int = 80
    max_iter: int = 6

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self._is_pretrained:
            check_stage("detector", self.detector, ", or 'tracker'")
        check_stage("assigner", self.assigner)
        check_stage("scene", self.scene)
        check_option("noise", self.noise, (False, True))
        check_polyphony(self.polyphony)
        check_integer("n_unpitched", self.n_unpitched, 0, optional=True)
        check_integer("n_drum_spectra", self.n_drum_spectra, 1, MAX_SOURCES, optional=True)
        check_option("listen_twice", self.listen_twice, (False, True))
        check_option("tail", self.tail, (False, True))
        check_option("align", self.align, (False, True))
        check_integer("n_rounds", self.n_rounds, 0)
        check_integer("n_harmonics", self.n_harmonics, 1, 1024)
        check_integer("n_filter_bands", self.n_filter_bands)
        check_number("timbre_stiffness", self.timbre_stiffness, above=True)
        if self.n_sources not in (None, "auto"):
            self._check_count(int(self.n_sources))

    def _check_count(self, count: int) -> None:
        if (self.n_unpitched or 0) > count:
            raise ValueError(f"n_unpitched={self.n_unpitched} is more than the {count} sources.")
        check_polyphony(self.polyphony, count)

    @property
    def _is_pretrained(self) -> bool:
        return self.detector != "tracker"

    def _in_place(self, name: str, stage: Any) -> Any:
        is_behind_detector = name == "assigner" and self._is_pretrained
        return (
            within_model(stage, detector=self._stage("detector")) if is_behind_detector else stage
        )

    def _inner_estimators(self) -> Sequence[Any]:
        detector, assigner, scene = super()._inner_estimators()
        given = [] if scene is None else [scene]
        if not self._is_pretrained:
            return given if isinstance(assigner, PlayerAssigner) else [assigner, *given]
        return [
            NoteDetector() if detector is None else detector,
            PlayerAssigner() if assigner is None else assigner,
            *given,
        ]

    def _source_kinds(self, hints: Hints) -> Sequence[Hashable]:
        """A source with written notes has its place, and only unpitched ones may be swapped."""
        if not hints["notes"]:
            return super()._source_kinds(hints)
        written, kinds = {note[0] for note in hints["notes"]}, super()._source_kinds(hints)
        kinds = kinds or [()] * MAX_SOURCES * (max(written) >= 0)
        return [source if source in written else kind for source, kind in enumerate(kinds)]

    def _tags(self, hints: Hints, tags: Tags) -> Tags:
        tags = super()._tags(hints, tags)
        if self._adds_noise(self._effective_hints(hints)) and isinstance(tags.n_sources, int):
            kinds = [*tags.kinds[: tags.n_sources], *[()] * tags.n_sources][: tags.n_sources]
            tags = tags._replace(n_sources=len(kinds) + 1, kinds=[*kinds, "noise"])
            tags = tags._replace(source_names=tags.source_names and (*tags.source_names, "noise"))
        return tags._replace(takes_notes=True, detector=self._stage("detector"), align=self.align)

    def _adds_noise(self, hints: Hints) -> bool:
        return self.noise and noise_source(hints) is None

    def _fit(self, X: Array, context: Context) -> None:  # type: ignore[override]
        self._prepare(X, context)
        spectrogram = context.spectrogram
        hop = self.n_fft_ / 4 if spectrogram is None else spectrogram.hop_length
        self.frame_seconds_ = hop / self.sample_rate_
        target = self._target(X, gated=spectrogram is not None)
        transcriber = Transcriber(
            None if spectrogram is None else analysed(spectrogram),
            context.hints,
            self._instrumentation(context),
            self._finder(target.X, spectrogram),
            self.detector,
            self.assigner,
            self.align,
            self.n_rounds,
        )
        band, self.alignment_ = transcriber.band, transcriber.alignment
        band = band.with_noise() if self._adds_noise(context.hints) else band
        self.is_pitched_ = np.array(band.is_pitched)
        unpitched = self._unpitched(band, spectrogram)
        random = check_random_state(self.random_state)
        self._fit_notes(target, transcriber, unpitched, random)
        if self.listen_twice and spectrogram is not None and transcriber.may_listen_again:
            alone = np.eye(len(band.priors), dtype=X.dtype)
            sources = np.array([self._render(share).sum(axis=1) for share in alone])
            if transcriber.listen_again(FirstFit(spectrogram, sources, self.is_pitched_)):
                self._fit_notes(target, transcriber, unpitched, random)
        gains = self.gains_ ** (1 / self.power_)
        positions = None if spectrogram is None else nearest_positions(spectrogram, gains, band)
        is_placed = positions is not None and positions.any(axis=1).all()
        self.directions_ = positions if is_placed else None
        self.positions_ = clear_positions(positions, gains)

    def _fit_notes(
        self,
        target: Target,
        transcriber: Transcriber,
        unpitched: Unpitched,
        random: np.random.RandomState,
    ) -> None:
        fits = (
            (self._solve([self._start_on(target.X, transcriber, notes, unpitched)], target), notes)
            for notes in transcriber.starts(self.n_init, random)
        )
        fit, notes = min(fits, key=lambda pair: pair[0].losses[-1])
        is_played = unpitched.are_playing(notes.candidates[:, 1:3].mean(axis=1))
        self.candidates_, offset = on_keys(notes.candidates[is_played])
        self.notes_ = tuple(without_alternatives(notes_in(self.candidates_)))
        self.tuning_ = 440 * 2 ** (offset / 12)
        self._adopt(fit, unpitched.owners(fit.terms[1 + self.tail :], self.frequencies_))
        self.doubts_ = _doubts(fit.terms[0], notes, len(self.is_pitched_))
        self.misfit_ = float(
            fit.losses[-1] / (np.power(target.X, self._beta).sum(dtype=float) or 1)
        )

    def _finder(self, X: Array, spectrogram: Spectrogram | None) -> NoteFinder:
        stft = None
        if spectrogram is not None:
            analysis = analysis_of(spectrogram)
            stft = analysis.cleaned_stft(spectrogram)
            if analysis.cleaned is not analysis.samples:
                low = slice(n_tracked_bins(X.shape[2], self.sample_rate_ / self.n_fft_))
                X = np.abs(stft[..., low]) ** self.power_ * (
                    X[..., low] > 0
                )  # gated frames stay empty
        return NoteFinder(X, self._axis, self.power_, self.frame_seconds_, stft)

    def _instrumentation(self, context: Context) -> Instrumentation:
        hints = context.hints
        # Instruments say more than a score does of the parts that it leaves unwritten.
        is_named = hints["instruments"] and self.pitch_ranges is None and not hints["pitch_ranges"]
        ranges = None if is_named else known_ranges(self, context, self.sample_rate_ / 2)
        count, n_unpitched = len(ranges) if ranges else context.n_sources, self.n_unpitched or 0
        self._check_count(count)
        if hints["notes"]:
            check_score_count(hints["notes"], count)
        band = Instrumentation.of(count, hints["instruments"], ranges, self.polyphony, n_unpitched)
        return band.with_noise_at(noise_source(hints))

    def _unpitched(self, band: Instrumentation, spectrogram: Spectrogram | None) -> Unpitched:
        if spectrogram is None:
            return Unpitched.of(band, self.n_drum_spectra, None, self.frame_seconds_)
        if (stage := self._stage("scene")) is None and self._is_pretrained:
            stage = detector_of_scenes(checkpoint_of(self), find_players=False)
        find = partial(predicted, "scene stage", stage, analysed(spectrogram), as_scene)
        return Unpitched.of(band, self.n_drum_spectra, stage and find, self.frame_seconds_)

    def _start_on(
        self, X: Array, transcriber: Transcriber, notes: InitialNotes, unpitched: Unpitched
    ) -> Sequence[Term]:
        finder = transcriber.finder
        count, n_frames = len(self.is_pitched_), len(X)
        if len(notes.probabilities):
            contours, inharmonicities = notes.contours, np.zeros(len(notes.struck))
            if notes.struck.any():
                contours, inharmonicities = tuned_strings(finder.peaks, contours, notes.struck)
            release = round(_RELEASE / self.frame_seconds_) * int(transcriber.is_unwritten.any())
            contours, _ = contours.widened(0, release, n_frames)
            contours, spreads = finder.bend(contours, count, inharmonicities)
        else:
            notes, spreads = (
                long_notes(transcriber.band, n_frames, self.sample_rate_),
                np.ones(count),
            )
            contours, inharmonicities = notes.contours, np.zeros(len(notes.struck))
        self.offsets_ = offsets_for(spreads)
        before, after = (round(seconds / self.frame_seconds_) for seconds in (_EARLY, _LATE))
        contours, outside = contours.widened(before, after, n_frames)
        bands = mel_triangles(self.frequencies_, self.n_filter_bands)[0].astype(X.dtype)
        timbre = first_timbre(X, count, bands.shape[0], self.n_harmonics)
        strings = strings_of(contours, inharmonicities)
        timbre["deviations"] = np.ones((strings.max() + 1, 1, self.n_harmonics), X.dtype)
        fade = np.exp(-outside * self.frame_seconds_ / _FADE)
        fade = fade * notes.probabilities[contours.notes] ** _SHARPNESS
        fade *= unpitched.are_playing(contours.frames * self.frame_seconds_)
        levels = first_levels(X, contours, OFFSETS, FIRST_SPREAD) * fade[:, None].astype(X.dtype)
        voices = self._note_term(
            contours, levels, timbre, n_frames, bands, inharmonicities, strings
        )
        tail = [TailTerm(voices, self.frequencies_, self.frame_seconds_)] * self.tail
        return [voices, *tail, *unpitched.terms(X, self.frequencies_, self.power_)]


def _doubts(voices: Any, notes: InitialNotes, count: int) -> Array:
    if not len(notes.probabilities):
        return np.ones(count)
    sources, cells, *_ = voices.contours
    powers = np.square(voices.heights() / (voices.cell_levels.max() or 1), dtype=float).sum(axis=1)
    doubtful = np.bincount(sources[cells], powers * (1 - notes.probabilities[cells]), count)
    return np.asarray(doubtful / (np.bincount(sources[cells], powers, count) + 1e-300))
