"""Rebuild the pretrained weights: `python -m benchmarks.training [MODEL ...]`.

A model of players is fitted three times: on either half of the real compositions, for the
benchmarks, and on all of them, to ship. The two for songs hear none, and are fitted once. A model
reads the earlier ones, so keep the order. All take nine hours on one core, and 10 GB of memory.
`docs/fitted-models.md` lists what must be installed.
"""

import argparse
from functools import partial
from unittest import mock

import torch

from sklearn_tensorsep._networks import pretrained

from . import count, drums, notes, players, refiner
from .optimising import load, save
from .songs import networks as songs
from .songs.stock import SongStock
from .store import FOLD_WEIGHTS, FOLDS, WORK

SHIPPED = pretrained.FOLDER
SEEDS = {"a": 1, "b": 2}
# Each round has new examples, and its steps, rate and batch.
MELODY_ROUNDS = (
    (12000, 5e-3, songs.SHORT),
    (12000, 3.5e-3, songs.SHORT),
    (9000, 2.5e-3, songs.LONG),
    (6000, 1.6e-3, songs.LONG),
    (6000, 1.2e-3, songs.LONG),
)
# Without these cases, any lone line is a singer and any exact tone a player.
BORDERLINE_SHARES = 0.1, 0.1, 0.1, 0.25, 0.25
SONG_ROUNDS = (13000, 5e-3, songs.SHORT), (8000, 3.5e-3, songs.SHORT), (4000, 2e-3, songs.LONG)


def train_notes():
    base = WORK / "base" / "notes.npz"
    weights = notes.untrained()
    for rate, seed in ((5e-3, 0), (4e-3, 4)):
        save(weights := notes.train(weights, (), 8000, rate, seed), base)
    for fold, compositions in FOLDS.items():
        weights = notes.train(load(base), compositions, 3000, 2.5e-3, SEEDS[fold])
        save(weights, FOLD_WEIGHTS / fold / "notes.npz")
    a, b = (load(FOLD_WEIGHTS / fold / "notes.npz") for fold in FOLDS)
    mean = {name: (a[name] + b[name]) / 2 for name in a}
    save(notes.train(mean, sum(FOLDS.values(), ()), 4000, 2e-3, 3), SHIPPED / "notes.npz")
    # Synthesisers and deep vibrato are rare above, so the end dwells on them.
    for folder, own in destinations(FOLDS):
        weights = load(folder / "notes.npz")
        weights = notes.train(weights, sum(own, ()), 1200, 1e-3, 5, additive_share=0.5)
        save(weights, folder / "notes.npz")


def train_players():
    """It learns from note networks that never heard the composition."""
    with using(WORK / "base"):
        generated = players.examples((), 2500, 10, real_share=0)
    base = WORK / "base" / "players.npz"
    save(players.train(players.untrained(generated[0]), generated, 6000, 5e-3, 0), base)
    halves = for_each_fold(lambda f: players.examples(FOLDS[f], 2500, SEEDS[f], real_share=0.5))
    for folder, own in destinations(halves):
        examples = [example for half in own for example in half]
        weights = players.train(load(base), examples + generated[:1000], 6000 * len(own), 3e-3, 1)
        save(weights, folder / "players.npz")


def train_count():
    """Each player network has its own doubts, so its count is fitted on cues that it made."""
    halves = for_each_fold(lambda f: players.examples(FOLDS[f], 1500, 100 * SEEDS[f], 0.5))
    for folder, own in destinations(halves):
        with using(folder):
            save(count.train([count.examples(half) for half in own]), folder / "count.npz")


def train_drums():
    generated = drums.examples((), 3000, 10)
    halves = for_each_fold(lambda f: drums.examples(FOLDS[f], 3000, SEEDS[f]))
    for folder, own in destinations(halves):
        save(drums.train([generated, *own], 4000), folder / "drums.npz")


def train_refiner():
    with using(FOLD_WEIGHTS / "a"):
        generated = refiner.examples((), 1300, 71, real_share=0)
    halves = for_each_fold(lambda f: refiner.examples(FOLDS[f], 700, 64 + SEEDS[f], real_share=0.7))
    for folder, own in destinations(halves):
        groups = [group for half in (generated, *own) for group in half.values()]
        save(refiner.train(groups, 6000 + 4000 * len(own)), folder / "refiner.npz")


def train_melody():
    weights = songs.untrained_melody()
    for seed, plan in enumerate(MELODY_ROUNDS):
        make = partial(songs.melody_examples, borderline_share=BORDERLINE_SHARES[seed])
        weights = songs.train_melody(weights, fresh(make, 2500, seed), *plan, seed)
    save(weights, SHIPPED / "melody.npz")


def train_song():
    weights = songs.untrained_shares(songs.share_examples(SongStock(0), 1)[0])
    for seed, plan in enumerate(SONG_ROUNDS, 10):
        weights = songs.train_shares(weights, fresh(songs.share_examples, 900, seed), *plan, seed)
    save(weights, SHIPPED / "song.npz")


def fresh(make, count, seed):
    """Return `count` examples from each of two stocks. More would not fit in memory."""
    return [example for k in (1, 2) for example in make(SongStock(2 * seed + k), count)]


def using(folder):
    return mock.patch.object(pretrained, "FOLDER", folder)


def for_each_fold(make):
    """Return `make(fold)` for each fold, run with the other fold's models."""
    halves = {}
    for fold, other in zip(FOLDS, reversed(FOLDS), strict=True):
        with using(FOLD_WEIGHTS / other):
            halves[fold] = make(fold)
    return halves


def destinations(halves):
    """Pair each folder of weights with the halves that its models may learn from."""
    own = [(FOLD_WEIGHTS / fold, [half]) for fold, half in halves.items()]
    return [*own, (SHIPPED, list(halves.values()))]


MODELS = {
    "notes": train_notes,
    "players": train_players,
    "count": train_count,
    "drums": train_drums,
    "refiner": train_refiner,
    "melody": train_melody,
    "song": train_song,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", metavar="MODEL", help=", ".join(MODELS))
    torch.set_flush_denormal(True)
    for model in parser.parse_args().models or MODELS:
        MODELS[model]()
