"""What a recording holds, by the networks or else by the tracker, and so how many sources."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logit

from .._analysis.players.note_features import NoteFeatures
from .._analysis.scene.events import drum_probability
from .._analysis.singer.melody import singer_probability, wavering
from .._core.steps import source_count
from .._core.validation import Array
from .._data.hints import Hints, checked_ranges
from .._data.instruments import SONG_PARTS, TIMBRES
from .._data.notes import has_unknown
from .._data.recording import Recording
from .._networks.checkpoints import SHIPPED, Checkpoint, weights_of
from .._networks.layers import dense, sigmoid, stacked
from .analysis import Analysis, analysed

_LEAST_NOTES = 0.1  # seconds of sure notes, for each second of sound
_LEAST_SUPPORT = 0.025  # reverberation makes fainter positions, on which no source lies
_MOST_EXTRA = 3  # voices


@dataclass
class Survey:
    """One set of answers, by `networks` or without any. `n_sources` is None if unknown."""

    analysis: Analysis
    networks: Checkpoint | None = SHIPPED
    n_sources: int | None = None

    @property
    def pretrained(self) -> bool:
        return self.networks is not None

    @property
    def notes(self) -> NoteFeatures:
        assert self.networks
        return self.analysis.notes(self.networks)

    @property
    def count_probabilities(self) -> Array:
        assert self.networks
        return self.analysis.count_probabilities(self.networks)

    @property
    def positions(self) -> list[float]:
        """The support of each position of a panned mix, largest first; none for a room."""
        if len(self.analysis.samples) == 1:
            return [1.0]
        found = self.analysis.directions()
        return found.support[found.support > _LEAST_SUPPORT].tolist() if found.is_panned else []

    @property
    def drum_probability(self) -> float:
        if self.networks:
            return drum_probability(self.analysis.sounds(self.networks))
        return float(self.analysis.voices.has_drums(self.n_sources))

    @property
    def has_drums(self) -> bool:
        return self.drum_probability > 0.5

    def n_players(self, expected: int = 1) -> int:
        """The tracker takes each note of a chord for a player, so it adds few to `expected`."""
        if self.pretrained:
            return int(self.count_probabilities.argmax()) + 1
        voices = self.analysis.voices
        return voices.count(expected, expected + _MOST_EXTRA) if self.n_sources else voices.count()

    @property
    def singer_probability(self) -> float:
        """That any lead voice sings, by the melody network alone."""
        return singer_probability(self.analysis.melody(self.networks))

    @property
    def song_features(self) -> Array:
        """What tells a lead singer from a flute, which holds its pitch, and from a choir."""
        melody, seconds = self.analysis.melody(self.networks), self.note_seconds
        sung = np.exp(self.notes.timbres[:, TIMBRES.index("voice")]) @ seconds
        return stacked(
            (),
            singer=logit(np.clip(self.singer_probability, 0.02, 0.98)) / 2,
            wavering=np.clip(wavering(melody), 1, 7) / 2 - 2,
            drums=2 * self.drum_probability - 1,
            struck=2 * np.sqrt(self.struck_fraction) - 1,
            sung=2 * sung / (seconds.sum() + 1e-9) - 1,
        )

    @cached_property
    def song_probability(self) -> float:
        """No rule tells a singer from a player, so without the networks there is none."""
        if not self.networks:
            return 0.0
        weights = weights_of(self.networks, "singer")
        return float(sigmoid(dense(weights, "output", self.song_features))[0])

    @property
    def has_notes(self) -> bool:
        """Whether the network is sure of some notes."""
        return bool(self.note_seconds.sum() > _LEAST_NOTES * self.sounding_seconds)

    @cached_property
    def sounding_seconds(self) -> float:
        """The time in which the level is within 40 dB of its highest."""
        levels, hop = np.abs(self.analysis.cleaned).max(axis=0), self.analysis.framing.hop_length
        peaks = np.maximum.reduceat(levels, np.arange(0, len(levels), hop))
        return float((peaks > 1e-2 * peaks.max()).sum() * self.analysis.frame_seconds)

    @property
    def note_seconds(self) -> Array:
        """The length of each of the network's notes, or 0 if it is doubtful."""
        notes = self.notes
        return np.asarray((notes.offsets - notes.onsets) * (notes.sounds > 0.5))

    @property
    def struck_fraction(self) -> float:
        """The fraction of the notes' time that is known to be struck or plucked."""
        if not self.pretrained:
            return 0.0
        seconds = self.note_seconds
        return float(seconds @ self.notes.decays / (seconds.sum() + 1e-9))

    def count_sources(self) -> int:
        """Count a song's parts, a panned mix's positions, or the players and any drums as one."""
        if self.song_probability > 0.5 and self.has_drums:
            return len(SONG_PARTS)
        if len(self.positions) > 1:
            return len(self.positions)
        has_notes = not self.pretrained or len(self.notes.pitches) > 0
        return self.n_players() + (self.has_drums and has_notes)


def planned_count(step: Any, hints: Hints) -> int | str:
    """Return a step's source count, or `"auto"` if that is asked for and no list settles it."""
    if ranges := checked_ranges(getattr(step, "pitch_ranges", None)):
        return len(ranges)
    is_scored = hints["notes"] and not has_unknown(hints["notes"])
    is_listed = is_scored or hints["instruments"] or hints["pitch_ranges"]
    if (getattr(step, "n_sources", None) or hints["n_sources"]) == "auto" and not is_listed:
        return "auto"
    return source_count(step, hints["n_sources"])


def n_sources_for(step: Any, recording: Recording, networks: Checkpoint = SHIPPED) -> int:
    if planned_count(step, recording._hints) != "auto":
        return source_count(step, recording.n_sources)
    return counted_sources(recording, networks)


def counted_sources(recording: Recording, networks: Checkpoint | None = SHIPPED) -> int:
    """Count the sources, which are at least as many as the notes name."""
    count = Survey(analysed(recording).analysis, networks).count_sources()
    return max([count, *(note[0] + 1 for note in recording.notes or ())])
