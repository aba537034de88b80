"""What makes a note last longer than it is written: ties and the pedal."""

from collections import defaultdict, deque
from itertools import groupby, pairwise
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ...._core.validation import Array
from .notes import TIED_BACK, TIED_ON, Mark, number_in
from .timing import time_of

_PEDALS = {"start": 1, "change": 1, "resume": 1, "sostenuto": 2, "stop": 0, "discontinue": 0}
_LONGEST_OPEN_PEDAL = 8.0  # seconds; a mark that is never lifted only means "with pedal"
_NEAR, _LONGEST_TIED_GAP = 1e-4, 4.0  # seconds


class _Tie(NamedTuple):
    """One that is still open, and the row of the note that it began with."""

    first: int
    voice: float
    onset: float
    end: float


def pedal_marks(marks: list[Mark], starts: Array) -> Array:
    """Return rows of (part, bar, quarters, pedal, state): 0 is up, 1 damper and 2 sostenuto."""
    rows: list[tuple[float, ...]] = []
    for mark in marks:
        found = [
            (number_in(own.get("number", "1")), _PEDALS[own.get("type", "")])
            for own in mark.element.iter("pedal")
            if own.get("type") in _PEDALS
        ]
        for own in () if found else mark.element.iter("sound"):
            if state := own.get("damper-pedal"):
                found.append((1, state == "yes" or number_in(state) >= 50))
        rows += [(mark.part, mark.bar, time_of(mark, starts), *own) for own in found]
    return np.reshape(rows, (-1, 5))


def tied(notes: Array, jumps: Array) -> Array:
    """Join each tie to the next such note of its part, in its own voice if there is one.

    That note must have the tie too after a gap, as in an arpeggio, or at one of the jumps.
    """
    ties, ends = notes["ties"].astype(int), notes["start"] + notes["length"]
    keys = 1000 * notes["part"] + notes["pitch"]
    onsets, offsets = _ticks(notes["start"]), _ticks(ends)
    follows = np.isin(onsets + 1j * keys, (offsets + 1j * keys)[ties & TIED_ON > 0])
    follows &= ~np.isin(onsets, _ticks(jumps))
    rows = np.flatnonzero(follows | (ties > 0))
    rows = rows[np.lexsort((~ties[rows] & TIED_BACK, onsets[rows]))]
    columns = (own[rows].tolist() for own in (follows, ties, keys, notes["voice"], onsets, offsets))
    waiting: dict[float, deque[_Tie]] = defaultdict(lambda: deque(maxlen=4))
    firsts = np.arange(len(notes))
    for row, is_next, tie, key, voice, onset, offset in zip(rows.tolist(), *columns, strict=True):
        reach = _LONGEST_TIED_GAP / _NEAR if tie & TIED_BACK else 0 if is_next else -1
        near = [own for own in waiting[key] if own.onset < onset and abs(onset - own.end) <= reach]
        first = row
        if near:
            joined = min(near, key=lambda own: (abs(onset - own.end), own.voice != voice))
            waiting[key].remove(joined)
            firsts[row] = first = joined.first
        if tie & TIED_ON:
            waiting[key].append(_Tie(first, voice, onset, offset))
    np.maximum.at(ends, firsts, ends.copy())
    notes["length"] = ends - notes["start"]
    return notes[firsts == np.arange(len(notes))]


def _ticks(seconds: Array) -> Array:
    """Round where no plain fraction of a second lies, so that sums which differ slightly agree."""
    return np.asarray(np.floor(seconds / _NEAR + 0.4321))


def pedalled(spans: Array, pedals: Array, breaks: Array) -> Array:
    """Hold a part's (onset, offset, pitch) rows until the pedal lifts or the key is struck again.

    `pedals` are rows of (seconds, pedal, state). The pedal also lifts at each of the `breaks`.
    """
    held: dict[float, list[tuple[float, float]]] = defaultdict(list)
    for pedal in np.unique(pedals[:, 1])[:4]:
        own = pedals[pedals[:, 1] == pedal]
        states = [(-np.inf, 0.0)]
        rows = np.c_[_ticks(own[:, 0]), own[:, 0], own[:, 2]].tolist()
        for _, group in groupby(sorted(rows, key=itemgetter(0)), key=itemgetter(0)):
            _, times, marked = zip(*group, strict=True)
            # Under a pedal that is down, a lift and a press at one time are a change.
            states.append((times[0], max(marked) if states[-1][1] else marked[-1]))
        for (down, state), (up, after) in pairwise([*states, (np.inf, 1)]):
            limit = breaks[np.searchsorted(breaks[:-1], down + _NEAR)]
            held[state].append((down, min(up, limit, down + _LONGEST_OPEN_PEDAL if after else up)))
    spans = spans[np.lexsort((spans[:, 0], spans[:, 2]))]
    onsets, offsets, pitches = spans.T
    struck_again = np.append(np.where(np.diff(pitches), np.inf, onsets[1:]), np.inf)
    for state in held.keys() - {0}:
        downs, ups = np.array([(-np.inf, -np.inf), *sorted(held[state])]).T
        last = np.searchsorted(downs, offsets - _NEAR) - 1
        is_caught = (state == 1) | (onsets < downs[last] + _NEAR)
        np.maximum(offsets, np.minimum(ups[last], struck_again), out=offsets, where=is_caught)
    return spans
