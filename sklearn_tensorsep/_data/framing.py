"""The short-time Fourier transform and its exact inverse."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from .._core.defaults import DEFAULT_WINDOW_SECONDS
from .._core.kernels.compiling import kernel
from .._core.threads import in_batches, in_parallel
from .._core.validation import Array

# Per FFT call: few enough that windowing and transform share the cache.
_BATCH_SAMPLES = 2**18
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

    def forward(self, samples: Array, n_bins: int | None = None) -> Array:
        """Map (n_channels, n_samples) to complex (n_frames, n_channels, n_bins), or the lowest."""
        n_channels, n_samples = samples.shape
        n_frames, length, n_bins = self.n_frames(n_samples), len(self.window), n_bins or self.n_bins
        window, hop = self.window.astype(samples.dtype), self.hop_length
        stft = np.empty((n_frames, n_channels, n_bins), np.result_type(samples, np.complex64))

        def transform(batch: slice) -> None:
            first, last = batch.start * hop - length // 2, (batch.stop - 1) * hop - length // 2
            part = samples[:, max(first, 0) : last + length]
            if missing := last + length - first - part.shape[1]:
                part = np.pad(part, ((0, 0), (max(-first, 0), missing - max(-first, 0))))
            frames = sliding_window_view(part, length, axis=1)[:, ::hop].swapaxes(0, 1)
            stft[batch] = scipy.fft.rfft(frames * window, self.n_fft)[..., :n_bins]

        in_batches(transform, n_frames, self._batch(n_channels), 50 * samples.size)
        return stft

    def inverse(self, stft: Array, n_samples: int) -> Array:
        """Map complex (n_frames, n_channels, n_bins) to (n_channels, n_samples)."""
        shape, dtype = (1, *stft.shape), stft.real.dtype
        return np.asarray(self.invert_images(lambda at: stft[None, at], shape, n_samples, dtype)[0])

    def invert_images(
        self, images: Callable[[slice], Array], shape: tuple[int, ...], n_samples: int, dtype: Any
    ) -> Array:
        """Invert (n_sources, n_frames, n_channels, n_bins), of which `images` makes a few frames.

        This is weighted overlap-add: the sum of window * frame over the sum of window^2. Bins that
        are left out at the top are 0.
        """
        n_sources, n_frames, n_channels, _ = shape
        audio, window = (
            np.empty((n_sources, n_channels, n_samples), dtype),
            self.window.astype(dtype),
        )
        hop, length, size = self.hop_length, len(window), self._batch(n_sources * n_channels)

        def run(start: int, stop: int) -> None:
            """Each thread sums all frames that reach its own samples, and in the same order."""
            audio[..., start:stop], cover = 0, np.zeros(stop - start, audio.dtype)
            lowest = max((start + length // 2 - length) // hop + 1, 0) // size * size
            for first in range(lowest, min((stop + length // 2) // hop + 1, n_frames), size):
                stft = images(slice(first, min(first + size, n_frames)))
                frames = scipy.fft.irfft(stft, self.n_fft).astype(audio.dtype, copy=False)
                at = first * hop - length // 2
                _overlap_add(audio, cover, start, np.ascontiguousarray(frames), window, at, hop)
            audio[..., start:stop] /= cover

        in_parallel(run, n_samples, 50 * audio.size)
        return audio

    def _batch(self, n_channels: int) -> int:
        return max(_BATCH_SAMPLES // (self.n_fft * n_channels) // 4 * 4, 4)


@kernel
def _overlap_add(
    audio: Array, cover: Array, start: int, frames: Array, window: Array, at: int, hop: int
) -> None:
    """Add windowed frames, the first at `at`, to the samples from `start` that `cover` spans."""
    for t in range(frames.shape[1]):
        origin = at + t * hop
        low, high = max(origin, start), min(origin + len(window), start + len(cover))
        weights, covered = window[low - origin :], cover[low - start :]
        for i in range(high - low):
            covered[i] += weights[i] * weights[i]
        for k, c in np.ndindex(audio.shape[:2]):
            samples, frame = audio[k, c, low:], frames[k, t, c, low - origin :]
            for i in range(high - low):
                samples[i] += weights[i] * frame[i]


def usual_length(sample_rate: int, n_samples: int) -> int:
    """Return the power of two nearest to the default window, or the longest that fits."""
    usual = 2 ** round(np.log2(max(DEFAULT_WINDOW_SECONDS * sample_rate, 1)))
    return int(min(usual, 1 << n_samples.bit_length() - 1))


def default_framing(sample_rate: int, n_samples: int) -> Framing:
    """Return the frames that `STFT()` takes for such audio."""
    length = max(usual_length(sample_rate, n_samples), SHORTEST_WINDOW)
    return Framing(make_window("hann", length), length // 4, length)
