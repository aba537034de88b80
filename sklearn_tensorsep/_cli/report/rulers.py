"""The page's axes and its piano roll, placed in percentages so that they fit any width."""

import math
from collections.abc import Sequence

from ..._data.hints import Note
from ...plotting._style import note_name, pitch_ticks, source_colour

_TIME_STEPS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600)
_MOST_TIME_MARKS = 8
_MOST_NOTES = 50_000


def clock(seconds: float) -> str:
    """Return a time as 7.5 s, 3:05 or 1:02:03."""
    if seconds < 60:
        return f"{seconds:.3g} s"
    minutes, rest = divmod(int(seconds), 60)
    start = f"{minutes // 60}:{minutes % 60:02}" if minutes > 59 else minutes
    return f"{start}:{rest:02}"


def time_marks(duration: float) -> str:
    least = duration / _MOST_TIME_MARKS
    step = next((step for step in _TIME_STEPS if step >= least), 3600 * math.ceil(least / 3600))
    # A label at the very end would stick out of the page.
    times = [index * step for index in range(math.ceil(0.92 * duration / step))]
    return "".join(f'<span style="left:{t / duration:.2%}">{clock(t)}</span>' for t in times)


def frequency_marks(lowest: float, highest: float) -> str:
    return "".join(
        _mark(math.log(hertz / lowest, highest / lowest), label)
        for hertz, label in ((100, "100 Hz"), (1000, "1 kHz"), (10_000, "10 kHz"))
        if lowest < hertz < highest
    )


def piano_roll(notes: Sequence[Note], duration: float) -> str:
    """Return a lane with the notes as SVG, in which a unit is a second by a semitone."""
    if not notes:
        return ""
    longest = sorted(notes, key=lambda note: note[1] - note[2])[:_MOST_NOTES]
    low, high = min(note[3] for note in notes) - 2, max(note[3] for note in notes) + 2
    strokes: dict[int, list[str]] = {}
    for source, onset, offset, pitch in longest:
        strokes.setdefault(source, []).append(f"M{onset:.2f} {high - pitch:.1f}H{offset:.2f}")
    ticks = pitch_ticks(low, high)
    grid = "".join(f"M0 {high - tick:.1f}H{duration:.2f}" for tick in ticks)
    paths = "".join(
        f'<path data-source="{source}" stroke="{source_colour(source)}" d="{"".join(steps)}"/>'
        for source, steps in sorted(strokes.items())
    )
    marks = "".join(_mark((tick - low) / (high - low), note_name(tick)) for tick in ticks)
    cut = f"<small>the {_MOST_NOTES:,} longest</small>" if len(notes) > _MOST_NOTES else ""
    return (
        f'<section class="lane" id="notes"><div class="head"><h2>Notes</h2>{cut}</div>'
        f'<div class="plot" data-seek><svg role="img" aria-label="Piano roll" '
        f'viewBox="0 0 {duration} {high - low}" preserveAspectRatio="none">'
        f'<path class="grid" d="{grid}"/>{paths}</svg>{marks}</div></section>'
    )


def _mark(height: float, label: str) -> str:
    return f'<span class="mark" style="--height:{height:.2%}">{label}</span>'
