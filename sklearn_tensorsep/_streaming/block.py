"""What a file's separation is handed on in."""

from typing import NamedTuple

from .._analysis.quality import Doubts
from .._core.validation import Array
from .._data.notes import LIKELY, Candidate, Note


class Block(NamedTuple):
    """The next segment of a file's stems, of shape (n_sources, n_channels, n).

    `method` and `reason` are None unless the estimator chose its method, and `instruments` are then
    what it takes the stems for. `candidates` are the notes that no earlier block gave, in seconds
    from the start of the file. `alignment` is what following a score found.
    """

    stems: Array
    method: str | None
    reason: str | None
    candidates: tuple[Candidate, ...]
    source_names: tuple[str, ...] | None = None
    alignment: str | None = None
    instruments: tuple[str | None, ...] = ()
    doubts: Doubts | None = None

    @property
    def notes(self) -> tuple[Note, ...]:
        return tuple(row[:4] for row in self.candidates if row[4] > LIKELY)
