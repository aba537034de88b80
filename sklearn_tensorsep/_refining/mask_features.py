"""What a refiner sees of a mixture and of its sources, on bands that suit any sample rate."""

from functools import cache

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._analysis.medians import median_split
from .._analysis.singer.features import FRAME_SECONDS, central_mask, running_level, stereo_pair
from .._analysis.singer.lines import harmonic_comb
from .._analysis.singer.melody_network import ROWS
from .._analysis.singer.presence import presence
from .._core.defaults import DEFAULT_WINDOW_SECONDS
from .._core.filterbanks import along_bins, interpolation, scale_rows
from .._core.validation import Array
from .._data.melody import Melody, pitches_at
from .._data.spectrogram import Spectrogram
from .._measurements.analysis import analysis_of
from .._networks.checkpoints import SHIPPED

# The default STFT's own bins up to 1 kHz, and then ever wider bands up to 7.3 kHz.
_WIDTHS = 44100 / 4096 * np.exp(np.maximum(np.arange(191) - 95, 0) / 31.9)
CENTRES = np.append(0, _WIDTHS.cumsum())
_FLOOR, _MEDIAN_SIZE, _USUAL_SECONDS = 0.01, 9, 6.0
_DETAIL, _DETAIL_FLOOR = 0.5, 0.05


class Features:
    """Maps of shape (n_frames, n_bands), at the frames of one spectrogram."""

    def __init__(self, spectrogram: Spectrogram) -> None:
        self._spectrogram, hertz = spectrogram, spectrogram.linear_frequencies
        self._analysis = analysis_of(spectrogram)
        self._hop = spectrogram.hop_length / spectrogram.sample_rate
        self._spread = interpolation(CENTRES, hertz)
        hertz = hertz[: np.searchsorted(hertz, CENTRES[-1]) + 1]
        # Where bins are sparser than bands, a band reads the nearest ones.
        pool = interpolation(CENTRES, hertz) + 1e-3 * interpolation(hertz, CENTRES).T
        self._pool = scale_rows(pool, (hertz[-1] >= CENTRES) / pool.sum(axis=1)).T
        stft = spectrogram.stft[..., : len(hertz)]
        self._scale = 1 / (float(np.abs(stft).max()) or 1)
        self._stft = (stft * self._scale).astype(np.complex64, copy=False)
        self._bins = np.square(np.abs(self._stft)).mean(axis=1) + 1e-14
        self.power = along_bins(self._bins, self._pool) + 1e-14

    def pooled(self, mask: Array) -> Array:
        """Pool a mask of the STFT's bins into bands, weighted by power."""
        low = mask[:, : self._bins.shape[1]].astype(np.float32, copy=False)
        return np.asarray(along_bins(low * self._bins, self._pool) / self.power)

    def true_mask(self, stem: Array) -> Array:
        """Return the mask that brings the mixture closest to a stem's audio."""
        stft = self._spectrogram._framing.forward(stem)[..., : self._bins.shape[1]] * self._scale
        mask = (stft * self._stft.conj()).real.mean(axis=1) / self._bins
        return np.asarray(self.pooled(mask).clip(-0.5, 1.5))

    def spread(self, refined: Array, pooled: Array, mask: Array) -> Array:
        """Return a refined mask on the STFT's bins. The model's `mask` adds what bands blur."""
        detail = (mask + _DETAIL_FLOOR) / (along_bins(pooled, self._spread) + _DETAIL_FLOOR)
        return np.asarray(along_bins(refined, self._spread) * detail**_DETAIL)

    def of_mixture(self) -> list[Array]:
        """Its level, against what lies around it; what a singer is known by; and its place."""
        magnitude = np.sqrt(self.power)
        magnitude /= running_level(magnitude[:, 12:], self._hop)
        level = np.log(magnitude + _FLOOR)
        steady, flat = median_split(level, _MEDIAN_SIZE, _MEDIAN_SIZE)
        singer, times = self._analysis.singer_features, self._spectrogram.times
        brief, unsteady, novel = (singer.read(feature, times, CENTRES) for feature in singer[:3])
        brief = np.log(brief / running_level(brief[:, 12:], self._hop) + _FLOOR)
        left, right = np.square(np.abs(stereo_pair(self._stft)))
        sides = np.abs(left - right) / (left + right + 2e-14)
        return [
            level / 2 + 0.5,
            level - steady,
            level - flat,
            level - self._usual(level),
            brief - level,
            3 * unsteady - 1,
            4 * novel - 1,
            3 - 3 * self.pooled(central_mask(self._stft)),
            3 * self.pooled(sides),
        ]

    def of_source(self, pooled: Array) -> list[Array]:
        """Its mask, and that mask's running mean in each band."""
        magnitude = np.sqrt(self.power)
        usual = self._usual(pooled * magnitude) / self._usual(magnitude).clip(1e-7)
        return [3 * np.sqrt(pooled) - 1.3, 3 * usual.clip(0, 1) - 0.7]

    def of_melody(self, melody: Melody | None) -> list[Array]:
        """The probability of a sung partial, and of any singing. By default the network's."""
        pitches = _probabilities(melody or self._analysis.melody(SHIPPED), self._spectrogram.times)
        sung = np.broadcast_to(pitches.sum(axis=1, keepdims=True), self.power.shape)
        return [4 * pitches @ _partials() - 0.5, 2 * sung - 1]

    def near_singing(self, melody: Melody) -> Array:
        """Return the singer's `presence` as a column."""
        times = np.arange(len(self._analysis.singer_features.magnitude)) * FRAME_SECONDS
        gate = presence(1 - _probabilities(melody, times).sum(axis=1).clip(0, 1), FRAME_SECONDS)
        return np.interp(self._spectrogram.times, times, gate)[:, None]

    def _usual(self, values: Array) -> Array:
        size = max(round(_USUAL_SECONDS / self._hop), 1)
        return np.asarray(uniform_filter1d(values, size, axis=0))


def _probabilities(melody: Melody, times: Array) -> Array:
    """Return (n_times, n_pitches). A melody that has none is certain of its own curve."""
    if melody.probabilities is not None and len(melody[0]):
        return along_bins(melody.probabilities.T, interpolation(melody[0], times)).T
    distances = np.abs(pitches_at(melody, times).clip(ROWS[0], ROWS[-1])[:, None] - ROWS)
    return np.nan_to_num(1 - distances / (ROWS[1] - ROWS[0])).clip(0).astype(np.float32)


@cache
def _partials() -> Array:
    return harmonic_comb(ROWS, CENTRES, DEFAULT_WINDOW_SECONDS, frame_seconds=np.inf)
