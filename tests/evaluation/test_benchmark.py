import shutil
import tracemalloc
import warnings

import numpy as np
import pytest
import soundfile
from joblib import parallel_config

from sklearn_tensorsep import Recording, make_separator
from sklearn_tensorsep.datasets import load_stems
from sklearn_tensorsep.evaluation import benchmark
from sklearn_tensorsep.metrics import bss_eval, ideal_mask, mixture_baseline, si_sdr, snr

SCORES = ["sdr", "sir", "sar", "si_sdr", "snr"]
QUICK = make_separator("nmfd", random_state=0).set_params(model__max_iter=5)


def halves(recording):
    return np.array([recording.samples / 2] * 2)


def test_each_track_agrees_with_the_measures(duets):
    X, y = duets[0][:2], duets[1][:2]
    auto = make_separator("auto", random_state=0)
    estimates = {
        "auto": auto.predict(X),
        "mixture": list(map(mixture_baseline, y)),
        "ideal mask": [ideal_mask(stems, 8000) for stems in y],
        "ideal ratio mask": [ideal_mask(stems, 8000, power=1) for stems in y],
    }
    table = benchmark({"auto": auto}, X, y, groups=["a", "b"], baselines=list(estimates)[1:])
    assert list(table.method.unique()) == list(estimates)
    for (method, track), rows in table.groupby(["method", "track"]):
        *expected, order = bss_eval(y[track], found := estimates[method][track])
        expected += [si_sdr(y[track], found[order]), snr(y[track], found[order])]
        np.testing.assert_allclose(rows[SCORES].T, expected, atol=1e-3)
        assert tuple(rows.source) == tuple(rows.instrument) == X[track].source_names
        assert set(rows.group) == {"ab"[track]}
    ours = table.method == "auto"
    assert (table.seconds > 0).equals(ours)
    assert (table.chosen == "voices").equals(ours)
    assert table[["fold", "fit_seconds", "error"]].isna().all(axis=None)


def test_stems_keep_their_order_if_asked_or_if_instruments_are_known(duets):
    X, y = duets[0][:1], duets[1][:1]
    swapped = {"swapped": lambda recording: y[0][::-1]}
    assert benchmark(swapped, X, y).sdr.min() > 50
    assert benchmark(swapped, X, y, permute=False).sdr.max() < 0
    assert benchmark(swapped, X, y, hints="instruments").sdr.max() < 0


@pytest.mark.parametrize(
    ("hints", "kept"),
    [
        ("keep", {"notes", "pitch_ranges", "tutti"}),
        ("notes", {"notes", "pitch_ranges"}),
        ("ranges", {"pitch_ranges"}),
        ("instruments", {"instruments"}),
        (None, set()),
    ],
)
def test_a_track_under_test_keeps_only_the_hints_that_are_asked_for(duets, hints, kept):
    seen, given = [], duets[0][0].replace(tutti=(0, 0.5))
    benchmark({"spy": lambda x: seen.append(x) or halves(x)}, [given], duets[1][:1], hints=hints)
    names = "notes", "pitch_ranges", "instruments", "tutti"
    assert {name for name in names if getattr(seen[0], name)} == kept
    assert (seen[0].n_sources, seen[0].source_names) == (2, given.source_names)


def test_a_failure_is_a_row_and_a_warning_and_stops_nothing(duets):
    X, y = duets[0][:3], duets[1][:3]

    def fragile(recording):
        if np.array_equal(recording.samples, X[1].samples):
            raise KeyError("no such note")
        return halves(recording)

    with pytest.warns(UserWarning, match="track 1, fragile failed: KeyError: 'no such note'"):
        table = benchmark({"fragile": fragile}, X, y)
    assert table.sdr.isna().tolist() == table.error.notna().tolist() == [0, 0, 1, 1, 0, 0]
    assert tuple(table.source[2:4]) == X[1].source_names
    assert table.error[2] == "KeyError: 'no such note'"


def test_a_silent_source_has_no_scores_and_no_error(duets):
    stems = duets[1][0] * [[[1]], [[0]]]
    table = benchmark({"halves": halves}, [Recording(stems[0], 8000)], [stems])
    assert table.snr.tolist() == pytest.approx([6.02, np.nan], abs=0.01, nan_ok=True)
    assert table.error.isna().all()


