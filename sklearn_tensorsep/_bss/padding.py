"""What a lossy codec adds at the ends of a signal."""

import numpy as np

from .._core.defaults import CODEC_PADDING_SECONDS
from .._core.validation import Array
from .projection import correlate

_SAMPLES = 4096  # at low rates, its frames last longer than `CODEC_PADDING_SECONDS`


def differ_by_padding(first: int, second: int, sample_rate: int) -> bool:
    return abs(first - second) <= max(CODEC_PADDING_SECONDS * sample_rate, _SAMPLES)


def delay_of(late: Array, prompt: Array, most: int) -> int:
    """Return by how many samples, up to `most`, a signal follows one that is no longer."""
    padded = np.pad(prompt, (0, len(late) - len(prompt)))
    return int(correlate(padded[None], late[None], int(most) + 1)[0, 1].argmax())
