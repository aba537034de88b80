"""Stages that are not ours, and notes without players."""

import pickle
import threading

import numpy as np
import pandas as pd
import pytest
import soundfile
from sklearn.base import BaseEstimator
from sklearn.model_selection import GridSearchCV

from sklearn_tensorsep import (
    Melody,
    MelodyTracker,
    NoteDetector,
    Notes,
    PlayerAssigner,
    Recording,
    make_separator,
    separate_file,
)
from sklearn_tensorsep._streaming import block_sizes
from sklearn_tensorsep.datasets import load_stems, make_mixtures
from sklearn_tensorsep.metrics import snr

RATE = 16000


@pytest.fixture(scope="module")
def trio():
    """A recording without hints, its stems from low to high, and its notes."""
    options = {"n_sources": 3, "duration": 3, "sample_rate": RATE, "hints": "notes"}
    (mixture,), (stems,) = make_mixtures(1, random_state=0, **options)
    order = np.argsort([sum(span) for span in mixture.pitch_ranges])
    notes = [(int(np.argsort(order)[source]), *rest) for source, *rest in mixture.notes]
    return Recording(mixture.samples, RATE, n_sources=3), stems[order], notes


def unassigned(notes, kept=()):
    return [note if k in kept else (-1, *note[1:]) for k, note in enumerate(notes)]


def voices(**stages):
    return make_separator("voices").set_params(**{f"model__{k}": v for k, v in stages.items()})


def model_of(pipeline, recording):
    return pipeline[:-1].fit_transform([recording])[0].model


class Giving:
    """It has nothing but `predict`."""

    def __init__(self, result):
        self.result = result

    def predict(self, X):
        return [self.result(x) if callable(self.result) else self.result for x in X]


class Learning(BaseEstimator):
    """It gives the notes of the recordings that it was fitted on, moved by `shift`."""

    def __init__(self, shift=0):
        self.shift = shift

    def fit(self, X, y=None):
        self.notes_, self.n_stems_ = X[0].notes or [(0, 0, X[0].duration, 60)], y and len(y[0])
        return self

    def predict(self, X):
        return [[(*note[:3], note[3] + self.shift) for note in self.notes_] for _ in X]


def test_a_detectors_notes_make_the_stems_and_its_sources_do_not(trio):
    recording, stems, notes = trio
    misleading = [(7, *note[1:]) for note in notes]
    whole, few = (
        voices(detector=Giving(n)).predict([recording])[0] for n in (misleading, notes[:3])
    )
    assert snr(stems, whole).min() > 10 > 4 > snr(stems, few).mean()


def test_a_detector_may_give_a_table_and_hold_what_cannot_be_copied(trio):
    recording, stems, notes = trio
    detector = Giving(pd.DataFrame([("violin", *note[1:]) for note in notes]))
    detector.lock = threading.Lock()
    auto = make_separator("auto").set_params(voices__model__detector=detector)
    assert snr(stems, auto.predict([recording])[0]).min() > 10


def test_the_tracker_hands_its_notes_to_an_assigner_from_outside(trio):
    last = Giving(lambda x: [(2, *note[1:]) for note in x.notes])
    found = model_of(voices(detector="tracker", assigner=last), trio[0]).notes_
    assert {note[0] for note in found} == {2}


def test_a_subclass_of_ours_is_called_through_predict(trio):
    class Lowest(NoteDetector):
        def predict(self, X):
            return [[note for note in notes if note[3] < 60] for notes in super().predict(X)]

    assert 0 < max(note[3] for note in model_of(voices(detector=Lowest()), trio[0]).notes_) < 60


def test_our_stages_behind_a_wrapper_give_the_same_stems(trio):
    stages = {"detector": NoteDetector(), "assigner": PlayerAssigner()}
    wrapped = {
        k: Giving(lambda x, s=s: s.predict([pickle.loads(pickle.dumps(x))])[0])
        for k, s in stages.items()
    }
    np.testing.assert_array_equal(*(voices(**s).predict([trio[0]])[0] for s in (stages, wrapped)))


