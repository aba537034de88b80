"""How much of a signal the delayed copies of other signals explain.

In BSS-eval version 3, every figure is a ratio of the energies of nested orthogonal projections.
With the Gram matrix `G = L L'` of the delayed references and their correlations `d` with an
estimate, that energy is `|L^-1 d|^2`, so no filter is solved for and no signal is rebuilt.
"""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from .._core.threads import each_in_parallel, in_parallel, own_threads
from .._core.validation import Array, check_memory_need
from .toeplitz import substituted, toeplitz_factor

_SMALLEST_FFT = 4096
_BLOCKS_PER_BATCH = 8
# Relative loads on the diagonal, tried in turn. Panned, repeated, band-limited or very short
# references make the Gram matrix singular, and rounding then makes it indefinite.
_RIDGES = (1e-14, 1e-12, 1e-10, 1e-8, 1e-6)
_REFINEMENTS = 2


def inner(first: Array, second: Array) -> Array:
    """Return inner products along the last axis, in float64 and without copies."""
    return np.asarray(np.einsum("...t,...t->...", first, second, dtype=np.float64))


def correlate(references: Array, estimates: Array, n_lags: int, dtype: type = float) -> Array:
    """Return `sum_t references[i, t] signals[j, t + lag]` as (i, j, lag).

    `signals` are the references and then the estimates. Cross-spectra are summed over short
    blocks, so the transforms stay in cache and memory does not grow with the length.
    """
    n_references, n_samples = references.shape
    n_signals = n_references + len(estimates)
    n_fft = scipy.fft.next_fast_len(max(_SMALLEST_FFT, 4 * n_lags), real=True)
    hop = n_fft - n_lags + 1
    span = hop * _BLOCKS_PER_BATCH

    def cross_spectra(first: int, last: int) -> Array:
        total = np.zeros((n_fft // 2 + 1, n_references, n_signals), complex)
        for start in range(first * span, last * span, span):
            n_blocks = -(-min(span, n_samples - start) // hop)
            batch = np.zeros((n_signals, n_blocks * hop + n_lags - 1))
            length = min(batch.shape[1], n_samples - start)
            batch[:n_references, :length] = references[:, start : start + length]
            batch[n_references:, :length] = estimates[:, start : start + length]
            blocks = sliding_window_view(batch, n_fft, axis=1)[:, ::hop]
            leading = scipy.fft.rfft(blocks[:n_references, :, :hop], n_fft).conj()
            total += leading.transpose(2, 0, 1).copy() @ scipy.fft.rfft(blocks).T.copy()
        return total

    work = 50 * n_signals * n_samples
    spectra = np.sum(in_parallel(cross_spectra, -(-n_samples // span), work), axis=0)
    spectra = np.moveaxis(spectra, 0, 2).astype(np.promote_types(dtype, complex))
    return np.array(each_in_parallel(lambda row: scipy.fft.irfft(row, n_fft)[:, :n_lags], spectra))


def projected_energies(
    references: Array, estimates: Array, groups: Sequence[Sequence[int]], n_taps: int
) -> Array:
    """Return each estimate's energy in the span of each group of delayed references.

    The signals are rows of equal length, and the result is (n_groups, n_estimates).
    """
    energies = np.zeros((len(groups), len(estimates)))
    with own_threads():
        lags, scales = _unit_correlations(references, estimates, groups, n_taps, float)
        for energy, group in zip(energies, groups, strict=True):
            if rows := [row for row in group if scales[row]]:
                factor = _cholesky(lags[np.ix_(rows, rows)], _RIDGES)
                whitened = substituted(factor, _by_estimate(lags[rows, len(lags) :]))
                energy[:] = inner(whitened, whitened)
    return energies


def projection_filters(
    references: Array, estimates: Array, groups: Sequence[Sequence[int]], n_taps: int
) -> list[Array]:
    """Return the taps from each group of references to the estimates of the same rows.

    They are (n_rows, n_rows, n_taps), with the references first.
    """
    filters = []
    with own_threads():
        lags, scales = _unit_correlations(references, estimates, groups, n_taps, np.longdouble)
        for group in groups:
            taps = np.zeros((len(references), len(group), n_taps))
            if rows := [row for row in group if scales[row]]:
                targets = lags[np.ix_(rows, [len(lags) + row for row in group])]
                taps[rows] = _solved(lags[np.ix_(rows, rows)], targets)
            filters.append((taps * scales[:, None, None])[list(group)])
    return filters


def _solved(lags: Array, targets: Array) -> Array:
    """Solve the normal equations, and refine the taps in the precision of the correlations.

    A window's edges bring out what filters do in a codec's empty band. There, a ridge or the
    rounding of float64 moves a score by hundredths of a decibel.
    """
    n_signals, _, n_taps = lags.shape
    factor, n_fft = _cholesky(lags, (0.0, *_RIDGES)), scipy.fft.next_fast_len(2 * n_taps, real=True)
    gram = scipy.fft.rfft(np.concatenate([lags.swapaxes(0, 1)[..., :0:-1], lags], axis=2), n_fft)

    def taps_for(wanted: Array) -> Array:
        solved = substituted(factor, _by_estimate(wanted), and_back=True)
        return np.asarray(solved.reshape(-1, n_taps, n_signals).transpose(2, 0, 1), lags.dtype)

    def met_by(taps: Array) -> Array:
        spectra = np.einsum("ijf,jf->if", gram, scipy.fft.rfft(taps, n_fft))
        return np.asarray(scipy.fft.irfft(spectra, n_fft)[:, n_taps - 1 : 2 * n_taps - 1])

    taps = taps_for(targets)
    for _ in range(_REFINEMENTS):
        taps += taps_for(targets - np.stack(each_in_parallel(met_by, taps.swapaxes(0, 1)), axis=1))
    return taps


def _unit_correlations(
    references: Array, estimates: Array, groups: Sequence[Sequence[int]], n_taps: int, dtype: type
) -> tuple[Array, Array]:
    """Scale the references to about unit energy, where one ridge suits all; return the scales."""
    check_memory_need(
        8.0 * (max(map(len, groups)) * n_taps) ** 2,
        f"BSS-eval of {len(references)} signals with {n_taps} taps",
        "Score fewer sources or channels, or use a shorter filter.",
    )
    lags = correlate(references, estimates, n_taps, dtype)
    norms = np.sqrt(inner(references, references))
    scales = np.ldexp(1.0, -np.frexp(norms)[1]) * (norms > 0)  # powers of two round nothing
    lags *= scales[:, None, None]
    lags[:, : len(references)] *= scales[:, None]
    return lags, scales


def _by_estimate(targets: Array) -> Array:
    """Put (n_signals, n_estimates, n_taps) into the Gram matrix's order, with a row for each."""
    return targets.transpose(1, 2, 0).reshape(targets.shape[1], -1)


def _cholesky(lags: Array, ridges: Sequence[float]) -> Array:
    """Factorise the Gram matrix of correlations (n_signals, n_signals, n_taps), tap after tap."""
    first_rows = lags.transpose(1, 2, 0).reshape(len(lags), -1).astype(float)
    for ridge in ridges:
        if (factor := toeplitz_factor(first_rows + ridge * np.eye(*first_rows.shape))) is not None:
            return factor
    raise ValueError("The references cannot be scored: their energy overflows.")
