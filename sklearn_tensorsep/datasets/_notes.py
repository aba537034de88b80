"""The notes that come with a track: its `notes.csv`, or a data set's file for each source."""

import csv
import math
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from .._core.scales import hz_to_midi
from .._data.hints import Note
from .._io.scores.parts import Span, name_key
from .._io.scores.score import read_score
from .._io.text import decode
from ._layouts import Layout, visible
from ._metadata import SLAKH_BASS_PROGRAMS, SlakhStem

_BACH10_FIRST_FRAME, _BACH10_HOP = 0.023, 0.01  # seconds; its frames count from 1


def has_notes(track: Layout) -> bool:
    return bool(_table_of(track)) or all(source.read_notes for source in track.sources)


def notes_of(track: Layout) -> list[Note]:
    """Sources are numbered as the stems are."""
    if table := _table_of(track):
        return _from_score(table, [source.name for source in track.sources])
    notes: list[Note] = []
    for index, source in enumerate(track.sources):
        if source.read_notes is None:
            raise FileNotFoundError(f"{track.path} has no notes.csv to take hints from.")
        notes += [(index, *span) for span in source.read_notes()]
    return notes


def _table_of(track: Layout) -> Path | None:
    is_there = track.path.is_dir() and (table := _in_any_case(track.path / "notes.csv")).exists()
    return table if is_there else None


def from_midi(path: Path) -> list[Span]:
    return [note[1:] for note in read_score(_existing(path)).notes]


def from_slakh(path: Path, stem: SlakhStem) -> list[Span]:
    notes = [] if stem.is_drum else from_midi(path)
    sounds_lower = _is_bass(_existing(path)) if stem.sounds_lower is None else stem.sounds_lower
    return [(onset, offset, pitch - 12 * sounds_lower) for onset, offset, pitch in notes]


def from_urmp(path: Path) -> list[Span]:
    rows = ((number, line.split()) for number, line in _lines(path))
    return _spans(path, rows, _from_hertz, "an onset, a frequency and a duration")


def from_choralebricks(path: Path) -> list[Span]:
    """Release 1.0 has commas and frequencies, and 1.1 has semicolons and MIDI pitches."""
    (_, first), *lines = _lines(path)
    delimiter = max(",;\t", key=first.count)

    def cells(line: str) -> list[str]:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        return [cell.strip() for cell in row]

    header = [name.lower() for name in cells(first)]
    releases = {
        ("time", "value", "duration"): _from_hertz,
        ("start_sec", "end_sec", "pitch"): _span,
    }
    wanted = next(
        (cols for cols in releases if all(header.count(name) == 1 for name in cols)), None
    )
    if wanted is None:
        raise ValueError(
            f"{path} must begin with a header that names TIME, VALUE and DURATION, or start_sec, "
            "end_sec and pitch, once each."
        )

    def values(row: list[str]) -> list[str]:
        return [row[header.index(name)] for name in wanted] if len(row) == len(header) else []

    rows = ((number, values(row)) for number, line in lines if any(row := cells(line)))
    expected = f"{len(header)} values, with a note's {', '.join(wanted)} as plain numbers"
    return _spans(path, rows, releases[wanted], expected)


def from_bach10(path: Path, part: int) -> list[Span]:
    """Each note has a row of frame numbers, and a row of MIDI pitches."""
    from scipy.io import loadmat, matlab  # slow to import

    path, spans = _existing(path), []
    try:
        for frames, pitches in loadmat(path)["GTNotes"].ravel()[part].ravel():
            times = _BACH10_FIRST_FRAME + _BACH10_HOP * (frames - 1.0)
            spans.append(_span(times[0], times[-1] + _BACH10_HOP, np.median(pitches)))
    except (matlab.MatReadError, OSError, LookupError, TypeError, ValueError) as error:
        raise ValueError(f"{path} does not hold the GTNotes of four parts: {error}") from None
    return spans


def _from_score(path: Path, names: list[str]) -> list[Note]:
    score = read_score(path)
    stem_of = {name_key(name): index for index, name in enumerate(names)}
    stem_of |= {name: index for index, name in enumerate(names)}
    indices = [stem_of.get(name, stem_of.get(name_key(name), -1)) for name in score.source_names]
    if -1 in indices:
        raise ValueError(
            f"{path} names the source {score.source_names[indices.index(-1)]!r}, but the stems "
            f"are {', '.join(names)}."
        )
    indices.append(-1)  # a note without a source keeps that mark
    return [(indices[source], onset, offset, pitch) for source, onset, offset, pitch in score.notes]


def _is_bass(midi: Path) -> bool:
    import mido  # slow to import

    changes = (event for event in mido.MidiFile(midi, clip=True) if event.type == "program_change")
    return any(event.program in SLAKH_BASS_PROGRAMS for event in changes)


def _in_any_case(path: Path) -> Path:
    """CocoChorales documents `stems_MIDI`, for one, and its scripts write `stems_midi`."""
    if path.exists():
        return path
    folder = _in_any_case(path.parent)
    entries = visible(folder) if folder.is_dir() else []
    return next((entry for entry in entries if entry.name.lower() == path.name.lower()), path)


def _existing(path: Path) -> Path:
    if not (found := _in_any_case(path)).exists():
        raise FileNotFoundError(f"{path} is missing, and there is no notes.csv to take hints from.")
    return found


def _lines(path: Path) -> list[tuple[int, str]]:
    """Return the lines that are not blank, with their numbers."""
    try:
        text = decode(_existing(path).read_bytes())[0]
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if not text.strip():
        raise ValueError(f"{path} holds no notes.")
    return [(number, line) for number, line in enumerate(text.splitlines(), 1) if line.strip()]


def _spans(
    path: Path, rows: Iterable[tuple[int, list[str]]], span: Callable[..., Span], expected: str
) -> list[Span]:
    spans = []
    for number, cells in rows:
        try:
            first, second, third = map(float, cells)
            spans.append(span(first, second, third))
        except ValueError:
            raise ValueError(f"{path}, line {number}: expected {expected}.") from None
    if not spans:
        raise ValueError(f"{path} holds no notes.")
    return spans


def _from_hertz(onset: float, hertz: float, duration: float) -> Span:
    return _span(onset, onset + duration, float(hz_to_midi(hertz)) if hertz > 0 else math.nan)


def _span(onset: float, offset: float, pitch: float) -> Span:
    if not (-math.inf < onset <= offset < math.inf and 0 <= pitch < 128):
        raise ValueError("A note ends before it starts, or has no pitch.")
    return float(onset), float(offset), float(pitch)