def test_probabilities_and_pitch_curves_reach_the_fit(trio):
    recording, _, notes = trio
    false = (-1, 0.5, 2.5, 91)
    for probability in (1, 0.05):
        found = Notes([*notes, false], probabilities=[1] * len(notes) + [probability])
        model = model_of(voices(detector=Giving(found), assigner=Giving(by_pitch)), recording)
        assert (91 in [note[3] for note in model.notes_]) == (probability == 1)

    pitches = np.linspace(60, 66, 2 * RATE)
    phase = 2 * np.pi * np.cumsum(440 * 2 ** ((pitches - 69) / 12)) / RATE
    glide = Recording(sum(np.sin(h * phase) / h for h in range(1, 6)), RATE, n_sources=1)
    found = Notes([(-1, 0, 2, 63)], pitch_curves=[pitches[::100]])
    (curve,) = model_of(voices(detector=Giving(found)), glide).pitch_curves_
    np.testing.assert_allclose(curve[4:-5], np.linspace(60, 66, len(curve))[4:-5], atol=0.2)


def by_pitch(recording):
    """The highest notes are the first source's. The rows come in another order than they went."""
    return sorted((2 - int(np.digitize(note[3], [56, 70])), *note[1:]) for note in recording.notes)


def test_an_assigner_gets_open_notes_beside_known_ones_and_decides_the_order(trio):
    recording, _, notes = trio
    seen = []
    assigner = Giving(lambda x: seen.append(x.notes) or by_pitch(x))
    given = unassigned(notes, kept=[0])
    found = model_of(voices(assigner=assigner), recording.replace(notes=given)).notes_
    assert seen == [tuple(given)]
    wanted = [notes[0], *by_pitch(recording.replace(notes=notes[1:]))]
    assert sorted((n[0], n[3]) for n in found) == sorted((n[0], n[3]) for n in wanted)


@pytest.mark.parametrize("detector", [None, "tracker"])
def test_notes_without_players_are_placed_and_a_few_with_them_set_the_order(trio, detector):
    recording, stems, notes = trio
    turned = [((source + 1) % 3, *rest) for source, *rest in notes]
    blind, taught = voices(detector=detector).predict(
        [
            recording.replace(notes=unassigned(notes)),
            recording.replace(notes=unassigned(turned, kept=range(0, len(notes), 5))),
        ]
    )
    assert snr(stems, blind).min() > 10
    assert snr(np.roll(stems, 1, axis=0), taught).min() > 10


def test_notes_without_players_leave_the_count_open(trio):
    recording, _, notes = trio
    blind = recording.replace(n_sources=None, notes=unassigned(notes))
    assert blind.n_sources is None
    assert [len(make_separator("auto", n).predict([blind])[0]) for n in (None, "auto")] == [2, 3]


def test_notes_without_players_are_aligned_and_streamed(tmp_path, monkeypatch):
    monkeypatch.setattr(block_sizes, "_LONGEST_SECONDS", 8)
    (duet,), (stems,) = make_mixtures(
        1, duration=12, sample_rate=8000, hints="notes", random_state=0
    )
    soundfile.write(tmp_path / "duet.wav", duet.samples.T, 8000, "FLOAT")
    slower = [(-1, 1.2 * on, 1.2 * off, key + 2) for _, on, off, key in duet.notes]
    result = separate_file(
        tmp_path / "duet.wav", tmp_path / "out", method=voices(align=True), notes=slower
    )
    assert "2 semitones lower" in result.alignment
    assert (
        snr(stems[::-1, 0], np.array([soundfile.read(path)[0] for path in result.paths])).min() > 10
    )


def test_a_few_notes_with_players_set_the_order_in_every_block(tmp_path, monkeypatch):
    monkeypatch.setattr(block_sizes, "_LONGEST_SECONDS", 8)
    (duet,), (stems,) = make_mixtures(
        1, duration=20, sample_rate=8000, hints="notes", random_state=0
    )
    soundfile.write(tmp_path / "duet.wav", duet.samples.T, 8000, "FLOAT")
    notes = unassigned(duet.notes, [k for k, n in enumerate(duet.notes) if n[1] > 19])
    paths = separate_file(tmp_path / "duet.wav", tmp_path / "out", notes=notes).paths
    assert snr(stems[:, 0], np.array([soundfile.read(path)[0] for path in paths])).min() > 10


@pytest.mark.parametrize("method", ["voices", "auto"])
def test_fit_trains_a_clone_of_a_stage_which_a_search_can_tune(trio, method, tmp_path):
    recording, stems, notes = trio
    prefix = "voices__" * (method == "auto") + "model__detector"
    separator = make_separator(method).set_params(**{prefix: (detector := Learning())})
    separator.fit([recording.replace(notes=notes)], [stems])
    assert not hasattr(detector, "notes_")
    assert snr(stems, pickle.loads(pickle.dumps(separator)).predict([recording])[0]).min() > 10
    X, grid = [recording.replace(notes=notes), recording], {f"{prefix}__shift": [1, 0]}
    search = GridSearchCV(separator, grid, cv=[([0], [1])], refit=False).fit(X, [stems] * 2)
    assert search.best_params_ == {f"{prefix}__shift": 0}


