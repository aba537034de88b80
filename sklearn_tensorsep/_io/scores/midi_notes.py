"""How long a MIDI file's notes last: by their keys, and by their channel's pedal and resets."""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .general_midi import DRUM_BANK, DRUM_CHANNEL, MELODY_BANK
from .midi_events import PORT, Event

_NOTE_OFF, _NOTE_ON, _CONTROL, _PROGRAM = 0x80, 0x90, 0xB0, 0xC0
_BANK, _CHOICE = 0, -1  # a program change counts as a controller
_PEDAL, _ALL_SOUND_OFF, _RESET, _ALL_NOTES_OFF = 64, 120, 121, 123  # the last and all above it

Channel = tuple[int, int]  # port, number
Moment = tuple[int, int, int]  # tick, track, and place in the track: the order of playing


class Strand(NamedTuple):
    """The notes of one channel in one track, as (onset, offset, key) in ticks.

    `program` is the one that most of them are played on. Drums are a strand of their own.
    """

    track: int
    channel: Channel
    is_drums: bool
    program: int | None
    notes: list[tuple[int, int, int]]


class _Controls:
    """What happens to a channel, in any track."""

    def __init__(self, changes: list[tuple[Moment, int, int]]) -> None:
        changes = sorted(changes)
        self.releases = [at for at, kind, _ in changes if kind >= _ALL_NOTES_OFF]
        self.cuts = [at for at, kind, _ in changes if kind == _ALL_SOUND_OFF]
        pedal = [
            (at, kind == _PEDAL and value >= 64)
            for at, kind, value in changes
            if kind in (_PEDAL, _RESET)
        ]
        self._downs, self._ups = ([at for at, on in pedal if on == is_down] for is_down in (1, 0))
        self._banks, self._programs = (
            [(at, value) for at, kind, value in changes if kind == k] for k in (_BANK, _CHOICE)
        )

    def sound_at(self, moment: Moment, is_drum_channel: bool) -> tuple[bool, int | None]:
        """Return whether a note is a drum's, and its program.

        A change at the note's own tick counts, even in a later track.
        """
        bank, program = (
            events[index - 1][1] if (index := bisect_left(events, ((moment[0] + 1,),))) else None
            for events in (self._banks, self._programs)
        )
        return bank == DRUM_BANK or (is_drum_channel and bank != MELODY_BANK), program

    def is_held(self, moment: Moment) -> bool:
        return _last(self._downs, moment) > _last(self._ups, moment)

    def lifted(self, moment: Moment, end: Moment) -> Moment:
        return _next(self._ups, moment, end)


def strands_of(tracks: Sequence[list[Event]]) -> Iterator[Strand]:
    """Yield the strands track by track, in the order of their first notes."""
    keys: dict[tuple[int, Channel], dict[int, tuple[list[Moment], list[Moment]]]] = {}
    changes: dict[Channel, list[tuple[Moment, int, int]]] = defaultdict(list)
    for track, events in enumerate(tracks):
        port = 0
        for place, (tick, status, data) in enumerate(events):
            kind, channel, moment = status & 0xFFF0, (port, status & 15), (tick, track, place)
            if status == PORT and data:
                port = data[0]
            elif kind == _CONTROL:
                changes[channel].append((moment, data[0], data[1]))
            elif kind == _PROGRAM:
                changes[channel].append((moment, _CHOICE, data[0]))
            elif kind == _NOTE_ON and data[1]:
                by_key = keys.setdefault((track, channel), {})
                by_key.setdefault(data[0], ([], []))[0].append(moment)
            elif kind in (_NOTE_ON, _NOTE_OFF) and data[0] in keys.get((track, channel), ()):
                keys[track, channel][data[0]][1].append(moment)
    controls = {channel: _Controls(changes[channel]) for channel in {c for _, c in keys}}
    for (track, channel), by_key in keys.items():
        end = tracks[track][-1].tick, len(tracks), 0
        notes = [
            (start, stop[0], key)
            for key, (ons, offs) in by_key.items()
            for start, stop in zip(ons, _stops(ons, offs, controls[channel], end), strict=True)
        ]
        kinds: dict[bool, tuple[Counter[int | None], list[tuple[int, int, int]]]] = {}
        for on, off, key in sorted(notes):
            is_drums, program = controls[channel].sound_at(on, channel[1] == DRUM_CHANNEL)
            votes, spans = kinds.setdefault(is_drums, (Counter(), []))
            votes[program] += 1
            spans.append((on[0], off, key))
        for is_drums, (votes, spans) in kinds.items():
            yield Strand(track, channel, is_drums, votes.most_common(1)[0][0], spans)


def _stops(
    ons: list[Moment], offs: list[Moment], controls: _Controls, end: Moment
) -> Iterator[Moment]:
    """Notes may overlap if each strike has its own release. Otherwise a strike ends the last."""
    is_paired, used = len(offs) >= len(ons), 0
    for on in ons:
        if is_paired:
            used = max(used, bisect_right(offs, on)) + 1
            stop = offs[used - 1] if used <= len(offs) else end
        else:
            stop = min(_next(offs, on, end), _next(ons, on, end))
        stop = min(stop, _next(controls.releases, on, end))
        if controls.is_held(stop):
            lifted = controls.lifted(stop, end)
            stop = max(stop, min(lifted, _next(ons, on, lifted)))
        yield min(stop, _next(controls.cuts, on, stop))


def _next(moments: list[Moment], after: Moment, otherwise: Moment) -> Moment:
    index = bisect_right(moments, after)
    return moments[index] if index < len(moments) else otherwise


def _last(moments: list[Moment], before: Moment) -> Moment:
    index = bisect_left(moments, before)
    return moments[index - 1] if index else (-1, 0, 0)
