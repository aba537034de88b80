"""The two stages before `VoiceNTF`'s fit: which notes sound, and who plays each."""

from collections.abc import Iterator, Sequence
from dataclasses import field
from typing import Any, Self

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.base import BaseEstimator

from ..._analysis.players.assignment import (
    Played,
    part_chances,
    played_notes,
    within_polyphony,
    without_overtones,
)
from ..._analysis.players.cues import Role
from ..._analysis.players.heard_notes import THRESHOLD, HeardNotes, heard_notes
from ..._analysis.players.listing import listed_notes
from ..._analysis.players.sources import n_sources_for
from ..._analysis.players.traits import Traits
from ..._core.defaults import DEFAULT_SAMPLE_RATE
from ..._core.items import Kind, checked_items
from ..._core.public import parameters, public
from ..._core.validation import Array, check_n_sources, check_number
from ..._data.hints import Note
from ..._data.recording import Recording
from ..._io.audio.reading import as_recording
from .cast import Cast

DEFAULT_ROUNDS = 2
_STEPS_PER_ROUND = 3
_SCORED_SECONDS = 0.01


class _Stage(BaseEstimator):
    """Predicts notes, and is scored against the notes that a recording has as a hint."""

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters. There is nothing to learn."""
        self._check_parameters()
        return self

    def predict(self, X: Any) -> list[tuple[Note, ...]]:
        """Return each recording's rows of (source, onset, offset, MIDI pitch).

        A recording's own `notes` are not looked at.
        """
        return [self._notes(recording) for recording in self._recordings(X)]

    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean F-measure of the time that notes sound, against each one's `notes`."""
        scores = []
        for recording in self._recordings(X):
            if not recording.notes:
                raise ValueError(
                    "Scoring needs the true notes of each recording: load_stems(folder, 'notes')."
                )
            scores.append(self._f_measure(recording.notes, self._notes(recording)))
        return float(np.mean(scores))

    def _recordings(self, X: Any) -> Iterator[Recording]:
        self._check_parameters()
        return (
            as_recording(item, DEFAULT_SAMPLE_RATE)
            for item in checked_items(X, Kind.RECORDING, self)
        )

    def _f_measure(self, true: Sequence[Note], found: Sequence[Note]) -> float:
        """Match the sources, for the most time in which they have a pitch in common."""
        sides = _cells_by_source(true), _cells_by_source(found)
        if not all(sides):
            return 0.0
        shared = np.array([[len(a & b) for b in sides[1]] for a in sides[0]])
        total = sum(len(cells) for side in sides for cells in side)
        return float(2 * shared[linear_sum_assignment(shared, maximize=True)].sum() / max(total, 1))

    def _check_parameters(self) -> None:
        raise NotImplementedError

    def _notes(self, recording: Recording) -> tuple[Note, ...]:
        raise NotImplementedError

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = tags.input_tags.two_d_array = False
        return tags


@public()
@parameters
class NoteDetector(_Stage):
    """Find the notes that sound in a recording, whoever plays them, with a small fitted network.

    It is the first stage of `VoiceNTF`. Alone, it gives sustained notes as source 0, and struck or
    plucked ones as source 1. Its `score` takes no account of sources. It hears E1 to D#7.

    Parameters
    ----------
    threshold : float, default=0.3
        The chance over which a pitch is taken to sound. It is low because a false note costs a
        separation less than a missed one; for a transcription, 0.5 is better.

    Examples
    --------
    >>> from sklearn_tensorsep.datasets import make_mixtures
    >>> X, y = make_mixtures(1, n_sources=2, hints="notes", random_state=0)
    >>> NoteDetector(threshold=0.5).score(X) > 0.8
    True
    """

    threshold: float = THRESHOLD

    def _check_parameters(self) -> None:
        check_number("threshold", self.threshold, 0, 1, above=True)

    def _hear(self, recording: Recording) -> HeardNotes:
        return heard_notes(recording, self.threshold)

    def _notes(self, recording: Recording) -> tuple[Note, ...]:
        traits = self._hear(recording).traits
        return _rows(traits.decays, *traits[:3])

    def _f_measure(self, true: Sequence[Note], found: Sequence[Note]) -> float:
        return super()._f_measure(*([(0, *note[1:]) for note in notes] for notes in (true, found)))


@public()
@parameters
class PlayerAssigner(_Stage):
    """Give each note to its player, with a small fitted network.

    It is the second stage of `VoiceNTF`. It weighs how the notes join into lines, and what the
    recording's own clearest notes show of each player's timbre, intonation and place. Alone, it
    works on the notes of a default `NoteDetector`, and uses a recording's instruments and ranges.

    Parameters
    ----------
    n_sources : int or "auto", optional
        When it is used alone. By default the recording's hint, else 2.
    least_chance : float, default=0.1
        `VoiceNTF` offers a note to every player who is at least this likely to hold it, and its fit
        then shares the note out. With 1, only the likeliest player or a clear unison gets it.
    """

    n_sources: int | str | None = field(default=None, kw_only=False)
    least_chance: float = 0.1

    def _check_parameters(self) -> None:
        check_n_sources(self.n_sources)
        check_number("least_chance", self.least_chance, 0, 1, above=True)

    def _assign(
        self, traits: Traits, cast: Cast, n_rounds: int, random: np.random.RandomState | None = None
    ) -> Played:
        """Return the notes with their sources. With `random`, the first guess is shaken."""
        chances = self._chances(traits, [cast.roles[k] for k in cast.players], n_rounds, random)
        played = self._played(traits, chances, cast)
        sure = played.take(played.is_sure)
        return played._replace(
            parts=cast.places(sure.parts, sure.pitches, sure.offsets - sure.onsets)[played.parts]
        )

    def _chances(
        self,
        traits: Traits,
        roles: Sequence[Role],
        n_rounds: int,
        random: np.random.RandomState | None,
    ) -> Array:
        doubts = 0.0 if random is None else random.normal(0, 3, (len(traits.pitches), len(roles)))
        n_steps = _STEPS_PER_ROUND * (1 + n_rounds)
        return part_chances(traits, roles, n_steps, np.asarray(doubts, np.float32))

    def _played(self, traits: Traits, chances: Array, cast: Cast) -> Played:
        """`chances` has a column for each of the cast's players."""
        played = played_notes(traits, without_overtones(traits, chances), self.least_chance)
        played = played._replace(parts=cast.players[played.parts])
        return played if cast.polyphony is None else within_polyphony(played, cast.polyphony)

    def _notes(self, recording: Recording) -> tuple[Note, ...]:
        cast = Cast.of(
            n_sources_for(self, recording), recording.instruments, recording.pitch_ranges
        )
        played = self._assign(heard_notes(recording).traits, cast, DEFAULT_ROUNDS)
        return _rows(*listed_notes(played).T)


def _rows(sources: Array, onsets: Array, offsets: Array, pitches: Array) -> tuple[Note, ...]:
    columns = (
        sources.astype(int),
        onsets.astype(float).round(3),
        offsets.astype(float).round(3),
        pitches.astype(int),
    )
    return tuple(sorted(zip(*(column.tolist() for column in columns), strict=True)))


def _cells_by_source(notes: Sequence[Note]) -> list[set[tuple[int, int]]]:
    cells: dict[int, set[tuple[int, int]]] = {}
    for source, onset, offset, pitch in notes:
        moments = range(round(onset / _SCORED_SECONDS), round(offset / _SCORED_SECONDS))
        cells.setdefault(source, set()).update((moment, round(pitch)) for moment in moments)
    return list(cells.values())
