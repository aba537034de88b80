"""Spectra that are known before the mixture: learned or given (Virtanen, section 9.6)."""

from typing import Any

import numpy as np

from ..._core.filterbanks import along_bins, interpolation, scale_rows
from ..._core.notices import ignoring_convergence
from ..._core.validation import MAX_SOURCES, Array
from ..._engine.term import slice_norms
from ..spectra.isa import ISA
from ..spectra.nmf import NMF

LEARNERS = ("nmf", "isa", "frames", "kmeans")
_QUIETEST_FRAME = 0.01  # relative to the loudest
_TRAINING_ITERATIONS = 30


def unit_spectra(spectra: Array) -> Array:
    return np.asarray(spectra / slice_norms(spectra)[:, None])


def sounding_frames(frames: Array, most: int, random: np.random.RandomState) -> Array:
    """Drop the rests from (n_frames, n_bins), and keep at most `most` frames, at a mean of 1."""
    levels = frames.sum(axis=1)
    kept = np.flatnonzero(levels > _QUIETEST_FRAME * levels.max(initial=0))
    if len(kept) > most:
        kept = np.sort(random.choice(kept, most, replace=False))
    return np.asarray(frames[kept] / (frames[kept].mean() if len(kept) else 1))


def learn_dictionary(
    frames: Array, learner: str, count: int, beta: float, sparsity: float, seed: int
) -> Array:
    """Return at most `count` spectra of unit norm for one source's (n_frames, n_bins)."""
    if not len(frames):
        return np.zeros((1, frames.shape[1]), frames.dtype)
    count = min(count, len(frames))
    if learner == "isa":
        spectra = ISA(count, random_state=seed).fit(frames).components_
    elif learner == "frames":
        spectra = frames[np.random.RandomState(seed).choice(len(frames), count, replace=False)]
    elif learner == "kmeans":
        spectra = _centres(frames, count, seed)
    else:
        # From centres, each spectrum stays a whole note; from noise, notes fall into partials.
        spectra = _centres(frames, count, seed)
        start = np.full((len(frames), len(spectra)), frames.mean() / spectra.sum(axis=0).mean())
        model = NMF(init="custom", beta_loss=beta, sparsity=sparsity, max_iter=_TRAINING_ITERATIONS)
        with ignoring_convergence():  # it is meant to stop early
            spectra = model.fit(frames, W=start, H=spectra).components_
    return unit_spectra(spectra[spectra.any(axis=1)])


def _centres(frames: Array, count: int, seed: int) -> Array:
    """Group frames of like shape, whatever their level, and average each group."""
    from sklearn.cluster import KMeans  # slow to import

    shapes = unit_spectra(np.sqrt(frames))
    with ignoring_convergence():  # identical frames make fewer groups
        groups = KMeans(count, n_init=1, random_state=seed).fit_predict(shapes)
    return unit_spectra(np.array([frames[groups == g].mean(axis=0) for g in np.unique(groups)]))


def checked_dictionaries(dictionaries: Any, *, signed: bool) -> list[Array]:
    """Return the user's dictionaries as arrays, refusing any that cannot work."""
    try:
        arrays = [np.asarray(spectra, float) for spectra in dictionaries]
    except (TypeError, ValueError):
        arrays = []
    shaped = all(a.ndim == 2 and a.size and a.shape[1] == arrays[0].shape[1] for a in arrays)
    if not (shaped and 1 <= len(arrays) <= MAX_SOURCES):
        raise ValueError(
            "dictionaries must be None, 'combs', or a list with one (n_spectra, n_bins) array per "
            "source, all on the same bins."
        )
    for source, spectra in enumerate(arrays):
        if not (np.isfinite(spectra).all() and spectra.any()):
            raise ValueError(f"dictionaries[{source}] must be finite, and not all zero.")
        if not signed and spectra.min() < 0:
            raise ValueError(
                f"dictionaries[{source}] has negative values, which need solver='lstsq' or 'nnls'."
            )
    return arrays


def on_axis(spectra: Array, frequencies: Array, wanted: Array) -> Array:
    """Move (..., n_bins) to other frequencies: averaged where coarser, interpolated where finer.

    Past the end of the known axis, a spectrum keeps its last value.
    """
    if np.array_equal(frequencies, wanted) or not len(spectra):
        return spectra if len(spectra) else np.zeros((0, len(wanted)), spectra.dtype)
    inside = (frequencies >= wanted[0]) & (frequencies <= wanted[-1])
    coarser = np.interp(frequencies, wanted[1:], np.diff(wanted)) if len(wanted) > 1 else np.inf
    pooled = inside & (coarser > 1.5 * np.diff(frequencies, prepend=-np.inf).clip(max=1e9))
    matrix = interpolation(frequencies, wanted).T + interpolation(wanted, frequencies) * pooled
    return along_bins(spectra, scale_rows(matrix, 1 / matrix.sum(axis=1)).T)


def given_dictionaries(dictionaries: Any, sample_rate: int | None, wanted: Array) -> list[Array]:
    """Return the user's dictionaries on the data's frequencies."""
    arrays = checked_dictionaries(dictionaries, signed=True)
    n_bins = arrays[0].shape[1]
    if sample_rate is not None:
        return [on_axis(a, np.linspace(0, sample_rate / 2, n_bins), wanted) for a in arrays]
    if n_bins != len(wanted):
        raise ValueError(
            f"The dictionaries have {n_bins} bins, but the data has {len(wanted)}. If they are "
            "linear spectra, set sample_rate to the rate behind them."
        )
    return arrays
