"""A standard MIDI file as timed events, read by mido."""

import importlib.util
import io
from functools import cache
from typing import Any, NamedTuple

META, TEMPO, TRACK_NAME, INSTRUMENT_NAME, PORT = 0xFF00, 0xFF51, 0xFF03, 0xFF04, 0xFF21


class Event(NamedTuple):
    """`status` is a status byte, or `META` plus a meta event's type."""

    tick: int
    status: int
    data: bytes


class MidiFile(NamedTuple):
    kind: int
    division: int
    tracks: list[list[Event]]


def parse_midi(data: bytes) -> MidiFile:
    reader, file = _mido_reader(), io.BytesIO(data)
    try:
        midi = reader.MidiFile(file=file)
        while data.startswith(b"MTrk", file.tell()):  # some programs count one track too few
            midi.tracks.append(reader.read_track(file))
    except EOFError:
        raise ValueError("The MIDI data is cut short, or states a wrong length.") from None
    except (OSError, ValueError) as error:
        raise ValueError(f"The MIDI data is damaged ({error}). Export it again.") from None
    if b"MTrk" in file.read():
        raise ValueError("The MIDI data is damaged (a track lies behind other data).")
    return MidiFile(midi.type, midi.ticks_per_beat, list(map(_events, midi.tracks)))


@cache
def _mido_reader() -> Any:
    """Return a copy of mido's reader that leaves meta events as bytes. mido itself is untouched.

    It would refuse a key of eight sharps, and drop the delay before an event that it does not know.
    """
    import mido  # slow to import

    spec: Any = importlib.util.find_spec(mido.MidiFile.__module__)
    reader: Any = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(reader)
    reader.build_meta_message = mido.UnknownMetaMessage
    return reader


def _events(track: list[Any]) -> list[Event]:
    events, tick = [], 0
    for message in track:
        tick += message.time
        if message.is_meta:
            events.append(Event(tick, META | message.type_byte, bytes(message.data)))
        else:
            status, *data = message.bytes()
            events.append(Event(tick, status, bytes(data)))
    return events
