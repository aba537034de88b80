"""What a user might say of an ensemble: its count, chords, ranges or instruments."""

import numpy as np

from sklearn_tensorsep._analysis.players.network_features import SourcePrior
from sklearn_tensorsep._data.instruments import INSTRUMENTS


def draw_roles(example, random):
    """Return roles from low to high, and each note's share in them."""
    order = np.argsort(example.pitches[:, 1] - 100 * (example.decays & example.chords))
    kind, shares = random.random(), example.shares[:, order]
    if kind < 0.6:
        if len(order) > 2 and random.random() < 0.1:  # too few stems: the lowest takes the others
            shares = _merged(shares, range(random.integers(2, len(order)), len(order)))
        return [SourcePrior()] * shares.shape[1], shares
    if kind < 0.65:
        roles = [SourcePrior(plays_chords=bool(chords)) for chords in example.chords[order]]
    elif kind < 0.72:
        slack = random.choice([0, 2, 6]) * random.random((len(order), 2))
        roles = [
            SourcePrior(span=tuple(span)) for span in example.pitches[order, ::2] + slack * [-1, 1]
        ]
    else:
        roles = _named(example, order, random)
        if len(order) > 1 and random.random() < 0.25:
            kept = _some_of(roles, random)
            roles = [SourcePrior(INSTRUMENTS["rest"]), *(roles[k] for k in kept)]
            shares = _merged(shares, kept)
    order = np.argsort([role.usual for role in roles], kind="stable")
    return [roles[k] for k in order], shares[:, order]


def _merged(shares, kept):
    """Join all parts but the `kept` ones into a first part."""
    return np.column_stack([np.delete(shares, kept, axis=1).max(axis=1), shares[:, kept]])


def _some_of(roles, random):
    """Pick one role or a few. Of equal instruments, those that are named are the higher ones."""
    count = random.choice([1, 1, random.integers(1, len(roles))])
    named = [roles[k] for k in random.permutation(len(roles))[:count]]
    return [k for k, role in enumerate(roles) if named.count(role) > roles[k + 1 :].count(role)]


def _named(example, order, random):
    """Parts of one timbre mostly get one name, unless they are sung."""
    roles, latest = [], {}
    for k in order:
        timbre = example.timbres[k]
        if timbre not in latest or random.random() < 0.3 or timbre == "voice":
            latest[timbre] = _instrument(timbre, example.decays[k], example.pitches[k], random)
        roles.append(SourcePrior(latest[timbre]))
    return roles


def _instrument(timbre, decays, pitches, random):
    """Name an instrument that could play the part: now and then one that sounds different."""
    known = [kind for kind in INSTRUMENTS.values() if kind.timbres and kind.decays == decays]
    (low, mean, high), width, odds = pitches, 5 if timbre == "voice" else 12, []
    for kind in known:
        similarity = 1 if kind.name == timbre else 0.3 if timbre in kind.timbres else 0.002
        outside = max(kind.lowest - low, high - kind.highest, 0)
        odds.append(similarity * np.exp(-outside - ((mean - kind.usual) / width) ** 2) + 1e-30)
    return known[random.choice(len(known), p=np.divide(odds, sum(odds)))]
