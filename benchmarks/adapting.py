"""What training on a few minutes gains, and costs other music: `python -m benchmarks.adapting`."""

import time
from itertools import compress, permutations

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from sklearn_tensorsep import NoteDetector, make_separator
from sklearn_tensorsep.evaluation import summarize

from .common import Tracks, corpus, print_table, run_parts, scored, tracks_of
from .training.store import FOLD_WEIGHTS, FOLDS, NO_FOLD

_STEPS = 300
_STAGES = "model__detector", "model__assigner", "synthesis"


def pianos():
    """The detector, trained on eight tracks and scored on those of other pieces."""
    X, _ = corpus("pianos", "notes")
    pieces = [track.path.name.rpartition("-")[0] for track in X]
    others = [track for track, piece in zip(X, pieces, strict=True) if piece not in pieces[:8]]
    sets = others, corpus("ensembles", "notes")[0], corpus("accompanied", "notes")[0]

    def row(label, detector):
        start = time.perf_counter()
        detector.fit(X[:8])
        seconds = time.perf_counter() - start
        return [label, *(f"{detector.score(tracks):.3f}" for tracks in sets), f"{seconds:.0f}"]

    settings = {"max_iter": _STEPS, "random_state": 0}
    rows = (
        row("shipped", NoteDetector()),
        row("trained", NoteDetector(**settings)),
        row("trained with `retention=0`", NoteDetector(retention=0, **settings)),
    )
    print_table(["F-measure", "other pianos", "ensembles", "accompanied", "seconds"], rows)


def halls():
    """`voices`, from weights that know no real composition, trained on each half of them."""
    _trained_in_rooms([(NO_FOLD, *FOLDS.values())])


def more_halls():
    """The same from weights that know one half, trained on a half of the rest."""
    rests = dict(zip(FOLDS, reversed(FOLDS.values()), strict=True))
    _trained_in_rooms([(fold, rest[::2], rest[1::2]) for fold, rest in rests.items()])


def _trained_in_rooms(splits):
    """Each split is a fold's weights, and two sets of compositions that take turns in training."""
    seats, in_halls = (tracks_of(name, "notes") for name in ("seats", "halls"))
    seats = seats._replace(names=[f"{name}-seat" for name in seats.names])
    rooms = Tracks(*(a + b for a, b in zip(seats, in_halls, strict=True)))
    sets = {"seats and halls": rooms, "the same players, dry": tracks_of("ensembles")}
    sonatas, tables = tracks_of("sonatas"), []
    for fold, *halves in splits:
        start = make_separator("voices", checkpoint=FOLD_WEIGHTS / fold, random_state=0)
        for half, other in permutations(halves):
            voices = clone(start).set_params(**{f"{stage}__max_iter": _STEPS for stage in _STAGES})
            trained = FrozenEstimator(voices.fit(*_of(rooms, half)[:2]))
            tests = {name: _of(tracks, other) for name, tracks in sets.items()}
            tests["sonatas"] = sonatas._replace(names=[f"{n}-{half[0]}" for n in sonatas.names])
            tables += [
                scored(method, tracks, hints=None, groups=list(map(_composition, tracks.names)))
                .assign(method=label, corpus=name)
                .assign(track=lambda table: table["corpus"] + table["track"])
                for name, tracks in tests.items()
                for label, method in (("before", start), ("after", trained))
            ]
    summary = summarize(pd.concat(tables), metric=["sdr", "snr"], baseline="before", by="corpus")
    columns = ["sdr", "sdr_diff", "sdr_diff_low", "sdr_diff_high", "snr_diff"]
    rows = ([name, *row] for name, row in summary.loc["after", columns].iterrows())
    print_table(["dB", "SDR after", "gain", "at least", "at most", "gain in SNR"], rows)


def _composition(track_name):
    return track_name.partition("-")[0]


def _of(tracks, compositions):
    is_kept = np.isin(list(map(_composition, tracks.names)), compositions)
    return Tracks(*(list(compress(items, is_kept)) for items in tracks))


if __name__ == "__main__":
    run_parts(__doc__, pianos, halls, more_halls)
