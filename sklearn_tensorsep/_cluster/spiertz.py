"""Grouping by source-filter features (Spiertz and Gnann, section 3)."""

from typing import Any

import numpy as np
import scipy.fft
from sklearn.utils import check_random_state

from .._analysis.note_starts import count_note_starts
from .._core.arrays import unit_rows
from .._core.defaults import DEFAULT_TIMBRE_BANDS, DEFAULT_TIMBRE_RANGE
from .._core.filterbanks import along_bins, interpolation, mel_triangles, scale_rows
from .._core.notices import ignoring_convergence
from .._core.public import parameters, public, shares_parameters
from .._core.validation import Array, check_integer, check_number, check_option
from .._data.decomposition import Decomposition
from .._engine.divergence import Target
from .._engine.loop import fit_terms
from .._engine.spectral_term import SpectralTerm
from .base import Clustering, component_levels, hard_shares

_SHARED = """
    n_sources : int, optional
        By default the recording's hint, else the count that all training recordings shared,
        else 2.
    features : {"spectral", "envelope", "tempo-rule", "spatial"}, default="spectral"
        Filtered log spectra (11); log spectra of the envelopes (12); the second if components
        sound more than `threshold` times on average, else the first (section 3.4); or channel
        gains.
    threshold : float, default=1.6
        The mean count of note starts per component above which `"tempo-rule"` takes envelopes.
    filterbank : {"auto", "mel", "uniform", "none"} or array, default="auto"
        The filters before the logarithm; an array has shape (n_filters, n_fft // 2 + 1).
        `"auto"` is mel for spectra and none for envelopes, as in the paper.
    n_filters : int, default=25
        The size of a mel or uniform bank.
    dynamic_range : float, default=50
        The features' range in decibels.
    n_init : int, default=10
        Random starts; the best is kept.
    random_state : int or RandomState, optional
        The seed of the starts.
"""
_FILTERBANKS = ("auto", "mel", "uniform", "none", None)
# Distance between unit gain vectors at which two components stop looking alike.
_POSITION_WIDTH = 0.15


@parameters
class _FeatureClustering(Clustering):
    features: str = "spectral"
    threshold: float = 1.6
    filterbank: Any = "auto"
    n_filters: int = DEFAULT_TIMBRE_BANDS
    dynamic_range: float = DEFAULT_TIMBRE_RANGE
    n_init: int = 10

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("features", self.features, ("spectral", "envelope", "tempo-rule", "spatial"))
        if self.threshold != np.inf:
            check_number("threshold", self.threshold)
        if isinstance(self.filterbank, str | None):
            check_option("filterbank", self.filterbank, _FILTERBANKS)
        else:
            bank = np.asarray(self.filterbank)
            is_matrix = bank.ndim == 2 and bank.size and bank.dtype.kind in "fiub"
            if not (is_matrix and 0 <= bank.min() <= bank.max() < np.inf):
                raise ValueError("filterbank must be a non-negative (n_filters, n_bins) matrix.")
        check_integer("n_filters", self.n_filters)
        check_number("dynamic_range", self.dynamic_range, 0, 400, above=True)
        check_integer("n_init", self.n_init)

    def _features(self, decomposition: Decomposition) -> Array:
        """Return (11) or (12), 20 log10(scale * filtered + 1), as (n_components, n_features)."""
        if self.features == "spatial":
            return unit_rows(np.abs(decomposition.gains))
        spectrogram = decomposition.spectrogram
        spectra, envelopes = np.abs(decomposition.spectra), np.abs(decomposition.envelopes)
        frequencies = spectrogram.linear_frequencies
        by_envelope = self.features == "envelope"
        if self.features == "tempo-rule":
            starts = count_note_starts(spectra, envelopes ** (1 / spectrogram.power))
            by_envelope = starts.mean() > self.threshold
        if by_envelope:
            rows, usual = _modulation_spectra(unit_rows(envelopes.T), len(frequencies)), "none"
        else:
            rows, usual = unit_rows(spectrogram.to_linear(spectra)), "mel"
        # The paper's factors have equal energy, so each carries a root of the component's level.
        rows *= np.sqrt(component_levels(decomposition))[:, None]
        rows = self._filtered(rows, frequencies, usual)
        scale = (10 ** (self.dynamic_range / 20) - 1) / (rows.max() or 1)
        return np.asarray(20 * np.log10(scale * rows + 1))

    def _filtered(self, rows: Array, frequencies: Array, usual: str) -> Array:
        if not isinstance(self.filterbank, str | None):
            bank = np.asarray(self.filterbank, float)
            if bank.shape[1] != len(frequencies):
                raise ValueError(
                    f"filterbank has {bank.shape[1]} columns, but the STFT has "
                    f"{len(frequencies)} bins."
                )
            return np.asarray(rows @ bank.T)
        kind = usual if self.filterbank == "auto" else self.filterbank
        if kind == "mel":
            # Means, not sums: else the wide upper bands, which hold mostly noise, would dominate.
            triangles, _ = mel_triangles(frequencies, self.n_filters)
            return along_bins(rows, scale_rows(triangles, 1 / triangles.sum(axis=1)).T)
        if kind == "uniform":
            return _uniform_bands(rows, min(self.n_filters, len(frequencies)))
        return rows


