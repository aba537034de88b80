"""Scores as people have them, and notes out: `python -m benchmarks.scores [PART]`."""

import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

from sklearn_tensorsep import AutoSeparator, NoteDetector, separate_file
from sklearn_tensorsep._analysis.alignment.following import follow_score
from sklearn_tensorsep._analysis.alignment.rolls import detected_rows
from sklearn_tensorsep._cli import main as command
from sklearn_tensorsep.metrics import bss_eval
from sklearn_tensorsep.transcription import write_notes

from .common import corpus, print_table, run_parts, tracks_of
from .concerts import note_f_measure
from .players import each_track, over_tracks
from .score_variants import joined, notated, variants

_REAL = ("pieces", "ensembles", "pairs", "halls", "accompanied")


def sdr(stems, estimate):
    return np.nanmean(bss_eval(stems, estimate, permute=False).sdr)


def seeded(recording):
    return np.random.default_rng(len(recording.notes))


def cut(stems, stretches, rate):
    return np.dstack([stems[..., round(a * rate) : round(b * rate)] for a, b in stretches])


def read(paths):
    return np.array([soundfile.read(path, always_2d=True)[0].T for path in paths])


def following():
    """Each variant, against the stems that the whole, matching score gives for the same audio."""

    def measure(recording, stems):
        rate, rows, whole = recording.sample_rate, [], None
        cases = variants(np.array(recording.notes, float), recording.duration, seeded(recording))
        for case in cases.values():
            true = cut(stems, case.stretches, rate)
            with tempfile.TemporaryDirectory() as folder:
                soundfile.write(path := Path(folder, "mix.wav"), true.sum(axis=0).T, rate, "FLOAT")
                method = AutoSeparator(align=True, random_state=0)
                options = {"method": method, "notes": case.notes}
                found = read(separate_file(path, Path(folder, "out"), len(stems), **options).paths)
            whole = found if whole is None else whole
            sides = true, found, cut(whole, case.stretches, rate)
            true, found, best = (cut(own, case.scored or [(0, 1e6)], rate) for own in sides)
            rows.append((sdr(true, found), sdr(true, found) - sdr(true, best)))
        return rows

    first = corpus("pieces", "notes")[0][0]
    labels = variants(np.array(first.notes, float), first.duration, seeded(first))
    scores = over_tracks(measure, "pieces", "notes").swapaxes(0, 1)
    rows = (
        [name, *own.mean(axis=0), own[:, 1].min()] for name, own in zip(labels, scores, strict=True)
    )
    print_table(["pieces, with `--align`", "SDR", "against the whole score", "at worst"], rows)


def own_part():
    """The command with the soloist's notes alone, and no count."""

    def scoring(is_aligned):
        def measure(recording, stems):
            solo = next(
                k
                for k, name in enumerate(recording.source_names)
                if name not in ("piano", "guitar")
            )
            notes = np.array([(0, *note[1:]) for note in recording.notes if note[0] == solo])
            with tempfile.TemporaryDirectory() as folder:
                audio, score = Path(folder, "mix.wav"), Path(folder, "solo.csv")
                soundfile.write(audio, recording.samples.T, recording.sample_rate, "FLOAT")
                write_notes(
                    score, notated(notes, seeded(recording))[0] if is_aligned else notes, ["solo"]
                )
                options = ["--score", str(score), "-o", folder, "-q", *["--align"] * is_aligned]
                command(["separate", str(audio), *options])
                paths = [Path(folder, "mix", f"{name}.wav") for name in ("solo", "rest")]
                found = read(paths) if paths[1].exists() else np.array([recording.samples] * 2)
            return sdr(np.array([stems[solo], stems.sum(axis=0) - stems[solo]]), found)

        return measure

    rows = (
        [name, *(over_tracks(scoring(own), name, "notes").mean() for own in (False, True))]
        for name in ("accompanied", "ensembles")
    )
    print_table(["SDR of one part and the rest", "its true notes", "a score, aligned"], rows)


def warned():
    """How often a score warns with `--align`: the track's own, and another composition's."""
    rows = []
    for name in _REAL:
        tracks, flags = (opened := tracks_of(name, "notes")).X, []
        detections = each_track(lambda x, _: detected_rows(NoteDetector().predict([x])[0]), opened)
        for track, detected in zip(tracks, detections, strict=True):
            random, own = seeded(track), track.path.name.split("-")[0]
            others = [other for other in tracks if not other.path.name.startswith(own)]
            notes = (
                np.array(t.notes, float) for t in (track, others[random.integers(len(others))])
            )
            scores = [notated(own, random)[0] for own in notes]
            scores += [own[own[:, 0] == random.choice(own[:, 0])] for own in scores]
            found = [follow_score(own, detected, track.duration) for own in scores]
            flags.append([bool(own.misfits) or not own.is_found for own in found])
        rows.append([name, *(f"{count} of {len(flags)}" for count in np.sum(flags, axis=0))])
    print_table(["warnings", "right", "wrong", "one right part", "one wrong part"], rows)


def growth():
    """Follow a piece that is played again and again, each time in another key."""
    track = corpus("pieces", "notes")[0][3]._in_memory()
    sides, rows = (
        (np.array(track.notes, float), detected_rows(NoteDetector().predict([track])[0])),
        [],
    )
    follow_score(*sides, track.duration)  # compiles
    for minutes in (3, 30):
        seconds, moves = 60.0 * minutes, np.arange(60 * minutes // track.duration + 1)
        moves = [
            np.array([0, k * track.duration, k * track.duration, 5 * k % 12 - 6]) for k in moves
        ]
        notes, detected = (
            joined(np.vstack([own + move for move in moves]), [(0, seconds)]) for own in sides
        )
        score, start = notated(notes, seeded(track))[0], time.perf_counter()
        found = follow_score(score, detected, seconds)
        elapsed = time.perf_counter() - start
        tracemalloc.start()
        follow_score(score, detected, seconds)
        rows.append(
            [
                minutes,
                elapsed,
                tracemalloc.get_traced_memory()[1] >> 20,
                f"{len(found.notes) / len(notes):.0%}",
            ]
        )
        tracemalloc.stop()
    print_table(["minutes", "seconds", "peak MiB", "notes placed"], rows)


def notes():
    """Note F-measure with the count given: sources pooled, onsets within 0.1 s."""
    cases = [("panned", "trios")]
    cases += [
        ("auto", name)
        for name in ("pairs", "ensembles", "accompanied", "duets", "chorales", "rooms")
    ]
    means = [
        over_tracks(partial(note_f_measure, method=method), name, "notes").mean()
        for method, name in cases
    ]
    print_table(["", *(f"`{method}`, {name}" for method, name in cases)], [["F-measure", *means]])


if __name__ == "__main__":
    run_parts(__doc__, following, own_part, warned, growth, notes)
