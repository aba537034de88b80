"""Models in two stages: split the spectrogram into parts, and then factorise each part."""

from dataclasses import field
from typing import ClassVar

import numpy as np
from sklearn.utils import check_random_state

from .._analysis.players.timbre_groups import group_by_timbre
from .._core.filterbanks import along_bins, mel_triangles, scale_rows
from .._core.public import parameters
from .._core.validation import Array, check_integer, check_number, check_option
from .._data.decomposition import Decomposition
from .._data.hints import Hints, warn_of_lost_order
from .._data.spectrogram import Spectrogram
from .._engine.divergence import Target
from .._engine.loop import SOLVERS, Fit, fit_terms
from .._engine.spectral_term import SpectralTerm
from .._engine.starts import at_level_of, random_spectral_term
from .base import Context, Model

TWO_STAGE_PARAMETERS = """
    n_sources : int, optional
        By default the recording's hint, else the count that all training recordings shared,
        else 2.
    solver : {"mu", "accelerated"}, default="mu"
        As in `NMF`, for the factorisations of the parts and for `transform` on an array.
    max_iter : int, default=100
        The most iterations of a factorisation whose components are clustered, and of `transform`
        on an array.
    tol : float, default=0
        Stop those when ten iterations lower the root of the loss by less than this share of its
        first value.
    random_state : int or RandomState, optional
        The seed of the starts.
    memory : str or joblib.Memory, optional
        Where to cache fits. It needs a fixed `random_state`.
    verbose : bool, default=False
        Whether to show a progress bar.
"""
_N_BANDS = 400
_N_CLUSTERED = 15
# A part that is one source is factorised only to be shown.
_N_SHOWN, _SHOWN_ITERATIONS = 6, 10


