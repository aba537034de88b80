"""Music that no training has met: OpenScore's files that are kept back, played on FreePats.

Its halls are the measured ones, which only the shipped weights know.
"""

import numpy as np
from scipy.signal import fftconvolve

from sklearn_tensorsep import Recording

from .common import Tracks
from .pianos import played
from .training.scores import BEATS_PER_SECOND, open_scores
from .training.stems import measured_halls, real_tracks
from .training.store import cached

RATE, _SECONDS = 16000, 12
_STRINGS, _WINDS = ("violin", "violin", "cello", "cello"), ("flute", "oboe", "clarinet", "bassoon")
_BRASS = "trumpet", "trumpet", "horn", "trombone"
_SOLOISTS = "violin", "clarinet", "flute", "cello"


def _excerpt(parts, random, shift=0):
    """Return a passage in which all play, with a player's timing."""
    while True:
        start, speed = random.choice(parts[0][:, 0]), random.uniform(0.8, 1.1)
        moved = [(notes - [start, start, -shift]) / [speed, speed, 1] for notes in parts]
        cut = [notes[(notes[:, 0] >= 0) & (notes[:, 0] < _SECONDS)] for notes in moved]
        if all(len(notes) >= 8 for notes in cut):
            return [n + np.outer(random.uniform(0, 0.04, len(n)), [1, 1, 0]) for n in cut]


def _in_hall(stems, random):
    """Each player gets a channel of a measured response, shifted, beside the direct sound."""
    halls, first = measured_halls(), 2 * random.integers(2)
    for stem in stems:
        tail = np.pad(halls[first + random.integers(2)][80:], (random.integers(80, 400), 0))
        stem += fftconvolve(stem[0], 1.4 * tail / np.linalg.norm(tail))[: stem.shape[1]]


def _track(lines, instruments, random, is_in_hall):
    stems = np.array(
        [
            played(notes, name, 0.3 * (name == "piano"), RATE, _SECONDS * RATE)
            for notes, name in zip(lines, instruments, strict=True)
        ],
        np.float32,
    )
    stems *= 0.05 * random.lognormal(0, 0.25, (len(stems), 1, 1)) / stems.std((1, 2), keepdims=True)
    if is_in_hall:
        _in_hall(stems, random)
    notes = [(k, *row) for k, line in enumerate(lines) for row in line.tolist()]
    return stems, list(instruments), notes


@cached
def _made(kind):
    (quartets, songs), random = open_scores(kept_back=True), np.random.default_rng(0)
    quartets = [q for q in quartets if len(q) == 4]
    tracks = []
    for index in range(9):
        if kind == "songs":
            tune, piano = _excerpt(songs[3 * index], random)
            name = _SOLOISTS[index % 4]
            tune[:, 2] += {"flute": 12, "cello": -12}.get(name, 0)
            lines, names = [tune, piano], [name, "piano"]
        else:
            parts = [
                part / [BEATS_PER_SECOND, BEATS_PER_SECOND, 1]
                for part in quartets[index % len(quartets)]
            ]
            names = (_STRINGS, _WINDS, _BRASS)[index % 3]
            lines = _excerpt(parts, random, -5 * (names == _BRASS))
        tracks.append(_track(lines, names, random, kind != "quartets"))
    return tracks


def _guitars():
    """Every pair of the real guitars' pieces, at one level."""
    alone = [parts[0] for name, parts in real_tracks("solos").items() if name.startswith("guitar")]
    for k, first in enumerate(alone):
        for second in alone[k + 1 :]:
            stems = np.array([part.audio[None, 4 * RATE : 19 * RATE] for part in (first, second)])
            yield 0.05 * stems / stems.std((1, 2), keepdims=True), ["guitar", "guitar"], None


def unseen_tracks(kind, hints=None):
    """`kind` is "quartets", "quartets in halls", "songs" or "guitars", which are real."""
    X, y = [], []
    for stems, instruments, notes in _guitars() if kind == "guitars" else _made(kind):
        told = {"instruments": instruments, "notes": notes}
        told = {hints: told[hints]} if hints else {}
        X.append(Recording(stems.sum(axis=0), RATE, n_sources=len(stems), **told))
        y.append(stems)
    return Tracks(X, y, [f"unseen-{k}" for k in range(len(y))])
