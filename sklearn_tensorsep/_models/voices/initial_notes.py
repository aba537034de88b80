"""The notes that `VoiceNTF` is fitted on, laid on its frames."""

from typing import NamedTuple

import numpy as np

from ..._analysis.pitch.contours import Contours, contours_of_score, frames_of_notes
from ..._analysis.pitch.tuning import tuning_of
from ..._analysis.players.played import candidate_notes, played_notes, within_polyphony
from ..._core.scales import hz_to_midi
from ..._core.validation import Array
from ..._data.notes import Notes, changed
from ..._stages.instrumentation import Instrumentation
from .note_finder import NoteFinder


class InitialNotes(NamedTuple):
    """Contours, each note's probability and whether it is struck, and the `candidate_notes`."""

    contours: Contours
    probabilities: Array
    struck: Array
    candidates: Array

    def joined(self, other: "InitialNotes") -> "InitialNotes":
        columns = (np.concatenate(pair) for pair in zip(self[1:], other[1:], strict=True))
        return InitialNotes(self.contours.joined(other.contours), *columns)


def tuned(notes: Notes, finder: NoteFinder) -> Notes:
    """Estimate the notes' tuning, unless they bring their own."""
    if notes.tuning is not None or not notes:
        return notes
    contours = contours_of_score(np.array(notes), len(finder.X), finder.frame_seconds)
    return changed(notes, tuning=tuning_of(finder.peaks, contours))


def written_notes(notes: Notes, decays: Array, finder: NoteFinder) -> InitialNotes:
    """Take notes as they are. `decays` is true of the sources whose notes are struck."""
    rows = np.array(notes)
    index = np.flatnonzero(_fit_in(rows, finder))
    contours = _contours(rows[index], notes, index, finder)
    probabilities = notes.probabilities[index]
    candidates = np.column_stack([contours.rows(finder.frame_seconds), probabilities])
    return InitialNotes(contours, probabilities, decays[contours.sources], candidates)


def assigned_notes(
    notes: Notes, probabilities: Array, band: Instrumentation, finder: NoteFinder
) -> InitialNotes:
    """Start each note in every source that may play it, by (n_notes, n_sources) `probabilities`."""
    played = played_notes(notes, probabilities)
    if band.polyphony is not None:
        played = within_polyphony(played, band.polyphony)
    played = played.take(_fit_in(np.column_stack(played[:4]), finder))
    contours = _contours(np.column_stack(played[:4]), notes, played.origins, finder)
    named = band.decays()[played.parts]
    struck = np.where(np.isnan(named), played.decays, named) > 0
    candidates = candidate_notes(played) + np.array([0, 0, 0, notes.tuning or 0, 0])
    return InitialNotes(contours, played.probabilities, struck, candidates)


def long_notes(band: Instrumentation, n_frames: int, sample_rate: float) -> InitialNotes:
    """Where nothing has a pitch, each player gets one long note to explain the sound with."""
    pitches = hz_to_midi(np.linspace(1, 2, len(band.priors)) * min(220, sample_rate / 8))
    owners = np.flatnonzero(band.is_pitched).tolist() or [0]
    contours = contours_of_score([(k, 0, n_frames, pitches[k]) for k in owners], n_frames, 1)
    probabilities = np.full(len(owners), float(band.is_pitched.any()))
    return InitialNotes(contours, probabilities, np.zeros(len(owners), bool), np.empty((0, 5)))


def _fit_in(rows: Array, finder: NoteFinder) -> Array:
    """Whether each note lies within the recording, and under its Nyquist frequency."""
    starts, stops = frames_of_notes(rows[:, 1], rows[:, 2], len(finder.X), finder.frame_seconds)
    return np.asarray((stops > starts) & (rows[:, 3] < hz_to_midi(finder.axis.sample_rate / 2)))


def _contours(rows: Array, notes: Notes, origins: Array, finder: NoteFinder) -> Contours:
    """Each row follows the pitch curve of the note that it comes from, or else holds its pitch."""
    contours = contours_of_score(rows, len(finder.X), finder.frame_seconds)
    pitches, times = contours.pitches + (notes.tuning or 0), contours.frames * finder.frame_seconds
    for origin, first, last in zip(origins, *contours.bounds, strict=True):
        if len(curve := notes.pitch_curves[origin]):
            moments = np.linspace(notes[origin][1], notes[origin][2], 2 * len(curve) + 1)[1::2]
            pitches[first : last + 1] = np.interp(times[first : last + 1], moments, curve)
    return contours._replace(pitches=pitches)
