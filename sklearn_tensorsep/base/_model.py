"""The public base of models that the engine fits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sklearn.utils import check_random_state

from .._core.public import parameters, public, shares_parameters
from .._core.validation import Array
from .._data.spectrogram import Spectrogram
from .._engine.starts import at_level_of
from .._models.base import Context
from .._models.multiplicative import ENGINE_PARAMETERS, MultiplicativeModel
from ._term import EngineTerm, Term


@public("sklearn_tensorsep.base")
@shares_parameters(ENGINE_PARAMETERS)
@parameters
class BaseNTF(MultiplicativeModel):
    """The base of a model of one's own: a sum of terms, fitted by multiplicative updates.

    A subclass declares its parameters with `@parameters` and writes `make_terms`. It is then a
    pipeline step on spectrograms and a transformer on arrays, like `NTF`. Without a cluster step,
    each component becomes a stem, in the order of the terms.

    Parameters
    ----------
    {shared}

    Attributes
    ----------
    terms_ : list of Term
        The fitted terms. Free spectra and gains have unit norm in each component.
    components_ : ndarray of shape (n_components, n_bins)
        Each component's mean spectrum in the fit, term by term.
    gains_ : ndarray of shape (n_components, n_channels)
        The channel gains.
    activations_ : ndarray of shape (n_frames, n_activations)
        The activations of all terms, side by side.
    frequencies_ : ndarray of shape (n_bins,)
        The bins in hertz. Those of a bare array are taken to span 0 to 22.05 kHz.
    reached_bins_ : ndarray of shape (n_bins,)
        Whether any term can put something into each bin. The cost leaves out the others.
    n_sources_ : int
        The parameter `n_sources` if the subclass has one and it is set, else the recording's hint,
        else the count that all training recordings shared, else 2.
    loss_curve_ : ndarray of shape (n_iterations,)
        The cost after each iteration.
    """

    def make_terms(
        self, X: Array, spectrogram: Spectrogram | None, random_state: np.random.RandomState
    ) -> Sequence[Term]:
        """Return the terms to start from. It is called once for each of `n_init` starts.

        `frequencies_` and `n_sources_` are set by then. The terms' level does not matter, since
        their activations are scaled to X.

        Parameters
        ----------
        X : ndarray of shape (n_frames, n_channels, n_bins)
            The data, which must not be changed.
        spectrogram : Spectrogram or None
            Where X came from, with the recording and its hints; None for a bare array.
        random_state : RandomState
            The source of all that is random.

        Returns
        -------
        list of Term
        """
        raise NotImplementedError(f"{type(self).__name__} must define make_terms.")

    def _fit(self, X: Array, context: Context) -> None:  # type: ignore[override]
        self._prepare(X, context)
        self.n_sources_ = context.n_sources
        random = check_random_state(self.random_state)
        # The starts come before the target, since they say which bins the model reaches.
        known = self._without_missing(X)
        starts = [self._start(known, context, random) for _ in range(self.n_init)]
        self.reached_bins_ = np.any([term.reach() for terms in starts for term in terms], axis=0)
        target = self._target(X, gated=context.spectrogram is not None)
        for terms in starts:
            at_level_of(target.X, terms)
        self._adopt(self._solve(starts, target))

    def _reached_bins(self) -> Array | None:
        return None if self.reached_bins_.all() else self.reached_bins_

    def _start(
        self, X: Array, context: Context, random: np.random.RandomState
    ) -> Sequence[EngineTerm]:
        stated = self.make_terms(X, context.spectrogram, random)
        if not isinstance(stated, list | tuple) or not stated:
            raise TypeError(f"make_terms must return a list of Term, got {type(stated).__name__}.")
        return [EngineTerm(term, X.shape, X.dtype) for term in stated]

    def _keep(self, terms: Sequence[EngineTerm]) -> None:  # type: ignore[override]
        self.terms_ = [term.fitted() for term in terms]
        self.components_ = self._spectra()

    def _terms(self, activations: Array) -> Sequence[EngineTerm]:
        shape = activations.shape[1], self.gains_.shape[1], len(self.frequencies_)
        terms, first = [], 0
        for term in self.terms_:
            count = term.activations[0].size
            levels = activations[first : first + count].T.reshape(-1, *term.activations.shape[1:])
            terms.append(EngineTerm(replace(term, activations=levels), shape, activations.dtype))
            first += count
        return terms
