"""A lead voice and its backing."""

from collections.abc import Hashable, Sequence
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import check_random_state

from ..._analysis.singer.features import SingerFeatures, features_of_magnitude
from ..._analysis.singer.melody import track_melody
from ..._analysis.singer.sung_notes import sung_notes
from ..._core.defaults import DEFAULT_WINDOW_SECONDS
from ..._core.filterbanks import along_bins, interpolation, log_frequencies, scale_rows
from ..._core.public import parameters, public, shares_parameters
from ..._core.tags import Tags
from ..._core.threads import own_threads
from ..._core.validation import MAX_SOURCES, Array, check_integer, check_option
from ..._data.hints import Hints
from ..._data.instruments import SONG_PARTS, as_song_parts, song_sources
from ..._data.melody import Melody, as_melody, pitches_at
from ..._engine.segments import Factors, Schedule, Segments
from ..._measurements.analysis import analysed
from ..._stages.base import check_stage, predicted, within_model
from ..._stages.melody import MelodyTracker
from ..base import Context
from ..two_stage import TWO_STAGE_PARAMETERS, TwoStageModel
from .song_parts import Segment

# Each segment is fitted alone, so that few spectra can hold its backing.
_SEGMENT_SECONDS = 20.0
# Above this a voice's partials merge, so bins are pooled.
_FINE_HZ, _BANDS_PER_OCTAVE = 4500.0, 20
_HISS_HZ = 16000.0  # towards it, what wavers is ever more often a cymbal
_N_WHOLE = len(SONG_PARTS) - 1  # the parts that are never split
_BLIND_SOURCES = {1: (0, 0, 0, 0), 2: (0, 1, 1, 1), 3: (0, 1, 2, 2)}


