"""Non-negative tensor factorisation (Spiertz and Gnann, section 2.2)."""

from collections.abc import Sequence
from dataclasses import field

import numpy as np
import scipy.fft

from ..._core.defaults import DEFAULT_SAMPLE_RATE
from ..._core.public import parameters, public, shares_parameters
from ..._core.scales import midi_to_hz
from ..._core.validation import Array, check_integer, check_option
from ..._engine.spectral_term import SpectralTerm
from ..._engine.starts import at_level_of, random_spectral_term
from ..._engine.term import Term, per_slice, slice_norms
from ..base import Context
from ..multiplicative import ENGINE_PARAMETERS, MultiplicativeModel, check_model_size
from ..stft_axis import AXIS_PARAMETERS, StftAxis, check_axis, stft_axis

USUAL_COMPONENTS = 15
_PIANO_KEYS = np.arange(21, 109)
_PIANO_PARTIALS = 20


class _BalancedTerm(SpectralTerm):
    """Keeps a component's factors at equal energy, and prunes down to `n_kept` components."""

    n_kept = np.inf

    def finish_iteration(self, remaining: int) -> bool:
        excess = self.n_components - self.n_kept
        if excess > 0:
            # (7): one per iteration, or more where max_iter leaves too few.
            rows = (factor.reshape(len(factor), -1) for factor in self.factors.values())
            energy = np.prod([np.square(row, dtype=float).sum(1) for row in rows], 0)
            kept = np.sort(np.argsort(energy, kind="stable")[int(-(-excess // (remaining + 1))) :])
            self.factors = {name: factor[kept] for name, factor in self.factors.items()}
        self.normalise()
        return excess > 0

    def normalise(self) -> None:
        """Give each of a component's factors the geometric mean of their norms."""
        free = [factor for name, factor in self.factors.items() if name not in self.frozen]
        norms = np.array([slice_norms(factor) for factor in free], float)
        for factor, step in zip(free, np.exp(np.log(norms).mean(axis=0)) / norms, strict=True):
            factor *= per_slice(step, factor)


@public()
@shares_parameters(AXIS_PARAMETERS.rstrip() + ENGINE_PARAMETERS)
@parameters
class NTF(MultiplicativeModel):
    """Tensor factorisation: X[t,c,f] = sum over k of gains[k,c] spectra[k,f] activations[t,k].

    These are A, B and G in (1) to (7) of Spiertz and Gnann. A component's three factors have equal
    energy; with one channel the gain is 1.

    Parameters
    ----------
    n_components : int, optional
        By default 15, or the recording's source count if that is larger.
    init : {"random", "piano"}, default="random"
        `"piano"` starts from the 88 keys, and drops the weakest after each iteration until
        `n_components` are left. The loss may rise while it does.
    {shared}

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_bins)
        The spectra.
    gains_ : ndarray of shape (n_components, n_channels)
        The channel gains.
    activations_ : ndarray of shape (n_frames, n_components)
        The fit's activations.
    loss_curve_ : ndarray of shape (n_iterations,)
        The cost after each iteration.
    n_iter_ : int
        The iterations that ran.
    """

    _has_unique_activations = True

    n_components: int | None = field(default=None, kw_only=False)
    init: str = "random"
    sample_rate: int = DEFAULT_SAMPLE_RATE
    window: str | tuple[object, ...] = "hann"

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("init", self.init, ("random", "piano"))
        most = len(_PIANO_KEYS) if self.init == "piano" else np.inf
        check_integer("n_components", self.n_components, 1, most, optional=True)
        check_axis(self.sample_rate, self.window)

    def _start(self, X: Array, context: Context, random: np.random.RandomState) -> Sequence[Term]:
        n_frames, n_channels, _ = X.shape
        count = self.n_components or max(USUAL_COMPONENTS, context.n_sources)
        check_model_size(X, count, "Lower n_components.")
        if self.init == "piano":
            spectra = _piano_spectra(stft_axis(X, context, self.sample_rate, self.window))
            if (spectrogram := context.spectrogram) is not None:
                spectra = spectrogram._from_linear(spectra**spectrogram.power)
            spectra = (spectra + 1e-6 * spectra.max() + (not spectra.any())).astype(X.dtype)
            activations = np.ones((len(spectra), n_frames), X.dtype)
            gains = np.ones((len(spectra), n_channels), X.dtype)
            term = _BalancedTerm(spectra[:, None], activations, gains)
        else:
            start = random_spectral_term(X, random, count).factors
            term = _BalancedTerm(start["spectra"], start["activations"], start["gains"])
        term.n_kept = count
        return at_level_of(X, [term])

    def _keep(self, terms: Sequence[Term]) -> None:
        self.components_ = terms[0].factors["spectra"][:, 0]
        self.n_components_ = len(self.components_)


def _piano_spectra(axis: StftAxis) -> Array:
    """Each key as 20 cosines that fall by 3 dB an octave, through the analysis window."""
    cycles = midi_to_hz(_PIANO_KEYS)[:, None] / axis.sample_rate
    turn = np.exp(2j * np.pi * cycles * np.arange(len(axis.window)))
    partial, notes = np.ones_like(turn), np.zeros(turn.shape)
    for harmonic in range(1, _PIANO_PARTIALS + 1):
        partial *= turn
        notes += partial.real * ((harmonic * cycles < 0.5) / np.sqrt(harmonic))
    return np.asarray(np.abs(scipy.fft.rfft(notes * axis.window, axis.n_fft)))
