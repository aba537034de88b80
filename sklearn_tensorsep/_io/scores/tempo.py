"""From a score's beats to seconds."""

from bisect import bisect_right
from collections.abc import Callable
from itertools import accumulate, pairwise

DEFAULT_BEAT_SECONDS = 0.5


def clock(beat_seconds: dict[float, float], units_per_beat: float = 1) -> Callable[[float], float]:
    """Return the time of a position, given the length of a beat from some positions on."""
    lengths = {0.0: DEFAULT_BEAT_SECONDS} | beat_seconds
    starts = sorted(lengths)
    spans = ((stop - start) * lengths[start] for start, stop in pairwise(starts))
    elapsed = list(accumulate(spans, initial=0.0))

    def seconds(position: float) -> float:
        last = max(bisect_right(starts, position) - 1, 0)
        return (elapsed[last] + (position - starts[last]) * lengths[starts[last]]) / units_per_beat

    return seconds
