"""Which of a concert's stems each piece's sources go to."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._core.validation import Array
from .._data.instruments import INSTRUMENTS, family_of
from .._recipes.choice import Choice

_ALIKE = 0.75  # the similarity at which players of one family are taken for the same person
_SAME_NAME, _SEMITONE = 0.3, 0.01  # what adds to the similarity, and what takes from it
_ENOUGH = 16  # stems, beyond which a new player takes the place of the most similar one

Source = tuple[str | None, Array | None]  # an instrument, and a player's embedding


def places_of(choices: Sequence[Choice]) -> tuple[list[list[int]], list[str | None]]:
    """Return each piece's stems among all, and the instrument of each of all. Noise comes last."""
    known: list[list[Source]] = []
    places: list[list[int]] = []
    for choice in choices:
        sources = [source for source in _sources(choice) if source[0] != "noise"]
        n_new = max(min(len(sources), _ENOUGH - len(known)), len(sources) - len(known))
        scores = np.zeros((len(sources), len(known) + n_new))
        for stem, earlier in enumerate(known):
            scores[:, stem] = [np.mean([_similarity(a, b) for b in earlier]) for a in sources]
        places.append([])
        n_known = len(known)
        for source, stem in zip(sources, linear_sum_assignment(scores, True)[1], strict=True):
            if stem >= n_known:
                stem = len(known)
                known.append([])
            known[stem].append(source)
            places[-1].append(int(stem))
    names = [[name for name, _ in sources] for sources in known]
    instruments = [max(row, key=row.count) for row in names]
    for choice, stems in zip(choices, places, strict=True):
        stems += [len(known)] * (len(choice.instruments) - len(stems))
    return places, instruments + ["noise"] * any("noise" in c.instruments for c in choices)


def _sources(choice: Choice) -> list[Source]:
    rows = choice.scene.embeddings
    return [
        (name, None if player is None or rows is None or not len(rows) else rows[player])
        for name, player in zip(choice.instruments, choice.players, strict=True)
    ]


def _similarity(first: Source, second: Source) -> float:
    """Above 0, the two are better on one stem than on two."""
    (a, b), is_same = (INSTRUMENTS[s[0] or "other"] for s in (first, second)), first[0] == second[0]
    if first[1] is None or second[1] is None or not (a.timbres and b.timbres):
        return 0.1 if is_same else -1.0
    score = float(first[1] @ second[1]) - _ALIKE - _SEMITONE * abs(a.usual - b.usual)
    if is_same:
        return _SAME_NAME * np.exp(score)
    return score - _SAME_NAME * (family_of(a.timbres[0]) != family_of(b.timbres[0]))
