"""The cluster steps of Spiertz and Gnann and of Jaiswal et al., on planted components."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import sklearn_tensorsep as api
from sklearn_tensorsep._cluster.base import hard_shares

SPECTROGRAM = api.STFT(sample_rate=8000).transform([np.zeros(16000)])[0]
HERTZ, FRAMES = SPECTROGRAM.frequencies, np.arange(len(SPECTROGRAM.times))
# Three ways to split eight components in two, each of which only one kind of feature can see.
TIMBRE, TEMPO, SIDE = np.unravel_index(np.arange(8), (2, 2, 2))
FEATURE_STEPS = [api.NMFClustering, api.KMeansClustering]


def note(pitch, weights):
    partials = 440 * 2 ** ((pitch - 69) / 12) * np.arange(1, len(weights) + 1)[:, None]
    return weights @ np.exp(-0.5 * ((HERTZ - partials) / (0.015 * partials)) ** 2)


def planted(spectra, envelopes, gains):
    model = api.NTF()
    model.components_, model.activations_, model.gains_ = spectra, envelopes, gains
    return api.Decomposition(SPECTROGRAM, model)


def components():
    timbres = np.array([[1, 0.1, 0, 0, 0, 0, 0, 0], [0.1, 0.1, 0.5, 1, 1, 1, 1, 1]])
    spectra = np.array([note(60 + k % 4, timbres[TIMBRE[k]]) for k in range(8)])
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True)
    envelopes = np.cos(np.pi * (FRAMES[:, None] + np.arange(8)) / np.take([5, 16], TEMPO)) ** 4
    envelopes *= np.hanning(len(FRAMES))[:, None]
    return planted(spectra, envelopes, np.array([[1, 0.3], [0.3, 1]])[SIDE])


def group(step, decomposition=None):
    return step.set_params(random_state=0).transform([decomposition or components()])[0]


@pytest.mark.parametrize("step", FEATURE_STEPS)
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, TIMBRE),
        ({"filterbank": "uniform"}, TIMBRE),
        ({"filterbank": np.array([HERTZ < 700, HERTZ >= 700])}, TIMBRE),
        ({"features": "envelope"}, TEMPO),
        ({"features": "envelope", "filterbank": "uniform", "n_filters": 64}, TEMPO),
        ({"features": "tempo-rule"}, TEMPO),
        ({"features": "tempo-rule", "threshold": np.inf}, TIMBRE),
        ({"features": "spatial"}, SIDE),
    ],
)
def test_each_feature_sees_its_own_split(step, settings, expected):
    assert adjusted_rand_score(group(step(**settings)).labels, expected) == 1


@pytest.mark.parametrize("step", FEATURE_STEPS)
def test_no_filterbank_is_the_identity_matrix(step):
    none, identity = (group(step(filterbank=bank)) for bank in ("none", np.eye(513)))
    np.testing.assert_array_equal(none.shares, identity.shares)


def test_the_tempo_rule_takes_spectra_where_notes_do_not_repeat():
    model = components().model
    bumps = np.exp(-0.5 * ((FRAMES[:, None] - 30) / np.take([1, 6], TEMPO)) ** 2)
    once = planted(model.components_, bumps / np.linalg.norm(bumps, axis=0), model.gains_)
    for features, expected in [("envelope", TEMPO), ("tempo-rule", TIMBRE)]:
        labels = group(api.NMFClustering(features=features), once).labels
        assert adjusted_rand_score(labels, expected) == 1


@pytest.mark.parametrize("step", FEATURE_STEPS)
def test_two_channels_tell_three_positions_apart(step):
    model, places = components().model, np.arange(8) % 3
    gains = np.array([[3, 1], [2, 2], [1, 3.0]])[places]
    found = group(
        step(3, features="spatial"), planted(model.components_, model.activations_, gains)
    )
    assert adjusted_rand_score(found.labels, places) == 1


@pytest.mark.parametrize("cost", ["linear", "log"])
@pytest.mark.parametrize("assignment", ["mask", "one-to-one"])
def test_shifts_of_one_spectrum_are_one_source(cost, assignment):
    found = group(api.ShiftedNMFClustering(cost=cost, assignment=assignment))
    assert adjusted_rand_score(found.labels, TIMBRE) == 1
    assert found.shares.shape == ((2, 8, 513) if assignment == "mask" else (2, 8))
    np.testing.assert_allclose(found.shares.sum(axis=0), 1, rtol=1e-5)


def test_a_mask_splits_a_component_that_holds_two_instruments():
    low, high = (
        np.array([note(pitch + k, weights) for k in (0, 2, 3, 5)])
        for pitch, weights in [(50, np.array([1, 0.5])), (80, np.array([1, 0.1, 0.7]))]
    )
    spectra = np.vstack([low, high, low[1] + high[2]])
    chord = planted(spectra, np.ones((len(FRAMES), 9)), np.ones((9, 1)))
    found = group(api.ShiftedNMFClustering(), chord)
    share = found.shares[found.labels[0], 8]
    assert share[low[1].argmax()] > 0.9 > 0.1 > share[high[2].argmax()]


@pytest.mark.parametrize(
    "step", [api.NMFClustering(), api.KMeansClustering(), api.ShiftedNMFClustering()], ids=repr
)
@pytest.mark.parametrize("level", [0, 1])
def test_no_source_is_empty_even_if_components_are_alike(step, level):
    alike = planted(np.full((4, 513), level), np.ones((len(FRAMES), 4)), np.ones((4, 1)))
    for n_sources in (1, 4):
        shares = group(step.set_params(n_sources=n_sources), alike).shares
        assert len(shares) == n_sources
        assert shares.reshape(n_sources, -1).any(axis=1).all()


def test_an_empty_source_takes_the_component_that_loses_least():
    shares = hard_shares(np.array([[1, 1, 1], [0, 0.9, 0.5]]))
    np.testing.assert_array_equal(shares, [[1, 0, 1], [0, 1, 0]])


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (api.NMFClustering(9), "more than the model's 8 components"),
        (api.NMFClustering(0), "n_sources"),
        (api.NMFClustering(features="mfcc"), "features"),
        (api.KMeansClustering(filterbank="bark"), "filterbank"),
        (api.KMeansClustering(filterbank=-np.ones((2, 513))), "non-negative"),
        (api.KMeansClustering(filterbank=np.ones((0, 513))), "non-negative"),
        (api.KMeansClustering(filterbank=np.ones((2, 10))), "513 bins"),
        (api.ShiftedNMFClustering(assignment="soft"), "assignment"),
        (api.ShiftedNMFClustering(bins_per_octave=20), "bins_per_octave"),
        (api.ShiftedNMFClustering(fmin=5000), "Nyquist"),
    ],
)
def test_bad_settings_are_refused(step, cause):
    with pytest.raises(ValueError, match=cause):
        group(step)
