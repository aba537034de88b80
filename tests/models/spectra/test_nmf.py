import tracemalloc

import librosa
import numpy as np
import pytest
from scipy import sparse
from sklearn import decomposition
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from sklearn_tensorsep import NMF, STFT
from sklearn_tensorsep._engine.sweeps import sparse as sparse_sweep

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def uniform(*shapes):
    random = np.random.default_rng(0)
    return [random.uniform(0.1, 2, shape) for shape in shapes]


def assert_same_fit(X, tolerance, start=(), **settings):
    ours, theirs = NMF(**settings), decomposition.NMF(solver="mu", **settings)
    found, expected = (
        model.fit_transform(X, None, *(factor.copy() for factor in start))
        for model in (ours, theirs)
    )
    assert found.dtype == X.dtype
    assert ours.n_iter_ == theirs.n_iter_
    assert ours.reconstruction_err_ == pytest.approx(theirs.reconstruction_err_, rel=tolerance)
    for a, b in [(found, expected), (ours.components_, theirs.components_)]:
        np.testing.assert_allclose(a, b, atol=tolerance * b.max())


@pytest.mark.parametrize("loss", ["kullback-leibler", "frobenius", "itakura-saito", 0.5, 1.5, 3])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-9), (np.float32, 1e-3)])
@pytest.mark.parametrize(("n_frames", "n_bins", "rank"), [(3, 5, 1), (150, 833, 7)])
def test_the_iterates_are_those_of_scikit_learn(loss, dtype, tolerance, n_frames, n_bins, rank):
    shapes = (n_frames, n_bins), (n_frames, rank), (rank, n_bins)
    X, *start = (array.astype(dtype) for array in uniform(*shapes))
    settings = {"n_components": rank, "init": "custom", "max_iter": 10, "tol": 0}
    assert_same_fit(X, tolerance, start, beta_loss=loss, **settings)


@pytest.mark.parametrize("init", ["random", "nndsvd", "nndsvda", "nndsvdar", None])
def test_starts_and_stopping_are_those_of_scikit_learn(init):
    (X,) = uniform((30, 20))
    assert_same_fit(X, 1e-6, n_components=4, init=init, beta_loss=1, tol=1e-3, random_state=0)


@pytest.mark.parametrize("loss", [0, 0.5, 1, 2, 3])
@pytest.mark.parametrize(
    "settings", [{}, {"init": "random", "sparsity": 0.1}, {"solver": "accelerated"}], ids=str
)
def test_sparse_input_gives_what_dense_input_does(loss, settings, monkeypatch):
    monkeypatch.setattr(sparse_sweep, "_BLOCK_VALUES", 1)
    X = sparse.random_array((70, 50), density=0.2, random_state=0).tolil()
    X[3] = 0
    fits = []
    for data in (X, X.toarray()):
        model = NMF(3, beta_loss=loss, max_iter=5, tol=0, random_state=0, **settings).fit(data)
        fits.append([model.components_, model.loss_curve_, model.transform(data)])
    for found, expected in zip(*fits, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-6 * expected.max())


def test_repeated_entries_of_a_sparse_matrix_add_up_and_are_left_alone():
    X = sparse.csr_matrix(([1.0, 2, 4, 0, 5], [0, 0, 1, 0, 1], [0, 3, 5]))
    found, expected = (NMF(1, random_state=0).fit(own).loss_curve_ for own in (X, [[3, 4], [0, 5]]))
    np.testing.assert_allclose(found, expected)
    assert X.nnz == 5


