import shutil
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
import soundfile
from sklearn.base import BaseEstimator

from sklearn_tensorsep.datasets import load_stems
from sklearn_tensorsep.evaluation import _benchmark, benchmark

CALLS, TROUBLES = [], []


class Gain:
    def __init__(self, gain=0.5):
        self.gain = gain

    def predict(self, X):
        CALLS.append("predict")
        if TROUBLES and (trouble := TROUBLES.pop(0)):
            raise trouble
        return [np.array([self.gain * x.samples] * 2) for x in X]


class Learner(Gain, BaseEstimator):
    def __init__(self, gain=0.5, checkpoint=None):
        self.gain, self.checkpoint = gain, checkpoint

    def fit(self, X, y):
        CALLS.append("fit")
        return self


@pytest.fixture
def run(folder, tmp_path):
    """Return the table of a cached run, and how often it fitted and predicted."""

    def run(method, tracks=None, **options):
        CALLS.clear()
        X, y = tracks or load_stems(folder)
        table = benchmark({"method": method}, X, y, memory=tmp_path / "cache", **options)
        return table, (CALLS.count("fit"), CALLS.count("predict"))

    TROUBLES.clear()
    return run


@pytest.mark.parametrize(("kind", "n_fits"), [(Gain, 0), (Learner, 1)])
def test_a_stopped_run_resumes(run, kind, n_fits):
    TROUBLES.extend([None, None, KeyboardInterrupt()])
    with pytest.raises(KeyboardInterrupt):
        run(kind())
    (resumed, rest), (again, none) = run(kind()), run(kind())
    assert (rest, none) == ((n_fits, 1), (0, 0))
    assert resumed.sdr.notna().all()
    pd.testing.assert_frame_equal(resumed, again)


def test_a_failure_is_tried_again(run):
    TROUBLES.append(MemoryError())
    with pytest.warns(UserWarning, match="not enough memory"):
        run(Gain())
    table, calls = run(Gain())
    assert calls == (0, 1)
    assert table.error.isna().all()


def test_other_settings_hints_or_code_meet_no_old_result(run, monkeypatch):
    run(Gain())
    assert run(Gain(), track_names=list("xyz"), groups=list("aab"))[1] == (0, 0)
    assert run(Gain(0.4))[1] == (0, 3)
    assert run(Gain(), hints="instruments")[1] == run(Gain(), permute=False)[1] == (0, 3)
    monkeypatch.setattr(_benchmark, "package_digest", lambda: "another release")
    assert run(Gain())[1] == (0, 3)


def test_a_changed_track_is_scored_again_and_so_are_the_folds_that_learn_from_it(run, folder):
    run(Gain()), run(Learner())
    samples, rate = soundfile.read(path := folder / "piece-1" / "flute.wav")
    soundfile.write(path, samples / 2, rate, "FLOAT")
    assert run(Gain())[1] == (0, 1)
    assert run(Learner())[1] == (3, 3)
    # The third track is still tested by a model of the other two.
    assert run(Learner(), groups=list("aab"))[1] == (1, 2)
    assert run(Gain(), load_stems(folder, end=0.5))[1] == (0, 3)


def test_recordings_in_memory_are_known_by_their_samples(run, duets):
    X, y = duets[0][:2], duets[1][:2]
    run(Gain(), (X, y))
    assert run(Gain(), ([x.replace(samples=x.samples) for x in X], y))[1] == (0, 0)
    assert run(Gain(), (X, [y[0], 2 * y[1]]))[1] == (0, 1)


@pytest.mark.parametrize(("named", "file"), [("a.npz", "a.npz"), ("a", "a"), ("", "notes.npz")])
def test_new_weights_in_an_old_place_are_noticed(run, tmp_path, named, file):
    (place := tmp_path / "weights").mkdir()
    for content, calls in [(b"old", (3, 3)), (None, (0, 0)), (b"newer", (3, 3))]:
        if content:
            (place / file).write_bytes(content)
        assert run(Learner(checkpoint=str(place / named)))[1] == calls


def test_an_edited_function_or_class_is_noticed(run):
    def snr(code):
        exec(code, scope := {"np": np, "__name__": "notebook"})
        return run(scope["method"])[0].snr[0]

    body = "np.array([x.samples * {}] * 2)"
    forms = [
        f"def method(x): return {body}",
        f"GAIN = {{}}\ndef method(x): return {body.format('GAIN')}",
        f"method = (lambda gain: lambda x: {body.format('gain')})({{}})",
        f"class A:\n def predict(self, X): return [{body} for x in X]\nmethod = A()",
    ]
    for form in forms:
        assert snr(form.format(0.5)) > snr(form.format(1.5)) + 3


def test_another_tool_s_new_stems_are_noticed(run, folder, tmp_path):
    shutil.copytree(folder, tool := tmp_path / "tool")
    assert run(Gain(), estimates={"tool": tool})[0].snr[6:].min() > 100
    shutil.copy(tool / "piece-0" / "flute.wav", tool / "piece-2" / "flute.wav")
    assert list(run(Gain(), estimates={"tool": tool})[0].snr[6:] > 100) == [1, 1, 1, 1, 1, 0]


@pytest.mark.slow
def test_the_next_process_finds_the_cache(folder):
    script = """
from sklearn_tensorsep import datasets, evaluation, make_separator
class Mine:
    def predict(self, X): return [[x.samples] * 2 for x in X if "a" in {"a", "b", "c", "d"}]
methods = {"ours": make_separator("nmfd").set_params(model__max_iter=2), "mine": Mine()}
print(list(evaluation.benchmark(methods, *datasets.load_stems("."), memory="../cache").seconds))
"""
    words = [sys.executable, "-c", script]
    first, second = (subprocess.check_output(words, cwd=folder) for _ in range(2))
    assert first == second
    assert b"nan" not in first


def test_a_method_that_cannot_be_told_from_another_is_refused(run):
    with pytest.raises(TypeError, match="cannot be cached"):
        run(Gain(threading.Lock()))
