import numpy as np
import pytest
from scipy.linalg import convolution_matrix

from sklearn_tensorsep._bss.toeplitz import toeplitz_factor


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
