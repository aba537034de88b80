"""Sources as players of notes: find the notes, give each to its player, and fit them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.utils import check_random_state

from ..._analysis.percussion.drum_network import drum_chance
from ..._analysis.pitch.contours import note_events
from ..._analysis.pitch.strings import tuned_strings
from ..._analysis.space.known_directions import directions_in
from ..._analysis.space.pan_directions import PROMINENT_SUPPORT
from ..._core.filterbanks import mel_triangles
from ..._core.public import parameters, public, shares_parameters
from ..._core.validation import MAX_SOURCES, Array, check_integer, check_number, check_option
from ..._data.rumble import stft_for_analysis
from ..._data.spectrogram import Spectrogram
from ..._engine.starts import at_level_of
from ..._engine.term import Term
from ..base import Context
from ..drum_spectra import banded_term
from ..multiplicative import ENGINE_PARAMETERS
from ..pitch_ranges import check_score_count, known_ranges
from ..stft_axis import AXIS_PARAMETERS
from . import seeds as seeding
from .cast import Cast
from .note_finder import NoteFinder, first_levels, first_timbre
from .rendering import OFFSETS, VoiceRendering
from .seeds import MAX_VOICES, Seeds
from .stages import DEFAULT_ROUNDS, NoteDetector, PlayerAssigner
from .written import heard_decays, open_chances, whole_cast, written_notes, written_shares

# Seconds by which a note may sound before its onset and after its offset, and the time constant by
# which its first activations fade there.
_EARLY, _LATE, _FADE = 0.1, 0.4, 0.08
_RELEASE = 0.06  # seconds for which a pitch is still followed, where notes end by ear
_DOUBT = 2.0  # a note starts at its chance to this power


@public()
@shares_parameters(AXIS_PARAMETERS.rstrip() + ENGINE_PARAMETERS)
@parameters
class VoiceNTF(VoiceRendering):
    """The source-filter model, fitted on heard or written notes alone.

    Its `detector` finds the notes and its `assigner` gives each to a player. The fit then learns
    each source's timbre and position from its notes. Struck and plucked notes have fixed pitches
    and stretched partials, and only die away. Where the recording has `notes`, they replace both
    stages for the sources that have any. Sources come out from the lowest to the highest, then the
    unpitched ones from dark to bright, unless hints give an order.

    Parameters
    ----------
    n_sources : int or "auto", optional
        By default the count of ranges, the recording's hint, the count in training, or 2.
    pitch_ranges : sequence, optional
        One (lowest, highest) MIDI pair per source, or None for an unpitched one, in place of the
        recording's.
    instruments : sequence of str, optional
        What plays each source, in place of the recording's hint.
    detector : NoteDetector or "tracker", optional
        By default `NoteDetector()`. `"tracker"` uses no fitted numbers: it follows each voice
        through the spectral peaks, in place of both stages. A bare array is always tracked.
    assigner : PlayerAssigner, optional
        By default `PlayerAssigner()`.
    polyphony : int or sequence of int, optional
        How many notes a source plays at once: for all, or for each in the order of the stems. By
        default as many as are heard, and in the tracker one.
    n_unpitched : int, default=0
        How many of the sources are drums, where no hint says which.
    n_drum_spectra : int, optional
        The free spectra of each such source. By default one, and three for a whole kit: a source
        named `drums`, or the rest where drums are heard.
    align : bool, default=False
        Whether to find the recording in its `notes` first, unless they are `aligned`: at any tempo
        and pitch, in part or with other repeats. Where they do not fit, notes are found by ear.
    n_rounds : int, default=2
        How often the notes are given out again, with what the last round showed of the players.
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
    alignment_ : str or None
        What `align` found, in a line.
    tuning_ : float
        The recording's frequency of the A above middle C.
    harmonic_weights_ : ndarray of shape (n_sources, 1, n_harmonics)
        Each source's harmonic weights.
    filters_ : ndarray of shape (n_sources, n_bins)
        Each source's filter.
    gains_ : ndarray of shape (n_sources, n_channels)
        The channel gains.
    directions_ : ndarray of shape (n_sources, n_channels) or None
        Each source's signed position, in a panned recording where each has only one.
    pitches_, pitch_sources_ : ndarray of shape (n_pitches,)
        The fractional MIDI pitches that were played, and by which source.
    inharmonicities_ : ndarray of shape (n_pitches,)
        The stretch of their partials, which is 0 unless they are struck or plucked.
    is_struck_ : ndarray of shape (n_sources,)
        Whether most of a source's notes are.
    drum_sources_, drum_gains_ : ndarray of shape (n_drums,) and (n_drums, n_channels)
        The source of each drum's spectrum, and its own channel gains.
    components_ : ndarray of shape (n_pitches + n_drums, n_bins)
        The pitches' spectra, then the drums'. `transform` lets all of them sound at any time.
    activations_ : ndarray of shape (n_frames, n_pitches + n_drums)
        The fit's activations.
    loss_curve_ : ndarray of shape (n_iterations,)
        The cost after each iteration of the last fit.
    """

    instruments: Any = None
    detector: Any = None
    assigner: Any = None
    polyphony: Any = None
    n_unpitched: int = 0
    n_drum_spectra: int | None = None
    align: bool = False
    n_rounds: int = DEFAULT_ROUNDS
    n_filter_bands: int = 30
    max_iter: int = 6

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.detector != "tracker":
            _check_stage("detector", self.detector, NoteDetector, ", or 'tracker'")
        _check_stage("assigner", self.assigner, PlayerAssigner)
        if self.polyphony is not None:
            for count in np.ravel(self.polyphony).tolist() or [None]:
                check_integer("polyphony", count, 1, MAX_VOICES)
        check_integer("n_unpitched", self.n_unpitched, 0)
        check_integer("n_drum_spectra", self.n_drum_spectra, 1, MAX_SOURCES, optional=True)
        check_option("align", self.align, (False, True))
        check_integer("n_rounds", self.n_rounds, 0)
        check_integer("n_harmonics", self.n_harmonics, 1, 1024)
        check_integer("n_filter_bands", self.n_filter_bands)
        check_number("timbre_stiffness", self.timbre_stiffness, above=True)
        if self.n_sources not in (None, "auto"):
            self._check_count(int(self.n_sources))

    def _check_count(self, count: int) -> None:
        if self.n_unpitched > count:
            raise ValueError(f"n_unpitched={self.n_unpitched} is more than the {count} sources.")
        if np.ndim(self.polyphony) and len(self.polyphony) != count:
            raise ValueError(f"polyphony must be one number, or one for each of {count} sources.")

    def _fit(self, X: Array, context: Context) -> None:  # type: ignore[override]
        self._prepare(X, context)
        spectrogram = context.spectrogram
        hop = self.n_fft_ / 4 if spectrogram is None else spectrogram.hop_length
        self.frame_seconds_ = hop / self.sample_rate_
        cast = self._cast(context)
        self._set_sources(cast.is_pitched)
        target = self._target(X, gated=spectrogram is not None)
        finder = self._finder(target.X, spectrogram)
        drums = cast.drum_sources(self.n_drum_spectra, lambda: self._hears_drums(context))
        fits = (
            (self._solve([self._start_on(target.X, finder, cast, seeds, drums)], target), seeds)
            for seeds in self._candidates(finder, cast, context)
        )
        fit, seeds = min(fits, key=lambda pair: pair[0].losses[-1])
        self.notes_, offset = note_events(seeds.listed)
        self.tuning_ = 440 * 2 ** (offset / 12)
        self._adopt(fit, drums)
        self.directions_ = None if spectrogram is None else self._directions(spectrogram, cast)

    def _finder(self, X: Array, spectrogram: Spectrogram | None) -> NoteFinder:
        if spectrogram is None:
            return NoteFinder(X, self._axis, self.power_, self.frame_seconds_, None)
        if (stft := stft_for_analysis(spectrogram)) is not spectrogram.stft:
            X = np.abs(stft) ** self.power_ * (X > 0)  # gated frames stay empty
        return NoteFinder(X, self._axis, self.power_, self.frame_seconds_, stft)

    def _cast(self, context: Context) -> Cast:
        hints = context.hints
        # Instruments say more than a score does of the parts that it leaves unwritten.
        is_named = hints["instruments"] and self.pitch_ranges is None and not hints["pitch_ranges"]
        ranges = None if is_named else known_ranges(self, context, self.sample_rate_ / 2)
        count = len(ranges) if ranges else context.n_sources
        self._check_count(count)
        cast = Cast.of(count, hints["instruments"], ranges, self.polyphony, self.n_unpitched)
        n_voices = 0 if cast.polyphony is None else cast.polyphony[cast.players].sum()
        if n_voices > MAX_VOICES:
            raise ValueError(
                f"polyphony asks for {n_voices} voices, and the limit is {MAX_VOICES}."
            )
        if not (notes := hints["notes"]):
            return cast
        check_score_count(notes, count)
        return cast.beside_score({note[0] for note in notes})

    def _hears_drums(self, context: Context) -> bool:
        if context.spectrogram is None or self.detector == "tracker":
            return False
        return drum_chance(context.spectrogram.recording) > 0.5

    def _candidates(self, finder: NoteFinder, cast: Cast, context: Context) -> Iterator[Seeds]:
        """Yield the notes of each start: those of the score, and those of the other players."""
        hints, heard, decays = context.hints, None, cast.decays()
        if context.spectrogram is not None and self.detector != "tracker":
            heard = (self.detector or NoteDetector())._hear(context.spectrogram.recording)
        contours, unscored, self.alignment_ = written_notes(hints, cast, finder, heard, self.align)
        if heard is not None:
            shares = written_shares(heard, contours, len(decays), self.frame_seconds_)
            decays = heard_decays(heard.traits, shares, cast, hints)
            is_new = ~((shares > 0.5) & (heard.traits.decays[:, None] == decays)).any(axis=1)
        written = Seeds.certain(contours, decays > 0, self.frame_seconds_)
        assigner = self.assigner or PlayerAssigner()

        seeded = check_random_state(self.random_state)
        # Where a source rests for long, its tracked voice would drift into another's register.
        tutti = self._frames_of(hints["tutti"], len(finder.X))
        for random in [None] + [seeded] * (self.n_init - 1) * bool(len(cast.players) or unscored):
            if heard is None:
                contours = seeding.tracked_contours(finder, cast, self.n_rounds, random, tutti)
                yield written.joined(Seeds.certain(contours, decays > 0, self.frame_seconds_))
                continue
            if unscored:
                everyone = whole_cast(cast)
                roles = [everyone.roles[k] for k in everyone.players]
                chances = assigner._chances(heard.traits, roles, self.n_rounds, random)
                chances = open_chances(heard.traits, chances, shares, cast, unscored)
                played = assigner._played(heard.traits.take(is_new), chances[is_new], everyone)
            else:
                played = assigner._assign(heard.traits.take(is_new), cast, self.n_rounds, random)
            yield written.joined(seeding.heard_seeds(played, heard.tuning, cast, finder))

    def _frames_of(self, span: tuple[float, float] | None, n_frames: int) -> slice:
        if span is None:
            return slice(None)
        start, stop = (round(min(seconds / self.frame_seconds_, n_frames)) for seconds in span)
        return slice(start, max(stop, start + 1))

    def _start_on(
        self, X: Array, finder: NoteFinder, cast: Cast, seeds: Seeds, drums: Array
    ) -> Sequence[Term]:
        count, n_frames = len(self.is_pitched_), len(X)
        if len(seeds.chances):
            contours, stretches = seeds.contours, np.zeros(len(seeds.struck))
            if seeds.struck.any():
                contours, stretches = tuned_strings(finder.peaks, contours, seeds.struck)
            release = round(_RELEASE / self.frame_seconds_) if len(cast.players) else 0
            contours = finder.bend(contours.widened(0, release, n_frames)[0], count, stretches)
        else:
            seeds = seeding.long_notes(cast, n_frames, self.sample_rate_)
            contours, stretches = seeds.contours, None
        before, after = (round(seconds / self.frame_seconds_) for seconds in (_EARLY, _LATE))
        contours, outside = contours.widened(before, after, n_frames)
        bands = mel_triangles(self.frequencies_, self.n_filter_bands)[0].astype(X.dtype)
        timbre = first_timbre(X, count, bands.shape[0], self.n_harmonics)
        timbre["deviations"] = np.ones((len(contours.sources), 1, self.n_harmonics), X.dtype)
        fade = (
            np.exp(-outside * self.frame_seconds_ / _FADE) * seeds.chances[contours.notes] ** _DOUBT
        )
        levels = first_levels(X, contours, OFFSETS) * fade[:, None].astype(X.dtype)
        terms: list[Term] = [self._note_term(contours, levels, timbre, n_frames, bands, stretches)]
        if len(drums):
            terms.extend(at_level_of(X, [banded_term(X, self.frequencies_, len(drums))]))
        return terms

    def _directions(self, spectrogram: Spectrogram, cast: Cast) -> Array | None:
        """Give each source the position of a panned mix that its gains lie nearest to."""
        if spectrogram.stft.shape[1] == 1 or not (found := directions_in(spectrogram)).is_panned:
            return None
        n_positions = (found.support > PROMINENT_SUPPORT).sum()
        is_spread = any(kind and (kind.is_rest or kind.is_kit) for kind, *_ in cast.roles)
        if is_spread or n_positions > len(self.gains_):
            return None  # some source has several
        vectors = found.vectors[: len(self.gains_)]
        likeness = self.gains_ ** (1 / self.power_) @ np.abs(vectors.T)
        if len(vectors) == len(likeness):
            return np.asarray(vectors[linear_sum_assignment(likeness, maximize=True)[1]])
        return np.asarray(vectors[likeness.argmax(axis=1)])


def _check_stage(name: str, stage: Any, kind: Any, otherwise: str = "") -> None:
    if stage is None:
        return
    if not isinstance(stage, kind):
        raise ValueError(f"{name} must be a {kind.__name__}{otherwise}; got {stage!r}.")
    stage._check_parameters()
