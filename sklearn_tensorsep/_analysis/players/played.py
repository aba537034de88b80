"""From assigned notes to those that a fit starts on, and to those that a musician would write."""

from typing import NamedTuple

import numpy as np
from scipy.special import logit

from ..._core.validation import Array
from ..._data.notes import LIKELY, NEARLY_CERTAIN, Notes

_NEW_START = 0.5  # the probability of a start, under which two touching notes are one
_CLEAR_START = 0.75  # under this, a held note's new start is as likely a swell or a vibrato
_STRUCK_ODDS = 3
_OVERLAP_SECONDS = 0.1  # by which a player's notes may overlap
_EARLY_SECONDS = 0.02  # notes are picked at a low probability, which they reach a frame early
_LEGATO_SECONDS, _SHORTEST_SECONDS = 0.25, 0.06


class Played(NamedTuple):
    """Notes with their parts. A doubtful note has a row in each part that may hold it."""

    parts: Array
    onsets: Array
    offsets: Array
    pitches: Array
    decays: Array
    probabilities: Array
    is_sure: Array  # whether the row belongs in a transcription
    starts: Array  # the probability that it starts afresh
    origins: Array  # the index of the note that it begins with

    def take(self, index: Array) -> "Played":
        return Played(*(column[index] for column in self))


def are_sure(probabilities: Array) -> Array:
    """Whether each part is likely to hold each note, or is the likeliest for a likely note."""
    is_best = probabilities == probabilities.max(axis=1, keepdims=True, initial=0)
    is_likely = probabilities.sum(axis=1, keepdims=True) > 0.5
    return np.asarray((probabilities > 0.5) | (is_best & is_likely))


def played_notes(notes: Notes, probabilities: Array) -> Played:
    """List the pairs of note and part with any probability, and join the pieces of a held note."""
    index, parts = np.nonzero(probabilities)
    _, onsets, offsets, pitches = np.array(notes)[index].T
    decays = np.nan_to_num(notes.struck[index]).clip(1e-3, 1 - 1e-3)
    pairs = probabilities[index, parts], are_sure(probabilities)[index, parts]
    starts = notes.onset_probabilities[index]
    rows = Played(parts, onsets, offsets, pitches, decays, *pairs, starts, index)
    order = np.lexsort((rows.onsets, rows.pitches, rows.is_sure, rows.parts))
    joined = _joined(rows.take(order), notes.probabilities[index][order])
    return joined._replace(decays=_are_struck(joined))


def _are_struck(rows: Played) -> Array:
    """Weigh each note's probability of decaying with its part's.

    A struck note can only fall, so to take a held note for one is the costlier mistake.
    """
    weights = (rows.offsets - rows.onsets) * rows.probabilities + 1e-9
    sums, totals = (np.bincount(rows.parts, w) for w in (weights * rows.decays, weights))
    usual = sums[rows.parts] / totals[rows.parts]
    return np.asarray(logit(rows.decays) + logit(usual) > np.log(_STRUCK_ODDS))


def _joined(rows: Played, sounds: Array) -> Played:
    """Make one note of a part's rows on one pitch that touch, unless the later clearly starts."""
    if not len(rows.parts):
        return rows
    keys = np.column_stack([rows.parts, rows.pitches, rows.is_sure]).tolist()
    firsts, offsets = [0], [rows.offsets[0]]
    for row, (onset, offset) in enumerate(zip(rows.onsets, rows.offsets, strict=True)):
        first = firsts[-1]
        if keys[row] != keys[first] or onset > offsets[-1]:
            firsts.append(row)
            offsets.append(offset)
        elif rows.starts[row] >= _NEW_START and onset > rows.onsets[first] + _OVERLAP_SECONDS:
            firsts.append(row)
            offsets[-1:] = onset, max(offsets[-1], offset)
        else:
            offsets[-1] = max(offsets[-1], offset)
    weights = (rows.offsets - rows.onsets) * (sounds + 1e-3) + 1e-12
    totals = np.add.reduceat(weights, firsts)
    decays = np.add.reduceat(rows.decays * weights, firsts) / totals
    probabilities = np.add.reduceat(rows.probabilities * weights, firsts) / totals
    joined = rows.take(np.array(firsts))
    return joined._replace(offsets=np.array(offsets), decays=decays, probabilities=probabilities)


def within_polyphony(played: Played, polyphony: Array) -> Played:
    """Drop the least likely notes wherever a part has more at once than it can play."""
    kept, lengths = np.zeros(len(played.parts), bool), played.offsets - played.onsets
    margins = np.minimum(_OVERLAP_SECONDS, lengths / 2) / 2
    starts, stops = played.onsets + margins, played.offsets - margins
    for row in np.argsort(-played.probabilities * np.sqrt(lengths), kind="stable"):
        part = played.parts[row]
        rivals = kept & (played.parts == part) & (starts < stops[row]) & (stops > starts[row])
        moments = np.maximum(starts[rivals], starts[row])[:, None]
        busiest = ((starts[rivals] <= moments) & (stops[rivals] > moments)).sum(axis=1)
        kept[row] = busiest.max(initial=0) < polyphony[part]
    return played.take(kept)


def listed_notes(played: Played) -> Array:
    """Return rows of (part, onset, offset, pitch, probability), of the notes that are sure.

    A note with a certain start is not tidied.
    """
    sure = played.take(played.is_sure)
    certain = np.column_stack([*sure[:4], sure.probabilities])[sure.starts == 1]
    sure = sure.take(sure.starts < 1)
    sure = sure.take(np.lexsort((sure.onsets, sure.parts)))
    rows: list[list[float]] = []
    latest: dict[tuple[float, float], list[float]] = {}
    columns = zip(*sure[:6], sure.starts, strict=True)
    for part, onset, offset, pitch, decays, probability, start in columns:
        same = latest.get((part, pitch))
        if same and not decays and start < _CLEAR_START and onset <= same[2]:
            same[2], same[4] = max(same[2], offset), max(same[4], probability)
            continue
        row = [part, onset + _EARLY_SECONDS, offset, pitch, probability]
        if rows and not decays and _is_slurred(rows[-1], row):
            rows[-1][2] = row[1] = (rows[-1][2] + row[1]) / 2
        rows.append(row)
        latest[part, pitch] = row
    notes = np.array(rows, float).reshape(-1, 5)
    is_long = notes[:, 2] - notes[:, 1] > _SHORTEST_SECONDS - _EARLY_SECONDS
    return np.vstack([certain, notes[is_long]])


def candidate_notes(played: Played) -> Array:
    """Return the `listed_notes` and the alternatives to them, told apart by their probability."""
    listed, others = listed_notes(played), played.take(~played.is_sure)
    listed[:, 4] = listed[:, 4].clip(LIKELY + 0.01, NEARLY_CERTAIN)
    return np.vstack([listed, np.column_stack([*others[:4], others.probabilities.clip(0, LIKELY)])])


def _is_slurred(first: list[float], second: list[float]) -> bool:
    """Whether one player's note dies away under the next."""
    is_later = second[1] > first[1] + _SHORTEST_SECONDS and second[2] > first[2]
    return first[0] == second[0] and is_later and 0 < first[2] - second[1] < _LEGATO_SECONDS
