"""Notes as pitch contours: from tracked voices or from a score, and back to note events."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from ..._core.validation import Array
from ..._data.hints import Note
from ..._data.notes import LIKELY, UNKNOWN, Notes

_VIBRATO_SECONDS = 0.25
_NEW_NOTE = 0.7  # semitones from the note so far
_SHORTEST_SECONDS = 0.06
_SLACK_SECONDS, _BRIEF_SECONDS = 0.2, 0.15
_ATTACK, _ATTACK_SECONDS = 2.5, 0.1  # a rise by this factor, this quickly
_DYING = 0.4  # of the level at which a note was handed over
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

    def rows(self, frame_seconds: float) -> Array:
        """Return each note's source, onset, offset and mean pitch."""
        first, last = self.bounds
        pitches = np.bincount(self.notes, self.pitches, len(first)) / (last + 1 - first)
        edges = np.maximum(self.frames[first] - 0.5, 0), self.frames[last] + 0.5
        return np.column_stack([self.sources, *np.multiply(edges, frame_seconds), pitches])

    def joined(self, other: "Contours") -> "Contours":
        later = other._replace(notes=other.notes + len(self.sources))
        return Contours(*map(np.concatenate, zip(self, later, strict=True)))

    def widened(self, before: int, after: int, n_frames: int) -> tuple["Contours", Array]:
        """Start each note earlier and let it ring on, at the pitches that its ends had.

        Also return how many frames each cell lies outside its note.
        """
        first, last = self.bounds
        starts = np.maximum(self.frames[first] - before, 0)
        notes, frames = cells_between(starts, np.minimum(self.frames[last] + 1 + after, n_frames))
        ages = frames - self.frames[first][notes]
        origin = np.clip(first[notes] + ages, first[notes], last[notes])
        wide = Contours(self.sources, notes, frames, self.pitches[origin])
        return wide, np.abs(frames - self.frames[origin])

    def smoothed(self, pitches: Array, weights: Array) -> "Contours":
        """Move to measured pitches, by a weighted mean over three cells of a note."""
        spaced = np.arange(len(pitches)) + self.notes  # an empty cell between notes
        sums = np.zeros((2, spaced[-1] + 1))
        sums[:, spaced] = weights * (pitches - self.pitches), weights
        shift, mass = uniform_filter1d(sums / (weights.max() or 1), 3, mode="constant")[:, spaced]
        bends = np.clip(shift / np.maximum(mass, 1e-9), -_BEND, _BEND)
        return self._replace(pitches=self.pitches + bends)


def cells_between(starts: Array, stops: Array) -> tuple[Array, Array]:
    """Return the note and the frame of every frame from each start to its stop."""
    lengths = stops - starts
    notes = np.repeat(np.arange(len(starts)), lengths)
    return notes, starts[notes] + np.arange(len(notes)) - (np.cumsum(lengths) - lengths)[notes]


@dataclass
class _Segment:
    """A run of frames on one note."""

    voice: int
    start: int
    pitches: Array
    levels: Array

    @property
    def stop(self) -> int:
        return self.start + len(self.pitches)

    def continue_with(self, later: "_Segment") -> None:
        gap, skip = max(later.start - self.stop, 0), max(self.stop - later.start, 0)
        self.pitches = np.append(np.pad(self.pitches, (0, gap), "edge"), later.pitches[skip:])
        self.levels = np.append(np.pad(self.levels, (0, gap), "edge"), later.levels[skip:])


def contours_of_voices(
    pitches: Array, levels: Array, sources: Array, frame_seconds: float
) -> Contours:
    """Cut (n_frames, n_voices) pitches, with 0 for rests, into notes."""
    segments = [
        _Segment(voice, start, line[start:stop], levels[start:stop, voice])
        for voice, line in enumerate(pitches.T)
        for start, stop in _steady_runs(line, frame_seconds)
    ]
    joined = _without_handovers(segments, frame_seconds)
    joined = [part for note in joined for part in _repetitions(note, frame_seconds)]
    kept = [note for note in joined if len(note.pitches) * frame_seconds >= _SHORTEST_SECONDS]
    spans = [(note.voice, note.start, note.stop) for note in kept]
    voices, starts, stops = np.array(spans, int).reshape(-1, 3).T
    played = np.concatenate([[], *(note.pitches for note in kept)])
    return Contours(sources[voices], *cells_between(starts, stops), played)


def _steady_runs(line: Array, frame_seconds: float) -> Iterator[tuple[int, int]]:
    """Yield the frames of each note: a new one begins where the median pitch leaves the mean."""
    size = 2 * round(_VIBRATO_SECONDS / frame_seconds / 2) + 1
    steady = median_filter(line, min(size, 2 * len(line) - 1), mode="nearest")
    # The median must not swallow a short note that leaps away.
    steady = np.where((np.abs(steady - line) > _BEND) | (line == 0), line, steady).tolist()
    start, total = 0, 0.0
    for frame, pitch in enumerate([*steady, -1.0]):
        if frame > start and abs(pitch - (mean := total / (frame - start))) > _NEW_NOTE:
            if mean > 0:
                yield start, frame
            start, total = frame, 0.0
        total += pitch


