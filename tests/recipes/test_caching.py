"""What comes from `memory` gives the same stems as the work itself, and spares that work."""

import warnings

import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import sklearn_tensorsep as api
from sklearn_tensorsep._measurements import analysis
from sklearn_tensorsep._models.base import Model
from sklearn_tensorsep._refining import mask_refiner
from sklearn_tensorsep.datasets import make_mixtures

EXPORTED = (getattr(api, name) for name in api.__all__)
MODELS = [own for own in EXPORTED if isinstance(own, type) and issubclass(own, Model)]


@pytest.mark.parametrize("kind", MODELS, ids=lambda kind: kind.__name__)
def test_a_cache_hit_gives_the_same_stems(kind, tmp_path, monkeypatch):
    X, y = make_mixtures(1, duration=1, sample_rate=8000, n_channels=2, random_state=0)
    model = kind(memory=str(tmp_path), random_state=0)
    if kind is not api.ISA:
        model.set_params(max_iter=3)
    spectrogram = api.ConstantQ() if kind in (api.ShiftedNMF, api.ShiftedNTF) else api.STFT()
    pipeline = make_pipeline(spectrogram, model, api.Resynthesis()).fit(X, y)
    first = pipeline.predict(X)[0]
    monkeypatch.setattr(kind, "_fit", None)
    assert_array_equal(pipeline.predict(X)[0], first)


def separated(track, **settings):
    return api.make_separator("auto", random_state=0).set_params(**settings).predict([track])[0]


@pytest.fixture
def calls(monkeypatch):
    """The names of the costly steps, as they run."""
    names = []

    def counting(owner, name):
        method = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: (names.append(name), method(*a, **k))[1])

    counting(analysis, "estimate_pitches")
    counting(analysis, "track_melody")
    counting(api.VoiceNTF, "_fit")
    counting(mask_refiner, "song_masks")
    return names


def test_a_search_over_synthesis_analyses_and_fits_each_recording_once(calls, tmp_path):
    X, y = make_mixtures(2, duration=1.5, sample_rate=8000, random_state=0)
    grid, auto = {"voices__synthesis__power": [1, 2, 3]}, api.make_separator("auto", random_state=0)
    search = GridSearchCV(clone(auto).set_params(memory=str(tmp_path)), grid, cv=2).fit(X, y)
    assert sorted(calls) == 2 * ["_fit"] + 2 * ["estimate_pitches"] + 2 * ["track_melody"]
    scores = search.cv_results_["mean_test_score"]
    assert len(set(scores)) == 3
    assert_array_equal(
        scores, GridSearchCV(auto, grid, cv=2).fit(X, y).cv_results_["mean_test_score"]
    )


@pytest.mark.parametrize("instruments", [["vocals", "drums", "rest"], ["violin", "rest", "noise"]])
def test_auto_remembers_refined_and_grouped_sources(instruments, calls, tmp_path):
    (track,), _ = make_mixtures(1, n_sources=3, duration=1.5, sample_rate=8000, random_state=0)
    track = api.Recording(track.samples + 0.1, 8000, instruments=instruments)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        expected = separated(track)
        assert_array_equal(separated(track, memory=str(tmp_path)), expected)
        calls.clear()
        assert_array_equal(separated(track, memory=str(tmp_path)), expected)
    assert calls == []


def test_auto_forgets_when_an_earlier_step_or_the_recording_changes(tmp_path):
    (track,), _ = make_mixtures(1, duration=1.5, sample_rate=8000, random_state=0)
    separated(track, memory=str(tmp_path))
    cases = [
        (track, {"voices__model__detector__threshold": 0.9}),
        (track, {"voices__spectrogram__n_fft": 512}),
        (track.replace(n_sources=3, source_names=None), {}),
        (track.replace(samples=track.samples[:, ::-1]), {}),
    ]
    for other, settings in cases:
        found = separated(other, memory=str(tmp_path), **settings)
        assert_array_equal(found, separated(other, **settings))


@pytest.mark.filterwarnings("error")
def test_auto_stores_no_stage_of_the_users_and_still_fits_once(calls, tmp_path):
    (track,), _ = make_mixtures(1, duration=1.5, sample_rate=8000, random_state=0)

    class Local:  # which pickle cannot name
        def predict(self, X):
            return [[(-1, 0, 1, 60), (-1, 0, 1, 67)] for _ in X]

    settings = {"memory": str(tmp_path), "voices__model__detector": Local()}
    assert_array_equal(separated(track, **settings), separated(track, **settings))
    assert calls.count("_fit") == 1
