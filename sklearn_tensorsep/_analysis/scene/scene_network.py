"""A small network that says where pitched music, drums and noises lie in time and frequency.

It sees each band's level, how far the gaps between partials lie under that, and how impulsive the
band is within the frame. A drum or a clap fills the gaps, which a hammer or a pluck leaves low.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ..._core.threads import each_in_parallel
from ..._core.validation import Array
from ..._data.scene import Scene
from ..._networks.checkpoints import Weights
from ..._networks.layers import sigmoid, softmax
from ..._networks.unet import in_chunks
from ..pitch.log_spectra import HOP, RATE
from ..pitch.multipitch import running_levels

SOUNDS = ("pitched", "drums", "applause", "speech", "noise")
PITCHED, DRUMS, NOISES = 0, 1, slice(2, len(SOUNDS))
PRESENCES = ("music", "drums", "noise")
BAND_HZ = Scene.BAND_HZ
N_BANDS, N_FEATURES = len(BAND_HZ), 4

_WINDOW, _LONG_WINDOW, _SHORT_WINDOW = 1024, 2048, 128
_BATCH = 256  # frames
_FLOOR = 1e-9  # of the power


class Sounds(NamedTuple):
    """What sounds in each frame of the note network.

    `masks` is (n_frames, n_bands, n_sounds), each sound's fraction of the power. `presences` is
    (n_frames, 3): the probabilities that music sounds, that drums play about then, and that there
    is noise. `powers` is (n_frames, n_sounds), for audio with a peak of 1.
    """

    masks: Array
    presences: Array
    powers: Array


def find_sounds(weights: Weights, audio: Array) -> Sounds:
    """Analyse (n_channels, n_samples) audio from `at_network_rate`."""
    features, powers = band_features(audio, running_levels(audio))
    masks, presences = split_outputs(in_chunks(weights, features.__getitem__, len(features)))
    masks = softmax(masks, 2)
    is_heard = powers.any(axis=1, keepdims=True)
    return Sounds(masks, sigmoid(presences) * is_heard, np.einsum("tb,tbs->ts", powers, masks))


def split_outputs(outputs: Any) -> tuple[Any, Any]:
    """Return the logits of the masks, and those of the presences."""
    return outputs[..., : len(SOUNDS)], 4 * outputs[..., len(SOUNDS) :].mean(-2)


def band_features(audio: Array, levels: Array | float) -> tuple[Array, Array]:
    """Return (n_frames, n_bands, n_features) over the `levels`, and the bands' plain powers."""
    n_frames = audio.shape[1] // HOP + 1
    scales = np.broadcast_to(np.square(levels, dtype=np.float32), n_frames)[:, None]
    lengths = _WINDOW, _LONG_WINDOW, _SHORT_WINDOW
    framed = [_frames(audio, length) for length in lengths]

    def of_batch(first: int) -> tuple[Array, Array]:
        batch = slice(first, first + _BATCH)
        usual, long, short = (_powers(frames[:, batch]) for frames in framed)
        floor = _FLOOR * scales[batch]
        means = [p @ _bands(n) for p, n in zip((usual, long, short), lengths, strict=True)]
        level, long_level = (np.log(mean + floor) for mean in means[:2])
        gaps = np.log(long + floor) @ _bands(_LONG_WINDOW)
        peaks = np.log((means[2].max(axis=1) + 8 * floor) / (means[2].mean(axis=1) + 8 * floor))
        columns = (level - np.log(scales[batch])) / 4 + 2.5, (long_level - gaps) / 2 - 0.5
        features = np.stack([*columns, (level - long_level) / 2 - 0.3, 2 * peaks - 1.5], axis=2)
        return features, means[0] * _widths()

    features, powers = zip(*each_in_parallel(of_batch, range(0, n_frames, _BATCH)), strict=True)
    return np.concatenate(features), np.concatenate(powers)


def band_powers(audio: Array) -> Array:
    """Return (n_frames, n_bands)."""
    return np.asarray(_powers(_frames(audio, _WINDOW)) @ _bands(_WINDOW) * _widths())


def _frames(audio: Array, length: int) -> Array:
    """Return (n_channels, n_frames, length). Short frames come several to a hop, on a new axis."""
    if length >= HOP:
        padded = np.pad(audio, ((0, 0), (length // 2, length // 2)))
        return sliding_window_view(padded, length, axis=1)[:, ::HOP]
    return sliding_window_view(_frames(audio, HOP + length), length, axis=2)[:, :, :: length // 2]


def _powers(frames: Array) -> Array:
    length = frames.shape[-1]
    stft = scipy.fft.rfft(frames * (np.hanning(length) / length).astype(np.float32))
    return np.asarray((stft.real**2 + stft.imag**2).mean(axis=0))


@cache
def _bands(length: int) -> Array:
    """Return (n_bins, n_bands) weights that take means. No band is narrower than a bin."""
    hertz = scipy.fft.rfftfreq(length, 1 / RATE)[:, None]
    widths = np.maximum(np.gradient(BAND_HZ), RATE / length)
    weights = np.maximum(1 - np.abs(hertz - BAND_HZ) / widths, 0)
    return np.asarray(weights / weights.sum(axis=0), np.float32)


@cache
def _widths() -> Array:
    return np.asarray(np.gradient(BAND_HZ) * _WINDOW / RATE, np.float32)
