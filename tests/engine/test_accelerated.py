"""The accelerated solver, on data that is large enough for its coarse levels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import kl_div

from sklearn_tensorsep import NMF, NTF, STFT, ConvolutiveNMF
from sklearn_tensorsep._core import threads
from sklearn_tensorsep._engine import loop
from sklearn_tensorsep._engine.acceleration import levels, momentum
from sklearn_tensorsep._engine.acceleration.relocation import relocate_weakest
from sklearn_tensorsep._engine.divergence import Target
from sklearn_tensorsep._engine.spectral_term import SpectralTerm
from sklearn_tensorsep.datasets import make_mixtures

(TRIO,), _ = make_mixtures(
    1, n_sources=4, n_drums=1, n_channels=2, duration=8, sample_rate=16000, random_state=0
)
NOISE = np.random.default_rng(0).normal(0, 1e-3, TRIO.samples.shape)
STEREO = STFT(1024).transform([TRIO.replace(samples=TRIO.samples + NOISE)])[0].magnitude
X = STEREO[:, 0]


def fitted(kind=NMF, data=X, start=None, **settings):
    given = {"solver": "accelerated", "max_iter": 16, "tol": 0, "random_state": 0}
    given |= {"init": "custom" if start else "random"} if kind is NMF else {}
    return kind(8, **given | settings).fit(data, **start or {})


def usual(**settings):
    """Return the mean loss and passes over some starts, since any may end in a poor minimum."""
    curves = [fitted(random_state=seed, **settings).loss_curve_ for seed in range(7)]
    assert all((np.diff(curve) <= 1e-5 * curve[1:]).all() for curve in curves)
    return np.mean([(curve[-1], len(curve)) for curve in curves], axis=0)


@pytest.mark.parametrize(
    "settings",
    [
        {"beta_loss": 0},
        {"beta_loss": 0.5},
        {"beta_loss": 1},
        {"beta_loss": 2},
        {"weights": "loudness"},
        {"weights": np.random.default_rng(0).random(X.shape) > 0.3},
        {"kind": NTF, "data": STEREO},
        {"kind": ConvolutiveNMF, "n_time_shifts": 2},
    ],
    ids=lambda settings: str(settings)[:24],
)
@pytest.mark.slow
def test_it_does_the_work_of_four_times_as_many_plain_passes(settings, monkeypatch):
    loss, _ = usual(**settings)
    assert loss < usual(**settings, solver="mu", max_iter=64)[0]
    monkeypatch.setattr(levels, "_LEVELS", [])
    assert loss < usual(**settings)[0]


@pytest.mark.parametrize("beta", [0, 1, 2])
@pytest.mark.parametrize("max_iter", [1, 2, 4, 20])
def test_max_iter_bounds_the_data_that_is_swept(beta, max_iter, monkeypatch):
    sizes, iterate = [], loop._Descent.iterate

    def counted(descent, gradient):
        sizes.append(descent.target.X.size)
        iterate(descent, gradient)

    monkeypatch.setattr(loop._Descent, "iterate", counted)
    n_iter = fitted(beta_loss=beta, max_iter=max_iter).n_iter_
    assert n_iter - 1 < sum(sizes) / X.size <= n_iter <= max_iter
    assert sizes[-1] == X.size


@pytest.mark.parametrize("beta", [0.5, 1, 1.5, 2])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_pooling_changes_the_cost_by_a_constant(beta, is_weighted):
    random = np.random.default_rng(0)
    data, weights = random.uniform(0.1, 1, (2, 5, 2, 9))
    target = Target(data / data.mean(), beta, weights if is_weighted else None)
    grid = levels._Grid(1, np.array([0, 1, 4]), random.uniform(0.5, 2, 9))
    (small, conversion), gaps = grid.pooled_target(target), []

    def cost(term, target):
        term.factors["activations"] = term.factors["activations"] / target.scale
        return term.gradient("gains", target, True).loss * target.scale**beta

    for _ in range(2):
        spectra = grid.spread(random.random((2, 1, 3))) * grid.profile
        term = SpectralTerm(spectra, random.random((2, 5)), random.random((2, 2)))
        gaps.append(cost(grid.coarsened(term, conversion), small) - cost(term, target))
    assert gaps[0] == pytest.approx(gaps[1])


@pytest.mark.parametrize("beta", [1, 2])
def test_a_step_that_raises_the_cost_is_taken_back(beta, monkeypatch):
    go_on = momentum.Momentum.go_on

    def overshoot(self):
        if self._n_steps == 2:
            self._terms[0].factors["spectra"] *= 3
        go_on(self)

    monkeypatch.setattr(momentum.Momentum, "go_on", overshoot)
    model = fitted(data=X[:50, :50], beta_loss=beta, max_iter=30)
    changes = np.diff(model.loss_curve_)
    assert (changes <= 0).all()
    assert 9 <= (changes == 0).sum() <= 15
    V = model.inverse_transform(model.activations_)
    costs = kl_div(X[:50, :50], V) if beta == 1 else (X[:50, :50] - V) ** 2 / 2
    assert costs.sum() == pytest.approx(model.loss_curve_[-1], rel=1e-2)


def test_a_good_start_is_not_lost_on_the_coarse_levels():
    good = fitted(max_iter=60)
    again = fitted(start={"W": good.activations_, "H": good.components_}, max_iter=4)
    assert again.loss_curve_.max() < 1.00001 * good.loss_curve_[-1]


@pytest.mark.parametrize("beta", [0, 1, 2])
@pytest.mark.parametrize("holed", ["W", "H"])
def test_the_zeros_of_a_start_stay(beta, holed):
    random = np.random.default_rng(0)
    start = {"W": random.random((len(X), 8)), "H": random.random((8, X.shape[1]))}
    start[holed][start[holed] < 0.1] = 0
    model = fitted(start=start, beta_loss=beta)
    assert_array_equal(model.activations_ > 0, start["W"] > 0)
    assert_array_equal(model.components_ > 0, start["H"] > 0)


@pytest.mark.parametrize("beta", [0, 1, 2])
@pytest.mark.filterwarnings("error")
def test_silence_and_rare_sounds_are_fitted(beta):
    data = X.copy()
    data[100:300] = data[:, 400:] = 0
    data[201, 450] = X.max()  # in a frame that the coarse levels skip
    model = fitted(data=data, beta_loss=beta, max_iter=40)
    assert model.inverse_transform(model.activations_)[201, 450] > 1e-3 * X.max()
    assert not fitted(data=0 * X, beta_loss=beta).activations_.max() > 1e-6


@pytest.mark.parametrize("beta", [1, 2])
def test_the_fit_depends_on_neither_threads_nor_level(beta, monkeypatch):
    monkeypatch.setattr(threads, "_SMALLEST_SHARED_WORK", 0)
    fits = []
    for count, gain in [(1, 1), (3, 1), (1, 2.0**-40)]:
        monkeypatch.setattr(threads, "thread_budget", lambda count=count: count)
        model = fitted(NTF, STEREO * np.float32(gain), beta_loss=beta)
        fits.append(model.inverse_transform(model.activations_) / gain)
    assert_array_equal(fits[0], fits[1])
    assert_allclose(fits[0], fits[2], atol=1e-2 * fits[0].max())


def test_tol_stops_it_sooner_and_lower_than_the_plain_solver():
    fast, plain = (usual(solver=own, max_iter=1000, tol=1e-4) for own in ("accelerated", "mu"))
    assert (fast < plain).all()


def test_a_penalised_cost_falls_faster_too():
    fast, plain = (fitted(solver=own, sparsity=0.1, continuity=1) for own in ("accelerated", "mu"))
    assert (np.diff(fast.loss_curve_) <= 0).all()
    assert fast.loss_curve_[-1] < plain.loss_curve_[-1]


def test_pruning_ends_at_the_count_that_was_asked_for():
    for max_iter in (1, 3, 30):
        assert fitted(NTF, init="piano", sample_rate=16000, max_iter=max_iter).n_components_ == 8


def test_an_idle_component_is_moved_to_what_the_model_lacks():
    data = np.kron(np.diag([2.0, 1]), np.ones((3, 3)))
    term = SpectralTerm(data[[0, 0], None] + 1e-9, data[[0, 0]] * [[0.45], [0.05]])
    target = Target(data[:, None], 2)

    def refit(own):
        return loop.fit_terms([[own]], target, max_iter=20).losses[-1]

    stuck = refit(term)
    assert stuck == pytest.approx(4.5)
    relocate_weakest(term, target, stuck, 1, refit)
    assert_allclose(term.forward()[:, 0], data, atol=1e-2)
