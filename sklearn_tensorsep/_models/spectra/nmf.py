"""Non-negative matrix factorisation (Lee and Seung; Virtanen, section 9.5)."""

import warnings
from collections.abc import Sequence
from dataclasses import field
from typing import Any, Self

import numpy as np
from scipy.sparse import issparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_array, check_non_negative

from ..._core.items import kind_of
from ..._core.public import parameters, public, shares_parameters
from ..._core.validation import Array, check_integer, check_option
from ..._engine.divergence import Gradient, Target
from ..._engine.spectral_term import SpectralTerm
from ..._engine.starts import positive_noise
from ..._engine.sweeps.dense import dense_gradient
from ..._engine.sweeps.sparse import SparseTarget, sparse_gradient
from ..._engine.term import Term
from ..base import Context
from ..multiplicative import ENGINE_PARAMETERS, MultiplicativeModel, check_model_size
from .svd_starts import SVD_STARTS, svd_start

_RECORDING_COMPONENTS = 20


class _MatrixTerm(SpectralTerm):
    """scikit-learn's iterates: it never moves scale between the factors."""

    def gradient(self, name: str, target: Target, with_loss: bool) -> Gradient:
        sweep: Any = sparse_gradient if isinstance(target, SparseTarget) else dense_gradient
        matrices = self.factors["activations"], self.factors["spectra"][:, 0]
        of_envelopes = name == "activations"
        *parts, loss = sweep(target, *matrices, of_envelopes=of_envelopes, with_loss=with_loss)
        negative, positive = (part.reshape(self.factors[name].shape) for part in parts)
        return Gradient(negative, positive, loss)

    def normalise(self) -> None:
        pass


