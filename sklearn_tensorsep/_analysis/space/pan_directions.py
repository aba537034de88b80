"""Each source's direction in a panned mix, from the bins that one source has to itself.

Such a bin's spatial covariance over a few frames has rank one, and its eigenvector is the source's
channel gains. The directions are the modes of those vectors' density.
"""

from typing import NamedTuple

import numpy as np

from ..._core.threads import each_in_parallel, in_parallel
from ..._core.validation import Array

# A direction with this much support holds a source, even one past the source count.
PROMINENT_SUPPORT = 0.08

_RUN = 5  # frames over which a bin must keep one direction
_MOST_RUNS, _BATCH = 400, 16
_MOST_BINS = 40_000
_MOST_CANDIDATES = 400
# The fraction of a bin's energy that may lie off its direction.
_IMPURITY = 0.005
# Angles in radians: the width of a peak, and the distance within which two peaks are one.
_WIDTH = np.radians(0.6)
_APART = np.radians(3)
# A partial that two sources share mimics a direction, so a weak one must show several partials.
_LEAST_SUPPORT, _SURE_SUPPORT, _LEAST_PARTIALS = 0.005, 0.05, 2
_LEAST_CONTRAST = 1.5
# Above what one source midway between two microphones would give.
_LEAST_TIGHTNESS = 0.75


class Directions(NamedTuple):
    """What `find_directions` found.

    Attributes
    ----------
    vectors : ndarray of shape (n_found, n_channels)
        Signed unit vectors, the best supported first.
    support : ndarray of shape (n_found,)
        The fraction of the single-source bins that lies on each.
    """

    vectors: Array
    support: Array

    @property
    def tightness(self) -> float:
        """The fraction of single-source bins on any direction: near 1 if panned, low in rooms."""
        return float(self.support.sum())

    @property
    def is_panned(self) -> bool:
        """Whether the directions describe the mix. One alone means mono, or all at one place."""
        return self.tightness >= _LEAST_TIGHTNESS


def find_directions(stft: Array, n_sources: int) -> Directions:
    """Find at most `n_sources` real directions in a (n_frames, n_channels, n_bins) STFT.

    Silence has none. The time taken is bounded whatever the length.
    """
    points, weights, bins, total = _single_source_bins(stft)
    vectors: list[Array] = []
    support: list[float] = []
    open_weights = weights.copy()
    candidates = points[_drawn(weights, _MOST_CANDIDATES)]
    sample = points[_drawn(weights, 10 * _MOST_CANDIDATES)]
    density = _closeness(candidates @ sample.T, _WIDTH).sum(axis=1)
    while density.any():
        best = density.argmax()
        vector = _climb(candidates[best], points, weights)
        density[best] = 0
        density[np.abs(candidates @ vector) > np.cos(_APART)] = 0
        angles = np.arccos(np.minimum(np.abs(points @ vector), 1))
        core, near = open_weights[angles < _APART / 3].sum(), open_weights[angles < _APART].sum()
        # An even spread would put as much into each third of the distance.
        stands_out = core > _LEAST_CONTRAST * (near - core) / 2
        is_new = all(abs(vector @ other) < np.cos(_APART) for other in vectors)
        on = angles < _WIDTH
        is_source = core > _SURE_SUPPORT * total or (
            core > _LEAST_SUPPORT * total and _n_partials(bins[on], weights[on]) > _LEAST_PARTIALS
        )
        if stands_out and is_new and is_source:
            vectors.append(vector * np.sign(vector[np.abs(vector).argmax()]))
            support.append(near / total)
            open_weights[angles < _APART] = 0
    kept = np.argsort(support)[::-1][:n_sources]
    return Directions(np.reshape(vectors, (-1, stft.shape[1]))[kept], np.array(support)[kept])


def _single_source_bins(stft: Array) -> tuple[Array, Array, Array, float]:
    """Return the direction, weight and index of bins with one real direction, and a total weight.

    The total also counts bins with one complex direction, which rooms and delays give.
    """
    length = min(_RUN, len(stft))
    n_starts = len(stft) - length + 1
    n_runs = min(-(-n_starts // 2), max(1, 2 * _MOST_RUNS // stft.shape[1]))
    frames = np.linspace(0, n_starts - 1, n_runs).astype(int)[:, None] + np.arange(length)

    def size_of(runs: Array) -> Array:
        return np.asarray(sum(np.abs(stft[rows]).sum(axis=1, dtype=float) for rows in runs.T))

    size = np.vstack(each_in_parallel(size_of, np.array_split(frames, -(-n_runs // _BATCH))))
    count = min(size.size, 4 * _MOST_BINS // max(4, stft.shape[1] ** 2))
    loudest = np.sort(np.argpartition(size, -count, axis=None)[-count:])
    run, bins = np.unravel_index(loudest[size.flat[loudest] > 1e-5 * size.max()], size.shape)

    def covariances_of(start: int, stop: int) -> Array:
        runs, columns = run[start:stop], bins[start:stop]
        x = stft[frames[runs], :, columns[:, None]] / size[runs, columns, None, None]
        return np.asarray(np.einsum("nta,ntb->nab", x, x.conj()))

    covariances = np.concatenate(in_parallel(covariances_of, len(bins), 200 * len(bins)))
    covariances /= np.einsum("naa->n", covariances).real[:, None, None]
    # For a nearly pure bin, the squared norm is 1 less twice the impurity.
    impurity = (1 - np.sum(np.abs(covariances) ** 2, axis=(1, 2))) / 2
    real = covariances.real
    real_impurity = (1 - np.sum(real**2, axis=(1, 2))) / 2
    weights = np.sqrt(size[run, bins] / (size.max() or 1))
    weights *= (impurity < _IMPURITY) / (1 + impurity / (_IMPURITY / 10))
    pure = real_impurity < _IMPURITY
    real = real[pure]
    points = real[np.arange(len(real)), np.einsum("naa->na", real).argmax(axis=1)]
    points = np.einsum("nab,nb->na", real, points)
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    return points, weights[pure], bins[pure], float(weights.sum())


def _n_partials(bins: Array, weights: Array) -> float:
    """The effective number of frequencies that hold the weight: (sum m)^2 / sum m^2."""
    masses = np.bincount(bins // 4, weights)
    return float(masses.sum() ** 2 / (masses @ masses or 1))


def _drawn(weights: Array, count: int) -> Array:
    """Return indices in proportion to the weights, at even steps through their running sum."""
    steps = (np.arange(count if len(weights) else 0) + 0.5) / count
    return np.searchsorted(np.cumsum(weights), steps * weights.sum())


def _closeness(cosines: Array, width: float) -> Array:
    """The biweight kernel on the sine of the angle, which ends at twice `width`."""
    return np.asarray(np.maximum(1 - (1 - cosines**2) / (2 * width) ** 2, 0) ** 2)


def _climb(vector: Array, points: Array, weights: Array) -> Array:
    """Mean shift, on a kernel that narrows."""
    near = np.abs(points @ vector) > np.cos(2 * _APART)
    points, weights = points[near], weights[near]
    for width in np.geomspace(_WIDTH, _WIDTH / 3, 8):
        cosines = points @ vector
        mean = (weights * cosines * _closeness(cosines, width)) @ points
        vector = mean / np.linalg.norm(mean) if mean.any() else vector
    return vector
