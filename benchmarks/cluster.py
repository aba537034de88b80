"""Time one search on Dask clusters of one and of two single-threaded workers, on loopback."""

import argparse
import time
from typing import Any

import joblib
import numpy as np
from distributed import Client, LocalCluster
from sklearn.model_selection import GridSearchCV

from sklearn_tensorsep import make_separator
from sklearn_tensorsep.metrics import make_bss_scorer

from .common import corpus, print_table

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def timed_search(n_workers: int, X: Any, y: Any, n_iterations: int) -> tuple[float, Any]:
    """Return the seconds that the search took, and its candidates' scores."""
    recipe = make_separator("spiertz", random_state=0).set_params(model__max_iter=n_iterations)
    grid = {"model__n_components": [10, 15, 20], "cluster__features": ["spectral", "envelope"]}
    scorer = make_bss_scorer()
    search = GridSearchCV(recipe, grid, scoring=scorer, cv=min(4, len(X)), n_jobs=-1, refit=False)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=n_workers, threads_per_worker=1, env=_ONE_THREAD, **loopback) as own,
        Client(own) as client,
        joblib.parallel_config(backend="dask"),
    ):
        client.run(scorer, recipe, X[:1], y[:1])  # imports and compiled kernels are not timed
        start = time.perf_counter()
        search.fit(X, y)
        return time.perf_counter() - start, search.cv_results_["mean_test_score"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only check that the script runs")
    quick = parser.parse_args().quick
    X, y = (items[: 2 if quick else 12] for items in corpus("duets"))
    (alone, expected), (shared, scores) = (
        timed_search(n, X, y, 2 if quick else 400) for n in (1, 2)
    )
    np.testing.assert_allclose(scores, expected, rtol=1e-9)
    print_table(["workers", "seconds", "speed-up"], [[1, alone, 1.0], [2, shared, alone / shared]])


if __name__ == "__main__":
    main()
