import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from scipy import signal, stats

from sklearn_tensorsep import make_separator
from sklearn_tensorsep._cli import evaluate
from sklearn_tensorsep._io.audio.stems import StemWriter
from sklearn_tensorsep.datasets import load_stems
from sklearn_tensorsep.evaluation import summarize
from sklearn_tensorsep.metrics import make_bss_scorer


def test_the_table_and_json_agree_with_the_scorer(tensorsep, tracks):
    options = "--method ssntf --hints ranges --set model__max_iter=10 -o scores.json"
    status, out, errors = tensorsep(f"evaluate {options}", tracks)
    assert (status, errors) == (0, [])
    recipe = make_separator("ssntf", random_state=0).set_params(model__max_iter=10)
    expected = make_bss_scorer(["sdr", "sir", "sar", "sdr_v4"])(
        recipe, *load_stems(tracks, "ranges")
    )
    method, mixture, mask = json.loads(Path("scores.json").read_text())["means"]
    assert {name: method[name] for name in expected} == pytest.approx(expected, abs=1e-3)
    assert mixture["sdr"] + 10 < mask["sdr"]
    assert out.splitlines()[1].split()[:2] == ["ssntf", f"{expected['sdr']:.2f}"]


def test_csv_has_a_row_for_each_method_and_source(tensorsep, tracks):
    options = "--method nmfd jaiswal --set model__max_iter=5 --best-grouping -o out/scores.csv"
    assert tensorsep(f"evaluate {options}", tracks / "piece-0").status == 0
    rows = list(csv.DictReader(Path("out/scores.csv").read_text().splitlines()))
    assert [(row["track"], row["source"]) for row in rows] == 6 * [
        ("piece-0", "cello"),
        ("piece-0", "flute"),
    ]
    assert [row["method"] for row in rows[:4:2]] == ["nmfd", "nmfd, best grouping"]
    status, out, (error,) = tensorsep(f"evaluate {options}", tracks)
    assert (status, out) == (1, "")
    assert "--force" in error


def test_a_bad_track_stops_no_other_and_a_silent_source_is_skipped(tensorsep, quick, tracks):
    shutil.copytree(tracks, "tracks")
    soundfile.write("tracks/piece-0/cello.wav", np.full((16000, 2), np.nan), 8000, "FLOAT")
    soundfile.write("tracks/piece-1/cello.wav", np.zeros((16000, 2)), 8000)
    status, _, errors = tensorsep(f"evaluate tracks {quick} -o scores.json")
    saved = json.loads(Path("scores.json").read_text(), parse_constant=pytest.fail)
    assert status == 1
    assert "track piece-0" in errors[0]
    assert saved["means"][0]["n_tracks"] == 2
    assert [row["sdr"] is None for row in saved["sources"][:4]] == [True, False, False, False]


@pytest.mark.parametrize(
    ("options", "cause"),
    [("absent", "does not exist"), (".", "holds no tracks"), (". -o a.txt", ".csv or .json")],
)
def test_bad_input_gives_one_line(tensorsep, quick, options, cause):
    status, _, (error,) = tensorsep(f"evaluate {options} {quick}")
    assert status == 1
    assert cause in error


def test_instruments_are_scored_in_order(tensorsep, tracks):
    def sdr(hints):
        status, out, _ = tensorsep(f"evaluate track --hints {hints}")
        assert status == 0
        return float(out.splitlines()[1].split()[1])

    shutil.copytree(tracks / "piece-0", "track")
    assert sdr("instruments") > 8
    Path("track/cello.wav").rename("track/piccolo.wav")
    Path("track/flute.wav").rename("track/bassoon.wav")
    assert sdr("instruments") < 0 < 8 < sdr("none")
    Path("track/piccolo.wav").rename("track/take.wav")
    status, _, (warning,) = tensorsep("evaluate track --hints instruments")
    assert status == 0
    assert "count as 'other': 'take'" in warning


def scores(tensorsep, options):
    status, out, errors = tensorsep(f"evaluate {options} -o scores.json --force")
    assert status == 0, errors
    return json.loads(Path("scores.json").read_text()), out, errors


def save(folder, stems, rate=8000):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, stem in stems.items():
        soundfile.write(f"{folder}/{name}.wav", stem.T, rate, "FLOAT")


@pytest.fixture
def band(pieces, tensorsep):
    """set/test/song, of four stems."""
    stems = np.concatenate(pieces[1][:2])
    named = dict(zip(["vocals", "bass", "drums", "other"], stems, strict=True))
    save("set/test/song", named)
    return named


