"""Reading and writing scores, in whichever format."""

import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from ..._core.public import public
from ..._core.validation import MAX_SOURCES
from ..._data.hints import Note, Span, make_hints
from ..._data.instruments import INSTRUMENTS, checked_guesses, instrument_name
from ..._data.notes import LIKELY, UNKNOWN, Notes, as_notes, has_unknown
from ..files import PathLike, open_input, shown, write_text
from ..names import distinct
from ..text import decode
from .choosing import (
    Source,
    chosen_parts,
    divided_among,
    matched_to,
    numbered_players,
    with_lone_part_settled,
)
from .csv_format import csv_events, notes_as_csv
from .midi_reading import midi_parts
from .midi_writing import notes_as_midi
from .musicxml.reading import musicxml_parts
from .parts import Line, Part, check_note_count, name_key

MAX_CSV_BYTES = 64 * 2**20
MAX_MIDI_BYTES = 4 * 2**20
_RIFF_HEADER_BYTES = 20
_USUAL_VELOCITY = 64
_UNASSIGNED = "unassigned"  # the MIDI track of the notes without a player


@public("sklearn_tensorsep.transcription")
class Score(NamedTuple):
    """Sources in order of first appearance, and their notes. An unpitched source has none.

    A note of a CSV file whose source is empty or missing has the source -1. If the file has a
    column of probabilities, `notes` is a `Notes` that holds them.
    """

    source_names: tuple[str, ...]
    notes: tuple[Note, ...]


class ReadScore(NamedTuple):
    """With the instrument that each source's name or program suggests, its slashes, and drums."""

    score: Score
    instruments: tuple[str | None, ...]
    unwritten: tuple[Span, ...]
    unpitched: tuple[int, ...]


def read_score(path: PathLike, *, parts: Sequence[str] | None = None) -> Score:
    """Read a MusicXML, MIDI or CSV score; the content decides which it is.

    Parameters
    ----------
    path : path
        The file.
    parts : sequence of str, optional
        The sources to make, in order. Each is a part's name or its number from 1, or several joined
        by `+`, with a new name before `=` if you like: `["Violin I", "low=Viola+Cello"]`. The
        second voice of a part is `"Women.2"`, and a score of four voices has a `"soprano"`, an
        `"alto"`, a `"tenor"` and a `"bass"`.
    """
    return read_in_full(path, parts).score


def read_in_full(
    path: PathLike,
    wishes: Sequence[str] | None = None,
    players: Sequence[str] | None = None,
    has_several: bool = False,
) -> ReadScore:
    """Read a score for `players`, the sources' names. `has_several` says that there are several.

    Without `wishes`, parts are split into voices if there are more players than parts.
    """
    with open_input(path) as file:
        data = file.read(MAX_CSV_BYTES + 1)
    try:
        parts, is_guessed, lines = _read(data)
        if wishes is not None or players is not None:
            is_mixed = has_several and wishes is None and data.startswith((b"MThd", b"RIFF"))
            parts = with_lone_part_settled(parts, players or (), is_mixed, wishes is not None)
        sources = _sources(parts, wishes, players or ())
    except ValueError as error:
        joint = "," if str(error).startswith("line ") else ":"
        raise ValueError(f"{shown(path)}{joint} {error}") from None
    names = tuple(distinct([name for name, _ in sources], key=name_key))
    if doubtful := [name for name in names if is_guessed and not name.isascii()]:
        warnings.warn(
            f"{shown(path)} is not UTF-8, and was read as Windows-1252. If the name "
            f"{doubtful[0]!r} is wrong, save it as UTF-8. The notes are not affected.",
            stacklevel=3,
        )
    members = [(source, part) for source, (_, group) in enumerate(sources) for part in group]
    members += [(UNKNOWN, part) for part in parts if not part.name]
    notes = tuple((source, on, off, key) for source, part in members for on, off, key in part.notes)
    if lines and all(part.name in lines for _, part in members):  # a table keeps its rows' order
        rows = sorted((*line, source) for source, part in members for line in lines[part.name])
        notes = tuple((source, *span) for _, span, _, source in rows)
        if probabilities := [row[2] for row in rows if row[2] is not None]:
            notes = Notes(notes, probabilities=probabilities)
    firsts = (group[0] if group else Part("", []) for _, group in sources)
    return ReadScore(
        Score(names, notes),
        tuple(instrument_name(part.name) or part.instrument for part in firsts),
        tuple((source, on, off) for source, part in members for on, off in part.unwritten),
        tuple(
            k for k, (_, group) in enumerate(sources) if group and not any(p.notes for p in group)
        ),
    )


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
    complete: bool = False,
    force: bool = False,
) -> None:
    """Write notes as CSV or MIDI, by the extension.

    Parameters
    ----------
    path : path
        It ends in `.csv`, `.mid` or `.midi`.
    notes : iterable
        Rows of (source index, onset, offset, MIDI pitch). The source -1 leaves a CSV file's cell
        empty, and gets a last track in MIDI. Of `Notes`, a CSV file keeps the probabilities, and
        MIDI has only the notes with a probability above 0.5.
    source_names : sequence of str
        One for each source.
    instruments : sequence of str or None, optional
        What plays each source, by default what its name says. It gives the MIDI program, and a
        CSV file has a row for each drum or noise without notes.
    velocities : sequence of float, optional
        For MIDI, one from 1 to 127 for each note, as from `note_velocities`. By default 64.
    complete : bool, default=False
        Give a CSV file its column of probabilities even if all are 1. A file with that column is
        taken to hold every player, so as a score it gets no stem for the rest.
    force : bool, default=False
        Whether to replace a file.
    """
    check_notes_path(path)
    rows = as_notes(make_hints(None, source_names, None, notes)["notes"] or ())
    # Sources with one name would be read back as one.
    names = distinct([str(name).strip() or "source" for name in source_names], key=name_key)
    velocities = [_USUAL_VELOCITY] * len(rows) if velocities is None else list(velocities)
    if len(velocities) != len(rows) or not all(1 <= velocity <= 127 for velocity in velocities):
        raise ValueError(
            f"velocities must be one number from 1 to 127 for each of {len(rows)} notes."
        )
    given = (None,) * len(names) if instruments is None else checked_guesses(instruments) or ()
    if len(given) != len(names):
        raise ValueError(f"instruments must be one for each of {len(names)} sources.")
    kinds = [kind or instrument_name(name) for kind, name in zip(given, names, strict=True)]
    if Path(path).suffix.lower() == ".csv":
        drums = {k for k, kind in enumerate(kinds) if kind and not INSTRUMENTS[kind].is_pitched}
        table = notes_as_csv(rows, names, drums - {note[0] for note in rows}, complete)
        write_text(path, table, force=force)
    else:
        names = distinct([_UNASSIGNED, *names], key=name_key)[1:]
        if has_unknown(rows):
            names, kinds = [*names, _UNASSIGNED], [*kinds, None]
        kept = (rows.probabilities > LIKELY).nonzero()[0]
        played = [(rows[k][0] % len(names), *rows[k][1:]) for k in kept]
        content = notes_as_midi(played, [round(velocities[k]) for k in kept], names, kinds)
        write_text(path, content, force=force)


