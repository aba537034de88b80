"""How many tracked voices a spectrogram's peaks call for. It takes no pretrained weights."""

from functools import cached_property

import numpy as np

from ..._core.validation import Array
from ..medians import running_median
from ..percussion.drum_level import DRUMS_THRESHOLD, drum_level
from ..pitch.peaks import Peaks, find_peaks, n_tracked_bins
from .tracker import Tracker

MOST_VOICES = 8  # past this, any spectrum can be explained
# Voices are tracked on this many segments of this length, so the time taken is bounded.
_N_SEGMENTS, _SEGMENT_SECONDS = 6, 2.0
_STEADY_SECONDS = 0.15
# What one more voice adds to the explained fraction.
_CLEAR_VOICE, _LIKELY_VOICE, _FAINT_VOICE = 0.045, 0.02, 0.015
_SURE_DRUMS, _NEARLY_ALL = 2.0, 0.7
_KIT = 3  # low, middle and high drums


class VoiceCount:
    """`bursts` is the level of broadband noise, in multiples of that at which drums are likely."""

    def __init__(self, magnitude: Array, bin_hz: float, frame_seconds: float) -> None:
        self.bursts = drum_level(magnitude, bin_hz, frame_seconds) / DRUMS_THRESHOLD
        magnitude = magnitude[..., : n_tracked_bins(magnitude.shape[2], bin_hz)]
        sounding = np.flatnonzero(magnitude.max(axis=(1, 2)) >= 1e-2 * magnitude.max())
        length = round(_SEGMENT_SECONDS / frame_seconds)
        if len(sounding) > _N_SEGMENTS * length:
            starts = np.linspace(0, len(sounding) - length, _N_SEGMENTS).astype(int)
            sounding = sounding[(starts[:, None] + np.arange(length)).ravel()]
        self._magnitude, self._bin_hz, self._seconds = magnitude[sounding], bin_hz, frame_seconds
        self._explained = {0: 0.0}

    def explained(self, n_voices: int) -> float:
        """The fraction of the spectral peaks that this many voices account for."""
        if n_voices not in self._explained:
            tracker = Tracker(self._peaks, self._seconds, np.arange(n_voices))
            tracker.follow()
            self._explained[n_voices] = tracker.explained
        return self._explained[n_voices]

    def count(self, least: int = 0, most: int = MOST_VOICES, n_sources: int = 0) -> int:
        """Add voices while each explains more. It takes a clear one to add to an expected number.

        A faint one will do where the others of `n_sources` would be too many for drums.
        """
        n_voices, clear = max(least, 1), _CLEAR_VOICE if least else _LIKELY_VOICE
        while n_voices < min(most, MOST_VOICES):
            if self._gain(n_voices + 1) < (_FAINT_VOICE if n_sources - n_voices > _KIT else clear):
                break
            n_voices += 1
        return n_voices

    def n_pitched(self, n_sources: int) -> int | None:
        """How many of a band's sources are voices; None if there are too many to tell."""
        if n_sources - _KIT > MOST_VOICES:
            return None
        return self.count(max(1, n_sources - 2 * _KIT), n_sources - 1, n_sources)

    def has_drums(self, n_sources: int | None) -> bool:
        """Faint bursts are the players' attacks if each source has a voice, and little is left."""
        if not 1 < self.bursts < _SURE_DRUMS:
            return self.bursts > 1
        count = n_sources or self.count()
        is_explained = count <= MOST_VOICES and self.explained(count) > _NEARLY_ALL
        return not (is_explained and self._gain(count) > _FAINT_VOICE)

    def _gain(self, voice: int) -> float:
        return self.explained(voice) - self.explained(voice - 1)

    @cached_property
    def _peaks(self) -> Peaks:
        magnitude = self._magnitude
        if self.bursts > 1:
            size = round(_STEADY_SECONDS / self._seconds)
            magnitude = running_median(magnitude, min(size, 31), axis=0)
        return find_peaks(magnitude, self._bin_hz)
