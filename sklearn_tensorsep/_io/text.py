"""Text as spreadsheets save it, and tables that are safe to open in one."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from typing import Any

Row = tuple[int, list[str]]

# A few words are too little to tell one code page from another, so only the commonest is offered.
_USUAL_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_CONTROL = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0b-\x1f\x7f-\x9f]")
# Apostrophes are included so that guarding can be undone exactly.
_FORMULA = re.compile(r"['\s]*[=+\-@\uff1d\uff0b\uff0d\uff20]|'*[\t\r]")
_CLOCK = re.compile(r"(?:(\d{1,3}):)?(\d{1,4}):([0-5]\d(?:\.\d+)?)")
_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?([eE][+-]?\d+)?")


def decode(data: bytes, encodings: Iterable[str] | None = _USUAL_ENCODINGS) -> tuple[str, bool]:
    """Return the text, and whether it was taken for Windows-1252. None allows any encoding."""
    import chardet  # slow to import

    found = chardet.detect(
        data, max_bytes=len(data) + 1, include_encodings=encodings, compat_names=False
    )
    encoding = found["encoding"] or "cp1252"
    # Escapes keep two names apart where replacement characters would make them one.
    text = data.decode(encoding, "backslashreplace").replace("\ufeff", "")
    return text, encoding == "cp1252" and not data.isascii()


def without_controls(text: str) -> str:
    """Remove what a terminal would obey, not show."""
    return _CONTROL.sub("", text)


def clock_seconds(text: str) -> float | None:
    """Return the seconds of `m:ss.s` or `h:mm:ss.s`, and None for any other text."""
    clock = _CLOCK.fullmatch(text.replace(",", "."))
    return clock and 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3])


def table_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yield the line number and the trimmed cells of each row that is not empty."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            cells = [cell.strip().strip("\u200b\x1a") for cell in row]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(f"line {line}: A value is too long, or a quote is not closed.") from None


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Return rows as CSV, with an apostrophe before any text that would run as a formula."""
    return "".join(",".join(map(_cell, row)) + "\n" for row in rows)


def unguarded(cell: str) -> str:
    """Remove the apostrophe that `csv_text` put before a formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def _cell(value: Any) -> str:
    text = "" if value is None else str(value)
    if isinstance(value, str) and _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = f"'{text}"
    # The csv module would leave semicolons and tabs bare, and many spreadsheets split on them.
    return '"{}"'.format(text.replace('"', '""')) if re.search(r'[",;\t\r\n]', text) else text
