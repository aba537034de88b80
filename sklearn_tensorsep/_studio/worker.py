"""A process for the tasks, so that one can be cancelled at once and none blocks the page."""

import multiprocessing
import os
import signal
import threading
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tqdm import tqdm

import sklearn_tensorsep as api

from .wording import in_plain_words


class TaskError(ValueError):
    """Its message is already in plain words."""


class Worker:
    """Only `kill` may be called while `result` waits."""

    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")  # a fork would copy the server's threads
        self._pipe, other_end = context.Pipe()
        self._process = context.Process(target=_work, args=(other_end,), daemon=True)
        self._process.start()
        other_end.close()

    def send(self, task: Callable[..., Any], data: Path, *arguments: Any) -> None:
        if not self._process.is_alive():
            self._start()
        self._pipe.send((task, data, arguments))

    def result(self, progress: Callable[[float], object]) -> tuple[Any, list[str]]:
        """Wait for the task that was sent. Return its result and its warnings."""
        try:
            while isinstance(answer := self._pipe.recv(), float):
                progress(answer)
        except (EOFError, OSError):
            self.kill()
            raise TaskError(
                "The work was stopped from outside, as happens when memory runs out. Close other "
                "programs, or choose a shorter segment."
            ) from None
        if isinstance(answer, str):
            raise TaskError(answer)
        return answer[0], answer[1]

    def kill(self) -> None:
        self._process.kill()
        self._process.join()


def _work(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the server's to handle
    threading.Thread(target=_end_with_the_server, daemon=True).start()
    tqdm.set_lock(threading.RLock())  # its own is a semaphore, which a kill would leave behind
    api.make_separator("auto")  # the imports take seconds, while the user is still choosing a file
    while True:
        try:
            task, data, arguments = pipe.recv()
        except EOFError:
            return
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            try:
                result = task(data, *arguments, lambda fraction: pipe.send(float(fraction)))
            except Exception as error:
                if not isinstance(error, ValueError | OSError):
                    traceback.print_exc()
                pipe.send(in_plain_words(error, data))
                continue
        ours = (warning.message for warning in caught if issubclass(warning.category, UserWarning))
        pipe.send((result, list(dict.fromkeys(in_plain_words(text, data) for text in ours))))


def _end_with_the_server() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