@public()
@shares_parameters(ENGINE_PARAMETERS)
@parameters
class NMF(MultiplicativeModel):
    """Non-negative matrix factorisation: X = activations @ components.

    On an array it replaces scikit-learn's `NMF(solver="mu")`, and gives the same iterates from the
    same start. Sparse input stays sparse, unless there are `weights`. With several channels, each
    component has a spectrum in each; see `NTF` for one spectrum and a gain per channel.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        `"auto"` and None mean 20 for a recording (or the source count, if larger), the size of a
        custom start, and otherwise the number of features.
    init : {"random", "nndsvd", "nndsvda", "nndsvdar", "custom"}, optional
        The start. By default `"nndsvda"` for an array that has enough rows and columns and is
        fitted once, and otherwise `"random"`. `"custom"` takes `W` and `H` in `fit`. The zeros
        of `"nndsvd"` stay; `"nndsvda"` fills them with the mean, and `"nndsvdar"` with faint noise.
    {shared}

    Attributes
    ----------
    components_ : ndarray of shape (n_components, [n_channels,] n_bins)
        The spectra (scikit-learn's H).
    activations_ : ndarray of shape (n_frames, n_components)
        The fit's activations (W).
    gains_ : ndarray of shape (n_components, n_channels)
        Each spectrum's relative level in each channel.
    loss_curve_ : ndarray of shape (n_iterations,)
        The cost after each iteration.
    n_iter_ : int
        The iterations that ran.
    reconstruction_err_ : float
        The square root of twice the last cost.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.outer([1, 2, 3], [4, 0, 5])
    >>> model = NMF(1, random_state=0)
    >>> np.allclose(model.inverse_transform(model.fit_transform(X)), X)
    True
    """

    _has_unique_activations = True

    n_components: int | str | None = field(default="auto", kw_only=False)
    init: str | None = None

    def fit(self, X: Any, y: Any = None, W: Any = None, H: Any = None) -> Self:
        """Fit an array, from `W` and `H` if `init="custom"`; or count recordings' sources."""
        if self.init != "custom" and (W is not None or H is not None):
            raise ValueError("W and H are a custom start: set init='custom' to use them.")
        if self.init != "custom":
            return super().fit(X, y)
        if W is None or H is None or kind_of(X) is not None:
            raise ValueError("init='custom' needs an array X, and both W and H in fit.")
        self._forget()
        return self._fit_array(X, W=W, H=H)

    def fit_transform(self, X: Any, y: Any = None, W: Any = None, H: Any = None) -> Any:  # type: ignore[override]
        """Fit, and return the fit's activations, or decompositions of spectrograms."""
        return super().fit_transform(X, y, W=W, H=H)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.n_components != "auto":
            check_integer("n_components", self.n_components, optional=True)
        check_option("init", self.init, (None, "random", *SVD_STARTS, "custom"))

    @property
    def _keeps_sparse(self) -> bool:
        return self.weights is None

    def _fit_array(self, X: Any, **start: Any) -> Self:
        super()._fit_array(X, **start)
        self._warn_if_unsettled(self.n_iter_)
        return self

    def _transform(self, X: Array) -> Array:
        fit = self._fit_activations(X)
        self._warn_if_unsettled(len(fit.losses))
        return np.ascontiguousarray(fit.terms[0].factors["activations"].T)

    def _warn_if_unsettled(self, n_iter: int) -> None:
        if self.tol and n_iter == self.max_iter:
            advice = ", or set solver='accelerated'" * (self.solver == "mu")
            problem = f"Maximum number of iterations {self.max_iter} reached."
            message = f"{problem} Raise max_iter or tol{advice}."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)

    def _target(self, X: Array, **options: Any) -> Target:
        if issparse(X):
            return SparseTarget(X, self._beta)
        target = super()._target(X, **options)
        weights = None if target.weights is None else _folded(target.weights)
        return Target(_folded(target.X), target.beta, weights) if X.shape[1] > 1 else target

    def _start(
        self, X: Array, context: Context, random: np.random.RandomState, **custom: Any
    ) -> Sequence[Term]:
        matrix, bare = X if issparse(X) else X[:, 0], context.spectrogram is None
        count, W, H = self.n_components, custom.get("W"), custom.get("H")
        if count is None or isinstance(count, str):
            count = matrix.shape[1] if bare else max(_RECORDING_COMPONENTS, context.n_sources)
            count = count if H is None else len(H)
        check_model_size(X, count, "Lower n_components.")
        usual = bare and self.n_init == 1 and count <= min(matrix.shape)
        if self.init == "custom":
            W = _checked_start("W", W, (matrix.shape[0], count), X)
            H = _checked_start("H", H, (count, matrix.shape[1]), X)
        elif self.init in SVD_STARTS or (self.init is None and usual):
            # scikit-learn's start depends on the data's level; a recording's stems must not.
            level = 1.0 if bare else float(X.mean()) or 1.0
            scaled = matrix if bare else matrix / level
            W, H = svd_start(scaled, count, self.init or "nndsvda", random)
            W *= level
        else:
            level = float(np.sqrt(X.mean() / count))
            H = level * positive_noise(random, (count, matrix.shape[1]), X)
            W = level * positive_noise(random, (matrix.shape[0], count), X)
        return [_MatrixTerm(H[:, None], W.T)]

    def _keep(self, terms: Sequence[Term]) -> None:
        spectra = terms[0].factors["spectra"]
        self.n_components_ = len(spectra)
        self.components_ = spectra.reshape(-1, *self.frame_shape_)
        levels = self._by_channel().sum(axis=2)
        peaks = np.maximum(levels.max(axis=1, keepdims=True), np.finfo(levels.dtype).tiny)
        self.gains_ = levels / peaks

    def _terms(self, activations: Array) -> Sequence[Term]:
        return [_MatrixTerm(_folded(self._by_channel()).astype(activations.dtype), activations)]

    def _first_level(self, target: Target) -> float:
        return float(np.sqrt(target.scale / self.n_components_))

    def _by_channel(self) -> Array:
        return self.components_.reshape(self.n_components_, -1, self.frame_shape_[-1])

    def _spectra(self) -> Array:
        return self._by_channel().mean(axis=1) * self.activations_.mean(axis=0)[:, None]

    def _envelopes(self) -> Array:
        return np.asarray(self.activations_ * self._by_channel().sum(axis=(1, 2)))

    def _render(self, share: Array) -> Array:
        spectra = self._by_channel() * share.reshape(len(share), 1, -1)
        return np.tensordot(self.activations_, spectra, 1)


def _folded(X: Array) -> Array:
    return X.reshape(len(X), 1, -1)


def _checked_start(name: str, start: Any, shape: tuple[int, int], X: Array) -> Array:
    start = check_array(start, dtype=X.dtype, allow_nd=True, input_name=name)
    start = start.reshape(len(start), -1)
    if start.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {start.shape}.")
    check_non_negative(start, f"NMF (input {name})")
    if not start.any():
        raise ValueError(f"{name} is all zeros, which multiplicative updates cannot leave.")
    return np.asarray(start)
