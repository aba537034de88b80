"""Which part of a spectrogram is drums.

Three estimates follow each other: components that are mostly percussive; a few hits that recur with
the same decay; and what the moments most like each moment have in common.
"""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import minimum_filter1d
from scipy.special import expit

from ..._core.filterbanks import along_bins, mel_triangles, scale_rows
from ..._core.validation import Array
from ..._engine.divergence import Target
from ..._engine.segments import Factors, Schedule, Segments
from ..._engine.spectral_term import SpectralTerm
from ..masks import wiener_mask
from ..medians import median_split, running_median

# Each segment is modelled alone: long enough for hits to recur, short enough for few spectra.
_SEGMENT_SECONDS = 12.0
_MEDIAN_SECONDS, _MEDIAN_HZ = 0.2, 360.0
_N_BANDS = 256
_COMPONENT_COUNTS = (12, 16, 20)  # one factorisation each; their masks are averaged
_PERCUSSIVE, _STEEPNESS = 0.45, 20
_N_HITS, _HIT_SECONDS, _HIT_DECAY_SECONDS = 4, 0.14, 0.04
_N_REST_SPECTRA = 20
_CONTEXT_SECONDS = (-0.095, -0.07, -0.045, -0.02, 0.0, 0.02, 0.045)
_N_NEIGHBOURS = 5
_TINY = 1e-8
_mask = partial(wiener_mask, floor=_TINY)


def drum_mask(
    magnitude: Array,
    frequencies: Array,
    frame_seconds: float,
    random: np.random.RandomState,
    schedule: Schedule,
) -> tuple[Array, Segments]:
    """Return the drums' mask of a (n_frames, n_bins) magnitude, and the factors of both parts.

    `frequencies` are those of a linear STFT, and `frame_seconds` is its hop.
    """
    seed = random.randint(2**31 - 1)
    bands = mel_triangles(frequencies, _N_BANDS)[0]
    pooling = scale_rows(bands, bands.sum(axis=1) ** -0.25).T
    n_bins = int(min(_MEDIAN_HZ / frequencies[:2].max(initial=1), len(frequencies)))
    mask = np.full(magnitude.shape, 0.5, magnitude.dtype)

    def fit_segment(span: slice) -> list[Factors]:
        if not (peak := magnitude[span].max()):
            return []
        fitted = partial(_fitted, schedule, np.random.RandomState(seed))
        X = (magnitude[span] / peak).astype(np.float32, copy=False)
        harmonic, percussive = median_split(X, _frames(_MEDIAN_SECONDS, frame_seconds), n_bins)
        X, drums = along_bins(X, pooling), along_bins(X * _mask(percussive, harmonic), pooling)
        stacked, X = np.hstack([drums, np.maximum(X - drums, 0)]) + _TINY, X + _TINY
        first = np.mean([_by_components(fitted(stacked, k, 40)) for k in _COMPONENT_COUNTS], 0)
        # The hits and the free spectra each start on their own part, and are refitted together.
        lags = np.arange(min(_frames(_HIT_SECONDS, frame_seconds), len(X))) * frame_seconds
        hits = fitted(X * first + _TINY, _N_HITS, 20, np.exp(-lags / _HIT_DECAY_SECONDS))
        rest = fitted(X * (1 - first) + _TINY, _N_REST_SPECTRA, 20)
        schedule.fit([hits, rest], Target(X[:, None], 1), 15)
        second = _mask(hits.forward()[:, 0], rest.forward()[:, 0])
        mean = (second + _by_neighbours(X, second, frame_seconds)) / 2
        mask[span] = along_bins(mean, bands).clip(0, 1)
        return [Factors.of(term, bands) for term in (hits, rest)]

    return mask, schedule.segments(fit_segment, len(magnitude), _SEGMENT_SECONDS / frame_seconds)


def _by_components(term: SpectralTerm) -> Array:
    """Judge whole components, which hold the percussive and the harmonic part side by side."""
    percussive, harmonic = np.hsplit(term.factors["spectra"][:, 0], 2)
    spectra, activations = percussive + harmonic, term.factors["activations"].T
    is_drum = expit(_STEEPNESS * (percussive.sum(axis=1) / spectra.sum(axis=1) - _PERCUSSIVE))
    return _mask((activations * is_drum) @ spectra, (activations * (1 - is_drum)) @ spectra)


def _by_neighbours(X: Array, mask: Array, frame_seconds: float) -> Array:
    """Take the median over the frames where the drums are most alike, and the rest is not."""
    drums, frames = X * mask, np.arange(len(X))
    coarse = np.sqrt(np.add.reduceat(drums, np.arange(0, X.shape[1], 6), axis=1))
    lags = np.round(np.array(_CONTEXT_SECONDS) / frame_seconds).astype(int)
    contexts = np.hstack([coarse[np.clip(frames + lag, 0, len(X) - 1)] for lag in lags])
    distances = np.square(contexts).sum(axis=1) - 2 * contexts @ contexts.T
    reach = _frames(0.1, frame_seconds) | 1
    # One frame per moment, or a hit's neighbours would be its own next frames.
    distances[distances > minimum_filter1d(distances, reach, axis=1)] = np.inf
    count = min(_N_NEIGHBOURS, len(X))
    nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
    nearest = np.where(distances[frames[:, None], nearest] < np.inf, nearest, frames[:, None])
    common = np.minimum(np.sort(drums[nearest], axis=1)[:, count // 2], X)
    return _mask(common, running_median(X - common, reach, axis=0))


def _fitted(
    schedule: Schedule,
    random: np.random.RandomState,
    X: Array,
    count: int,
    percentage: int,
    decay: ArrayLike = (1.0,),
) -> SpectralTerm:
    spectra = random.uniform(0.3, 1, (count, np.size(decay), X.shape[1]))
    spectra *= np.reshape(decay, (-1, 1))
    activations = random.uniform(0.3, 1, (count, len(X))) * X.mean()
    term = SpectralTerm(spectra.astype(X.dtype), activations.astype(X.dtype))
    schedule.fit([term], Target(X[:, None], 1), percentage)
    return term


def _frames(seconds: float, frame_seconds: float) -> int:
    return max(1, round(seconds / frame_seconds))