def _repetitions(note: _Segment, frame_seconds: float) -> list[_Segment]:
    """Cut where the level sinks and comes back quickly: the same pitch, played again."""
    reach = max(2, round(_ATTACK_SECONDS / frame_seconds))
    levels, cuts = note.levels, [0]
    for frame in range(2 * reach, len(levels) - 2 * reach):
        around = levels[frame - reach : frame + reach + 1]
        is_trough = frame - cuts[-1] >= 2 * reach and around.argmin() == reach
        if is_trough and around[reach:].max() > _ATTACK * levels[frame]:
            cuts.append(frame)
    spans = pairwise([*cuts, len(levels)])
    return [_Segment(note.voice, note.start + a, note.pitches[a:b], levels[a:b]) for a, b in spans]


def _without_handovers(segments: list[_Segment], frame_seconds: float) -> list[_Segment]:
    """Join what an idle voice took from another: a note's attack, or its release.

    A player's notes overlap at their ends, which one pitch per voice cannot show.
    """
    slack, brief = (round(seconds / frame_seconds) for seconds in (_SLACK_SECONDS, _BRIEF_SECONDS))
    notes: list[_Segment] = []
    sounding: list[_Segment] = []
    for later in sorted(segments, key=lambda segment: segment.start):
        sounding = [note for note in sounding if note.stop >= later.start - 2]
        for note in sounding:
            same_pitch = abs(np.median(note.pitches[-5:]) - np.median(later.pitches[:5])) < 0.5
            if not same_pitch or note.voice == later.voice or note.stop > later.start + slack:
                continue
            is_head = len(note.pitches) <= brief < len(later.pitches)
            half = later.levels[len(later.levels) // 2 :]
            dies_away = half.mean() < _DYING * note.levels[-slack - 1 :].max()
            if is_head or len(later.pitches) <= brief or dies_away:
                note.voice = later.voice if is_head else note.voice
                note.continue_with(later)
                break
        else:
            notes.append(later)
            sounding.append(later)
    return notes


def frames_of_notes(onsets: Array, offsets: Array, n_frames: int, frame_seconds: float) -> Array:
    """Return the starts and the stops. A note has at least one frame, unless it lies outside."""
    # A time between two frames goes to the later, however it was rounded.
    starts, stops = np.floor(np.array([onsets, offsets], float) / frame_seconds + 0.501)
    return np.asarray(np.clip([starts, np.maximum(stops, starts + 1)], 0, n_frames), int)


def contours_of_score(
    notes: Sequence[Note] | Array, n_frames: int, frame_seconds: float
) -> Contours:
    """Lay notes on the frames. Those outside the recording are dropped."""
    sources, onsets, offsets, pitches = np.array(notes, float).reshape(-1, 4).T
    starts, stops = frames_of_notes(onsets, offsets, n_frames, frame_seconds)
    inside = stops > starts
    cells, frames = cells_between(starts[inside], stops[inside])
    return Contours(sources[inside].astype(int), cells, frames, pitches[inside][cells])


def notes_of_contours(contours: Contours, frame_seconds: float) -> Notes:
    """Return tracked voices' notes on whole keys, with their curves and their tuning."""
    rows = contours.rows(frame_seconds)
    rows[:, 3], tuning = _keys(rows)
    curves = np.split(contours.pitches, contours.bounds[0])[1:]
    return Notes(rows, pitch_curves=curves, tuning=tuning)


def coverage(notes: Array, others: Array, n_sources: int) -> Array:
    """Return the fraction of each note in which each source of `others` has its key.

    Both are rows of (source, onset, offset, pitch), and the result is (n_notes, n_sources).
    """
    fractions = np.zeros((len(notes), n_sources))
    end = notes[:, 2].max(initial=0) + 1  # keys lie end to end on one axis of time

    def spans(rows: Array) -> Array:
        return np.asarray(rows[:, 1:3].clip(0, end) + np.rint(rows[:, 3:]) * end)

    for source in set(others[:, 0].astype(int).tolist()) - {UNKNOWN}:
        starts, stops = np.sort(spans(others[others[:, 0] == source]), axis=0).T
        stops[:-1] = np.minimum(stops[:-1], starts[1:])
        covered = np.append(0, np.cumsum(stops - starts)).repeat(2)[1:-1]
        edges = np.interp(spans(notes), np.column_stack([starts, stops]).ravel(), covered)
        fractions[:, source] = edges[:, 1] - edges[:, 0]
    return np.asarray(fractions / np.maximum(notes[:, 2:3] - notes[:, 1:2], 1e-9))


def on_keys(candidates: Array) -> tuple[Array, float]:
    """Sort notes with probabilities and round them to keys. Also return the likely ones' tuning."""
    tuning = _keys(candidates[candidates[:, 4] > LIKELY, :4])[1]
    rows = candidates.copy()
    rows[:, 3] = np.clip(np.rint(rows[:, 3] - tuning), 0, 127)
    return rows[np.lexsort(rows.T[::-1])], tuning


def _keys(rows: Array) -> tuple[Array, float]:
    _, onsets, offsets, pitches = rows.T
    # Whole notes give the tuning: a deep vibrato spends most of its time at the extremes.
    # It is the circular mean of their pitches modulo a semitone, weighted by length.
    tuning = float(np.angle((offsets - onsets) @ np.exp(2j * np.pi * pitches)) / (2 * np.pi))
    return np.clip(np.rint(pitches - tuning), 0, 127), tuning
