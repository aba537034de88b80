"""Log-frequency spectrograms, on which a change of pitch is a shift."""

from dataclasses import field

import numpy as np

from .._core.defaults import DEFAULT_CONSTANT_Q_FMIN
from .._core.filterbanks import (
    along_bins,
    interpolation,
    log_frequencies,
    log_triangles,
    scale_rows,
)
from .._core.public import parameters, public, shares_parameters
from .._core.validation import Array, check_integer, check_number, check_option
from .._data.framing import Framing
from .._data.recording import Recording
from .stft import SPECTROGRAM_PARAMETERS, Bands, SpectrogramStep


@public()
@shares_parameters(SPECTROGRAM_PARAMETERS)
@parameters
class ConstantQ(SpectrogramStep):
    """A spectrogram with geometrically spaced bins, on the frames of the STFT that is masked.

    Parameters
    ----------
    bins_per_octave : int, default=24
        A multiple of 12 makes a semitone a whole number of bins.
    fmin : float, optional
        The lowest bin in hertz; 55 by default.
    fmax : float, optional
        No bin lies above this. By default bins go as high as the sample rate allows.
    method : {"stft", "cqt"}, default="stft"
        Weighted sums of STFT bins, as in (5) of FitzGerald et al. 2008, or a true constant-Q
        transform, which resolves low notes better and blurs their timing.
    {shared}
    """

    _scale = "log"

    bins_per_octave: int = field(default=24, kw_only=False)
    fmin: float | None = None
    fmax: float | None = None
    method: str = "stft"

    def _check_parameters(self) -> None:
        check_integer("bins_per_octave", self.bins_per_octave, 1, 1200)
        check_number("fmin", self.fmin, 1, optional=True)
        check_number("fmax", self.fmax, self.fmin or 1, above=True, optional=True)
        check_option("method", self.method, ("stft", "cqt"))
        super()._check_parameters()

    def _centres(self, nyquist: float) -> Array:
        # A band must end under Nyquist; a constant-Q filter reaches further than a triangle.
        top = nyquist * 2 ** (-(2 if self.method == "cqt" else 0) / self.bins_per_octave)
        for name, value in (("fmin", self.fmin), ("fmax", self.fmax)):
            if value is not None and value > nyquist:
                raise ValueError(
                    f"{name}={value:g} is above the Nyquist frequency, {nyquist:g} Hz."
                )
        fmax = min(self.fmax or top, top)
        fmin = self.fmin or min(DEFAULT_CONSTANT_Q_FMIN, fmax / 4)
        return log_frequencies(fmin, fmax, self.bins_per_octave)

    def _bands(self, linear: Array, recording: Recording, framing: Framing) -> Bands:
        frequencies = super()._bands(linear, recording, framing).frequencies
        centres = self._centres(recording.sample_rate / 2)
        bank = log_triangles(centres, frequencies, self.bins_per_octave)
        widths = bank.sum(axis=1)
        if self.method == "stft":
            values = along_bins(linear, bank.T)
        else:
            values = self._transform(recording, framing, centres)[: len(linear)] ** self.power
        # A bin takes the mean of the bands that cover it, or the nearest band if none does.
        cover = bank + 1e-6 * interpolation(centres, frequencies)
        spread = scale_rows(scale_rows(cover.T, 1 / cover.sum(axis=0)).T, 1 / np.maximum(widths, 1))
        return Bands(np.ascontiguousarray(values, linear.dtype), centres, spread)

    def _transform(self, recording: Recording, framing: Framing, centres: Array) -> Array:
        import librosa

        rate = recording.sample_rate
        # A filter lasts Q cycles, where 1 / Q = tanh(log(2) / bins_per_octave) as in librosa.
        lengths = rate / (centres * np.tanh(np.log(2) / self.bins_per_octave))
        # librosa wants a signal as long as its longest filter's FFT.
        padding = max(framing.hop_length, int(4 * lengths[0]) - recording.n_samples)
        cqt = librosa.cqt(
            np.pad(recording.samples, ((0, 0), (0, padding))),
            sr=rate,
            hop_length=framing.hop_length,
            fmin=centres[0],
            n_bins=len(centres),
            bins_per_octave=self.bins_per_octave,
        )
        # A sinusoid gets the height that it has in the STFT, at any frequency.
        return np.asarray(np.abs(cqt).transpose(2, 0, 1) * framing.window.sum() / np.sqrt(lengths))
