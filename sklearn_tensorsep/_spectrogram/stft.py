"""Linear and mel spectrograms."""

from dataclasses import field, replace
from typing import Any, NamedTuple

import numpy as np

from .._core.defaults import DEFAULT_SAMPLE_RATE
from .._core.filterbanks import along_bins, mel_triangles, scale_rows
from .._core.public import parameters, public, shares_parameters
from .._core.steps import Step
from .._core.validation import (
    Array,
    check_integer,
    check_memory_need,
    check_number,
    check_option,
    check_sample_rate,
)
from .._data.framing import SHORTEST_WINDOW, Framing, make_window, usual_length
from .._data.offsets import offset_in
from .._data.recording import Recording
from .._data.spectrogram import Spectrogram
from .._io.audio.reading import as_recording
from .._measurements.analysis import analysed

_DEFAULT_MELS = 500

SPECTROGRAM_PARAMETERS = """
    n_fft : int, optional
        The transform's length. By default it is the window's, rounded up to a power of two.
    win_length : int, optional
        The window's length in samples. By default it is `n_fft`, or else the power of two
        nearest to 93 ms (4096 at 44.1 kHz), and less for a clip that is shorter.
    window_duration : float, optional
        The window's length in seconds, in place of `win_length`.
    hop_length : int, optional
        Samples between frames. By default it follows from `overlap`.
    overlap : float, default=0.75
        The fraction of a window that the next one covers.
    window : str or tuple, default="hann"
        `"sqrt_hann"`, or a window of `scipy.signal.get_window`.
    power : float, default=1
        1 for magnitudes, 2 for powers.
    noise_gate : float, optional
        Frames whose peak lies this many decibels under the highest are left out of the model.
    sample_rate : int, default=44100
        The rate of bare arrays. Files and recordings keep their own.
    dtype : {"float32", "float64"}, default="float32"
        The precision of the spectrogram, and so of the model.
"""


class Bands(NamedTuple):
    """Values on a step's own frequency axis, and the matrix that spreads them over the STFT."""

    values: Array
    frequencies: Array
    spread: Any


@parameters
class SpectrogramStep(Step):
    """The framing that all spectrograms share; subclasses choose the frequency axis."""

    _takes = Recording
    _gives = Spectrogram

    n_fft: int | None = None
    win_length: int | None = None
    window_duration: float | None = None
    hop_length: int | None = None
    overlap: float = 0.75
    window: str | tuple[Any, ...] = "hann"
    power: float = 1
    noise_gate: float | None = None
    sample_rate: int = DEFAULT_SAMPLE_RATE
    dtype: Any = "float32"

    def _check_parameters(self) -> None:
        check_integer("n_fft", self.n_fft, 2, 2**24, optional=True)
        check_integer("win_length", self.win_length, 2, 2**24, optional=True)
        check_number("window_duration", self.window_duration, 0, 20, above=True, optional=True)
        check_integer("hop_length", self.hop_length, optional=True)
        check_number("overlap", self.overlap, 0, 0.999)
        check_number("power", self.power, above=True)
        check_number("noise_gate", self.noise_gate, above=True, optional=True)
        check_sample_rate(self.sample_rate)
        precision = getattr(self.dtype, "__name__", str(self.dtype))
        check_option("dtype", precision, ("float32", "float64"))
        if self.win_length is not None and self.window_duration is not None:
            raise ValueError("Set win_length or window_duration, not both.")
        make_window(self.window, SHORTEST_WINDOW)
        if self.window_duration is None and (self.win_length or self.n_fft):
            self._framing(self.sample_rate, 1)

    def _framing(self, sample_rate: int, n_samples: int) -> Framing:
        if self.window_duration is not None:
            length = max(2, round(self.window_duration * sample_rate))
        else:
            length = self.win_length or self.n_fft or self._default_length(sample_rate, n_samples)
        n_fft = self.n_fft or 1 << (int(length) - 1).bit_length()
        if length > n_fft:
            raise ValueError(f"The window has {length} samples, more than n_fft={n_fft}.")
        hop = self.hop_length or max(1, round(length * (1 - self.overlap)))
        window = make_window(self.window, length)
        cover = np.bincount(np.arange(length) % hop, window**2, hop)
        if cover.min() < 1e-4 * cover.max():
            raise ValueError(
                f"Windows of {length} samples, {hop} apart, leave gaps that cannot be "
                "resynthesised. Lower hop_length or raise overlap."
            )
        return Framing(window, int(hop), int(n_fft))

    def _default_length(self, sample_rate: int, n_samples: int) -> int:
        length = max(usual_length(sample_rate, n_samples), self._shortest_window())
        return int(max(length, 2 * (self.hop_length or 0)))

    def _shortest_window(self) -> int:
        return SHORTEST_WINDOW

    def _apply(self, item: Any) -> Spectrogram:
        recording = as_recording(item, self.sample_rate)
        whole = self._transformed(recording)
        if (offset := offset_in(recording.samples, recording.sample_rate)) is None:
            return whole
        centred = self._transformed(recording.replace(samples=recording.samples - offset))
        centred = replace(centred, recording=recording, analysis=whole.analysis, _offset=offset)
        return replace(whole, _centred=centred)

    def _transformed(self, recording: Recording) -> Spectrogram:
        analysis = analysed(recording).analysis
        framing = self._framing(recording.sample_rate, recording.n_samples)
        n_values = framing.n_frames(recording.n_samples) * recording.n_channels * framing.n_bins
        check_memory_need(
            10 * n_values * np.dtype(self.dtype).itemsize,
            "A spectrogram of this size, with its model,",
            "Raise hop_length, lower n_fft, or stream the file with separate_file.",
        )
        with np.errstate(over="ignore", invalid="ignore"):
            stft = analysis.stft(framing, self.dtype)
            linear = np.abs(stft)
            if self.noise_gate is not None:
                peaks = linear.max(axis=(1, 2))
                gated = peaks < peaks.max() * 10 ** (-self.noise_gate / 20)
            if self.power != 1:
                linear **= self.power
        if not np.isfinite(linear.max()):
            raise ValueError(f"The audio is too loud for {self.dtype}. Scale it down.")
        values, frequencies, spread = self._bands(linear, recording, framing)
        if self.noise_gate is not None:
            values[gated] = 0
        hidden = {"analysis": analysis, "_framing": framing, "_spread": spread}
        return Spectrogram(recording, values, frequencies, stft, self._scale, self.power, **hidden)

    def _bands(self, linear: Array, recording: Recording, framing: Framing) -> Bands:
        frequencies = np.fft.rfftfreq(framing.n_fft, 1 / recording.sample_rate)
        return Bands(linear, frequencies, None)


