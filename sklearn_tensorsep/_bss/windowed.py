"""BSS-eval version 4: filters are fitted to the whole track, and errors measured in each second.

With s a true image, e its estimate, and p and q the projections of e on the delayed channels of s
and of all sources,

    SDR = |s|^2 / |e - s|^2,    ISR = |s|^2 / |p - s|^2,
    SIR = |p|^2 / |q - p|^2,    SAR = |q|^2 / |e - q|^2.
"""

import numpy as np
import scipy.fft

from .._core.threads import each_in_parallel, own_threads
from .._core.validation import Array
from .measures import N_TAPS, decibels
from .projection import inner, projection_filters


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
    n_sources, n_channels, length = true.shape[1:]
    n_fft = scipy.fft.next_fast_len(length + N_TAPS - 1, real=True)
    own, joint = (scipy.fft.rfft(taps, n_fft) for taps in _filters(reference, estimate))

    def energies(spectra: Array) -> Array:
        """By Parseval's theorem, so that nothing is transformed back."""
        edges = spectra[..., [0] if n_fft % 2 else [0, -1]].real.reshape(n_sources, -1)
        flat = spectra.view(float).reshape(n_sources, -1)
        return np.asarray(2 * np.vecdot(flat, flat) - np.vecdot(edges, edges))

    def scored(window: int) -> Array:
        s, e = (scipy.fft.rfft(stems[window].astype(float), n_fft) for stems in (true, found))
        p = np.einsum("jacf,jaf->jcf", own, s, order="C")
        q = np.einsum("ajcf,af->jcf", joint, s.reshape(n_sources * n_channels, -1), order="C")
        pairs = (s, e - s), (s, p - s), (p, q - p), (q, e - q)
        return np.array([_ratio(*map(energies, pair)) for pair in pairs])

    with own_threads():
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
    own = [taps[:, group] for taps, group in zip(own, groups, strict=False)]
    return np.array(own), joint.reshape(len(rows), n_sources, n_channels, N_TAPS)


def _ratio(wanted: Array, unwanted: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(unwanted > 0, 10 * np.log10(wanted / unwanted), np.inf)
