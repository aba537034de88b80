"""What `stems.json` records, and when a run counts as done."""

import hashlib
import json
from pathlib import Path

import pytest
import soundfile

from sklearn_tensorsep import __version__, make_separator, separate_file


def sha256(path):
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def test_it_records_the_run_and_no_absolute_path(tensorsep, duet, tmp_path):
    options = f"-i cello,flute --start 0.5 --report --set memory={tmp_path / 'cache'}"
    assert tensorsep(f"separate {options}", tmp_path / "duet.wav").status == 0
    text = Path("separated/duet/stems.json").read_text()
    record = json.loads(text)
    assert tmp_path.name not in text
    assert (record["format"], record["version"]) == (1, __version__)
    assert record["input"] == {"name": "duet.wav", "sha256": sha256("duet.wav")}
    assert record["method"] in ("voices", "panned")
    assert record["options"].items() > {"method": "auto", "start": 0.5, "format": "wav"}.items()
    assert record["stems"] == [
        {
            "name": name,
            "file": f"{name}.wav",
            "sha256": sha256(f"separated/duet/{name}.wav"),
            "instrument": name,
            "expected_snr": pytest.approx(35, abs=12),  # it is panned, and dry
        }
        for name in ("cello", "flute")
    ]
    assert [own["file"] for own in record["other_files"]] == ["report.html"]


@pytest.mark.parametrize(
    "change",
    [
        "--start 1",
        "--end 1",
        "-n 3",
        "--seed 1",
        "--bits 16",
        "--format flac",
        "--names a,b",
        "--two-stems 1",
        "--method isa",
        "--set model__max_iter=6",
        "--score notes.csv",
        "--report",
    ],
)
def test_a_run_with_other_options_is_not_done(tensorsep, quick, duet, change):
    command = f"separate duet.wav --skip-existing {quick}"
    assert tensorsep(command).status == 0
    assert "skipped" in tensorsep(command).out
    assert "--force" in tensorsep(f"{command} {change}").errors[-1]
    assert " -> " in tensorsep(f"{command} {change} --force").out
    assert "skipped" in tensorsep(f"{command} {change}").out


def test_a_run_on_an_edited_input_or_score_is_not_done(tensorsep, quick, duet):
    command = f"separate duet.wav --skip-existing --force --score notes.csv {quick}"
    tensorsep(command)
    samples = duet.samples.copy()
    samples[0, 9] += 0.01
    soundfile.write("duet.wav", samples.T, duet.sample_rate, "FLOAT")
    assert "skipped" not in tensorsep(command).out
    Path("notes.csv").write_text(Path("notes.csv").read_text() + "flute,0,0.1,80\n")
    assert ["skipped" in tensorsep(command).out for _ in range(2)] == [False, True]


def test_a_run_that_could_not_add_a_rest_is_not_done(tensorsep, quick, duet):
    command = f"separate duet.wav --skip-existing --force --score notes.csv {quick}"
    tensorsep(f"{command} -n 2")
    assert "skipped" not in tensorsep(command).out
    Path("separated/duet/flute.wav").write_bytes(b"")
    assert "skipped" not in tensorsep(command).out


def test_python_knows_the_commands_run_and_its_own_estimators(tensorsep, duet):
    def is_skipped(method):
        options = {"method": method, "skip_existing": True, "force": True}
        return separate_file("duet.wav", "separated/duet", **options).skipped

    tensorsep("separate duet.wav --method drums")
    assert is_skipped("drums")
    own = (make_separator("nmfd", random_state=0).set_params(model__max_iter=n) for n in (2, 2, 3))
    assert list(map(is_skipped, own)) == [False, True, False]
