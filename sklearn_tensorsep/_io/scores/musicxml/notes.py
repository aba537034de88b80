"""The one pass over a score's tree: its notes as they are written, and the marks between them."""

import re
from functools import lru_cache
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from ...._core.validation import Array

REST, UNPITCHED, SLASH = -1000.0, -2000.0, -3000.0  # in place of a pitch
TIED_ON, TIED_BACK = 1, 2
BASE, TOUCHED, SOUNDING = 1, 2, 3  # a note's role in a harmonic
SHAPED = -1  # a shape note, as in some hymnals. Among those a diamond is no harmonic.
# `chord` is the row of the chord's first note. `passes` has a bit for each time through that
# plays the note, or is 0 for all. `n_voices` are those of the staff in that bar.
_COLUMNS = "part bar start length pitch staff voice chord ties harmonic passes n_voices"
_ROW = np.dtype([(name, float) for name in _COLUMNS.split()])
_STEPS = {"C": 0, "D": 2, "E": 4, "F": 5, "G": 7, "A": 9, "B": 11}
_TIES = {"start": TIED_ON, "stop": TIED_BACK, "continue": TIED_ON | TIED_BACK}
_ROLES = {"base-pitch": BASE, "touching-pitch": TOUCHED, "sounding-pitch": SOUNDING}

_SHAPES = "triangle", "square", "rectangle", "do", "re", "mi", "fa", "so", "la", "ti"
_HEADS = {"diamond": TOUCHED} | dict.fromkeys(_SHAPES, SHAPED)


class Mark(NamedTuple):
    """Any other element of a bar. `at` is in quarters from the bar's start, as a note's is."""

    part: int
    bar: int
    at: float
    divisions: float
    element: Element


def written_notes(parts: list[Element], names: list[str]) -> tuple[Array, list[Mark]]:
    """Return a table of the notes and rests, in the file's order. A grace note has no length."""
    cells: list[float] = []
    marks: list[Mark] = []
    for part, element in enumerate(parts):
        divisions = 1.0
        for bar, measure in enumerate(element.findall("measure")):
            try:
                divisions = _read_bar(measure, part, bar, divisions, cells, marks)
            except (ValueError, KeyError, ArithmeticError) as error:
                place = f"{names[part]!r} cannot be read in bar {measure.get('number', '')[:9]}"
                raise ValueError(f"The part {place} ({str(error)[:80]}).") from None
    return np.fromiter(cells, float, len(cells)).view(_ROW), marks


def _read_bar(
    measure: Element, part: int, bar: int, divisions: float, cells: list[float], marks: list[Mark]
) -> float:
    """Add a bar's rows and marks, and return the divisions of a quarter that hold after it."""
    now = start = 0.0
    chord, width = 0, len(_COLUMNS.split())
    for element in measure:
        if (tag := element.tag) == "note" or tag == "forward":
            find, text = element.find, element.findtext
            length = _amount(text("duration")) / divisions
            if find("chord") is None:
                chord, start, now = len(cells) // width, now, now + length
            ties = harmonic = passes = 0
            if (written := find("pitch")) is None:
                pitch = REST if find("unpitched") is None else UNPITCHED
            else:
                pitch = _pitch(
                    written.findtext("step"), written.findtext("alter"), written.findtext("octave")
                )
            if (notations := find("notations")) is not None or find("tie") is not None:
                ties, harmonic = _ties_and_role(element, notations)
            if head := text("notehead"):
                harmonic = harmonic or _HEADS.get(head.strip(), 0)
            if element.attrib:
                passes = passes_in(element.get("time-only", ""))
                pitch = pitch if _amount(element.get("dynamics", "1")) else REST
            if head and head.strip() == "slash" and written is not None:
                pitch = SLASH
            elif find("cue") is not None:
                pitch = REST
            staff, voice = ordinal(text("staff")), ordinal(text("voice"))
            cells += part, bar, start, length, pitch, staff, voice, chord, ties, harmonic, passes, 1
        elif tag == "backup":
            now = max(now - _amount(element.findtext("duration")) / divisions, 0.0)
        elif tag in ("attributes", "direction", "sound", "barline"):
            divisions = _amount(element.findtext("divisions")) or divisions
            marks.append(Mark(part, bar, now, divisions, element))
    return divisions


def _ties_and_role(note: Element, notations: Element | None) -> tuple[int, int]:
    """A tie that is only drawn counts too."""
    ties = role = 0
    for tie in note.findall("tie") or note.iter("tied"):
        ties |= _TIES.get(tie.get("type", ""), 0)
    for harmonic in () if notations is None else note.iter("harmonic"):
        role = max((_ROLES.get(own.tag, 0) for own in harmonic), default=0)
    return ties, role


@lru_cache(maxsize=1024)
def _amount(text: str | None) -> float:
    if not 0 <= (value := float(text or 0)) < 1e12 or 0 < value < 1e-6:
        raise ValueError(f"{value:g} is out of range")
    return value


@lru_cache(maxsize=1024)
def _pitch(step: str | None, alter: str | None, octave: str | None) -> float:
    if (letter := (step or "").strip().upper()) not in _STEPS:
        raise ValueError(f"{letter!r} is not a note's letter")
    pitch = 12 * (int(octave or "") + 1) + _STEPS[letter] + float(alter or 0)
    return pitch if 0 <= pitch < 256 else REST


@lru_cache(maxsize=1024)
def ordinal(text: str | None) -> int:
    """The number of a staff or a voice, from 0 to 49."""
    return int((re.findall(r"\d{1,9}", text or "") or [1])[-1]) % 50


def passes_in(text: str) -> int:
    """Return the bits of the numbers in a list such as "1, 3" or "1-3"."""
    spans = re.findall(r"(\d{1,9})(?:\D?-\D?(\d{1,9}))?", text) if text else ()
    return sum({1 << k for a, b in spans for k in range(int(a), min(int(b or a), 49) + 1)})


def number_in(text: str | None) -> float:
    """The first number in a text such as "c. 60", or else 0."""
    found = re.search(r"-?\d{1,9}([.,]\d{1,9})?", text or "")
    return float(found[0].replace(",", ".")) if found else 0.0
