"""Our own threads, within the budget that threadpoolctl reports."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import islice, pairwise
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the controller lists libraries)
from joblib import cpu_count
from threadpoolctl import ThreadpoolController

T = TypeVar("T")

# Multiply-adds below which waking another thread costs more than it saves.
_SMALLEST_SHARED_WORK = 2e6
_SHORTEST_TURN = 1e7  # or threads would mostly wait for each other's Python
_THREAD = threading.local()


class _Claim:
    """BLAS limits are process-wide, so nested and concurrent users share one claim."""

    lock = threading.Lock()
    holders = 0
    budget = 1
    limiter: Any = None


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool per process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(thread_name_prefix="tensorsep")


@cache
def _n_cores() -> int:
    return int(cpu_count())


def thread_budget() -> int:
    """Return how many threads this process may use; joblib lowers it in its workers."""
    if _Claim.holders:
        return _Claim.budget
    counts = [library.num_threads for library in _blas().lib_controllers]
    if not counts and (asked := os.environ.get("OMP_NUM_THREADS", "")).isdigit():
        counts = [int(asked)]
    return max(1, min([*counts, _n_cores()]))


@contextmanager
def own_threads() -> Iterator[None]:
    """Hand BLAS's threads to `in_parallel`.

    Idle BLAS threads spin and would slow ours. With BLAS on one thread, results are also the
    same to the last bit whatever the budget.
    """
    with _Claim.lock:
        if not _Claim.holders:
            _Claim.budget = thread_budget()
            _Claim.limiter = _blas().limit(limits=1)
        _Claim.holders += 1
    try:
        yield
    finally:
        with _Claim.lock:
            _Claim.holders -= 1
            if not _Claim.holders:
                _Claim.limiter.restore_original_limits()


def in_parallel(job: Callable[[int, int], T], n_items: int, work: float = float("inf")) -> list[T]:
    """Call `job(start, stop)` on equal runs of the items, one run per thread.

    `work` is a rough count of multiply-adds. A job that is part of another's run stays whole.
    """
    is_alone = work < _SMALLEST_SHARED_WORK or getattr(_THREAD, "is_sharing", False)
    if (n_runs := 1 if is_alone else min(thread_budget(), n_items)) <= 1:
        return [job(0, n_items)]

    def shared(start: int, stop: int) -> T:
        _THREAD.is_sharing = True
        try:
            return job(start, stop)
        finally:
            _THREAD.is_sharing = False

    first, *others = pairwise(n_items * run // n_runs for run in range(n_runs + 1))
    futures = [_pool(os.getpid()).submit(shared, *run) for run in others]
    return [shared(*first), *(future.result() for future in futures)]


def each_in_parallel(function: Callable[[Any], T], items: Any) -> list[T]:
    """Return `function` of each item, for items that each take a while."""
    runs = in_parallel(lambda start, stop: list(map(function, items[start:stop])), len(items))
    return [result for run in runs for result in run]


def in_batches(job: Callable[[slice], None], n_items: int, size: int, work: float) -> None:
    """Like `in_parallel`, but call `job` on slices of at most `size`, which stay in the cache."""

    def run(start: int, stop: int) -> None:
        for first in range(start, stop, size):
            job(slice(first, min(first + size, stop)))

    in_parallel(run, n_items, work)


def in_turns(job: Callable[[int, int], None], n_items: int, work: float) -> None:
    """Like `in_parallel`, but threads take ever shorter runs, so a slowed one holds nobody up."""
    n_threads, edges = thread_budget(), [0]
    shortest = min(int(n_items * _SHORTEST_TURN / max(work, 1)), -(-n_items // n_threads))
    while left := n_items - edges[-1]:
        edges.append(edges[-1] + min(max(-(-2 * left // (3 * n_threads)), shortest), left))
    runs = iter(list(pairwise(edges)))  # `next` on it is atomic

    def take(start: int, stop: int) -> None:
        for run in [(0, n_items)] if stop - start == n_threads else runs:
            job(*run)

    in_parallel(take, n_threads, work)


def overlapped(function: Callable[[Any], T], items: Iterable[Any]) -> Iterator[T]:
    """Like `map`, but draw each next item in another thread while `function` runs.

    That thread rests whenever a result is yielded, so it warns only while this one works.
    """
    if thread_budget() == 1:
        yield from map(function, items)
        return
    waiting = iter(items)
    drawn = list(islice(waiting, 1))
    with ThreadPoolExecutor(1, "tensorsep") as pool:
        while drawn:
            following = pool.submit(list, islice(waiting, 1))
            results = [function(drawn.pop())]  # lists, so that nothing stays in memory here
            drawn = following.result()
            yield results.pop()


@contextmanager
def in_background() -> Iterator[Callable[..., None]]:
    """Yield a function that starts a call once the last has ended, and raises what that raised."""
    running: list[Future[Any]] = []

    def wait() -> None:
        while running:
            running.pop().result()

    def start(function: Callable[..., Any], *arguments: Any) -> None:
        wait()
        running.append(pool.submit(function, *arguments))

    with ThreadPoolExecutor(1, "tensorsep") as pool:
        yield start
        wait()
