"""The whole `separate` command against HTDemucs: `python -m benchmarks.command [PART ...]`."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
import soxr

from sklearn_tensorsep._io.scores.score import write_notes

from .common import corpus, print_table, run_parts
from .speed import fastest

RATE, SECONDS = 44100, 180
JOBS = {
    "a song in four stems": ("pop", 4),
    "three players in a room": ("rooms", 3),
    "three real players in a hall": ("halls", 3),
    "a panned trio": ("trios", 3),
    "a band in six stems": ("bands", 6),
}


def stereo_tracks(name, n_sources):
    return [x for x in corpus(name)[0] if (x.n_channels, x.n_sources) == (2, n_sources)]


def write_looped(path, tracks, seconds):
    """Write the tracks end to end and over again, at 44.1 kHz."""
    audio = np.vstack([soxr.resample(np.asarray(x).T, x.sample_rate, RATE) for x in tracks])
    audio /= np.abs(audio).max()
    with soundfile.SoundFile(path, "w", RATE, audio.shape[1]) as file:
        for start in range(0, round(seconds * RATE), len(audio)):
            file.write(audio[: round(seconds * RATE) - start])
    return path


def _separating(path, *options, **environment):
    def job():
        with tempfile.TemporaryDirectory() as folder:
            words = [sys.executable, "-m", "sklearn_tensorsep", "separate", path, "-o", folder]
            subprocess.run(
                [*words, *options], check=True, capture_output=True, env=os.environ | environment
            )

    return job


def _htdemucs(path):
    """Its time does not depend on its weights, so they are random. Only the network is timed."""
    import torch
    from demucs.apply import apply_model
    from demucs.htdemucs import HTDemucs

    sources = ["drums", "bass", "other", "vocals"]
    model = HTDemucs(sources, bottom_channels=512, segment=7.8, dconv_mode=3).eval()
    mixture = torch.from_numpy(soundfile.read(path, dtype="float32")[0].T.copy())[None]
    return lambda: apply_model(model, mixture)


def _with_score(folder):
    track = next(x for x in corpus("pieces", "notes")[0] if x.n_sources == 4)
    spaced = track.replace(samples=np.vstack([track.samples, np.roll(track.samples, 3)]))
    starts = np.arange(0, SECONDS, track.duration)
    notes = [(k, on + t, off + t, key) for t in starts for k, on, off, key in track.notes]
    write_notes(score := folder / "score.csv", notes, track.source_names)
    path = write_looped(folder / "quartet.flac", [spaced], SECONDS)
    return _separating(path, "--score", score, "--align")


def demucs():
    with tempfile.TemporaryDirectory() as place:
        folder, jobs = Path(place), {}
        for label, (name, count) in JOBS.items():
            path = write_looped(folder / f"{name}.flac", stereo_tracks(name, count), SECONDS)
            jobs[label] = _separating(path, f"-n{count}")
        jobs["a quartet with `--score` and `--align`"] = _with_score(folder)
        *ours, peer = fastest(*jobs.values(), _htdemucs(path), repeats=2)
    rows = ([label, own, peer, peer / own] for label, own in zip(jobs, ours, strict=True))
    print_table(["three minutes of", "ours, s", "HTDemucs, s", "ratio"], rows)


def start():
    """A short clip, and the same with no compiled kernel at hand."""
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        importing = [sys.executable, "-c", "import sklearn.pipeline"]
        rows = []
        for name, count in (("duets", 2), ("rooms", 3), ("pop", 4)):
            tracks = stereo_tracks(name, count) or corpus(name)[0]
            clip = write_looped(folder / "clip.flac", tracks[:1], 5), f"-n{count}"
            fresh = _separating(*clip, NUMBA_CACHE_DIR=str(folder / name))
            times = fastest(_separating(*clip), lambda: subprocess.run(importing, check=True))
            rows.append([name, *fastest(fresh, repeats=1), *times])
    print_table(["5 s of", "the first run, s", "later runs", "`import sklearn.pipeline`"], rows)


if __name__ == "__main__":
    run_parts(__doc__, demucs, start)