def _modulation_spectra(envelopes: Array, n_bins: int) -> Array:
    """The envelopes' spectra, on as many bins as the STFT has."""
    length = max(2 * (n_bins - 1), envelopes.shape[1])
    spectra = np.abs(scipy.fft.rfft(envelopes, length))
    return spectra if spectra.shape[1] == n_bins else _uniform_bands(spectra, n_bins)


def _uniform_bands(rows: Array, n_bands: int) -> Array:
    bins = np.arange(rows.shape[1])
    return along_bins(rows, interpolation(np.linspace(0, bins[-1], n_bands), bins).T)


@public()
@shares_parameters(_SHARED)
@parameters
class NMFClustering(_FeatureClustering):
    """Group components by a small NMF of their features: (13) and (14) of Spiertz and Gnann.

    Parameters
    ----------
    {shared}
    max_iter : int, default=100
        Iterations from each start.
    """

    max_iter: int = 100

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_integer("max_iter", self.max_iter)

    def _group(self, decomposition: Decomposition, n_sources: int) -> Array:
        features = self._features(decomposition)
        if self.features == "spatial":
            # Two gains span only two clusters; similarity to all the others spans any number.
            distances = np.linalg.norm(features[:, None] - features, axis=2)
            levels = np.sqrt(component_levels(decomposition))
            features = np.exp(-0.5 * (distances / _POSITION_WIDTH) ** 2) * np.outer(levels, levels)
        random = check_random_state(self.random_state)
        shapes = (n_sources, 1, features.shape[1]), (n_sources, len(features))
        starts = (
            [SpectralTerm(*(random.uniform(0.1, 1, s) for s in shapes))] for _ in range(self.n_init)
        )
        fit = fit_terms(starts, Target(features[:, None], 1), max_iter=self.max_iter, tol=1e-4)
        # The engine leaves the centres at unit norm, as the argmax needs.
        connectivity = fit.terms[0].factors["activations"]
        return hard_shares(unit_rows(connectivity.T).T)


@public()
@shares_parameters(_SHARED)
@parameters
class KMeansClustering(_FeatureClustering):
    """Group components by k-means on their normalised features; louder ones weigh more.

    Parameters
    ----------
    {shared}
    """

    def _group(self, decomposition: Decomposition, n_sources: int) -> Array:
        from sklearn.cluster import KMeans  # slow to import

        features = unit_rows(self._features(decomposition))
        kmeans = KMeans(n_sources, n_init=self.n_init, random_state=self.random_state)
        with ignoring_convergence():  # `hard_shares` fills clusters that are left empty
            kmeans.fit(features, sample_weight=component_levels(decomposition) + 1e-9)
        return hard_shares(-kmeans.transform(features).T)
