"""The Wiener filter with jointly diagonal spatial covariances.

The spatial model is that of Sekiguchi et al., "Fast Multichannel Nonnegative Matrix Factorization
with Directivity-Aware Jointly-Diagonalizable Spatial Covariance Matrices for Blind Source
Separation". Here the sources' powers may come from stems that another method has made.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.fft import next_fast_len

from .._core.threads import each_in_parallel
from .._core.validation import Array
from .._data.decomposition import Covariances
from .._data.framing import Framing, make_window
from .._data.spectrogram import Spectrogram
from .._engine.diagonalized import Diagonalized

# More passes fit the errors of the guiding stems as well, and separate worse.
_PASSES = 7
_FOREIGN = 0.005  # a source's first gain in the diagonal channel of another
_WINDOWS_PER_CHANNEL = 3.5  # in the recording; with fewer, a bin's matrix is not determined
_ROOM_SECONDS = 0.75
_KEPT = 0.2  # of the first stems, whose errors differ from the filter's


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
    peak = float(np.abs(samples).max()) or 1.0
    data = Diagonalized(framing.forward(samples / peak))
    powers = np.empty((data.n_frames, len(guides), framing.n_bins), data.dtype)
    for source, guide in enumerate(guides):
        powers[:, source] = np.square(np.abs(framing.forward(guide / peak))).mean(axis=1)

    def model_of(bins: slice) -> tuple[Array, Array]:
        guide = data.guide(bins, powers)
        places = _loudest(guide.sum(axis=2), len(samples)) if is_near is None else is_near
        gains = np.empty((len(guide), len(guides), len(samples)), data.dtype)
        gains[:] = np.maximum(places, _FOREIGN)
        data.follow(bins, guide, gains, n_iter or _PASSES)
        return guide, gains

    images = data.images(model_of, wanted)
    n_samples = samples.shape[1]
    rows = each_in_parallel(
        lambda k: framing.inverse(images[:, [k]], n_samples), range(len(wanted))
    )
    return np.concatenate(rows) * peak


def refilter(stems: Array, spectrogram: Spectrogram, n_iter: int | None) -> None:
    """Improve (n_sources, n_channels, n_samples) in place, and keep their sum."""
    framing = long_framing(_ROOM_SECONDS, spectrogram.sample_rate, stems.shape[1:])
    if len(stems) == 1 or len(framing.window) <= len(spectrogram.window):
        return
    guides = stems.astype(spectrogram.magnitude.dtype, copy=False)
    # The last source is what the others leave.
    wanted = _pairs(len(stems) - 1, stems.shape[1])
    images = guided_images(guides.sum(axis=0), guides, framing, wanted, n_iter=n_iter)
    changes = images.reshape(-1, *stems.shape[1:])
    changes -= guides[:-1]
    changes *= 1 - _KEPT
    stems[:-1] += changes
    stems[-1] -= changes.sum(axis=0)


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
