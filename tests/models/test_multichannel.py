import io

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_limits

import sklearn_tensorsep as api
from sklearn_tensorsep.metrics import snr

RATE = 8000
each_method = pytest.mark.parametrize("method", ["fastmnmf", "ilrma"])


@pytest.fixture(scope="module")
def planted(bursts, in_room):
    """Three sources of rank 1 before three microphones, which they reach with delays."""
    metres = [[1, 1.2, 1.5], [1.3, 1.1, 1.2], [1.6, 1.3, 1]]
    images = in_room(bursts(3, 6), metres, reverberation=0).astype(np.float32)
    return api.Recording(images.sum(axis=0), RATE, n_sources=3), images


def recipe(method, **settings):
    settings = {"spectrogram__window_duration": 0.064, "model__n_components": 2} | settings
    return api.make_separator(method, random_state=0).set_params(**settings)


def decomposed(pipeline, recording):
    return pipeline[1].transform(pipeline[0].transform([recording]))[0]


def least_snr(images, stems):
    errors = np.square(images[:, None] - stems).sum(axis=(2, 3)).min(axis=1)
    return (10 * np.log10(np.square(images).sum(axis=(1, 2)) / errors)).min()


@each_method
def test_a_planted_mixture_is_recovered_and_the_likelihood_never_falls(method, planted):
    recording, images = planted
    item = decomposed(pipeline := recipe(method), recording)
    losses = item.model.loss_curve_
    assert len(losses) == 50
    assert np.diff(losses).max() < 1e-6 * (losses[0] - losses[-1])
    assert least_snr(images, pipeline[-1].predict([item])[0]) > 15
    # What the decomposition shows makes fair masks too.
    assert least_snr(images, api.Resynthesis().predict([item])[0]) > 5
    assert (item.spectra.shape, item.envelopes.shape[1]) == ((3, 257), 3)
    assert sorted(item.gains.argmax(axis=1)) == [0, 1, 2]


def test_ilrma_gives_each_source_one_direction_and_fastmnmf_more(planted):
    ranks = (
        np.count_nonzero(decomposed(recipe(m, model__max_iter=2), planted[0]).model.diagonal_gains_)
        for m in ("ilrma", "fastmnmf")
    )
    assert list(ranks) == [3, 9]


@each_method
def test_more_microphones_than_sources_serve_too(method, planted):
    images = planted[1][:2]
    noise = 1e-5 * np.random.default_rng(0).normal(size=images.shape[1:])
    (stems,) = recipe(method).predict([api.Recording(images.sum(axis=0) + noise, RATE)])
    assert least_snr(images, stems) > 12


@each_method
def test_a_start_from_stems_keeps_their_order_and_improves_them(method, planted):
    recording, images = planted
    rough = (0.6 * images + 0.4 * recording.samples / 3)[::-1]
    (stems,) = recipe(method, model__init=lambda _: rough, model__max_iter=10).predict([recording])
    assert snr(images[::-1], rough).max() < 11
    assert snr(images[::-1], stems).min() > 15


@each_method
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("gains", [(0, 0, 0), (1, 1, 1), (1, 0, -0.5)], ids=str)
def test_silence_and_identical_channels_give_finite_stems(method, gains, planted):
    samples = np.float32(gains)[:, None] * planted[0].samples[0, : 2 * RATE]
    samples[:, :RATE] = 0
    item = decomposed(pipeline := recipe(method), api.Recording(samples, RATE, n_sources=3))
    assert np.isfinite(item.model.loss_curve_).all()
    (stems,) = pipeline[-1].predict([item])
    assert_allclose(stems.sum(axis=0), samples, atol=1e-6)
    assert np.abs(stems).max() <= 2 * np.abs(samples).max()


def test_fastmnmf_takes_more_sources_than_microphones(planted):
    images = planted[1][:, ::2]
    (stems,) = recipe("fastmnmf").predict([api.Recording(images.sum(0), RATE, n_sources=3)])
    assert stems.shape == images.shape
    assert_allclose(stems.sum(axis=0), images.sum(axis=0), atol=1e-6)


@pytest.mark.parametrize(
    ("n_channels", "settings", "cause"),
    [
        (1, {}, "2 to 32 microphones, but the recording has 1 channel"),
        (2, {}, "3 sources and 2 channels"),
        (3, {"model__init": lambda r: [r.samples] * 2}, "init gave 2 stems for 3 sources"),
        (3, {"spectrogram": api.MelSpectrogram()}, "needs the phases of a linear STFT"),
        (3, {"model__spatial": "diffuse"}, "spatial must be one of"),
    ],
)
def test_errors_name_their_cause(n_channels, settings, cause, planted):
    recording = planted[0].replace(samples=planted[0].samples[:n_channels])
    with pytest.raises(ValueError, match=cause):
        recipe("ilrma", **settings).predict([recording])


def test_regrouped_sources_are_sums_of_the_models_own(planted):
    item = decomposed(pipeline := recipe("fastmnmf", model__max_iter=3), planted[0])
    apart, grouped = pipeline[-1].predict([item]), item.regroup([[1, 0, 1], [0, 1, 0]])
    expected = [apart[0][0] + apart[0][2], apart[0][1]]
    assert_allclose(pipeline[-1].predict([grouped])[0], expected, atol=1e-6)


def test_threads_and_saving_change_no_bit(planted):
    pipeline = recipe("fastmnmf", model__max_iter=3)
    with threadpool_limits(2):
        joblib.dump(decomposed(pipeline, planted[0]), file := io.BytesIO())
    with threadpool_limits(1):
        expected = pipeline.predict([planted[0]])[0]
    assert b"_engine" not in file.getvalue()
    assert_array_equal(
        pipeline[-1].predict([joblib.load(io.BytesIO(file.getvalue()))])[0], expected
    )


def test_its_parameters_can_be_searched(planted):
    search = GridSearchCV(recipe("ilrma"), {"model__max_iter": [1, 25]}, cv=[([0], [0])])
    assert search.fit([planted[0]], [planted[1]]).best_params_ == {"model__max_iter": 25}
