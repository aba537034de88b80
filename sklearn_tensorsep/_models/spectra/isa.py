"""Independent subspace analysis (Casey and Westner; Virtanen, section 9.3.1)."""

from dataclasses import field

import numpy as np
from sklearn.utils import check_random_state
from sklearn.utils.extmath import randomized_svd
from tqdm import tqdm

from ..._core.notices import ignoring_convergence
from ..._core.public import parameters, public
from ..._core.validation import Array, check_integer, check_number, check_option
from ..base import Context, Model
from ..multiplicative import check_model_size
from .least_squares import channel_gains, least_squares, render

_USUAL_COMPONENTS = 10
# Relative to the data's norm: weaker directions are rounding noise, which whitening would lift.
_NEGLIGIBLE = 1e-5


@public()
@parameters
class ISA(Model):
    """Independent subspace analysis: PCA, then FastICA, so that X = activations @ components.

    Both factors may be negative. A source's magnitude is the positive part of its components' sum.
    Channels are averaged for the analysis, and each component then gets a gain in each.

    Parameters
    ----------
    n_components : int or float, optional
        A count, or the fraction of the singular values' sum to keep, above 0 and up to 1.0. By
        default 10. Unless it is a count, a recording gets at least one per source. Components past
        the data's rank are silent.
    independent : {"gains", "spectra", "both"}, default="gains"
        What is made independent: the time-varying gains, the spectra, or both at once, as in the
        spatiotemporal ICA of Stone et al.
    max_iter : int, default=400
        The most iterations of FastICA, which need not converge for the model to fit as well.
    tol : float, default=1e-6
        FastICA's tolerance.
    random_state : int or RandomState, optional
        The seed of the start.
    memory : str or joblib.Memory, optional
        Where to cache factorisations. It needs a fixed `random_state`.
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_bins)
        The spectra (B), at unit norm, with their largest values positive.
    activations_ : ndarray of shape (n_frames, n_components)
        The time-varying gains (G).
    gains_ : ndarray of shape (n_components, n_channels)
        The channel gains.
    n_components_ : int
        The number of components.
    n_iter_ : int
        The iterations of FastICA that ran.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.outer([1, 2, 3], [4, 0, 5])
    >>> model = ISA(0.9, random_state=0).fit(X)
    >>> model.n_components_, np.allclose(model.inverse_transform(model.transform(X)), X)
    (1, True)
    """

    _has_unique_activations = True

    n_components: int | float | None = field(default=None, kw_only=False)
    independent: str = "gains"
    max_iter: int = 400
    tol: float = 1e-6

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if isinstance(self.n_components, float | np.floating):
            check_number("n_components, as a fraction,", self.n_components, 0, 1, above=True)
        else:
            check_integer("n_components", self.n_components, optional=True)
        check_option("independent", self.independent, ("gains", "spectra", "both"))
        check_integer("max_iter", self.max_iter)
        check_number("tol", self.tol)

    def _fit(self, X: Array, context: Context) -> None:
        random = check_random_state(self.random_state)
        mean = X.mean(axis=1, dtype=float)
        mean /= mean.mean() or 1
        fewest = 1 if context.spectrogram is None else context.n_sources
        wanted = self.n_components or max(_USUAL_COMPONENTS, fewest)
        is_fraction = isinstance(wanted, float | np.floating)
        check_model_size(X, int(wanted), "Lower n_components.")
        axes = _principal_axes(mean, wanted, fewest, random)

        self.n_components_ = max(len(axes), fewest) if is_fraction else int(wanted)
        spectra = np.zeros((self.n_components_, X.shape[2]))
        spectra[: len(axes)] = self._rotated(mean @ axes.T, axes, random)
        self.components_ = spectra.astype(X.dtype)
        self.gains_ = channel_gains(X, least_squares(X.mean(axis=1), spectra), spectra)
        self.activations_ = self._transform(X)

    def _rotated(self, scores: Array, axes: Array, random: np.random.RandomState) -> Array:
        """Return the basis of the principal subspace that makes the components independent."""
        self.n_iter_ = 1
        if len(axes) > 1:
            if self.independent == "spectra":
                # Spectra are peaks on a floor of zero, so they are not centred.
                unmixing = self._unmixing(np.vstack([axes.T, -axes.T]), random)
                axes = unmixing.T @ axes
            else:
                unmixing = self._unmixing(scores, random)
                if self.independent == "both":
                    unmixing = _spatiotemporal(scores, axes, unmixing, self.max_iter)
                axes = np.linalg.solve(unmixing, axes)
        signs = np.where((axes**3).sum(axis=1) < 0, -1, 1)
        return np.asarray(axes * (signs / np.linalg.norm(axes, axis=1))[:, None])

    def _unmixing(self, samples: Array, random: np.random.RandomState) -> Array:
        """Return W such that the columns of `samples @ W` are independent, at unit variance."""
        from sklearn.decomposition import FastICA  # slow to import

        # The columns are uncorrelated already. FastICA's own whitening would turn them at random
        # where variances are equal.
        centred = samples - samples.mean(axis=0)
        deviations = centred.std(axis=0)
        bar = tqdm(total=self.max_iter, desc="ISA", disable=not self.verbose, leave=False)

        def log_cosh(sources: Array) -> tuple[Array, Array]:
            bar.update()  # FastICA calls its contrast once in each iteration
            slopes = np.tanh(sources)
            return slopes, (1 - slopes**2).mean(axis=-1)

        ica = FastICA(
            whiten=False, fun=log_cosh, max_iter=self.max_iter, tol=self.tol, random_state=random
        )
        with bar, ignoring_convergence():
            ica.fit(centred / deviations)
        self.n_iter_ = ica.n_iter_
        return np.asarray(ica.components_.T / deviations[:, None])

    def _transform(self, X: Array) -> Array:
        templates = self.gains_[:, :, None] * self.components_[:, None]
        return least_squares(X.reshape(len(X), -1), templates.reshape(len(templates), -1))

    def _inverse(self, activations: Array) -> Array:
        return render(activations, self.components_, self.gains_)

    def _render(self, share: Array) -> Array:
        spectra = self.components_ * share.reshape(len(share), -1)
        return render(self.activations_, spectra, self.gains_)

    def _spectra(self) -> Array:
        levels = np.abs(self.activations_).mean(axis=0) * self.gains_.mean(axis=1)
        return np.asarray(self.components_ * levels[:, None])

    def _envelopes(self) -> Array:
        sizes = np.abs(self.components_).sum(axis=1) * self.gains_.sum(axis=1)
        return np.asarray(self.activations_ * sizes)


