"""BSS-eval version 4: filters are fitted to the whole track, and errors measured in each second.

With s a true image, e its estimate, and p and q the projections of e on the delayed channels of s
and of all sources,

    SDR = |s|^2 / |e - s|^2,    ISR = |s|^2 / |p - s|^2,
    SIR = |p|^2 / |q - p|^2,    SAR = |q|^2 / |e - q|^2.
"""

import numpy as np
import scipy.fft

from .._core.kernels.compiling import inlined, kernel
from .._core.threads import each_in_parallel, own_threads
from .._core.validation import Array
from .measures import N_TAPS, decibels
from .projection import inner, projection_filters

_RUN = 512  # bins that stay in the cache


def windows_of(stems: Array, length: int) -> Array:
    """Return (n_windows, n_sources, n_channels, length): whole windows, or else one short one."""
    length = min(length, stems.shape[2])
    whole = stems[..., : stems.shape[2] // length * length]
    return np.moveaxis(whole.reshape(*stems.shape[:2], -1, length), 2, 0)


def sounding(stems: Array, length: int) -> Array:
    """Tell where the sum of a source's channels is not all zeros; (n_sources, n_windows)."""
    return np.array([window.sum(axis=1).any(axis=1) for window in windows_of(stems, length)]).T


def window_scores(reference: Array, estimate: Array, length: int) -> Array:
    """Return SDR, ISR, SIR and SAR as (4, n_sources, n_windows); NaN where any stem rests."""
    kept = (sounding(reference, length) & sounding(estimate, length)).all(axis=0)
    scores = np.full((4, len(reference), kept.size), np.nan)
    if not kept.any():
        return scores
    true, found = windows_of(reference, length), windows_of(estimate, length)
    n_fft = scipy.fft.next_fast_len(true.shape[3] + N_TAPS - 1, real=True)
    # By Parseval's theorem, so that nothing is transformed back.
    weights = np.full(n_fft // 2 + 1, 2.0)
    weights[[0] if n_fft % 2 else [0, -1]] = 1

    def spectra(signals: Array) -> Array:
        """Return (..., 2, n_bins), real and imaginary."""
        both = scipy.fft.rfft(signals.astype(float, copy=False), n_fft)
        return np.stack([both.real, both.imag], axis=-2)

    def scored(window: int) -> Array:
        energies = _energies(spectra(true[window]), spectra(found[window]), own, joint, weights)
        return _ratio(energies[[0, 0, 3, 5]], energies[[1, 2, 4, 6]])

    with own_threads():
        own, joint = (
            np.array(each_in_parallel(spectra, taps)) for taps in _filters(reference, estimate)
        )
        scores[..., kept] = np.stack(each_in_parallel(scored, np.flatnonzero(kept)), axis=2)
    return scores


def median_sdr(reference: Array, estimate: Array, length: int) -> Array:
    """Return each source's median SDR over the windows in which all stems sound.

    This needs no filter. A stem that is silent throughout takes no window away, and scores 0.
    """
    sounds = np.vstack([sounding(reference, length), sounding(estimate, length)])
    kept = sounds[sounds.any(axis=1)].all(axis=0)
    if not kept.any():
        return np.full(len(reference), np.nan)
    pairs = zip(windows_of(reference, length), windows_of(estimate, length), strict=True)
    energies = np.array([[inner(x, x).sum(axis=1) for x in (s, e - s)] for s, e in pairs])[kept]
    return np.asarray(np.median(decibels(energies[:, 0], energies[:, 1]), axis=0))


def _filters(reference: Array, estimate: Array) -> tuple[Array, Array]:
    """Return the taps to each estimate's channels: from its own source's, and from all."""
    n_sources, n_channels, n_samples = reference.shape
    rows = range(n_sources * n_channels)
    groups = [*(rows[first : first + n_channels] for first in rows[::n_channels]), rows]
    flat = reference.reshape(-1, n_samples), estimate.reshape(-1, n_samples)
    *own, joint = projection_filters(*flat, groups, N_TAPS)
    return np.array(own), joint.reshape(len(rows), n_sources, n_channels, N_TAPS)


@kernel
def _energies(true: Array, found: Array, own: Array, joint: Array, weights: Array) -> Array:
    """Return those of s, e - s, p - s, p, q - p, q and e - q, as (7, n_sources)."""
    n_sources, n_channels, _, n_bins = true.shape
    energies, p, q = np.zeros((7, n_sources)), np.empty((2, _RUN)), np.empty((2, _RUN))
    for first in range(0, n_bins, _RUN):
        count, weight = min(_RUN, n_bins - first), weights[first:]
        for j, c in np.ndindex(n_sources, n_channels):
            p[:] = q[:] = 0
            for i, a in np.ndindex(n_sources, n_channels):
                _add_filtered(q, joint[i * n_channels + a, j, c], true[i, a], first, count)
                if i == j:
                    _add_filtered(p, own[j, a, c], true[i, a], first, count)
            for part in range(2):
                s, e, own_part, all_parts = (
                    true[j, c, part, first:],
                    found[j, c, part, first:],
                    p[part],
                    q[part],
                )
                energies[0, j] += _distance(s, s, 0.0, weight, count)
                energies[1, j] += _distance(e, s, 1.0, weight, count)
                energies[2, j] += _distance(own_part, s, 1.0, weight, count)
                energies[3, j] += _distance(own_part, s, 0.0, weight, count)
                energies[4, j] += _distance(all_parts, own_part, 1.0, weight, count)
                energies[5, j] += _distance(all_parts, s, 0.0, weight, count)
                energies[6, j] += _distance(e, all_parts, 1.0, weight, count)
    return energies


@inlined
def _add_filtered(out: Array, gains: Array, spectrum: Array, first: int, count: int) -> None:
    a, b, x, y = gains[0, first:], gains[1, first:], spectrum[0, first:], spectrum[1, first:]
    for f in range(count):
        out[0, f] += a[f] * x[f] - b[f] * y[f]
        out[1, f] += a[f] * y[f] + b[f] * x[f]


@inlined
def _distance(first: Array, second: Array, gain: float, weights: Array, count: int) -> float:
    summed = 0.0
    for f in range(count):
        summed += weights[f] * (first[f] - gain * second[f]) ** 2
    return summed


def _ratio(wanted: Array, unwanted: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(unwanted > 0, 10 * np.log10(wanted / unwanted), np.inf)
