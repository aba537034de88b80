import inspect
import pickle
import subprocess
import sys
from functools import cache

import joblib
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import sklearn_tensorsep as api
from sklearn_tensorsep import Checkpoint, NoteDetector, checkpoint_of, make_separator
from sklearn_tensorsep._training.trainable import Trainable, trainables_in
from sklearn_tensorsep.datasets import load_stems, make_mixtures
from sklearn_tensorsep.plotting import LossDisplay

torch = pytest.importorskip("torch")
pytestmark = pytest.mark.slow

X, Y = make_mixtures(2, duration=4, sample_rate=16000, hints="notes", random_state=0)
BLIND = [x.replace(notes=None, pitch_ranges=None) for x in X]
VOICES = "model__detector", "model__assigner", "synthesis"


def learning(method, *stages, steps=2, **settings):
    """A recipe whose stages learn from nothing, so that any step is kept."""
    for stage in stages:
        prefix = f"{stage}__" * bool(stage)
        settings |= {f"{prefix}max_iter": steps, f"{prefix}checkpoint": "random"}
    return make_separator(method, random_state=0).set_params(**settings)


@pytest.fixture(scope="module")
def songs(make_song):
    names = ["vocals", "drums", "bass", "other"]
    made = [make_song(key) for key in (62, 57)]
    return [song.replace(source_names=names) for song, *_ in made], [song[1] for song in made]


def test_the_detector_learns_what_its_labels_say_and_carries_it_to_other_tracks():
    def an_octave_down(tracks):
        rows = ([(*note[:3], note[3] - 12) for note in x.notes] for x in tracks)
        return [x.replace(notes=notes) for x, notes in zip(tracks, rows, strict=True)]

    tracks = an_octave_down(make_mixtures(7, sample_rate=16000, hints="notes", random_state=0)[0])
    detector = NoteDetector(max_iter=60, learning_rate=3e-3, retention=0, random_state=0)
    assert NoteDetector().score(tracks[5:]) < 0.1
    assert detector.fit(tracks[:5]).score(tracks[5:]) > 0.7
    assert len(detector.loss_curve_) == detector.n_iter_ == 60
    assert detector.loss_curve_[-10:].mean() < detector.loss_curve_[:10].mean() / 2
    np.testing.assert_array_equal(
        LossDisplay.from_estimator(detector).loss_curve, detector.loss_curve_
    )
    steps, losses = detector.validation_curve_.T
    assert detector.best_iter_ == steps[losses.argmin()] > 0


def test_a_few_pianos_help_other_pianos_and_do_not_wreck_ensembles(corpora):
    pianos, ensembles = (load_stems(corpora / name, "notes")[0] for name in ("pianos", "ensembles"))
    trained = NoteDetector(max_iter=300, random_state=0).fit(pianos[:8])
    assert trained.score(pianos[8:]) > NoteDetector().score(pianos[8:]) + 0.02
    assert trained.score(ensembles[::2]) > NoteDetector().score(ensembles[::2]) - 0.02


@pytest.mark.parametrize(
    ("method", "stage"),
    [
        ("voices", "model__assigner"),
        ("voices", "synthesis"),
        ("song", "model__melody"),
        ("song", "refiner"),
        ("auto", ""),
    ],
)
def test_each_network_learns_from_nothing(method, stage, songs):
    tracks = (
        songs
        if method == "song"
        else make_mixtures(2, n_sources=4, n_drums=1, hints="notes", random_state=0)
    )
    fitted = learning(method, stage, steps=20).fit(*tracks)
    records = checkpoint_of(fitted).records
    assert len(records) == (3 if method == "auto" else 1)
    for record in records.values():
        before, after = record["validation_loss"]
        assert after < 0.97 * before
        assert record["start"] is None
    assert np.isfinite(fitted.predict(tracks[0][:1])[0]).all()


def test_harmful_training_stops_early_and_keeps_the_starting_weights():
    detector = NoteDetector(max_iter=20, learning_rate=1, retention=0, random_state=0).fit(X)
    assert detector.best_iter_ == 0
    assert detector.n_iter_ < 20
    assert detector.predict(X) == NoteDetector().predict(X)
    detector.set_params(early_stopping=False, learning_rate=0.5, max_iter=8).fit(X)
    assert detector.best_iter_ == detector.n_iter_ == 8
    assert detector.validation_curve_[-1, 1] > detector.validation_curve_[0, 1]


@cache
def trained_voices():
    """It gets stems alone, and labels them itself."""
    steps = {f"{stage}__max_iter": 4 for stage in VOICES}
    return make_separator("voices", random_state=0).set_params(**steps).fit(BLIND, Y)


def test_a_pipeline_trains_its_stages_in_order_and_leaves_the_given_ones_alone():
    pipeline = trained_voices()
    model, saved = pipeline["model"], checkpoint_of(pipeline)
    assert sorted(saved.weights) == ["notes", "players", "refiner"]
    assert model.assigner_.detector is model.detector_
    assert model.detector_.best_iter_ > 0
    assert not hasattr(model.detector, "checkpoint_")
    record = saved.records["notes"]
    assert (record["seed"], record["max_iter"], record["version"]) == (0, 4, api.__version__)
    assert record["start"] == Checkpoint.load().records["notes"]
    assert not checkpoint_of(clone(pipeline)).weights


