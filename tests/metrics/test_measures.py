import json
import re

import numpy as np
import pytest
import soundfile

from sklearn_tensorsep import metrics

TRUE, NOISE = np.random.default_rng(0).normal(size=(2, 2, 2, 4000))
ESTIMATE = (TRUE + 0.3 * np.roll(TRUE, 3, axis=2) + 0.2 * TRUE[::-1] + 0.1 * NOISE)[::-1]
MEASURES = [metrics.bss_eval, metrics.bss_eval_images, metrics.si_sdr, metrics.snr]


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(
    ("ours", "theirs", "options"),
    [
        ("bss_eval", "bss_eval_sources", {}),
        ("bss_eval_images", "bss_eval_images", {}),
        ("bss_eval_framewise", "bss_eval_sources_framewise", {"window": 2500, "hop": 1400}),
        ("bss_eval_framewise", "bss_eval_sources_framewise", {"window": 3000, "hop": 2000}),
        ("bss_eval_images_framewise", "bss_eval_images_framewise", {"window": 2500, "hop": 1400}),
    ],
)
def test_agrees_with_mir_eval(ours, theirs, options):
    peer = getattr(pytest.importorskip("mir_eval.separation"), theirs)
    pair = (TRUE, ESTIMATE) if "images" in ours else (TRUE[:, 0], ESTIMATE[:, 0])
    expected = peer(*(np.moveaxis(stems, -1, 1) for stems in pair), **options)
    np.testing.assert_allclose(getattr(metrics, ours)(*pair, **options), expected, atol=1e-3)


def test_matches_the_regression_data(corpora):
    def read(folder):
        return [soundfile.read(p, always_2d=True)[0].mean(axis=1) for p in sorted(folder.iterdir())]

    outputs = sorted((corpora / "bss-eval-reference").glob("output*.json"))
    assert outputs
    keys = ["to Distortion", "to Interference", "to Artifact", "permutation"]
    for path in outputs:
        expected = json.loads(path.read_text())["Sources"]
        scores = metrics.bss_eval(
            *(read(path.parent / (k + path.stem[-2:])) for k in ("ref", "est"))
        )
        for found, key in zip(scores, keys, strict=True):
            np.testing.assert_allclose(found, expected[f"Source {key}"], atol=1e-3)


def test_plain_ratios_follow_their_definitions():
    true, other = np.array([[1.0, 1, 0, 0], [0, 0, 1, 1]])
    assert metrics.si_sdr(true, 5 * (true + 0.1 * other)) == pytest.approx([20])
    assert metrics.snr(true, 0.9 * true) == pytest.approx([20])
    assert metrics.snr([[true, true]], [[true, 0 * true]]) == pytest.approx([3.0103], abs=1e-4)


def test_panned_images_score_as_their_sources_do():
    gains = np.array([[0.6, 0.8], [1, 0]])[..., None]
    images = metrics.bss_eval_images(gains * TRUE[:, :1], gains * ESTIMATE[::-1, :1], permute=False)
    sources = metrics.bss_eval_images(TRUE[:, :1], ESTIMATE[::-1, :1], permute=False)
    np.testing.assert_allclose(images, sources, atol=1e-3)


@pytest.mark.parametrize("measure", MEASURES)
def test_silence(measure):
    first_only = np.array([1, 0])[:, None, None]
    with pytest.warns(UserWarning, match=r"\[1\] are silent"):
        sdr = np.atleast_2d(measure(TRUE * first_only, TRUE + NOISE))[0]
    assert np.isnan(sdr).tolist() == [False, True]
    scores = np.atleast_2d(measure(TRUE, TRUE * first_only))
    assert np.isfinite(scores).all()
    assert scores[0, 0] > 100
    assert scores[0, 1] <= 0


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(
    "shapes",
    [((2, 99), (99, 2)), ((99, 2), (99, 2)), ((2, 99), (3, 99)), ((2, 99, 2), (2, 99, 2))],
)
def test_wrong_shapes_are_both_shown(measure, shapes):
    with pytest.raises(ValueError, match=".*".join(re.escape(str(shape)) for shape in shapes)):
        measure(*map(np.ones, shapes))


def test_nan_is_refused():
    with pytest.raises(ValueError, match="estimate holds NaN"):
        metrics.bss_eval(TRUE, TRUE * np.nan)


@pytest.mark.parametrize("measure", MEASURES[:2])
def test_a_lone_sounding_reference_is_matched_to_its_estimate(measure):
    with pytest.warns(UserWarning, match="silent"):
        scores = measure(TRUE * [[[1]], [[0]]], ESTIMATE)
    assert scores.permutation.tolist() == [1, 0]
    assert scores.sdr[0] > 5
