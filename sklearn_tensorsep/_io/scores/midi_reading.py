"""A MIDI file's parts: one for each instrument, however many tracks and channels it has."""

from collections import Counter
from collections.abc import Callable, Hashable

import numpy as np

from ..._core.validation import Array
from ..._data.instruments import INSTRUMENTS, find_instrument
from ..text import decode, without_controls
from .general_midi import instrument_of
from .midi_events import INSTRUMENT_NAME, TEMPO, TRACK_NAME, Event, MidiFile, parse_midi
from .midi_notes import Strand, strands_of
from .parts import Part, name_key, spans_of
from .tempo import clock


def midi_parts(data: bytes) -> tuple[list[Part], bool]:
    """Return the parts, and whether the encoding of their names had to be guessed."""
    midi = parse_midi(data)
    if midi.kind == 2 and len(midi.tracks) > 1:
        raise ValueError("It is a type 2 MIDI file, of separate pieces. Save it as type 0 or 1.")
    seconds, strands = _clock(midi), list(strands_of(midi.tracks))
    titles = [_title(track) for track in midi.tracks]
    parts = []
    for name, group in _grouped(strands, [title for title, _ in titles]):
        notes = sorted(
            (note for strand in group for note in strand.notes), key=lambda note: note[0]
        )
        spans = np.array(notes, float)
        spans[:, :2] = seconds(spans[:, :2])
        if group[0].is_drums:
            parts.append(Part(name, []))
        else:
            parts.append(Part(name, spans_of(spans), instrument_of(group[0].program)))
    return parts, any(titles[strand.track][1] for strand in strands)


def _grouped(strands: list[Strand], titles: list[str]) -> list[tuple[str, list[Strand]]]:
    n_strands = Counter(strand.track for strand in strands)
    groups: list[tuple[str, list[Strand]]] = []
    places: dict[Hashable, int] = {}
    for strand in strands:
        title, number = titles[strand.track], strand.channel[1]
        is_drums, is_shared = strand.is_drums, n_strands[strand.track] > 1
        # A lone track's title is as likely the piece's as an instrument's.
        is_one = bool(title and not is_drums and (len(n_strands) > 1 or find_instrument(title)))
        marks: list[Hashable] = [(name_key(title), strand.channel, is_drums)] if title else []
        marks += [strand.track] * is_one
        place = next((places[mark] for mark in marks if mark in places), None)
        if not title and groups and _is_lower_staff(strand, *groups[-1], titles):
            place = len(groups) - 1
        if place is None:
            name = title or ("drums" if is_drums else f"track {strand.track + 1}")
            if is_shared and not is_one:
                name = f"{title} {'drums' if is_drums else f'channel {number + 1}'}".strip()
            place = len(groups)
            groups.append((name, []))
        groups[place][1].append(strand)
        places |= dict.fromkeys(marks, place)
    return groups


def _is_lower_staff(strand: Strand, name: str, above: list[Strand], titles: list[str]) -> bool:
    """Notation programs name only the first staff of a piano, a harp or an organ."""
    kind = find_instrument(name) or INSTRUMENTS.get(instrument_of(above[0].program) or "")
    is_below = titles[above[0].track] and strand.channel == above[-1].channel
    return bool(is_below and not strand.is_drums and kind and kind.plays_chords)


def _clock(midi: MidiFile) -> Callable[[Array], Array]:
    """Return the map from ticks to seconds; a tempo in any track holds for all."""
    division = midi.division
    if division == 0 or (division < 0 and not division & 255):
        raise ValueError("The MIDI data is damaged (it has no unit of time).")
    if division < 0:  # SMPTE frames a second, and ticks a frame
        frames = -(division >> 8)
        rate = (30_000 / 1001 if frames == 29 else frames) * (division & 255)
        return lambda tick: tick / rate
    changes = (event for track in midi.tracks for event in track if event.status == TEMPO)
    return clock({tick: int.from_bytes(data[:3]) / 1e6 for tick, _, data in changes}, division)


def _title(track: list[Event]) -> tuple[str, bool]:
    for status in (TRACK_NAME, INSTRUMENT_NAME):
        data = next((event.data for event in track if event.status == status), b"")
        text, is_guessed = decode(data.replace(b"\0", b""))  # sequencers pad names
        if title := without_controls(text).strip():
            return title, is_guessed
    return "", False
