import pickle

import numpy as np
import pytest

from sklearn_tensorsep import STFT, Recording, Resynthesis, VoiceNTF, make_separator, separate
from sklearn_tensorsep._models.voices.decay import falling_ratios
from sklearn_tensorsep.metrics import snr

RATE, BEAT, STRETCH = 16000, 0.75, 6e-4
TIME = np.arange(int(BEAT * RATE)) / RATE
HARMONICS = np.arange(1, 13)[:, None]
CHORDS = [(48, 55, 64), (53, 57, 60), (50, 59, 65), (48, 55, 64)]
TUNE = [72, 69, 74, 76]


def struck(pitch):
    hertz = 440 * 2 ** ((pitch - 69) / 12) * HARMONICS * np.sqrt(1 + (HARMONICS**2 - 1) * STRETCH)
    partials = np.sin(2 * np.pi * hertz * TIME + HARMONICS**2) / HARMONICS
    edges = np.minimum(1, np.minimum(TIME / 0.003, TIME[::-1] / 0.03))
    return 0.1 * edges * (partials * np.exp(-TIME * (1.5 + HARMONICS / 2))).sum(axis=0)


def bowed(pitch):
    bend = 0.2 * np.sin(2 * np.pi * 5.5 * TIME)
    phase = 2 * np.pi * np.cumsum(440 * 2 ** ((pitch + bend - 69) / 12)) / RATE
    edges = np.minimum(1, np.minimum(TIME, TIME[::-1]) / 0.05)
    return 0.05 * edges * (np.sin(HARMONICS * phase) / HARMONICS)[:6].sum(axis=0)


def duo(tune=TUNE):
    chords = [sum(map(struck, chord)) for chord in CHORDS]
    return np.array([np.concatenate(list(map(bowed, tune))), np.concatenate(chords)])[:, None]


STEMS = duo()
SOLO = [(0, k * BEAT, (k + 1) * BEAT, pitch) for k, pitch in enumerate(TUNE)]
NOTES = SOLO + [(1, k * BEAT, (k + 1) * BEAT, p) for k, chord in enumerate(CHORDS) for p in chord]


def decompose(model=None, **hints):
    recording = Recording(STEMS.sum(axis=0), RATE, **hints)
    return (model or VoiceNTF()).transform(STFT().transform([recording]))[0]


@pytest.fixture(scope="module")
def written():
    return decompose(notes=NOTES, instruments=["violin", "piano"])


def test_the_strings_pitches_and_stretch_are_recovered(written):
    model = written.model
    own = model.pitch_sources_ == 1
    assert model.is_struck_.tolist() == [False, True]
    assert not model.inharmonicities_[~own].any()
    np.testing.assert_allclose(model.inharmonicities_[own], STRETCH, rtol=0.25)
    np.testing.assert_allclose(model.pitches_[own], np.rint(model.pitches_[own]), atol=0.11)


def test_struck_notes_only_fall_and_so_does_the_loss():
    # The score misses that the first chord is struck again.
    held = SOLO + [(1, 0, 4 * BEAT, pitch) for pitch in CHORDS[0]]
    for instrument, falls in (("piano", True), ("organ", False)):
        model = decompose(notes=held, instruments=["violin", instrument]).model
        levels = model.contour_levels_[model.contours_[1] == len(SOLO)].sum(axis=1)[8:]
        assert (np.diff(levels) <= 1e-4 * levels.max()).all() == falls
        assert (np.diff(model.loss_curve_) < 0).all()


def test_falling_levels_are_weighted_means_of_those_that_rose():
    wanted, weights = np.array([1.0, 9, 2, 5, 1, 7]), np.array([1.0, 1, 1, 2, 1, 1])
    ratios = falling_ratios(wanted, weights, np.array([1, 6]), np.array([5, 6]))
    np.testing.assert_allclose(wanted * ratios, [1, 9, 4, 4, 1, 7])


def test_the_model_of_strings_separates_better(written):
    plain = decompose(notes=NOTES, instruments=["violin", "organ"])
    better, worse = (snr(STEMS, e).mean() for e in Resynthesis("wiener").predict([written, plain]))
    assert better > worse + 1


def test_a_score_alone_shows_which_part_is_struck():
    assert decompose(notes=NOTES).model.is_struck_.tolist() == [False, True]
    tracked = decompose(VoiceNTF(detector="tracker"), notes=NOTES)
    assert not tracked.model.is_struck_.any()


@pytest.mark.parametrize(("tune", "order"), [(TUNE, [1, 0]), ([43, 41, 38, 40], [0, 1])])
def test_auto_finds_a_soloist_above_or_below_the_chords(tune, order):
    stems = duo(tune)
    recording = Recording(stems.sum(axis=0), RATE)
    assert "and a piano" in make_separator("auto").choose(recording).reason
    solo = [(*note[:3], pitch) for note, pitch in zip(SOLO, tune, strict=True)]
    with_score = snr(stems, separate(recording.replace(notes=solo + NOTES[len(SOLO) :])))
    assert (snr(stems, separate(recording)[order]) > with_score - 1).all()
    assert with_score.mean() > 8


def test_instruments_beyond_the_score_are_found_by_ear():
    recording = Recording(STEMS.sum(axis=0), RATE, notes=SOLO, instruments=["violin", "piano"])
    assert snr(STEMS, separate(recording)).min() > 12


def test_a_model_that_was_saved_without_struck_notes_still_renders():
    decomposition = decompose(notes=NOTES, instruments=["violin", "organ"])
    expected = decomposition.source_magnitude(1)
    for name in ("is_struck_", "inharmonicities_", "note_inharmonicities_"):
        delattr(decomposition.model, name)
    loaded = pickle.loads(pickle.dumps(decomposition))
    np.testing.assert_array_equal(loaded.source_magnitude(1), expected)


def test_all_strokes_of_a_key_share_their_timbre(written):
    sources, notes, _, pitches = written.model.contours_
    keys = np.rint(pitches[np.unique(notes, return_index=True)[1]])
    first, last, other = written.model.note_deviations_[(sources == 1) & np.isin(keys, (48, 53))][
        [0, 2, 1]
    ]
    np.testing.assert_array_equal(first, last)
    assert not np.allclose(first, other, rtol=0.05)
