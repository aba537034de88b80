"""Running one job per file, here or on workers, so that one failure stops no other."""

import argparse
import os
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from joblib import Parallel, delayed, effective_n_jobs, parallel_config
from tqdm import tqdm

from .._core.notices import one_line
from .._io.files import shown
from .messages import complain, explain, one_line_warnings, wants_progress

_CONNECT_SECONDS = 10


class Job(NamedTuple):
    """A call, and the name by which messages know it."""

    name: str
    call: Callable[[], Any]


class _Outcome(NamedTuple):
    result: Any
    warnings: list[str]
    error: str | None


def uses_workers(arguments: argparse.Namespace, n_jobs: int) -> bool:
    return arguments.scheduler is not None or _n_processes(arguments, n_jobs) > 1


def results_of(jobs: Sequence[Job], arguments: argparse.Namespace, unit: str) -> Generator[Any]:
    """Yield each job's result in order, or None for one that failed. Problems are printed."""
    silent = len(jobs) == 1 or not wants_progress(arguments.quiet)
    with ExitStack() as stack:
        if arguments.scheduler is not None:
            stack.enter_context(cluster(arguments.scheduler))
        if uses_workers(arguments, len(jobs)):
            count = -1 if arguments.scheduler else _n_processes(arguments, len(jobs))
            parallel = Parallel(count, return_as="generator", batch_size=1)
            outcomes = parallel(delayed(_attempt)(job.call, arguments.debug) for job in jobs)
            stack.callback(_abandon, outcomes)
        else:
            outcomes = (_attempt(job.call, arguments.debug) for job in jobs)
        bar = stack.enter_context(tqdm(total=len(jobs), unit=unit, disable=silent, leave=False))
        for job, outcome in zip(jobs, outcomes, strict=True):
            for warning in outcome.warnings:
                complain("warning", _naming(job.name, warning))
            if outcome.error is not None:
                complain("error", _naming(job.name, outcome.error))
            bar.update()
            yield outcome.result


def for_workers(path: Any) -> Any:
    """Return a path that means the same in another working folder. A URL stays, to be refused."""
    return path if "://" in os.fspath(path) else os.path.join(os.getcwd(), path)


def _n_processes(arguments: argparse.Namespace, n_jobs: int) -> int:
    return min(n_jobs, int(effective_n_jobs(arguments.jobs)))


def _attempt(call: Callable[[], Any], debug: bool) -> _Outcome:
    warnings: list[str] = []
    with one_line_warnings(warnings.append):
        try:
            return _Outcome(call(), warnings, None)
        except Exception as error:
            return _Outcome(None, warnings, explain(error, debug))


def _abandon(outcomes: Any) -> None:
    """Stop the workers now, without joblib's remark that results were left unread."""
    with one_line_warnings(lambda line: None):
        outcomes.close()


def _naming(name: str, message: str) -> str:
    return message if shown(name) in message else f"{shown(name)}: {message}"


@contextmanager
def cluster(address: str) -> Iterator[None]:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    if not address.strip():  # Dask would start a cluster of its own
        raise ValueError("--scheduler needs an address, such as tcp://127.0.0.1:8786.")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise OSError(f"No Dask scheduler answers at {address}: {one_line(error)}") from None
    with client, parallel_config(backend="dask"):
        yield
