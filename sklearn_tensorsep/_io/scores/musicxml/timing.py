"""When a score's bars and notes begin: by metre, tempo marks, ties and the pedal."""

from collections import defaultdict, deque
from collections.abc import Callable
from itertools import groupby, pairwise
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from ...._core.validation import Array
from ..tempo import clock
from .notes import REST, TIED_BACK, TIED_ON, Mark, number_in

GRACE_QUARTERS = 0.125  # a grace note's length, taken from before its beat
_UNITS = {
    name: 8 / 2**k
    for k, name in enumerate(("breve", "whole", "half", "quarter", "eighth", "16th", "32nd"))
}
_PEDALS = {"start": 1, "change": 1, "resume": 1, "sostenuto": 2, "stop": 0, "discontinue": 0}
_LONGEST_OPEN_PEDAL = 8.0  # seconds; a mark that is never lifted only means "with pedal"
_NEAR, _LONGEST_TIED_GAP = 1e-4, 4.0  # seconds
_NOTHING = Element("")


class _Tie(NamedTuple):
    """One that is still open, and the row of the note that it began with."""

    first: int
    voice: float
    onset: float
    end: float


def bar_starts(notes: Array, marks: list[Mark], n_bars: int) -> Array:
    """Return quarters. A bar is as long as the parts that play in it, else its rests or metre."""
    bars, ends = notes["bar"].astype(int), notes["start"] + notes["length"]
    places = notes["part"] * n_bars + bars
    plays = np.isin(places, places[notes["pitch"] != REST])
    played, rested, metres = np.zeros((3, n_bars))
    np.maximum.at(played, bars[plays], ends[plays])
    np.maximum.at(rested, bars, ends)
    for _, bar, _, _, element in marks:
        if element.tag == "attributes" and (time := element.find("time")) is not None:
            for beats, unit in zip(time.iter("beats"), time.iter("beat-type"), strict=False):
                count = sum(map(number_in, (beats.text or "").split("+")))
                metres[bar] = max(metres[bar], 4 * count / (number_in(unit.text) or 4))
    metres = metres[np.maximum.accumulate(np.arange(n_bars) * (metres > 0))]
    return np.append(0, np.where(played, played, np.where(rested, rested, metres)).cumsum())


def place_grace_notes(notes: Array) -> None:
    """Lay each run of them, chord by chord, before the time at which it stands."""
    rows = np.flatnonzero((notes["length"] == 0) & (notes["pitch"] != REST))
    graces = notes[rows]
    moves = [np.diff(own, append=-1) != 0 for own in (graces["voice"], graces["start"])]
    lasts = np.flatnonzero((np.diff(rows, append=-1) != 1) | moves[0] | moves[1])
    counts = np.cumsum(graces["chord"] == rows)
    n_left = counts[lasts[np.searchsorted(lasts, np.arange(len(rows)))]] - counts + 1
    notes["start"][rows] -= n_left * GRACE_QUARTERS
    notes["length"][rows] = GRACE_QUARTERS


def written_clock(marks: list[Mark], starts: Array) -> Callable[[Array], Array]:
    """Map quarters to seconds, as if all bars were played once. The top part's mark wins."""
    sounded, printed = dict[tuple[int, float], float](), {}
    for mark in reversed(marks):
        for sound in mark.element.iter("sound"):
            if (tempo := number_in(sound.get("tempo"))) > 0:
                sounded.setdefault((mark.part, _time_of(mark, starts)), 60 / tempo)
        for sign in mark.element.iter("metronome"):
            unit = sum(
                _UNITS.get(own.findtext("beat-unit", "").strip(), 0)
                * (2 - 0.5 ** len(own.findall("beat-unit-dot")))
                for own in (sign, *sign.findall("beat-unit-tied"))
            )
            if (tempo := unit * abs(number_in(sign.findtext("per-minute")))) > 0:
                printed[mark.part, _time_of(mark, starts)] = 60 / tempo
    return clock({time: beat for (_, time), beat in [*printed.items(), *sounded.items()]})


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
        rows += [(mark.part, mark.bar, _time_of(mark, starts), *own) for own in found]
    return np.reshape(rows, (-1, 5))


def _time_of(mark: Mark, starts: Array) -> float:
    """A direction's offset moves only what is drawn, unless it says otherwise."""
    offset = next(mark.element.iter("sound"), _NOTHING).find("offset")
    if offset is None and (drawn := mark.element.find("offset")) is not None:
        offset = drawn if drawn.get("sound") == "yes" else None
    shift = 0 if offset is None else number_in(offset.text) / mark.divisions
    return max(round(float(starts[mark.bar] + mark.at + shift), 9), 0.0)


def tied(notes: Array, jumps: Array) -> Array:
    """Join each tie to the next such note of its part, in its own voice if there is one.

    That note must have the tie too after a gap, as in an arpeggio, or at one of the jumps.
    """
    ties, ends = notes["ties"].astype(int), notes["start"] + notes["length"]
    keys, onsets, offsets = (
        1000 * notes["part"] + notes["pitch"],
        _ticks(notes["start"]),
        _ticks(ends),
    )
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
        for _, group in groupby(sorted(own.tolist(), key=_moment), key=_moment):
            times, _, marked = zip(*group, strict=True)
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
        offsets[:] = np.maximum(
            offsets, np.where(is_caught, np.minimum(ups[last], struck_again), 0)
        )
    return spans


def _moment(row: list[float]) -> float:
    return round(row[0] / _NEAR + 0.1234)
