import pickle

import numpy as np
import pytest
import soundfile
from sklearn.base import BaseEstimator
from sklearn.model_selection import GridSearchCV

from sklearn_tensorsep.metrics import make_bss_scorer


class Unmixer(BaseEstimator):
    """Takes each channel for a source, with some of the other."""

    def __init__(self, leak=0.1):
        self.leak = leak

    def fit(self, X, y):
        return self

    def predict(self, X):
        (mixture,) = X
        stems = np.eye(2)[..., None] * mixture
        return [stems[::-1] + self.leak * stems]


class OneStem:
    def __init__(self, stem):
        self.stem = stem

    def predict(self, X):
        return [self.stem]


X = list(np.random.default_rng(0).normal(size=(4, 2, 3000)))
y = [np.eye(2)[..., None] * mixture for mixture in X]


def test_a_search_over_several_metrics_survives_pickling():
    scorer = make_bss_scorer(["sdr", "snr"])
    search = GridSearchCV(Unmixer(), {"leak": [0.5, 0.1]}, scoring=scorer, refit="sdr", cv=2)
    search = pickle.loads(pickle.dumps(search.fit(X, y)))
    assert search.best_params_ == {"leak": 0.1}
    np.testing.assert_allclose(search.cv_results_["mean_test_snr"], [6.0206, 20], atol=1e-3)
    assert search.score(X, y) == make_bss_scorer()(Unmixer(), X, y)


def test_without_permutation_the_order_counts():
    assert make_bss_scorer("snr", permute=False)(Unmixer(), X, y) < 0


def test_a_path_serves_as_the_mixture(tmp_path):
    soundfile.write(tmp_path / "mix.wav", X[0].T, 8000, "DOUBLE")
    scorer, estimator = make_bss_scorer(), OneStem(y[0][:1] + 0.1 * X[1])
    from_file = scorer(estimator, [tmp_path / "mix.wav"], y[:1])
    assert from_file == pytest.approx(scorer(estimator, X[:1], y[:1]), abs=1e-3)


@pytest.mark.parametrize("metric", ["SDR", [], ["sdr", "pesq"], None])
def test_an_unknown_metric_is_refused_at_once(metric):
    with pytest.raises(ValueError, match="metric must be one of"):
        make_bss_scorer(metric)


def test_missing_stems_are_reported():
    with pytest.raises(ValueError, match="needs y"):
        make_bss_scorer()(Unmixer(), X)
    with pytest.raises(ValueError, match="4 recordings, but y holds stems for 1"):
        make_bss_scorer()(Unmixer(), X, y[:1])
