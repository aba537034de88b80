"""The methods of Virtanen's chapter: trained sources, ISA, and penalties and weights.

Run ``python -m benchmarks.virtanen [figures] [penalties] [recipes]``; by default all three.
"""

import argparse
import tempfile
from typing import Any

from sklearn.base import clone
from sklearn.model_selection import LeaveOneOut, ParameterGrid
from sklearn.pipeline import Pipeline

from sklearn_tensorsep import (
    NTF,
    STFT,
    ComponentClassifier,
    IxegramClustering,
    KMeansClustering,
    MelSpectrogram,
    NMFClustering,
    Resynthesis,
    SupervisedNMF,
    make_separator,
)

from .common import Tracks, means, print_table, scored, tracks_of

METRICS = ["sdr", "snr"]
COLUMNS = ["SDR (dB)", "SNR (dB)"]


def pipeline(spectrogram: Any, model: Any, cluster: Any = "passthrough") -> Pipeline:
    names = "spectrogram", "model", "cluster", "synthesis"
    return Pipeline(list(zip(names, (spectrogram, model, cluster, Resynthesis()), strict=True)))


def figures_of(separator: Any, name: str, step: int, **options: Any) -> list[float]:
    tracks = Tracks(*(items[::step] for items in tracks_of(name)))
    return list(means(scored(separator, tracks, **options))[METRICS])


def figures(cache: str, step: int) -> None:
    """Leave one track out; the trained methods must also get the sources' order right."""
    ntf = NTF(random_state=0, memory=cache)
    cases = [
        ("`SupervisedNMF`", "chorales", pipeline(STFT(), SupervisedNMF(random_state=0)), False),
        (
            "`NTF`, `ComponentClassifier`",
            "songs",
            pipeline(STFT(), ntf, ComponentClassifier()),
            False,
        ),
        ("`isa`", "duets", make_separator("isa", random_state=0), True),
        ("`nmfd`", "duets", make_separator("nmfd", random_state=0), True),
    ]

    def row(label: str, name: str, separator: Any, permute: bool) -> list[Any]:
        return [label, name, *figures_of(separator, name, step, cv=LeaveOneOut(), permute=permute)]

    print_table(["method", "corpus", *COLUMNS], (row(*case) for case in cases))


def search(separator: Any, grid: Any, name: str, step: int) -> list[list[Any]]:
    """Score every setting of a blind method on all tracks: it has nothing to learn from a fold."""
    return [
        [describe(settings), *figures_of(clone(separator).set_params(**settings), name, step)]
        for settings in ParameterGrid(grid)
    ]


def describe(settings: dict[str, Any]) -> str:
    words = (
        f"{name.split('__')[1]}={value}" if "__" in name else type(value).__name__
        for name, value in settings.items()
    )
    return ", ".join(words) or "none"


def penalties(cache: str, step: int) -> None:
    """Each penalty and the loudness weights, alone and together, in a blind NTF."""
    grid = [
        {},
        {"model__sparsity": [0.03, 0.3]},
        {"model__sparsity": [0.3], "model__sparsity_penalty": ["log", "l2"]},
        {"model__sparsity": [0.03], "model__sparsity_penalty": ["abdallah-plumbley"]},
        {"model__continuity": [0.1, 1.0]},
        {"model__weights": ["loudness"]},
        {"model__sparsity": [0.03], "model__continuity": [0.1], "model__weights": ["loudness"]},
    ]
    for name, features in (("duets", "spectral"), ("songs", "envelope")):
        cluster = KMeansClustering(features=features, random_state=0)
        separator = pipeline(MelSpectrogram(), NTF(random_state=0), cluster)
        print_table(
            [f"penalties and weights, {name}", *COLUMNS], search(separator, grid, name, step)
        )


def recipes(cache: str, step: int) -> None:
    """The settings that the chapter leaves open for `isa` and `nmfd`."""
    shared = {
        "spectrogram": [STFT(), MelSpectrogram()],
        "model__n_components": [10, 15],
        "cluster": [
            kind(random_state=0) for kind in (KMeansClustering, NMFClustering, IxegramClustering)
        ],
    }
    own = {
        "isa": {"model__independent": ["gains", "spectra", "both"]},
        "nmfd": {"model__n_time_shifts": [2, 4]},
    }
    for method, grid in own.items():
        separator = make_separator(method, random_state=0).set_params(model__memory=cache)
        rows = search(separator, shared | grid, "duets", step)
        print_table([f"`{method}`, duets", *COLUMNS], sorted(rows, key=lambda row: -row[1]))


def main() -> None:
    parts = {part.__name__: part for part in (figures, penalties, recipes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    parser.add_argument("--step", type=int, default=1, help="use every STEP-th track")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as cache:
        for name in arguments.parts or parts:
            parts[name](cache, arguments.step)


if __name__ == "__main__":
    main()
