"""The harmonic and shifted models, on audio made of known partials."""

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

import sklearn_tensorsep as api
from sklearn_tensorsep.datasets import make_mixtures
from sklearn_tensorsep.metrics import snr

RATE, NOTE = 8000, 3072
WEIGHTS = np.array([[1, 0.7, 0.5, 0.3], [1, 0.1, 0.6, 0.1]])
MELODIES, RANGES = [[50, 53, 55, 52], [71, 68, 73, 70]], [(50, 55), (68, 73)]


def play(melody, weights, *, tuning=440, alpha=0, response=np.ones_like):
    h = np.arange(1, len(weights) + 1)
    partials = [tuning * 2 ** ((p - 69) / 12) * h * np.sqrt(1 + alpha * (h**2 - 1)) for p in melody]
    t = np.arange(NOTE) / RATE
    fade = np.minimum(1, 30 * np.minimum(t, t[::-1]))
    return np.concatenate(
        [fade * (weights * response(f) @ np.sin(2 * np.pi * f[:, None] * t)) for f in partials]
    )


STEMS = np.array([play(*part) for part in zip(MELODIES, WEIGHTS, strict=True)])
DUET = api.Recording(STEMS.sum(axis=0), RATE, pitch_ranges=RANGES)
BLIND = DUET.replace(pitch_ranges=None)


def decompose(model, recording=DUET, step=None):
    model.set_params(max_iter=80, random_state=0)
    return model.transform((step or api.STFT()).transform([recording]))[0]


def stems_of(decomposition):
    return api.Resynthesis().predict([decomposition])[0]


