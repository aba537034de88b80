"""Real players, each composition left out of all fitting: `python -m benchmarks.players [PART]`."""

import tempfile
import time
import warnings
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import soundfile
from joblib import Parallel, delayed

from sklearn_tensorsep import NoteDetector, PlayerAssigner, Recording, make_separator, separate_file
from sklearn_tensorsep._bss.scoring import score_stems
from sklearn_tensorsep._measurements.survey import counted_sources
from sklearn_tensorsep._networks import pretrained
from sklearn_tensorsep.metrics import ideal_mask

from .common import corpus, print_table, run_parts
from .training.store import FOLD_WEIGHTS, fold_without

CORPORA = ("pairs", "ensembles", "with rests", "halls", "accompanied")
_SEGMENT_SECONDS = 15


@contextmanager
def left_out(track_name):
    """Swap the shipped weights for those that never learned from this track's composition."""
    shipped, read = pretrained.FOLDER, pretrained._read

    def own_or_shipped(path):
        # The networks for songs learned from no composition, and have no folds.
        return read(shipped / path.name if path.stem in ("melody", "song") else path)

    folder = FOLD_WEIGHTS / fold_without(track_name)
    with mock.patch.multiple(pretrained, FOLDER=folder, _read=own_or_shipped):
        yield


def with_rests(stems, sample_rate, random):
    """Mute each player once or twice, for 2 to 5 s."""
    times, muted = np.arange(stems.shape[2]) / sample_rate, stems.copy()
    for stem in muted:
        for length in random.uniform(2, 5, random.integers(1, 3)):
            start = random.uniform(0, times[-1] - length)
            stem *= np.clip((np.abs(times - start - length / 2) - length / 2) / 0.03, 0, 1)
    return muted


def over_tracks(measure, name, hints=None):
    """Return `measure(recording, stems)` for each track of a corpus."""

    def measured(index, track, stems):
        stems = np.asarray(stems)
        if name == "with rests":
            stems = with_rests(stems, track.sample_rate, np.random.default_rng(index))
        with left_out(track.path.name), warnings.catch_warnings(action="ignore"):
            return measure(track.replace(samples=stems.sum(axis=0)), stems)

    tracks = zip(*corpus("ensembles" if name == "with rests" else name, hints), strict=True)
    return np.array(Parallel(n_jobs=-1)(delayed(measured)(k, *own) for k, own in enumerate(tracks)))


def scores_of(stems, estimate, instruments=None):
    scores = score_stems(stems, estimate, None, ["sdr", "snr"], kinds=instruments)
    return np.nanmean(scores["sdr"]), np.nanmean(scores["snr"])


def separating(method, **settings):
    separator = make_separator(method, random_state=0).set_params(**settings)
    return lambda recording, stems: scores_of(
        stems, separator.predict([recording])[0], recording.instruments
    )


def print_scores(cases):
    def cell(measure, name, hints):
        if hints == "notes" and name == "with rests":
            return ""
        return "{:.1f} ({:.1f})".format(*over_tracks(measure, name, hints).mean(axis=0))

    rows = ([label, *(cell(m, name, hints) for name in CORPORA)] for label, m, hints in cases)
    print_table(["SDR (SNR), dB", *CORPORA], rows)


def separation():
    def oracle(recording, stems):
        return scores_of(stems, ideal_mask(stems, recording.sample_rate))

    print_scores(
        [
            ("`auto`, the count given", separating("auto"), None),
            ("`auto`, the instruments given, in order", separating("auto"), "instruments"),
            ("`auto`, the notes given", separating("auto"), "notes"),
            ("`auto` without pretrained weights", separating("auto", pretrained=False), None),
            ("oracle mask", oracle, None),
        ]
    )


def stages():
    """What each stage adds, and how well the first two do alone."""
    plain = {"synthesis__refine": False}
    unshared = plain | {"model__assigner__least_chance": 1}
    print_scores(
        [
            ("tracker", separating("voices", model__detector="tracker", **plain), None),
            ("detector and assigner", separating("voices", **unshared), None),
            ("and doubtful notes shared", separating("voices", **plain), None),
            ("and the refiner", separating("voices"), None),
        ]
    )

    def f_measures(recording, stems):
        return NoteDetector().score([recording]), PlayerAssigner().score([recording])

    names = [name for name in CORPORA if name != "with rests"]
    means = np.array([over_tracks(f_measures, name, "notes").mean(axis=0) for name in names])
    rows = zip(("notes", "notes with their players"), means.T.tolist(), strict=True)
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
        def measure(recording, stems):
            notes = sorted(recording.notes, key=lambda note: note[1:])
            is_kept = [step and k % step == 0 for k in range(len(notes))]
            notes = [n if kept else (-1, *n[1:]) for n, kept in zip(notes, is_kept, strict=True)]
            return separating("voices")(blind(recording).replace(notes=notes), stems)

        return measure

    def detected(kept):
        def measure(recording, stems):
            detector = FixedNotes([(-1, *note[1:]) for note in recording.notes[kept]])
            return separating("voices", model__detector=detector)(blind(recording), stems)

        return measure

    def blind(recording):
        return Recording(recording.samples, recording.sample_rate, n_sources=recording.n_sources)

    print_scores(
        [
            ("`voices`, the count alone", separating("voices"), None),
            ("the true notes without players, as a hint", hinted(0), "notes"),
            ("the same, from an outside detector", detected(slice(None)), "notes"),
            ("the hint, with every fifth note's player", hinted(5), "notes"),
            ("the hint, with every note's player", hinted(1), "notes"),
            ("an outside detector that gives three notes", detected(slice(3)), "notes"),
        ]
    )


def counts():
    def error(recording, stems):
        return abs(counted_sources(recording) - len(stems))

    errors = [over_tracks(error, name) for name in CORPORA]
    errors.append(np.concatenate(errors))
    rows = (
        [label, *(f"{(own <= most).sum()} of {len(own)}" for own in errors)]
        for most, label in enumerate(("exact", "within one"))
    )
    print_table(["count", *CORPORA, "all"], rows)


def pieces():
    """Whole files, against their own segments separated one by one."""

    def measure(recording, stems):
        rate, count = recording.sample_rate, len(stems)
        with tempfile.TemporaryDirectory() as folder:
            soundfile.write(path := Path(folder, "mix.wav"), recording.samples.T, rate, "FLOAT")
            start = time.perf_counter()
            written = separate_file(path, Path(folder, "stems"), count).paths
            speed = (time.perf_counter() - start) / recording.duration
            whole = np.array([soundfile.read(own, always_2d=True)[0].T for own in written])
        length, separator = _SEGMENT_SECONDS * rate, make_separator("auto", count, random_state=0)
        spans = [slice(k, k + length) for k in range(0, stems.shape[2] - length + 1, length)]
        apart = [
            scores_of(
                stems[..., span],
                separator.predict([Recording(recording.samples[:, span], rate)])[0],
            )[0]
            for span in spans
        ]
        return count, scores_of(stems, whole)[0], np.mean(apart), speed

    names = [track.path.name for track in corpus("pieces")[0]]
    rows = (
        [name, int(row[0]), *row[1:]]
        for name, row in zip(names, over_tracks(measure, "pieces").tolist(), strict=True)
    )
    print_table(["piece", "players", "SDR whole", "SDR in segments", "time / duration"], rows)


if __name__ == "__main__":
    run_parts(__doc__, separation, stages, unassigned, counts, pieces)
