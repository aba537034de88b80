"""Pitches and ranges as people type them. Middle C is C4, and MIDI pitch 60."""

import re

import librosa

from ..._core.validation import MAX_SOURCES
from ..._data.hints import PitchRange, checked_ranges

UNPITCHED_WORDS = ("drums", "drum", "percussion", "unpitched", "none")
_SIGNS = str.maketrans(
    {
        "\N{MUSIC SHARP SIGN}": "#",
        "\N{MUSIC FLAT SIGN}": "b",
        "\N{MUSIC NATURAL SIGN}": "",
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
    }
)
_NAME = r"([a-g]) ?(#{0,2}|b{1,2}) ?(-1|\d)"
_NUMBER = r"\d+(?:\.\d*)?"
_RANGE = re.compile(rf"(?P<low>{_NAME}|{_NUMBER})\s*(?:-|:|\.\.)\s*(?P<high>{_NAME}|{_NUMBER})")


def parse_pitch(text: str) -> float:
    """Return the MIDI pitch of `"C#4"`, `"Bb3"` or `"61"`; an int where it is whole."""
    plain = _plain(text)
    if match := re.fullmatch(_NAME, plain):
        pitch = float(librosa.note_to_midi("".join(match.groups())))
    elif re.fullmatch(_NUMBER, plain):
        pitch = float(plain)
    else:
        raise ValueError(
            f"{text[:40]!r} is not a pitch. Give a note name with its octave, such as C#4 or "
            "Bb3, or a MIDI number."
        )
    if not 0 <= pitch < 128:
        raise ValueError(f"The pitch {text[:40]!r} is outside MIDI's 0 to 127 (C-1 to G9).")
    return int(pitch) if pitch.is_integer() else pitch


def parse_ranges(text: str) -> tuple[PitchRange, ...]:
    """Return one range per entry of, say, `"C2-C4,55-88,drums"`; None for an unpitched one."""
    entries = text.split(",")
    if len(entries) > MAX_SOURCES:
        raise ValueError(f"There are {len(entries)} ranges, and the limit is {MAX_SOURCES}.")
    return checked_ranges([_parse_range(entry.strip()) for entry in entries]) or ()


def _plain(text: str) -> str:
    return text.strip().translate(_SIGNS).lower()


def _parse_range(entry: str) -> PitchRange:
    if _plain(entry) in UNPITCHED_WORDS:
        return None
    match = _RANGE.fullmatch(_plain(entry))
    if not match:
        raise ValueError(
            f"{entry!r} is not a pitch range. Give one per source, with commas between them, as "
            "in C2-C4,55-88,drums."
        )
    low, high = parse_pitch(match["low"]), parse_pitch(match["high"])
    if low > high:
        raise ValueError(f"The pitch range {entry} is upside down. Give the lowest pitch first.")
    return low, high
