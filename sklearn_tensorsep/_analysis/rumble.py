"""Rumble misleads the analyses that find notes, drums, a singer and positions. This hides it.

Low notes may be hidden with it, so the fit and the synthesis use the true samples instead.
"""

from itertools import pairwise

import numpy as np
import scipy.fft
import soxr
from scipy.ndimage import uniform_filter1d

from .._core.defaults import RUMBLE_HZ
from .._core.filterbanks import low_pass
from .._core.threads import each_in_parallel
from .._core.validation import Array
from .._data.offsets import centred

# The bands of infrasound, under a double bass's lowest string, and of the bass.
_EDGES_HZ, _FADE_HZ = (0.0, 22.0, RUMBLE_HZ, 120.0), 4.0
_LOWEST_NOTE_HZ = 26.0
_SMOOTHING_HZ, _ABOVE_HZ = 1.2, 12.0
_LOW_RATE, _MARGIN_SECONDS = 300, 0.25
# Music fades toward 0 Hz. A band is rumble if it has this fraction of the power, and this many
# times the power per hertz of the band above.
_LEAST_FRACTION, _LEAST_EXCESS = 1e-4, 4.0


def rumble_in(samples: Array, sample_rate: int) -> Array | None:
    """Return the rumble of (n_channels, n_samples) audio, or None if it has none to speak of."""
    margin, peak = round(_MARGIN_SECONDS * sample_rate), max(samples.max(), -samples.min())
    if sample_rate <= _LOW_RATE or samples.shape[1] < margin or not peak:
        return None
    offset = samples.mean(axis=1, keepdims=True, dtype=float)
    padded = np.pad(samples, ((0, 0), (margin, margin)), "symmetric")
    padded -= offset.astype(samples.dtype)
    padded = np.divide(padded, peak, out=padded).astype(np.float32, copy=False)
    inner = padded[:, margin:-margin]
    spectra = scipy.fft.dct(_resampled(padded, sample_rate, _LOW_RATE), norm="ortho")
    hertz = np.linspace(0, _LOW_RATE / 2, spectra.shape[1], endpoint=False)
    powers = np.square(spectra).mean(axis=0) / len(hertz)
    bands = np.split(powers, np.searchsorted(hertz, _EDGES_HZ[1:]))[:-1]
    least = _LEAST_FRACTION * np.vecdot(inner, inner).mean() / inner.shape[1]
    tops = [
        top
        for top, (band, above) in zip(_EDGES_HZ[1:], pairwise(bands), strict=False)
        if band.sum() > least and band.mean() > _LEAST_EXCESS * above.mean()
    ]
    if not tops:
        return None
    gains = _rumbling(powers, hertz, tops[-1])
    slow = _resampled(
        scipy.fft.idct(spectra * gains, norm="ortho").astype(np.float32), _LOW_RATE, sample_rate
    )
    rumble = np.multiply(slow[:, margin : margin + samples.shape[1]], peak, dtype=samples.dtype)
    return np.asarray(np.add(rumble, offset.astype(samples.dtype), out=rumble))


def _rumbling(powers: Array, hertz: Array, top: float) -> Array:
    """Return how much of each frequency is rumble: what stands over the level just above `top`.

    The rest may be a kick drum's, which reaches down to a few hertz.
    """
    size = round(_SMOOTHING_HZ / hertz[1]) | 1
    smooth = uniform_filter1d(uniform_filter1d(powers.astype(float), size), size)
    music = np.median(smooth[(top < hertz) & (hertz < top + _ABOVE_HZ)])
    standing = np.interp(smooth, (music, _LEAST_EXCESS * music), (0, 1))
    fade = np.interp(hertz, (top - _FADE_HZ, top + _FADE_HZ), (0, np.pi / 2))
    return np.asarray(standing * np.cos(fade) ** 2)


def over_rumble(hertz: Array) -> Array:
    """Return gains that hide the band under the lowest notes from an analysis of spectra."""
    return 1 - low_pass(hertz, _LOWEST_NOTE_HZ, 8)


def less_rumble(samples: Array, sample_rate: int) -> Array:
    """Return the audio without rumble or offset; the same array if it has neither."""
    rumble = rumble_in(samples, sample_rate)
    return centred(samples, sample_rate) if rumble is None else samples - rumble


def _resampled(samples: Array, rate: int, new_rate: int) -> Array:
    return np.array(each_in_parallel(lambda row: soxr.resample(row, rate, new_rate), samples))
