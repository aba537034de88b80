import numpy as np
import pytest

from sklearn_tensorsep._bss.scoring import METRICS, mean_score, score_stems

TRUE, NOISE = np.random.default_rng(0).normal(size=(2, 3, 2, 6000))
GOOD = TRUE + NOISE * np.array([0.01, 0.1, 0.3])[:, None, None]


def sdr(reference, estimate, mixture=None, **options):
    return score_stems(reference, estimate, mixture, ["sdr"], **options)["sdr"]


def test_all_metrics_share_one_match():
    ordered = score_stems(TRUE, GOOD, None, METRICS, permute=False, sample_rate=1000)
    shuffled = score_stems(TRUE, GOOD[[2, 0, 1]], None, METRICS, sample_rate=1000)
    for metric in METRICS:
        np.testing.assert_allclose(shuffled[metric], ordered[metric])
    np.testing.assert_allclose(ordered["snr"], [40, 20, 10.46], atol=0.2)
    assert (sdr(TRUE, GOOD[[2, 0, 1]], permute=False) < 0).all()


def test_channels_are_summed_unless_a_reference_would_cancel():
    np.testing.assert_allclose(sdr(TRUE, GOOD), sdr(TRUE.sum(axis=1), GOOD.sum(axis=1)))
    true = TRUE.copy()
    true[0, 1], true[1, 1] = -true[0, 0], 0
    estimate = true + 0.1 * NOISE
    channels = [sdr(true[:, channel], estimate[:, channel]) for channel in range(2)]
    np.testing.assert_allclose(sdr(true, estimate), np.nanmean(channels, axis=0))


def test_an_unmatched_reference_gets_the_mixture_and_spare_stems_are_ignored():
    mixture = TRUE.sum(axis=0) + NOISE[0]
    expected = sdr(TRUE, [mixture, GOOD[1], GOOD[2]], permute=False)
    np.testing.assert_allclose(sdr(TRUE, GOOD[:0:-1], mixture), expected)
    np.testing.assert_allclose(sdr(TRUE[1:], GOOD), expected[1:])
    np.testing.assert_allclose(sdr(TRUE, GOOD[:1], permute=False), sdr(TRUE, GOOD[:1]))


def test_silent_references_are_skipped_and_recordings_weigh_the_same():
    resting = TRUE * np.array([0, 1, 1])[:, None, None]
    each = sdr(TRUE, GOOD)
    np.testing.assert_allclose(sdr(resting, GOOD[1:]), [np.nan, *each[1:]])
    mean = mean_score([TRUE, resting, 0 * TRUE], [GOOD] * 3, None, "sdr")
    assert mean == pytest.approx((each.mean() + each[1:].mean()) / 2)
    with pytest.warns(UserWarning, match="silent"):
        assert np.isnan(mean_score([0 * TRUE], [GOOD], None, "sdr"))
