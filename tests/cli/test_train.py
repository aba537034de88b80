import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import soundfile

from sklearn_tensorsep import Checkpoint


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.fixture
def weights(tmp_path):
    """`mine`, in the working folder, has a detector that finds more notes than the shipped one."""

    def write(lift=1.0):
        layers = dict(Checkpoint.load().weights["notes"])
        layers["output.bias"] = layers["output.bias"] + lift
        Checkpoint({"notes": layers}).save(tmp_path / "mine", force=True)

    write()
    return write


def figures(out, label):
    return re.search(rf"^{label} +(\S+) +(\S+)", out, re.M).groups()


def test_train_reports_the_scores_that_evaluate_gives_the_track_left_out(tensorsep, tracks, torch):
    done = tensorsep("train --steps 4 -o weights", tracks)
    assert done.status == 0
    (left_out,) = re.findall(r"Training voices on 2 tracks, and leaving out (piece-\d)\.", done.out)
    records = Checkpoint.load("weights").records
    assert sorted(records) == ["count", "lineup", "notes", "players", "refiner"]
    assert len({left_out, *records["notes"]["tracks"]}) == 3
    for options, reported in zip(
        ("", "--weights weights"), figures(done.out, "SDR, dB"), strict=True
    ):
        scored = tensorsep(f"evaluate -m voices -o scores.csv --force {options}", tracks / left_out)
        assert not scored.errors
        table = pd.read_csv("scores.csv").query("method == 'voices'")
        assert table.sdr.mean() == pytest.approx(float(reported), abs=0.006)
    leaked = tensorsep("evaluate -m voices --weights weights", tracks)
    assert "2 of these 3 tracks" in leaked.errors[0]


def test_songs_train_the_networks_of_songs_and_keep_the_given_ones(
    tensorsep, make_song, tmp_path, weights, torch
):
    for key in (57, 62):
        (folder := tmp_path / "songs" / f"in{key}").mkdir(parents=True)
        for name, stem in zip(("vocals", "drums", "bass", "other"), make_song(key)[1], strict=True):
            soundfile.write(folder / f"{name}.wav", stem.T, 16000, "FLOAT")
    done = tensorsep("train songs --steps 2 --weights mine -o new.npz")
    assert "Training song on 1 track" in done.out
    assert sorted(Checkpoint.load("new.npz").weights) == ["melody", "notes", "song"]


def test_solos_with_notes_train_the_detector_alone(tensorsep, tracks, tmp_path, torch):
    for folder in shutil.copytree(tracks, tmp_path / "solos").iterdir():
        gone = sorted(folder.glob("*.wav"))[0]
        gone.unlink()
        rows = (folder / "notes.csv").read_text().splitlines()
        (folder / "notes.csv").write_text("\n".join(r for r in rows if gone.stem not in r))
    done = tensorsep("train solos --steps 2 -o weights")
    assert list(Checkpoint.load("weights").weights) == ["notes"]
    assert "SDR" not in done.out
    assert float(figures(done.out, "notes, F-measure")[0]) > 0.7


def test_evaluate_cross_validates_a_network_that_learns(tensorsep, tracks, torch):
    done = tensorsep("evaluate -m voices --set model__detector__max_iter=2 -o scores.csv", tracks)
    assert (done.status, done.errors) == (0, [])
    assert done.out != tensorsep("evaluate -m voices", tracks).out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o mine", "mine exists"),
        ("-o mine --weights mine --force", "is an input"),
        ("-o new --steps 0", "--steps must be"),
        ("-o new --groups names", "at least two tracks, in different groups"),
        ("-o new --weights missing", "missing does not exist"),
        ("-o new --set model__detector__retention=2", "retention must be"),
    ],
)
def test_train_refuses_before_any_work(tensorsep, tracks, weights, tmp_path, options, message):
    before = (tmp_path / "mine").read_bytes()
    done = tensorsep(f"train {options}", tracks)
    assert (done.status, done.out) == (1, "")
    assert message in done.errors[-1]
    assert (tmp_path / "mine").read_bytes() == before


def test_separate_uses_the_weights_and_knows_them_by_their_content(
    tensorsep, duet, weights, tmp_path
):
    def stem(options):
        done = tensorsep(f"separate duet.wav -m voices --force --skip-existing {options}")
        assert done.status == 0
        return soundfile.read("separated/duet/source-1.wav")[0], "skipped" in done.out

    usual, changed = stem("")[0], stem(f"--weights {tmp_path / 'mine'}")[0]
    assert not np.array_equal(usual, changed)
    manifest = (tmp_path / "separated/duet/stems.json").read_text()
    assert "mine" not in manifest
    assert len(json.loads(manifest)["options"]["weights"]) == 40
    assert stem("--weights mine")[1]
    weights(2.0)
    assert not stem("--weights mine")[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--weights duet.wav", "duet.wav is not a checkpoint"),
        ("--set model__detector__max_iter=5", "Use tensorsep train"),
    ],
)
def test_separate_refuses_what_is_no_use(tensorsep, duet, options, message):
    done = tensorsep(f"separate duet.wav {options}")
    assert done.status == 1
    assert message in done.errors[0]
