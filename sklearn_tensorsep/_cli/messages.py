"""What the command prints: results on standard output, and one line for each problem."""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

from .._core.notices import Failure, UnusedHintWarning, one_line


def say(line: str, stream: TextIO | None = None) -> None:
    """Print above any progress bar, with nothing in the line that a terminal would obey."""
    from tqdm import tqdm

    stream = stream or sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    line = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in line)
    tqdm.write(line.encode(encoding, "backslashreplace").decode(encoding), stream)
    stream.flush()


def complain(kind: str, message: str) -> None:
    """Print an error or a warning."""
    say(f"tensorsep: {kind}: {message}", sys.stderr)


def explain(error: Exception | Failure, debug: bool = False) -> str:
    """Return an error as one line, or with `debug` as its traceback."""
    failure = error if isinstance(error, Failure) else Failure.of(error)
    if debug:
        return failure.traceback
    return failure.line if failure.is_explained else f"{failure.line} (--debug shows where)"


@contextmanager
def one_line_warnings(show: Callable[[str], None] | None = None) -> Iterator[None]:
    """Print each distinct warning once, without its place in the code, or pass it to `show`."""
    seen = set()

    def handle(message: object, *details: Any) -> None:
        if (line := one_line(message)) not in seen:
            seen.add(line)
            show(line) if show else complain("warning", line)

    with warnings.catch_warnings():
        # The command says this once, by the method's name, before any work starts.
        warnings.simplefilter("ignore", UnusedHintWarning)
        warnings.showwarning = handle  # type: ignore[assignment]
        yield


def wants_progress(quiet: bool) -> bool:
    return not quiet and sys.stderr.isatty()


def table(rows: Sequence[Sequence[str]]) -> str:
    """Align the first column left, and the others right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:])]).rstrip()
        for name, *figures in rows
    )
    return "\n".join(lines)
