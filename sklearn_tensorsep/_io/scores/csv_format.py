"""Scores as CSV tables of source, onset, offset and pitch, and perhaps a probability."""

import math
import re
import unicodedata
from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from ..._core.validation import MAX_NOTES
from ..._data.notes import Note, as_notes
from ..text import Row, clock_seconds, csv_text, table_rows, unguarded, without_controls
from .parts import Span, check_note_count
from .pitch_names import UNPITCHED_WORDS, parse_pitch

# A source's name if it has one, its note or None for an unpitched stroke, and any probability.
Event = tuple[str, Span | None, float | None]

# Each column's own name comes first, and wins over the others.
_HEADINGS = {
    "source": ("source", "instrument", "part", "voice", "track"),
    "onset": ("onset", "start"),
    "offset": ("offset", "end", "duration"),
    "pitch": ("pitch", "midi", "note"),
}
_PROBABILITY = "probability"
_FILLER_WORDS = ("s", "sec", "secs", "seconds", "in", "time", "name", "number")
_MOST_TITLE_ROWS = 100
_NO_SOURCE = "-1"
_UNIT = re.compile(r"[(\[]?(s|secs?|seconds|midi|-*)[)\]]?", re.IGNORECASE)
_GROUPED = re.compile(r"[1-9]\d{0,2}([,. '])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+")
_GROUPED_OR_DECIMAL = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)


def notes_as_csv(
    notes: Iterable[Note],
    names: Sequence[str],
    unpitched: Container[int] = (),
    complete: bool = False,
) -> str:
    """Each `unpitched` source gets a row that says so, in its place among the others."""
    # A bare -1 would be read as no source. With a space it is text, and is guarded as such.
    cells = [*(name + " " * (name == _NO_SOURCE) for name in names), ""]
    notes = as_notes(notes)
    rows: list[tuple[Any, ...]] = [
        (source, round(onset, 6), round(offset, 6), round(pitch, 4), round(probability, 4))
        for (source, onset, offset, pitch), probability in zip(
            notes, notes.probabilities.tolist(), strict=True
        )
    ]
    rows += [(k, None, None, "unpitched", None) for k in range(len(names)) if k in unpitched]
    header = (*_HEADINGS, _PROBABILITY)[: 4 + bool(complete or (notes.probabilities < 1).any())]
    return csv_text([header, *((cells[row[0]], *row[1 : len(header)]) for row in sorted(rows))])


def csv_events(text: str) -> Iterator[Event]:
    """Yield the event of each row. An error gives the line."""
    rows, (top, header), columns = _find_table(text)
    if len(text) > MAX_NOTES:  # rows are counted first, since reading a million takes long
        body = re.split(r"\r\n?|\n", text, maxsplit=top)[-1]
        check_note_count(len(re.findall(r"[0-9]()[^\r\n]*", body)))
    headings = [_heading(cell) for cell in header]
    gives_durations = headings[columns[2]] == "duration"
    # basic-pitch ends each row with any number of pitch bends.
    width = max(columns) + 1 if "pitch bend" in headings else None
    first = max(columns[0], 0)
    marks: set[str] = set()
    doubtful = None
    for line, cells in rows:
        is_comment = cells[0].startswith(("#", "```")) and not any(cells[1:])
        is_units = all(_UNIT.fullmatch(cell) for cell in cells)
        if is_comment or is_units or cells == header:
            continue
        try:
            cells = cells[:width]
            if any(cells[len(header) :]) or any(
                cell.isdigit() and not name
                for cell, name in zip(cells[first:], header[first:], strict=False)
            ):
                raise ValueError(
                    "It has more values than the header has names. If commas are decimal marks, "
                    "separate the columns with semicolons."
                )
            cells += [""] * (len(header) - len(cells))
            values = [cells[column] if column >= 0 else "" for column in columns]
            given = dict(zip(headings, cells, strict=False)).get(_PROBABILITY)
            yield (
                *_event(values, gives_durations),
                None if given is None else _probability(given or "1"),
            )
        except ValueError as error:
            raise ValueError(f"line {line}: {error}") from None
        for time in values[1:3]:
            marks.update(re.findall("[.,]", time)[-1:])
            if _GROUPED_OR_DECIMAL.fullmatch(time) and (not doubtful or "," in time):
                doubtful = line, time
        if doubtful and len(marks) > 1:
            raise ValueError(
                f"line {doubtful[0]}: {doubtful[1]!r} is ambiguous, as the times have both points "
                f"and commas by line {line}. Use one decimal mark, and none for thousands."
            )