def _read(data: bytes) -> tuple[list[Part], bool, dict[str, list[Line]]]:
    """Return the parts, whether names are guessed, and a table's rows of each part."""
    if data.startswith(b"RIFF") and data[8:12] == b"RMID":
        data = data[_RIFF_HEADER_BYTES:]
    is_midi = data.startswith(b"MThd")
    if len(data) > (limit := MAX_MIDI_BYTES if is_midi else MAX_CSV_BYTES):
        raise ValueError(f"It is larger than the limit of {limit // 2**20} MiB for a score.")
    if is_midi:
        tracks, is_guessed = midi_parts(data)
        return [p._replace(name="") if p.name == _UNASSIGNED else p for p in tracks], is_guessed, {}
    if data.startswith((b"PK\3\4", b"PK\5\6")) or _is_xml(data):
        return musicxml_parts(data), False, {}
    text, is_guessed = decode(data)
    if "\0" in text.rstrip("\0"):
        raise ValueError("It is neither MIDI nor text. Export the score as MusicXML, MIDI or CSV.")
    parts, rows = dict[str, Part](), dict[str, list[Line]]()
    for row, (name, note, probability) in enumerate(csv_events(text.rstrip("\0"))):
        part = parts.setdefault(name_key(name), Part(name, []))
        is_alternative = name and probability is not None and probability <= LIKELY
        part.notes.extend([note] if note and not is_alternative else [])
        rows.setdefault(part.name, []).extend([(row, note, probability)] if note else [])
    return list(parts.values()), is_guessed, rows


def _is_xml(data: bytes) -> bool:
    start = data[:200].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return start.startswith((b"<?xml", b"<!", b"<score-"))


def _sources(
    parts: list[Part], wishes: Sequence[str] | None, players: Sequence[str]
) -> list[Source]:
    if not parts:
        raise ValueError("It holds no notes.")
    check_note_count(sum(len(part.notes) for part in parts))
    named = [part for part in parts if part.name]
    is_open, names = len(named) < len(parts), distinct([part.name for part in named], key=name_key)
    parts = [part._replace(name=name) for part, name in zip(named, names, strict=True)]
    if wishes is not None:
        sources = chosen_parts(parts, wishes)
    elif is_open and len(parts) <= len(players := players or numbered_players(parts)):
        sources = matched_to(parts, players)
    elif len(parts) < len(players) <= MAX_SOURCES:
        sources = divided_among(parts, players)
    else:
        sources = [(part.name, [part]) for part in parts]
    if len(sources) > MAX_SOURCES:
        raise ValueError(f"It has {len(sources)} sources, more than the limit of {MAX_SOURCES}.")
    return sources
