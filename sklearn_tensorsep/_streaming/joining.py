"""Joining separated blocks: one order of sources, cross-fades, and notes that span a join."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._core.threads import each_in_parallel
from .._core.validation import Array
from .._data.notes import LIKELY, Candidate
from .._data.offsets import shared_offset

_TIE = 1e-6  # in favour of the model's own order


class Joiner:
    """Puts each block's stems into the order of the blocks before, and fades from one to the next.

    `tail` is the end of the last block, which the next one overlaps.
    """

    def __init__(self, overlap: int, kinds: Sequence[Hashable]) -> None:
        self._overlap, self._kinds = overlap, kinds
        self._reference: Array | None = None  # the thumbnail's stems, summed over the blocks so far
        self.tail = self._centred_tail = np.empty((0, 0, 0))

    def add(self, thumbnail: Array, stems: Array, offset: Array | None) -> tuple[Array, Array]:
        """Return the finished stems, and where each of the model's sources went."""
        if self._reference is None:
            order, self._reference = np.arange(len(stems)), np.zeros_like(thumbnail)
        elif len(stems) != len(self._reference):
            raise ValueError(
                f"The stems changed in number from {len(self._reference)} to {len(stems)} between "
                "blocks. Set the separator's number of sources."
            )
        else:
            order = self._order(thumbnail, self._reference, stems[..., : self._overlap])
        self._reference += thumbnail[order] / (np.abs(thumbnail).max() or 1)
        stems = stems[order]
        self._centred_tail = stems[..., -self._overlap :].copy()
        if offset is not None:
            stems += shared_offset(self._reference, offset)
        if n := self.tail.shape[2]:
            leaving = np.cos(np.pi / 2 * (np.arange(n) + 0.5) / n) ** 2
            stems[..., :n] += leaving.astype(stems.dtype) * (self.tail - stems[..., :n])
        self.tail = stems[..., -self._overlap :].copy()
        return stems[..., : -self._overlap], np.argsort(order)

    def _order(self, thumbnail: Array, reference: Array, head: Array) -> Array:
        """Match the block's stems to the earlier ones, for the highest sum of cosines."""
        # The overlap has a say in proportion to its length.
        similarity = _similarity(reference, thumbnail) * thumbnail.shape[2] / self._overlap
        similarity += _similarity(self._centred_tail, head) + _TIE * np.eye(len(head))
        if len(kinds := self._kinds[: len(head)]) == len(head):
            similarity[np.array([[a != b for b in kinds] for a in kinds])] = -np.inf
        return np.asarray(linear_sum_assignment(similarity, maximize=True)[1])


def _similarity(known: Array, new: Array) -> Array:
    """Return the stems' cosines, in which a stem that is nearly silent resembles nothing."""

    def scaled(stems: Array) -> Array:
        rows: Array = (stems / (max(stems.max(), -stems.min()) or 1)).reshape(len(stems), -1)
        energies = np.einsum("jn,jn->j", rows, rows)
        rows /= np.sqrt(energies + 0.01 * energies.mean() + 1e-20)[:, None]
        return rows

    sides = each_in_parallel(scaled, (known, new))
    return np.asarray(sides[0] @ sides[1].T, float)


class NoteJoiner:
    """Gives each note once, whole, though two blocks may have detected it.

    `held` are the notes that the next block may still continue.
    """

    def __init__(self, overlap_seconds: float) -> None:
        self._overlap = overlap_seconds
        self.held: list[Candidate] = []

    def add(self, notes: Iterable[Candidate], start: float, stop: float) -> tuple[Candidate, ...]:
        """Take the notes of the block from `start` to `stop`, and return those that are final."""
        # Each block is believed up to the middle of the overlap.
        middle = start + self._overlap / 2 if start else 0.0
        earlier, joined = [note for note in self.held if note[1] < middle], []
        for source, onset, offset, pitch, probability in notes:
            if offset <= middle:
                continue
            note = source, max(onset, start), offset, pitch, probability
            if twin := next((other for other in earlier if _same(other, note)), None):
                earlier.remove(twin)
                note = source, twin[1], offset, pitch, probability
            joined.append(note)
        joined += earlier
        self.held = [note for note in joined if note[2] > stop - self._overlap]
        return tuple(sorted(note for note in joined if note[2] <= stop - self._overlap))


def _same(first: Candidate, second: Candidate) -> bool:
    """Whether two notes have one source and pitch, and share half of the shorter or 0.1 s."""
    shared = min(first[2], second[2]) - max(first[1], second[1])
    shorter = min(first[2] - first[1], second[2] - second[1])
    kinds = {(note[0], note[3], note[4] > LIKELY) for note in (first, second)}
    return len(kinds) == 1 and shared > min(shorter / 2, 0.1)
