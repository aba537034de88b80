"""A rebuild against the weights in the checkout: `python -m benchmarks.rebuilt FOLDER`.

The folder is the one that `benchmarks.training` was given as `-o`. Each track is separated by
weights that never met its composition.
"""

import sys
import warnings
from itertools import compress
from pathlib import Path

import pandas as pd

from sklearn_tensorsep import Checkpoint, make_separator
from sklearn_tensorsep._networks.checkpoints import only

from .common import Tracks, means, print_table, scored, tracks_of
from .training.store import FOLD_WEIGHTS, FOLDS, fold_without

CORPORA = "pairs", "ensembles", "halls", "accompanied"


def sdr(corpus, folder, networks):
    """Return the mean SDR of `auto`, with these of its networks taken from the rebuild."""
    tracks, tables = tracks_of(corpus), []
    for fold in FOLDS:
        is_unmet = [fold_without(name) == fold for name in tracks.names]
        rebuilt = only(Checkpoint.load(folder / fold), *networks)
        weights = Checkpoint.load(FOLD_WEIGHTS / fold) | rebuilt
        unmet = Tracks(*(list(compress(items, is_unmet)) for items in tracks))
        tables.append(scored(make_separator("auto", checkpoint=weights, random_state=0), unmet))
    return means(pd.concat(tables)).sdr


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    names = list(Checkpoint.load(folder / next(iter(FOLDS))).weights)
    cases = {"none": []} | {f"`{n}`": [n] for n in ("refiner", "players") if n in names}
    cases["all"] = names
    rows = ([label, *(sdr(c, folder, some) for c in CORPORA)] for label, some in cases.items())
    print_table(["rebuilt networks; SDR, dB", *CORPORA], rows)
