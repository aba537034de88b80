import json
import pickle
import re
import subprocess
import sys
import zipfile

import joblib
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator

import sklearn_tensorsep as api
from sklearn_tensorsep import Checkpoint, NoteDetector, checkpoint_of, make_separator
from sklearn_tensorsep._analysis.pitch import note_network
from sklearn_tensorsep._measurements.analysis import analysed
from sklearn_tensorsep._networks.checkpoints import NETWORKS
from sklearn_tensorsep.datasets import make_mixtures

(DUET,), (STEMS,) = make_mixtures(1, duration=2, sample_rate=16000, random_state=0)


def shaken(*names, amount=0.1):
    """Return weights that differ from the shipped ones, and still work."""
    random, shipped = np.random.default_rng(0), Checkpoint.load().weights

    def moved(array):
        return (array * random.normal(1, amount, array.shape)).astype("f2").astype("f4")

    return Checkpoint({n: {k: moved(v) for k, v in shipped[n].items()} for n in names})


def test_each_shipped_file_records_its_commit_its_data_and_its_seed():
    records = Checkpoint.load().records
    assert sorted(records) == sorted(NETWORKS)
    for name, record in records.items():
        assert re.fullmatch("[0-9a-f]{40}", record["commit"])
        assert "benchmarks." in record["data"]
        assert name == "quality" or np.size(record["seed"])  # this regression has none
        counts = {"melody": 0, "song": 0, "singer": 0, "scene": 8, "quality": 8}
        assert len(record["compositions"]) == counts.get(name, 11)


def test_a_file_holds_plain_arrays_under_the_name_that_is_given(tmp_path):
    weights = shaken("notes", "count")
    weights.records["notes"] = {"seed": 3, "tracks": ["é"]}
    weights.save(tmp_path / "weights")
    with np.load(tmp_path / "weights", allow_pickle=False) as arrays:
        assert json.loads(str(arrays["record"]))["networks"]["notes"]["seed"] == 3
    loaded = Checkpoint.load(tmp_path / "weights")
    assert loaded.records == weights.records
    np.testing.assert_equal(loaded.weights, weights.weights)
    with pytest.raises(FileExistsError):
        weights.save(tmp_path / "weights")
    with pytest.raises(ValueError, match="nothing to save"):
        checkpoint_of(make_separator("auto")).save(tmp_path / "empty")


def test_changing_what_was_loaded_changes_no_later_load():
    first = Checkpoint.load()
    first.weights["count"]["output"] *= 0
    first.records["count"].clear()
    assert Checkpoint.load().weights["count"]["output"].any()
    assert Checkpoint.load().records["count"]


def test_a_folder_of_files_is_one_checkpoint(tmp_path):
    with pytest.raises(ValueError, match="folder without any checkpoint"):
        Checkpoint.load(tmp_path)
    for name in ("notes", "players"):
        shaken(name).save(tmp_path / f"{name}.npz")
    assert list(Checkpoint.load(tmp_path).weights) == ["notes", "players"]
    shaken("notes").save(tmp_path / "older.npz")
    with pytest.raises(ValueError, match=r"Several files .* 'notes'"):
        Checkpoint.load(tmp_path)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def with_layer(path, value):
    weights = shaken("notes")
    weights.weights["notes"]["read"] = value(weights.weights["notes"]["read"])
    weights.save(path)


def cut_short(path):
    shaken("notes").save(path)
    path.write_bytes(path.read_bytes()[:-2000])


def flipped(path):
    shaken("notes").save(path)
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 0xFF
    path.write_bytes(content)


