"""A score, cut to segments of its recording."""

from collections.abc import Sequence

import numpy as np

from .._core.steps import known_count
from .._core.validation import Array
from .hints import Hints, Note, ranges_of_notes
from .notes import Notes, joined, notes_in, table_of


def cut_hints(hints: Hints, spans: Sequence[tuple[float, float, float]]) -> Hints:
    """Keep the score within each (start, stop) of the spans, moved to its new start."""
    if not (notes := hints["notes"]):
        return hints.copy()
    cut = hints.copy()
    if not (hints["pitch_ranges"] or hints["instruments"]):  # the cut notes' would be narrower
        cut["pitch_ranges"] = ranges_of_notes(notes, known_count(hints["n_sources"]) or 0)
    cut["notes"] = with_every_part(notes_in(_cut(table_of(notes), spans)), notes)
    if hints["unscored"]:
        cut["unscored"] = tuple(_cut(np.array(hints["unscored"], float), spans).tolist())
    return cut


def with_every_part(notes: Notes, score: Sequence[Note]) -> Notes:
    """A source without notes would count as unwritten, so it keeps one before the start."""
    present = {note[0] for note in notes}
    silent = {note[0]: note[3] for note in score if note[0] not in present}
    return joined(notes, Notes((source, -2.0, -1.0, key) for source, key in silent.items()))


def _cut(rows: Array, spans: Sequence[tuple[float, float, float]]) -> Array:
    parts = []
    for start, stop, new_start in spans:
        part = rows[(rows[:, 1] < stop) & (rows[:, 2] >= start)]
        part[:, 1:3] = np.clip(part[:, 1:3], start, stop) + new_start - start
        parts.append(part)
    return np.vstack(parts)
