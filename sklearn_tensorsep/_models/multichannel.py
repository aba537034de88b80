"""FastMNMF and ILRMA: an NMF for each source, and a spatial model for each frequency."""

from collections.abc import Hashable, Sequence
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import check_random_state

from .._core.public import parameters, public
from .._core.steps import tags_of
from .._core.validation import (
    Array,
    Seed,
    check_integer,
    check_memory_need,
    check_n_sources,
    check_option,
)
from .._core.wording import plural
from .._data.decomposition import Covariances, Decomposition
from .._data.hints import Hints, warn_of_lost_order
from .._data.spectrogram import Spectrogram
from .._engine.diagonal.data import Diagonalized
from .._engine.diagonal.term import DiagonalTerm, source_powers
from .._engine.divergence import Target
from .._engine.loop import fit_terms
from .._engine.spectral_term import SpectralTerm
from .._measurements.analysis import analysed
from .._stages.separators import check_separator, stems_of
from .decomposer import Context, Decomposer

_MOST_CHANNELS = 32  # the time grows with the cube of their number
_FOREIGN = 0.01  # a full-rank source's first gain in the diagonal channel of another
_START_PASSES, _START_ITERATIONS = 7, 30


@public()
@parameters
class MultichannelNMF(Decomposer):
    """Separate blindly by several microphones, with FastMNMF or ILRMA.

    In each bin of the complex STFT, a source is Gaussian. Its power is an NMF, and its spatial
    covariance becomes diagonal under one matrix that all sources share. The fit maximises the
    likelihood, by multiplicative updates of the factors and iterative projection of the matrices.
    It needs phases, so it is a step after `STFT` and takes no bare array. Follow it with
    `Resynthesis("jointly-diagonal")`. The window should outlast the room's early reflections.

    Parameters
    ----------
    n_sources : int or "auto", optional
        By default the recording's hint, else the count shared in training, else 2.
    spatial : {"full-rank", "rank-1"}, default="full-rank"
        `"full-rank"` is FastMNMF2, for any number of sources. `"rank-1"` is ILRMA, in which each
        diagonal channel belongs to one source. It needs a microphone for each source, and gives
        further channels to the sources in turn.
    n_components : int, default=8
        The spectra of each source.
    init : callable or estimator, optional
        A separator whose stems the fit starts from, as in `StemModel`. The sources keep its order.
        By default the factors start at random, and the matrices from the identity.
    max_iter : int, default=50
        The number of iterations.
    random_state : int or RandomState, optional
        The seed of the start.
    memory : str or joblib.Memory, optional
        Where to cache factorisations. It needs a fixed `random_state`.
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    components_ : ndarray of shape (n_sources, n_components, n_bins)
        Each source's spectra, as powers relative to the scale of `diagonalizers_`.
    activations_ : ndarray of shape (n_sources, n_components, n_frames)
        Their activations.
    diagonalizers_ : complex ndarray of shape (n_bins, n_channels, n_channels)
        Each bin's matrix. In ILRMA it is the demixing matrix.
    diagonal_gains_ : ndarray of shape (n_sources, n_channels)
        The diagonal of each source's covariance under those matrices.
    gains_ : ndarray of shape (n_sources, n_channels)
        Each source's fraction in each microphone.
    power_ : float
        That of the spectrogram, in whose units the sources are shown.
    loss_curve_ : ndarray of shape (max_iter,)
        The negative log-likelihood after each iteration.
    init_ : estimator
        The clone that `fit` has trained, if `init` has a `fit`.

    References
    ----------
    Sekiguchi et al., "Fast Multichannel Nonnegative Matrix Factorization with Directivity-Aware
    Jointly-Diagonalizable Spatial Covariance Matrices for Blind Source Separation".

    Kitamura et al., "Determined Blind Source Separation Unifying Independent Vector Analysis and
    Nonnegative Matrix Factorization".
    """

    _yields_sources: ClassVar[bool] = True
    _renders_parts: ClassVar[bool] = True
    _kind_of_method = None  # the estimate of quality knows nothing of what a spatial model gains
    _stages: ClassVar[dict[str, str]] = {"init": "init_"}

    n_sources: int | str | None = field(default=None, kw_only=False)
    spatial: str = "full-rank"
    n_components: int = 8
    init: Any = None
    max_iter: int = 50
    random_state: Seed = None
    verbose: bool = False

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_n_sources(self.n_sources)
        check_option("spatial", self.spatial, ("full-rank", "rank-1"))
        check_integer("n_components", self.n_components, 1, 1024)
        check_integer("max_iter", self.max_iter)
        check_random_state(self.random_state)
        if self.init is not None:
            check_separator("init", self.init)

    def _check_scale(self, scale: str) -> None:
        if scale != "linear":
            raise ValueError(
                f"MultichannelNMF needs the phases of a linear STFT, got a {scale} spectrogram."
            )

    def _source_kinds(self, hints: Hints) -> Sequence[Hashable]:
        return tags_of(self.init, hints).kinds

    def _apply(self, item: Spectrogram) -> Decomposition:
        decomposition = super()._apply(item)
        if self.init is None and decomposition.n_sources > 1:
            warn_of_lost_order(self, item.recording._hints)
        return decomposition

    def _fit(self, X: Array, context: Context) -> None:
        spectrogram, count = context.spectrogram, context.n_sources
        assert spectrogram is not None
        self._check_sizes(count, spectrogram.stft)
        data = Diagonalized(spectrogram.stft)
        term = DiagonalTerm(data, *self._start(count, X))
        if self.init is not None:
            recording = analysed(spectrogram).replace(**context.hints | {"n_sources": count})
            _start_from(stems_of("init", self.init, recording), spectrogram, term)
        progress = "MultichannelNMF" if self.verbose else None
        self.loss_curve_ = fit_terms([[term]], data, max_iter=self.max_iter, progress=progress)[1]
        self.components_, self.activations_, self.diagonal_gains_ = term.factors.values()
        self.diagonalizers_, self.power_ = data.Q, spectrogram.power
        totals = self.activations_.sum(axis=2, dtype=float)
        levels = np.einsum("jk,jkf,jcf->jc", totals, self.components_, self._microphone_gains())
        self.gains_ = (levels := levels ** (self.power_ / 2)) / levels.sum(axis=1, keepdims=True)

    def _check_sizes(self, count: int, stft: Array) -> None:
        if not 2 <= (n_channels := stft.shape[1]) <= _MOST_CHANNELS:
            raise ValueError(
                f"MultichannelNMF separates by 2 to {_MOST_CHANNELS} microphones, but the "
                f"recording has {plural(n_channels, 'channel')}. Try the method auto."
            )
        if self.spatial == "rank-1" and count > n_channels:
            raise ValueError(
                f"ILRMA (spatial='rank-1') needs a microphone for each source, but there are "
                f"{count} sources and {n_channels} channels. Try fastmnmf."
            )
        check_memory_need(3 * stft.nbytes, "MultichannelNMF", "Stream it with separate_file.")

    def _start(self, count: int, X: Array) -> list[Array]:
        """Return spectra, activations and gains. The sources take the channels in turn."""
        n_frames, n_channels, n_bins = X.shape
        random, shape = check_random_state(self.random_state), (count, self.n_components)
        spectra, activations = (random.uniform(0.1, 1, (*shape, n)) for n in (n_bins, n_frames))
        gains = np.full((count, n_channels), _FOREIGN * (self.spatial == "full-rank"))
        turns = np.arange(max(count, n_channels))
        gains[turns % count, turns % n_channels] = 1
        return [factor.astype(X.dtype) for factor in (spectra, activations, gains)]

    def _microphone_gains(self) -> Array:
        """Return the diagonals of the spatial covariances, (n_sources, n_channels, n_bins)."""
        mixing = np.abs(np.linalg.inv(self.diagonalizers_)) ** 2
        return np.asarray(np.einsum("jm,fcm->jcf", self.diagonal_gains_, mixing))

    def _covariances(self) -> Covariances:
        powers = source_powers(self.components_, self.activations_)
        return Covariances(self.diagonalizers_, self.diagonal_gains_, powers)

    def _render(self, share: Array) -> Array:
        exponent, dtype = self.power_ / 2, self.components_.dtype
        gains = self._microphone_gains() ** exponent * share.reshape(len(share), 1, -1)
        powers = self._covariances().powers ** exponent
        return np.asarray(np.einsum("tjf,jcf->tcf", powers, gains.astype(dtype)))

    def _spectra(self) -> Array:
        return np.array([self._render(one).mean(axis=(0, 1)) for one in self._shares()])

    def _envelopes(self) -> Array:
        return np.array([self._render(one).sum(axis=(1, 2)) for one in self._shares()]).T


def _start_from(stems: Array, spectrogram: Spectrogram, term: DiagonalTerm) -> None:
    """Fit the matrices and each source's factors to the powers of its stem."""
    (spectra, activations, gains), data = term.factors.values(), term.data
    if len(stems) != len(spectra):
        raise ValueError(f"init gave {plural(len(stems), 'stem')} for {len(spectra)} sources.")
    stfts = (spectrogram._framing.forward(stem.astype(float)) for stem in stems)
    powers = np.stack([np.square(np.abs(stft)).mean(axis=1) for stft in stfts], axis=1)

    def follow(bins: slice) -> Array:
        guide = data.guide(bins, powers)
        for _ in range(_START_PASSES):
            data.project(bins, guide, gains[None].repeat(len(guide), axis=0))
        return guide[..., : data.n_frames]

    guides = np.concatenate(data.each_block(follow))
    for source in range(len(stems)):
        nmf = SpectralTerm(spectra[source, :, None], activations[source])
        target = Target(np.ascontiguousarray(guides[:, source].T[:, None]), 1)
        fit_terms([[nmf]], target, max_iter=_START_ITERATIONS)
        spectra[source] = nmf.factors["spectra"][:, 0]
        activations[source] = nmf.factors["activations"]
