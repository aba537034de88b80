"""Notes as pitch contours: from tracked voices or from a score, and back to note events."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from .._data.hints import Note
from .._data.validation import Array

_VIBRATO_SECONDS = 0.25
_NEW_NOTE = 0.7  # semitones from the note so far
_SHORTEST_SECONDS = 0.06
_BEND = 1.0  # how far a contour may leave its note


class Contours(NamedTuple):
    """One cell for each frame of each note, note by note."""

    sources: Array  # (n_notes,)
    notes: Array  # (n_cells,), rising
    frames: Array  # (n_cells,)
    pitches: Array  # (n_cells,), fractional MIDI

    @property
    def bounds(self) -> tuple[Array, Array]:
        """Each note's first and last cell."""
        edges = np.searchsorted(self.notes, np.arange(len(self.sources) + 1))
        return edges[:-1], edges[1:] - 1

    def widened(self, before: int, after: int, n_frames: int) -> "Contours":
        """Start each note earlier and let it ring on, at the pitches that its ends had."""
        first, last = self.bounds
        starts = np.maximum(self.frames[first] - before, 0)
        notes, frames = _cells(starts, np.minimum(self.frames[last] + 1 + after, n_frames))
        origin = np.clip(
            first[notes] + frames - self.frames[first][notes], first[notes], last[notes]
        )
        return Contours(self.sources, notes, frames, self.pitches[origin])

    def smoothed(self, pitches: Array, weights: Array) -> "Contours":
        """Move to measured pitches, by a weighted mean over three cells of a note."""
        spaced = np.arange(len(pitches)) + self.notes  # an empty cell between notes
        sums = np.zeros((2, spaced[-1] + 1))
        sums[:, spaced] = weights * (pitches - self.pitches), weights
        shift, mass = uniform_filter1d(sums / (weights.max() or 1), 3, mode="constant")[:, spaced]
        return self._replace(
            pitches=self.pitches + np.clip(shift / np.maximum(mass, 1e-9), -_BEND, _BEND)
        )


def _cells(starts: Array, stops: Array) -> tuple[Array, Array]:
    lengths = stops - starts
    notes = np.repeat(np.arange(len(starts)), lengths)
    return notes, starts[notes] + np.arange(len(notes)) - (np.cumsum(lengths) - lengths)[notes]


def contours_of_voices(pitches: Array, sources: Array, frame_seconds: float) -> Contours:
    """Cut (n_frames, n_voices) pitches, with 0 for rests, into notes."""
    size = 2 * round(_VIBRATO_SECONDS / frame_seconds / 2) + 1
    rows = []
    for voice, line in enumerate(pitches.T):
        steady = median_filter(line, min(size, 2 * len(line) - 1), mode="nearest")
        # The median must not swallow a short note that leaps away.
        steady = np.where((np.abs(steady - line) > _BEND) | (line == 0), line, steady).tolist()
        start, total = 0, 0.0
        for frame, pitch in enumerate([*steady, -1.0]):
            if frame > start and abs(pitch - (mean := total / (frame - start))) > _NEW_NOTE:
                if mean > 0 and (frame - start) * frame_seconds >= _SHORTEST_SECONDS:
                    rows.append((voice, start, frame))
                start, total = frame, 0.0
            total += pitch
    voices, starts, stops = np.array(rows, int).reshape(-1, 3).T
    notes, frames = _cells(starts, stops)
    return Contours(sources[voices], notes, frames, pitches[frames, voices[notes]].astype(float))


def contours_of_score(notes: Sequence[Note], n_frames: int, frame_seconds: float) -> Contours:
    """Lay notes on the frames. Those outside the recording are dropped."""
    sources, onsets, offsets, pitches = np.array(notes, float).reshape(-1, 4).T
    starts = np.rint(onsets / frame_seconds)
    stops = np.maximum(np.rint(offsets / frame_seconds), starts + 1)
    starts, stops = np.clip([starts, stops], 0, n_frames).astype(int)
    inside = stops > starts
    cells, frames = _cells(starts[inside], stops[inside])
    return Contours(sources[inside].astype(int), cells, frames, pitches[inside][cells])


def tuning_offset(pitches: Array, weights: Array | float = 1.0) -> float:
    """Return how far MIDI pitches lie from whole numbers, from -0.5 to 0.5."""
    return float(np.angle(np.sum(weights * np.exp(2j * np.pi * pitches))) / (2 * np.pi))


def note_events(contours: Contours, frame_seconds: float, offset: float) -> tuple[Note, ...]:
    """Return (source, onset, offset, whole MIDI pitch) rows, given the tuning's offset."""
    events = [
        (
            int(source),
            max(0.0, float(contours.frames[first] - 0.5) * frame_seconds),
            float(contours.frames[last] + 0.5) * frame_seconds,
            int(np.clip(np.rint(np.median(contours.pitches[first : last + 1]) - offset), 0, 127)),
        )
        for source, first, last in zip(contours.sources, *contours.bounds, strict=True)
    ]
    return tuple(sorted(events))
