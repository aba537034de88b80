"""Searches and batches on worker processes, with a real Dask cluster on loopback."""

import json
import os
import signal
from pathlib import Path

import joblib
import numpy as np
import pytest
import soundfile
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.utils import Bunch

from sklearn_tensorsep import make_separator
from sklearn_tensorsep._cli import batch
from sklearn_tensorsep.datasets import load_stems
from sklearn_tensorsep.evaluation import benchmark
from sklearn_tensorsep.metrics import make_bss_scorer

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster:
        yield cluster


def fold_scores(tracks, scoring, n_jobs):
    recipe = make_separator("nmfd", random_state=0).set_params(model__max_iter=5)
    grid = {"model__n_components": [3, 5]}
    search = GridSearchCV(recipe, grid, scoring=scoring, cv=3, n_jobs=n_jobs, error_score="raise")
    results = search.fit(*load_stems(tracks)).cv_results_
    return [results[f"split{fold}_test_score"].tolist() for fold in range(3)]


@pytest.mark.slow
def test_a_search_on_a_cluster_equals_a_serial_one(cluster, tracks):
    serial = fold_scores(tracks, make_bss_scorer(), 1)
    with cluster.get_client() as client, joblib.parallel_config(backend="dask"):
        np.testing.assert_allclose(fold_scores(tracks, make_bss_scorer(), -1), serial, rtol=1e-9)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.mark.slow
def test_a_cached_benchmark_on_a_cluster_equals_a_serial_one(cluster, tracks, tmp_path):
    recipe = make_separator("nmfd", random_state=0).set_params(model__max_iter=5)
    search = GridSearchCV(recipe, {"model__n_components": [3, 5]}, cv=GroupKFold(2))
    arguments = {"blind": recipe, "search": search}, *load_stems(tracks)
    with cluster.get_client(), joblib.parallel_config(backend="dask"):
        shared = benchmark(*arguments, n_jobs=-1, memory=tmp_path)
    np.testing.assert_allclose(shared.sdr, benchmark(*arguments).sdr, rtol=1e-6, equal_nan=False)
    assert benchmark(*arguments, memory=tmp_path).equals(shared)


@pytest.mark.slow
def test_evaluate_on_a_cluster_equals_a_serial_run(tensorsep, quick, cluster, tracks):
    def scores(options):
        assert tensorsep(f"evaluate {quick} -o scores.json --force {options}", tracks).status == 0
        return [row["sdr"] for row in json.loads(Path("scores.json").read_text())["sources"]]

    assert scores(f"--scheduler {cluster.scheduler_address}") == pytest.approx(scores(""), abs=1e-3)


@pytest.mark.parametrize("option", ["--jobs", "--scheduler"])
@pytest.mark.slow
def test_a_batch_on_workers_equals_a_serial_one(tensorsep, quick, duet, option, request):
    value = 2 if option == "--jobs" else request.getfixturevalue("cluster").scheduler_address
    Path("cut.wav").write_bytes(Path("duet.wav").read_bytes()[:50_000])
    command = f"separate absent.wav duet.wav cut.wav {quick}"
    status, _, (error, warning) = tensorsep(f"{command} -o shared {option} {value}")
    assert status == 1
    assert "absent.wav does not exist" in error
    assert "cut.wav is truncated" in warning
    tensorsep(f"{command} -o serial")
    for stem in ("duet/source-1.wav", "cut/source-2.wav"):
        shared, serial = (soundfile.read(f"{folder}/{stem}")[0] for folder in ("shared", "serial"))
        np.testing.assert_allclose(shared, serial, atol=1e-6)


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.slow
def test_a_search_survives_a_killed_worker(cluster, tracks, tmp_path):
    # As the manual says to: or joblib would keep scikit-learn's settings on one worker alone.
    pytest.importorskip("dask.sizeof").sizeof.register(Bunch, lambda bunch: 0)
    alive = tmp_path / "alive"
    alive.mkdir()

    def score_or_die(estimator, X, y):
        try:
            alive.rmdir()  # only one call can succeed
        except FileNotFoundError:
            return make_bss_scorer()(estimator, X, y)
        os.kill(os.getpid(), signal.SIGKILL)

    with cluster.get_client(), joblib.parallel_config(backend="dask"):
        survived = fold_scores(tracks, score_or_die, -1)
    assert not alive.exists()
    np.testing.assert_allclose(survived, fold_scores(tracks, make_bss_scorer(), 1), rtol=1e-9)


def test_a_scheduler_that_has_gone_gives_one_line(tensorsep, quick, duet, monkeypatch):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=0, **LOOPBACK) as gone:
        address = gone.scheduler_address
    monkeypatch.setattr(batch, "_CONNECT_SECONDS", 0.3)
    status, _, (error,) = tensorsep(f"separate duet.wav {quick} --scheduler {address}")
    assert status == 1
    assert f"No Dask scheduler answers at {address}" in error
