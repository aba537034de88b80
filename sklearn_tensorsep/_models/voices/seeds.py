"""The notes that `VoiceNTF` is fitted on: heard or tracked."""

from typing import NamedTuple

import numpy as np

from ..._analysis.pitch.contours import Contours, contours_of_score, frames_of_notes
from ..._analysis.players.assignment import Played
from ..._analysis.players.listing import listed_notes
from ..._core.scales import hz_to_midi
from ..._core.validation import Array
from .cast import Cast
from .note_finder import NoteFinder

MAX_VOICES = 64
_TRACKED_CHORD = 3  # voices for an instrument that plays chords


class Seeds(NamedTuple):
    """Contours, each note's chance and whether it is struck, and the notes to list."""

    contours: Contours
    chances: Array
    struck: Array
    listed: Array

    @classmethod
    def certain(cls, contours: Contours, decays: Array, frame_seconds: float) -> "Seeds":
        """`decays` is true of the sources whose notes are struck."""
        count = len(contours.sources)
        return cls(contours, np.ones(count), decays[contours.sources], contours.rows(frame_seconds))

    def joined(self, other: "Seeds") -> "Seeds":
        return Seeds(
            self.contours.joined(other.contours),
            np.append(self.chances, other.chances),
            np.append(self.struck, other.struck),
            np.vstack([self.listed, other.listed]),
        )


def heard_seeds(played: Played, tuning: float, cast: Cast, finder: NoteFinder) -> Seeds:
    axes = len(finder.X), finder.frame_seconds
    starts, stops = frames_of_notes(played.onsets, played.offsets, *axes)
    nyquist = hz_to_midi(finder.axis.sample_rate / 2)
    played = played.take((stops > starts) & (played.pitches < nyquist - 1))
    tuned = np.array([0, 0, 0, tuning])
    contours = contours_of_score(np.column_stack(played[:4]) + tuned, *axes)
    named = cast.decays()[played.parts]
    struck = np.where(np.isnan(named), played.decays, named) > 0
    return Seeds(contours, played.chances, struck, listed_notes(played) + tuned)


def tracked_contours(
    finder: NoteFinder,
    cast: Cast,
    n_rounds: int,
    random: np.random.RandomState | None,
    tutti: slice,
) -> Contours:
    """Follow the players with no fitted numbers. With `random`, they start in other registers."""
    players, roles = np.sort(cast.players), cast.roles
    usual = np.array([_TRACKED_CHORD if role.has_chords else 1 for role in roles])
    sources = np.repeat(players, (usual if cast.polyphony is None else cast.polyphony)[players])
    if not len(sources):
        return contours_of_score((), 1, 1)
    ranges = [role.span or (role.instrument and role.instrument.span) for role in roles]
    shifts = 0.0 if random is None else random.normal(0, 5, len(sources))
    contours = finder.track(sources, ranges if any(ranges) else None, n_rounds, shifts, tutti)
    owners = contours.sources[contours.notes]
    return contours._replace(
        sources=cast.places(owners, contours.pitches, np.ones(len(owners)))[contours.sources]
    )


def long_notes(cast: Cast, n_frames: int, sample_rate: float) -> Seeds:
    """Where nothing has a pitch, each voice gets one long note to explain the sound with."""
    pitches = hz_to_midi(np.linspace(1, 2, len(cast.roles)) * min(220, sample_rate / 8))
    owners = np.flatnonzero(cast.is_pitched).tolist() or [0]
    contours = contours_of_score([(k, 0, n_frames, pitches[k]) for k in owners], n_frames, 1)
    chances = np.full(len(owners), float(cast.is_pitched.any()))
    return Seeds(contours, chances, np.zeros(len(owners), bool), np.empty((0, 4)))
