"""Grouping by the cross-entropy of components (Casey and Westner; Virtanen, section 9.7.1)."""

from typing import Any

import numpy as np
from sklearn.base import clone

from .._core.filterbanks import along_bins, mel_triangles
from .._core.notices import ignoring_convergence
from .._core.public import parameters, public
from .._core.validation import Array, check_integer, check_option
from .._data.decomposition import Decomposition
from .base import Clustering, hard_shares

_FLOOR = 1e-3  # of a flat distribution's height; it keeps the divergence finite
_AMPLITUDE_LIMIT = 4.0  # standard deviations


@public()
@parameters
class IxegramClustering(Clustering):
    """Group components by their symmetric Kullback-Leibler distances, a matrix called the ixegram.

    Parameters
    ----------
    n_sources : int, optional
        By default the recording's hint, else the count that all training recordings shared,
        else 2.
    features : {"spectral", "envelope", "amplitude"}, default="spectral"
        The distribution that stands for a component: of its magnitude over frequency or over time,
        or of the values in its spectrum, as in Casey and Westner.
    n_bands : int, default=25
        The mel bands of `"spectral"`, or the histogram bins of `"amplitude"`.
    clusterer : scikit-learn clusterer, optional
        By default agglomerative, with complete linkage. Its `n_clusters` is set to the source
        count. With `metric="precomputed"` it gets the ixegram; with `affinity="precomputed"`,
        similarities; otherwise the ixegram's rows as features. Components outside its largest
        clusters join the nearest of those.
    random_state : int or RandomState, optional
        The seed of a clusterer that has none.
    """

    features: str = "spectral"
    n_bands: int = 25
    clusterer: Any = None

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("features", self.features, ("spectral", "envelope", "amplitude"))
        check_integer("n_bands", self.n_bands, 2, 2**16)
        if self.clusterer is not None and not hasattr(self.clusterer, "fit_predict"):
            raise TypeError(f"clusterer must be a scikit-learn clusterer, got {self.clusterer!r}.")

    def _group(self, decomposition: Decomposition, n_sources: int) -> Array:
        distances = ixegram(self._distributions(decomposition))
        labels = self._labels(distances, n_sources)
        found, sizes = np.unique(labels[labels >= 0], return_counts=True)
        affinity = np.full((n_sources, len(labels)), -2 * distances.max() - 1)
        for source, label in enumerate(found[np.argsort(-sizes, kind="stable")][:n_sources]):
            members = labels == label
            affinity[source] = np.where(members, 1, -distances[members].mean(axis=0))
        return hard_shares(affinity)

    def _distributions(self, decomposition: Decomposition) -> Array:
        if self.features == "envelope":
            return np.abs(decomposition.envelopes.T.astype(float))
        spectra = decomposition.spectra.astype(float)
        if self.features == "amplitude":
            return _histograms(spectra, self.n_bands)
        bands, _ = mel_triangles(decomposition.spectrogram.frequencies, self.n_bands)
        return along_bins(np.abs(spectra), bands.T)

    def _labels(self, distances: Array, n_sources: int) -> Array:
        from sklearn.cluster import AgglomerativeClustering  # slow to import

        usual = AgglomerativeClustering(metric="precomputed", linkage="complete")
        clusterer = clone(usual if self.clusterer is None else self.clusterer)
        settings = clusterer.get_params(deep=False)
        if settings.get("n_clusters") is not None:
            clusterer.set_params(n_clusters=n_sources)
        if settings.get("random_state", 0) is None:
            clusterer.set_params(random_state=self.random_state)
        if settings.get("affinity") == "precomputed":
            distances = np.exp(-distances / (distances.mean() or 1))
        with ignoring_convergence():  # `hard_shares` fills clusters that are left empty
            return np.asarray(clusterer.fit_predict(distances))


def ixegram(weights: Array) -> Array:
    """Return (KL(p, q) + KL(q, p)) / 2 for all pairs of rows, each taken as a distribution."""
    means = weights.mean(axis=1, keepdims=True)
    p = weights / np.where(means > 0, means, 1) + _FLOOR
    p /= p.sum(axis=1, keepdims=True)
    cross = p @ np.log(p).T
    divergence = np.diag(cross)[:, None] - cross
    return np.asarray(np.maximum(divergence + divergence.T, 0) / 2)


def _histograms(rows: Array, n_bins: int) -> Array:
    """Count each row's standard scores in equal bins, with outliers in the outermost."""
    deviations = rows.std(axis=1, keepdims=True)
    scores = (rows - rows.mean(axis=1, keepdims=True)) / np.where(deviations > 0, deviations, 1)
    span = -_AMPLITUDE_LIMIT, _AMPLITUDE_LIMIT
    return np.array([np.histogram(row, n_bins, span)[0] for row in scores.clip(*span)], float)
