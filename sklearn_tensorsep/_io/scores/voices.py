"""The voices within a part, as a hymn has two on each staff."""

from itertools import groupby

import numpy as np

from ..._core.validation import Array
from .parts import Part, distinct_rows, spans_of

_MOST_VOICES = 4  # on a staff
_MOSTLY = 0.75  # a staff has as many voices as sound during a quarter of its notes
_NEAR = 0.01  # seconds


def voices_of(part: Part) -> list[list[Part]]:
    """Return each staff's voices, from high to low. They are named `Part.1`, `Part.2` and so on."""
    if not part.notes:
        return []
    rows = part.voiced
    if rows is None:
        rows = np.c_[part.notes, np.tile([1, 0, 1], (len(part.notes), 1))]
    staves, number = [], 0
    for staff in np.unique(rows[:, 3]):
        lines = sorted(_lines(rows[rows[:, 3] == staff]), key=lambda own: -own[:, 2].mean())
        staves.append(
            [
                part._replace(name=f"{part.name}.{number + k}", notes=spans_of(distinct_rows(own)))
                for k, own in enumerate(lines, 1)
            ]
        )
        number += len(lines)
    return staves


def _lines(rows: Array) -> list[Array]:
    """Split a staff by its written voices, or else by pitch. A lone note is sung in unison."""
    middles = rows[:, :2].mean(axis=1)
    begun, ended = (np.searchsorted(np.sort(rows[:, k]), middles, "right") for k in (0, 1))
    count = int(np.clip(np.quantile(begun - ended, _MOSTLY, method="higher"), 1, _MOST_VOICES))
    lines: list[list[list[float]]] = [[] for _ in range(count)]
    held: list[list[float]] = []
    for onset, struck in groupby(sorted(rows.tolist()), key=lambda row: row[0]):
        held = [row for row in held[-4 * _MOST_VOICES :] if row[1] > onset + _NEAR] + list(struck)
        for rank, row in enumerate(sorted(held, key=lambda row: (row[4], -row[2]))):
            is_by_pitch = len(held) == count or row[5] == 1
            place, total = (rank, len(held)) if is_by_pitch else (int(row[4]), int(row[5]))
            first = place * count // total
            for line in lines[first : max((place + 1) * count // total, first + 1)]:
                line += [row[:3]] * (row[0] == onset)
    return [np.array(line) for line in lines if line]