@pytest.mark.parametrize("loss", [1, 1.5, 2])
def test_sparse_input_stays_sparse(loss):
    X = sparse.random_array((1000, 5000), density=0.002, random_state=np.random.default_rng(0))
    model = NMF(3, beta_loss=loss, max_iter=1, tol=0, random_state=0).fit(X.tocsr()[:9])
    tracemalloc.start()
    model.fit(X).transform(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.15 * 8 * 1000 * 5000


@pytest.mark.filterwarnings("error")
def test_running_out_of_iterations_warns_on_an_array_with_a_tolerance():
    (X,) = uniform((30, 20))
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = NMF(3, max_iter=5).fit(X)
    with pytest.warns(ConvergenceWarning):
        model.transform(X)
    NMF(3, max_iter=5, tol=0).fit(X)
    NMF(3, tol=0.1).fit(X)
    NMF(3, max_iter=5).transform(STFT(64).transform([X.ravel()]))[0]


def test_nan_is_missing_data_only_under_a_weight_of_zero():
    (X,) = uniform((12, 9))
    weights = X < 1.6
    model, holed = NMF(2, weights=weights, random_state=0), np.where(weights, X, np.nan)
    np.testing.assert_array_equal(model.fit_transform(holed), model.fit_transform(X))
    np.testing.assert_array_equal(model.transform(holed), model.transform(X))
    assert np.isnan(holed).any()
    for own in (None, "loudness", np.ones(9), X < 1.8):
        for data in (holed, sparse.csr_array(holed)):
            with pytest.raises(ValueError, match=r"NaN.*weights"):
                NMF(2, weights=own).fit(data)
    with pytest.raises(ValueError, match="Negative"):
        model.fit(-holed)


def test_a_custom_start_is_not_overwritten():
    X, W, H = uniform((6, 5), (6, 2), (2, 5))
    NMF(init="custom").fit(X, W=W, H=H)
    for array, original in zip((X, W, H), uniform((6, 5), (6, 2), (2, 5)), strict=True):
        np.testing.assert_array_equal(array, original)


def test_librosa_takes_it_as_a_transformer():
    left, right = uniform((20, 2), (2, 30))
    model = NMF(2, max_iter=1000, tol=0, random_state=0)
    spectra, activations = librosa.decompose.decompose(left @ right, transformer=model)
    np.testing.assert_allclose(spectra @ activations, left @ right, rtol=0.05)


@pytest.mark.parametrize("loss", [0, 1, 2])
def test_zeros_are_allowed(loss):
    (X,) = uniform((8, 6))
    X[2] = X[:, 3] = 0
    model = NMF(2, beta_loss=loss, random_state=0)
    rebuilt = model.inverse_transform(model.fit_transform(X))
    assert rebuilt[X == 0].max() < 1e-6 < rebuilt[X > 0].min()


@pytest.mark.parametrize(
    ("settings", "start", "cause"),
    [
        ({"n_components": 0}, {}, "n_components"),
        ({"beta_loss": "kl"}, {}, "beta_loss"),
        ({"solver": "cd"}, {}, "solver"),
        ({"max_iter": 0}, {}, "max_iter"),
        ({"tol": -1}, {}, "tol"),
        ({"n_components": 10**13}, {}, "memory"),
        ({"n_components": 4, "init": "nndsvda"}, {}, "n_components <= 3"),
        ({"init": "custom"}, {}, "both W and H"),
        ({}, {"W": np.ones((4, 2))}, "init='custom'"),
        ({"init": "custom"}, {"W": np.ones((5, 2)), "H": np.ones((2, 3))}, "W must have shape"),
        ({"init": "custom"}, {"W": np.ones((4, 2)), "H": np.zeros((2, 3))}, "all zeros"),
    ],
)
def test_bad_settings_are_refused(settings, start, cause):
    with pytest.raises(ValueError, match=cause):
        NMF(**settings).fit(np.ones((4, 3)), **start)


def test_an_array_needs_a_fit_of_its_shape():
    with pytest.raises(NotFittedError):
        NMF().transform(np.ones((4, 3)))
    with pytest.raises(ValueError, match="frames of shape"):
        NMF(1).fit(np.ones((4, 2, 3))).transform(np.ones((4, 2, 5)))


def test_gains_are_each_spectrums_share_in_the_channels():
    data = np.einsum("t,c,f->tcf", [1, 2, 3], [8, 2], [4, 1, 5, 2])
    np.testing.assert_allclose(NMF(1, random_state=0).fit(data).gains_, [[1, 0.25]])


def test_a_recordings_svd_start_does_not_depend_on_its_level():
    audio = np.random.default_rng(0).standard_normal(2000)
    step = NMF(3, init="nndsvda", max_iter=3, random_state=0)
    soft, loud = step.transform(STFT(128, dtype="float64").transform([1e-4 * audio, audio]))
    np.testing.assert_allclose(1e4 * soft.envelopes, loud.envelopes, rtol=1e-6)
