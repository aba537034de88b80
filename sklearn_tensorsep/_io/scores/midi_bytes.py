"""The bytes of a standard MIDI file as timed events.

Only what notes depend on is decoded, so a key signature or a chunk that is out of order does no
harm. mido refuses such files, and drops the delay before a meta event that it does not know.
"""

import re
import struct
from typing import NamedTuple

import numpy as np

META, TEMPO, TRACK_NAME, INSTRUMENT_NAME, PORT = 0xFF00, 0xFF51, 0xFF03, 0xFF04, 0xFF21
_END_OF_TRACK = META | 0x2F
_SYSTEM_SIZES = {0xF1: 1, 0xF2: 2, 0xF3: 1}
# A track's header or end, or a delay and then the events under one status. The group has note-ons.
_RUN = re.compile(
    rb"MTrk....|%(delay)s(?:\xff\x2f\0"
    rb"|[\x90-\x9f](%(byte)s{2}(?:%(delay)s%(byte)s{2})*+)"
    rb"|[\xc0-\xdf]%(byte)s(?:%(delay)s%(byte)s)*+"
    rb"|[\x80-\xef]%(byte)s{2}(?:%(delay)s%(byte)s{2})*+)"
    % {b"byte": rb"[\0-\x7f]", b"delay": rb"[\x80-\xff]{0,3}+[\0-\x7f]"},
    re.DOTALL,
)


class Event(NamedTuple):
    """`status` is a status byte, or `META` plus a meta event's type."""

    tick: int
    status: int
    data: bytes


class MidiFile(NamedTuple):
    kind: int
    division: int
    tracks: list[list[Event]]
    flaws: list[str]  # what was wrong, and was read past


def rough_note_count(data: bytes) -> int:
    """Count the keys that are struck, in a fraction of the time that parsing takes."""
    runs = np.frombuffer(b"\0".join(filter(None, _RUN.findall(data))), np.uint8)
    return int(np.count_nonzero(runs[runs < 0x80][1::3]))  # each is a key, a velocity and a delay


def parse_midi(data: bytes) -> MidiFile:
    if len(data) < 14:
        raise ValueError("The MIDI data is cut short.")
    size, kind, count, division = struct.unpack(">IHHh", data[4:14])
    tracks: list[list[Event]] = []
    flaws, place = [], 8 + max(size, 6)
    while place + 8 <= len(data):
        start = place + 8
        stop = start + int.from_bytes(data[place + 4 : start])
        if data[place : place + 4] == b"MTrk":
            is_framed = stop == len(data) or data[stop : stop + 4] == b"MTrk"
            events, end = _track(data, start, stop if is_framed else len(data), stop)
            tracks.append(events)
            # A wrong length gives way to the track's own last event.
            if end > stop or stop > len(data) or (end < stop and data[end : end + 4] == b"MTrk"):
                flaws = ["a track states a wrong length"]
                stop = end
        elif stop > len(data) or not data[place : place + 4].isalnum():
            stop = data.find(b"MTrk", place + 1) % (len(data) + 1)  # padding, not a chunk
        place = stop
    if len(tracks) < count and 0 < len(data) - place < 8 and data[place:].startswith(b"M"):
        raise ValueError("The MIDI data is cut short.")
    if len(tracks) != count:
        flaws.append(f"its header counts {count} tracks, and it holds {len(tracks)}")
    return MidiFile(kind, division, tracks, flaws)


def _track(data: bytes, place: int, limit: int, stated_end: int) -> tuple[list[Event], int]:
    """Return a track's events, and where it ends."""
    events, tick, running = [], 0, 0
    while place < limit:
        delay, place = _quantity(data, place)
        tick += delay
        status = _bytes(data, place, 1)[0]
        if status >= 0x80:
            place += 1
        elif not (status := running):
            raise ValueError("The MIDI data is damaged (an event has no status).")
        if status == 0xFF:
            status, place = META | _bytes(data, place, 1)[0], place + 1
        if status >= META or status in (0xF0, 0xF7):
            size, place = _quantity(data, place)
        elif status > 0xF0:
            size = _SYSTEM_SIZES.get(status, 0)
        else:
            running, size = status, 1 if 0xC0 <= status < 0xE0 else 2
        events.append(Event(tick, status, _bytes(data, place, size)))
        place += size
        if status == _END_OF_TRACK:
            return events, place
    if place < stated_end:
        raise ValueError("The MIDI data is cut short.")
    return events, place


def _quantity(data: bytes, place: int) -> tuple[int, int]:
    value = 0
    for index in range(place, place + 8):
        byte = _bytes(data, index, 1)[0]
        value = value << 7 | byte & 0x7F
        if byte < 0x80:
            return value, index + 1
    raise ValueError("The MIDI data is damaged (a note has an impossible time).")


def _bytes(data: bytes, place: int, size: int) -> bytes:
    if place + size > len(data):
        raise ValueError("The MIDI data is cut short.")
    return data[place : place + size]
