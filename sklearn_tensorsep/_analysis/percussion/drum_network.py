"""A small network that says whether a recording has drums.

It sees each band's mean level and the level between its partials. A drum lifts both, where a
plucked string or a hammer leaves the gaps low.
"""

from typing import Any

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ..._core.validation import Array
from ..._networks.checkpoints import Weights
from ..._networks.layers import dense, neighbours, relu, sigmoid
from ..pitch.log_spectra import RATE

STRIDES = (1, 2, 4, 8)
_WINDOW, _HOP = 768, 320
_EDGES = np.unique(np.rint(np.geomspace(2, 360, 21)).astype(int))  # bins, from 40 to 7500 Hz
_EXCERPT_SECONDS, _MOST_EXCERPTS = 6.0, 12
_SILENCE = 1e-6  # of the recording's peak


def drum_probability(weights: Weights, audio: Array) -> float:
    """Judge excerpts of audio at the note network's rate, and believe the upper quartile."""
    count = max(round(audio.shape[1] / RATE / _EXCERPT_SECONDS), 1)
    excerpts = np.array_split(audio, count, axis=1)[:: -(-count // _MOST_EXCERPTS)]
    centred = (excerpt - excerpt.mean(axis=1, keepdims=True) for excerpt in excerpts)
    sounding = [excerpt for excerpt in centred if excerpt.std() > _SILENCE]
    logits = [drum_logits(weights, band_levels(part))[1] for part in sounding]
    return float(sigmoid(np.quantile(logits, 0.75))) if logits else 0.0


def band_levels(audio: Array) -> Array:
    """Return (n_frames, n_features) for audio at the note network's rate."""
    padded = np.pad(audio / (audio.std() or 1), ((0, 0), (_WINDOW // 2, _WINDOW // 2)))
    window = np.hanning(_WINDOW).astype(np.float32) / _WINDOW
    stft = scipy.fft.rfft(sliding_window_view(padded, _WINDOW, axis=1)[:, ::_HOP] * window)
    power = (stft.real**2 + stft.imag**2).mean(axis=0) + 1e-8
    means, gaps = (
        np.add.reduceat(values, _EDGES, axis=1)[:, :-1] / np.diff(_EDGES)
        for values in (power, np.log(power))
    )
    means = np.log(means)
    columns = means / 4 + 2.5, (gaps - np.median(gaps, axis=0)) / 2, (means - gaps) / 2
    return np.hstack(columns).astype(np.float32)


def drum_logits(weights: Weights, levels: Any, xp: Any = np) -> tuple[Any, Any]:
    """Map (..., n_frames, n_features) to logits: of the drums' fraction by frame, and of any."""
    hidden = relu(dense(weights, "read", levels))
    for index, stride in enumerate(STRIDES):
        hidden = hidden + relu(dense(weights, f"follow{index}", neighbours(hidden, stride, -2, xp)))
    summary = xp.log(relu(dense(weights, "sum", hidden)).mean(-2) + 0.03)
    return dense(weights, "share", hidden)[..., 0], dense(weights, "output", summary)[..., 0]
