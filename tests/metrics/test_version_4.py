import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import convolution_matrix

from sklearn_tensorsep import Recording, make_separator
from sklearn_tensorsep._bss import windowed
from sklearn_tensorsep.metrics import bss_eval_v4, make_bss_scorer

RATE = 300
TRUE, NOISE = np.random.default_rng(0).normal(size=(2, 3, 2, 4 * RATE + 70))
FOUND = 0.8 * np.roll(TRUE, 1, axis=2) + 0.2 * TRUE[::-1, ::-1] + 0.1 * NOISE


def by_definition(true, found, n_taps):
    """Least squares on the whole signals, and each window filtered alone."""

    def delayed(stems):
        rows = stems.reshape(-1, stems.shape[-1])
        return np.hstack([convolution_matrix(row, n_taps) for row in rows])

    def padded(image):
        return np.pad(image, ((0, 0), (0, n_taps - 1))).T

    scores = np.empty((4, len(true), true.shape[2] // RATE))
    for j, window in np.ndindex(scores.shape[1:]):
        span = slice(window * RATE, (window + 1) * RATE)
        p, q = (
            delayed(own[..., span]) @ np.linalg.lstsq(delayed(own), padded(found[j]))[0]
            for own in (true[j], true)
        )
        s, e = padded(true[j, :, span]), padded(found[j, :, span])
        pairs = (s, e - s), (s, p - s), (p, q - p), (q, e - q)
        scores[:, j, window] = [10 * np.log10(np.sum(a**2) / np.sum(b**2)) for a, b in pairs]
    return scores


@pytest.mark.parametrize("n_taps", [8, 16])  # transforms of even and of odd length
@pytest.mark.parametrize("channels", [[0], [0, 1], [0, 0]])
def test_it_follows_the_definition(n_taps, channels, monkeypatch):
    monkeypatch.setattr(windowed, "N_TAPS", n_taps)
    true, found = TRUE[:, channels], FOUND[:, channels]
    assert_allclose(bss_eval_v4(true, found, RATE), by_definition(true, found, n_taps), atol=1e-6)


def test_it_gives_the_figures_of_museval():
    scores = bss_eval_v4(TRUE[:2, 0], FOUND[:2, 0], 600)
    # From museval 0.4.1: evaluate(TRUE[:2, 0], FOUND[:2, 0], win=600, hop=600).
    assert_allclose(np.array(scores)[:, 1, 1], [-2.1912, -2.1642, 14.8358, 10.9555], atol=1e-3)


def test_a_window_in_which_any_stem_rests_is_nan():
    true, found = TRUE[:, 0].copy(), FOUND[:, 0].copy()
    true[0, :RATE] = found[2, 2 * RATE : 3 * RATE + 9] = 0
    assert (np.isnan(bss_eval_v4(true, found, RATE)) == [True, False, True, False]).all()
    assert bss_eval_v4(true[1, :100], found[1, :100], RATE).sdr.shape == (1, 1)
    found[1] = 0
    with pytest.warns(UserWarning, match=r"references \[0\] or the estimates \[1, 2\]"):
        assert np.isnan(bss_eval_v4(true, found, RATE)).all()


class Fixed:
    def __init__(self, estimates):
        self.estimates = iter(estimates)

    def predict(self, X):
        return [next(self.estimates)]


def test_the_scorer_takes_medians_over_windows_and_then_each_source_s_tracks():
    orders = [0, 1, 2], [2, 0, 1], [1, 2, 0]
    X = [Recording(TRUE.sum(axis=0), RATE, source_names=[*map(str, own)]) for own in orders]
    gains = np.array([[0.1, 0.2, 0.9], [0.3, 0.01, 0.2], [0.02, 0.5, 0.4]])[..., None, None]
    found = TRUE + gains * NOISE * np.linspace(0.1, 2, TRUE.shape[2])
    y, estimates = zip(*((TRUE[k], e[k]) for k, e in zip(orders, found, strict=True)), strict=True)
    medians = [np.median(bss_eval_v4(TRUE, own, RATE).sdr, axis=1) for own in found]
    score = make_bss_scorer("sdr_v4")(Fixed(own[::-1] for own in estimates), X, y)
    assert score == pytest.approx(np.median(medians, axis=0).mean())


def test_the_scorer_does_not_overlook_a_silent_stem():
    X, gains = [Recording(TRUE.sum(axis=0), RATE)], np.array([0.9, 0.9, 0])[:, None, None]
    assert make_bss_scorer("sdr_v4")(Fixed([gains * TRUE]), X, [TRUE]) == pytest.approx(40 / 3)


def test_a_bare_array_has_the_estimator_s_rate():
    separator = make_separator("nmfd", 3, random_state=0).set_params(spectrogram__sample_rate=RATE)
    mixture, scorer = TRUE.sum(axis=0), make_bss_scorer("sdr_v4")
    expected = scorer(separator, [Recording(mixture, RATE)], [TRUE])
    assert scorer(separator, [mixture], [TRUE]) == expected


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="no extended precision")
def test_an_empty_band_does_not_make_the_order_of_the_sources_matter():
    random = np.random.default_rng(0)
    spectra = np.fft.rfft(random.normal(size=(3, 2, 12000))) * (np.arange(6001) < 4000)
    true = np.fft.irfft(spectra) * np.hanning(12000) + 2e-7 * random.normal(size=(3, 2, 12000))
    found = true + 0.3 * true[::-1] + 0.1 * np.tanh(true)
    one, other = bss_eval_v4(true, found, 3000), bss_eval_v4(true[::-1], found[::-1], 3000)
    assert_allclose(one, np.array(other)[:, ::-1], atol=1e-3)
