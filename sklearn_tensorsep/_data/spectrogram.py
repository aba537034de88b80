"""Magnitudes, their axes, and the way back to audio."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.filterbanks import along_bins
from .._core.items import Kind
from .._core.public import public
from .._core.validation import Array
from . import migrations
from .framing import Framing
from .recording import Recording


@public()
@dataclass(frozen=True, eq=False, repr=False)
class Spectrogram:
    """What a spectrogram step makes of one recording.

    Attributes
    ----------
    recording : Recording
        The audio and its hints.
    magnitude : ndarray of shape (n_frames, n_channels, n_bins)
        What a model factorises. Frames under the noise gate are zero.
    frequencies : ndarray of shape (n_bins,)
        The centre of each bin, in hertz.
    stft : complex ndarray of shape (n_frames, n_channels, n_linear_bins)
        The linear STFT on the same frames, which masks apply to.
    scale : {"linear", "mel", "log"}
        The spacing of `frequencies`.
    power : float
        1 where `magnitude` holds magnitudes, 2 where it holds powers.
    analysis : object or None
        What has been measured of the audio, such as its notes and positions, so that no later step
        measures it again. It is not saved.
    """

    _kind = Kind.SPECTROGRAM

    recording: Recording
    magnitude: Array
    frequencies: Array
    stft: Array
    scale: str
    power: float
    analysis: Any = field(default=None, kw_only=True)
    _framing: Framing = field(kw_only=True)
    _spread: Any = field(default=None, kw_only=True)  # sparse, (n_bins, n_linear_bins)
    # Where the recording has an offset: the spectrogram without it, and in that one, the offset.
    _centred: "Spectrogram | None" = field(default=None, kw_only=True)
    _offset: Array | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for array in (self.magnitude, self.frequencies, self.stft):
            array.flags.writeable = False

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"analysis": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(migrations.spectrogram(state))

    @property
    def sample_rate(self) -> int:
        """Samples per second."""
        return self.recording.sample_rate

    @property
    def n_fft(self) -> int:
        """The length of the STFT's transform."""
        return self._framing.n_fft

    @property
    def hop_length(self) -> int:
        """Samples from one frame to the next."""
        return self._framing.hop_length

    @property
    def window(self) -> Array:
        """The analysis window, of shape (win_length,)."""
        return self._framing.window

    @property
    def times(self) -> Array:
        """The centre of each frame in seconds, of shape (n_frames,)."""
        return np.arange(len(self.magnitude)) * self.hop_length / self.sample_rate

    @property
    def linear_frequencies(self) -> Array:
        """The centre of each bin of `stft` in hertz, of shape (n_linear_bins,)."""
        return np.fft.rfftfreq(self.n_fft, 1 / self.sample_rate)

    def to_linear(self, values: Array) -> Array:
        """Spread values of shape (..., n_bins) over the STFT's bins, as (..., n_linear_bins)."""
        return values if self._spread is None else along_bins(values, self._spread)

    def _from_linear(self, values: Array) -> Array:
        """The adjoint of `to_linear`; for mel bins, the filters themselves."""
        return values if self._spread is None else along_bins(values, self._spread.T)

    def invert(self, stft: Array) -> Array:
        """Turn a complex array shaped like `stft` into audio of shape (n_channels, n_samples)."""
        return self._framing.inverse(stft, self.recording.n_samples)

    def __repr__(self) -> str:
        n_frames, n_channels, n_bins = self.magnitude.shape
        return (
            f"Spectrogram({n_frames} frames x {n_channels} channel{'s' * (n_channels > 1)} x "
            f"{n_bins} {self.scale} bins, {self.frequencies[0]:.0f} to "
            f"{self.frequencies[-1]:.0f} Hz, {self.recording.duration:.2f} s)"
        )
