"""The unit of work that goes to a worker, with its cache, and its warnings and errors kept."""

import os
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from joblib import Memory
from sklearn.base import clone

from .._core.notices import Failure
from ._scorers import Row, Scorer, Separating
from ._tracks import Track

Remark = tuple[type[Warning], str]


class Outcome(NamedTuple):
    """One track's rows or its failure, and the warnings on the way."""

    rows: list[Row]
    remarks: list[Remark]
    failure: Failure | None = None


@dataclass(frozen=True)
class Job:
    """One track for a blind method, or one fold for a method that is fitted on `train` first."""

    method: str
    scorer: Scorer
    test: Sequence[Track]
    train: Sequence[Track] = ()
    fold: int | None = None
    memory: Memory | None = None
    keys: Sequence[str] = ()  # in the cache, one for each track in `test`
    caller: tuple[int, int] = field(default_factory=lambda: (os.getpid(), threading.get_ident()))

    def run(self) -> list[Outcome]:
        score = _Fitting(self.scorer, self.train) if self.train else self.scorer
        outcomes = []
        for index, track in enumerate(self.test):
            with self._catching() as caught:
                try:
                    outcomes.append(self._outcome(index, score, track, caught))
                except Exception as error:  # it has passed the cache, so the next run tries again
                    outcomes.append(Outcome([], _remarks(caught), Failure.of(error)))
        return outcomes

    def _catching(self) -> Any:
        """Warnings are caught for a whole process, so threads beside the caller must leave them."""
        process, thread = self.caller
        is_beside = os.getpid() == process and threading.get_ident() != thread
        return nullcontext([]) if is_beside else warnings.catch_warnings(record=True)

    def _outcome(
        self, index: int, score: Scorer, track: Track, caught: list[warnings.WarningMessage]
    ) -> Outcome:
        def compute() -> Outcome:
            return Outcome(score(track), _remarks(caught))

        if self.memory is None:
            return compute()
        outcome: Outcome = self.memory.cache(_cached, ignore=["compute"])(self.keys[index], compute)
        return outcome


class _Fitting:
    """Fits a method when it is first called, so that a fold in the cache costs no training."""

    def __init__(self, scorer: Scorer, train: Sequence[Track]) -> None:
        assert isinstance(scorer, Separating)
        self.scorer, self.train = scorer, train
        self.seconds: float | None = None
        self.error: Exception | None = None

    def __call__(self, track: Track) -> list[Row]:
        if self.error is not None:
            raise self.error
        if self.seconds is None:
            start = time.perf_counter()
            try:
                method = clone(self.scorer.method, safe=False)  # or the job would keep the model
                method.fit([t.mixture for t in self.train], [t.stems for t in self.train])
            except Exception as error:
                self.error = error
                raise
            self.scorer = replace(self.scorer, method=method)
            self.seconds = time.perf_counter() - start
        return [row | {"fit_seconds": self.seconds} for row in self.scorer(track)]


def _cached(key: str, compute: Callable[[], Outcome]) -> Outcome:
    return compute()


def _remarks(caught: Sequence[warnings.WarningMessage]) -> list[Remark]:
    return list(dict.fromkeys((warning.category, str(warning.message)) for warning in caught))