def test_the_result_is_the_same_from_joblib_without_torch_and_from_its_file(tmp_path):
    expected = trained_voices().predict(BLIND[:1])[0]
    assert not np.array_equal(expected, make_separator("voices").predict(BLIND[:1])[0])
    checkpoint_of(trained_voices()).save(tmp_path / "weights")
    reloaded = make_separator("voices", checkpoint=tmp_path / "weights")
    np.testing.assert_array_equal(reloaded.predict(BLIND[:1])[0], expected)

    assert b"sklearn_tensorsep._" not in pickle.dumps(trained_voices())
    joblib.dump((trained_voices(), BLIND[:1], expected), tmp_path / "saved")
    code = (
        "import joblib, sys; pipeline, X, expected = joblib.load('saved');"
        "print((pipeline.predict(X)[0] == expected).all(), 'torch' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, cwd=tmp_path)
    assert done.stdout.split() == [b"True", b"False"], done.stderr


def test_a_model_with_a_fixed_count_can_be_trained():
    pipeline = make_separator("voices", 2, random_state=0).set_params(synthesis__max_iter=30)
    assert pipeline.fit(X, Y)["synthesis"].n_iter_ > 10


CHANGES = {"max_iter": 3, "learning_rate": 1e-3, "retention": 0.2, "random_state": 1}


def test_every_parameter_of_training_acts_and_a_seed_repeats_the_weights(capsys):
    def weights(**settings):
        detector = NoteDetector(
            **{"max_iter": 2, "random_state": 0, "early_stopping": False} | settings
        ).fit(X)
        return joblib.hash(detector.checkpoint_.weights), "%|" in capsys.readouterr().err

    others = "checkpoint", "verbose", "early_stopping"
    assert {*CHANGES, *others} == inspect.signature(Trainable).parameters.keys()
    state, (usual, has_progress) = torch.get_rng_state(), weights()
    assert not has_progress
    assert weights(verbose=True) == (usual, True)
    assert torch.equal(state, torch.get_rng_state())
    for name, value in (*CHANGES.items(), ("checkpoint", "random")):
        assert weights(**{name: value})[0] != usual, name


@pytest.mark.parametrize("method", ["voices", "song", "auto"])
def test_every_tensor_follows_the_weights_to_their_device(method, songs, monkeypatch):
    """Tensors on torch's `meta` device have no values, and refuse to meet others as a GPU's do."""
    from sklearn_tensorsep._training import optimiser

    read = []
    monkeypatch.setattr(optimiser, "device", lambda: "meta")
    monkeypatch.setattr(
        torch.Tensor, "cpu", lambda t: read.append(t.device.type) or torch.zeros(t.shape)
    )
    stages = {"voices": VOICES, "song": ("model__melody", "refiner"), "auto": ("",)}[method]
    tracks = (
        songs
        if method == "song"
        else make_mixtures(1, n_sources=3, n_drums=1, hints="notes", random_state=0)
    )
    for stage in stages:
        learning(method, stage, steps=1).fit(*tracks)
    assert set(read) == {"meta"}


@pytest.mark.parametrize(
    ("estimator", "tracks", "message"),
    [
        (
            NoteDetector(),
            (BLIND,),
            "recording 0, which has no notes|recording 1, which has no notes",
        ),
        (NoteDetector(), (X, Y[:1]), "y holds stems for 1"),
        (NoteDetector(), (X, [stems[..., :99] for stems in Y]), "does not match its length"),
        (NoteDetector(), (X, [stems[:1] for stems in Y]), "1 stems for the 2 sources"),
        (NoteDetector(), (BLIND, [0 * stems for stems in Y]), "nothing to learn.*needs notes"),
        (api.PlayerAssigner(), ([X[0].replace(notes=[(-1, 0, 1, 60)])],), "have no source"),
        (api.MelodyTracker(), (X,), r"call fit\(X, y\)"),
        (api.MelodyTracker(), (X, Y), "which stem holds the vocals"),
        (api.AutoSeparator(), ([X[0].replace(instruments=["flute", "rest"])], Y[:1]), "nothing to"),
        (make_separator("voices").set_params(model__detector="tracker"), (X,), r"fit\(X, y\)"),
        (make_pipeline(api.STFT(), api.SongNMF(), api.MaskRefiner()), (X, Y), "which stem holds"),
        (
            make_separator("panned").set_params(synthesis__refine=True),
            (X, Y),
            "cannot be trained behind PannedNTF",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_what_cannot_be_trained_says_why(estimator, tracks, message):
    estimator = clone(estimator)
    (estimator[-1] if hasattr(estimator, "steps") else estimator).set_params(max_iter=2)
    with pytest.raises(ValueError, match=message):
        estimator.fit(*tracks)


def test_decompositions_without_their_steps_cannot_train_a_refiner():
    items = list(make_separator("voices")[:2].fit_transform(X))
    with pytest.raises(ValueError, match="Fit the whole pipeline"):
        api.Resynthesis("wiener", refine=True, max_iter=1).fit(items, Y)


def test_the_default_passes_training_on_to_its_recipes():
    auto = learning("auto", "voices__model__detector").fit(X, Y)
    assert [type(s) for s in trainables_in(auto) if hasattr(s, "loss_curve_")] == [NoteDetector]
    assert not np.array_equal(auto.predict(BLIND)[0], make_separator("auto").predict(BLIND)[0])
