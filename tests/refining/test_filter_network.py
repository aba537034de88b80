import numpy as np
import pytest

from sklearn_tensorsep import Resynthesis, make_separator
from sklearn_tensorsep._networks.checkpoints import SHIPPED, weights_of
from sklearn_tensorsep._refining.filter_network import corrections_of
from sklearn_tensorsep.datasets import load_stems, make_mixtures
from sklearn_tensorsep.metrics import snr


def decompose(recording):
    return make_separator("voices")[:-1].fit_transform([recording])[0]


def test_corrections_sum_to_zero_and_follow_their_sources():
    random, weights = np.random.default_rng(0), weights_of(SHIPPED, "refiner")
    features = random.normal(size=(3, 50, len(weights["read"])))
    estimates = random.normal(size=(3, 3, 50, 2)) @ [1, 1j]
    corrections, order = corrections_of(weights, features, *estimates), [2, 0, 1]
    assert np.abs(corrections).mean() > 0.01
    np.testing.assert_allclose(corrections.sum(axis=0), 0, atol=1e-9)
    reordered = corrections_of(weights, features[order], *estimates[:, order])
    np.testing.assert_allclose(reordered, corrections[order], atol=1e-9)


@pytest.mark.parametrize("n_channels", [1, 2])
def test_refined_stems_differ_and_still_sum_to_the_mixture(n_channels):
    (trio,), _ = make_mixtures(
        1, n_sources=3, duration=2, n_channels=n_channels, hints="notes", random_state=0
    )
    items = [decompose(trio)]
    plain, refined = (Resynthesis("wiener", refine=on).predict(items)[0] for on in (False, True))
    assert 5 < snr(plain, refined).min() < 60
    np.testing.assert_allclose(refined.sum(axis=0), trio.samples, atol=1e-5)


def test_it_helps_on_real_players(corpora):
    (recording,), (stems,) = load_stems(corpora / "accompanied" / "chorale-006", "notes")
    items = [decompose(recording)]
    plain, refined = (
        Resynthesis("wiener", refine=on).score(items, [stems]) for on in (False, True)
    )
    assert refined > plain + 0.5


def test_it_helps_beside_drums():
    (band,), y = make_mixtures(1, n_sources=3, n_drums=1, duration=3, hints="notes", random_state=0)
    items = [decompose(band)]
    plain, refined = (Resynthesis("wiener", refine=on).score(items, y) for on in (False, True))
    assert refined > plain
