"""Models in two stages: fit factors that split the spectrogram into parts, and group those."""

from collections.abc import Hashable, Sequence
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import check_random_state

from .._analysis.players.timbre_groups import group_by_timbre
from .._core.filterbanks import along_bins, mel_triangles, scale_rows
from .._core.public import parameters
from .._core.validation import Array, check_integer, check_number, check_option
from .._data import migrations
from .._data.decomposition import Decomposition
from .._data.hints import Hints, warn_of_lost_order
from .._data.spectrogram import Spectrogram
from .._engine.divergence import Target
from .._engine.loop import SOLVERS, Fit, fit_terms
from .._engine.segments import Factors, Schedule, Segments
from .._engine.spectral_term import SpectralTerm
from .._engine.starts import at_level_of, random_spectral_term
from .base import Context, Model

TWO_STAGE_PARAMETERS = """
    n_sources : int, optional
        By default the recording's hint, else the count that all training recordings shared,
        else 2.
    solver : {"mu", "accelerated"}, default="mu"
        As in `NMF`, for every fit.
    max_iter : int, default=100
        The most iterations of a factorisation whose components are clustered, and of `transform`
        on an array. Each short fit of a segment gets a fixed fraction of it, from 6 to 40 %, and at
        least one iteration. So the smallest values may give the same stems.
    tol : float, default=0
        Stop a fit when ten iterations lower the root of the loss by less than this fraction of its
        first value.
    random_state : int or RandomState, optional
        The seed of the starts.
    memory : str or joblib.Memory, optional
        Where to cache fits. It needs a fixed `random_state`.
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    part_magnitudes_ : ndarray of shape (n_parts, n_frames, n_bins)
        The parts that the factors have cut from the mixture. The stems are made of them.
    segment_starts_ : ndarray of shape (n_segments,)
        The first frame of each segment. Segments are fitted apart, so that few spectra serve.
    segment_components_ : ndarray of shape (n_segments, n_components, n_bins)
        The spectra of the last fit in each segment, each with a sum of 1. One that changes with
        time, such as a hit's or a voice's, is its mean. A part that took no fit is one component.
    components_ : ndarray of shape (n_components, n_bins)
        Their mean over the segments.
    activations_ : ndarray of shape (n_frames, n_components)
        Their activations, scaled in each frame to the level of their part.
    gains_ : ndarray of shape (n_components, n_channels)
        Their channel gains.
    parts_, labels_ : ndarray of shape (n_components,)
        The part and the source of each component.
    n_iter_ : int
        The iterations of the longest fit.
"""
_N_BANDS = 400
_N_CLUSTERED = 15


