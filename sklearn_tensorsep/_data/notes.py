"""Notes as rows, with what a stage may know of them besides."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core.public import public
from .._core.validation import MAX_NOTES, Array, check_number

Note = tuple[int, float, float, float]
Candidate = tuple[int, float, float, float, float]  # a note, and its probability
UNKNOWN = -1  # the source of a note whose player is not known
LIKELY = 0.5  # a source's note of at most this probability is only an alternative to the fit
NEARLY_CERTAIN = 0.999  # the most that is ever estimated: a note of probability 1 is pinned


@public()
class Notes(tuple[Note, ...]):
    """Rows of (source, onset, offset, MIDI pitch), with what a detector or assigner knows of each.

    It is a tuple of the rows, so it serves wherever they do. Each parameter but `rows` becomes an
    attribute, and all but `tuning` have one entry for each row.

    Parameters
    ----------
    rows : iterable
        The notes. The source -1 means that the player is not known.
    probabilities : array, default=1
        The probability that the note sounds at all. A note with a source and a probability of at
        most 0.5 is an alternative: the fit may use it, but it is no part of a transcription.
    onset_probabilities : array, default=1
        The probability that it starts afresh, and does not continue the last note of its pitch.
    struck : array, default=NaN
        The probability that it is struck or plucked, or NaN where that is not known.
    source_probabilities : array of shape (n_notes, n_sources), optional
        The probability that each source plays it. They need not sum to 1, since a unison has two
        players and a false note none. By default the row's source has the note's `probabilities`.
    pitch_curves : sequence of arrays, optional
        The fractional MIDI pitch, at even steps from the onset to the offset. It may be empty.
    tuning : float, optional
        Semitones by which the recording lies above the rows' pitches. By default it is estimated.

    Examples
    --------
    >>> Notes([(-1, 0.0, 1.0, 60), (-1, 0.5, 1.0, 67)], probabilities=[0.9, 0.4]).probabilities
    array([0.9, 0.4])
    """

    probabilities: Array
    onset_probabilities: Array
    struck: Array
    source_probabilities: Array | None
    pitch_curves: list[Array]
    tuning: float | None

    def __new__(
        cls,
        rows: Iterable[Sequence[float]] = (),
        *,
        probabilities: ArrayLike = 1.0,
        onset_probabilities: ArrayLike = 1.0,
        struck: ArrayLike = np.nan,
        source_probabilities: ArrayLike | None = None,
        pitch_curves: Sequence[ArrayLike] | None = None,
        tuning: float | None = None,
    ) -> Self:
        notes = super().__new__(cls, checked_notes(rows))
        count = len(notes)
        notes.probabilities = _column("probabilities", probabilities, count)
        notes.onset_probabilities = _column("onset_probabilities", onset_probabilities, count)
        notes.struck = _column("struck", struck, count)
        notes.source_probabilities = None
        if source_probabilities is not None:
            shape = count, *np.shape(source_probabilities)[-1:]
            sources = _column("source_probabilities", source_probabilities, *shape)
            notes.source_probabilities = sources
        curves = [np.empty(0)] * count if pitch_curves is None else pitch_curves
        notes.pitch_curves = [np.asarray(curve, float) for curve in curves]
        pitches = np.concatenate([[], *notes.pitch_curves], axis=None)
        if len(curves) != count or not ((pitches >= 0) & (pitches < 128)).all():
            raise ValueError(f"pitch_curves must hold MIDI pitches for each of {count} notes.")
        check_number("tuning", tuning, -1, 1, optional=True)
        notes.tuning = tuning
        return notes

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(tuple(self), dtype or float).reshape(-1, 4)


def as_notes(rows: Iterable[Sequence[float]]) -> Notes:
    return rows if isinstance(rows, Notes) else Notes(rows)


def table_of(notes: Iterable[Sequence[float]]) -> Array:
    """Return the rows with their probabilities as a fifth column."""
    notes = as_notes(notes)
    return np.column_stack([np.array(notes), notes.probabilities])


def notes_in(table: ArrayLike) -> Notes:
    """Undo `table_of`."""
    rows = np.reshape(table, (-1, 5))
    return Notes(rows[:, :4].tolist(), probabilities=rows[:, 4])


def without_alternatives(notes: Iterable[Sequence[float]]) -> Notes:
    notes = as_notes(notes)
    return taken(notes, (notes.probabilities > LIKELY) | (np.array(notes)[:, 0] == UNKNOWN))


def as_detected(result: Any) -> Notes:
    """Return a detector's notes. Their source is not used, so it may be anything."""
    if isinstance(result, Notes):
        return result
    rows = np.asarray(result, object) if hasattr(result, "shape") else result  # also a DataFrame
    return Notes((UNKNOWN, *row[1:]) for row in rows)


def taken(notes: Notes, is_kept: Array) -> Notes:
    """Return some of the notes, without their `source_probabilities`."""
    index = np.flatnonzero(is_kept)
    columns = {name: vars(notes)[name][index] for name in _COLUMNS}
    curves = [notes.pitch_curves[k] for k in index]
    return Notes([notes[k] for k in index], pitch_curves=curves, tuning=notes.tuning, **columns)


def unassigned(notes: Notes) -> Notes:
    return with_sources(notes, [UNKNOWN] * len(notes), source_probabilities=None)


def joined(first: Notes, second: Notes) -> Notes:
    columns = {name: np.append(vars(first)[name], vars(second)[name]) for name in _COLUMNS}
    curves = first.pitch_curves + second.pitch_curves
    tuning = second.tuning if first.tuning is None else first.tuning
    return Notes([*first, *second], pitch_curves=curves, tuning=tuning, **columns)


def with_sources(notes: Notes, sources: Iterable[int], **changes: Any) -> Notes:
    rows = [(source, *note[1:]) for source, note in zip(sources, notes, strict=True)]
    return Notes(rows, **vars(notes) | changes)


def changed(notes: Notes, **changes: Any) -> Notes:
    return Notes(notes, **vars(notes) | changes)


def has_unknown(notes: Iterable[Note] | None) -> bool:
    return any(note[0] == UNKNOWN for note in notes or ())


def checked_notes(notes: Iterable[Sequence[float]]) -> tuple[Note, ...]:
    if isinstance(notes, Notes):
        return notes
    rows: list[Note] = []
    for row in notes:
        if len(rows) == MAX_NOTES:
            raise ValueError(f"There are more notes than the limit of {MAX_NOTES:,}.")
        try:
            source, onset, offset, pitch = map(float, row)
        except (TypeError, ValueError):
            source = onset = offset = pitch = np.nan
        in_time = -np.inf < onset <= offset < np.inf
        if not (source.is_integer() and source >= UNKNOWN and in_time and 0 <= pitch < 128):
            raise ValueError(
                "notes must be rows of (source index or -1, onset, offset, MIDI pitch), with the "
                f"onset first and a pitch from 0 to 127; row {len(rows)} is {row!r}."
            )
        rows.append((int(source), onset, offset, int(pitch) if pitch.is_integer() else pitch))
    return tuple(rows)


_COLUMNS = "probabilities", "onset_probabilities", "struck"


def _column(name: str, values: ArrayLike, *shape: int) -> Array:
    array = np.asarray(values, float)
    is_bad = (array < 0) | (array > 1) | (np.isnan(array) & (name != "struck"))
    if array.shape not in ((), shape) or is_bad.any():
        raise ValueError(f"{name} must be numbers from 0 to 1, for each of {shape[0]} notes.")
    return np.broadcast_to(array, shape)
