import os
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_the_demo_separates_and_runs_again_without_matplotlib(tensorsep, quick, monkeypatch):
    status, out, errors = tensorsep("demo")
    assert (status, errors) == (0, [])
    mean = next(line for line in out.splitlines() if line.startswith("mean")).split()
    assert float(mean[1]) > float(mean[4]) + 6
    files = {"cello.wav", "clarinet.wav", "flute.wav", "mixture.wav", "report.html", "stems.json"}
    assert set(os.listdir("tensorsep-demo")) == files | {"stems.png"}
    assert f"<td>{mean[1]}</td>" in Path("tensorsep-demo/report.html").read_text()

    Path("tensorsep-demo/mine.txt").touch()
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert tensorsep(f"demo {quick}").status == 0
    assert set(os.listdir("tensorsep-demo")) == files | {"mine.txt"}

    Path("tensorsep-demo/flute.wav").write_text("edited")
    assert "--force" in tensorsep(f"demo {quick}").errors[0]


def test_the_demo_keeps_out_of_a_folder_that_is_not_its_own(tensorsep, quick):
    Path("mixture.wav").write_text("mine")
    status, _, (error,) = tensorsep(f"demo -o . {quick}")
    assert (status, Path("mixture.wav").read_text()) == (1, "mine")
    assert "--force" in error