def _principal_axes(X: Array, wanted: float, fewest: int, random: np.random.RandomState) -> Array:
    """Return orthonormal rows, (n_axes, n_bins), as many as wanted and as the rank allows."""
    centred, negligible = X - X.mean(axis=0), _NEGLIGIBLE * np.linalg.norm(X)
    if isinstance(wanted, float | np.floating):
        _, values, axes = np.linalg.svd(centred, full_matrices=False)
        count = max(fewest, 1 + int(np.searchsorted(np.cumsum(values), wanted * values.sum())))
    else:
        count = min(int(wanted), *X.shape)
        _, values, axes = randomized_svd(centred, count, n_iter=7, random_state=random)
    if values[0] > negligible or not X.any():
        return np.asarray(axes[:count][values[:count] > negligible])
    steady = X.mean(axis=0, keepdims=True)  # nothing varies, so this is all there is
    return np.asarray(steady / np.linalg.norm(steady))


def _spatiotemporal(scores: Array, axes: Array, start: Array, max_iter: int) -> Array:
    """Maximise the likelihood of gains `scores @ W` and spectra `inv(W) @ axes` together.

    Both have the sparse density 1 / cosh, and each spectrum has a scale d. The determinants of W
    and its inverse cancel, which leaves the sum of log d.
    """
    from scipy.optimize import minimize

    gains, spectra = (scores - scores.mean(axis=0)) @ start, np.linalg.solve(start, axes)
    count = len(start)

    def cost(point: Array) -> tuple[float, Array]:
        turn, log_scales = point[count:].reshape(count, count), point[:count]
        back, scales = np.linalg.inv(turn), np.exp(log_scales)[:, None]
        g, b = gains @ turn, scales * (back @ spectra)
        value = np.logaddexp(g, -g).mean(axis=0).sum() + np.logaddexp(b, -b).mean(axis=1).sum()
        pull = np.tanh(b) / b.shape[1]
        of_turn = gains.T @ np.tanh(g) / len(g) - back.T @ (scales * pull) @ (b / scales).T
        return value - log_scales.sum(), np.append((pull * b).sum(axis=1) - 1, of_turn)

    first = np.append(-np.log((spectra**2).mean(axis=1)) / 2, np.eye(count))
    best = minimize(cost, first, jac=True, method="L-BFGS-B", options={"maxiter": max_iter})
    return np.asarray(start @ best.x[count:].reshape(count, count))
