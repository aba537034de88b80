"""The Wiener filter with jointly diagonal spatial covariances.

The spatial model is that of Sekiguchi et al., "Fast Multichannel Nonnegative Matrix Factorization
with Directivity-Aware Jointly-Diagonalizable Spatial Covariance Matrices for Blind Source
Separation". Here the sources' powers may come from stems that another method has made.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy.fft import next_fast_len

from .._core.arrays import peak_of
from .._core.validation import Array
from .._data.decomposition import Covariances
from .._data.framing import Framing, make_window
from .._data.spectrogram import Spectrogram
from .._engine.diagonal.data import Diagonalized

# More passes fit the errors of the guiding stems as well, and separate worse.
_PASSES = 7
_FOREIGN = 0.005  # a source's first gain in the diagonal channel of another
_WINDOWS_PER_CHANNEL = 3.5  # in the recording; with fewer, a bin's matrix is not determined
_ROOM_SECONDS = 0.75
_KEPT = 0.2  # of the first stems, whose errors differ from the filter's
# The highest bins keep the first stems, as long as they hold under this fraction of each.
_NEGLECTED, _N_SAMPLED_FRAMES = 3e-4, 256


def long_framing(seconds: float, sample_rate: int, shape: tuple[int, ...]) -> Framing:
    """Return frames of about `seconds`, or shorter ones if audio of this shape holds too few."""
    length = min(seconds * sample_rate, shape[1] / (_WINDOWS_PER_CHANNEL * shape[0]))
    hop = next_fast_len(max(int(length / 4), 1), True)
    return Framing(make_window("hann", 4 * hop), hop, 4 * hop)


def guided_images(
    samples: Array,
    guides: Sequence[Array] | Array,
    framing: Framing,
    wanted: Array,
    *,
    is_near: Array | None = None,
    n_iter: int | None = None,
) -> Array:
    """Filter (n_channels, n_samples) for each row of (source, channel) in `wanted`.

    `guides` are estimates of each source, in any number of channels. `is_near` is (n_sources,
    n_channels), where it is known which microphones are close to which source.
    """
    peak = peak_of(samples) or 1.0
    stfts = (framing.forward(guide / peak) for guide in guides)
    images = _guided(framing.forward(samples / peak), stfts, wanted, is_near, n_iter)
    return framing.inverse(images, samples.shape[1]) * peak


def refilter(stems: Array, spectrogram: Spectrogram, n_iter: int | None) -> None:
    """Improve (n_sources, n_channels, n_samples) in place, and keep their sum."""
    n_sources, n_channels, n_samples = stems.shape
    framing = long_framing(_ROOM_SECONDS, spectrogram.sample_rate, stems.shape[1:])
    if n_sources == 1 or len(framing.window) <= len(spectrogram.window):
        return
    dtype, n_bins = spectrogram.magnitude.dtype, _n_sounding_bins(stems, spectrogram, framing)
    guides = [framing.forward(stem.astype(dtype, copy=False), n_bins) for stem in stems]
    peak = max(map(peak_of, guides)) or 1.0
    for guide in guides:
        guide *= 1 / peak
    # The last source is what the others leave.
    images = _guided(
        reduce(np.add, guides), guides, _pairs(n_sources - 1, n_channels), None, n_iter
    )
    changes = images.reshape(len(images), -1, n_channels, n_bins)
    for source, guide in enumerate(guides[:-1]):
        changes[:, source] -= guide
        changes[:, source] *= (1 - _KEPT) * peak
        stems[source] += (change := framing.inverse(changes[:, source], n_samples))
        stems[-1] -= change


def _n_sounding_bins(stems: Array, spectrogram: Spectrogram, framing: Framing) -> int:
    """Return how many of the long frames' bins hold nearly all of every stem."""
    hop = max(stems.shape[2] // _N_SAMPLED_FRAMES, len(spectrogram.window))
    sampled, fraction = replace(spectrogram._framing, hop_length=hop), 0.0
    for stem in stems:
        powers = np.square(np.abs(sampled.forward(stem)), dtype=float).sum(axis=(0, 1))
        above = powers[::-1].cumsum()
        fraction = max(fraction, np.mean(above > _NEGLECTED * above[-1]))
    return max(int(np.ceil(fraction * framing.n_bins)), 1)


def _guided(
    stft: Array, guides: Iterable[Array], wanted: Array, is_near: Array | None, n_iter: int | None
) -> Array:
    """Do as `guided_images` does, on STFTs."""
    data, n_channels = Diagonalized(stft), stft.shape[1]
    powers = np.stack([np.square(np.abs(guide)).mean(axis=1) for guide in guides], axis=1)

    def model_of(bins: slice) -> tuple[Array, Array]:
        guide = data.guide(bins, powers)
        places = _loudest(guide.sum(axis=2), n_channels) if is_near is None else is_near
        gains = np.empty((*guide.shape[:2], n_channels), data.dtype)
        gains[:] = np.maximum(places, _FOREIGN)
        data.follow(bins, guide, gains, n_iter or _PASSES)
        return guide, gains

    return data.images(model_of, wanted)


def model_images(stft: Array, model: Covariances, shares: Array) -> Callable[[int], Array]:
    """Return a function from a source to its STFT, for a model that has fitted the filter."""
    data, count = Diagonalized(stft, model.Q), len(model.gains)

    def model_of(bins: slice) -> tuple[Array, Array]:
        powers = data.padded(model.powers[..., bins])
        return powers, model.gains[None].repeat(len(powers), axis=0)

    # The last component is what the others leave, so no rounding error spoils the sum.
    others = data.images(model_of, _pairs(count - 1, stft.shape[1]))
    others = others.reshape(len(stft), count - 1, *stft.shape[1:])
    images = [*others.swapaxes(0, 1), stft - others.sum(axis=1)]
    if np.array_equal(shares, np.eye(count)):
        return images.__getitem__
    return lambda source: np.sum(list(map(np.multiply, images, shares[source])), axis=0)


def _pairs(n_sources: int, n_channels: int) -> Array:
    return np.argwhere(np.ones((n_sources, n_channels), bool)).copy()


def _loudest(levels: Array, n_channels: int) -> Array:
    """Give each bin's diagonal channels to its loudest sources. What is left over is shared."""
    ranks = np.argsort(np.argsort(-levels, axis=1), axis=1)[..., None]
    channels = np.arange(n_channels)
    is_shared = (ranks >= n_channels) | (channels >= levels.shape[1])
    return np.asarray(np.where(is_shared, 0.3, ranks == channels))
