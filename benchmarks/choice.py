"""The default's choice, on kits and pieces that are new to it: `python -m benchmarks.choice`."""

import librosa
import numpy as np
from scipy.signal import fftconvolve

from sklearn_tensorsep import AutoSeparator
from sklearn_tensorsep._data.instruments import find_instrument
from sklearn_tensorsep._measurements.analysis import analysed
from sklearn_tensorsep._measurements.survey import counted_sources
from sklearn_tensorsep._networks.checkpoints import SHIPPED

from .common import cell, corpus, print_table, recipe
from .players import CORPORA as REAL
from .players import over_tracks
from .quality import measure
from .training.banks import KITS_FOLDER

# Kits of Debian's hydrogen-drumkits that training leaves out: the kick, snare and hi-hat of each.
KITS = {
    "ForzeeStereo": ("Kick-3.wav", "Snare-3.wav", "HiHatClosed-3.wav"),
    "The Black Pearl 1.0": (
        "PearlKick-Hard.wav",
        "PearlSnare-Hard.wav",
        "SabianHatClosed-Hard.wav",
    ),
    "Millo_MultiLayered3": ("bd_03.flac", "sd_04.flac", "hh_03.flac"),
}


def with_kit(name):
    """Play a band's grooves on another kit, at the same levels and positions."""

    def change(recording, stems, random):
        stems, rate = stems.copy(), recording.sample_rate
        for drum, file in zip(("kick", "snare", "hihat"), KITS[name], strict=True):
            stem = stems[recording.source_names.index(drum)]
            onsets = librosa.onset.onset_detect(y=stem.sum(axis=0), sr=rate, units="samples")
            strokes = np.zeros(stem.shape[1])
            strokes[onsets] = random.uniform(0.7, 1, len(onsets))
            hit = librosa.load(KITS_FOLDER / name / file, sr=rate, duration=1)[0]
            played = fftconvolve(strokes, hit)[: len(strokes)]
            stem[:] = np.outer(stem.std(axis=1), played / played.std())
        return recording.replace(samples=stems.sum(axis=0)), stems

    return change


def drums():
    """In how many tracks drums are detected."""

    def detects(recording, stems):
        analysis = analysed(recording).analysis
        return analysis.drum_probability(SHIPPED) > 0.5, analysis.voices.bursts > 1

    def row(label, has_drums, detected):
        return [label, has_drums, *(f"{own.sum()} of {len(own)}" for own in np.transpose(detected))]

    rows = [row(name, "no", over_tracks(detects, name)) for name in REAL]
    for name in ("duets", "bands", "songs", "pop"):
        X, y = corpus(name)
        has_drums = not all(find_instrument(source).is_pitched for source in X[0].source_names)
        rows.append(row(name, "yes" if has_drums else "no", list(map(detects, X, y))))
    print_table(["corpus", "has drums", "detected by the network", "by the rule"], rows)


def kits():
    estimators = recipe("auto"), recipe("auto", pretrained=False)
    changes = {"its own": None} | {name: with_kit(name) for name in KITS}
    rows = (
        [name, *(cell(measure(estimator, "bands", None, change)) for estimator in estimators)]
        for name, change in changes.items()
    )
    print_table(["bands' kit; SDR (SNR), dB", "`auto`", "without pretrained weights"], rows)


def methods():
    """What is chosen for the generated corpora and the songs, and how often the count is right."""
    rows = []
    for name in ("duets", "chorales", "trios", "rooms", "bands", "songs"):
        X = [track.replace() for track in corpus(name)[0]]
        chosen = [AutoSeparator().choose(recording).method for recording in X]
        tally = ", ".join(f"{chosen.count(method)} `{method}`" for method in sorted(set(chosen)))
        n_right = sum(counted_sources(recording) == recording.n_sources for recording in X)
        rows.append([name, tally, f"{n_right} of {len(X)}"])
    print_table(["corpus", "chosen", "counted exactly"], rows)


if __name__ == "__main__":
    for part in (drums, kits, methods):
        part()
