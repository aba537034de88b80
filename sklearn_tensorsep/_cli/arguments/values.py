"""Values as people type them. Nothing here may import a numerical library."""

import re
from argparse import ArgumentTypeError

_NUMBER = r"([+-]?(?:\d+\.?\d*|\.\d+))"
_PLACES = {"left": -1.0, "centre": 0.0, "center": 0.0, "right": 1.0}


def setting(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not (name and value):
        raise ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name, value


def source_count(text: str) -> int | str:
    try:
        return "auto" if text.lower() == "auto" else int(text)
    except ValueError:
        raise ArgumentTypeError(f"invalid int value: {text!r}; give a count or auto") from None


def bitrate(text: str) -> int:
    if not (found := re.fullmatch(r"0*([1-9]\d*) ?(k|kbps)?", text.lower())):
        raise ArgumentTypeError(f"{text!r} is not a bitrate in kbit/s, such as 192")
    return int(found[1])


def reduction(text: str) -> float:
    """A reduction is typed with either sign."""
    return abs(_number(text, "db", "a number of decibels, such as 12"))


def lower_level(text: str) -> float:
    return -reduction(text)


def tempo(text: str) -> float:
    return _number(text, "%|x", "a tempo, such as 0.8 or 80%") / (100 if "%" in text else 1)


def semitones(text: str) -> float:
    return _number(text, "", "a number of semitones, such as -2")


def gain(text: str) -> tuple[str, float]:
    name, value = setting(text)
    return name, _number(value, "db", "a number of decibels, such as -6")


def pan(text: str) -> tuple[str, float]:
    name, value = setting(text)
    if value.lower() in _PLACES:
        return name, _PLACES[value.lower()]
    return name, _number(value, "", "left, centre, right or a number from -1 to 1")


def merging(text: str) -> tuple[str, list[str]]:
    name, members = setting(text)
    return name, [member.strip() for member in re.split("[+,]", members)]


def job_count(text: str) -> int:
    if text != "-1" and not (text.isdecimal() and int(text)):
        raise ArgumentTypeError(f"{text!r} is not a count of at least 1, or -1")
    return int(text)


def port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise ArgumentTypeError(f"{text!r} is not a port, from 0 to 65535")
    return int(text)


def _number(text: str, units: str, wanted: str) -> float:
    # A comma before three digits might group thousands, and is refused.
    plain = re.sub(r",(?!\d{3})", ".", text.strip().lower().replace("\N{MINUS SIGN}", "-"))
    if not (found := re.fullmatch(f"{_NUMBER} ?(?:{units})?", plain)):
        raise ArgumentTypeError(f"{text!r} is not {wanted}")
    return float(found[1])
