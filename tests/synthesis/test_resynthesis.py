import numpy as np
import pytest

import sklearn_tensorsep as api
from sklearn_tensorsep._analysis.masks import binary_masks, soft_masks
from sklearn_tensorsep.metrics import snr

MASKS = ["soft", "binary", "wiener"]
PHASES = ["mixture-phase", "strongest-phase", "griffin-lim"]
TIME = np.arange(12001) / 8000
GAINS = np.array([[0.4, 0.1], [0.15, 0.3]])
WAVES = np.array(
    [np.sin(2 * np.pi * f * TIME) + np.sin(4 * np.pi * f * TIME) / 2 for f in (220, 698.46)]
)
STEMS = GAINS[:, :, None] * (WAVES * np.hanning(len(TIME)))[:, None]


def decompose(samples, model=None, **analysis):
    recording = api.Recording(samples, 8000, pitch_ranges=[(57, 57), (77, 77)])
    model = model or api.HarmonicNTF(n_harmonics=2, noise_floor=0.01, random_state=0)
    return model.transform(api.STFT(**analysis).transform([recording]))[0]


def stems_of(decomposition, *method, **settings):
    return api.Resynthesis(*method, **settings).predict([decomposition])[0]


def magnitudes(stems):
    return np.array([s.magnitude for s in api.STFT(sample_rate=8000).transform(stems)])


@pytest.mark.parametrize("method", MASKS + PHASES)
@pytest.mark.parametrize("power", [1, 2])
def test_each_method_recovers_the_sources(method, power):
    assert snr(STEMS, stems_of(decompose(STEMS.sum(axis=0), power=power), method)).min() > 20


@pytest.mark.parametrize("power", [1, 2])
def test_additive_synthesis_has_the_sources_magnitudes(power):
    found = magnitudes(stems_of(decompose(STEMS.sum(axis=0), power=power), "additive"))
    assert np.linalg.norm(found - magnitudes(STEMS)) < 0.1 * np.linalg.norm(found)


@pytest.mark.parametrize("method", [*MASKS, *PHASES, "additive"])
@pytest.mark.parametrize(
    "samples",
    [np.zeros((2, 3000)), np.ones((1, 1)), WAVES[:, :3000] * [[1], [0]], WAVES[0] * [[1], [-1]]],
    ids=["silence", "one sample", "dead channel", "opposite phase"],
)
def test_awkward_audio_gives_finite_stems(method, samples):
    stems = stems_of(decompose(samples), method, n_iter=2)
    assert stems.shape == (2, *samples.shape)
    assert np.abs(stems).max() <= 3 * np.abs(samples).max()
    if method in MASKS:
        np.testing.assert_allclose(stems.sum(axis=0), samples, atol=1e-5)


def test_the_strongest_channel_lends_its_phase():
    stems = stems_of(decompose(STEMS.sum(axis=0) * [[1], [-1]]), "strongest-phase")
    assert snr(STEMS * [[[1]], [[-1]]], stems).min() > 20


def test_griffin_lim_comes_closer_to_the_models_magnitude():
    noise = np.random.default_rng(0).standard_normal(8000)
    found = decompose(noise)
    borrowed, made = (
        np.linalg.norm(magnitudes(stems_of(found, method))[0] - found.source_magnitude(0))
        for method in ("mixture-phase", "griffin-lim")
    )
    assert made < 0.8 * borrowed


@pytest.mark.parametrize("power", [0.5, 1, 2, 200])
def test_a_soft_mask_is_each_sources_share(power):
    masks = soft_masks(np.array([[1, 0], [1.01, 0]], np.float32).reshape(2, 1, 1, 2), power)
    assert masks[0, 0, 0, 0] == pytest.approx(1 / (1 + 1.01**power), rel=1e-3)
    np.testing.assert_allclose(masks.sum(axis=0), 1, rtol=1e-6)


def test_a_binary_mask_shares_only_ties():
    masks = binary_masks(np.array([[1.0, 2, 3], [3, 2, 1]]).reshape(2, 1, 1, 3))
    np.testing.assert_array_equal(masks[0].ravel(), [0, 0.5, 1])


