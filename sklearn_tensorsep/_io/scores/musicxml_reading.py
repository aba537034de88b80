"""A MusicXML score's parts as they are played, by music21."""

import re
import warnings
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from itertools import accumulate, chain, repeat, zip_longest
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from ..._core.validation import MAX_NOTES
from ..text import without_controls
from .general_midi import instrument_of
from .musicxml_file import musicxml_tree
from .musicxml_form import playing_order
from .parts import Part, Span
from .tempo import DEFAULT_BEAT_SECONDS, clock

_GRACE_QUARTERS = 0.125  # a grace note's length, taken from before its beat


class _Written(NamedTuple):
    """A note at its sounding pitch, in quarters from the start of its bar."""

    start: float
    length: float
    pitch: float
    is_tied: bool  # to the one before


class _Staff(NamedTuple):
    """Each bar's notes, its metre in quarters, and a quarter's seconds from each mark on."""

    notes: list[list[_Written]]
    metres: list[float]
    tempi: list[dict[float, float]]
    is_played: bool


def musicxml_parts(data: bytes) -> list[Part]:
    """Return the parts in which anything is played."""
    if not (find_spec("music21") and find_spec("defusedxml")):
        raise ImportError('MusicXML needs an extra: pip install "sklearn_tensorsep[musicxml]".')
    root = musicxml_tree(data)
    order = playing_order(root)
    listed = {own.get("id"): own for own in root.iterfind("part-list/score-part")}
    elements = root.findall("part")
    entries = [listed.get(own.get("id"), Element("score-part")) for own in elements]
    players = [_staves(*own) for own in zip(elements, entries, strict=True)]
    staves = [staff for own in players for staff in own]
    if sum(len(own.notes[k]) for own in staves for k in order if k < len(own.notes)) > MAX_NOTES:
        raise ValueError(f"It has more notes than the limit of {MAX_NOTES:,}.")
    # A bar is as long as its notes, else as its rests, else as its metre.
    by_part = zip_longest(*map(_bar_lengths, elements), fillvalue=(False, 0.0))
    metres = map(max, zip_longest(*(own.metres for own in staves), fillvalue=0.0))
    lengths = [
        max(own)[1] or metre
        for own, metre in zip(by_part, chain(metres, repeat(0.0)), strict=False)
    ]
    starts = list(accumulate((lengths[index] for index in order), initial=0.0))
    seconds, parts = clock(_played_tempi(staves, order, starts)), []
    for number, (entry, own) in enumerate(zip(entries, players, strict=True), 1):
        if any(staff.is_played for staff in own):
            notes = [(seconds(a), seconds(b), key) for a, b, key in _played(own, order, starts)]
            program = (entry.findtext("midi-instrument/midi-program") or "").strip()[:9]
            instrument = instrument_of(int(program) - 1) if program.isdecimal() else None
            parts.append(Part(_name(entry, number), notes, instrument))
    return parts


def _staves(part: Element, entry: Element) -> list[_Staff]:
    from music21.musicxml.xmlToM21 import MusicXMLImporter

    for measure in part:
        _silence_cues(measure)
        _plain_tempi(measure)
    importer = MusicXMLImporter()
    try:
        with warnings.catch_warnings(action="ignore"):
            whole = importer.xmlPartToPart(part, entry)  # None if it was split into staves
            return [_staff(own) for own in (importer.stream.parts if whole is None else [whole])]
    except Exception as error:  # music21 raises many kinds, most of them its own
        cause = " ".join(str(error).split())[:120]
        raise ValueError(f"The part {_name(entry, 1)!r} cannot be read ({cause}).") from None


def _silence_cues(measure: Element) -> None:
    """A cue shows what another player has."""
    for note in measure.findall("note[cue]"):
        if note.find("chord") is not None or note.find("grace") is not None:
            measure.remove(note)
        else:
            note[:] = [
                Element("rest"),
                *(own for own in note if own.tag in ("duration", "voice", "staff")),
            ]


def _plain_tempi(measure: Element) -> None:
    """Leave only the marks that give a speed. What is to be played wins over what is printed."""
    for holder in (measure, *measure.iterfind("direction")):
        is_sounded = False
        for sound in holder.iterfind("sound[@tempo]"):
            if _number(sound.get("tempo")):
                is_sounded = True
            else:
                del sound.attrib["tempo"]
        for kind in holder.findall("direction-type[metronome]"):
            speed = kind.find("metronome/per-minute")
            if speed is not None and _number(speed.text) and not is_sounded:
                speed.text = str(_number(speed.text))
            else:
                kind[:] = [Element("words")]


