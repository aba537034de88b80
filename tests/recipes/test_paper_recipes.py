import numpy as np
import pytest

from sklearn_tensorsep import Recording, make_separator
from sklearn_tensorsep.datasets import load_stems, make_mixtures

each_recipe = pytest.mark.parametrize(
    "method", ["spiertz", "jaiswal", "snmf", "sntf", "ssntf", "sf-ssntf", "sf-ssntf-noise"]
)
(DUET,), _ = make_mixtures(1, duration=1.5, sample_rate=8000, random_state=0)
MONO = DUET.samples[0]
AWKWARD = [
    Recording(np.ones(1), 44100),
    Recording(MONO[3000:3040], 200),
    Recording(MONO[3000:3900], 192000, n_sources=3),
    Recording(np.zeros((2, 2000)), 8000),
    Recording(np.concatenate([MONO[:3000], np.zeros(5000)]), 8000, n_sources=1),
    Recording(MONO[:4000] * [[1], [0], [-1]], 8000),
]


def quick(method):
    separator = make_separator(method, random_state=0).set_params(model__max_iter=8)
    return separator.set_params(cluster__n_init=1) if len(separator) == 4 else separator


@each_recipe
def test_stems_of_awkward_audio_sum_to_it(method):
    for recording, stems in zip(AWKWARD, quick(method).predict(AWKWARD), strict=True):
        assert stems.shape == (recording.n_sources or 2, *recording.samples.shape)
        np.testing.assert_allclose(stems.sum(axis=0), recording.samples, atol=1e-5)


@each_recipe
def test_the_level_does_not_change_the_stems(method):
    gains = 1, 1, 1e-8, 1e4
    first, again, *others = quick(method).predict([DUET.replace(samples=MONO * g) for g in gains])
    np.testing.assert_array_equal(first, again)
    for stems, gain in zip(others, gains[2:], strict=True):
        np.testing.assert_allclose(stems / gain, first, atol=1e-3)


@pytest.mark.parametrize(
    ("method", "settings", "hints"),
    [
        ("spiertz", {"cluster__features": "spectral"}, None),
        ("jaiswal", {}, None),
        ("sf-ssntf", {}, "ranges"),
    ],
)
def test_real_duets_come_apart(corpora, method, settings, hints):
    X, y = load_stems(corpora / "duets", hints=hints)
    separator = make_separator(method, random_state=0).set_params(**settings)
    assert separator.score(X[::12], y[::12]) > 5  # the mixture itself scores 0
