from typing import ClassVar

import numpy as np
import pytest
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, GroupShuffleSplit, KFold
from sklearn.pipeline import make_pipeline

from sklearn_tensorsep import (
    STFT,
    Cascade,
    ComponentClassifier,
    MaskRefiner,
    NoteDetector,
    Resynthesis,
    StemModel,
    SupervisedNMF,
    make_separator,
)
from sklearn_tensorsep._recipes.names import METHODS
from sklearn_tensorsep.evaluation import benchmark
from sklearn_tensorsep.evaluation._folds import learns
from sklearn_tensorsep.metrics import bss_eval

GROUPS = list("abcabc")


class Spy(BaseEstimator):
    """Logs each recording that it separates, with those that it was fitted on."""

    log: ClassVar[list] = []

    def __init__(self, fails=False):
        self.fails = fails

    def fit(self, X, y):
        if self.fails:
            self.log.append(None)
            raise RuntimeError("diverged")
        self.seen_ = list(X)
        return self

    def predict(self, X):
        self.log.extend((x, self.seen_) for x in X)
        return [np.array([x.samples] * 2) for x in X]

    def score(self, X, y):
        return len(self.predict(X))


class Plain:
    def fit(self, X, y):
        self.is_fitted = True

    def predict(self, X):
        return [np.array([x.samples * self.is_fitted] * 2) for x in X]


class Trained(NoteDetector):
    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.requires_fit = True
        return tags


@pytest.fixture
def log():
    Spy.log.clear()
    return Spy.log


def group_of(recording, X):
    return next(GROUPS[k] for k, x in enumerate(X) if np.array_equal(x.samples, recording.samples))


def around(model):
    return make_pipeline(STFT(), model, Resynthesis())


def test_what_learns():
    supervised, auto = around(SupervisedNMF()), make_separator("auto")
    learning = [
        supervised,
        make_separator("spiertz").set_params(cluster=ComponentClassifier()),
        make_separator("song").set_params(refiner=MaskRefiner(Ridge())),
        make_separator("auto").set_params(voices__model__detector=Trained()),
        GridSearchCV(auto, {"align": [True]}),
        around(StemModel(Plain())),
        Plain(),
        Spy(),
    ]
    blind = [
        *map(make_separator, METHODS),
        around(StemModel(np.array)),
        around(SupervisedNMF(dictionaries=[np.ones((1, 5))])),
        FrozenEstimator(supervised),
        Cascade(auto, supervised),  # its fit trains neither part
    ]
    assert [method for method in learning if not learns(method)] == []
    assert [method for method in blind if learns(method)] == []


@pytest.mark.parametrize(("cv", "n_folds"), [(None, 3), (2, 2), (GroupKFold(2), 2)])
def test_no_track_meets_a_model_of_its_group_and_only_fit_gets_the_notes(duets, log, cv, n_folds):
    (X, y), spy = duets, Spy()
    table = benchmark({"spy": spy, "plain": Plain()}, X, y, groups=GROUPS, cv=cv, hints=None)
    assert len(log) == len(X)
    for tested, seen in log:
        assert group_of(tested, X) not in {group_of(x, X) for x in seen}
        assert tested.notes is None
        assert all(x.notes for x in seen)
    assert list(table.track[::2]) == 2 * list(range(6))
    assert table.fold.nunique() == n_folds
    assert (table.groupby("group").fold.nunique() == 1).all()
    assert table[["sdr", "fit_seconds"]].notna().all(axis=None)
    assert not hasattr(spy, "seen_")


@pytest.mark.parametrize("wrap", [lambda search: search, lambda s: around(StemModel(s))])
def test_a_search_at_any_depth_splits_by_the_groups(duets, log, wrap):
    search = GridSearchCV(Spy(), {"fails": [False]}, cv=GroupKFold(2), error_score="raise")
    table = benchmark({"search": wrap(search)}, *duets, groups=GROUPS)
    assert table.error.isna().all()
    assert sorted(len(seen) for _, seen in log) == [2] * 12 + [4] * 6
    assert all(group_of(x, duets[0]) != group_of(s, duets[0]) for x, seen in log for s in seen)


def test_a_supervised_model_scores_as_if_it_were_fitted_by_hand(duets):
    X, y = duets[0][:2], duets[1][:2]
    pipeline = around(SupervisedNMF(max_iter=10, random_state=0))
    table = benchmark({"trained": pipeline}, X, y)
    expected = bss_eval(y[0], pipeline.fit(X[1:], y[1:]).predict(X[:1])[0]).sdr
    np.testing.assert_allclose(table.sdr[:2], expected, atol=1e-6)
    frozen = benchmark({"frozen": FrozenEstimator(pipeline)}, X[:1], y[:1])
    np.testing.assert_allclose(frozen.sdr, expected, atol=1e-6)


def test_a_fit_that_fails_is_tried_once_and_fails_its_fold(duets, log):
    with pytest.warns(UserWarning, match="diverged"):
        table = benchmark({"spy": Spy(fails=True)}, *duets, groups=GROUPS)
    assert len(log) == 3
    assert list(table.error) == ["RuntimeError: diverged"] * 12


@pytest.mark.parametrize(
    ("method", "options", "cause"),
    [
        (Spy(), {"groups": "aaaaaa"}, "at least 2 groups"),
        (Spy(), {"cv": 4}, "only 3"),
        (Spy(), {"cv": 1}, "cv must be an integer of at least 2"),
        (Spy(), {"cv": KFold(2)}, "both sides"),
        (Spy(), {"cv": GroupShuffleSplit(1)}, "exactly once"),
        (GridSearchCV(Spy(), {}, cv=GroupKFold(3)), {}, "4 in 2 groups"),
    ],
)
def test_folds_that_cannot_be_made_or_would_leak_are_refused(duets, method, options, cause):
    groups = list(options.get("groups", GROUPS))
    with pytest.raises(ValueError, match=cause):
        benchmark({"method": method}, *duets, groups=groups, cv=options.get("cv"))
