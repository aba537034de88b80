import numpy as np

from sklearn_tensorsep._analysis import repeats
from sklearn_tensorsep._analysis.repeats import find_repeats

RATE = 8000


def hits(onsets, levels, seconds):
    ages = (np.arange(seconds * RATE) / RATE - np.array(onsets)[:, None]).clip(0)
    return np.array(levels) @ (np.sin(2 * np.pi * (150 - 200 * ages) * ages) * np.exp(-25 * ages))


def test_a_hit_finds_the_others_to_a_sample_and_brings_them_to_its_level():
    audio = hits([1, 2.30013, 3.70031], [1, 0.8, 2], 5)
    centres, weights = (own[10] for own in find_repeats(audio, RATE, 0.1, 0.2, 2))
    np.testing.assert_allclose(np.sort(centres), [2.30013, 3.70031], atol=0.5 / RATE)
    np.testing.assert_allclose(weights[np.argsort(centres)], [0.5 / 0.8, 0.5 / 2], rtol=0.1)


def test_the_search_is_bounded(monkeypatch):
    monkeypatch.setattr(repeats, "_SEARCHED_SECONDS", 8)
    centres, _ = find_repeats(hits([1, 15, 18], [1, 1, 1], 20), RATE, 0.1, 0.2, 1)
    assert centres[10] < 8
    np.testing.assert_allclose(centres[[150, 180], 0], [18, 15], atol=1e-3)


def test_noise_has_no_repeats_to_speak_of():
    noise = np.random.default_rng(0).normal(size=5 * RATE)
    assert np.median(find_repeats(noise, RATE, 0.1, 0.2, 4).weights.sum(axis=1)) < 0.1
