"""The properties of a recording by which the default method is chosen."""

from functools import cached_property

import numpy as np

from .._analysis.medians import running_median
from .._analysis.percussion.drum_level import DRUMS_THRESHOLD, drum_level
from .._analysis.pitch.peaks import Peaks, find_peaks, n_tracked_bins
from .._analysis.players.tracker import Tracker
from .._analysis.space.known_directions import directions_in
from .._core.validation import Array
from .._data.framing import default_framing
from .._data.recording import Recording
from .._data.rumble import for_analysis, stft_for_analysis
from .._data.spectrogram import Spectrogram
from .._spectrogram.stft import STFT

# Pitches are surveyed on this many stretches of this length, so the time taken is bounded.
_N_STRETCHES, _STRETCH_SECONDS = 6, 2.0
_STEADY_SECONDS = 0.15
MOST_VOICES = 8  # past this, any spectrum can be explained
# What one more voice adds to the explained share: past the first it is there, under the second not.
CLEAR_VOICE, FAINT_VOICE = 0.045, 0.015
_KIT = 3  # low, middle and high drums


class Survey:
    """Measures each property when it is first asked for."""

    def __init__(self, recording: Recording) -> None:
        self._recording, rate = recording, recording.sample_rate
        framing = default_framing(rate, recording.n_samples)
        self._bin_hz, self._frame_seconds = rate / framing.n_fft, framing.hop_length / rate
        self._explained: dict[int, float] = {0: 0.0}

    @cached_property
    def positions(self) -> list[float]:
        """The support of each position of a panned mix, largest first; none for a room."""
        if self._recording.n_channels == 1:
            return [1.0]
        found = directions_in(self._spectrogram)
        return found.support.tolist() if found.is_panned else []

    @property
    def sounding_seconds(self) -> float:
        """The time in which the level is within 40 dB of its highest."""
        samples, hop = (
            for_analysis(self._recording).samples,
            round(self._frame_seconds * self._recording.sample_rate),
        )
        peaks = np.maximum.reduceat(
            np.abs(samples).max(axis=0), np.arange(0, samples.shape[1], hop)
        )
        return float((peaks > 1e-2 * peaks.max()).sum() * self._frame_seconds)

    @cached_property
    def drums(self) -> float:
        """The level of drum-like bursts, in multiples of the level at which drums are likely."""
        level = drum_level(self._magnitude, self._bin_hz, self._frame_seconds)
        return level / DRUMS_THRESHOLD

    @property
    def has_drums(self) -> bool:
        return self.drums > 1

    def explained(self, n_voices: int) -> float:
        """The share of the spectral peaks that this many tracked voices account for."""
        if n_voices not in self._explained:
            tracker = Tracker(self._peaks, self._frame_seconds, np.arange(n_voices))
            tracker.follow()
            self._explained[n_voices] = tracker.explained
        return self._explained[n_voices]

    def gain(self, voice: int) -> float:
        """What one more voice adds to `explained`, counting from 1."""
        return self.explained(voice) - self.explained(voice - 1)

    def n_pitched(self, count: int) -> int | None:
        """How many of a band's sources are voices; None if there are too many to tell."""
        if count - _KIT > MOST_VOICES:
            return None
        n_voices = max(1, count - 2 * _KIT)
        while n_voices < min(count - 1, MOST_VOICES):
            if self.gain(n_voices + 1) < (FAINT_VOICE if count - n_voices > _KIT else CLEAR_VOICE):
                break
            n_voices += 1
        return n_voices

    @cached_property
    def _spectrogram(self) -> Spectrogram:
        spectrogram: Spectrogram = STFT().transform([self._recording])[0]
        return spectrogram

    @cached_property
    def _magnitude(self) -> Array:
        stft, whole = stft_for_analysis(self._spectrogram), self._spectrogram
        return whole.magnitude if stft is whole.stft else np.asarray(np.abs(stft))

    @cached_property
    def _peaks(self) -> Peaks:
        magnitude = self._magnitude
        magnitude = magnitude[..., : n_tracked_bins(magnitude.shape[2], self._bin_hz)]
        sounding = np.flatnonzero(magnitude.max(axis=(1, 2)) >= 1e-2 * magnitude.max())
        length = round(_STRETCH_SECONDS / self._frame_seconds)
        if len(sounding) > _N_STRETCHES * length:
            starts = np.linspace(0, len(sounding) - length, _N_STRETCHES).astype(int)
            sounding = sounding[(starts[:, None] + np.arange(length)).ravel()]
        magnitude = magnitude[sounding]
        if self.has_drums:
            size = round(_STEADY_SECONDS / self._frame_seconds)
            magnitude = running_median(magnitude, min(size, 31), axis=0)
        return find_peaks(magnitude, self._bin_hz)
