"""Which instrument each player has, by their whole timbre, range and place among the others.

It is a conditional random field. Each player has a score for each instrument, and each pair of
players one for each pair of instruments. The lineups are few enough to be summed exactly.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._core.validation import Array
from ..._data.instruments import INSTRUMENTS, TIMBRES, Instrument, family_of
from ..._networks.checkpoints import Weights
from ..._networks.layers import stacked
from .network_features import masses
from .note_features import NoteFeatures
from .played import are_sure

# What a player is called when nobody has named them, and how often each is met in ensembles.
_ODDS = {
    "violin": 4, "viola": 2, "cello": 3, "double-bass": 1, "flute": 2, "oboe": 1.5, "clarinet": 2,
    "bassoon": 1, "saxophone": 1.5, "trumpet": 2, "horn": 1.5, "trombone": 1.5, "tuba": 1,
    "soprano": 2, "alto": 2, "tenor": 2, "bass": 2, "piano": 4, "guitar": 1.5, "harp": 0.3,
    "organ": 0.3, "marimba": 0.2, "bass-guitar": 0.7,
}  # fmt: skip
_SUNG_BASS = INSTRUMENTS["bass"]._replace(timbres=("voice",), lowest=38, usual=50)
USUAL = tuple(_SUNG_BASS if name == "bass" else INSTRUMENTS[name] for name in _ODDS)
# Much of the repertoire is written for these, which no few recordings can teach.
_STANDARD = (
    "violin violin viola cello",
    "violin viola cello",
    "violin violin viola viola cello",
    "violin violin viola cello cello",
    "violin cello piano",
    "violin viola cello piano",
    "violin violin viola cello piano",
    "soprano alto tenor bass",
    "soprano soprano alto tenor bass",
    "soprano alto tenor tenor bass",
    "soprano alto tenor bass piano",
    "flute oboe clarinet horn bassoon",
    "trumpet trumpet horn trombone tuba",
    "trumpet trumpet horn trombone",
)
_STANDARD_ODDS = 8.0
_N_LIKELY = 5  # instruments that are tried for each player, beside those that are named
_WORST = -7.0  # no timbre is ruled out by more than this log probability
_FAMILIES = np.array([family_of(timbre) for timbre in TIMBRES])


class Players(NamedTuple):
    """One row for each player: from the highest part to the lowest."""

    timbres: Array  # the mean probability of each of `TIMBRES`
    log_timbres: Array  # the mean of their logarithms
    pitches: Array  # the fraction of the player's notes on each MIDI pitch
    decays: Array
    chords: Array  # how many further notes sound with each
    sizes: Array  # the fraction of all notes
    sides: Array  # from -1 in the first channel to 1 in the last
    embeddings: Array
    probabilities: Array  # that each holds each note, (n_players, n_notes)

    @property
    def registers(self) -> Array:
        return np.asarray(self.pitches @ np.arange(self.pitches.shape[1]))


class Lineup(NamedTuple):
    """`evidence` is the log probability, by the notes alone, that what is named is among them."""

    names: tuple[str, ...]
    probabilities: tuple[float, ...]
    evidence: float


def players_of(notes: NoteFeatures, probabilities: Array) -> Players:
    """Sum up the notes that each part holds, by (n_notes, n_parts) `probabilities`."""
    # A note that several parts may hold says little about any of them.
    weights = probabilities.T**2 * masses(notes) + 1e-9
    sizes = weights.sum(axis=1)
    weights /= sizes[:, None]
    held = probabilities.T * (notes.offsets - notes.onsets)
    middles = (notes.onsets + notes.offsets) / 2
    orders = [np.argsort(times) for times in (notes.onsets, notes.offsets)]
    begun, ended = (
        np.pad(probabilities[order].cumsum(axis=0), ((1, 0), (0, 0)))[
            np.searchsorted(times[order], middles)
        ]
        for times, order in zip((notes.onsets, notes.offsets), orders, strict=True)
    )
    others = (begun - ended - probabilities).T.clip(0, 2)
    embeddings = weights @ notes.embeddings
    players = Players(
        weights @ np.exp(notes.timbres),
        weights @ np.maximum(notes.timbres, _WORST),
        np.array([np.bincount(notes.pitches.astype(int), row, 128) for row in weights]),
        weights @ notes.decays,
        (held * others).sum(axis=1) / (held.sum(axis=1) + 1e-9),
        sizes / sizes.sum(),
        weights @ -np.median(notes.level_differences[:, :5], axis=1).clip(-1, 1),
        embeddings / (np.linalg.norm(embeddings, axis=1, keepdims=True) + 1e-9),
        probabilities.T,
    )
    sure = are_sure(probabilities).T * (notes.offsets - notes.onsets)  # as stems are put in order
    order = np.argsort(-(sure @ notes.pitches) / (sure.sum(axis=1) + 1e-9), kind="stable")
    return Players(*(column[order] for column in players))


def player_features(players: Players, kinds: Sequence[Instrument]) -> Array:
    """Return (n_players, n_kinds, n_features)."""
    has = np.array([np.isin(TIMBRES, kind.timbres or TIMBRES) for kind in kinds])
    kin = np.array([np.isin(_FAMILIES, _FAMILIES[row]) for row in has])
    lowest, usual, highest, chords, decays = np.array([kind[2:7] for kind in kinds], float).T
    keys = np.arange(128)[:, None]
    under, over = (players.pitches @ gap.clip(0, 4) for gap in (lowest - keys, keys - highest))
    # Players of one kind of sound tend to share a family, and together they show it more surely.
    alike = (1 - np.abs(players.decays[:, None] - players.decays)) * players.sizes + 1e-9
    pooled = alike @ players.timbres / alike.sum(axis=1, keepdims=True)
    is_sung = np.array([kind.timbres == ("voice",) for kind in kinds])
    distances = np.minimum(((players.registers[:, None] - usual) / 10) ** 2, 6)
    return stacked(
        (len(players.sizes), len(kinds)),
        timbre=np.log(players.timbres @ has.T + 0.003),
        steady_timbre=np.where(has, players.log_timbres[:, None], _WORST).max(axis=2),
        family=np.log(players.timbres @ kin.T + 0.003),
        family_of_all=np.log(pooled @ kin.T + 0.003),
        under_range=-np.sqrt(under),
        over_range=-np.sqrt(over),
        register=-distances,
        sung_register=-distances * is_sung,
        decays=-np.abs(players.decays[:, None] - decays),
        chords=-np.abs(np.minimum(players.chords, 1)[:, None] - chords),
        odds=np.log([_ODDS.get(kind.name, 1) for kind in kinds]),
    )


def pair_features(kinds: Sequence[Instrument]) -> Array:
    """Return (n_kinds, n_kinds, n_features), of a higher part's instrument and a lower one's."""
    names = np.array([kind.name for kind in kinds])
    families = np.array([family_of(kind.timbres[0]) if kind.timbres else "" for kind in kinds])
    usual, is_line = np.array([(kind.usual, not kind.plays_chords) for kind in kinds], float).T
    is_same, are_lines = names[:, None] == names, np.outer(is_line, is_line)
    return stacked(
        is_same.shape,
        same_family=(families[:, None] == families) * are_lines,
        same_instrument=is_same * (families != "choir"),
        same_voice=is_same * (families == "choir"),
        inverted=-np.sqrt((usual - usual[:, None]).clip(0, 24) / 6) * are_lines,
    )


def scores_of(weights: Weights, players: Players, kinds: Sequence[Instrument]) -> Array:
    return np.asarray(player_features(players, kinds) @ weights["player"])


def likeliest_lineup(weights: Weights, players: Players, named: Sequence[Instrument]) -> Lineup:
    """Name each player, so that every instrument or group that is `named` has one."""
    extra = {kind.name: kind for kind in named if not kind.members and kind.name not in _ODDS}
    kinds, count = [*USUAL, *extra.values()], len(players.sizes)
    single, pairs = scores_of(weights, players, kinds), pair_features(kinds) @ weights["pair"]
    wanted = Counter(named)
    fits = np.array([[name.covers(kind) for kind in kinds] for name in wanted], bool)
    fits = fits.reshape(len(wanted), len(kinds))
    tried = []
    for scores in single:
        best_of_each = np.where(fits, scores, -np.inf).argmax(axis=1)
        likely = np.argsort(-scores)[: max(_N_LIKELY - len(wanted) // 2, 2)]
        tried.append(np.union1d(likely, best_of_each))
    axes = np.ix_(*tried)
    total = np.zeros([len(row) for row in tried], np.float32)
    for player, axis in enumerate(axes):
        total += single[player, axis]
    for higher, lower in combinations(axes, 2):
        total += pairs[higher, lower] / np.sqrt(count - 1)
    _favour_standard(total, [[kinds[k].name for k in row] for row in tried])
    is_allowed = np.ones(total.shape, bool)
    for row, number in zip(fits.astype(np.int8), wanted.values(), strict=True):
        is_allowed &= sum(row[axis] for axis in axes) >= number
    odds = np.exp(total - total.max(), dtype=float) + 1e-200
    evidence, odds = -np.log(odds.sum()), odds * (is_allowed if is_allowed.any() else 1)
    best = np.unravel_index(odds.argmax(), odds.shape)
    return Lineup(
        tuple(kinds[row[k]].name for row, k in zip(tried, best, strict=True)),
        tuple(float(odds.take(k, player).sum() / odds.sum()) for player, k in enumerate(best)),
        float(evidence + np.log(odds.sum())) if is_allowed.any() else -np.inf,
    )


def match_names(weights: Weights, players: Players, named: Sequence[Instrument]) -> Array:
    """Return the index of each player's name, for as many names as players.

    They start in the order of their usual registers, and swap while that raises the score.
    """
    single, pairs = scores_of(weights, players, named), pair_features(named) @ weights["pair"]
    index = np.arange(len(named))

    def score(seats: Array) -> float:
        between = np.triu(pairs[np.ix_(seats, seats)], 1).sum() / np.sqrt(len(seats) - 1)
        return float(single[index, seats].sum() + between)

    def swapped(seats: Array, pair: list[int]) -> Array:
        seats = seats.copy()
        seats[pair] = seats[pair[::-1]]
        return seats

    seats = np.argsort([kind.usual for kind in named], kind="stable")[::-1]
    while True:
        swaps = (swapped(seats, list(pair)) for pair in combinations(range(len(named)), 2))
        best = max(swaps, key=score)
        if score(best) < score(seats) + 1e-6:
            return seats
        seats = best


def mismatches(weights: Weights, players: Players, named: Sequence[Instrument]) -> Array:
    """Give each name a player, and return how far its score lies under that of their best name."""
    usual = scores_of(weights, players, USUAL)
    columns = [
        usual[:, [kind.covers(other) for other in USUAL]].max(axis=1)
        if kind.members
        else scores_of(weights, players, [kind])[:, 0]
        for kind in named
    ]
    losses = (usual.max(axis=1) - np.reshape(columns, (len(named), len(usual)))).clip(0)
    found, (names, seats) = np.zeros(len(named)), linear_sum_assignment(losses)
    found[names] = losses[names, seats]
    return found


def _favour_standard(total: Array, tried: list[list[str]]) -> None:
    for names in (lineup.split() for lineup in _STANDARD):
        for order in set(permutations(names)) if len(names) == len(tried) else ():
            if all(name in row for name, row in zip(order, tried, strict=True)):
                place = tuple(row.index(name) for name, row in zip(order, tried, strict=True))
                total[place] += np.log(_STANDARD_ODDS)