@parameters
class TwoStageModel(Model):
    """Components that each belong to one source, and the parts that they stand for.

    A part is finer than its few components could draw it. Sources are therefore rendered from
    `part_magnitudes_`, which the components only share out.
    """

    _yields_sources: ClassVar[bool] = True
    _token_components: ClassVar[bool] = True

    n_sources: int | str | None = field(default=None, kw_only=False)
    solver: str = "mu"
    max_iter: int = 100
    tol: float = 0.0

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("solver", self.solver, SOLVERS)
        check_integer("max_iter", self.max_iter)
        check_number("tol", self.tol)

    def _check_scale(self, scale: str) -> None:
        if scale != "linear":
            raise ValueError(
                f"{type(self).__name__} needs a linear frequency axis, got a {scale} one. Use STFT."
            )

    def _apply(self, item: Spectrogram) -> Decomposition:
        decomposition = super()._apply(item)
        if decomposition.n_sources > 1 and not self._follows(item.recording._hints):
            warn_of_lost_order(self, item.recording._hints)
        return decomposition

    def _follows(self, hints: Hints) -> bool:
        """Whether the stems come in the order that the hints ask for."""
        return False

    def _factorise(
        self, X: Array, context: Context, count: int, max_iter: int
    ) -> tuple[Array, Array, Array]:
        """Return the spectra, activations and gains of an NTF that is fitted on mel bands."""
        bands = mel_triangles(context.frequencies(X.shape[-1]), _N_BANDS)[0]
        bands = scale_rows(bands, bands.sum(axis=1) ** -0.5)
        pooled = along_bins(X, bands.T)
        term = random_spectral_term(pooled, check_random_state(self.random_state), count)
        at_level_of(pooled, [term])
        self.n_iter_ = len(self._solve(term, pooled, max_iter).losses)
        factors = term.factors
        return (
            along_bins(factors["spectra"][:, 0], bands),
            factors["activations"].T,
            factors["gains"],
        )

    def _solve(self, term: SpectralTerm, X: Array, max_iter: int) -> Fit:
        progress = type(self).__name__ if self.verbose else None
        return fit_terms(
            [[term]],
            Target(X, 1),
            max_iter=max_iter,
            tol=self.tol,
            solver=self.solver,
            progress=progress,
        )

    def _keep_parts(
        self, magnitudes: Array, gains: Array, context: Context, n_whole: int = 0
    ) -> None:
        """Make sources of (n_parts, n_frames, n_bins) magnitudes with (n_parts, n_channels) gains.

        Where parts are too few, all but the first `n_whole` may be split by timbre.
        """
        n_extra = max(context.n_sources - len(magnitudes), 0)
        clustered = max(_N_CLUSTERED, n_extra + 1), self.max_iter
        sizes = [
            clustered if n_extra and part >= n_whole else (_N_SHOWN, _SHOWN_ITERATIONS)
            for part in range(len(magnitudes))
        ]
        fits = [
            self._factorise(m[:, None], context, *size)
            for m, size in zip(magnitudes, sizes, strict=True)
        ]
        self.components_ = np.vstack([fit[0] for fit in fits])
        self.activations_ = np.hstack([fit[1] for fit in fits])
        self.parts_ = np.repeat(np.arange(len(fits)), [count for count, _ in sizes])
        self.gains_ = gains[self.parts_].astype(magnitudes.dtype)
        self.part_magnitudes_ = magnitudes
        self.labels_ = self.parts_.copy()
        if n_extra:
            free = self.parts_ >= n_whole
            self.labels_[free] = n_whole + group_by_timbre(
                self.components_[free],
                self._levels()[free],
                self.parts_[free],
                context.frequencies(magnitudes.shape[-1]),
                context.n_sources - n_whole,
                self.random_state,
            )

    def _levels(self) -> Array:
        """Each component's root energy."""
        factors = self.components_, self.activations_.T, self.gains_
        return np.asarray(np.prod([np.linalg.norm(f.astype(float), axis=1) for f in factors], 0))

    def _term(self, activations: Array) -> SpectralTerm:
        spectra, gains = (a.astype(activations.dtype) for a in (self.components_, self.gains_))
        return SpectralTerm(spectra[:, None], np.ascontiguousarray(activations.T), gains)

    def _transform(self, X: Array) -> Array:
        level = float(self.activations_.mean()) or 1.0
        term = self._term(np.full((len(X), len(self.components_)), level, X.dtype))
        term.frozen = {"spectra": True, "gains": True}
        self._solve(term, X, self.max_iter)
        return np.ascontiguousarray(term.factors["activations"].T)

    def _inverse(self, activations: Array) -> Array:
        return self._term(activations).forward()

    def _spectra(self) -> Array:
        summed = self._term(self.activations_).spectra()
        return summed / (len(self.activations_) * self.gains_.shape[1])

    def _envelopes(self) -> Array:
        return self._term(self.activations_).envelopes()

    def _shares(self) -> Array:
        return np.eye(self.labels_.max() + 1)[self.labels_].T

    def _render(self, share: Array) -> Array:
        n_frames, n_bins = self.part_magnitudes_.shape[1:]
        rendered = np.zeros((n_frames, self.gains_.shape[1], n_bins), self.components_.dtype)
        for part, magnitude in enumerate(self.part_magnitudes_):
            own = self.parts_ == part
            weights = share[own].reshape(own.sum(), -1).astype(rendered.dtype)
            if not weights.any():
                continue
            if not (weights == 1).all():
                activations, spectra = self.activations_[:, own], self.components_[own]
                whole = np.maximum(activations @ spectra, np.finfo(rendered.dtype).tiny)
                magnitude = magnitude * (activations @ (spectra * weights) / whole)
            for channel, gain in enumerate(self.gains_[own][0]):
                rendered[:, channel] += gain * magnitude
        return rendered


def channel_gains(X: Array, weights: Array | None = None) -> Array:
    """Return each channel's share of X, or of X times (n_frames, n_bins) `weights`."""
    sums = X.sum(axis=2) if weights is None else np.vecdot(X, weights[:, None])
    sums = sums.sum(axis=0, dtype=float)
    return np.asarray(sums / sums.sum()) if sums.any() else np.full(len(sums), 1 / len(sums))
