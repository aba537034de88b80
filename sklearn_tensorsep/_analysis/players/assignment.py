"""The probability that each part holds each note."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import islice

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._core.threads import each_in_parallel, own_threads
from ..._core.validation import Array
from ..._networks.checkpoints import Weights
from ..._networks.layers import sigmoid, softmax
from ..pitch.contours import cells_between
from .lineup import match_names, players_of
from .network_features import PairFeatures, SourcePrior, masses, note_inputs, part_inputs
from .note_features import NoteFeatures
from .played import are_sure
from .player_network import kernels_of, steps_of

# Notes are compared in blocks, each with its neighbours and with landmarks from all over the
# recording. So time is linear in the length, and a player is known again after a long rest.
_BLOCK, _NEIGHBOURS, _LANDMARKS = 64, 64, 96
_SURE, _OVERTONES = 0.8, (12, 19, 24, 28)
_PINNED_LOGIT = 8.0
_LEGATO_SECONDS = 0.05  # by which a line's notes may overlap
_CHORDAL = 0.7  # a part is no line if this fraction of its notes' time overlaps its others
_CLASH, _N_SWEEPS = 7.0, 20  # the penalty in nats, and the sweeps of belief propagation
_BLIND_WEIGHT = 0.4  # the passes with and without names err differently
_SOFTNESS = 0.6  # a doubtful note is better left to the fit than given to the wrong part


@own_threads()
def part_probabilities(
    weights: Weights,
    notes: NoteFeatures,
    priors: Sequence[SourcePrior],
    n_steps: int,
    known: Array | None = None,
    lineup: Weights | None = None,
) -> Array:
    """Return (n_notes, n_parts), for notes in the order of their onsets.

    `known` is true where a note is known to be a part's. Parts with equal priors come from low to
    high, unless their known notes tell them apart. With the `lineup` weights, parts that all have
    names are first matched to the players that a blind pass finds.
    """
    if not len(notes.pitches) or not priors:
        return np.zeros((len(notes.pitches), len(priors)), np.float32)
    known = np.zeros((len(notes.pitches), len(priors)), bool) if known is None else known
    is_known = known.sum(axis=1) > 0
    order = np.argsort([prior.usual for prior in priors], kind="stable")
    blocks, features = _blocks(weights, notes, is_known), note_inputs(notes)

    def assign(parts: Sequence[SourcePrior], n_steps: int, pinned: Array | None = None) -> Array:
        inputs = features, part_inputs(notes, parts), masses(notes)
        return _after(n_steps, steps_of(weights, *inputs, blocks, pinned))

    blind = None
    if lineup is not None and not is_known.any() and _are_all_named(priors):
        blind = assign([SourcePrior()] * len(priors), n_steps)
        order, blind = _seated(lineup, notes, blind, priors)
    ordered = [priors[k] for k in order]
    if blind is not None and _share_a_timbre(priors):
        probabilities = blind  # the names say who is who, but nothing of any one note
    elif blind is not None:
        named = assign(ordered, n_steps)
        blind = blind[:, matching(named * masses(notes)[:, None], blind, ordered)]
        probabilities = named + _BLIND_WEIGHT * (blind - named)
    else:
        probabilities = assign(ordered, n_steps)
    if is_known.any():
        # The network needs the parts from low to high, which a blind pass reveals.
        order = order[matching(probabilities * masses(notes)[:, None], known[:, order], ordered)]
        pinned = np.where(is_known[:, None], _PINNED_LOGIT * (2 * known[:, order] - 1), np.nan)
        # What is known takes some steps to spread.
        probabilities = assign(ordered, 2 * n_steps, pinned.astype(np.float32))
    probabilities = probabilities[:, np.argsort(order)]
    if len(priors) == 1:  # what sounds has nowhere else to go, even if one player could not play it
        probabilities = 0.4 * probabilities + 0.6 * notes.sounds[:, None]
    for k, prior in enumerate(priors):
        if prior.span:
            probabilities[np.abs(notes.pitches - np.clip(notes.pitches, *prior.span)) >= 1, k] = 0
    return np.asarray(probabilities)


def _are_all_named(priors: Sequence[SourcePrior]) -> bool:
    kinds = [prior.instrument for prior in priors]
    return len(kinds) > 1 and all(kind and kind.timbres and not kind.members for kind in kinds)


def _share_a_timbre(priors: Sequence[SourcePrior]) -> bool:
    kinds = (prior.instrument for prior in priors if prior.instrument)
    shared = set.intersection(*(set(kind.timbres) for kind in kinds))
    return bool(shared) and not any(prior.span for prior in priors)


def _seated(
    lineup: Weights, notes: NoteFeatures, blind: Array, priors: Sequence[SourcePrior]
) -> tuple[Array, Array]:
    """Return the parts from low to high as they are played, and the blind pass in that order.

    A clarinet may well play under a viola, which the names' usual registers would deny.
    """
    players = players_of(notes, blind)
    order = match_names(lineup, players, [p.instrument for p in priors if p.instrument])[::-1]
    chords_first = np.argsort([not priors[k].has_chords for k in order], kind="stable")
    return order[chords_first], players.probabilities[::-1][chords_first].T


def matching(probabilities: Array, known: Array, kinds: Sequence[Hashable]) -> Array:
    """Return the column of `known` that each part agrees with most, among those of its kind."""
    agreement = probabilities.T @ known.astype(float) + 1e-3 * np.eye(len(kinds))
    agreement[np.array([[a != b for b in kinds] for a in kinds])] = -np.inf
    return np.asarray(linear_sum_assignment(agreement, maximize=True)[1])


@own_threads()
def probabilities_by_count(
    weights: Weights, notes: NoteFeatures, most: int, n_steps: int
) -> list[Array]:
    """Return `part_probabilities` for each count of unknown parts from 1 to `most`."""
    features = note_inputs(notes)
    blocks = _blocks(weights, notes, np.zeros(len(features), bool))
    tries = (part_inputs(notes, [SourcePrior()] * count) for count in range(1, most + 1))
    return [_after(n_steps, steps_of(weights, features, p, masses(notes), blocks)) for p in tries]


def without_overtones(notes: NoteFeatures, probabilities: Array) -> Array:
    """Drop a doubtful note from a part that is busy with a likelier one, if it may be an overtone.

    The partials of two notes can pass for a third, and double stops are rarer than that.
    """
    probabilities, lengths = probabilities.copy(), notes.offsets - notes.onsets
    is_sure = probabilities.max(axis=1, initial=0) >= _SURE
    for note in np.flatnonzero(~is_sure & (notes.decays == 0)):
        shared = np.minimum(notes.offsets, notes.offsets[note])
        shared -= np.maximum(notes.onsets, notes.onsets[note])
        others = np.flatnonzero(is_sure & (shared > lengths[note] / 2))
        if np.isin(notes.pitches[note] - notes.pitches[others], _OVERTONES).any():
            probabilities[note, (probabilities[others] >= _SURE).any(axis=0)] = 0
    return probabilities


def one_player_each(notes: NoteFeatures, probabilities: Array, is_free: Array) -> Array:
    """Share each free note out among the parts, and keep it from a line that is busy meanwhile.

    The network learned from lists in which a unison is one note, and some notes are false. In a
    list that is certain, notes that overlap are far more surely those of different players. This
    is belief propagation, with a penalty on each such pair in one part.
    """
    if not is_free.any():
        return probabilities
    lengths, index = notes.offsets - notes.onsets, np.arange(len(is_free))
    ends = np.searchsorted(notes.onsets, notes.offsets - _LEGATO_SECONDS)
    first, second = cells_between(index + 1, np.maximum(ends, index + 1))
    shared = np.minimum(notes.offsets[first], notes.offsets[second]) - notes.onsets[second]
    overlaps = (shared - _LEGATO_SECONDS).clip(0) / np.minimum(lengths[first], lengths[second])
    senders, receivers, overlaps = np.r_[first, second], np.r_[second, first], np.tile(overlaps, 2)

    def received(messages: Array) -> Array:
        return np.column_stack([np.bincount(receivers, row, len(index)) for row in messages.T])

    logits = np.log(probabilities + np.where(is_free, 1e-4, 1e-30)[:, None])
    beliefs = softmax(logits, 1)
    busy = np.minimum(received(overlaps[:, None] * beliefs[senders]), 1)
    is_line = lengths @ (busy * beliefs) < _CHORDAL * lengths @ beliefs
    barred = 1 - np.exp(-_CLASH * np.outer(overlaps, is_line))
    messages = np.zeros_like(barred)
    for _ in range(_N_SWEEPS):
        others = (logits + received(messages))[senders] - np.roll(messages, len(first), axis=0)
        messages += (np.log1p(-barred * softmax(others, 1)) - messages) / 2
    beliefs = softmax(_SOFTNESS * (logits + received(messages)), 1)
    return np.where(is_free[:, None], beliefs, probabilities)


def likely(probabilities: Array, least: float) -> Array:
    """Keep the sure pairs of note and part, and those of at least this probability."""
    is_sure = are_sure(probabilities)
    kept = np.where(is_sure | (probabilities >= least), probabilities, 0)
    # A note that was sure only by the sum over its parts must stay so.
    return np.where(is_sure & ~are_sure(kept), 0.51, kept)


def _after(n_steps: int, steps: Iterator[Array]) -> Array:
    return np.asarray(sigmoid(next(islice(steps, n_steps - 1, None))))


def _blocks(weights: Weights, notes: NoteFeatures, is_known: Array) -> list[tuple[Array, Array]]:
    pairs, mass, count = PairFeatures(notes), masses(notes), len(is_known)
    telling = mass * pairs.trust.sum(axis=1) * (1 + 9 * is_known)
    segments = np.array_split(np.arange(count), min(_LANDMARKS, count))
    landmarks = np.array([segment[telling[segment].argmax()] for segment in segments])

    def block(start: int) -> tuple[Array, Array]:
        rows = np.arange(start, min(start + _BLOCK, count))
        near = np.arange(max(start - _NEIGHBOURS, 0), min(rows[-1] + 1 + _NEIGHBOURS, count))
        held = np.flatnonzero(notes.offsets[:start] > notes.onsets[start])
        columns = np.unique(np.concatenate([near, held, landmarks]))
        others = mass[columns] * (rows[:, None] != columns)
        return kernels_of(weights, *pairs.between(rows, columns), others), columns

    return each_in_parallel(block, range(0, count, _BLOCK))
