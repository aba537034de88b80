"""The separation of a file, as consecutive blocks of stems."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from .._data.hints import Hints, Note
from .._data.recording import Recording
from .._data.validation import Array
from .._io.audio import read_audio
from .._io.files import PathLike
from .running import notes_of, run


class Block(NamedTuple):
    """The next stretch of a file's stems, of shape (n_sources, n_channels, n).

    `method` and `reason` are None unless the estimator chose its method. `notes` are those that
    no earlier block gave, in seconds from the start of the file.
    """

    stems: Array
    method: str | None
    reason: str | None
    notes: tuple[Note, ...]


def separated_blocks(
    path: PathLike, estimator: Any, hints: Hints, *, with_notes: bool = False
) -> Iterator[Block]:
    """Yield blocks that, end to end, are the file's stems."""
    stems, plan, decomposition = run(estimator, Recording(*read_audio(path), **hints))
    yield Block(stems, plan.method, plan.reason, notes_of(decomposition) if with_notes else ())
