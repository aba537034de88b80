"""What a user might say of an ensemble: its count, chords, ranges or instruments."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._analysis.players.network_features import SourcePrior
from ..._core.validation import Array
from ..._data.instruments import INSTRUMENTS, Instrument
from .base import Random

_SEATED = 0.65  # of lists of names, which come in the order of the played pitches and not the usual


class Players(NamedTuple):
    """One entry for each player."""

    timbres: list[str | None]
    decays: Array
    chords: Array
    pitches: Array  # lowest, mean and highest


def draw_priors(
    players: Players, fractions: Array, random: Random
) -> tuple[list[SourcePrior], Array]:
    """Return source priors from low to high, and the fraction of each note that each holds."""
    order = np.argsort(players.pitches[:, 1] - 100 * (players.decays & players.chords))
    kind, fractions = random.uniform(0, 1 if all(players.timbres) else 0.6), fractions[:, order]
    if kind < 0.51:
        if len(order) > 2 and random.random() < 0.1:  # too few stems: the lowest takes the others
            fractions = _merged(fractions, range(random.integers(2, len(order)), len(order)))
        return [SourcePrior()] * fractions.shape[1], fractions
    if kind < 0.55:
        priors = [SourcePrior(plays_chords=bool(chords)) for chords in players.chords[order]]
    elif kind < 0.6:
        slack = random.choice([0, 2, 6]) * random.random((len(order), 2))
        spans = players.pitches[order, ::2] + slack * [-1, 1]
        priors = [SourcePrior(span=tuple(span)) for span in spans]
    else:
        priors = _named(players, order, random)
        if random.random() < _SEATED:
            order = np.argsort([not prior.has_chords for prior in priors], kind="stable")
            return [priors[k] for k in order], fractions[:, order]
        if len(order) > 1 and random.random() < 0.7:
            kept = _some_of(priors, random)
            priors = [SourcePrior(INSTRUMENTS["rest"]), *(priors[k] for k in kept)]
            fractions = _merged(fractions, kept)
    order = np.argsort([prior.usual for prior in priors], kind="stable")
    return [priors[k] for k in order], fractions[:, order]


def _merged(fractions: Array, kept: Sequence[int]) -> Array:
    """Join all parts but the `kept` ones into a first part."""
    return np.column_stack([np.delete(fractions, kept, axis=1).max(axis=1), fractions[:, kept]])


def _some_of(priors: list[SourcePrior], random: Random) -> list[int]:
    """Pick one part or a few. Of equal instruments, those that are named are the higher ones."""
    count = random.choice([1, 1, int(random.integers(1, len(priors)))])
    named = [priors[k] for k in random.permutation(len(priors))[:count]]
    return [k for k, p in enumerate(priors) if named.count(p) > priors[k + 1 :].count(p)]


def _named(players: Players, order: Array, random: Random) -> list[SourcePrior]:
    """Parts of one timbre mostly get one name, unless they are sung."""
    priors, latest = [], {}
    for k in order:
        timbre = players.timbres[k]
        if timbre not in latest or random.random() < 0.3 or timbre == "voice":
            latest[timbre] = _instrument(timbre, players.decays[k], players.pitches[k], random)
        priors.append(SourcePrior(latest[timbre]))
    return priors


def _instrument(timbre: str | None, decays: bool, pitches: Array, random: Random) -> Instrument:
    """Name an instrument that could play the part: now and then one that sounds different."""
    known = [kind for kind in INSTRUMENTS.values() if kind.timbres and kind.decays == decays]
    (low, mean, high), width, odds = pitches, 5 if timbre == "voice" else 12, []
    for kind in known:
        similarity = 1 if kind.name == timbre else 0.3 if timbre in kind.timbres else 0.002
        outside = max(kind.lowest - low, high - kind.highest, 0)
        odds.append(similarity * np.exp(-outside - ((mean - kind.usual) / width) ** 2) + 1e-30)
    return known[random.choice(len(known), p=np.divide(odds, sum(odds)))]