def _heading(cell: str) -> str:
    words = re.findall(r"[^\W_]+", cell.lower())
    heading = " ".join(word for word in words if word not in _FILLER_WORDS)
    return "pitch" if heading in ("midi pitch", "pitch midi", "midi note") else heading


def _find_table(text: str) -> tuple[Iterator[Row], Row, list[int]]:
    """Return the rows under the header, the header, and where each of the four columns is.

    Without a source column, its place is -1.
    """
    problem = "It is neither MIDI, MusicXML nor CSV with a header."
    fewest_missing = 3
    for delimiter in ",;\t| ":
        rows = table_rows(text, delimiter)
        for line, header in islice(rows, _MOST_TITLE_ROWS):
            headings = [_heading(cell) for cell in header]
            found = {
                column: next((name for name in names if name in headings), "")
                for column, names in _HEADINGS.items()
            }
            missing = [column for column, name in found.items() if not name and column != "source"]
            if not missing:
                if repeated := [
                    name for name in found.values() if name and headings.count(name) > 1
                ]:
                    raise ValueError(f"line {line}: There are two {repeated[0]} columns. Keep one.")
                columns = [headings.index(title) if title else -1 for title in found.values()]
                return rows, (line, header), columns
            if len(missing) < fewest_missing:
                fewest_missing = len(missing)
                problem = f"line {line}: The header has no {' or '.join(missing)} column."
    raise ValueError(f"{problem} A score needs onset, offset (in seconds) and pitch.")


def _event(values: list[str], gives_durations: bool) -> tuple[str, Span | None]:
    name, start, end, pitch = values
    name = "" if name == _NO_SOURCE else name
    is_stroke = pitch.lower() in UNPITCHED_WORDS
    for column, value in zip(_HEADINGS, values, strict=True):
        if not value and (column == "source") == is_stroke:
            raise ValueError(f"The {column} is missing.")
    if is_stroke:
        return _name(name), None
    onset = _seconds(start)
    offset = _seconds(end) + (onset if gives_durations else 0)
    if offset < onset:
        raise ValueError(f"The note ends at {offset:g} s, before its onset at {onset:g} s.")
    number = _number(pitch)
    return _name(name), (onset, offset, parse_pitch(pitch if number is None else f"{number:.10g}"))


def _probability(cell: str) -> float:
    number, whole = _number(cell.removesuffix("%").strip()), 100 if cell.endswith("%") else 1
    if number is None or not 0 <= number <= whole:
        raise ValueError(f"{cell[:40]!r} is not a probability. Give a number from 0 to 1.")
    return number / whole


def _name(cell: str) -> str:
    return unicodedata.normalize("NFC", without_controls(unguarded(cell))).replace("\xa0", " ")


def _number(cell: str) -> float | None:
    plain = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").removeprefix("'")
    if grouped := _GROUPED.fullmatch(plain):
        plain = plain.replace(grouped[1], "")
    plain = plain.replace(",", ".")
    return float(plain) if _DECIMAL.fullmatch(plain) else None


def _seconds(cell: str) -> float:
    if (seconds := clock_seconds(cell)) is not None:
        return seconds
    number = _number(cell.removesuffix("s").strip())
    if number is None or not math.isfinite(2 * number):  # a duration may yet be added
        raise ValueError(f"{cell[:40]!r} is not a time. Give seconds, such as 1.25.")
    return number
