"""Models that the engine fits: their shared parameters, and the way to and from their terms."""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import check_random_state

from .._core.public import parameters
from .._core.validation import Array, check_integer, check_memory_need, check_number, check_option
from .._engine.divergence import BETA_NAMES, Target
from .._engine.loop import SOLVERS, Fit, fit_terms
from .._engine.penalties import SPARSITY_NAMES, Penalties
from .._engine.spectral_term import Atoms, SpectralTerm
from .._engine.term import Term
from .base import Context, Model
from .weights import check_weights, loudness_weights, shaped_weights

ENGINE_PARAMETERS = """
    beta_loss : float or str, default="kullback-leibler"
        The beta divergence: a number, `"frobenius"` (2), `"kullback-leibler"` (1) or
        `"itakura-saito"` (0).
    solver : {"mu", "accelerated"}, default="mu"
        Plain multiplicative updates, or a solver that needs far fewer passes over the data: it
        fits smaller problems first, and extrapolates its steps.
    max_iter : int
        The most passes over all the data. Work on a smaller problem counts by its size.
    tol : float
        Stop when ten iterations lower the root of the loss by less than this fraction of its first
        value; `"accelerated"` stops when its passes do so each. With 0, all `max_iter` run, unless
        `"accelerated"` finds that no step lowers the cost.
    n_init : int, default=1
        Random starts; the one with the lowest loss is kept.
    sparsity : float, default=0
        The strength of the penalty on activations, relative to the data's scale.
    sparsity_penalty : {"l1", "log", "l2", "abdallah-plumbley"}, default="l1"
        Its shape: the absolute value, log(1 + x^2), x^2, or (9.17) of Virtanen.
    sparsity_knee, sparsity_slope : float, default=0.1 and 5
        Mu and alpha of (9.17): the penalty has this slope under the knee, and 1 above. With a
        slope under 1, a step across the knee can raise the cost.
    continuity : float, default=0
        The strength of the penalty on squared changes of activations from frame to frame.
    weights : "loudness" or array, optional
        The weight of each value in the cost, of shape (n_bins,), (n_frames, n_bins) or
        (n_frames, n_channels, n_bins); 0 marks missing data, which may be NaN. `"loudness"` makes
        each critical band count as it does in loudness; it takes a bare array to span 0 to
        22.05 kHz.
    random_state : int or RandomState, optional
        The seed of the start.
    memory : str or joblib.Memory, optional
        Where to cache factorisations. It needs a fixed `random_state`.
    verbose : bool, default=False
        Whether to show a progress bar.
"""


