"""A segment of one sound track, which is read wherever a path is."""

import os
from dataclasses import dataclass

from ..._core.validation import check_number
from ..files import PathLike
from ..text import clock_seconds

Time = float | str | None


@dataclass(frozen=True)
class Clip:
    """Times are in seconds. `track` counts the file's sound tracks from 0."""

    path: PathLike
    start: float = 0.0
    end: float | None = None
    track: int = 0

    def __fspath__(self) -> str:
        return os.fspath(self.path)

    def bounds(self, sample_rate: int) -> tuple[int, float]:
        """Return the first sample, and the one after the last or infinity."""
        first = round(self.start * sample_rate)
        stop = float("inf") if self.end is None else max(round(self.end * sample_rate), first + 1)
        return first, stop


def as_clip(path: PathLike) -> Clip:
    return path if isinstance(path, Clip) else Clip(path)


def checked_span(start: Time, end: Time) -> tuple[float, float | None]:
    """Return both in seconds, from numbers or from text such as `"90"` and `"1:30.5"`."""
    first, last = _seconds("start", start) or 0.0, _seconds("end", end)
    if last is not None and last <= first:
        raise ValueError(f"The end, {last:g} s, must come after the start, {first:g} s.")
    return first, last


def _seconds(name: str, time: Time) -> float | None:
    if isinstance(time, str):
        try:
            time = float(time) if (clock := clock_seconds(time.strip())) is None else clock
        except ValueError:
            raise ValueError(f"The {name} must be seconds or m:ss, got {time!r}.") from None
    check_number(name, time, 0, 1e9, optional=True)
    return None if time is None else float(time)
