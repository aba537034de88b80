"""A lead voice and its backing."""

from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import check_random_state

from ..._analysis.singer.lines import at_frames
from ..._analysis.singer.melody import heard_singer, singer_in
from ..._analysis.singer.sung_notes import sung_notes
from ..._analysis.singer.views import Views, views_of_magnitude
from ..._core.defaults import DEFAULT_HOP_SECONDS, DEFAULT_WINDOW_SECONDS
from ..._core.filterbanks import along_bins, interpolation, log_frequencies, scale_rows
from ..._core.public import parameters, public, shares_parameters
from ..._core.threads import in_parallel, own_threads
from ..._core.validation import Array, check_integer, check_option
from ..._data.hints import Hints
from ..._data.instruments import SONG_PARTS, as_song_parts, checked_instruments, song_sources
from ..base import Context
from ..two_stage import TWO_STAGE_PARAMETERS, TwoStageModel, channel_gains
from .song_parts import Stretch

# Each stretch is fitted alone, so that few spectra can hold its backing.
_STRETCH_SECONDS = 20.0
# Above this a voice's partials merge, so bins are pooled.
_FINE_HZ, _BANDS_PER_OCTAVE = 4500.0, 20
_HISS_HZ = 16000.0  # towards it, what wavers is ever more often a cymbal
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
    A bare array is taken for the default STFT of audio at 44.1 kHz, and heard without the network.

    Parameters
    ----------
    instruments : sequence of str, optional
        In place of the recording's hint: any of `"vocals"`, `"drums"`, `"bass"` and a name for the
        rest, in the stems' order. A name such as `"tenor"` or `"piano"` stands for its part.
    pretrained : bool, default=True
        Whether a small fitted network helps to follow the singer.
    n_spectra : int, default=32
        The backing's free spectra beside the voice, for each 20 s.
    n_filter_bands : int, default=30
        The mel bands under 8 kHz that make the voice's filter.
    {shared}

    Attributes
    ----------
    melody_ : ndarray of shape (n_frames,)
        The singer's MIDI pitch, or NaN where none is sung.
    notes_ : ndarray of shape (n_notes, 4)
        The sung notes, as rows of (component, onset, offset, MIDI pitch).
    components_ : ndarray of shape (n_components, n_bins)
        Spectra that sum up the four parts.
    gains_ : ndarray of shape (n_components, n_channels)
        Their channel gains.
    activations_ : ndarray of shape (n_frames, n_components)
        Their activations.
    parts_ : ndarray of shape (n_components,)
        The part of each component: 0 to 3 for vocals, drums, bass and other.
    labels_ : ndarray of shape (n_components,)
        The source of each component.
    """

    _n_fixed_sources: ClassVar[int] = len(SONG_PARTS) - 1  # only the rest's stems have no order

    instruments: Any = None
    pretrained: bool = True
    n_spectra: int = 32
    n_filter_bands: int = 30

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("pretrained", self.pretrained, (False, True))
        check_integer("n_spectra", self.n_spectra, 1, 1000)
        check_integer("n_filter_bands", self.n_filter_bands, 1, 1000)

    def _follows(self, hints: Hints) -> bool:
        instruments = checked_instruments(self.instruments) or hints["instruments"]
        return bool(song_sources(as_song_parts(instruments)))

    def _fit(self, X: Array, context: Context) -> None:
        total = X.sum(axis=1)
        self._power = power = 1.0 if context.spectrogram is None else context.spectrogram.power
        with own_threads():
            parts = self._masks(total if power == 1 else total ** (1 / power), context)
        gains = np.array([channel_gains(X, part) for part in parts])
        # The masks hold shares of power, which resynthesis gets back by squaring magnitudes.
        parts **= power / 2
        parts *= total
        self._keep_parts(parts, gains, context, n_whole=self._n_fixed_sources)
        named = song_sources(as_song_parts(context.hints["instruments"]))
        if sources := named or _BLIND_SOURCES.get(context.n_sources):
            self.labels_ = np.array(sources)[self.parts_]

    def _masks(self, magnitude: Array, context: Context) -> Array:
        """Follow the singer, and return the four parts' shares of each bin."""
        dtype, frequencies = magnitude.dtype, context.frequencies(magnitude.shape[1])
        magnitude = (magnitude / (magnitude.max() or 1)).astype(np.float32, copy=False)
        if (spectrogram := context.spectrogram) is None:
            window, hop = DEFAULT_WINDOW_SECONDS, DEFAULT_HOP_SECONDS
            singer = singer_in(views_of_magnitude(magnitude, frequencies, hop))
        else:
            window = len(spectrogram.window) / spectrogram.sample_rate
            hop = spectrogram.hop_length / spectrogram.sample_rate
            singer = heard_singer(spectrogram.recording, self.pretrained)
        views, melody, times = singer.views, singer.melody, np.arange(len(magnitude)) * hop
        self.melody_ = at_frames(melody, times / views.frame_seconds)
        self.notes_ = np.pad(sung_notes(melody, views.frame_seconds), ((0, 0), (1, 0)))

        centres = _pooled_axis(frequencies)
        spread = interpolation(centres, frequencies)
        pooled = along_bins(magnitude, scale_rows(spread, 1 / spread.sum(axis=1)).T)
        likeness = _likeness(views)
        likeness = views.read(likeness * singer.sureness(melody)[:, None], times, centres)
        count = int(np.clip(round(len(times) * hop / _STRETCH_SECONDS), 1, len(times)))
        spans = [slice(*own) for own in pairwise(np.linspace(0, len(times), count + 1, dtype=int))]
        seed = check_random_state(self.random_state).randint(2**31 - 1)
        masks = np.empty((len(SONG_PARTS), *magnitude.shape), dtype)

        def run(start: int, stop: int) -> None:
            for span in spans[start:stop]:
                own = pooled[span] / (pooled[span].mean() or 1) + 1e-6
                stretch = Stretch(own, centres, window, hop, np.random.RandomState(seed))
                sizes = self.n_spectra, self.n_filter_bands
                vocals = stretch.vocal_share(self.melody_[span], likeness[span], *sizes)
                backing = (1 - vocals) * stretch.backing_shares(own * (1 - vocals))
                for mask, share in zip(masks, (vocals, *backing), strict=True):
                    mask[span] = along_bins(share, spread).clip(0, 1)

        in_parallel(run, count)
        return masks

    def _render(self, share: Array) -> Array:
        """Parts add up in power, so that a stem of several is the sum of their own stems."""
        render, shares = super()._render, [(share.T * own).T for own in self._song_parts()]
        if len(shares := [own for own in shares if own.any()]) < 2:
            return render(share)
        parts = np.array([render(own) for own in shares])
        peak = parts.max() or 1
        return np.asarray(np.linalg.norm(parts / peak, 2 / self._power, axis=0) * peak)

    def _song_parts(self) -> Array:
        return np.asarray(self.parts_ == np.arange(len(SONG_PARTS))[:, None])


def _likeness(views: Views) -> Array:
    """How much each bin behaves like a singer; about 1 where that is unclear."""
    prior = 1.1 / (1 + views.frequencies / _HISS_HZ)
    likeness = (2 * views.unsteady + 0.05) ** 0.4 * (views.central + 0.05) ** 0.5
    return np.asarray(likeness * prior, np.float32)


def _pooled_axis(frequencies: Array) -> Array:
    fine = frequencies[frequencies <= _FINE_HZ]
    if len(fine) == len(frequencies) or frequencies[1] > _FINE_HZ / (2 * _BANDS_PER_OCTAVE):
        return frequencies
    return np.append(fine, log_frequencies(fine[-1], frequencies[-1], _BANDS_PER_OCTAVE)[1:])