@public()
@shares_parameters(TWO_STAGE_PARAMETERS)
@parameters
class SongNMF(TwoStageModel):
    """Separate a singer from a band, and the band into drums, bass and the rest.

    The voice is a comb of partials on the tracked melody, with some breath, times a filter that
    is free in each frame. The bass is such a comb too, the drums are hits that recur, and the rest
    is free spectra. After Durrieu et al., "Source/Filter Model for Unsupervised Main Melody
    Extraction from Polyphonic Audio Signals".

    Two sources are the vocals and the accompaniment. Three are the vocals, the drums and the rest,
    and four the vocals, the drums, the bass and the rest. With more, the rest is split by timbre.
    A bare array is taken for the default STFT of audio at 44.1 kHz, and its melody is always
    tracked without the network. The components are the voice, 4 hits, the bass and 20 free spectra
    for each 20 s, and `parts_` numbers the parts from 0 to 3 in that order.

    Parameters
    ----------
    instruments : sequence of str, optional
        In place of the recording's hint: any of `"vocals"`, `"drums"`, `"bass"` and a name for the
        rest, in the stems' order. A name such as `"tenor"` or `"piano"` stands for its part.
    melody : estimator, optional
        Its `predict` gives each recording's (times, hertz) with NaN in a rest, or a `Melody`. By
        default `MelodyTracker()`.
    pretrained : bool, default=True
        Whether a small pretrained network helps to follow the singer. It is passed to a `melody`
        whose own is None.
    n_spectra : int, default=32
        The backing's free spectra beside the voice, for each 20 s.
    n_filter_bands : int, default=30
        The mel bands under 8 kHz that make the voice's filter.
    {shared}
    melody_ : ndarray of shape (n_frames,)
        The singer's MIDI pitch, or NaN where none is sung.
    pitch_curves_ : ndarray of shape (n_sources, n_frames)
        That curve for the vocals, and the like for a source that is the bass. Others are NaN.
    notes_ : ndarray of shape (n_notes, 4)
        The sung notes, as rows of (component, onset, offset, MIDI pitch).
    predicted_melody_ : Melody
        What the `melody` stage gave.
    melody_estimator_ : estimator
        The clone of `melody` that `fit` has trained on its recordings, if it has a `fit`.
    """

    _kind_of_method = "song"
    _stages: ClassVar[dict[str, str]] = {"melody": "melody_estimator_"}

    melody: Any = None
    pretrained: bool = True
    n_spectra: int = 32
    n_filter_bands: int = 30

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_stage("melody", self.melody)
        check_option("pretrained", self.pretrained, (False, True))
        check_integer("n_spectra", self.n_spectra, 1, 1000)
        check_integer("n_filter_bands", self.n_filter_bands, 1, 1000)

    def _in_place(self, name: str, stage: Any) -> Any:
        return within_model(stage, pretrained=self.pretrained)

    def _inner_estimators(self) -> Sequence[Any]:
        stage = MelodyTracker() if self.melody is None else self._stage("melody")
        return [stage if self.pretrained else self._in_place("melody", stage)]

    def _follows(self, instruments: Sequence[str] | None) -> bool:
        return bool(song_sources(as_song_parts(instruments)))

    def _tags(self, hints: Hints, tags: Tags) -> Tags:
        """With or without instruments, only the stems of the rest have no order."""
        kinds: Sequence[Hashable] = [min(source, _N_WHOLE) for source in range(MAX_SOURCES)]
        return super()._tags(hints, tags)._replace(kinds=kinds, is_local=True)

    @own_threads()
    def _fit_parts(self, X: Array, context: Context, schedule: Schedule) -> None:
        self._power = context.power
        masks, segments, bass_line = self._masks(X.sum(axis=1), context, schedule)
        self._keep_masked(X, masks, segments, context, _N_WHOLE)
        named = song_sources(as_song_parts(context.hints["instruments"]))
        if sources := named or _BLIND_SOURCES.get(context.n_sources):
            self.labels_ = np.array(sources)[self.parts_]
        self.pitch_curves_ = np.full((self.labels_.max() + 1, len(X)), np.nan)
        vocals, _, bass, other = sources or range(len(SONG_PARTS))
        self.pitch_curves_[bass] = np.nan if bass == other else bass_line
        self.pitch_curves_[vocals] = self.melody_

    def _follow_singer(self, magnitude: Array, context: Context) -> tuple[SingerFeatures, Melody]:
        if (spectrogram := context.spectrogram) is None:
            frequencies = context.frequencies(magnitude.shape[1])
            features = features_of_magnitude(magnitude, frequencies, context.frame_seconds)
            return features, track_melody(features, None)
        (stage,) = self._inner_estimators()
        melody = predicted("melody stage", stage, recording := analysed(spectrogram), as_melody)
        return recording.analysis.singer_features, melody

    def _masks(
        self, total: Array, context: Context, schedule: Schedule
    ) -> tuple[Array, Segments, Array]:
        """Follow the singer, and return the four parts' masks, their factors and the bass line."""
        frequencies, hop = context.frequencies(total.shape[1]), context.frame_seconds
        magnitude = ((total / (total.max() or 1)) ** (1 / context.power)).astype(np.float32)
        window = DEFAULT_WINDOW_SECONDS
        if (spectrogram := context.spectrogram) is not None:
            window = len(spectrogram.window) / spectrogram.sample_rate
        features, melody = self._follow_singer(magnitude, context)
        times, step = np.arange(len(magnitude)) * hop, features.frame_seconds
        moments = np.arange(len(features.magnitude)) * step
        self.predicted_melody_, self.melody_ = melody, pitches_at(melody, times)
        self.notes_ = np.pad(sung_notes(pitches_at(melody, moments), step), ((0, 0), (1, 0)))

        centres = _pooled_axis(frequencies)
        spread = interpolation(centres, frequencies)
        pooled = along_bins(magnitude, scale_rows(spread, 1 / spread.sum(axis=1)).T)
        similarity = _similarity(features)
        if len(melody[0]):
            similarity *= np.interp(moments, melody[0], melody.confidence)[:, None]
        similarity = features.read(similarity, times, centres)
        seed = check_random_state(self.random_state).randint(2**31 - 1)
        masks, bass_line = np.empty((len(SONG_PARTS), *total.shape), total.dtype), 0 * times

        def fit_segment(span: slice) -> list[Factors]:
            X = pooled[span] / (pooled[span].mean() or 1) + 1e-6
            segment = Segment(X, centres, window, hop, np.random.RandomState(seed), schedule)
            sizes = self.n_spectra, self.n_filter_bands
            vocals, voice = segment.vocal_mask(self.melody_[span], similarity[span], *sizes)
            backing, terms, bass_line[span] = segment.backing_masks(X * (1 - vocals))
            for mask, bands in zip(masks, (vocals, *(1 - vocals) * backing), strict=True):
                mask[span] = along_bins(bands, spread).clip(0, 1)
            return [Factors.of(term, spread) for term in (voice, *terms)]

        return masks, schedule.segments(fit_segment, len(times), _SEGMENT_SECONDS / hop), bass_line

    def _melody(self) -> Melody | None:
        return vars(self).get("predicted_melody_")

    def _render(self, share: Array) -> Array:
        """Parts add up in power, so that a stem of several is the sum of their own stems."""
        render, shares = super()._render, [(share.T * part).T for part in self._song_parts()]
        if len(shares := [part for part in shares if part.any()]) < 2:
            return render(share)
        parts = np.array(list(map(render, shares)))
        peak = parts.max() or 1
        return np.asarray(np.linalg.norm(parts / peak, 2 / self._power, axis=0) * peak)

    def _song_parts(self) -> Array:
        return np.asarray(self.parts_ == np.arange(len(SONG_PARTS))[:, None])


def _similarity(features: SingerFeatures) -> Array:
    """How much each bin behaves like a singer; about 1 where that is unclear."""
    prior = 1.1 / (1 + features.frequencies / _HISS_HZ)
    similarity = (2 * features.unsteady + 0.05) ** 0.4 * (features.central + 0.05) ** 0.5
    return np.asarray(similarity * prior, np.float32)


def _pooled_axis(frequencies: Array) -> Array:
    fine = frequencies[frequencies <= _FINE_HZ]
    if len(fine) == len(frequencies) or frequencies[1] > _FINE_HZ / (2 * _BANDS_PER_OCTAVE):
        return frequencies
    return np.append(fine, log_frequencies(fine[-1], frequencies[-1], _BANDS_PER_OCTAVE)[1:])
