"""The `tensorsep` command. Only the command that runs is imported, so `--help` is instant."""

import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from importlib import import_module

from .arguments import make_parser
from .messages import complain, explain, one_line_warnings
from .process import starting_up

_STOPPING_SIGNALS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)
]
_SIGNAL_STATUS = 128  # shells report a signal as this plus its number


class _Stopped(KeyboardInterrupt):
    """Another signal than Ctrl-C's, which unwinds the same way. It holds the signal's number."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        arguments = make_parser().parse_args(argv)
    except SystemExit as done:
        return int(done.code or 0)
    try:
        with _unwinding_on_signals(), one_line_warnings():
            with starting_up() if argv is None else nullcontext():
                command = import_module(f".{arguments.command}", __name__)
            return int(command.run(arguments))
    except KeyboardInterrupt as stop:
        complain("stopped", "unfinished results were discarded.")
        return _SIGNAL_STATUS + (stop.args[0] if isinstance(stop, _Stopped) else signal.SIGINT)
    except BrokenPipeError:
        # The reader has gone, and Python would complain again while flushing at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        complain("error", explain(error, arguments.debug))
        return 1


@contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    def stop(number: int, frame: object) -> None:
        raise _Stopped(number)

    # A signal that is ignored, as under nohup, stays ignored.
    ours = [number for number in _STOPPING_SIGNALS if signal.getsignal(number) is signal.SIG_DFL]
    if threading.current_thread() is not threading.main_thread():
        ours = []
    for number in ours:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in ours:
            signal.signal(number, signal.SIG_DFL)
