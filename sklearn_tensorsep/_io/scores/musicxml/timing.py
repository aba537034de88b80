"""When a score's bars and notes begin: by metre, grace notes and tempo marks."""

from collections.abc import Callable
from xml.etree.ElementTree import Element

import numpy as np

from ...._core.validation import Array
from ..tempo import clock
from .notes import REST, Mark, number_in

GRACE_QUARTERS = 0.125  # a grace note's length, taken from before its beat
_UNITS = {
    name: 8 / 2**k
    for k, name in enumerate(("breve", "whole", "half", "quarter", "eighth", "16th", "32nd"))
}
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
                sounded.setdefault((mark.part, time_of(mark, starts)), 60 / tempo)
        for sign in mark.element.iter("metronome"):
            unit = sum(
                _UNITS.get(own.findtext("beat-unit", "").strip(), 0)
                * (2 - 0.5 ** len(own.findall("beat-unit-dot")))
                for own in (sign, *sign.findall("beat-unit-tied"))
            )
            if (tempo := unit * abs(number_in(sign.findtext("per-minute")))) > 0:
                printed[mark.part, time_of(mark, starts)] = 60 / tempo
    return clock({time: beat for (_, time), beat in [*printed.items(), *sounded.items()]})


def time_of(mark: Mark, starts: Array) -> float:
    """A direction's offset moves only what is drawn, unless it says otherwise."""
    offset = next(mark.element.iter("sound"), _NOTHING).find("offset")
    if offset is None and (drawn := mark.element.find("offset")) is not None:
        offset = drawn if drawn.get("sound") == "yes" else None
    shift = 0 if offset is None else number_in(offset.text) / mark.divisions
    return max(round(float(starts[mark.bar] + mark.at + shift), 9), 0.0)
