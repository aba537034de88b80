"""Finds a performance in its score, by the notes that are detected."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.validation import Array
from ..._data.hints import Note, Span
from .judging import FRAME_SECONDS, has_unwritten, misfits, spans_of
from .keys import key_and_tempo, part_shifts
from .paths import Frames, best_path, path_score
from .placing import Passage, passages_of, placed_notes, snapped
from .rolls import detected_roll, evidence

_MOST_LEFT_OUT = 4  # among more parts, a wrong one does not hide the others
_MOSTLY, _LEAST_FOUND = 0.85, 0.35  # of the shorter side
_LEAST_SCORE = 0.3  # a right score has about 1, and the best way through a wrong one about 0
# In notes that fit: the penalty for a jump, a tempo an octave off, and playing 1/e of the score.
_JUMP_NOTES, _TEMPO_NOTES, _EXCERPT_NOTES = 5, 3, 2
_LONGEST_REST = 60.0  # seconds; a stray time must not make the score endless
_EDGE_SECONDS, _LOST_SECONDS = 5.0, 3.0


class Following(NamedTuple):
    """A score in the performance's time and key. Spans are (source, start, stop) in seconds."""

    notes: Array
    unscored: list[tuple[int, float, float]]  # where the notes are to be detected
    misfits: list[tuple[int, float, float]]  # those of them in which the score is wrong
    has_unwritten: bool
    shifts: dict[int, int]  # for each source with notes, in semitones
    passages: list[Passage] | None  # None if the score's own times were kept
    is_found: bool = True


class _Reading(NamedTuple):
    passages: list[Passage]
    shifts: Array
    fits: Array
    path_score: float


def follow_score(
    notes: Sequence[Note] | Array,
    detected: Array,
    seconds: float,
    gaps: Sequence[Span] = (),
    align: bool = True,
) -> Following:
    """Find a performance's `detected_rows` in its score. In `gaps` a part is unwritten.

    Without `align`, the notes stay as they are, and are only judged.
    """
    # The notes without a source count as one more part, so sources are numbered from 1 meanwhile.
    rows = np.array(notes, float) + np.eye(4)[0]
    spans = np.reshape(gaps, (-1, 3)) + np.eye(3)[0]
    if align:
        follower = _Follower(rows, detected, seconds)
        found = follower.judged(follower.best_reading(), spans)
    else:
        found = _judged(rows, detected_roll(detected, seconds, FRAME_SECONDS), spans)
    return found._replace(notes=found.notes - np.eye(4)[0])


def _judged(rows: Array, roll: Array, gaps: Array) -> Following:
    count = int(rows[:, 0].max()) + 1
    is_bad, times = misfits(rows, roll, count), np.arange(len(roll)) * FRAME_SECONDS
    is_inside = (times >= rows[:, 1].min() - FRAME_SECONDS) & (times <= rows[:, 2].max())
    in_gaps = _flags(gaps, is_bad.shape)
    is_found = bool(is_inside.any() and (rows[:, 2] > rows[:, 1]).any())
    others = is_found and has_unwritten(rows, roll, is_inside & ~(is_bad | in_gaps).any(axis=0))
    # Beside a score of some parts, the others may well begin and end alone.
    for start, stop in () if others else spans_of(~is_inside):
        if (roll[start:stop].max(axis=1) > 0.5).sum() * FRAME_SECONDS > _LOST_SECONDS:
            is_bad[np.unique(rows[:, 0]).astype(int), start:stop] = True
    return Following(rows, _spans(in_gaps), _spans(is_bad & ~in_gaps), others, {}, None, is_found)


