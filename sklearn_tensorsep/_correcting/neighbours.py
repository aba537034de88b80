"""Asking the assigner again about the notes around a correction."""

import numpy as np

from .._analysis.players.played import are_sure
from .._core.validation import Array
from .._data.notes import LIKELY, NEARLY_CERTAIN, UNKNOWN, notes_in
from .._data.recording import Recording
from .._stages.assigner import PlayerAssigner
from .changes import overlaps

# From this probability on, a note stays and shows who is who. Were such notes free, the assigner
# would answer a merger of two players by moving all the others.
_SURE = 0.75
_SAME = 0.7  # of the longer row: rows that share so much are claims to one note
_NEW_WEIGHT = 0.6  # the first answer was given with more of the recording, so it still counts


def reassigned(
    rows: Array, is_near: Array, recording: Recording, origin: float, assigner: PlayerAssigner
) -> Array:
    """Return a `table_of` notes in which the doubtful ones that are near may have moved.

    The recording starts at `origin`. Only a note that changes hands gets new rows, so that nothing
    else is separated again.
    """
    is_known = rows[:, 4] >= _SURE
    if not (is_near & ~is_known).any():
        return rows
    players, owners = np.unique(rows[:, 0], return_inverse=True)
    claims = _claims(rows, np.flatnonzero(~is_known))
    earlier = np.array([np.bincount(owners[c], rows[c, 4], len(players)) for c in claims])
    index = [*(claim[0] for claim in claims), *np.flatnonzero(is_known)]
    notes = np.column_stack([owners, rows[:, 1:3] - origin, rows[:, 3:]])[index]
    notes[: len(claims), 0] = UNKNOWN
    notes[: len(claims), 4] = earlier.sum(axis=1).clip(0, NEARLY_CERTAIN)
    (found,) = assigner.predict([recording.replace(notes=notes_in(notes), n_sources=len(players))])
    assert found.source_probabilities is not None
    blended = earlier + _NEW_WEIGHT * (found.source_probabilities[: len(claims)] - earlier)
    blended[blended < assigner.least_chance] = 0
    is_kept, added = np.ones(len(rows), bool), []
    for claim, odds, is_sure in zip(claims, blended, are_sure(blended), strict=True):
        holders = set(rows[claim][rows[claim, 4] > LIKELY, 0])
        if is_near[claim[0]] and holders and is_sure.any() and holders != set(players[is_sure]):
            is_kept[claim] = False
            odds = np.where(is_sure, odds.clip(LIKELY + 0.01, NEARLY_CERTAIN), odds)
            added += [(players[k], *rows[claim[0], 1:4], odds[k]) for k in np.flatnonzero(odds)]
    return np.vstack([rows[is_kept], np.reshape(added, (-1, 5))])


def _claims(rows: Array, index: Array) -> list[Array]:
    """Group the rows in which several players claim one note. The likeliest comes first."""
    left, claims = index[np.argsort(-rows[index, 4], kind="stable")], []
    while len(left):
        lengths = rows[left, 2] - rows[left, 1]
        is_same = overlaps(rows[left], rows[left[0]]) >= _SAME * np.maximum(lengths, lengths[0])
        is_same[0] = True
        claims.append(left[is_same])
        left = left[~is_same]
    return claims
