"""Where training keeps what is slow to make, and how the real compositions are split."""

import os
from pathlib import Path

from joblib import Memory

from ..common import CHECKOUT

WORK = Path(os.environ.get("TENSORSEP_TRAINING", CHECKOUT / "build" / "training"))
cached = Memory(WORK / "cache", verbose=0).cache

# Each half has strings, brass and woodwind. A model named after one half never heard the other.
FOLDS = {
    "a": ("rondeau", "chorale", "maria"),
    "b": ("slavonic", "spring", "jupiter", "rejouissance", "choir"),
}
# Each half has two stereo mixes. A track of `songs` is left out with its namesake in `pop`.
SONG_FOLDS = {
    "a": ("80srock", "beatles", "falcon", "grunge", "hendrix", "rockabilly"),
    "b": ("britpop", "country1", "punk", "reggae", "rock"),
}
FOLD_WEIGHTS = Path(__file__).with_name("folds")


def fold_without(track_name):
    """Return the fold whose models never heard a track's composition."""
    return "b" if track_name.split("-")[0] in FOLDS["a"] + SONG_FOLDS["a"] else "a"