def melodies(decomposition):
    pitches, roll = decomposition.piano_roll
    middles = (NOTE // 2 + NOTE * np.arange(4)) // decomposition.spectrogram.hop_length
    return np.take_along_axis(pitches, roll[middles].argmax(axis=2).T, axis=1)


def test_weights_gains_and_notes_are_recovered():
    gains = np.array([[1, 0.25], [0.5, 1]])
    found = decompose(api.HarmonicNTF(n_harmonics=4), DUET.replace(samples=gains.T @ STEMS))
    weights = found.model.harmonic_weights_[:, 0]
    np.testing.assert_allclose(weights / weights[:, :1], WEIGHTS, atol=0.06)
    np.testing.assert_allclose(found.gains / found.gains.max(axis=1)[:, None], gains, atol=0.03)
    np.testing.assert_array_equal(melodies(found), MELODIES)


@pytest.mark.parametrize("n_filter_bands", [None, 12])
def test_a_filter_explains_a_timbre_that_changes_with_pitch(n_filter_bands):
    audio = play(range(55, 70, 2), np.ones(5), response=lambda f: 1 / (1 + ((f - 800) / 200) ** 2))
    solo = api.Recording(audio, RATE, pitch_ranges=[(55, 69)])
    plain = decompose(api.HarmonicNTF(n_harmonics=5), solo).model
    model = decompose(api.SourceFilterNTF(n_harmonics=5, n_filter_bands=n_filter_bands), solo).model
    assert model.loss_curve_[-1] < 0.9 * plain.loss_curve_[-1]
    assert model.filters_.shape == (1, 513)


def test_a_free_filter_is_smooth_only_at_first():
    def roughness(n_smooth_iter):
        filters = decompose(api.SourceFilterNTF(n_smooth_iter=n_smooth_iter)).model.filters_
        return np.mean(np.abs(np.diff(filters[:, 20:200], 2)) > 1e-4 * filters.max())

    assert roughness(80) < 0.2 < roughness(20)


@pytest.mark.parametrize(
    ("played", "settings"),
    [
        ({"tuning": 452}, {"tuning": 452}),
        ({"tuning": 452}, {"pitches_per_semitone": 2}),
        ({"alpha": 0.01}, {"inharmonicity": [0.01]}),
    ],
)
def test_tuning_and_inharmonicity_move_the_partials(played, settings):
    solo = api.Recording(play([70, 72], WEIGHTS[0], **played), RATE, pitch_ranges=[(70, 72)])
    usual, told = (decompose(api.HarmonicNTF(**s), solo).model for s in ({}, settings))
    assert told.loss_curve_[-1] < 0.6 * usual.loss_curve_[-1]


@pytest.mark.parametrize(
    ("model", "step"),
    [
        (api.HarmonicNTF(), api.STFT()),
        (api.SourceFilterNTF(), api.STFT(power=2)),
        (api.PitchedPercussiveNTF(), api.STFT(window="sqrt_hann", win_length=700)),
        (api.ShiftedNTF(cost="linear", init="harmonic", n_time_shifts=2), api.STFT()),
        (api.ShiftedNMF(init="harmonic"), api.ConstantQ()),
    ],
    ids=lambda step: type(step).__name__,
)
def test_sources_follow_the_models_ranges_before_the_recordings(model, step):
    found = decompose(model.set_params(pitch_ranges=RANGES[::-1]), step=step)
    assert snr(STEMS[::-1, None], stems_of(found)).min() > 9
    np.testing.assert_array_equal(melodies(found)[:2], MELODIES[::-1])


def test_ranges_come_from_notes_or_are_estimated():
    notes = [(k, 0, 1, pitch) for k, melody in enumerate(MELODIES) for pitch in melody]
    scored, blind = (decompose(api.HarmonicNTF(), r) for r in (BLIND.replace(notes=notes), BLIND))
    assert list(scored.model.pitch_ranges_) == RANGES
    np.testing.assert_allclose(blind.model.pitch_ranges_, RANGES, atol=2)


def test_each_missing_range_is_one_drum():
    (band,), (truth,) = make_mixtures(
        1, n_sources=3, n_drums=2, duration=3, sample_rate=16000, hints="ranges", random_state=0
    )
    ranges = [band.pitch_ranges[k] for k in (1, 0, 2)]
    apart = stems_of(decompose(api.PitchedPercussiveNTF(pitch_ranges=ranges), band))
    assert snr(truth[[1, 0, 2]], apart).min() > 3
    two = stems_of(decompose(api.PitchedPercussiveNTF(stems="pitched-percussive"), band))
    assert snr(np.array([truth[0], truth[1:].sum(axis=0)]), two).min() > 5


def test_without_drums_the_noise_belongs_to_no_source():
    found = decompose(api.PitchedPercussiveNTF())
    assert list(found.labels) == [0, 1, -1, -1]
    np.testing.assert_allclose(stems_of(found).sum(axis=0), DUET.samples, atol=1e-5)


@pytest.mark.parametrize(
    ("step", "model", "cause"),
    [
        (api.STFT(), api.ShiftedNMF(), "Use ConstantQ"),
        (api.MelSpectrogram(), api.ShiftedNTF(cost="linear"), "cannot shift on a mel"),
        (api.ConstantQ(), api.HarmonicNTF(), "Use STFT"),
        (api.MelSpectrogram(), api.SourceFilterNTF(), "Use STFT"),
        (api.STFT(), api.HarmonicNTF(pitch_ranges=[(60, 50)]), "upside down"),
        (api.STFT(), api.HarmonicNTF(3, pitch_ranges=RANGES), "n_sources is 3"),
        (api.STFT(), api.HarmonicNTF(inharmonicity=-1), "inharmonicity"),
        (api.STFT(), api.SourceFilterNTF(n_smooth_iter=-1), "n_smooth_iter"),
        (api.STFT(), api.PitchedPercussiveNTF(stems="all"), "stems"),
        (api.STFT(), api.NTF(89, init="piano"), "at most 88"),
        (api.STFT(), api.ConvolutiveNMF(n_time_shifts=0), "n_time_shifts"),
    ],
)
def test_fit_refuses_at_once(step, model, cause):
    with pytest.raises(ValueError, match=cause):
        make_pipeline(step, model).fit([DUET])


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (api.HarmonicNTF(pitch_ranges=[(60, 110)]), "Nyquist"),
        (api.ShiftedNTF(cost="linear", pitch_ranges=[(60, 110)]), "Nyquist"),
        (api.ShiftedNTF(cost="linear", fmin=5000), "Nyquist"),
        (api.HarmonicNTF(3), "n_sources is 3"),
        (api.HarmonicNTF(inharmonicity=[0, 0, 0]), "each of 2 sources"),
        (api.HarmonicNTF(pitch_ranges=[(50, 60), None]), "Use PitchedPercussiveNTF"),
    ],
)
def test_settings_that_do_not_suit_the_recording_are_refused(model, cause):
    with pytest.raises(ValueError, match=cause):
        decompose(model)


@pytest.mark.parametrize(
    ("step", "settings"),
    [
        (api.ConstantQ(), {"init": "harmonic"}),
        (api.STFT(), {"init": "harmonic", "cost": "linear"}),
        (api.STFT(), {"beta_loss": 0, "cost": "linear"}),
    ],
)
def test_missing_frames_do_not_reach_a_shifted_model(step, settings):
    spoiled = BLIND.samples.copy()
    spoiled[:, -NOTE:] = 50 * play([90], WEIGHTS[0])
    clean, other = step.transform([BLIND, api.Recording(spoiled, RATE)])
    weights = (clean.magnitude == other.magnitude).all(axis=(1, 2), keepdims=True)
    model = api.ShiftedNMF(weights=weights, max_iter=3, random_state=0, **settings)
    one, two = (item.model for item in model.transform([clean, other]))
    assert one.pitch_ranges_ == two.pitch_ranges_
    np.testing.assert_array_equal(one.components_, two.components_)
