"""What a lossy codec adds at the ends of a signal."""

import numpy as np

from .._core.validation import Array
from .projection import correlate

_SECONDS, _SAMPLES = 0.15, 4096  # it is at most the larger of these


def differ_by_padding(first: int, second: int, sample_rate: int) -> bool:
    return abs(first - second) <= max(_SECONDS * sample_rate, _SAMPLES)


def delay_of(late: Array, prompt: Array, most: int) -> int:
    """Return by how many samples, up to `most`, a signal follows one that is no longer."""
    padded = np.pad(prompt, (0, len(late) - len(prompt)))
    return int(correlate(padded[None], late[None], int(most) + 1)[0, 1].argmax())
