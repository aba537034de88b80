"""From a score's beats to seconds."""

from collections.abc import Callable

import numpy as np

from ..._core.validation import Array

DEFAULT_BEAT_SECONDS = 0.5


def clock(beat_seconds: dict[float, float], units_per_beat: float = 1) -> Callable[[Array], Array]:
    """Return the times of positions, given the length of a beat from some positions on."""
    starts, lengths = np.transpose(sorted(({0.0: DEFAULT_BEAT_SECONDS} | beat_seconds).items()))
    elapsed = np.append(0, np.cumsum(np.diff(starts) * lengths[:-1]))

    def seconds(positions: Array) -> Array:
        last = np.searchsorted(starts[1:], positions, "right")
        times: Array = elapsed[last] + (positions - starts[last]) * lengths[last]
        return times / units_per_beat

    return seconds