def test_means_have_intervals_and_each_source_a_row(tensorsep, quick, tracks):
    saved, out, _ = scores(tensorsep, f"{tracks} {quick}")
    sdr = np.reshape([row["sdr"] for row in saved["sources"][:6]], (3, 2))
    cello = saved["by_source"][0]
    assert (cello["method"], cello["source"], cello["n_tracks"]) == ("nmfd", "cello", 3)
    for record, values in [(saved["means"][0], sdr.mean(axis=1)), (cello, sdr[:, 0])]:
        expected = stats.ttest_1samp(values, 0).confidence_interval()
        assert record["sdr_interval"] == pytest.approx(expected, abs=1e-3)
        assert f"{values.mean():.2f} +-{expected.high - values.mean():.2f}" in out
    assert cello["sdr_v4_interval"][0] < cello["sdr_v4"] < cello["sdr_v4_interval"][1]
    assert scores(tensorsep, f"{tracks}/piece-0 {quick}")[0]["means"][0]["sdr_interval"] is None


@pytest.mark.parametrize(
    ("made_of", "scored", "remark"),
    [
        ("Vocals=vocals drums=drums other=other bass=bass", "bass drums other vocals", None),
        ("vocals=vocals no_vocals=bass+drums+other", "no_vocals vocals", "bass+drums+other"),
        ("x_(Vocals)=vocals x_(Instrumental)=bass+drums+other", "Instrumental vocals", "against"),
        ("vocals=vocals other=bass+drums+other", "other vocals", "other+bass+drums"),
        ("vocals=vocals residual=bass+drums+other", "residual vocals", "against"),
        ("source-1=bass no_source-1=vocals+drums+other", "bass no_source-1", "drums+other+vocals"),
        ("1=other 2=vocals 3=drums 4=bass", "bass drums other vocals", None),
        ("voice=vocals kit=drums bass=bass other= piano=other", "bass drums other vocals", "piano"),
    ],
)
def test_another_tool_s_stems_are_matched(tensorsep, band, made_of, scored, remark):
    lists = dict(word.split("=") for word in made_of.split())
    silence = 0 * band["bass"]
    sums = {k: sum(band.get(name, silence) for name in own.split("+")) for k, own in lists.items()}
    save("tool/model/song.stem", {name: 0.5 * stem for name, stem in sums.items()})
    saved, _, errors = scores(tensorsep, "set --estimates tool")
    rows = [row for row in saved["sources"] if row["method"] == "tool"]
    assert [mean["method"] for mean in saved["means"]] == ["tool", "mixture", "ideal mask"]
    assert [row["source"] for row in rows] == scored.split()
    assert [row["sdr_v4"] for row in rows] == pytest.approx([6.02] * len(rows), abs=0.01)
    assert remark in errors[0] if remark else not errors


def test_names_are_believed_and_a_missing_stem_is_the_mixture(tensorsep, band):
    save("tool", {"vocals": band["bass"], "bass": band["vocals"], "drums": band["drums"]})
    saved, _, (remark,) = scores(tensorsep, "set --estimates tool")
    assert [row["snr"] > 0 for row in saved["sources"][:4]] == [False, True, False, False]
    assert "other has no estimate" in remark


def test_an_accompaniment_counts_once_and_holds_no_vocals(tensorsep, band):
    whole = {"accompaniment": band["drums"] + band["bass"] + band["other"]}
    save("five", band | whole)
    save("one", whole)
    for options in ("five --merge accompaniment=drums,bass,other", "one"):
        row = scores(tensorsep, f"set --estimates {options}")[0]["sources"][0]
        assert (row["source"], row["sdr_v4"] > 100) == ("accompaniment", True)


@pytest.mark.parametrize("excerpt", ["", "--start 0.5 --end 0:01.75"])
def test_merged_references_and_a_codec_s_padding(tensorsep, band, excerpt):
    save("tool/song", {k: np.pad(own, ((0, 0), (1105, 300))) for k, own in band.items()})
    merge = "--merge accompaniment=drums+bass+other --subset test"
    saved, _, errors = scores(tensorsep, f"set --estimates tool {merge} {excerpt}")
    assert "1105 were cut from the start and 300 from the end" in errors[0]
    assert [row["source"] for row in saved["sources"][:2]] == ["accompaniment", "vocals"]
    assert saved["means"][0]["sdr_v4"] > 100


