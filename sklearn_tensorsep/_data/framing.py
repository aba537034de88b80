"""The short-time Fourier transform and its exact inverse."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from .._core.defaults import DEFAULT_WINDOW_SECONDS
from .._core.threads import in_batches
from .._core.validation import Array

# Frames per FFT call: few enough that windowing and transform share the cache.
_BATCH = 32
SHORTEST_WINDOW = 64  # unless one is asked for
_COSINE_WINDOWS = ("hann", "sqrt_hann")


def make_window(window: str | tuple[object, ...], length: int) -> Array:
    """Return a periodic window: `"sqrt_hann"`, or any that SciPy knows."""
    if isinstance(window, str) and window in _COSINE_WINDOWS:
        sine = np.sin(np.pi * np.arange(length) / length)
        return sine**2 if window == "hann" else sine
    from scipy.signal import get_window  # slow to import, and rarely needed

    try:
        if not isinstance(window, str | tuple):
            raise ValueError
        return np.asarray(get_window(window, length))
    except (ValueError, TypeError):
        raise ValueError(
            f"window must be 'sqrt_hann' or a window of scipy.signal.get_window, got {window!r}."
        ) from None


@dataclass(frozen=True, eq=False)
class Framing:
    """Frame `t` is centred on sample `t * hop_length`, and zero-padded to `n_fft`."""

    window: Array
    hop_length: int
    n_fft: int

    @property
    def n_bins(self) -> int:
        return self.n_fft // 2 + 1

    @property
    def key(self) -> tuple[bytes, int, int]:
        """It is equal for framings that give the same STFT."""
        return self.window.tobytes(), self.hop_length, self.n_fft

    def n_frames(self, n_samples: int) -> int:
        """The last centre reaches the last sample, or the inverse would amplify the tail."""
        return 1 + -(-(n_samples - 1) // self.hop_length)

    def for_low_bins(self, count: int) -> "Framing":
        """Return the same frames and bins at the lowest rate that amply holds `count` bins."""
        sizes = len(self.window) // 2, self.hop_length, self.n_fft // 2
        is_odd = any(size % 2 for size in (len(self.window), *sizes))
        if is_odd or self.n_bins < 2.1 * count + 16:
            return self
        return Framing(self.window[::2], self.hop_length // 2, self.n_fft // 2).for_low_bins(count)

    def forward(self, samples: Array) -> Array:
        """Map (n_channels, n_samples) to complex (n_frames, n_channels, n_bins)."""
        n_channels, n_samples = samples.shape
        n_frames, length = self.n_frames(n_samples), len(self.window)
        padded = np.zeros((n_channels, n_frames * self.hop_length + length), samples.dtype)
        padded[:, length // 2 : length // 2 + n_samples] = samples
        frames = sliding_window_view(padded, length, axis=1)[:, :: self.hop_length].swapaxes(0, 1)
        window = self.window.astype(samples.dtype)
        stft = np.empty((n_frames, n_channels, self.n_bins), np.result_type(samples, np.complex64))

        def transform(batch: slice) -> None:
            stft[batch] = scipy.fft.rfft(frames[batch] * window, self.n_fft)

        in_batches(transform, n_frames, _BATCH, 50 * stft.size)
        return stft

    def inverse(self, stft: Array, n_samples: int) -> Array:
        """Map complex (n_frames, n_channels, n_bins) to (n_channels, n_samples).

        This is weighted overlap-add: the sum of window * frame over the sum of window^2.
        """
        n_frames, n_channels, _ = stft.shape
        hop, length = self.hop_length, len(self.window)
        window = self.window.astype(stft.real.dtype)
        n_hops = -(-length // hop)
        audio = np.zeros((n_channels, n_frames + n_hops, hop), window.dtype)
        overlap = np.zeros((n_frames + n_hops, hop), window.dtype)
        parts = [slice(i * hop, min((i + 1) * hop, length)) for i in range(n_hops)]
        for first in range(0, n_frames, _BATCH):
            frames = scipy.fft.irfft(stft[first : first + _BATCH], self.n_fft)[..., :length]
            frames *= window
            for i, part in enumerate(parts):
                rows = slice(first + i, first + i + len(frames))
                audio[:, rows, : part.stop - part.start] += frames[..., part].swapaxes(0, 1)
        for i, part in enumerate(parts):
            overlap[i : i + n_frames, : part.stop - part.start] += window[part] ** 2
        kept = slice(length // 2, length // 2 + n_samples)
        return audio.reshape(n_channels, -1)[:, kept] / overlap.ravel()[kept]


def usual_length(sample_rate: int, n_samples: int) -> int:
    """Return the power of two nearest to the default window, or the longest that fits."""
    usual = 2 ** round(np.log2(max(DEFAULT_WINDOW_SECONDS * sample_rate, 1)))
    return int(min(usual, 1 << n_samples.bit_length() - 1))


def default_framing(sample_rate: int, n_samples: int) -> Framing:
    """Return the frames that `STFT()` takes for such audio."""
    length = max(usual_length(sample_rate, n_samples), SHORTEST_WINDOW)
    return Framing(make_window("hann", length), length // 4, length)
