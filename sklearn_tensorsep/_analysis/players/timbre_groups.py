"""Grouping components by timbre, for the models that yield sources themselves."""

import numpy as np

from ..._core.arrays import unit_rows
from ..._core.defaults import DEFAULT_TIMBRE_BANDS, DEFAULT_TIMBRE_RANGE
from ..._core.filterbanks import along_bins, mel_triangles, scale_rows
from ..._core.notices import ignoring_convergence
from ..._core.validation import Array, Seed


def group_by_timbre(
    spectra: Array, levels: Array, parts: Array, frequencies: Array, n_groups: int, seed: Seed
) -> Array:
    """Label (n_components, n_bins) spectra, so that no group spans two of their `parts`.

    Each further group goes to the part whose spread it lowers most. Labels rise with the parts.
    """
    bank = mel_triangles(frequencies, DEFAULT_TIMBRE_BANDS)[0]
    bank = scale_rows(bank, bank.multiply(bank).sum(axis=1) ** -0.5)
    levels = levels / (levels.max() or 1)
    bands = along_bins(unit_rows(spectra), bank.T) * np.sqrt(levels)[:, None]
    features = unit_rows(np.log1p(bands * (10 ** (DEFAULT_TIMBRE_RANGE / 20) / (bands.max() or 1))))
    members = [np.flatnonzero(parts == part) for part in np.unique(parts)]

    def cut(part: int, count: int) -> tuple[Array, float]:
        rows = members[part]
        if count > len(rows):
            return rows, np.inf
        return k_means(features[rows], levels[rows], count, seed)

    if len(members) == 1:
        return cut(0, n_groups)[0]
    cuts = [cut(part, 1) for part in range(len(members))]
    finer = [cut(part, 2) for part in range(len(members))]
    for _ in range(n_groups - len(members)):
        part = int(np.argmax([now[1] - then[1] for now, then in zip(cuts, finer, strict=True)]))
        cuts[part] = finer[part]
        finer[part] = cut(part, cuts[part][0].max() + 2)
    labels, first = np.empty(len(parts), int), 0
    for rows, (groups, _) in zip(members, cuts, strict=True):
        labels[rows] = first + groups
        first += groups.max() + 1
    return labels


def k_means(features: Array, weights: Array, count: int, seed: Seed) -> tuple[Array, float]:
    """Return the rows' labels, with no group empty, and their spread. Weights are 0 to 1."""
    from sklearn.cluster import KMeans  # slow to import

    weights = weights + 1e-9
    with ignoring_convergence():  # identical rows leave groups empty, which is mended below
        fitted = KMeans(count, n_init=5, random_state=seed).fit(features, sample_weight=weights)
    labels = fitted.labels_.astype(int)
    for empty in np.setdiff1d(np.arange(count), labels):
        spare = np.bincount(labels)[labels] > 1
        labels[np.where(spare, weights, np.inf).argmin()] = empty
    # Numbered by first appearance, since starts that tie may name the same groups differently.
    firsts = np.unique(labels, return_index=True)[1]
    return np.argsort(np.argsort(firsts))[labels], float(fitted.inertia_)