def huge(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("record.npy", bytes(2**26 + 1))


def record(format=1, **networks):
    return json.dumps({"format": format, "networks": networks})


WRONG = {
    "is empty": lambda path: path.touch(),
    "not a checkpoint.*not a zip": lambda path: path.write_bytes(pickle.dumps(Trap("sprung"))),
    "not a checkpoint.*Object arrays": lambda path: np.savez(path, record=[Trap("sprung")]),
    "not a checkpoint.*no record": lambda path: np.savez(path, read=np.ones(3)),
    "not a checkpoint.*later version": lambda path: np.savez(path, record=record(2)),
    "not a checkpoint.*64 MiB": huge,
    "damaged: File is not": cut_short,
    "damaged: (Bad CRC|Error)": flipped,
    "not known: 'words'": lambda path: np.savez(path, record=record(words={})),
    "needs the network 'notes', but .* holds 'players'": lambda path: shaken("players").save(path),
    r"'read' it has the shape \(3, 64\)": lambda path: with_layer(path, lambda a: a[:3]),
    "notes/read holds NaN": lambda path: with_layer(path, lambda a: a * np.nan),
}


@pytest.mark.parametrize("message", WRONG)
def test_a_wrong_file_is_refused_by_name_and_never_unpickled(message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    WRONG[message](path := tmp_path / "weights.npz")
    for call in (NoteDetector(checkpoint=path).fit, NoteDetector(checkpoint=path).predict):
        with pytest.raises(ValueError, match=message) as raised:
            call([DUET])
        assert "weights.npz" in str(raised.value)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"checkpoint": 3}, "must be a path"),
        ({"checkpoint": "random"}, "max_iter above 0"),
        ({"max_iter": -1}, "max_iter must"),
        ({"learning_rate": 0}, "learning_rate must"),
        ({"retention": 2}, "retention must"),
    ],
)
def test_wrong_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        NoteDetector(**settings).fit([DUET])


@pytest.mark.parametrize("name", ["notes", "players", "refiner", "melody", "song"])
def test_each_network_of_a_checkpoint_reaches_the_stems(name, make_song):
    is_song = name in ("melody", "song")
    recording = make_song()[0] if is_song else DUET

    def stems(method, **options):
        return make_separator(method, random_state=0, **options).predict([recording])[0]

    changed = stems("auto", checkpoint=shaken(name))
    assert not np.array_equal(changed, stems("auto"))
    by_recipe = stems("song" if is_song else "voices", checkpoint=shaken(name))
    np.testing.assert_array_equal(changed, by_recipe)


def test_the_counter_and_the_drum_detector_of_a_checkpoint_decide():
    weights = shaken("count", "scene", amount=0)
    weights.weights["count"]["output.bias"][4] += 100
    assert len(make_separator("auto", "auto", checkpoint=weights).predict([DUET])[0]) == 5
    voices = make_separator("voices", "auto", checkpoint=weights | shaken("notes", amount=0))
    assert len(voices.predict([DUET])[0]) == 5
    weights.weights["scene"]["output.bias"][-2] += 100
    assert "drums" in api.AutoSeparator(2, checkpoint=weights).choose(DUET).instruments


@pytest.mark.filterwarnings("ignore:The score does not fit")
def test_the_assigner_reads_the_network_of_its_models_detector():
    weights = shaken("notes", amount=0.2)
    unassigned = DUET.replace(notes=[(-1, 0, 1, 50), (-1, 0.5, 1.5, 74), (-1, 1, 2, 62)])

    def stems(**stages):
        return make_separator("voices").set_params(**stages).predict([unassigned])[0]

    detector = NoteDetector(checkpoint=weights)
    behind = stems(model__detector=detector)
    assert not np.array_equal(
        behind, stems(model__detector=detector, model__assigner__detector=NoteDetector())
    )
    np.testing.assert_array_equal(behind, stems(model__detector=FrozenEstimator(detector)))


def test_a_recipe_without_these_networks_says_so():
    with pytest.warns(UserWarning, match="spiertz runs none of the networks"):
        make_separator("spiertz", checkpoint=shaken("notes"))


