"""A MusicXML score's parts as they are played."""

from itertools import islice
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ...._core.validation import MAX_NOTES, Array
from ...text import without_controls
from ..general_midi import instrument_of
from ..parts import Part, check_note_count, distinct_rows, spans_of
from . import sustain, timing
from .file import musicxml_tree
from .form import playing_order
from .notes import REST, SLASH, UNPITCHED, number_in, written_notes
from .pitches import sounding
from .signs import Signs

_MOST_BARS = MAX_NOTES // 4
_SIDES: tuple[Any, ...] = ("left", "right")


def musicxml_parts(data: bytes) -> list[Part]:
    """Return the parts in which anything is played."""
    root = musicxml_tree(data)
    listed = {own.get("id"): own for own in root.iterfind("part-list/score-part")}
    elements = root.findall("part")
    entries = [listed.get(own.get("id"), Element("score-part")) for own in elements]
    names = [_name(entry, number) for number, entry in enumerate(entries, 1)]
    notes, marks = written_notes(elements, names)
    if not len(notes):
        return []
    measures = max((own.findall("measure") for own in elements), key=len)
    quarters = timing.bar_starts(notes, marks, len(measures))
    signs = Signs(marks, measures, np.diff(quarters).tolist())
    order = np.fromiter(islice(playing_order(signs), _MOST_BARS + 1), int)
    if len(order) > _MOST_BARS:
        raise ValueError(f"Played out, it has more bars than the limit of {_MOST_BARS:,}.")

    notes["start"] += quarters[notes["bar"].astype(int)]
    notes = sounding(notes, marks, quarters)
    timing.place_grace_notes(notes)
    _rank_voices(notes, len(measures))
    notes = notes[(notes["pitch"] != REST) & (notes["pitch"] < 128)]
    # A bar keeps the tempo that it is written in, so playing it elsewhere only shifts it.
    seconds = timing.written_clock(marks, quarters)
    notes["length"] = seconds(notes["start"] + notes["length"]) - seconds(notes["start"])
    notes["start"], written = seconds(notes["start"]), seconds(quarters)
    played = np.append(0, np.diff(written)[order].cumsum())
    shifts = played[:-1] - written[order]

    rows, places = _played_out(notes["bar"], order)
    notes = notes[rows]
    notes["start"] += shifts[places]
    passes = notes["passes"].astype(int)
    notes = notes[(passes == 0) | (passes >> _visits(order)[places].clip(max=62) & 1 > 0)]
    breaks = played[1:][np.diff(order, append=-1) != 1]  # the jumps, and the end
    notes = sustain.tied(notes, breaks)
    pedals = sustain.pedal_marks(marks, quarters)
    rows, places = _played_out(pedals[:, 1], order)
    pedals = pedals[rows]
    pedals[:, 2] = seconds(pedals[:, 2]) + shifts[places]

    parts = []
    notes = notes[np.argsort(notes["part"], kind="stable")]
    for own in np.split(notes, np.flatnonzero(np.diff(notes["part"])) + 1) if len(notes) else ():
        if (own["pitch"] >= 0).any() or UNPITCHED in own["pitch"]:
            index = int(own["part"][0])
            program = int(number_in(entries[index].findtext("midi-instrument/midi-program"))) - 1
            own_pedals = pedals[pedals[:, 0] == index, 2:]
            parts.append(_part(names[index], instrument_of(program), own, own_pedals, breaks))
    return parts


def _part(name: str, instrument: str | None, notes: Array, pedals: Array, breaks: Array) -> Part:
    onsets = notes["start"].clip(0)  # a grace note may come before the first beat
    offsets = np.maximum(notes["start"] + notes["length"], notes["length"] * (notes["start"] < 0))
    others = (notes[name] for name in ("pitch", "staff", "voice", "n_voices"))
    rows = np.column_stack([onsets.round(9), offsets.round(9), *others])
    voiced, unwritten = rows[rows[:, 2] >= 0], rows[rows[:, 2] == SLASH, :2]
    spans = distinct_rows(voiced[:, :3])
    if len(pedals) and len(spans):
        spans = distinct_rows(sustain.pedalled(spans, pedals, breaks).round(9))
    return Part(name, spans_of(spans), instrument, voiced, unwritten.tolist())


def _rank_voices(notes: Array, n_bars: int) -> None:
    """Count the voices of each staff and bar, resting ones too, and number them from 0."""
    staves = (notes["part"] * n_bars + notes["bar"]) * 100 + notes["staff"]
    voices, own = np.unique(100 * staves + notes["voice"], return_inverse=True)
    first, stop = (np.searchsorted(voices // 100, voices // 100, side) for side in _SIDES)
    notes["voice"], notes["n_voices"] = own - first[own], (stop - first)[own]


def _played_out(bars: Array, order: Array) -> tuple[Array, Array]:
    """Return the rows of some bars in the order of playing, and each one's place in `order`."""
    rows = np.argsort(bars, kind="stable")
    firsts, stops = (np.searchsorted(bars[rows], order, side) for side in _SIDES)
    check_note_count((counts := stops - firsts).sum())
    places = np.repeat(np.arange(len(order)), counts)
    return rows[np.arange(len(places)) + (stops - counts.cumsum())[places]], places


def _visits(order: Array) -> Array:
    """Return how often each bar of `order` has been played, this time included."""
    ranks = np.argsort(order, kind="stable")
    visits = np.empty_like(order)
    visits[ranks] = np.arange(len(order)) - np.searchsorted(order[ranks], order[ranks]) + 1
    return visits


def _name(entry: Element, number: int) -> str:
    names = (entry.findtext(path) or "" for path in ("part-name", ".//instrument-name"))
    names = (" ".join(without_controls(name).split()) for name in names)
    return next((name for name in names if name not in ("", "MusicXML Part")), f"part {number}")
