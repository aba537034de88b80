"""What each learner makes of one source's frames."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_tensorsep import STFT, SupervisedNMF
from sklearn_tensorsep._models.supervised.dictionaries import on_axis, sounding_frames

random = np.random.RandomState(0)
NOTES = np.kron(np.eye(3), [1, 0.6, 0.3, 0]) + 0.01
# Single notes and chords of two, with some noise.
LEVELS = np.tile([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0.5, 0], [0, 1, 0.5], [0.5, 0, 1]], (20, 1))
FRAMES = LEVELS * random.uniform(0.5, 1, (120, 1)) @ NOTES * random.uniform(0.9, 1.1, (120, 12))


def learned(count=3, **settings):
    model = SupervisedNMF(count, max_iter=1, random_state=0, **settings)
    return model.fit(FRAMES, np.zeros(len(FRAMES))).dictionaries_[0]


def similarity(spectra, others):
    """Each spectrum's highest cosine with one of the others."""
    return (spectra @ others.T / np.linalg.norm(others, axis=1)).max(axis=1)


@pytest.mark.parametrize("learner", ["nmf", "isa", "frames", "kmeans"])
def test_a_dictionary_has_n_components_unit_spectra(learner):
    assert_allclose(np.linalg.norm(learned(5, learner=learner), axis=1), np.ones(5))


def test_each_learner_has_its_mark():
    assert_allclose(similarity(learned(learner="frames"), FRAMES), 1)
    assert learned(learner="isa").min() < 0
    # Six groups of frames have the six chords as their means.
    assert similarity(learned(6, learner="kmeans"), LEVELS @ NOTES).min() > 0.9995
    # Three means are blends of chords, where NMF finds the notes.
    assert similarity(learned(learner="kmeans"), NOTES).max() < 0.98
    assert similarity(learned(learner="nmf"), NOTES).min() > 0.99


def test_training_sparsity_favours_whole_chords_over_their_notes():
    plain, sparse = (similarity(learned(training_sparsity=s), NOTES).mean() for s in (0, 3))
    assert sparse < plain - 0.005


@pytest.mark.parametrize("level", [1e-3, 1e3])
def test_rests_are_dropped_and_the_level_is_removed(level):
    frames = level * np.array([[1, 3], [0.01, 0.02], [0.04, 0.04], [3.92, 4]])
    assert_allclose(sounding_frames(frames, 10, random), frames[[0, 2, 3]] / (2 * level))


def test_spectra_are_interpolated_to_a_finer_axis_and_averaged_on_a_coarser_one():
    coarse, fine = np.arange(0, 41, 8.0), np.arange(41.0)
    spectrum = np.array([[1.0, 5, 2, 0, 3, 3]])
    assert_allclose(on_axis(spectrum, coarse, fine)[0], np.interp(fine, coarse, spectrum[0]))
    # A partial between two coarse bins must not be lost.
    assert_allclose(on_axis(np.eye(41)[[12]], fine, coarse), [[0, 0.5 / 9, 0.5 / 9, 0, 0, 0]])
    assert_allclose(on_axis(np.ones((1, 41)), fine, coarse), 1)


def test_a_positive_transposition_raises_the_pitch():
    tone = np.sin(2 * np.pi * 500 * np.arange(4000) / 8000)
    spectrograms = STFT(sample_rate=8000).transform([tone])
    model = SupervisedNMF(1, transpositions=[12], max_iter=1).fit(spectrograms, [[tone]])
    found = model.transform(spectrograms)[0].model
    assert found.frequencies_[found.components_.argmax()] == 1000


@pytest.mark.parametrize("power", [1, 2])
def test_combs_fill_the_usual_range_under_nyquist_at_the_spectrograms_power(power):
    spectrograms = STFT(1024, sample_rate=3520, power=power).transform([np.ones(2000)])
    model = SupervisedNMF(dictionaries="combs", max_iter=1).transform(spectrograms)[0].model
    assert model.pitches_.tolist() == list(range(33, 93))
    first, second = model.components_[69 - 33, [128, 256]]
    assert second / first == pytest.approx(10 ** (-6 * power / 20), rel=1e-3)
