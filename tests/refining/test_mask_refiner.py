import joblib
import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sklearn_tensorsep import (
    NTF,
    STFT,
    DrumNMF,
    KMeansClustering,
    MaskRefiner,
    MelSpectrogram,
    Resynthesis,
    make_separator,
)
from sklearn_tensorsep.metrics import snr


@pytest.fixture(scope="module")
def songs(make_song):
    X, y, _ = zip(*(make_song(key, seed=key) for key in (55, 67, 60)), strict=True)
    return list(X), list(y)


def masking(n_sources):
    return make_separator("song", n_sources, random_state=0).set_params(synthesis__n_repeats=0)


def trainable(estimator, n_sources=4):
    pipeline = make_separator("song", n_sources, random_state=0)
    return pipeline.set_params(model__pretrained=False, refiner__estimator=estimator)


def test_the_shipped_network_needs_no_fit_and_its_masks_make_the_stems(songs):
    song, pipeline = songs[0][0], masking(4)
    stems = pipeline.predict([song])[0]
    np.testing.assert_allclose(stems.sum(axis=0), song.samples, atol=1e-5)
    item = pipeline[:-1].transform([song])[0]
    masked = [item.spectrogram.invert(m[:, None] * item.spectrogram.stft) for m in item.masks]
    np.testing.assert_allclose(stems, masked, atol=1e-5)
    assert item.regroup(item.shares).masks is None


def test_the_level_changes_nothing_and_fewer_stems_are_sums(songs):
    song = songs[0][0]
    four = masking(4).predict([song])[0]
    quiet = song.replace(samples=song.samples / 1000)
    two = 1000 * masking(2).predict([quiet])[0]
    np.testing.assert_allclose(two, [four[0], four[1:].sum(axis=0)], atol=1e-3)


def test_a_regressor_learns_from_stems_in_any_order_and_is_saved(songs, tmp_path):
    X, y = songs
    pipeline = trainable(HistGradientBoostingRegressor(max_iter=30, random_state=0))
    pipeline.set_params(refiner__n_samples=4000).fit(X[:2], [y[0], y[1][::-1]])
    joblib.dump(pipeline, tmp_path / "song.joblib")
    refined = joblib.load(tmp_path / "song.joblib").predict(X[2:])[0]
    plain = pipeline.set_params(refiner="passthrough").predict(X[2:])[0]
    assert snr(y[2], refined).mean() > snr(y[2], plain).mean() + 1
    np.testing.assert_allclose(refined.sum(axis=0), X[2].samples, atol=1e-5)


def test_a_regressor_serves_a_cluster_step_and_can_be_searched(songs):
    X, y = songs[0][:2], [np.array([own[1], own.sum(axis=0) - own[1]]) for own in songs[1][:2]]
    steps = MelSpectrogram(), NTF(6, max_iter=20, random_state=0), KMeansClustering(random_state=0)
    pipeline = make_pipeline(*steps, MaskRefiner(Ridge(), random_state=0), Resynthesis())
    search = GridSearchCV(pipeline, {"maskrefiner__n_samples": [1, 2000]}, cv=2, refit=False)
    assert search.fit(X, y).best_params_ == {"maskrefiner__n_samples": 2000}


def test_misuse_is_named(songs):
    X, y = songs[0][:1], songs[1][:1]
    with pytest.raises(NotFittedError):
        trainable(Ridge()).predict(X)
    with pytest.raises(ValueError, match="true stems"):
        trainable(Ridge()).fit(X)
    with pytest.raises(ValueError, match="4 stems"):
        trainable(Ridge(), 2).fit(X, y)
    with pytest.raises(TypeError, match="regressor"):
        trainable(KMeans()).fit(X, y)
    with pytest.raises(ValueError, match="Behind DrumNMF, give it a regressor"):
        make_pipeline(STFT(), DrumNMF(), MaskRefiner(), Resynthesis()).predict(X)
