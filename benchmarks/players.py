"""Real players, each composition left out of all fitting: `python -m benchmarks.players [PART]`."""

import tempfile
import warnings
from contextlib import contextmanager
from functools import partial
from itertools import compress
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import soundfile
from joblib import Parallel, delayed

from sklearn_tensorsep import Checkpoint, NoteDetector, PlayerAssigner, Recording, separate_file
from sklearn_tensorsep._networks import checkpoints

from .common import Tracks, cell, means, print_table, recipe, run_parts, scored, tracks_of
from .training.store import FOLD_WEIGHTS, fold_without

CORPORA = ("pairs", "ensembles", "with rests", "halls", "accompanied")
_SEGMENT_SECONDS = 15


@contextmanager
def left_out(track_name):
    """Swap the shipped weights for those that never learned from this track's composition.

    Unlike a `checkpoint`, this also reaches the measurements that belong to no estimator.
    """
    shipped, fold = checkpoints._shipped, Checkpoint.load(FOLD_WEIGHTS / fold_without(track_name))
    # The networks for songs learned from no composition, and have no folds.
    with mock.patch.object(checkpoints, "_shipped", lambda path: shipped(path) | fold):
        yield


def with_rests(stems, sample_rate, random):
    """Mute each player once or twice, for 2 to 5 s."""
    times, muted = np.arange(stems.shape[2]) / sample_rate, stems.copy()
    for stem in muted:
        for length in random.uniform(2, 5, random.integers(1, 3)):
            start = random.uniform(0, times[-1] - length)
            stem *= np.clip((np.abs(times - start - length / 2) - length / 2) / 0.03, 0, 1)
    return muted


def real_tracks(name, hints=None):
    """Open a corpus, of which "with rests" is made from the ensembles."""

    def muted(track, stems, random):
        stems = with_rests(stems, track.sample_rate, random)
        return track.replace(samples=stems.sum(axis=0)), stems

    return tracks_of("ensembles", hints, muted) if name == "with rests" else tracks_of(name, hints)


def _called_without(track_name, function, *arguments):
    with left_out(track_name), warnings.catch_warnings(action="ignore"):
        return function(*arguments)


def held_out(method, tracks, **options):
    """Return `scored`, with each track separated by weights that never met its composition."""
    if isinstance(method, str):
        return scored(method, tracks, **options)
    separate = (lambda x: method.predict([x])[0]) if hasattr(method, "predict") else method
    tables, folds = [], list(map(fold_without, tracks.names))
    for fold in sorted(set(folds)):
        part = Tracks(*(list(compress(items, np.equal(folds, fold))) for items in tracks))
        tables.append(scored(partial(_called_without, part.names[0], separate), part, **options))
    return pd.concat(tables)


def each_track(function, tracks):
    """Return `function(recording, stems)` for each track, for what is no separator's score."""

    def called(track, stems, name):
        return _called_without(name, function, track.replace(), np.asarray(stems))

    return Parallel(n_jobs=-1)(delayed(called)(*track) for track in zip(*tracks, strict=True))


def over_tracks(function, name, hints=None):
    return np.array(each_track(function, real_tracks(name, hints)))


def measure(method, name, hints=None):
    """Return the mean `sdr` and `snr` over a corpus."""
    return means(held_out(method, real_tracks(name, hints)))


def print_scores(cases):
    def figure(method, name, hints):
        return (
            "" if (hints, name) == ("notes", "with rests") else cell(measure(method, name, hints))
        )

    rows = ([label, *(figure(m, name, hints) for name in CORPORA)] for label, m, hints in cases)
    print_table(["SDR (SNR), dB", *CORPORA], rows)


def separation():
    print_scores(
        [
            ("`auto`, the count given", recipe("auto"), None),
            ("`auto`, the instruments given, in order", recipe("auto"), "instruments"),
            ("`auto`, the notes given", recipe("auto"), "notes"),
            ("`auto` without pretrained weights", recipe("auto", pretrained=False), None),
            ("oracle mask", "ideal mask", None),
        ]
    )


def stages():
    """What each stage adds, and how well the first two do alone."""
    plain = {"synthesis__refine": False}
    unshared = plain | {"model__assigner__least_chance": 1}
    print_scores(
        [
            ("tracker", recipe("voices", model__detector="tracker", **plain), None),
            ("detector and assigner", recipe("voices", **unshared), None),
            ("and doubtful notes shared", recipe("voices", **plain), None),
            ("and the refiner", recipe("voices"), None),
        ]
    )

    def f_measures(recording, stems):
        return NoteDetector().score([recording]), PlayerAssigner().score([recording])

    names = [name for name in CORPORA if name != "with rests"]
    scores = np.array([over_tracks(f_measures, name, "notes").mean(axis=0) for name in names])
    rows = zip(("notes", "notes with their players"), scores.T.tolist(), strict=True)
    print_table(["F-measure", *names], ([label, *own] for label, own in rows))


class FixedNotes:
    """A detector from outside, which gives the same rows for any recording."""

    def __init__(self, rows):
        self.rows = rows

    def predict(self, X):
        return [self.rows for _ in X]


def unassigned():
    """The true notes with all, some or none of their players, as a hint or from a detector."""

    def hinted(step):
        def separate(recording):
            notes = sorted(recording.notes, key=lambda note: note[1:])
            is_kept = [step and k % step == 0 for k in range(len(notes))]
            notes = [n if kept else (-1, *n[1:]) for n, kept in zip(notes, is_kept, strict=True)]
            return recipe("voices").predict([blind(recording).replace(notes=notes)])[0]

        return separate

    def detected(kept):
        def separate(recording):
            detector = FixedNotes([(-1, *note[1:]) for note in recording.notes[kept]])
            return recipe("voices", model__detector=detector).predict([blind(recording)])[0]

        return separate

    def blind(recording):
        return Recording(recording.samples, recording.sample_rate, n_sources=recording.n_sources)

    print_scores(
        [
            ("`voices`, the count alone", recipe("voices"), None),
            ("the true notes without players, as a hint", hinted(0), "notes"),
            ("the same, from an outside detector", detected(slice(None)), "notes"),
            ("the hint, with every fifth note's player", hinted(5), "notes"),
            ("the hint, with every note's player", hinted(1), "notes"),
            ("an outside detector that gives three notes", detected(slice(3)), "notes"),
        ]
    )


def pieces():
    """Whole files, against their own segments separated one by one."""

    def whole(recording):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "mix.wav")
            soundfile.write(path, recording.samples.T, recording.sample_rate, "FLOAT")
            written = separate_file(path, Path(folder, "stems"), recording.n_sources).paths
            return np.array([soundfile.read(stem, always_2d=True)[0].T for stem in written])

    def row(track, stems, name):
        table, stems = held_out(whole, Tracks([track], [stems], [name])), np.asarray(stems)
        length = _SEGMENT_SECONDS * track.sample_rate
        y = [stems[..., k : k + length] for k in range(0, stems.shape[2] - length + 1, length)]
        X = [Recording(part.sum(axis=0), track.sample_rate) for part in y]
        segments = Tracks(X, y, [f"{name}-{k}" for k in range(len(y))])
        apart = means(held_out(recipe("auto", len(stems)), segments)).sdr
        return name, len(stems), means(table).sdr, apart

    rows = map(row, *tracks_of("pieces"))
    print_table(["piece", "players", "SDR whole", "SDR in segments"], rows)


if __name__ == "__main__":
    run_parts(__doc__, separation, stages, unassigned, pieces)
