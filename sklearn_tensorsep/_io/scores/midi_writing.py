"""Notes as a standard MIDI file."""

import io
from collections.abc import Sequence

from ..._data.hints import Note
from .general_midi import DRUM_CHANNEL, program_of

_TEMPO = 500_000  # microseconds a beat
_TICKS_PER_BEAT = 960
_LAST_TICK = 2**28 - 1


def notes_as_midi(
    notes: Sequence[Note],
    velocities: Sequence[int],
    names: Sequence[str],
    instruments: Sequence[str | None],
) -> bytes:
    """Return a file with a track per source. Pitches are rounded to semitones."""
    import mido

    ticks_per_second = _TICKS_PER_BEAT * 1e6 / _TEMPO
    channels = [channel for channel in range(16) if channel != DRUM_CHANNEL]
    changes: list[list[tuple[int, str, int, int]]] = [[] for _ in names]
    for (source, onset, offset, pitch), velocity in zip(notes, velocities, strict=True):
        if offset * ticks_per_second >= _LAST_TICK:
            raise ValueError(f"A note ends at {offset:g} s, past MIDI's limit of 38 hours.")
        start, key = max(0, round(onset * ticks_per_second)), min(127, round(pitch))
        stop = max(start + 1, round(offset * ticks_per_second))
        changes[source] += [(start, "note_on", key, velocity), (stop, "note_off", key, 64)]
    midi = mido.MidiFile(ticks_per_beat=_TICKS_PER_BEAT)
    for source, (name, instrument) in enumerate(zip(names, instruments, strict=True)):
        # mido writes Latin-1, which lets the bytes of UTF-8 through.
        track = midi.add_track(name.encode(errors="replace").decode("latin-1"))
        if source == 0:
            track.append(mido.MetaMessage("set_tempo", tempo=_TEMPO))
        (port, index), now = divmod(source, len(channels)), 0
        channel = channels[index]
        if port:
            track.append(mido.MetaMessage("midi_port", port=port))
        track.append(
            mido.Message("program_change", channel=channel, program=program_of(instrument))
        )
        for tick, kind, key, velocity in sorted(changes[source]):  # at one tick, ends come first
            fields = {"channel": channel, "note": key, "velocity": velocity}
            track.append(mido.Message(kind, time=tick - now, **fields))
            now = tick
    file = io.BytesIO()
    midi.save(file=file)
    return file.getvalue()
