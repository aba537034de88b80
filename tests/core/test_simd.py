import numba
import numpy as np
import pytest

from sklearn_tensorsep._core.kernels.compiling import VECTOR_BYTES
from sklearn_tensorsep._core.kernels.simd import exp, lanes, load, log, n_lanes, store, total


@numba.njit
def apply(x, logs, exps):
    summed = 0.0
    for i in range(0, len(x), lanes(x)):
        store(logs, i, log(load(x, i)))
        store(exps, i, exp(load(x, i)))
        summed += total(load(x, i))
    return summed


def run(x):
    logs, exps = np.empty_like(x), np.empty_like(x)
    return logs, exps, apply(x, logs, exps)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_log_exp_and_total_match_numpy(dtype):
    eps = np.finfo(dtype).eps
    x = np.concatenate([np.geomspace(1e-35, 1e35, 2048), np.linspace(0.5, 2, 2048)]).astype(dtype)
    np.testing.assert_allclose(run(x)[0], np.log(x.astype(float)), rtol=4 * eps)
    x = np.linspace(-70, 80, 4096, dtype=dtype)
    _, exps, summed = run(x)
    np.testing.assert_allclose(exps, np.exp(x.astype(float)), rtol=100 * eps)
    assert summed == pytest.approx(x.sum(dtype=float))


def test_vectors_have_the_width_that_was_asked_for(pytestconfig):
    assert 4 * n_lanes(np.float32) == (pytestconfig.getoption("--vector-bytes") or VECTOR_BYTES)


def test_the_extremes_stay_finite():
    logs, exps, _ = run(np.zeros(16, np.float32))
    assert np.isfinite(logs).all()
    assert (exps == 1).all()
    _, exps, _ = run(np.full(16, -1e6, np.float32))
    assert ((exps > 0) & (exps < 1e-30)).all()