class _Follower:
    def __init__(self, written: Array, detected: Array, seconds: float) -> None:
        self.written, self.restore = _compacted(written)
        self.detected, self.seconds = detected, seconds
        self.sources = np.unique(written[:, 0]).astype(int)
        self.count = self.sources[-1] + 1
        self.roll = detected_roll(detected, seconds, FRAME_SECONDS)
        self.cells = evidence(self.roll, FRAME_SECONDS)
        self.is_sounding = self.roll.max(axis=1) > 0.5

    def best_reading(self) -> _Reading:
        """Where all parts together find little, one may be at another pitch: leave each out."""
        readings = [self._reading(self.sources)]
        first = readings[0]
        is_poor = self._found(first.passages) < _MOSTLY or first.path_score < 2 * _LEAST_SCORE
        if is_poor and 1 < len(self.sources) <= _MOST_LEFT_OUT:
            readings += [self._reading(self.sources[self.sources != k]) for k in self.sources]
        return max(readings, key=self._worth)

    def _worth(self, reading: _Reading) -> float:
        return float(reading.path_score * (reading.fits > 0).sum() * self._found(reading.passages))

    def judged(self, reading: _Reading, gaps: Array) -> Following:
        passages, shifts = reading.passages, reading.shifts
        is_found = reading.path_score > _LEAST_SCORE and self._found(passages) > _LEAST_FOUND
        if not is_found:
            passages, shifts = [], 0 * shifts
        placed = snapped(placed_notes(self._shifted(shifts), passages), self.detected)
        is_inside, is_bad = self._inside(passages), misfits(placed, self.roll, self.count)
        is_open = np.zeros_like(is_bad)
        is_open[self.sources] = is_bad[self.sources] | ~is_inside
        is_bad[self.sources] |= self._lost(passages, is_inside)
        gaps[:, 1:] = np.interp(gaps[:, 1:], *self.restore[::-1])
        in_gaps = _flags(placed_notes(gaps, passages), is_bad.shape)
        middles = np.rint(placed[:, 1:3].mean(axis=1) / FRAME_SECONDS).astype(int)
        kept = placed[~is_open[placed[:, 0].astype(int), middles.clip(0, len(is_inside) - 1)]]
        return Following(
            kept,
            _spans(is_open | in_gaps),
            _spans(is_bad & ~in_gaps),
            has_unwritten(kept, self.roll, (is_open | in_gaps).sum(axis=0) == 0),
            {int(source) - 1: int(shifts[source]) for source in self.sources},
            [p._replace(written=np.interp(p.written, *self.restore)) for p in passages],
            is_found,
        )

    def _reading(self, guides: Array) -> _Reading:
        """Follow some parts, learn each part's shift and the tempo, and follow those that fit."""
        is_guide = np.isin(self.written[:, 0], guides)
        shift, slowness = key_and_tempo(self.written[is_guide], self.detected, self.seconds)
        shifts = np.full(self.count, shift)
        for _ in range(2):
            rows = self._shifted(shifts)
            score = Frames.of(rows[is_guide], slowness, FRAME_SECONDS)
            path = best_path(self.cells, score)
            passages = passages_of(*path, slowness)
            placed = placed_notes(rows, passages)
            further, fits = part_shifts(placed, self.cells, FRAME_SECONDS, self.count)
            shifts += further
            if not (fits > 0).any():
                break
            is_guide = fits[self.written[:, 0].astype(int)] > 0
            written, played = np.sum([np.ptp(passage, axis=1) for passage in passages], axis=0)
            slowness = float(np.clip(played / written, slowness / 1.3, 1.3 * slowness))
        n_choices = len(set(shifts[self.sources]) - {0})
        gain = path_score(self.cells, score, *path, n_choices)
        return _Reading(passages, shifts, fits, gain - _penalty(passages, len(placed), len(rows)))

    def _shifted(self, shifts: Array) -> Array:
        rows = self.written.copy()
        rows[:, 3] += shifts[rows[:, 0].astype(int)]
        rows[:, 3] = rows[:, 3].clip(0, 127)
        return rows

    def _inside(self, passages: list[Passage]) -> Array:
        is_inside = np.zeros(len(self.roll), bool)
        for passage in passages:
            start, stop = np.rint(passage.played[[0, -1]] / FRAME_SECONDS + 0.5).astype(int)
            is_inside[start:stop] = True
        return is_inside

    def _found(self, passages: list[Passage]) -> float:
        """The fraction of the performance that is in the score, or of the score that is played."""
        onsets = self.written[:, 1]
        is_played = np.zeros(len(onsets), bool)
        for passage in passages:
            is_played |= (onsets >= passage.written[0]) & (onsets <= passage.written[-1])
        n_inside = (self._inside(passages) & self.is_sounding).sum()
        return float(max(n_inside / max(self.is_sounding.sum(), 1), is_played.mean()))

    def _lost(self, passages: list[Passage], is_inside: Array) -> Array:
        """Flag the music outside the score, unless it lies before its start or after its end."""
        if self._found(passages) < _MOSTLY:
            return ~is_inside
        is_lost = np.zeros_like(is_inside)
        first, last = self.written[:, 1].min(), self.written[:, 2].max()
        for start, stop in spans_of(~is_inside):
            before = [passage for passage in passages if passage.played[0] < start * FRAME_SECONDS]
            after = passages[len(before) :]
            has_ended = not before or before[-1].written[-1] > last - _EDGE_SECONDS
            will_begin = not after or after[0].written[0] < first + _EDGE_SECONDS
            is_long = self.is_sounding[start:stop].sum() * FRAME_SECONDS > _LOST_SECONDS
            is_lost[start:stop] = is_long and not (has_ended and will_begin)
        return is_lost


def _penalty(passages: list[Passage], n_placed: int, n_written: int) -> float:
    """The penalty on a reading's `path_score`, since any few notes occur in a long score."""
    if not n_placed:
        return 0.0
    written, played = np.sum([np.ptp(passage, axis=1) for passage in passages], axis=0)
    penalty = _JUMP_NOTES * (len(passages) - 1)
    penalty += _TEMPO_NOTES * max(abs(np.log2(played / written)) - 0.5, 0)
    penalty += _EXCERPT_NOTES * max(np.log(n_written / n_placed), 0)
    return float(penalty / n_placed)


def _compacted(rows: Array) -> tuple[Array, tuple[Array, Array]]:
    """Shorten very long gaps. Also return the new and the old times, to interpolate between."""
    old = np.unique(np.append(rows[:, 1:3], 0))
    new = np.append(0, np.minimum(np.diff(old), _LONGEST_REST).cumsum())
    compact = rows.copy()
    compact[:, 1:3] = np.interp(rows[:, 1:3], old, new)
    return compact, (new, old)


def _flags(spans: Array, shape: tuple[int, ...]) -> Array:
    flags = np.zeros(shape, bool)
    for source, start, stop in np.rint(spans / (1, FRAME_SECONDS, FRAME_SECONDS)).astype(int):
        flags[source : source + 1, max(start, 0) : max(stop, 0)] = True
    return flags


def _spans(flags: Array) -> list[tuple[int, float, float]]:
    return [
        (source - 1, max(start - 0.5, 0) * FRAME_SECONDS, (stop - 0.5) * FRAME_SECONDS)
        for source, row in enumerate(flags)
        for start, stop in spans_of(row)
    ]
