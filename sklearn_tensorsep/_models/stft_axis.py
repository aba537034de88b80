"""The STFT behind a model's data, which says where a partial falls and what shape it has."""

from typing import Any, NamedTuple

import numpy as np

from .._core.validation import Array, check_sample_rate
from .._data.framing import make_window
from .base import Context

AXIS_PARAMETERS = """
    sample_rate : int, default=44100
        The rate behind a bare array, whose bins are taken to span 0 Hz to half of it.
    window : str or tuple, default="hann"
        The window behind a bare array. A spectrogram brings its own rate and window.
"""


class StftAxis(NamedTuple):
    sample_rate: int
    n_fft: int
    window: Array

    @property
    def frequencies(self) -> Array:
        return np.fft.rfftfreq(self.n_fft, 1 / self.sample_rate)


def check_axis(sample_rate: Any, window: Any = "hann") -> None:
    check_sample_rate(sample_rate)
    make_window(window, 8)


def stft_axis(X: Array, context: Context, sample_rate: int, window: Any = "hann") -> StftAxis:
    """Return the spectrogram's STFT axis, or the one that a bare array is taken to have."""
    if (spectrogram := context.spectrogram) is not None:
        return StftAxis(spectrogram.sample_rate, spectrogram.n_fft, spectrogram.window)
    n_fft = max(2 * (X.shape[2] - 1), 1)
    return StftAxis(sample_rate, n_fft, make_window(window, n_fft) if n_fft > 1 else np.ones(1))
