import numpy as np
import pytest
from scipy.linalg import convolution_matrix

from sklearn_tensorsep._bss.toeplitz import substituted, toeplitz_factor


@pytest.mark.parametrize(("n_signals", "n_taps"), [(1, 1), (1, 20), (3, 1), (4, 9)])
def test_it_gives_the_cholesky_factor(n_signals, n_taps):
    signals = np.random.default_rng(0).normal(size=(n_signals, 100)).cumsum(axis=1)
    delayed = np.dstack([convolution_matrix(own, n_taps) for own in signals])
    gram = np.einsum("tai,tbj->aibj", delayed, delayed).reshape(n_signals * n_taps, -1)
    factor = toeplitz_factor(gram[:n_signals])
    np.testing.assert_allclose(np.tril(factor), np.linalg.cholesky(gram), atol=1e-8)


@pytest.mark.parametrize("row", [[-1.0, 0.0], [1.0, 0.9, 0.0], [1.0, np.nan]])
def test_an_indefinite_matrix_has_none(row):
    assert toeplitz_factor(np.array([row])) is None


@pytest.mark.parametrize("size", [1, 4, 23])
def test_substitution_solves_and_reads_only_the_lower_triangle(size):
    random = np.random.default_rng(0)
    factor, rows = np.tril(random.random((size, size))) + np.eye(size), random.random((3, size))
    unset = np.asfortranarray(np.where(np.tri(size), factor, np.nan))
    np.testing.assert_allclose(substituted(unset, rows) @ factor.T, rows)
    np.testing.assert_allclose(substituted(unset, rows, and_back=True) @ factor @ factor.T, rows)