@public()
@shares_parameters(SPECTROGRAM_PARAMETERS)
@parameters
class STFT(SpectrogramStep):
    """The short-time Fourier transform of each recording.

    Parameters
    ----------
    {shared}

    Examples
    --------
    >>> import numpy as np
    >>> STFT(1024, sample_rate=8000).transform([np.zeros(8000)])[0]
    Spectrogram(33 frames x 1 channel x 513 linear bins, 0 to 4000 Hz, 1.00 s)
    """

    _scale = "linear"

    n_fft: int | None = field(default=None, kw_only=False)


@public()
@shares_parameters(SPECTROGRAM_PARAMETERS)
@parameters
class MelSpectrogram(SpectrogramStep):
    """The STFT through mel filters R, scaled so that each row of R'R sums to 1.

    This is the analysis of Spiertz and Gnann, section 2.1. It is quicker to factorise than the
    STFT, and vibrato disturbs it less.

    Parameters
    ----------
    n_mels : int, optional
        The number of filters. By default 500, or half the STFT's bins if that is fewer.
    {shared}
    """

    _scale = "mel"

    n_mels: int | None = field(default=None, kw_only=False)

    def _check_parameters(self) -> None:
        check_integer("n_mels", self.n_mels, optional=True)
        super()._check_parameters()

    def _shortest_window(self) -> int:
        return max(SHORTEST_WINDOW, 1 << (2 * int(self.n_mels or 1) - 1).bit_length())

    def _bands(self, linear: Array, recording: Recording, framing: Framing) -> Bands:
        n_mels = self.n_mels or min(_DEFAULT_MELS, framing.n_bins // 2)
        if n_mels > framing.n_bins:
            raise ValueError(
                f"n_mels={n_mels} is more than the STFT's {framing.n_bins} bins. Lower n_mels or "
                "raise n_fft."
            )
        frequencies = super()._bands(linear, recording, framing).frequencies
        triangles, centres = mel_triangles(frequencies, n_mels)
        bank = scale_rows(triangles, triangles.sum(axis=1) ** -0.5)
        return Bands(along_bins(linear, bank.T), centres, bank)
