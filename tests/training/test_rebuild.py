"""The whole chain of `benchmarks.training`, at a tiny size."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from sklearn_tensorsep import Checkpoint, make_separator
from sklearn_tensorsep._networks.checkpoints import NETWORKS
from sklearn_tensorsep.datasets import make_mixtures

pytest.importorskip("torch")
pytestmark = pytest.mark.slow


def rebuild(folder, *arguments):
    """Return the networks of the rounds that were trained, and those of the files written."""
    command = [sys.executable, "-m", "benchmarks.training", "--tiny", "-o", folder / "out"]
    done = subprocess.run(
        [*command, *arguments],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"TENSORSEP_TRAINING": str(folder)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    lines = done.stdout.splitlines()
    trained = [line.split(": ")[1].split(",")[0] for line in lines if " min: " in line]
    return trained, {Path(line).stem for line in lines if line.startswith("wrote")}


def test_all_networks_are_rebuilt_and_a_stopped_run_goes_on(tmp_path):
    trained, written = rebuild(tmp_path)
    assert {label.split()[0] for label in trained} == written == set(NETWORKS) - {"quality"}
    shipped, fold = (Checkpoint.load(tmp_path / "out" / name) for name in ("shipped", "a"))
    assert len(shipped.records["players"]["compositions"]) == 11
    assert fold.records["players"]["compositions"] == ["chorale", "maria", "rondeau"]
    assert all({"commit", "data", "seed"} <= record.keys() for record in shipped.records.values())
    X, _ = make_mixtures(1, duration=1, random_state=0)
    assert len(make_separator("auto", checkpoint=shipped).predict(X)[0]) == 2

    next((tmp_path / "rounds").glob("song-base1-*")).unlink()
    assert rebuild(tmp_path) == (["song base1"], written)
    # The singer's model now stands behind the checkout's notes and scene, so it is fitted again.
    assert rebuild(tmp_path, "melody") == (["singer base0"], {"melody", "singer", "song"})
    assert rebuild(tmp_path, "melody", "--only") == ([], {"melody"})
