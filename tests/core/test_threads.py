import threading

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_tensorsep._core import threads


def test_the_budget_follows_threadpoolctl():
    with threadpool_limits(1):
        assert threads.thread_budget() == 1
        assert threads.in_parallel(lambda *_: threading.get_ident(), 8) == [threading.get_ident()]


def test_runs_cover_every_item_once(monkeypatch):
    monkeypatch.setattr(threads, "thread_budget", lambda: 3)
    assert threads.in_parallel(range, 10) == [range(3), range(3, 6), range(6, 10)]


@pytest.mark.parametrize("work", [3e6, 1e8, float("inf")])
def test_turns_cover_every_item_once(work, monkeypatch):
    monkeypatch.setattr(threads, "thread_budget", lambda: 3)
    taken = []
    threads.in_turns(lambda start, stop: taken.extend(range(start, stop)), 50, work)
    assert sorted(taken) == list(range(50))


def test_the_next_item_is_drawn_during_the_work_and_never_between_results(monkeypatch):
    monkeypatch.setattr(threads, "thread_budget", lambda: 2)
    drawn = [threading.Event() for _ in range(4)]

    def items():
        for k, event in enumerate(drawn):
            event.set()
            yield k
        raise KeyError

    results = threads.overlapped(lambda k: (k, k == 3 or drawn[k + 1].wait(10)), items())
    assert next(results) == (0, True)
    assert [event.is_set() for event in drawn] == [True, True, False, False]
    assert [next(results), next(results)] == [(1, True), (2, True)]
    with pytest.raises(KeyError):
        next(results)


def test_blas_gets_its_threads_back_after_an_error():
    def counts():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    with threadpool_limits(2):
        before = counts()
        with pytest.raises(KeyError), threads.own_threads(), threads.own_threads():
            raise KeyError
        assert counts() == before


def test_a_job_within_a_shared_one_stays_whole(monkeypatch):
    monkeypatch.setattr(threads, "thread_budget", lambda: 2)

    def runs(_):
        return threads.in_parallel(lambda *run: run, 4)

    assert threads.each_in_parallel(runs, "abc") == [[(0, 4)]] * 3
    assert threads.each_in_parallel(runs, "a") == [[(0, 2), (2, 4)]]


def test_background_calls_keep_their_order_and_their_errors():
    seen, go = [], threading.Event()
    with threads.in_background() as meanwhile:
        meanwhile(lambda: go.wait(10) and seen.append(1))
        seen.append(0)
        go.set()
        meanwhile(seen.append, 2)
    assert seen == [0, 1, 2]
    with pytest.raises(ZeroDivisionError), threads.in_background() as meanwhile:
        meanwhile(divmod, 1, 0)
