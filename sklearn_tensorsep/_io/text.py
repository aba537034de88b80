"""Text as spreadsheets save it, and tables that are safe to open in one."""

import codecs
import re
from collections.abc import Iterable
from typing import Any

# UTF-32 comes first, as its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CP1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(0x100 + byte)
    for byte in range(128, 256)
}
_CONTROL = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0b-\x1f\x7f-\x9f]")
# Apostrophes are included so that guarding can be undone exactly.
_FORMULA = re.compile(r"['\s]*[=+\-@\uff1d\uff0b\uff0d\uff20]|'*[\t\r]")
_CLOCK = re.compile(r"(?:(\d{1,3}):)?(\d{1,4}):([0-5]\d(?:\.\d+)?)")
_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?([eE][+-]?\d+)?")


def decode(data: bytes) -> tuple[str, bool]:
    """Return the text, and whether its code page had to be guessed (as Windows-1252)."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if encoding is None and abs(even - odd) > len(data[:2000]) / 8:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    if encoding in (None, "utf-8"):
        return decode_bytes(data.replace(codecs.BOM_UTF8, b""))
    try:
        return data.decode(str(encoding)).replace("\ufeff", ""), False
    except UnicodeDecodeError:
        raise ValueError(f"It is not valid {encoding} text; it may be cut short.") from None


def decode_bytes(data: bytes) -> tuple[str, bool]:
    """Do as `decode` does, for text that is UTF-8 or in a code page."""
    try:
        return data.decode(), False
    except UnicodeDecodeError:
        # Byte by byte, so that a name is still one name in a file that mixes the two.
        return data.decode(errors="surrogateescape").translate(_CP1252), True


def without_controls(text: str) -> str:
    """Remove what a terminal would obey, not show."""
    return _CONTROL.sub("", text)


def clock_seconds(text: str) -> float | None:
    """Return the seconds of `m:ss.s` or `h:mm:ss.s`, and None for any other text."""
    clock = _CLOCK.fullmatch(text.replace(",", "."))
    return clock and 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3])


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