def test_tracks_are_named_by_their_paths_and_excerpts_of_one_share_a_group(folder):
    shutil.copytree(folder / "piece-0", folder / "more" / "piece-0")
    (X, y), (cut, parts) = load_stems(folder), load_stems(folder / "piece-2", end=0.5)
    rows = benchmark({}, X + cut, y + parts, baselines=["mixture"])[::2]
    assert list(rows.track) == ["more/piece-0", "piece-0", "piece-1", "piece-2", "piece-2-2"]
    assert list(rows.group[-2:]) == ["piece-2", "piece-2"]


def test_paths_arrays_and_another_tool_s_stems_are_scored_alike(duets, tmp_path):
    mixture, stems = duets[0][0], duets[1][0]
    soundfile.write(path := tmp_path / "duet.wav", mixture.samples.T, 8000, "FLOAT")
    (tmp_path / "tool").mkdir()
    for index, stem in enumerate(QUICK.predict([path])[0]):
        soundfile.write(tmp_path / "tool" / f"{index}.wav", stem.T, 8000, "FLOAT")
    table = benchmark({"ours": QUICK}, [path], [stems], estimates={"tool": tmp_path / "tool"})
    at_rate = make_separator("nmfd", random_state=0)
    at_rate.set_params(model__max_iter=5, spectrogram__sample_rate=8000)
    bare = benchmark({"ours": at_rate}, [mixture.samples], [stems])
    assert list(table.method) == ["ours", "ours", "tool", "tool"]
    for rows in (table[2:], bare):
        np.testing.assert_allclose(rows[["sdr", "sdr_v4"]], table[["sdr", "sdr_v4"]][:2], atol=0.01)


@pytest.mark.parametrize("backend", ["loky", "threading"])
@pytest.mark.slow
def test_workers_give_the_same_table_and_pass_their_warnings_on(folder, backend):
    def noisy(recording):
        warnings.warn("out of tune", RuntimeWarning, stacklevel=1)
        return np.array([recording.samples] * 2)

    methods, (X, y) = {"quick": QUICK, "noisy": noisy}, load_stems(folder)
    with pytest.warns(RuntimeWarning, match="track piece-., noisy: out of tune"):
        serial = benchmark(methods, X, y)
    with parallel_config(backend), pytest.warns(RuntimeWarning, match="out of tune") as caught:
        shared = benchmark(methods, X, y, n_jobs=2)
    assert len(caught) == 3
    np.testing.assert_allclose(shared[SCORES], serial[SCORES], atol=1e-6)


@pytest.mark.parametrize("hints", ["keep", None])
def test_memory_does_not_grow_with_the_tracks(folder, hints):
    (X, y), peaks = load_stems(folder), []
    for n_copies in (1, 1, 8):
        tracemalloc.start()
        benchmark({"halves": halves}, X * n_copies, y * n_copies, hints=hints)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 21 * X[0].samples.nbytes / 4


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"methods": [QUICK]}, "must be a dict"),
        ({"methods": {"a": "auto"}}, "make_separator"),
        ({"methods": {}}, "nothing to score"),
        ({"methods": {"mixture": QUICK}, "baselines": ["mixture"]}, "given twice"),
        ({"baselines": ["oracle"]}, "'ideal mask'"),
        ({"baselines": "mixture"}, "must be a list"),
        ({"X": []}, "empty list"),
        ({"y": None}, "true stems"),
        ({"y": [None]}, "stems for 1"),
        ({"y": [None] * 3}, "stems of the track piece-0 must"),
        ({"groups": ["a"]}, "groups has 1 labels"),
        ({"groups": "abc"}, "must be a list"),
        ({"groups": ["a", None, "b"]}, r"groups\[1\]"),
        ({"track_names": ["a", "a", "b"]}, "must all differ"),
        ({"hints": "score"}, "hints must be one of"),
        ({"hints": "notes"}, "piece-0 has no notes"),
        ({"memory": 3}, "memory must be a folder"),
    ],
)
def test_bad_input_is_refused_before_any_work(folder, changes, cause):
    X, y = load_stems(folder)
    with pytest.raises((TypeError, ValueError), match=cause):
        benchmark(**{"methods": {"quick": QUICK}, "X": X, "y": y} | changes)
