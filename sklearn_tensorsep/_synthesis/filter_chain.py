"""The stages of `"wiener"`: coherent partials, the Wiener filter of the rest, and the refiner.

Only the lowest bins are ever held for all sources. The others are filtered as they are inverted.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.threads import in_batches
from .._core.validation import Array
from .._data.decomposition import Decomposition, Tones
from .._measurements.analysis import analysis_of
from .._networks.checkpoints import Weights
from .._refining.filter_features import Estimates
from .._refining.filter_network import refined
from .coherence import coherent_images, left_over, n_coherent_bins
from .wiener import Images, across_channels, wiener_images

_BATCH = 16  # frames that stay in the cache


class FilterChain(NamedTuple):
    """The settings are those of `Resynthesis`."""

    item: Decomposition
    power: float
    mixing: str
    n_iter: int | None
    coherence: float

    def images(self, refiner: Weights | None) -> Images:
        item, shares = self.item, self.item.shares
        has_whole_components = shares is not None and np.isin(shares, (0, 1)).all()
        tones = item._tones() if self.coherence and has_whole_components else None
        if tones is None or item.n_sources == 1:
            return self._wiener(item.spectrogram.stft, self._magnitudes(0)[0])
        if refiner is None:
            of_rest, low, *_ = self._parted(tones)
        else:
            of_rest, channels = self.estimates(tones)
            first = analysis_of(item.spectrogram).n_context_samples // item.spectrogram.hop_length
            low = refined(refiner, channels, first)

        def images(frames: slice) -> Array:
            batch = of_rest(frames)
            band = batch[..., : low.shape[3]]
            band[:] = band + low[:, frames] if refiner is None else low[:, frames]
            return batch

        return images

    def estimates(self, tones: Tones) -> tuple[Images, list[Estimates]]:
        """Return the images of what is not coherent, and what the refiner reads of each channel."""
        spectrogram = self.item.spectrogram
        of_rest, coherent, trusted, modelled = self._parted(tones)
        n_sources, n_frames, n_channels, n_bins = coherent.shape
        low = spectrogram._framing.for_low_bins(n_bins)
        shared = np.empty((*coherent.shape[:3], low.n_bins), spectrogram.stft.dtype)

        def keep(frames: slice) -> None:
            shared[:, frames] = of_rest(frames, low.n_bins)

        def summed(frames: slice) -> Array:
            batch = shared[:, frames].copy()
            batch[..., :n_bins] += coherent[:, frames]
            return batch

        in_batches(keep, n_frames, 4 * _BATCH, 20 * shared.size)
        n_samples = -(-spectrogram.recording.n_samples * low.n_fft // spectrogram.n_fft)
        audio = low.invert_images(summed, shared.shape, n_samples, shared.real.dtype)
        # A last frame that the lower rate has no sample for is still wanted.
        audio = np.pad(audio.reshape(-1, n_samples), ((0, 0), (0, 1)))
        consistent = low.forward(audio, n_bins or 1)[:n_frames, :, :n_bins]
        consistent = consistent.reshape(n_frames, n_sources, n_channels, n_bins).swapaxes(0, 1)
        # The lower rate leaves a faint error, and the sum must stay exact.
        consistent += (spectrogram.stft[..., :n_bins] - consistent.sum(axis=0)) * (1 / n_sources)
        rate = spectrogram.sample_rate
        axes = rate / spectrogram.n_fft, spectrogram.hop_length / rate
        tones = tones._replace(components=self.item.labels[tones.components])
        parts = coherent, shared[..., :n_bins], consistent, modelled
        channels = zip(*(np.moveaxis(part, 2, 0) for part in parts), strict=True)
        return of_rest, [Estimates._make((*own, tones, trusted, *axes)) for own in channels]

    def _parted(self, tones: Tones) -> tuple[Images, Array, Array, Array]:
        """Return the images of what is not coherent, and in the low bins those of what is.

        With them come each source's trust in its phases, and the model's magnitudes in those bins.
        """
        norms, modelled = self._magnitudes(n_coherent_bins(self.item.spectrogram))
        coherent, trusted = coherent_images(self.item, tones, modelled, self.coherence)
        stft, n_bins = self.item.spectrogram.stft, coherent.shape[3]
        rest, left = np.empty_like(stft), left_over(trusted).astype(norms.dtype)[:, None, None]

        def subtract(frames: slice) -> None:
            rest[frames] = stft[frames]
            rest[frames, :, :n_bins] -= coherent[:, frames].sum(axis=0)
            norms[:, frames, :n_bins] *= left

        in_batches(subtract, len(stft), 4 * _BATCH, 5 * stft.size)
        return self._wiener(rest, norms), coherent, trusted, modelled

    def _wiener(self, stft: Array, norms: Array) -> Images:
        return wiener_images(self.item, stft, norms, self.power, self.mixing, self.n_iter)

    def _magnitudes(self, n_low_bins: int) -> tuple[Array, Array]:
        """Return the sources' norms over the channels, and each channel's lowest magnitudes."""
        n_sources, stft = self.item.n_sources, self.item.spectrogram.stft
        norms = np.empty((n_sources, *stft.shape[::2]), stft.real.dtype)
        low = np.empty((n_sources, *stft.shape[:2], n_low_bins), norms.dtype)

        def keep(source: int, magnitude: Array, frames: slice) -> None:
            low[source, frames] = magnitude[frames, :, :n_low_bins]
            norms[source, frames] = across_channels(magnitude[frames])

        for source in range(n_sources):
            job = partial(keep, source, self.item.source_magnitude(source))
            in_batches(job, len(stft), 2 * _BATCH, 5 * stft.size)
        return norms, low
