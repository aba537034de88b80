"""The parameters that models inherit do what they say in every one of them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import kl_div
from sklearn.base import clone

import sklearn_tensorsep as api
from sklearn_tensorsep._engine.penalties import Penalties
from sklearn_tensorsep._models import multiplicative
from sklearn_tensorsep.datasets import make_mixtures

(DUET,), _ = make_mixtures(1, duration=1, sample_rate=8000, n_channels=2, random_state=0)
SPECTROGRAMS = list(api.STFT(256, dtype="float64").transform([DUET]))
X = SPECTROGRAMS[0].magnitude
PITCHED = {"pitch_ranges": [(48, 55), (72, 79)], "sample_rate": 8000}
ENGINE_MODELS = [
    api.NMF(3, init="random"),
    api.NTF(3),
    api.ConvolutiveNMF(3, n_time_shifts=2),
    api.ShiftedNMF(cost="linear", n_frequency_shifts=3),
    api.ShiftedNTF(cost="linear", n_frequency_shifts=3, n_time_shifts=2),
    api.HarmonicNTF(**PITCHED),
    api.SourceFilterNTF(n_smooth_iter=0, **PITCHED),
    api.PitchedPercussiveNTF(n_smooth_iter=0, **PITCHED),
    api.SupervisedNMF(dictionaries="combs", n_free_components=2, **PITCHED),
    api.VoiceNTF(sample_rate=8000),
]
TWO_STAGE_MODELS = [api.PannedNTF(3), api.DrumNMF(3), api.SongNMF(5)]
ALL_MODELS = [*ENGINE_MODELS, *TWO_STAGE_MODELS, api.ISA(4)]


def each(models):
    return pytest.mark.parametrize("model", models, ids=lambda model: type(model).__name__)


def fitted(model, data=X, **settings):
    settings = {"max_iter": 4, "tol": 0, "random_state": 0, **settings}
    return clone(model).set_params(**settings).fit(data)


@pytest.fixture
def handed(monkeypatch):
    """What the last fit handed to the engine."""
    seen, fit_terms = {}, multiplicative.fit_terms

    def spy(starts, target, **options):
        seen.update(options, target=target)
        return fit_terms(starts, target, **options)

    monkeypatch.setattr(multiplicative, "fit_terms", spy)
    return seen


@each(ENGINE_MODELS)
def test_the_loss_and_its_weights_reach_the_engine(model, handed):
    weights = np.linspace(1, 2, X.shape[2])
    for name, beta in [("itakura-saito", 0), (1.5, 1.5), ("frobenius", 2)]:
        fitted(model, beta_loss=name, weights=weights, max_iter=1)
        assert handed["target"].beta == beta
    assert_array_equal(handed["target"].weights.reshape(X.shape), np.broadcast_to(weights, X.shape))


@each(ENGINE_MODELS)
def test_the_penalties_reach_the_engine_and_raise_the_cost(model, handed):
    plain = fitted(model)
    assert handed["penalties"] is None
    shape = {"sparsity_penalty": "abdallah-plumbley", "sparsity_knee": 0.3, "sparsity_slope": 2}
    penalised = fitted(model, sparsity=0.2, continuity=0.7, **shape)
    expected = Penalties(
        handed["target"], sparsity=0.2, shape="abdallah-plumbley", knee=0.3, slope=2, continuity=0.7
    )
    assert vars(handed["penalties"]) == vars(expected)
    assert penalised.loss_curve_[-1] > plain.loss_curve_[-1]
    assert fitted(model, continuity=0.7).loss_curve_[-1] > plain.loss_curve_[-1]


@each([*ENGINE_MODELS, *TWO_STAGE_MODELS])
def test_max_iter_and_tol_stop_the_fit(model):
    assert [fitted(model, X[:, 0], max_iter=23, tol=tol).n_iter_ for tol in (0, 1)] == [23, 10]


@each(ENGINE_MODELS)
def test_the_accelerated_solver_gets_further(model):
    plain, fast = (fitted(model, max_iter=12, solver=own) for own in ("mu", "accelerated"))
    assert fast.loss_curve_[-1] < plain.loss_curve_[-1]
    assert fast.n_iter_ == len(fast.loss_curve_) <= 12
    with pytest.raises(ValueError, match="solver"):
        fitted(model, solver="fast")


@each(TWO_STAGE_MODELS)
def test_the_accelerated_solver_finds_better_activations_of_the_parts(model):
    model, errors = fitted(model, max_iter=12), []
    for solver in ("mu", "accelerated"):
        rebuilt = model.inverse_transform(model.set_params(solver=solver).transform(X))
        errors.append(kl_div(X, rebuilt + 1e-12).sum())
    assert errors[1] < errors[0]


@each(ENGINE_MODELS[:-1])
def test_restarts_keep_the_best_of_the_seeds_starts(model):
    for seed in range(10):
        random = np.random.RandomState(seed)
        singles = [fitted(model, random_state=random).loss_curve_[-1] for _ in range(3)]
        if np.argmin(singles) == 1:  # so that neither the first nor the last will do
            break
    assert fitted(model, n_init=3, random_state=seed).loss_curve_[-1] == singles[1]


@each([model for model in ALL_MODELS if not isinstance(model, api.VoiceNTF)])
def test_the_seed_decides_the_start(model):
    first, again, other = (fitted(model, random_state=seed).components_ for seed in (0, 0, 1))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@each(ALL_MODELS)
def test_memory_spares_the_second_fit(model, tmp_path, monkeypatch):
    first = fitted(model, memory=str(tmp_path))
    monkeypatch.setattr(type(model), "_fit", lambda *_: pytest.fail("fitted again"))
    assert_array_equal(fitted(model, memory=str(tmp_path)).components_, first.components_)


@each(ALL_MODELS)
def test_progress_is_shown_only_on_request(model, capsys):
    fitted(model)
    assert not capsys.readouterr().err
    fitted(model, verbose=True)
    assert type(model).__name__ in capsys.readouterr().err


@each([model for model in ALL_MODELS if "n_sources" in model.get_params()])
def test_n_sources_wins_over_the_hint(model):
    model = clone(model).set_params(n_sources=3, max_iter=2, random_state=0)
    if "pitch_ranges" in model.get_params():
        model.set_params(pitch_ranges=None)
    assert model.transform(SPECTROGRAMS)[0].n_sources == 3 != DUET.n_sources


@each(
    [
        api.NTF(3, init="piano"),
        api.SupervisedNMF(dictionaries="combs", pitch_ranges=PITCHED["pitch_ranges"]),
        *(model for model in ENGINE_MODELS[3:] if not isinstance(model, api.SupervisedNMF)),
    ]
)
def test_an_array_with_its_rate_and_window_is_fitted_as_its_spectrogram_is(model):
    (spectrogram,) = api.STFT(256, window="blackman", dtype="float64").transform(
        [DUET.replace(samples=DUET.samples[0])]
    )
    settings = {"max_iter": 3, "random_state": 0}
    step = clone(model).set_params(sample_rate=44100, **settings)
    if isinstance(step, api.VoiceNTF):  # an array has no audio to hear notes in
        step.set_params(detector="tracker")
    expected = step.transform([spectrogram])[0].model.components_
    settings |= {"window": "blackman"} if "window" in model.get_params() else {}
    found = fitted(model, spectrogram.magnitude, sample_rate=8000, **settings)
    assert_allclose(found.components_, expected, atol=1e-9 * expected.max())
