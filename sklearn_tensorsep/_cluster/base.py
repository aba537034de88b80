"""What the blind cluster steps share."""

from dataclasses import field

import numpy as np

from .._core.arrays import unit_rows
from .._core.public import parameters
from .._core.steps import Step
from .._core.tags import Tags
from .._core.validation import Array, Seed, check_n_sources
from .._data.decomposition import Decomposition
from .._data.hints import Hints, warn_of_lost_order
from .._measurements.analysis import analysed
from .._measurements.survey import n_sources_for, planned_count


@parameters
class Clustering(Step):
    """A subclass writes `_group`, for two or more sources and at least as many components."""

    _takes = Decomposition
    _gives = Decomposition

    n_sources: int | str | None = field(default=None, kw_only=False)
    random_state: Seed = None

    def _check_parameters(self) -> None:
        check_n_sources(self.n_sources)

    def _tags(self, hints: Hints, tags: Tags) -> Tags:
        return tags._replace(n_sources=planned_count(self, hints), kinds=(), source_names=None)

    def _apply(self, item: Decomposition) -> Decomposition:
        n_sources = n_sources_for(self, analysed(item.spectrogram))
        if n_sources > item.n_components:
            raise ValueError(
                f"n_sources={n_sources} is more than the model's {item.n_components} components. "
                "Raise n_components, or ask for fewer sources."
            )
        if n_sources == 1:
            return item.regroup(np.ones((1, item.n_components)))
        warn_of_lost_order(self, item.spectrogram.recording._hints)
        return item.regroup(self._group(item, n_sources))

    def _group(self, decomposition: Decomposition, n_sources: int) -> Array:
        """Return shares, of shape (n_sources, n_components[, n_bins])."""
        raise NotImplementedError


def hard_shares(affinity: Array) -> Array:
    """Give each component to its best source, by (n_sources, n_components) affinities.

    A source that wins none takes the component that loses least by the move.
    """
    n_sources, n_components = affinity.shape
    labels = affinity.argmax(axis=0)
    for source in np.setdiff1d(np.arange(n_sources), labels):
        loss = affinity[labels, np.arange(n_components)] - affinity[source]
        spare = np.bincount(labels, minlength=n_sources)[labels] > 1
        labels[np.where(spare, loss, np.inf).argmin()] = source
    return np.eye(n_sources)[labels].T


def component_levels(decomposition: Decomposition) -> Array:
    """Return each component's root energy relative to the largest; ones for silence.

    An envelope sums its component over bins and channels. The ratio of the 2-norm to the 1-norm of
    the spectrum, and of the gains, turns that sum into a root of squares.
    """
    envelopes = decomposition.envelopes.astype(float)
    spectra = np.abs(decomposition.spectra.astype(float))
    peakiness = np.linalg.norm(spectra, axis=1) / np.maximum(spectra.sum(axis=1), 1e-300)
    gains = np.linalg.norm(unit_rows(decomposition.gains), 1, axis=1)
    levels = np.linalg.norm(envelopes, axis=0) * peakiness / np.maximum(gains, 1)
    return np.asarray(levels / levels.max()) if levels.any() else np.ones(len(levels))
