"""One spectrum per instrument, shifted in log frequency (FitzGerald et al. 2005 and 2008)."""

from collections.abc import Hashable, Sequence
from dataclasses import field
from typing import Any

import numpy as np

from ..._analysis.pitch.log_combs import harmonic_comb, pitch_salience
from ..._analysis.pitch.ranges import estimate_ranges, match_ranges
from ..._core.defaults import DEFAULT_SAMPLE_RATE
from ..._core.filterbanks import log_frequencies, log_triangles, scale_rows
from ..._core.public import parameters, public, shares_parameters
from ..._core.scales import hz_to_midi
from ..._core.validation import Array, check_integer, check_number, check_option
from ..._data.hints import Hints
from ..._engine.divergence import Target
from ..._engine.loop import Fit
from ..._engine.spectral_term import SpectralTerm, Translations
from ..._engine.starts import at_level_of, positive_noise, random_gains
from ..._engine.term import Term
from ..base import Context
from ..multiplicative import ENGINE_PARAMETERS, MultiplicativeModel, check_model_size
from ..pitch_ranges import check_own_ranges, kinds_by_pitch, known_ranges
from ..stft_axis import check_axis, stft_axis

_USUAL_SHIFTS = 15
_DEFAULT_FMIN = 27.5  # A0, so that every note of a piano lies on the axis
_UNREACHED_LEVEL = 1e-3

_PARAMETERS = """
    n_sources : int, optional
        By default the count of ranges, the recording's hint, the count in training, or 2.
    n_frequency_shifts : int, optional
        How many places a spectrum can take (z). By default enough for the widest pitch range, or
        15 where no range is known.
    shift_step : int, optional
        Bins from one place to the next: by default a semitone, and 1 on a bare log-frequency array.
    cost : {"log", "linear"}, default="log"
        The axis on which the fit is measured. `"log"` follows `ConstantQ`. `"linear"` follows
        `STFT`, and has the map from log frequency inside the model (2008, section 2.1).
    bins_per_octave : int, default=24
        The model's own log axis, for `cost="linear"`; also that of a bare log-frequency array.
    fmin : float, optional
        That axis's lowest bin in hertz; 27.5 by default.
    init : {"random", "harmonic"}, default="random"
        `"harmonic"` starts each spectrum as the partials of its source's lowest note (2008,
        section 6), and estimates the ranges if none are known.
    pitch_ranges : sequence, optional
        One (lowest, highest) MIDI pair per source, in place of the recording's. Sources come out
        in this order: after a random start, each goes to the range that holds its notes best. A
        source whose range is None starts at random.
    sample_rate : int, default=44100
        The rate behind a bare linear-frequency array, whose bins span 0 Hz to half of it.
"""
_PARAMETERS = _PARAMETERS.rstrip() + ENGINE_PARAMETERS


