"""Spectra that last several frames (Virtanen, section 9.8.1)."""

from collections.abc import Sequence
from dataclasses import field

import numpy as np

from ..._core.public import parameters, public, shares_parameters
from ..._core.validation import Array, check_integer
from ..._engine.starts import at_level_of, random_spectral_term
from ..._engine.term import Term
from ..base import Context
from ..multiplicative import ENGINE_PARAMETERS, MultiplicativeModel, check_model_size
from .ntf import USUAL_COMPONENTS


@public()
@shares_parameters(ENGINE_PARAMETERS)
@parameters
class ConvolutiveNMF(MultiplicativeModel):
    """X[t,c,f] = sum over k and p of gains[k,c] spectra[k,p,f] activations[t-p,k].

    This is (9.27) of Virtanen, with channel gains. A component is a short spectrogram, such as a
    drum hit, and its activations mark the onsets.

    Parameters
    ----------
    n_components : int, optional
        By default 15, or the recording's source count if that is larger.
    n_time_shifts : int, default=8
        The frames that a component lasts (L).
    {shared}

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_time_shifts, n_bins)
        Each component's spectrogram.
    gains_ : ndarray of shape (n_components, n_channels)
        The channel gains.
    activations_ : ndarray of shape (n_frames, n_components)
        The fit's activations.
    loss_curve_ : ndarray of shape (n_iterations,)
        The cost after each iteration.
    """

    n_components: int | None = field(default=None, kw_only=False)
    n_time_shifts: int = 8

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_integer("n_components", self.n_components, optional=True)
        check_integer("n_time_shifts", self.n_time_shifts)

    def _start(self, X: Array, context: Context, random: np.random.RandomState) -> Sequence[Term]:
        count = self.n_components or max(USUAL_COMPONENTS, context.n_sources)
        check_model_size(X, count * self.n_time_shifts, "Lower n_components or n_time_shifts.")
        return at_level_of(X, [random_spectral_term(X, random, count, self.n_time_shifts)])

    def _keep(self, terms: Sequence[Term]) -> None:
        self.components_ = terms[0].factors["spectra"]