@parameters
class MultiplicativeModel(Model):
    """A sum of terms, fitted by multiplicative updates.

    A subclass writes `_start` (terms to fit) and `_keep` (fitted terms to attributes), and unless
    it has only free spectra, `_terms` (the way back). A fitted model thus holds arrays only.
    """

    _solvers: ClassVar[tuple[str, ...]] = SOLVERS

    beta_loss: float | str = "kullback-leibler"
    solver: str = "mu"
    max_iter: int = 200
    tol: float = 1e-4
    n_init: int = 1
    sparsity: float = 0.0
    sparsity_penalty: str = "l1"
    sparsity_knee: float = 0.1
    sparsity_slope: float = 5.0
    continuity: float = 0.0
    weights: Any = None

    def _start(self, X: Array, context: Context, random: np.random.RandomState) -> Sequence[Term]:
        raise NotImplementedError

    def _keep(self, terms: Sequence[Term]) -> None:
        raise NotImplementedError

    def _terms(self, activations: Array) -> Sequence[Term]:
        """Rebuild the fitted terms around (n_activations, n_frames), in that array's precision."""
        spectra, gains = (a.astype(activations.dtype) for a in (self.components_, self.gains_))
        spectra = spectra.reshape(len(spectra), -1, spectra.shape[-1])
        return [SpectralTerm(spectra, activations, gains, atoms=self._atoms())]

    def _atoms(self) -> Atoms:
        return Atoms()

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if isinstance(self.beta_loss, str):
            check_option("beta_loss", self.beta_loss, BETA_NAMES)
        else:
            check_number("beta_loss", self.beta_loss, -10, 10)
        check_option("solver", self.solver, self._solvers)
        check_integer("max_iter", self.max_iter)
        check_integer("n_init", self.n_init)
        for name in ("tol", "sparsity", "sparsity_knee", "sparsity_slope", "continuity"):
            check_number(name, getattr(self, name))
        check_option("sparsity_penalty", self.sparsity_penalty, SPARSITY_NAMES)
        check_weights(self.weights)

    @property
    def _beta(self) -> float:
        loss = self.beta_loss
        return BETA_NAMES[loss] if isinstance(loss, str) else float(loss)

    def _fit(self, X: Array, context: Context, **start: Any) -> None:
        self._prepare(X, context)
        target = self._target(X, gated=context.spectrogram is not None)
        random = check_random_state(self.random_state)
        starts = (self._start(target.X, context, random, **start) for _ in range(self.n_init))
        self._adopt(self._solve(starts, target))

    def _prepare(self, X: Array, context: Context) -> None:
        """Settle what all starts share: the frequency axis, and whatever follows from it."""
        self.frequencies_ = context.frequencies(X.shape[-1])
        self.power_ = context.power

    def _adopt(self, fit: Fit) -> None:
        self.activations_ = activations_of(fit.terms)
        self.gains_ = np.concatenate([term.factors["gains"] for term in fit.terms])
        self.loss_curve_ = fit.losses
        self.n_iter_ = len(fit.losses)
        self.reconstruction_err_ = float(np.sqrt(2 * fit.losses[-1]))
        self._keep(fit.terms)

    def _without_nan(self, X: Array) -> Array:
        is_counted = self.weights is None or isinstance(self.weights, str)
        if is_counted or np.isnan(X := self._without_missing(X)).any():
            raise ValueError(
                f"Input X contains NaN. For missing data, give {type(self).__name__} an array of "
                "weights that is 0 wherever X is NaN."
            )
        return X

    def _without_missing(self, X: Array) -> Array:
        """Return X with zeros under zero weights, or X itself if there are none."""
        if self.weights is None or isinstance(self.weights, str):
            return X
        weights = shaped_weights(self.weights, X)
        return X if weights.all() else np.where(weights > 0, X, 0)

    def _reached_bins(self) -> Array | None:
        """Return which bins the model can put anything into; None for all."""
        return None

    def _target(self, X: Array, *, gated: bool = False, background: Array | None = None) -> Target:
        """Return what is fitted, less missing data, gated frames and bins out of reach.

        In a bin that the model cannot reach, the cost would only measure the numerical floor.
        """
        X, weights = self._without_missing(X), None
        counted = np.ones(1, bool)
        if (reached := self._reached_bins()) is not None:
            X, counted = X * reached, reached
        if isinstance(self.weights, str):
            weights = loudness_weights(X, self.frequencies_, self._beta, self.power_)
        elif self.weights is not None:
            weights = shaped_weights(self.weights, X)
        # From beta 1 up, zeros that the model leaves empty take no part by themselves.
        if self._beta < 1:
            if gated:
                counted = counted & (X.max(axis=(1, 2), keepdims=True) > 0)
            if not counted.all():
                weights = (np.ones_like(X) if weights is None else weights) * counted
        return Target(X, self._beta, weights, background)

    def _solve(
        self, starts: Iterable[Sequence[Term]], target: Target, max_iter: int | None = None
    ) -> Fit:
        penalties = None
        if self.sparsity or self.continuity:
            penalties = Penalties(
                target,
                sparsity=self.sparsity,
                shape=self.sparsity_penalty,
                knee=self.sparsity_knee,
                slope=self.sparsity_slope,
                continuity=self.continuity,
            )
        progress = type(self).__name__ if self.verbose else None
        settings: dict[str, Any] = {"tol": self.tol, "solver": self.solver, "progress": progress}
        max_iter = max_iter or self.max_iter
        return fit_terms(starts, target, max_iter=max_iter, penalties=penalties, **settings)

    def _transform(self, X: Array) -> Array:
        return activations_of(self._fit_activations(X).terms)

    def _fit_activations(self, X: Array) -> Fit:
        target, shape = self._target(X), (self.activations_.shape[1], X.shape[0])
        terms = self._terms(np.full(shape, self._first_level(target), X.dtype))
        for term in terms:
            term.frozen = {name: True for name in term.factors if name != "activations"}
        return self._solve([terms], target)

    def _first_level(self, target: Target) -> float:
        """The constant that `transform` starts from."""
        return float(self.activations_.mean()) or 1.0

    def _inverse(self, activations: Array) -> Array:
        terms = self._terms(np.ascontiguousarray(activations.T))
        return np.sum([term.forward() for term in terms], axis=0)

    def _fitted_terms(self) -> Sequence[Term]:
        return self._terms(np.ascontiguousarray(self.activations_.T))

    def _spectra(self) -> Array:
        summed = np.concatenate([term.spectra() for term in self._fitted_terms()])
        return summed / (len(self.activations_) * self.gains_.shape[1])

    def _envelopes(self) -> Array:
        return np.concatenate([term.envelopes() for term in self._fitted_terms()], axis=1)

    def _render(self, share: Array) -> Array:
        terms = self._fitted_terms()
        shares = np.split(share, np.cumsum([term.n_components for term in terms[:-1]], dtype=int))
        first, *others = (term.forward(part) for term, part in zip(terms, shares, strict=True))
        return sum(others, first)


def activations_of(terms: Sequence[Term]) -> Array:
    return np.ascontiguousarray(np.concatenate([t.factors["activations"] for t in terms]).T)


def check_model_size(X: Array, n_rows: int, remedy: str) -> None:
    """Refuse a stack of `n_rows` envelopes and templates that cannot fit in memory."""
    n_values = float(n_rows) * (X.shape[0] + float(np.prod(X.shape[1:])))
    check_memory_need(8 * n_values * X.dtype.itemsize, "A model of this size", remedy)
