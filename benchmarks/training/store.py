"""Where training keeps what is slow to make, and how the real compositions are split."""

import os
from pathlib import Path

from joblib import Memory

from sklearn_tensorsep._networks.checkpoints import FOLDER

from ..common import CHECKOUT

WORK = Path(os.environ.get("TENSORSEP_TRAINING", CHECKOUT / "build" / "training"))
cached = Memory(WORK / "cache", verbose=0).cache

# Each half has strings, brass and woodwind. A model named after one half never heard the other.
# The last three are the singers and the soloists, so the first half's models validate on them all.
FOLDS = {
    "a": ("rondeau", "chorale", "maria"),
    "b": ("slavonic", "spring", "jupiter", "rejouissance", "choir", "nino", "bwv1002", "guitarset"),
}
FOLD_WEIGHTS = Path(__file__).with_name("folds")
NO_FOLD, SHIPPED = "none", "shipped"  # the weights that know neither half, and both


def installed(network, fold):
    """Return the file in the checkout that holds a network's weights, for a fold or to ship."""
    return (FOLDER if fold == SHIPPED else FOLD_WEIGHTS / fold) / f"{network}.npz"


def hears_all(compositions):
    """Whether these are all the compositions. Only those weights hear what validates the others."""
    return set(compositions) >= set(sum(FOLDS.values(), ()))


def fold_without(track_name):
    """Return the fold whose models never heard a track's composition."""
    return "b" if track_name.split("-")[0] in FOLDS["a"] else "a"
