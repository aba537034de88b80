"""The steps inside scikit-learn's own pipelines, searches and cross-validation."""

import io
import pickle

import joblib
import numpy as np
import pytest
import sklearn
import soundfile
from sklearn.model_selection import GridSearchCV, cross_val_predict, cross_validate
from sklearn.pipeline import Pipeline, make_pipeline

import sklearn_tensorsep as api
from sklearn_tensorsep.datasets import make_mixtures
from sklearn_tensorsep.metrics import make_bss_scorer

# Lengths, rates and channel counts all differ.
X, y = [], []
for i in range(10):
    shape = {"duration": 0.6 + i / 20, "sample_rate": 4000 * (1 + i % 2), "n_channels": 1 + i // 7}
    for collected, made in zip((X, y), make_mixtures(1, **shape, random_state=i), strict=True):
        collected.extend(made)
SCORER = make_bss_scorer("si_sdr")


def pipeline(**settings):
    steps = [
        ("spectrogram", api.MelSpectrogram()),
        ("model", api.NTF(4, max_iter=10, random_state=0)),
        ("cluster", api.NMFClustering(n_init=1, max_iter=20, random_state=0)),
        ("synthesis", api.Resynthesis()),
    ]
    return Pipeline(steps).set_params(**settings)


def assert_same_stems(found, expected):
    for a, b in zip(found, expected, strict=True):
        np.testing.assert_array_equal(a, b)


@pytest.fixture
def factorisations(monkeypatch):
    """A list that grows by one with every factorisation."""
    made, fit = [], api.NTF._fit

    def counted(model, *arguments):
        made.append(model)
        fit(model, *arguments)

    monkeypatch.setattr(api.NTF, "_fit", counted)
    return made


def test_a_search_factorises_only_its_test_folds(factorisations):
    search = GridSearchCV(pipeline(), {"model__n_components": [2, 3, 4]}, scoring=SCORER, cv=5)
    assert np.isfinite(search.fit(X, y).cv_results_["mean_test_score"]).all()
    assert len(factorisations) == 30


def test_memory_pays_for_each_factorisation_once(factorisations, tmp_path):
    cached = pipeline(model__memory=str(tmp_path))
    grid = {"cluster": [api.NMFClustering(n_init=1), api.KMeansClustering(n_init=1)]}
    GridSearchCV(cached, grid, scoring=SCORER, cv=2).fit(X[:4], y[:4])
    from_cache = cached.predict(X[:4])
    assert len(factorisations) == 4
    assert_same_stems(from_cache, pipeline().predict(X[:4]))
    cached.set_params(model__n_components=3).predict(X[:1])
    assert len(factorisations) == 9


def test_workers_give_the_same_scores():
    grid = {"model__n_components": [2, 4]}
    alone, shared = (
        GridSearchCV(pipeline(), grid, scoring=SCORER, cv=2, n_jobs=n).fit(X[:4], y[:4])
        for n in (1, 2)
    )
    np.testing.assert_allclose(*(s.cv_results_["mean_test_score"] for s in (alone, shared)))


def test_the_default_score_is_mean_sdr_and_several_metrics_work():
    scoring = {name: make_bss_scorer(name) for name in ("sdr", "snr")}
    several = cross_validate(pipeline(), X[:2], y[:2], cv=2, scoring=scoring)
    default = cross_validate(pipeline(), X[:2], y[:2], cv=2)
    np.testing.assert_allclose(default["test_score"], several["test_sdr"])


def test_cross_val_predict_gives_each_recording_the_stems_it_gets_alone():
    stems = cross_val_predict(pipeline(), X, y, cv=3)
    assert [s.shape for s in stems] == [s.shape for s in y]
    assert_same_stems(stems, [pipeline().predict([x])[0] for x in X])


def test_a_fitted_search_survives_joblib_and_holds_only_public_types(tmp_path):
    search = GridSearchCV(pipeline(), {"synthesis__power": [1, 2]}, scoring=SCORER, cv=2)
    joblib.dump(search.fit(X[:2], y[:2]), tmp_path / "search")
    assert_same_stems(joblib.load(tmp_path / "search").predict(X[:2]), search.predict(X[:2]))

    names = "NMF NTF ConvolutiveNMF ShiftedNMF ShiftedNTF HarmonicNTF PitchedPercussiveNTF"
    models = [getattr(api, name)(max_iter=1).fit(np.ones((3, 9))) for name in names.split()]
    modules = set()

    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    Listing(io.BytesIO(pickle.dumps([search, models]))).load()
    ours = {module for module in modules if module.startswith("sklearn_tensorsep")}
    assert ours == {"sklearn_tensorsep", "sklearn_tensorsep.metrics"}


def test_items_are_computed_on_access_from_a_snapshot(factorisations):
    steps = pipeline(model__random_state=None, cluster__random_state=None)[:-1].fit(X)
    lazy = steps.transform(X)[2:5]
    steps.set_params(model__n_components=2)
    assert (len(lazy), len(factorisations)) == (3, 0)
    first, again = lazy[-1], lazy[2]
    assert first.spectrogram.recording is X[4]
    assert first.model.components_.shape[0] == 4
    np.testing.assert_array_equal(first.model.components_, again.model.components_)
    np.testing.assert_array_equal(first.shares, again.shares)
    assert not hasattr(steps["model"], "components_")


def test_set_output_leaves_sequences_lazy(factorisations):
    steps = pipeline().set_output(transform="pandas")
    with sklearn.config_context(transform_output="pandas"):
        assert len(steps.fit(X).predict(X[:1])) == len(factorisations) == 1


def test_a_pipeline_with_its_own_memory_works(tmp_path):
    cached = pipeline(memory=str(tmp_path)).fit(X[:2])
    assert_same_stems(cached.predict(X[:1]), pipeline().predict(X[:1]))


def test_the_source_count_is_the_argument_the_hint_the_training_count_or_two():
    bare, hinted = X[0].samples, api.Recording(X[0].samples, 4000, n_sources=4)
    trained = pipeline().fit([bare], [np.zeros((3, bare.size))])
    assert [len(stems) for stems in trained.predict([hinted, bare])] == [4, 3]
    assert len(trained.set_params(cluster__n_sources=1).predict([hinted])[0]) == 1
    assert len(pipeline().predict([bare])[0]) == 2
    assert len(pipeline().fit([hinted, bare]).predict([bare])[0]) == 2


def test_paths_and_arrays_give_the_stems_of_their_recording(tmp_path):
    soundfile.write(tmp_path / "a.wav", X[0].samples.T, 4000, "FLOAT")
    items = [X[0], tmp_path / "a.wav", str(tmp_path / "a.wav"), X[0].samples[0]]
    first, *others = pipeline(spectrogram__sample_rate=4000).predict(items)
    assert_same_stems(others, [first] * 3)


@pytest.mark.parametrize(
    "steps",
    [
        (api.NTF(), api.Resynthesis()),
        (api.STFT(), api.Resynthesis()),
        (api.STFT(), api.STFT()),
        (api.STFT(), api.NMFClustering(), api.NTF()),
        (api.STFT(), api.NTF(), api.NMF()),
    ],
)
def test_fit_refuses_steps_in_the_wrong_order(steps):
    with pytest.raises(TypeError, match="order of steps"):
        make_pipeline(*steps).fit(X)


@pytest.mark.parametrize(
    "name", ["spectrogram__n_fft", "model__max_iter", "cluster__features", "synthesis__method"]
)
def test_fit_refuses_a_wrong_parameter(name):
    with pytest.raises(ValueError, match=name.split("__")[1]):
        pipeline(**{name: -1}).fit(X)


@pytest.mark.parametrize(
    ("items", "error", "cause"),
    [
        ([], ValueError, "empty list"),
        (X[0], TypeError, "Wrap a single one"),
        ("song.wav", TypeError, "Wrap a single one"),
        (np.ones((2, 500)), ValueError, "one or several"),
        (["absent.wav"], OSError, "absent.wav"),
        ([__file__], (OSError, ValueError), "test_pipelines"),
        ([np.array([0, np.nan])], ValueError, "NaN"),
        ([np.ones((500, 2))], ValueError, "swapped axes"),
        ([np.ones(0)], ValueError, "empty"),
    ],
)
def test_bad_input_names_its_cause(items, error, cause):
    with pytest.raises(error, match=cause):
        pipeline().predict(items)


def test_stems_must_match_the_recordings_in_number():
    with pytest.raises(ValueError, match="10 recordings"):
        pipeline().fit(X, y[:3])
