import tracemalloc

import numpy as np
import pytest
from scipy.linalg import convolution_matrix
from scipy.signal import butter, sosfilt

from sklearn_tensorsep._bss.projection import correlate, projected_energies

NOISE = np.random.default_rng(0).normal(size=(4, 600))


@pytest.mark.parametrize("n_samples", [1, 4089, 4090, 140_000])
def test_blockwise_correlation_equals_the_plain_sum(n_samples):
    signals = np.random.default_rng(0).normal(size=(3, n_samples))
    padded = np.pad(signals, [(0, 0), (0, 8)])
    expected = np.dstack([signals[:2] @ padded[:, lag : lag + n_samples].T for lag in range(8)])
    np.testing.assert_allclose(correlate(signals[:2], signals[2:], 8), expected, atol=1e-8)


@pytest.mark.parametrize(
    "references",
    [
        pytest.param(NOISE[:2], id="independent"),
        pytest.param(NOISE[[0, 0]], id="repeated"),
        pytest.param(NOISE[0] * [[0.3], [0.8]], id="panned"),
        pytest.param(NOISE[:2] * [[1], [1e-9]], id="quiet"),
        pytest.param(NOISE[:2] * [[1], [0]], id="silent"),
        pytest.param(NOISE[:3, :5], id="short"),
    ],
)
def test_energy_equals_that_of_a_least_squares_fit(references):
    estimate = references.sum(axis=0) + NOISE[3, : references.shape[1]]
    delayed = [convolution_matrix(row / np.abs(row).max(), 32) for row in references if row.any()]
    basis = np.hstack(delayed)
    fit = basis @ np.linalg.lstsq(basis, np.pad(estimate, (0, 31)), rcond=None)[0]
    energy = projected_energies(references, estimate[None], [range(len(references))], 32)
    assert energy.item() == pytest.approx(fit @ fit, rel=1e-6)


def test_band_limited_references_span_what_float64_resolves():
    # A Gram matrix squares the condition number, so the faintest directions are lost to it.
    references = sosfilt(butter(8, 0.1, output="sos"), NOISE[:2])
    estimate = references.sum(axis=0) + NOISE[3]
    basis = np.hstack([convolution_matrix(row, 32) for row in references])
    directions, strengths, _ = np.linalg.svd(basis, full_matrices=False)
    shares = (np.pad(estimate, (0, 31)) @ directions) ** 2
    energy = projected_energies(references, estimate[None], [[0, 1]], 32).item()
    assert shares[strengths > 1e-6 * strengths[0]].sum() < energy < shares.sum()


def test_memory_does_not_grow_with_the_length():
    signal = np.random.default_rng(0).random((1, 8_000_000), np.float32)
    tracemalloc.start()
    projected_energies(signal, signal, [[0]], 512)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < signal.nbytes
