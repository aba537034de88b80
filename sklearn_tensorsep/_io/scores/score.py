"""Reading and writing scores, in whichever format."""

import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from ..._core.public import public
from ..._core.validation import MAX_NOTES, MAX_SOURCES
from ..._data.hints import Note, make_hints
from ..._data.instruments import checked_guesses, find_instrument
from ..files import PathLike, open_input, shown, write_text
from ..names import distinct
from ..text import decode
from .csv_format import csv_events, notes_as_csv
from .midi_reading import midi_parts
from .midi_writing import notes_as_midi
from .musicxml_reading import musicxml_parts
from .parts import Part, Span, chosen_parts, name_key

MAX_CSV_BYTES = 64 * 2**20
MAX_MIDI_BYTES = 16 * 2**20
_RIFF_HEADER_BYTES = 20
_USUAL_VELOCITY = 64

Rows = Iterable[tuple[int, Span]]


@public("sklearn_tensorsep.transcription")
class Score(NamedTuple):
    """Sources in order of first appearance, and their notes. An unpitched source has none."""

    source_names: tuple[str, ...]
    notes: tuple[Note, ...]


def read_score(path: PathLike, *, parts: Sequence[str] | None = None) -> Score:
    """Read a MusicXML, MIDI or CSV score; the content decides which it is.

    Parameters
    ----------
    path : path
        The file. MusicXML needs the extra `musicxml`.
    parts : sequence of str, optional
        The sources to make, in order. Each is a part's name or its number from 1, or several joined
        by `+`, with a new name before `=` if you like: `["Violin I", "low=Viola+Cello"]`.
    """
    return read_with_instruments(path, parts)[0]


def read_with_instruments(
    path: PathLike, wishes: Sequence[str] | None = None
) -> tuple[Score, tuple[str | None, ...]]:
    """Also return the instrument that each source's name or program suggests."""
    with open_input(path) as file:
        data = file.read(MAX_CSV_BYTES + 1)
    try:
        parts, rows, flaws, is_guessed = _read(data)
        names = distinct([part.name for part in parts], key=name_key)
        sources = [(name, [index]) for index, name in enumerate(names)]
        sources = sources if wishes is None or not parts else chosen_parts(names, wishes)
        score = _score(sources, rows)
    except ValueError as error:
        joint = "," if str(error).startswith("line ") else ":"
        raise ValueError(f"{shown(path)}{joint} {error}") from None
    if flaws:
        warnings.warn(f"{shown(path)} was read, though {', and '.join(flaws)}.", stacklevel=3)
    if doubtful := [name for name in score.source_names if is_guessed and not name.isascii()]:
        warnings.warn(
            f"{shown(path)} is not UTF-8, and was read as Windows-1252. If the name "
            f"{doubtful[0]!r} is wrong, save it as UTF-8. The notes are not affected.",
            stacklevel=3,
        )
    firsts = (parts[members[0]] for _, members in sources)
    return score, tuple(_named(part.name) or part.instrument for part in firsts)


def check_notes_path(path: PathLike) -> None:
    """Refuse a name whose extension `write_notes` does not know."""
    if Path(path).suffix.lower() not in (".csv", ".mid", ".midi"):
        raise ValueError(f"{shown(path)} must end in .csv, .mid or .midi, to choose a format.")


def write_notes(
    path: PathLike,
    notes: Iterable[Sequence[float]],
    source_names: Sequence[str],
    *,
    instruments: Sequence[str | None] | None = None,
    velocities: Sequence[float] | None = None,
    force: bool = False,
) -> None:
    """Write notes as CSV or MIDI, by the extension.

    Parameters
    ----------
    path : path
        It ends in `.csv`, `.mid` or `.midi`.
    notes : iterable
        Rows of (source index, onset, offset, MIDI pitch).
    source_names : sequence of str
        One for each source.
    instruments : sequence of str or None, optional
        For MIDI, what plays each source. By default what its name says, and else a piano.
    velocities : sequence of float, optional
        For MIDI, one from 1 to 127 for each note, as from `note_velocities`. By default 64.
    force : bool, default=False
        Whether to replace a file.
    """
    check_notes_path(path)
    rows = make_hints(None, source_names, None, notes)["notes"] or ()
    # Sources with one name would be read back as one.
    names = distinct([str(name).strip() or "source" for name in source_names], key=name_key)
    velocities = [_USUAL_VELOCITY] * len(rows) if velocities is None else list(velocities)
    if len(velocities) != len(rows) or not all(1 <= own <= 127 for own in velocities):
        raise ValueError(
            f"velocities must be one number from 1 to 127 for each of {len(rows)} notes."
        )
    given = (None,) * len(names) if instruments is None else checked_guesses(instruments) or ()
    if len(given) != len(names):
        raise ValueError(f"instruments must be one for each of {len(names)} sources.")
    kinds = [own or _named(name) for own, name in zip(given, names, strict=True)]
    if Path(path).suffix.lower() == ".csv":
        write_text(path, notes_as_csv(sorted(rows), names), force=force)
    else:
        content = notes_as_midi(rows, [round(own) for own in velocities], names, kinds)
        write_text(path, content, force=force)


def _named(name: str) -> str | None:
    return None if (instrument := find_instrument(name)) is None else instrument.name


def _read(data: bytes) -> tuple[list[Part], Rows, list[str], bool]:
    """Return the parts, the notes by part's index, the flaws, and whether names are guessed."""
    if data.startswith(b"RIFF") and data[8:12] == b"RMID":
        data = data[_RIFF_HEADER_BYTES:]
    is_midi, is_guessed = data.startswith(b"MThd"), False
    if len(data) > (limit := MAX_MIDI_BYTES if is_midi else MAX_CSV_BYTES):
        raise ValueError(f"It is larger than the limit of {limit // 2**20} MiB for a score.")
    if is_midi:
        parts, flaws, is_guessed = midi_parts(data)
    elif data.startswith((b"PK\3\4", b"PK\5\6")) or _is_xml(data):
        parts, flaws = musicxml_parts(data), []
    else:
        return _read_csv(data)
    rows = ((index, note) for index, part in enumerate(parts) for note in part.notes)
    return parts, rows, flaws, is_guessed


def _is_xml(data: bytes) -> bool:
    start = data[:200].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return start.startswith((b"<?xml", b"<!", b"<score-"))


def _read_csv(data: bytes) -> tuple[list[Part], Rows, list[str], bool]:
    text, is_guessed = decode(data)
    if "\0" in text.rstrip("\0"):
        raise ValueError("It is neither MIDI nor text. Export the score as MusicXML, MIDI or CSV.")
    parts: list[Part] = []
    rows, index_of = [], {}
    for name, note in csv_events(text.rstrip("\0")):
        if (key := name_key(name)) not in index_of:
            index_of[key] = len(parts)
            parts.append(Part(name, []))
        if note is not None:
            rows.append((index_of[key], note))
    return parts, rows, [], is_guessed


def _score(sources: Sequence[tuple[str, list[int]]], rows: Rows) -> Score:
    if not sources:
        raise ValueError("It holds no notes.")
    if len(sources) > MAX_SOURCES:
        raise ValueError(f"It has {len(sources)} sources, more than the limit of {MAX_SOURCES}.")
    source_of = {part: k for k, (_, members) in enumerate(sources) for part in members}
    notes = tuple((source_of[part], *note) for part, note in rows if part in source_of)
    if len(notes) > MAX_NOTES:
        raise ValueError(f"It has more notes than the limit of {MAX_NOTES:,}.")
    return Score(tuple(distinct([name for name, _ in sources], key=name_key)), notes)