def test_a_stage_is_fitted_on_recordings_whatever_the_pipeline_was_given(trio):
    pipeline = voices(detector=Learning()).set_params(spectrogram__sample_rate=RATE)
    fitted = pipeline.fit([trio[0].samples], [trio[1]])["model"].detector_
    assert (fitted.notes_, fitted.n_stems_) == ([(0, 0, 3, 60)], 3)
    assert not hasattr(pipeline.set_params(model__detector__shift=1)["model"], "detector_")


def test_a_stage_that_was_trained_beforehand_needs_no_fit(trio):
    recording, stems, notes = trio
    detector = Learning().fit([recording.replace(notes=notes)])
    assert snr(stems, voices(detector=detector).predict([recording])[0]).min() > 10


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        ({"detector": Giving([(0, 1, 60)])}, "detector Giving gave a wrong result.*must be rows"),
        ({"detector": Giving(None)}, "detector Giving gave a wrong result"),
        ({"assigner": Giving([(0, 0, 1, 60)])}, "assigner Giving.*change only their sources"),
        ({"assigner": Giving(lambda x: [(3, *n[1:]) for n in x.notes])}, "has 3 sources"),
    ],
)
def test_a_wrong_result_names_the_stage_and_the_cause(trio, stages, message):
    with pytest.raises(ValueError, match=message):
        voices(**stages).predict([trio[0]])


def test_a_detector_that_finds_nothing_still_gives_stems(trio):
    stems = voices(detector=Giving([])).predict([trio[0]])[0]
    np.testing.assert_allclose(stems.sum(axis=0), trio[0].samples, atol=1e-5)


def test_a_melody_from_outside_decides_what_the_vocals_are(make_song):
    song, stems, pitch = make_song()
    times, hertz = np.arange(0, 6, 0.005), 440 * 2 ** ((pitch[::80] - 69) / 12)

    def vocals(*melody):
        recipe = make_separator("song", random_state=0).set_params(model__melody=Giving(melody))
        return recipe.predict([song])[0][0]

    assert snr(stems[:1], vocals(times, hertz)[None]) > 6
    first_half = vocals(times[:600], np.nan_to_num(hertz[:600]))  # 0 is a rest too
    assert first_half[:, 4 * RATE :].std() < 0.02 * first_half.std()
    assert vocals([], []).std() < 1e-3 * song.samples.std()
    with pytest.raises(ValueError, match=r"melody stage Giving.*rising times"):
        vocals(times[::-1], hertz)


def test_our_melody_stage_gives_times_and_hertz(make_song):
    song, _, pitch = make_song()
    (melody,) = MelodyTracker().predict([song])
    times, hertz = melody
    true = 440 * 2 ** ((pitch[np.minimum(times * RATE, len(pitch) - 1).astype(int)] - 69) / 12)
    assert np.mean(np.abs(hertz / true - 1)[np.isfinite(true)] < 0.03) > 0.9
    assert np.isnan(hertz[np.abs(times - 3) < 0.4]).all()
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(melody)).probabilities, melody.probabilities
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda: Notes([(0, 0, 1, 60)], probabilities=[0.5, 0.5]),
        lambda: Notes([(0, 0, 1, 60)], probabilities=2),
        lambda: Notes([(0, 0, 1, 60)], pitch_curves=[[np.nan]]),
        lambda: Notes([(-2, 0, 1, 60)]),
        lambda: Melody([0, 1], [100]),
        lambda: Melody([0, 1], [100, 100], probabilities=np.zeros((2, 3))),
    ],
)
def test_the_public_forms_refuse_what_does_not_fit(make):
    with pytest.raises(ValueError, match="must"):
        make()


def test_true_notes_without_players_beat_the_count_alone_on_real_players(corpora):
    (scored,), (stems,) = load_stems(corpora / "ensembles/rondeau-070", "notes")
    blind = Recording(scored.samples, scored.sample_rate, n_sources=4)
    recipe = make_separator("voices")
    without, with_notes = (
        recipe.score([blind.replace(notes=notes)], [stems])
        for notes in (None, unassigned(scored.notes))
    )
    assert with_notes > without + 1