@parameters
class TwoStageModel(Model):
    """Components that each belong to one source, and the parts that they were fitted to make.

    A part is the mixture under its components' mask, and so is finer than they are. Sources are
    therefore rendered from `part_magnitudes_`, which the components only share out.
    """

    _yields_sources: ClassVar[bool] = True
    _renders_parts: ClassVar[bool] = True

    n_sources: int | str | None = field(default=None, kw_only=False)
    instruments: Any = None
    solver: str = "mu"
    max_iter: int = 100
    tol: float = 0.0

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(migrations.two_stage_model(state))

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
        decomposition, hints = super()._apply(item), item.recording._hints
        if decomposition.n_sources > 1 and not self._follows(
            self._effective_hints(hints)["instruments"]
        ):
            warn_of_lost_order(self, hints)
        return decomposition

    def _follows(self, instruments: Sequence[str] | None) -> bool:
        """Whether the stems come in the order of these instruments."""
        return False

    def _source_kinds(self, hints: Hints) -> Sequence[Hashable]:
        return hints["instruments"] or () if self._follows(hints["instruments"]) else ()

    def _fit(self, X: Array, context: Context) -> None:
        schedule, self.n_iter_ = Schedule(self.max_iter, self.tol, self.solver, self._progress), 1
        self._fit_parts(X, context, schedule)
        self.n_iter_ = max([self.n_iter_, *schedule.n_iters])

    def _fit_parts(self, X: Array, context: Context, schedule: Schedule) -> None:
        raise NotImplementedError

    @property
    def _progress(self) -> str | None:
        return type(self).__name__ if self.verbose else None

    def _factorise(self, X: Array, context: Context, count: int) -> tuple[Array, Array, Array]:
        """Return the spectra, activations and gains of an NTF that is fitted on mel bands."""
        bands = mel_triangles(context.frequencies(X.shape[-1]), _N_BANDS)[0]
        bands = scale_rows(bands, bands.sum(axis=1) ** -0.5)
        pooled = along_bins(X, bands.T)
        term = random_spectral_term(pooled, check_random_state(self.random_state), count)
        at_level_of(pooled, [term])
        self.n_iter_ = max(self.n_iter_, len(self._solve(term, pooled).losses))
        spectra = along_bins(term.factors["spectra"][:, 0], bands)
        return spectra, term.factors["activations"].T, term.factors["gains"]

    def _solve(self, term: SpectralTerm, X: Array) -> Fit:
        settings = {name: getattr(self, name) for name in ("max_iter", "tol", "solver")}
        return fit_terms([[term]], Target(X, 1), progress=self._progress, **settings)

    def _keep_masked(
        self, X: Array, masks: Array, segments: Segments, context: Context, n_whole: int
    ) -> None:
        """Make sources of (n_parts, n_frames, n_bins) masks, which are overwritten."""
        gains = np.array([channel_gains(X, mask) for mask in masks])
        # The masks are fractions of power, which resynthesis gets back by squaring magnitudes.
        masks **= context.power / 2
        masks *= X.sum(axis=1)
        self._keep_parts(masks, gains, segments, context, n_whole)

    def _keep_parts(
        self, parts: Array, gains: Array, segments: Segments, context: Context, n_whole: int = 0
    ) -> None:
        """Make sources of (n_parts, n_frames, n_bins) magnitudes with (n_parts, n_channels) gains.

        Where parts are too few, all but the first `n_whole` are factorised whole, and split by
        timbre.
        """
        segments = segments or [(slice(0, parts.shape[1]), [])]
        n_extra, found = max(context.n_sources - len(parts), 0), []
        for index, part in enumerate(parts):
            pieces = [fitted[index] if fitted else _whole(part[span]) for span, fitted in segments]
            if n_extra and index >= n_whole:
                count = max(_N_CLUSTERED, n_extra + 1)
                spectra, levels, _ = self._factorise(part[:, None], context, count)
                pieces = [Factors(spectra, levels[span] * spectra.sum(1)) for span, _ in segments]
            found.append(_normalised(pieces, part))
        self.segment_starts_ = np.array([span.start for span, _ in segments])
        self.segment_components_, self.activations_ = map(np.hstack, zip(*found, strict=True))
        weights = np.add.reduceat(self.activations_, self.segment_starts_, dtype=float) + 1e-300
        weights = (weights / weights.sum(axis=0)).astype(parts.dtype)
        self.components_ = np.einsum("sk,skf->kf", weights, self.segment_components_)
        self.parts_ = np.repeat(np.arange(len(parts)), [levels.shape[1] for _, levels in found])
        self.gains_ = gains[self.parts_].astype(parts.dtype)
        self.part_magnitudes_ = parts
        self.labels_ = self.parts_.copy()
        if n_extra:
            free = self.parts_ >= n_whole
            self.labels_[free] = n_whole + group_by_timbre(
                self.components_[free],
                self._levels()[free],
                self.parts_[free],
                context.frequencies(parts.shape[-1]),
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
        self._solve(term, X)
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
            members = self.parts_ == part
            weights = share[members].reshape(members.sum(), -1).astype(rendered.dtype)
            if not weights.any():
                continue
            if not (weights == 1).all():
                magnitude = magnitude * self._mask(members, weights)
            for channel, gain in enumerate(self.gains_[members][0]):
                rendered[:, channel] += gain * magnitude
        return rendered

    def _mask(self, members: Array, weights: Array) -> Array:
        """Return the fraction of a part that its components hold, when they are so weighed."""
        levels, tiny = self.activations_[:, members], np.finfo(weights.dtype).tiny
        by_segment = np.split(levels, self.segment_starts_[1:])
        pairs = zip(by_segment, self.segment_components_[:, members], strict=True)
        return np.vstack([h @ (w * weights) / np.maximum(h @ w, tiny) for h, w in pairs])


def _whole(magnitude: Array) -> Factors:
    return Factors(magnitude.sum(axis=0)[None], np.ones((len(magnitude), 1)))


def _normalised(pieces: list[Factors], part: Array) -> tuple[Array, Array]:
    """Join a part's factors: spectra (n_segments, n_components, n_bins), and activations."""
    count = max(len(piece.spectra) for piece in pieces)
    spectra, levels = np.zeros((len(pieces), count, part.shape[1])), []
    for padded, piece in zip(spectra, pieces, strict=True):
        padded[: len(piece.spectra), : piece.spectra.shape[1]] = piece.spectra
        levels.append(np.pad(piece.envelopes, ((0, 0), (0, count - len(piece.spectra)))))
    # The floors let the components share what the fit did not reach.
    spectra += 1e-9 * spectra.max(axis=2, keepdims=True) + 1e-300
    fractions = np.vstack(levels, dtype=float) + 1e-300
    fractions /= fractions.sum(axis=1, keepdims=True)
    spectra /= spectra.sum(axis=2, keepdims=True)
    return spectra.astype(part.dtype), (fractions * part.sum(axis=1)[:, None]).astype(part.dtype)


def channel_gains(X: Array, weights: Array | None = None) -> Array:
    """Return each channel's fraction of X, or of X times (n_frames, n_bins) `weights`."""
    sums = X.sum(axis=2) if weights is None else np.vecdot(X, weights[:, None])
    sums = sums.sum(axis=0, dtype=float)
    return np.asarray(sums / sums.sum()) if sums.any() else np.full(len(sums), 1 / len(sums))