@parameters
class _Shifted(MultiplicativeModel):
    _yields_sources = True

    n_sources: int | None = field(default=None, kw_only=False)
    n_frequency_shifts: int | None = None
    shift_step: int | None = None
    cost: str = "log"
    bins_per_octave: int = 24
    fmin: float | None = None
    init: str = "random"
    pitch_ranges: Any = None
    sample_rate: int = DEFAULT_SAMPLE_RATE

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_integer("n_frequency_shifts", self.n_frequency_shifts, optional=True)
        check_integer("shift_step", self.shift_step, optional=True)
        check_integer("n_time_shifts", getattr(self, "n_time_shifts", 1))
        check_option("cost", self.cost, ("log", "linear"))
        check_integer("bins_per_octave", self.bins_per_octave, 1, 1200)
        check_number("fmin", self.fmin, 1, optional=True)
        check_option("init", self.init, ("random", "harmonic"))
        check_own_ranges(self)
        check_axis(self.sample_rate)

    def _source_kinds(self, hints: Hints) -> Sequence[Hashable]:
        return kinds_by_pitch(self, hints)

    def _check_scale(self, scale: str) -> None:
        if scale != self.cost:
            raise ValueError(
                f"{type(self).__name__}(cost={self.cost!r}) cannot shift on a {scale} spectrogram. "
                "Use ConstantQ with cost='log', or STFT with cost='linear'."
            )

    def _prepare(self, X: Array, context: Context) -> None:
        super()._prepare(X, context)
        spectrogram, per_octave = context.spectrogram, self.bins_per_octave
        axis = stft_axis(X, context, self.sample_rate)
        nyquist = axis.sample_rate / 2
        if self.cost == "linear":
            if self.fmin is not None and self.fmin >= nyquist:
                raise ValueError(
                    f"fmin={self.fmin:g} is above the Nyquist frequency, {nyquist:g} Hz."
                )
            self.frequencies_ = axis.frequencies
            fmin = self.fmin or min(_DEFAULT_FMIN, nyquist / 4)
            centres = log_frequencies(fmin, nyquist, per_octave)
        elif spectrogram is None:
            centres = (self.fmin or _DEFAULT_FMIN) * 2 ** (np.arange(X.shape[2]) / per_octave)
            self.frequencies_ = centres
        else:
            centres = spectrogram.frequencies
            per_octave = round(1 / np.log2(centres[1] / centres[0])) if len(centres) > 1 else 12
        self.log_frequencies_, self.bins_per_octave_ = centres, per_octave

        ranges: Sequence[Any] | None = known_ranges(self, context, nyquist)
        if ranges is None and self.init == "harmonic":
            known = self._without_missing(X)
            # The STFT resolves partials better, but weights do not say what is missing from it.
            if spectrogram is not None and known is X:
                known, hertz, is_log = np.abs(spectrogram.stft), axis.frequencies, False
            else:
                hertz, is_log = self.frequencies_, self.cost == "log"
            ranges = estimate_ranges(known, hertz, context.n_sources, is_log=is_log)
        self.pitch_ranges_ = tuple(ranges or [None] * context.n_sources)
        bare_log = spectrogram is None and self.cost == "log" and ranges is None
        step = self.shift_step or (1 if bare_log else max(1, round(per_octave / 12)))
        spans = [(high - low) * per_octave / 12 for low, high in filter(None, self.pitch_ranges_)]
        count = 1 + int(np.ceil(max(spans) / step)) if spans else min(_USUAL_SHIFTS, len(centres))
        count = self.n_frequency_shifts or count
        n_rows = len(self.pitch_ranges_) * count * getattr(self, "n_time_shifts", 1)
        check_model_size(X, n_rows, "Lower n_frequency_shifts or n_time_shifts.")
        self.shifts_ = step * np.arange(count)

    @property
    def _has_background(self) -> bool:
        """Under beta 1, bins that a shift barely reaches would cost more than all the others."""
        return self._beta < 1 and (self.cost == "linear" or self.init == "harmonic")

    def _reached_bins(self) -> Array | None:
        if self._has_background:
            return None
        # Zeros in a starting spectrum stay zeros.
        spectra = self._with_combs(np.ones((len(self.pitch_ranges_), len(self.log_frequencies_))))
        reached = self._atoms().forward(spectra.sum(axis=0)).sum(axis=0) > 0
        return None if reached.all() else np.asarray(reached)

    def _target(self, X: Array, *, gated: bool = False, background: Array | None = None) -> Target:
        if self._has_background:
            background = np.full_like(X, _UNREACHED_LEVEL * self._without_missing(X).mean())
        return super()._target(X, gated=gated, background=background)

    def _start(self, X: Array, context: Context, random: np.random.RandomState) -> Sequence[Term]:
        count, centres = len(self.pitch_ranges_), self.log_frequencies_
        shape = count, getattr(self, "n_time_shifts", 1), len(centres)
        spectra = self._with_combs(positive_noise(random, shape, X))
        activations = positive_noise(random, (count * len(self.shifts_), len(X)), X)
        gains = random_gains(X, random, count)
        return at_level_of(X, [SpectralTerm(spectra, activations, gains, atoms=self._atoms())])

    def _with_combs(self, spectra: Array) -> Array:
        """For a harmonic start, make each pitched source's spectrum that of its lowest note."""
        for source, span in enumerate(self.pitch_ranges_):
            if self.init == "harmonic" and span is not None:
                axis = self.log_frequencies_, self.bins_per_octave_
                spectra[source] = harmonic_comb(*axis, span[0])
        return spectra

    def _atoms(self) -> Translations:
        if self.cost == "log":
            return Translations(self.shifts_)
        bank = log_triangles(self.log_frequencies_, self.frequencies_, self.bins_per_octave_)
        return Translations(self.shifts_, scale_rows(bank, 1 / np.maximum(bank.sum(axis=1), 1)))

    def _adopt(self, fit: Fit) -> None:
        if self.init == "random" and any(self.pitch_ranges_):
            self._order_by_ranges(fit.terms[0].factors)
        super()._adopt(fit)

    def _order_by_ranges(self, factors: dict[str, Array]) -> None:
        """Nothing in a random start says which source is which, so sort them after the fit."""
        on_log_axis = SpectralTerm(**factors, atoms=Translations(self.shifts_))
        count = on_log_axis.n_components
        parts = (on_log_axis.forward(alone).sum(axis=1) for alone in np.eye(count))
        magnitudes = (part ** (1 / self.power_) for part in parts)
        axis = self.log_frequencies_, self.bins_per_octave_
        order = match_ranges(magnitudes, *axis, self.pitch_ranges_)
        for name, factor in factors.items():
            factors[name] = factor.reshape(count, -1)[order].reshape(factor.shape)

    def _keep(self, terms: Sequence[Term]) -> None:
        spectra = terms[0].factors["spectra"]
        self.components_ = spectra if hasattr(self, "n_time_shifts") else spectra[:, 0]

    def _piano_roll(self) -> tuple[Array, Array] | None:
        spectra = self.components_.reshape(len(self.gains_), -1, len(self.log_frequencies_)).sum(1)
        candidates = hz_to_midi(self.log_frequencies_)
        salience = pitch_salience(spectra, self.log_frequencies_, self.bins_per_octave_)
        lowest = candidates[salience.argmax(axis=1)]
        for source, span in enumerate(self.pitch_ranges_):
            if self.init == "harmonic" and span is not None:
                lowest[source] = span[0]
        pitches = lowest[:, None] + 12 * self.shifts_ / self.bins_per_octave_
        return pitches, self.activations_.reshape(-1, *pitches.shape)


