"""The way from a score, a detector and an assigner to `VoiceNTF`'s initial notes.

Notes that have a source are written. The others are open: those with the source -1, and those that
are detected where a source is unwritten. The assigner sees both kinds, and places the open ones.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from types import NoneType
from typing import Any

import numpy as np

from ..._analysis.alignment.findings import summary, warn_of_misfits
from ..._analysis.alignment.following import follow_score
from ..._analysis.alignment.rolls import detected_rows
from ..._analysis.pitch.contours import coverage
from ..._analysis.players.assignment import matching
from ..._core.validation import Array
from ..._data.excerpts import with_every_part
from ..._data.hints import Hints, source_labels
from ..._data.instruments import INSTRUMENTS
from ..._data.notes import (
    UNKNOWN,
    Notes,
    as_detected,
    as_notes,
    changed,
    joined,
    taken,
    with_sources,
    without_alternatives,
)
from ..._data.recording import Recording
from ..._stages.assigner import PlayerAssigner
from ..._stages.base import predicted, within_model
from ..._stages.instrumentation import Instrumentation
from ..._stages.notes import score_detector
from .initial_notes import InitialNotes, assigned_notes, tuned, written_notes
from .note_finder import NoteFinder
from .second_pass import FirstFit

_GUESS_SECONDS = 0.5  # of detected notes, that outweigh what a part's name or program says
_SHAKEN = 0.1  # the fraction of the open notes that a further start pins
_RANGE_SLACK = 12  # semitones by which a part may leave its range where the score is wrong


@dataclass
class Transcriber:
    """Without a `recording` there is only the spectrogram, which is tracked."""

    recording: Recording | None
    hints: Hints
    band: Instrumentation
    finder: NoteFinder
    detector: Any
    assigner: Any
    align: bool
    n_rounds: int

    def __post_init__(self) -> None:
        score = as_notes(self.hints["notes"] or ())
        sources, is_pitched = np.array(score)[:, 0].astype(int), self.band.is_pitched
        self.score = taken(score, np.append(is_pitched, is_pitched.any())[sources])
        self.band = self.band.beside_score(sources)
        # Notes without a source may be anybody's, so with any of those nobody is unwritten.
        self.is_unwritten = self.band.is_pitched & (UNKNOWN not in sources)
        self.is_unwritten[sources] = False
        self.is_tracked = self.recording is None or isinstance(self.detector, str)
        self.unscored = self.hints["unscored"] or ()
        self.alignment: str | None = None
        if self.score and self.hints["unscored"] is None:
            self._follow_score()
        self.score = tuned(self.score, self.finder)

    def starts(self, n_init: int, random: np.random.RandomState) -> Iterator[InitialNotes]:
        """Yield the notes of each start. Starts differ only in the open notes."""
        is_written = np.array(self.score)[:, 0] != UNKNOWN
        written = written_notes(taken(self.score, is_written), self._decays > 0, self.finder)
        if is_written.all() and not self._needs_detecting:
            yield written
            return
        has_assigner = self.recording and type(self.assigner) not in (NoneType, PlayerAssigner)
        by_tracker = self.is_tracked and not has_assigner
        # The tracker has kept to the polyphony, though a note's release may overlap the next note.
        band = self.band._replace(polyphony=None) if by_tracker else self.band
        for notes in (self._tracked if by_tracker else self._assigned)(n_init, random):
            yield written.joined(assigned_notes(notes, self._where_open(notes), band, self.finder))

    @property
    def _needs_detecting(self) -> bool:
        return bool(self.is_unwritten.any() or self.unscored)

    @cached_property
    def _detected(self) -> Notes:
        assert self.recording is not None
        return self._detect(self.recording)

    def _detect(self, recording: Recording) -> Notes:
        detector = score_detector(self.detector, self.score)
        return predicted("detector", detector, recording, as_detected)

    @property
    def may_listen_again(self) -> bool:
        return self._needs_detecting and not self.is_tracked

    def listen_again(self, first: FirstFit) -> bool:
        """Add the notes that a fit reveals to the detected ones. Return whether there are any."""
        known = self._detected
        self._detected = first.with_overlooked(known, self._detect)
        return len(self._detected) > len(known)

    def _follow_score(self) -> None:
        if not self._detected:
            if self.finder.X.any():
                warnings.warn(
                    "The score does not fit the recording, in which no notes are detected.",
                    stacklevel=2,
                )
            return
        may_align = not self.hints["aligned"]
        seconds = len(self.finder.X) * self.finder.frame_seconds
        names, align = source_labels(self.hints, len(self.band.priors)), self.align and may_align
        score = without_alternatives(self.score) or self.score
        found = follow_score(score, detected_rows(self._detected), seconds, align=align)
        warn_of_misfits(found, names, may_align)
        if align:
            self.score = with_every_part(Notes(found.notes), self.score)
            self.unscored, self.alignment = tuple(found.unscored), summary(found, names, seconds)

    @cached_property
    def _decays(self) -> Array:
        """Whether each source's notes decay: by its instrument, else by its detected notes."""
        named, votes = self.band.decays(), np.zeros(len(self.band.priors))
        if self.score and not self.is_tracked:
            rows, kinds = np.array(self._detected), np.nan_to_num(2 * self._detected.struck - 1)
            votes = (kinds * (rows[:, 2] - rows[:, 1])) @ self._written_fractions(self._detected)
            for source, name in enumerate((self.hints["likely_instruments"] or ())[: len(votes)]):
                votes[source] += _GUESS_SECONDS * (2 * INSTRUMENTS[name].decays - 1) if name else 0
        return np.where(np.isnan(named), votes > 0, named)

    def _written_fractions(self, notes: Notes) -> Array:
        """Return the fraction of each note that each source has written, (n_notes, n_sources)."""
        rows = np.array(self.score)
        rows[:, 3] += (self.score.tuning or 0) - (notes.tuning or 0)
        return coverage(np.array(notes), rows, len(self.band.priors))

    def _with_new(self, detected: Notes) -> Notes:
        """Return the score, and after it the detected notes that it lacks."""
        is_other_kind = np.abs(detected.struck[:, None] - self._decays) > 0.5
        is_new = ~((self._written_fractions(detected) > 0.5) & ~is_other_kind).any(axis=1)
        new = taken(detected, is_new & self._needs_detecting)
        return joined(self.score, tuned(with_sources(new, [UNKNOWN] * len(new)), self.finder))

    def _assigned(self, n_init: int, random: np.random.RandomState) -> Iterator[Notes]:
        """Each further start pins some doubtful notes to sources that are drawn for them."""
        notes = self.score
        if self._needs_detecting and self.is_tracked:
            notes = self._with_new(
                self.finder.track(self.band, self.n_rounds, None, self.hints["tutti"])
            )
        elif self._needs_detecting:
            notes = self._with_new(self._detected)
        yield (first := self._ask_assigner(notes))
        assert first.source_probabilities is not None
        doubtful = np.flatnonzero(np.count_nonzero(first.source_probabilities, axis=1) > 1)
        for _ in range((n_init - 1) * bool(len(doubtful))):
            sources = np.array(notes)[:, 0]
            for note in random.choice(doubtful, int(np.ceil(_SHAKEN * len(notes)))):
                odds = first.source_probabilities[note]
                sources[note] = random.choice(len(odds), p=odds / odds.sum())
            yield self._ask_assigner(with_sources(notes, sources))

    def _ask_assigner(self, notes: Notes) -> Notes:
        assert self.recording is not None
        priors, instruments = self.band.priors, self.hints["instruments"]
        ranges = [prior.span for prior in priors]
        for source in {segment[0] for segment in self.unscored} - {UNKNOWN}:
            if span := ranges[source]:
                ranges[source] = max(span[0] - _RANGE_SLACK, 0), span[1] + _RANGE_SLACK
        # Only instruments or ranges can say that a source is unpitched, and else those come last.
        count = len(priors) if instruments or any(ranges) else int(self.band.is_pitched.sum())
        recording = self.recording.replace(
            n_sources=count,
            source_names=source_labels(self.hints, len(priors))[:count],
            instruments=instruments,
            pitch_ranges=ranges if any(ranges) else None,
            notes=notes,
        )
        polyphony = None if self.band.polyphony is None else self.band.polyphony[:count].tolist()
        assigner = PlayerAssigner() if self.assigner is None else self.assigner
        detector = None if self.is_tracked else self.detector
        settings = {"polyphony": polyphony, "n_rounds": self.n_rounds, "detector": detector}
        assigner = within_model(assigner, count, **settings)
        checked = partial(_checked_assignment, notes, count, len(priors))
        return predicted("assigner", assigner, recording, checked)

    def _tracked(self, n_init: int, random: np.random.RandomState) -> Iterator[Notes]:
        """The tracker is both stages. A note goes to the source whose voice has its pitch."""
        count = len(self.band.priors)
        for shaken in [None] + [random] * (n_init - 1):
            voices = self.finder.track(self.band, self.n_rounds, shaken, self.hints["tutti"])
            rows, notes = np.array(voices), voices
            probabilities = np.eye(count)[rows[:, 0].astype(int)]
            if self.score:
                given = np.array(notes := self._with_new(voices))
                sizes = probabilities.sum(axis=0)
                distances = np.abs(given[:, 3:] - rows[:, 3] @ probabilities / sizes.clip(1))
                scores = coverage(given, rows, count) + self.band.is_pitched / (100 + distances)
                places = matching(scores, given[:, :1] == np.arange(count), self.band.kinds)
                probabilities = np.eye(count)[places[scores.argmax(axis=1)]]
            yield changed(notes, source_probabilities=probabilities)

    def _where_open(self, notes: Notes) -> Array:
        """Keep a detected note only in the sources that the score leaves free to play it."""
        probabilities = np.asarray(notes.source_probabilities)
        middles, n_given = np.array(notes)[:, 1:3].mean(axis=1), len(self.score)
        is_open = np.tile(self.is_unwritten, (len(notes), 1))
        for source, start, stop in self.unscored:
            columns = slice(None) if source == UNKNOWN else source
            is_open[(middles >= start) & (middles < stop), columns] = True
        is_open[:n_given] = np.array(self.score)[:, :1] == UNKNOWN
        is_open &= self.band.is_pitched
        # What nobody has written goes to those who are free to play it, whoever it sounds like.
        kept = probabilities * is_open
        kept = np.where(kept.any(axis=1, keepdims=True), kept, is_open)
        scales = probabilities.max(axis=1, keepdims=True) / kept.max(1, keepdims=True).clip(1e-9)
        return np.asarray(kept * scales)


def _checked_assignment(given: Notes, count: int, n_sources: int, result: Any) -> Notes:
    """Return the given notes, in their order, with what an assigner found of them."""
    found = as_notes(result)
    rows, wanted = np.array(found), np.array(given)
    order = np.arange(len(rows))
    if len(rows) == len(wanted):
        order[np.lexsort(wanted.T[1:])] = np.lexsort(rows.T[1:])
    if len(rows) != len(wanted) or np.abs(rows[order] - wanted)[:, 1:].max(initial=0) > 1e-3:
        raise ValueError(
            f"It must return the recording's {len(wanted)} notes, and change only their sources. "
            "A note that keeps the source -1 is left out."
        )
    probabilities = found.source_probabilities
    if probabilities is None:
        sounds = given.probabilities[np.argsort(order), None]
        probabilities = (rows[:, :1] == np.arange(count)) * sounds
    if rows[:, 0].max(initial=0) >= count or probabilities.shape != (len(rows), count):
        raise ValueError(f"The recording has {count} sources, from 0 to {count - 1}.")
    return changed(
        given,
        source_probabilities=np.pad(probabilities[order], ((0, 0), (0, n_sources - count))),
        struck=np.where(np.isnan(found.struck[order]), given.struck, found.struck[order]),
    )
