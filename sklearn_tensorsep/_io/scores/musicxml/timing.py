"""When a score's bars and notes begin: by metre, tempo marks, ties and the pedal."""

from collections import defaultdict
from collections.abc import Callable
from xml.etree.ElementTree import Element

import numpy as np

from ...._core.validation import Array
from ..tempo import clock
from .notes import REST, TIED_BACK, TIED_ON, Mark, number_in

GRACE_QUARTERS = 0.125  # a grace note's length, taken from before its beat
_UNITS = {"breve": 8, "whole": 4, "half": 2, "quarter": 1, "eighth": 0.5, "16th": 0.25}
_PEDALS = {"start": 1, "change": 1, "resume": 1, "sostenuto": 2, "stop": 0, "discontinue": 0}
_LONGEST_OPEN_PEDAL = 8.0  # seconds; a mark that is never lifted only means "with pedal"
_NEAR = 1e-4  # seconds
_NOTHING = Element("")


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
            unit = _UNITS.get(sign.findtext("beat-unit", "").strip(), 0)
            unit *= 2 - 0.5 ** len(sign.findall("beat-unit-dot"))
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
    """Join each tie to the note of its part that follows it, in its own voice if there is one.

    Across a jump, at one of those times, that note must have the tie too.
    """
    ties, ends = notes["ties"].astype(int), notes["start"] + notes["length"]
    keys = 1j * (1000 * notes["part"] + notes["pitch"])
    onsets, offsets = keys + _ticks(notes["start"]), keys + _ticks(ends)
    is_next = np.isin(onsets, offsets[ties & TIED_ON > 0])
    is_next &= (ties & TIED_BACK > 0) | ~np.isin(onsets.real, _ticks(jumps))
    rows = np.flatnonzero(is_next | (ties & TIED_ON > 0))
    rows = rows[np.lexsort((~ties[rows] & TIED_BACK, onsets.real[rows]))]
    columns = rows, is_next[rows], ties[rows], notes["voice"][rows], onsets[rows], offsets[rows]
    waiting: dict[complex, dict[float, int]] = defaultdict(dict)
    firsts = np.arange(len(notes))
    for row, may_join, tie, voice, onset, offset in zip(
        *map(np.ndarray.tolist, columns), strict=True
    ):
        first = row
        if may_join and (open_ties := waiting[onset]):
            first = open_ties.pop(voice) if voice in open_ties else open_ties.popitem()[1]
            firsts[row] = first
        if tie & TIED_ON:
            waiting[offset][voice + 0.5 * (voice in waiting[offset])] = first
    np.maximum.at(ends, firsts, ends.copy())
    notes["length"] = ends - notes["start"]
    return notes[firsts == np.arange(len(notes))]


def _ticks(seconds: Array) -> Array:
    """Round where no plain fraction of a second lies, so that sums which differ slightly agree."""
    return np.asarray(np.floor(seconds / _NEAR + 0.4321))


def pedalled(spans: Array, pedals: Array, end: float) -> Array:
    """Hold a part's (onset, offset, pitch) rows until the pedal lifts or the key is struck again.

    `pedals` are rows of (seconds, pedal, state), in the order of playing.
    """
    held: dict[float, list[tuple[float, float]]] = defaultdict(list)
    for pedal in np.unique(pedals[:, 1])[:4]:
        own = pedals[pedals[:, 1] == pedal]
        own = own[np.lexsort((own[:, 2], _ticks(own[:, 0])))].tolist()  # up before down
        for (down, _, state), (up, _, after) in zip(own, [*own[1:], (end, 0, 1)], strict=True):
            held[state].append((down, min(up, down + _LONGEST_OPEN_PEDAL) if after else up))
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
