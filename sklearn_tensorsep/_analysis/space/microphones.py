"""Which close microphones are on which player, told from their levels whatever their gains.

A microphone has a player of its own if some sound is clearly louder in it than in all the others.
Levels are decibels, (n_channels, n_cells), pooled so that a room's peaks and dips even out.
"""

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ..._core.validation import Array

WINDOW_SECONDS = 0.128  # of the STFT that is read here, at a hop of half of it
_POOLED_FRAMES, _POOLED_BINS = 10, 19
_LOUD, _RANGE = 0.7, 50  # cells count above this quantile, and within these decibels of the top
_OWN = 0.005  # the fraction of those in which a microphone must lead, by these decibels:
_LEAST_LEAD = 3.0
_SAME_PLAYER = 0.58  # two microphones' levels then differ by under this much of the usual spread
_LEAKAGE = 5e-3  # of a frame's peak; fainter bins may hold only the window's own phase
_SEGMENT = 6  # frames
_LEAST_PEAK = 5.5  # of a correlation over its median; unrelated sounds reach about 3


def pooled_levels(stft: Array) -> Array:
    """Return the levels of (n_frames, n_channels, n_bins), with NaN where a channel is silent."""
    magnitudes = np.abs(stft)
    pooled = uniform_filter1d(magnitudes, _POOLED_FRAMES, axis=0)[::4]
    pooled = uniform_filter1d(pooled, _POOLED_BINS)[..., ::4]
    is_cut = uniform_filter1d(1.0 * ~magnitudes.any(axis=2), _POOLED_FRAMES, axis=0)[::4] > 0.01
    levels = np.where(is_cut[..., None], np.nan, 20 * np.log10(np.abs(pooled) + 1e-30))
    return np.asarray(levels.swapaxes(0, 1).reshape(stft.shape[1], -1), np.float32)


def phase_products(stft: Array) -> Array:
    """Sum each pair's phase differences, to (2, n_bins, n_channels, n_channels).

    Segments of frames go to the two sums in turn, with a frame left out between them.
    """
    turns = np.arange(len(stft) - 2) % (2 * _SEGMENT)  # at either end, all channels share a click
    magnitudes = np.abs(stft)
    phases = (stft / (magnitudes + _LEAKAGE * magnitudes.max(axis=2, keepdims=True) + 1e-30))[:-2]
    halves = (phases[(turns // _SEGMENT == k) & (turns % _SEGMENT > 0)].T.copy() for k in range(2))
    return np.array([half @ half.conj().swapaxes(1, 2) for half in halves])


def share_sound(products: Array) -> Array:
    """Whether each pair's correlation, with the phase transform, has a peak at some delay.

    It must show in both sums, since any two tracks may once start a note together.
    """
    correlations = np.abs(scipy.fft.ifft(products, axis=1))
    heights = correlations / (np.median(correlations, axis=1, keepdims=True) + 1e-30)
    return np.asarray(heights.min(axis=0).max(axis=0) > _LEAST_PEAK)


def loud_cells(levels: Array) -> Array:
    """Keep the cells in which something plays, and not only the microphones' own noise."""
    tops = _quantile(levels, 1 - _OWN)
    loudest = np.nan_to_num(levels - tops[:, None], nan=-np.inf).max(axis=0)
    threshold = np.quantile(loudest, _LOUD, method="lower")
    return levels[:, loudest >= max(threshold, -_RANGE)]


def microphone_gains(levels: Array) -> Array:
    """Return decibels by which each pair's players would reach each other's microphone equally.

    A mean level would mistake a player who is loud, or who plays most, for a high gain.
    """
    highest = np.array([_quantile(row - levels, 1 - _OWN) for row in levels])
    return np.asarray((highest - highest.T).mean(axis=1) / 2)


def players_of(levels: Array) -> list[int | None]:
    """Return for each microphone the best one of its player, or None if it is on nobody."""
    levels = levels - microphone_gains(levels)[:, None]
    close = list(range(len(levels)))
    while len(close) > 1 and min(leads := _leads(levels[close])) < _LEAST_LEAD:
        del close[int(np.argmin(leads))]
    return [k if k in close else _followed(levels, k, close) for k in range(len(levels))]


def _leads(levels: Array) -> Array:
    second, first = np.sort(np.nan_to_num(levels, nan=-np.inf), axis=0)[-2:]
    others = np.where(levels == first, second, first)
    return _quantile(levels - np.where(np.isinf(others), np.nan, others), 1 - _OWN)


def _followed(levels: Array, microphone: int, close: list[int]) -> int | None:
    """Return the close microphone whose level another one follows, if there is such a one."""
    rows = levels[[microphone, *close]]
    rows = rows[:, np.isfinite(rows).all(axis=0)].astype(float)
    spreads = np.std(rows[1:] - rows[0], axis=1) if rows.size else np.zeros(len(close))
    others = np.delete(spreads, nearest := int(spreads.argmin()))
    is_same = not len(others) or spreads[nearest] < _SAME_PLAYER * others.mean()
    return close[nearest] if is_same else None


def _quantile(rows: Array, fraction: float) -> Array:
    """Leave out NaN. A row of nothing else gives 0."""
    known = (row[~np.isnan(row)] for row in rows)
    return np.array([np.quantile(row, fraction) if len(row) else 0.0 for row in known])