def test_without_a_cluster_step_each_component_is_a_stem():
    assert len(stems_of(decompose(WAVES[0], api.NMF(5, max_iter=2)))) == 5


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"method": "hard"}, "method"),
        ({"power": 0}, "power"),
        ({"mixing": "hall"}, "mixing"),
        ({"n_iter": 0}, "n_iter"),
        ({"method": "additive"}, "needs a harmonic model"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        stems_of(decompose(WAVES[0], api.NMF(2, max_iter=2)), **settings)


NOISE = np.random.default_rng(0).standard_normal((2, 4000)) * [[1], [0.5]]


@pytest.fixture(scope="module")
def overlapping():
    """Sources that share every bin, so that no two methods agree."""
    return decompose(NOISE, api.NTF(2, max_iter=10, random_state=0), dtype="float64", n_fft=256)


@pytest.mark.parametrize(
    ("settings", "spectrum"),
    [
        ({"power": 1}, lambda V, X: X * V / V.sum(axis=0)),
        ({}, lambda V, X: X * V**2 / (V**2).sum(axis=0)),
        ({"method": "binary"}, lambda V, X: X * (V.max(axis=0) == V)),
        ({"method": "mixture-phase"}, lambda V, X: V * np.exp(1j * np.angle(X))),
        ({"method": "strongest-phase"}, lambda V, X: V * np.exp(1j * np.angle(X[:, :1]))),
    ],
)
def test_each_method_is_its_formula(overlapping, settings, spectrum):
    model, spectrogram = overlapping.model, overlapping.spectrogram
    V = np.einsum("kc,kf,tk->ktcf", model.gains_, model.components_, model.activations_)
    expected = [spectrogram.invert(own) for own in spectrum(V, spectrogram.stft)]
    np.testing.assert_allclose(stems_of(overlapping, **settings), expected, atol=1e-8)


def test_griffin_lim_makes_n_iter_projections(overlapping):
    spectrogram, V = overlapping.spectrogram, overlapping.source_magnitude(0)
    analysis = api.STFT(256, dtype="float64")
    audio = NOISE
    for _ in range(1 + 3):
        audio = spectrogram.invert(V * np.exp(1j * np.angle(analysis.transform([audio])[0].stft)))
    np.testing.assert_allclose(stems_of(overlapping, "griffin-lim", n_iter=3)[0], audio, atol=1e-8)


@pytest.mark.parametrize(("power", "n_iter"), [(2, 1), (1, 3)])
def test_the_wiener_filter_learns_one_covariance_per_panned_source(overlapping, power, n_iter):
    def conditioned(R):
        R = R.real / np.einsum("jaa->j", R).real[:, None, None] + 3e-4 * np.eye(2)
        return R / (1 + 2 * 3e-4)

    def images(R):
        inverse = np.linalg.inv(np.einsum("jtf,jab->tfab", v, R))
        return np.einsum("jtf,jab,tfbc,tcf->jtaf", v, R, inverse, X, optimize=True)

    X = overlapping.spectrogram.stft
    v = np.linalg.norm([overlapping.source_magnitude(j) for j in (0, 1)], axis=2) ** power
    v /= v.sum(axis=0)
    Y = v[:, :, None] * X
    for _ in range(1 + n_iter):
        Y = images(conditioned(np.einsum("jtaf,jtbf->jab", Y, Y.conj())))
    found = stems_of(overlapping, "wiener", power=power, mixing="panned", n_iter=n_iter)
    np.testing.assert_allclose(found, [overlapping.spectrogram.invert(y) for y in Y], atol=5e-4)
    in_a_room = stems_of(overlapping, "wiener", power=power, mixing="room", n_iter=n_iter)
    assert np.abs(in_a_room - found).max() > 0.01


@pytest.mark.parametrize("level", [1e-20, 1e20])
def test_an_empty_bin_is_shared_by_the_sources_levels_in_its_frame(level):
    magnitudes = level * np.array([[[1, 0], [0, 0]], [[3, 0], [0, 0.0]]])[:, :, None]
    np.testing.assert_allclose(soft_masks(magnitudes, 1)[0, :, 0], [[0.25, 0.25], [0.5, 0.5]])
