import joblib
import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV

from sklearn_tensorsep import NoteDetector, PlayerAssigner, Recording, VoiceNTF, make_separator
from sklearn_tensorsep.datasets import make_mixtures


def trios(count=1, **options):
    options = {"n_sources": 3, "sample_rate": 16000, "hints": "notes", "random_state": 0} | options
    X, y = make_mixtures(count, **options)
    return [recording.replace(pitch_ranges=None) for recording in X], y


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
def test_the_detector_finds_the_notes_at_any_rate(rate):
    assert NoteDetector().score(trios(sample_rate=rate)[0]) > 0.85


def test_the_assigner_gives_them_to_their_players():
    X, _ = trios(2)
    assert PlayerAssigner().score(X) > 0.8
    assert PlayerAssigner(1).score(X) < 0.6


def test_the_detector_sees_neither_the_true_notes_nor_the_level():
    (trio,), _ = trios()
    deaf = Recording(trio.samples / 1024, trio.sample_rate)
    assert NoteDetector().predict([trio]) == NoteDetector().predict([deaf]) != [()]


def test_the_assigner_keeps_known_notes_and_learns_who_is_who_from_them():
    (trio,), _ = trios()
    true = [((source + 1) % 3, *rest) for source, *rest in trio.notes]  # in no order of pitch
    given = [note if k % 5 == 0 else (-1, *note[1:]) for k, note in enumerate(true)]
    (found,) = PlayerAssigner().predict([trio.replace(notes=given)])
    assert [note[1:] for note in found] == [note[1:] for note in given]
    assert found[::5] == tuple(true[::5])
    assert np.mean([a == b for a, b in zip(found, true, strict=True)]) > 0.9
    assert found.source_probabilities.shape == (len(true), 3)


@pytest.mark.parametrize("stage", [NoteDetector(), PlayerAssigner()])
@pytest.mark.parametrize("samples", [np.zeros(4000), np.ones(1), np.ones((3, 5000))])
def test_silence_has_no_notes(stage, samples):
    assert stage.predict([samples]) == [()]


def test_the_detector_can_be_searched_alone():
    search = GridSearchCV(NoteDetector(), {"threshold": [0.9999, 0.5]}, cv=2).fit(trios(2)[0])
    assert search.best_params_ == {"threshold": 0.5}


def test_both_can_be_searched_in_a_recipe_and_saved(tmp_path):
    X, y = trios(2, hints=None, duration=2)
    grid = {"model__detector__threshold": [1, 0.3], "model__assigner__least_chance": [0.001, 1]}
    search = GridSearchCV(make_separator("voices"), grid, cv=[([0], [1])]).fit(X, y)
    assert search.best_params_["model__detector__threshold"] == 0.3
    assert len(set(search.cv_results_["mean_test_score"])) == 3  # at 1 there are no notes
    joblib.dump(search.best_estimator_, tmp_path / "best")
    assert b"sklearn_tensorsep._" not in (tmp_path / "best").read_bytes()


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (NoteDetector(threshold=0), "threshold must be"),
        (PlayerAssigner(least_chance=2), "least_chance must be"),
        (VoiceNTF(detector="ears"), "with predict, or 'tracker'"),
        (VoiceNTF(assigner=PlayerAssigner), "assigner must be an estimator"),
        (VoiceNTF(detector=NoteDetector(threshold=-1)), "threshold must be"),
    ],
)
def test_bad_settings_name_their_cause(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(np.ones((4, 9)))


def test_scoring_needs_true_notes():
    with pytest.raises(ValueError, match="needs the true notes"):
        NoteDetector().score(trios(hints=None)[0])
