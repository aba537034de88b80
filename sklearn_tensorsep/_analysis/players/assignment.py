"""Gives each note to the parts that may have played it."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit

from ..._core.threads import own_threads
from ..._core.validation import Array
from ..._networks.fitted import fitted_weights
from ..._networks.layers import sigmoid
from . import cues
from .cues import Role
from .player_network import kernels_of, steps_of
from .traits import OTHER_KIND, SOUNDS, STARTS, Traits

# Notes are compared in blocks, each with its neighbours and with landmarks from all over the
# recording. So time is linear in the length, and a player is known again after a long rest.
_BLOCK, _NEIGHBOURS, _LANDMARKS = 64, 64, 96
_NEW_START = 0.5  # the chance of a start, under which two touching notes are one
_SURE, _OVERTONES = 0.8, (12, 19, 24, 28)
_STRUCK_ODDS = 3
_LEGATO = 0.1  # seconds by which a player's notes may overlap


class Played(NamedTuple):
    """Notes with their parts. A doubtful note has a row in each part that may hold it."""

    parts: Array
    onsets: Array
    offsets: Array
    pitches: Array
    decays: Array
    chances: Array
    is_sure: Array  # whether the row belongs in a transcription
    starts: Array  # the chance that it starts afresh

    def take(self, index: Array) -> "Played":
        return Played(*(column[index] for column in self))


@own_threads()
def part_chances(
    traits: Traits, roles: Sequence[Role], n_steps: int, doubts: Array | float = 0.0
) -> Array:
    """Return the chance that each part holds each note, (n_notes, n_parts).

    Parts with equal roles come from low to high. `doubts` shifts the first guess's logits.
    """
    if not len(traits.pitches) or not roles:
        return np.zeros((len(traits.pitches), len(roles)), np.float32)
    order = np.argsort([role.usual for role in roles], kind="stable")
    weights, masses = fitted_weights("players"), cues.masses(traits)
    notes, parts = cues.note_cues(traits), cues.part_cues(traits, [roles[k] for k in order])
    steps = steps_of(weights, notes, parts, masses, list(_blocks(weights, traits, masses)), doubts)
    chances = _after(n_steps, steps)[:, np.argsort(order)]
    if len(roles) == 1:  # what sounds has nowhere else to go, even if one player could not play it
        chances = 0.4 * chances + 0.6 * traits.chances[:, [SOUNDS]]
    for k, role in enumerate(roles):
        if role.span:
            chances[np.abs(traits.pitches - np.clip(traits.pitches, *role.span)) >= 1, k] = 0
    return np.asarray(chances)


@own_threads()
def chances_by_count(traits: Traits, most: int, n_steps: int) -> list[Array]:
    """Return `part_chances` for each count of unknown parts from 1 to `most`."""
    weights, masses, notes = fitted_weights("players"), cues.masses(traits), cues.note_cues(traits)
    blocks = list(_blocks(weights, traits, masses))
    parts = (cues.part_cues(traits, [Role()] * count) for count in range(1, most + 1))
    return [_after(n_steps, steps_of(weights, notes, own, masses, blocks)) for own in parts]


def played_notes(traits: Traits, chances: Array, least_chance: float) -> Played:
    """Keep the likely pairs of note and part, and join the pieces of a held note."""
    is_best = (chances == chances.max(axis=1, keepdims=True, initial=0)) & (chances > 0)
    is_sure = (chances > 0.5) | (is_best & (chances.sum(axis=1, keepdims=True) > 0.5))
    notes, parts = np.nonzero(is_sure | (chances >= least_chance))
    own = traits.take(notes)
    kinds = own.chances[:, [SOUNDS, OTHER_KIND]] + 1e-3
    decays = np.where(own.decays, kinds[:, 0], kinds[:, 1]) / kinds.sum(axis=1)
    columns = decays, chances[notes, parts], is_sure[notes, parts], own.chances[:, STARTS]
    rows = Played(parts, *own[:3], *columns)
    order = np.lexsort((rows.onsets, rows.pitches, rows.is_sure, rows.parts))
    joined = _joined(rows.take(order), own.chances[order])
    return joined._replace(decays=_are_struck(joined))


def _are_struck(rows: Played) -> Array:
    """Weigh each note's chance of decaying with its part's.

    A struck note can only fall, so to take a held note for one is the costlier mistake.
    """
    weights = (rows.offsets - rows.onsets) * rows.chances + 1e-9
    sums, totals = (np.bincount(rows.parts, w) for w in (weights * rows.decays, weights))
    usual = sums[rows.parts] / totals[rows.parts]
    return np.asarray(logit(rows.decays) + logit(usual) > np.log(_STRUCK_ODDS))


def _joined(rows: Played, heard: Array) -> Played:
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
        elif heard[row, STARTS] >= _NEW_START and onset > rows.onsets[first] + _LEGATO:
            firsts.append(row)
            offsets[-1:] = onset, max(offsets[-1], offset)
        else:
            offsets[-1] = max(offsets[-1], offset)
    weights = (rows.offsets - rows.onsets) * (heard[:, SOUNDS] + 1e-3)
    decays, chances = (
        np.add.reduceat(values * weights, firsts) / np.add.reduceat(weights, firsts)
        for values in (rows.decays, rows.chances)
    )
    joined = rows.take(np.array(firsts))
    return joined._replace(offsets=np.array(offsets), decays=decays, chances=chances)


def without_overtones(traits: Traits, chances: Array) -> Array:
    """Drop a doubtful note from a part that is busy with a likelier one, if it may be an overtone.

    The partials of two notes can pass for a third, and double stops are rarer than that.
    """
    chances, lengths = chances.copy(), traits.offsets - traits.onsets
    is_sure = chances.max(axis=1, initial=0) >= _SURE
    for note in np.flatnonzero(~is_sure & (traits.decays == 0)):
        shared = np.minimum(traits.offsets, traits.offsets[note])
        shared -= np.maximum(traits.onsets, traits.onsets[note])
        others = np.flatnonzero(is_sure & (shared > lengths[note] / 2))
        if np.isin(traits.pitches[note] - traits.pitches[others], _OVERTONES).any():
            chances[note, (chances[others] >= _SURE).any(axis=0)] = 0
    return chances


def within_polyphony(played: Played, polyphony: Array) -> Played:
    """Drop the least likely notes wherever a part has more at once than it can play."""
    kept = np.zeros(len(played.parts), bool)
    margins = np.minimum(_LEGATO, (played.offsets - played.onsets) / 2) / 2
    starts, stops = played.onsets + margins, played.offsets - margins
    for row in np.argsort(-played.chances * np.sqrt(played.offsets - played.onsets), kind="stable"):
        part = played.parts[row]
        rivals = kept & (played.parts == part) & (starts < stops[row]) & (stops > starts[row])
        moments = np.maximum(starts[rivals], starts[row])[:, None]
        busiest = ((starts[rivals] <= moments) & (stops[rivals] > moments)).sum(axis=1)
        kept[row] = busiest.max(initial=0) < polyphony[part]
    return played.take(kept)


def _after(n_steps: int, steps: Iterator[Array]) -> Array:
    return np.asarray(sigmoid(next(islice(steps, n_steps - 1, None))))


def _blocks(weights: Any, traits: Traits, masses: Array) -> Iterator[tuple[Array, Array]]:
    pairs, count = cues.PairCues(traits), len(masses)
    telling = masses * pairs.trust.sum(axis=1)
    stretches = np.array_split(np.arange(count), min(_LANDMARKS, count))
    landmarks = np.array([own[telling[own].argmax()] for own in stretches])
    for start in range(0, count, _BLOCK):
        rows = np.arange(start, min(start + _BLOCK, count))
        near = np.arange(max(start - _NEIGHBOURS, 0), min(rows[-1] + 1 + _NEIGHBOURS, count))
        held = np.flatnonzero(traits.offsets[:start] > traits.onsets[start])
        columns = np.unique(np.concatenate([near, held, landmarks]))
        others = masses[columns] * (rows[:, None] != columns)
        yield kernels_of(weights, *pairs.between(rows, columns), others), columns