def _number(text: str | None) -> float:
    """The first in the text, as in "c. 60", or else 0."""
    return float(found[0]) if (found := re.search(r"\d{1,9}(\.\d+)?", text or "")) else 0.0


def _bar_lengths(part: Element) -> Iterator[tuple[bool, float]]:
    """Yield whether each bar has notes, and its quarters. music21 fills short bars of rests up."""
    divisions = 1.0
    for measure in part.iterfind("measure"):
        now = longest = 0.0
        for event in measure:
            divisions = _number(event.findtext("divisions")) or divisions
            if event.tag in ("note", "forward", "backup") and event.find("chord") is None:
                step = _number(event.findtext("duration")) / divisions
                now = max(now - step, 0) if event.tag == "backup" else now + step
                longest = max(longest, now)
        yield measure.find("note/pitch") is not None, longest


def _staff(staff: Any) -> _Staff:
    """Notes under a percussion clef have no pitch."""
    bars, notes = list(staff.getElementsByClass("Measure")), []
    changes = [(own.offset, own.transposition) for own in staff.flatten().getInstruments()]
    is_drums = False
    for bar in bars:
        interval = next((own for at, own in changes[::-1] if at <= bar.offset), None)
        is_drums = is_drums if bar.clef is None else bar.clef.sign == "percussion"
        notes.append(
            [] if is_drums else list(_notes_of(bar, interval.semitones if interval else 0))
        )
    metres = [float(bar.barDuration.quarterLength) for bar in bars]
    is_played = staff.recurse().notes.first() is not None
    return _Staff(notes, metres, [_marked_tempi(bar) for bar in bars], is_played)


def _name(entry: Element, number: int) -> str:
    names = (entry.findtext(path) or "" for path in ("part-name", ".//instrument-name"))
    names = (" ".join(without_controls(name).split()) for name in names)
    return next((name for name in names if name not in ("", "MusicXML Part")), f"part {number}")


def _notes_of(bar: Any, shift: float) -> Iterator[_Written]:
    for voice in (bar, *bar.voices):
        n_graces, events = 0, [own for own in voice.notes if "Harmony" not in own.classes]
        for event in reversed(events):
            n_graces = n_graces + 1 if event.duration.isGrace else 0
            start = float(event.offset) - n_graces * _GRACE_QUARTERS
            length = _GRACE_QUARTERS if n_graces else float(event.quarterLength)
            for note in getattr(event, "notes", [event]):
                if hasattr(note, "pitch") and 0 <= note.pitch.ps + shift < 128:
                    is_tied = note.tie is not None and note.tie.type in ("stop", "continue")
                    yield _Written(start, length, note.pitch.ps + shift, is_tied)


def _played(staves: Sequence[_Staff], order: Sequence[int], starts: Sequence[float]) -> list[Span]:
    """Lay a part's bars end to end, and join tied notes."""
    placed = {  # a set, since a tablature repeats its staff
        note._replace(start=start + note.start)
        for staff in staves
        for index, start in zip(order, starts, strict=False)
        for note in (staff.notes[index] if index < len(staff.notes) else ())
    }
    notes: list[list[float]] = []
    latest: dict[float, list[float]] = {}
    for start, length, pitch, is_tied in sorted(placed):
        if is_tied and pitch in latest and latest[pitch][1] > start - 1e-3:
            latest[pitch][1] = max(latest[pitch][1], start + length)
        else:
            latest[pitch] = [start, start + length, int(pitch) if pitch % 1 == 0 else pitch]
            notes.append(latest[pitch])
    return [(max(start, 0), max(stop, _GRACE_QUARTERS), pitch) for start, stop, pitch in notes]


def _marked_tempi(bar: Any) -> dict[float, float]:
    marks = bar.recurse().getElementsByClass("MetronomeMark")
    speeds = ((float(mark.offset), mark.getQuarterBPM()) for mark in marks)
    return {offset: 60 / speed for offset, speed in speeds if speed and speed > 0}


def _played_tempi(
    staves: Sequence[_Staff], order: Sequence[int], starts: Sequence[float]
) -> dict[float, float]:
    """A bar that is jumped to has the tempo that it is written in."""
    by_bar, current = [], DEFAULT_BEAT_SECONDS
    for index in range(max(order, default=0) + 1):
        own = {0.0: current}
        for staff in reversed(staves):
            own |= staff.tempi[index] if index < len(staff.tempi) else {}
        by_bar.append(own)
        current = own[max(own)]
    placed = zip(order, starts, strict=False)
    return {start + at: length for index, start in placed for at, length in by_bar[index].items()}