@public()
@shares_parameters(_PARAMETERS)
@parameters
class ShiftedNMF(_Shifted):
    """X[t,f] = sum over k and z of spectra[k,f-z] activations[t,k,z], on a log-frequency axis.

    This is the model of FitzGerald et al. 2005, and Algorithm 9.2 of Virtanen. Shifts fill with
    zeros. With several channels each source also has its gains.

    Parameters
    ----------
    {shared}

    Attributes
    ----------
    components_ : ndarray of shape (n_sources, n_log_bins)
        Each source's unshifted spectrum, on `log_frequencies_`.
    shifts_ : ndarray of shape (n_frequency_shifts,)
        The shifts, in bins.
    activations_ : ndarray of shape (n_frames, n_sources * n_frequency_shifts)
        The fit's activations, source by source.
    gains_ : ndarray of shape (n_sources, n_channels)
        The channel gains.
    loss_curve_ : ndarray of shape (n_iterations,)
        The cost after each iteration.
    """


@public()
@shares_parameters(_PARAMETERS)
@parameters
class ShiftedNTF(_Shifted):
    """X[t,c,f] = sum over k, z and p of gains[k,c] spectra[k,p,f-z] activations[t-p,k,z].

    This is (6) of FitzGerald et al. 2008. Shifts in frequency and time fill with zeros.

    Parameters
    ----------
    {shared}
    n_time_shifts : int, default=5
        The frames that a source's spectrum lasts (p).

    Attributes
    ----------
    components_ : ndarray of shape (n_sources, n_time_shifts, n_log_bins)
        Each source's unshifted spectrogram, on `log_frequencies_`.
    shifts_ : ndarray of shape (n_frequency_shifts,)
        The shifts, in bins.
    activations_ : ndarray of shape (n_frames, n_sources * n_frequency_shifts)
        The fit's activations, source by source.
    gains_ : ndarray of shape (n_sources, n_channels)
        The channel gains.
    loss_curve_ : ndarray of shape (n_iterations,)
        The cost after each iteration.
    """

    n_time_shifts: int = 5