def test_estimates_in_another_format_rate_and_layout(tensorsep, band):
    with StemWriter("tool/song", list(band), 24000, 1, format="m4a") as writer:
        writer.write(signal.resample_poly(np.mean([*band.values()], 1, keepdims=True), 3, 1, 2))
        writer.write(np.zeros((len(band), 1, 300)))  # some decoders cut AAC's own padding
    saved, _, errors = scores(tensorsep, "set --estimates tool")
    assert saved["means"][0]["sdr"] > 15
    assert all(word in " ".join(errors) for word in ("resampled", "mono", "from the end"))


@pytest.mark.parametrize(
    ("folders", "length", "cause"),
    [
        (["tool/song"], 9000, "no codec's padding explains"),
        (["tool/a/song", "tool/b/song"], None, "could be in"),
        ([], None, "needs a folder"),
    ],
)
def test_estimates_that_do_not_fit_are_refused(tensorsep, band, folders, length, cause):
    for folder in folders:
        save(folder, {name: stem[:, :length] for name, stem in band.items()})
    status, _, (error,) = tensorsep("evaluate set --estimates tool")
    assert status == 1
    assert cause in error


@pytest.mark.slow
def test_groups_come_from_the_names_or_a_file(tensorsep, quick, tracks):
    for index, name in enumerate(["waltz-1", "Waltz_2", "=polka"]):
        shutil.copytree(tracks / f"piece-{index}", f"set/{name}")
    saved, out, errors = scores(tensorsep, f"set {quick} --groups names")
    assert [row["group"] for row in saved["sources"][:6:2]] == ["=polka", "Waltz", "Waltz"]
    assert "interval over 2 groups" in out
    assert not errors
    expected = summarize(pd.DataFrame(saved["sources"][:6])).loc["nmfd", ["sdr_low", "sdr_high"]]
    assert saved["means"][0]["sdr_interval"] == pytest.approx(list(expected), abs=0.01)
    Path("groups.csv").write_text("track;group\nwaltz-1;a\nWaltz_2;a\n=polka;=b\n")
    assert scores(tensorsep, f"set {quick} --groups groups.csv")[1].count("2 groups") == 1
    header = "method,track,source,sdr,sir,sar,snr,seconds,chosen,sdr_v4"
    for option, end in [("", ""), ("--groups groups.csv", ",group")]:
        assert tensorsep(f"evaluate set {quick} {option} -o scores.csv --force").status == 0
        lines = Path("scores.csv").read_text().splitlines()
        assert lines[0] == header + end
    assert lines[1].startswith("nmfd,'=polka,")
    assert lines[1].endswith(",'=b")
    assert "is an input" in tensorsep("evaluate set --groups groups.csv -o groups.csv").errors[0]
    shutil.rmtree("set/Waltz_2")
    assert "a group of its own" in scores(tensorsep, f"set {quick} --groups names")[2][0]


@pytest.mark.parametrize("has_notes", [True, False])
def test_a_method_that_learns_gets_the_notes_only_in_fit(tensorsep, tracks, monkeypatch, has_notes):
    seen = set()

    class Learner:
        def fit(self, X, y):
            seen.update(("fit", len(X), bool(x.notes), x.instruments) for x in X)

        def predict(self, X):
            seen.update(("predict", len(X), bool(x.notes), x.instruments) for x in X)
            return [[x.samples] * 2 for x in X]

    monkeypatch.setattr(evaluate, "make_estimator", lambda *settings, **options: Learner())
    shutil.copytree(tracks, "set", ignore=None if has_notes else shutil.ignore_patterns("*.csv"))
    scores(tensorsep, "set --hints instruments")
    played = "cello", "flute"
    assert seen == {("fit", 2, has_notes, played), ("predict", 1, False, played)}
    status, _, (error,) = tensorsep("evaluate set --groups names")
    assert status == 1
    assert "at least 2 groups" in error


def test_a_failure_shows_its_traceback_only_with_debug(tensorsep, tracks, monkeypatch):
    monkeypatch.setattr(
        evaluate, "make_estimator", lambda *settings, **options: lambda recording: {}[0]
    )
    status, out, errors = tensorsep("evaluate", tracks / "piece-0")
    assert (status, "auto" in out, "mixture" in out) == (1, False, True)
    assert errors == ["tensorsep: error: track piece-0, auto: KeyError: 0 (--debug shows where)"]
    assert "Traceback" in tensorsep("evaluate --debug", tracks / "piece-0").errors[0]
