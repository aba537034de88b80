"""Baselines that see the true sources, to show what a score is worth."""

from itertools import product

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from .._bss.measures import decibels
from .._bss.projection import inner
from .._bss.stems import as_stems
from .._core.defaults import DEFAULT_HOP_SECONDS
from .._core.validation import MAX_SAMPLE_RATE, Array, check_number
from .._data.decomposition import Decomposition
from .._data.framing import Framing, make_window


def mixture_baseline(reference: ArrayLike) -> Array:
    """Return the mixture as the estimate of every source: the score of doing nothing.

    Parameters
    ----------
    reference : array of shape (n_sources, [n_channels,] n_samples)
        The true sources.

    Returns
    -------
    ndarray of shape (n_sources, n_channels, n_samples)
    """
    stems = as_stems(reference, "reference")
    return np.repeat(stems.sum(axis=0, keepdims=True), len(stems), axis=0)


def ideal_mask(reference: ArrayLike, sample_rate: int, *, power: float = 2) -> Array:
    """Separate the sum of the sources with soft masks made from the sources themselves.

    The analysis has a Hann window of about 93 ms and a quarter of that as its hop.

    Parameters
    ----------
    reference : array of shape (n_sources, [n_channels,] n_samples)
        The true sources.
    sample_rate : int
        Samples per second.
    power : float
        The exponent of the magnitudes: 2 is the Wiener mask, and 1 the ratio mask.

    Returns
    -------
    ndarray of shape (n_sources, n_channels, n_samples)
        Stems that sum to the mixture.
    """
    check_number("sample_rate", sample_rate, 1, MAX_SAMPLE_RATE)
    check_number("power", power, above=True)
    stems = as_stems(reference, "reference")
    hop = scipy.fft.next_fast_len(max(1, round(DEFAULT_HOP_SECONDS * sample_rate)), real=True)
    framing = Framing(make_window("hann", 4 * hop), hop, 4 * hop)
    mixture = framing.forward(stems.sum(axis=0))
    masks = _masks(np.stack([np.abs(framing.forward(stem)) for stem in stems]), power)
    return np.stack([framing.inverse(mask * mixture, stems.shape[2]) for mask in masks])


def best_grouping(decomposition: Decomposition, reference: ArrayLike) -> Decomposition:
    """Give each component to the true source that it serves best, as a goal for clustering.

    Each component starts with the source that it resembles most. Components then move, one at
    a time, while that raises the mean signal-to-error ratio of Wiener-masked stems. The result
    is a local optimum.

    Parameters
    ----------
    decomposition : Decomposition
        A model of the mixture. Any grouping that it has is ignored.
    reference : array of shape (n_sources, [n_channels,] n_samples)
        The true sources.

    Returns
    -------
    Decomposition
        The same components, with sources in the order of `reference`.
    """
    if not isinstance(decomposition, Decomposition):
        raise TypeError(
            f"best_grouping takes one Decomposition, got {type(decomposition).__name__}."
        )
    spectrogram, stems = decomposition.spectrogram, as_stems(reference, "reference")
    shape = spectrogram.recording.n_channels, spectrogram.recording.n_samples
    if stems.shape[1:] != shape:
        raise ValueError(
            f"The reference has shape {stems.shape} and the mixture {shape}. They must have as "
            "many channels and samples."
        )
    apart = decomposition.regroup(np.eye(decomposition.n_components))
    parts = np.stack([apart.source_magnitude(k).ravel() for k in range(apart.n_sources)])
    parts **= spectrogram.power  # the domain in which components add
    truth = np.stack([spectrogram._framing.forward(stem).ravel() for stem in stems])
    labels = _climb(parts, spectrogram.stft.ravel(), truth, 2 / spectrogram.power)
    return decomposition.regroup(np.eye(len(stems))[:, labels])


def _masks(magnitudes: Array, power: float) -> Array:
    """Return masks along the first axis, equal where all are zero."""
    peak = magnitudes.max(axis=0)
    masks = np.divide(magnitudes, peak, out=np.ones_like(magnitudes), where=peak > 0) ** power
    masks /= masks.sum(axis=0)
    return np.asarray(masks)


def _climb(parts: Array, mixture: Array, truth: Array, power: float) -> Array:
    """Return a source for each part, given the flattened STFTs of the mixture and the sources."""
    # The error of mask m is |S|^2 - 2 m Re(S X*) + m^2 |X|^2, which needs no inverse transform.
    energies = inner(truth.real, truth.real) + inner(truth.imag, truth.imag)
    agreement, weight = (truth * mixture.conj()).real.copy(), np.abs(mixture) ** 2

    def quality(magnitudes: Array) -> float:
        masks = _masks(np.maximum(magnitudes, 0), power)
        errors = energies + inner(masks, masks * weight - 2 * agreement)
        return float(decibels(energies, errors).sum())

    labels = np.asarray((_masks(parts, 1) @ agreement.T).argmax(axis=1))
    grouped = np.eye(len(truth), dtype=parts.dtype)[:, labels] @ parts
    best, settled = quality(grouped), False
    while not settled:
        settled = True
        for part, source in product(range(len(parts)), np.flatnonzero(energies)):
            if source == labels[part]:
                continue
            moved = grouped.copy()
            moved[labels[part]] -= parts[part]
            moved[source] += parts[part]
            if (score := quality(moved)) > best + 1e-3:
                best, grouped, labels[part], settled = score, moved, source, False
    return labels