def test_a_fitted_estimator_needs_its_file_no_more(tmp_path):
    shaken("notes", amount=0.3).save(path := tmp_path / "weights.npz")
    detector = NoteDetector(checkpoint=path).fit([DUET])
    expected = detector.predict([DUET])
    assert clone(detector).predict([DUET]) == expected != NoteDetector().predict([DUET])
    joblib.dump(detector, tmp_path / "saved")
    path.unlink()
    assert joblib.load(tmp_path / "saved").predict([DUET]) == expected
    assert detector.set_params(checkpoint=None).predict([DUET]) == NoteDetector().predict([DUET])


def test_a_cache_notices_that_the_file_was_written_anew(tmp_path):
    path, found = tmp_path / "weights.npz", []
    for amount in (0.1, 0.2):
        shaken("notes", amount=amount).save(path, force=True)
        settings = {"model__detector__checkpoint": path, "model__memory": str(tmp_path / "cache")}
        found.append(make_separator("voices").set_params(**settings).predict([DUET])[0])
    assert not np.array_equal(*found)


@pytest.mark.parametrize("stage", ["model__detector", "model__assigner", "synthesis"])
def test_what_is_set_to_learn_says_so_if_it_predicts_before_fit(stage):
    voices = make_separator("voices").set_params(**{f"{stage}__max_iter": 5})
    with pytest.warns(UserWarning, match="not fitted, so it uses its starting weights"):
        voices.predict([DUET])
    with pytest.raises(NotFittedError):
        voices.set_params(**{f"{stage}__checkpoint": "random"}).predict([DUET])


@pytest.mark.parametrize(
    "estimator",
    [
        api.MelodyTracker(pretrained=False, max_iter=5),
        api.AutoSeparator(pretrained=False, max_iter=5),
        make_separator("nmfd").set_params(synthesis__max_iter=5),
    ],
)
def test_a_network_that_is_switched_off_is_not_trained(estimator):
    with pytest.warns(UserWarning, match="no network to train"):
        assert not checkpoint_of(estimator.fit([DUET], [STEMS])).weights


def test_without_torch_fit_and_predict_work_and_training_names_the_extra():
    code = """
import sys
class Absent:
    def find_spec(self, name, path, target=None):
        if name == "torch":
            raise ModuleNotFoundError("No module named 'torch'", name=name)
sys.meta_path.insert(0, Absent())
import sklearn_tensorsep as api
X, y = api.datasets.make_mixtures(1, duration=1, sample_rate=8000, hints="notes", random_state=0)
print(len(api.make_separator("auto", checkpoint=api.Checkpoint.load()).fit(X, y).predict(X)[0]))
api.NoteDetector(max_iter=1).fit(X)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "2\n"
    assert "ImportError: NoteDetector(max_iter=1)" in done.stderr
    assert "'train'" in done.stderr


def test_weights_from_before_the_networks_grew_give_what_they_gave(tmp_path, monkeypatch):
    weights = Checkpoint.load().weights
    later = "report", "compare", "follow5", "follow6"
    notes = {k: v for k, v in weights["notes"].items() if not k.startswith(later)}
    refiner = weights["refiner"] | {"read": weights["refiner"]["read"][:-1]}
    old = Checkpoint({"notes": {}, "refiner": {}})
    old.weights = {"notes": notes, "refiner": refiner}
    old.save(tmp_path / "old")

    def found(checkpoint):
        return analysed(DUET).analysis.multipitch(checkpoint).outputs

    with monkeypatch.context() as patch:
        patch.setattr(note_network, "WIDE_STRIDES", note_network.WIDE_STRIDES[:5])
        expected = found(old)
    for loaded in Checkpoint.load(tmp_path / "old"), pickle.loads(pickle.dumps(old)):
        np.testing.assert_allclose(found(loaded), expected, atol=1e-4)
        np.testing.assert_array_equal(loaded.weights["refiner"]["read"][:-1], refiner["read"])
        assert not loaded.weights["refiner"]["read"][-1].any()
        assert len(make_separator("voices", checkpoint=loaded).predict([DUET])[0]) == 2
