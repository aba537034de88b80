"""The papers' experiments, repeated on the evaluation data. docs/papers.md has the results."""

import argparse
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import pyplot as plt

from sklearn_tensorsep import (
    Decomposition,
    KMeansClustering,
    NMFClustering,
    Resynthesis,
    ShiftedNMFClustering,
    make_separator,
)
from sklearn_tensorsep._bss.scoring import mean_scores

from .common import CHECKOUT, corpus, print_table

METRICS = ["sdr", "sir", "sar", "snr"]
HEADINGS = [metric.upper() for metric in METRICS]
PAPER_PHASE, REFILTER = Resynthesis("strongest-phase"), Resynthesis(power=1)
# Each recipe of FitzGerald et al. 2008, and the methods that share its factorisation.
FITZGERALD = {
    "sntf": {"SNTF": PAPER_PHASE, "SNTF, refiltered": REFILTER},
    "ssntf": {"SSNTF": PAPER_PHASE},
    "sf-ssntf": {"source-filter": PAPER_PHASE},
    "sf-ssntf-noise": {"source-filter + noise": PAPER_PHASE},
}
PAPER_SECONDS, PAPER_TIME_SHIFTS = 4, 5
STYLES = ["o-", "D-", "s-.", "^-", "*--"]

Curves = dict[str, list[list[float]]]  # a method's metrics at each point of a plot


def decompose(recipe: str, X: Sequence[Any], seed: int, **settings: Any) -> list[Decomposition]:
    steps = make_separator(recipe, random_state=seed).set_params(**settings)[:2]
    return list(steps.fit_transform(X))


def score(y: Sequence[Any], sources: Iterable[Decomposition], synthesis: Any) -> list[float]:
    stems = (synthesis.predict([item])[0] for item in sources)
    return list(mean_scores(y, stems, None, METRICS).values())


def plot(path: Path, label: str, points: Sequence[int], curves: Curves) -> None:
    """Draw SDR, SIR and SAR side by side."""
    figure, panels = plt.subplots(1, 3, figsize=(9, 3.2), layout="constrained")
    for column, panel in enumerate(panels):
        for style, (name, rows) in zip(STYLES, curves.items(), strict=False):
            panel.plot(points, np.array(rows)[:, column], style, label=name)
        panel.set(xlabel=label, ylabel=f"{HEADINGS[column]} (dB)", xticks=points)
        panel.grid(alpha=0.3)
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=len(curves), frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=80)


def spiertz(options: argparse.Namespace) -> None:
    """Tables 1 and 4 of Spiertz and Gnann."""
    seed, corpora = options.seed, {name: corpus(name) for name in ("duets", "songs")}
    fitted = {name: decompose("spiertz", X, seed) for name, (X, _) in corpora.items()}

    def run(name: str, step: Any) -> list[float]:
        grouped = step.set_params(random_state=seed).transform(fitted[name])
        return score(corpora[name][1], grouped, REFILTER)

    sizes = [2**power for power in (5, 6, 7, 8, 10, 11)]
    steps = [NMFClustering(features="envelope", filterbank="uniform", n_filters=n) for n in sizes]
    curves = {name: [run(name, step) for step in steps] for name in corpora}
    print_table(
        ["SDR by filters", *map(str, sizes)],
        ([name, *(row[0] for row in rows)] for name, rows in curves.items()),
    )
    powers = [size.bit_length() - 1 for size in sizes]
    plot(options.images / "spiertz-table-1.png", "log2 of the number of filters", powers, curves)

    groupings = {
        "threshold infinite (spectra)": NMFClustering(),
        "threshold 1.6": NMFClustering(features="tempo-rule"),
        "threshold 0 (envelopes)": NMFClustering(features="envelope"),
        "spectra, k-means": KMeansClustering(),
    }
    rows = [[name, how, *run(name, step)] for name in corpora for how, step in groupings.items()]
    X, y = corpus("duets", hints="ranges")
    rival = score(y, decompose("sf-ssntf", X, seed), PAPER_PHASE)
    rows.append(["duets", "source-filter SSNTF, ranges given, mixture phase", *rival])
    print_table(["corpus", "method", *HEADINGS], rows)


def jaiswal(options: argparse.Namespace) -> None:
    """Table 1 of Jaiswal et al.: one random start, averaged over the counts of shifts."""
    X, y = corpus("duets")
    fitted, counts = decompose("jaiswal", X, options.seed), options.frequency_shifts

    def run(synthesis: Any, **settings: Any) -> list[float]:
        step = ShiftedNMFClustering(random_state=options.seed, **settings)
        return score(y, step.transform(fitted), synthesis)

    methods = {
        "log, one-to-one": (REFILTER, {"cost": "log", "assignment": "one-to-one"}),
        "log, masking": (Resynthesis(), {"cost": "log"}),
        "linear, masking": (Resynthesis(), {}),
    }
    curves = {
        name: [run(synthesis, n_init=1, n_frequency_shifts=count, **how) for count in counts]
        for name, (synthesis, how) in methods.items()
    }
    rows = [[name, *np.mean(values, axis=0)] for name, values in curves.items()]
    rows.append(["the recipe: linear, masking, 12 shifts, best of 6 starts", *run(Resynthesis())])
    print_table(["method", *HEADINGS], rows)
    plot(options.images / "jaiswal-table-1.png", "frequency shifts", counts, curves)


def fitzgerald(options: argparse.Namespace) -> None:
    """Figures 11 and 12 of FitzGerald et al. 2008."""
    tracks = []
    for name in ("duets", "trios"):
        X, y = corpus(name, hints="ranges")
        count = min(options.tracks, len(X))
        chosen = [(2 * part + 1) * len(X) // (2 * count) for part in range(count)]
        print(f"{name}: tracks {chosen}, counted from 0\n")
        tracks += [(X[index], np.asarray(y[index])) for index in chosen]

    @cache
    def run(seconds: int, n_time_shifts: int) -> dict[str, list[float]]:
        X = [x.replace(samples=x.samples[:, : seconds * x.sample_rate]) for x, _ in tracks]
        y = [stems[..., : seconds * x.sample_rate] for x, stems in tracks]
        scores = {}
        for recipe, methods in FITZGERALD.items():
            fitted = decompose(recipe, X, options.seed, model__n_time_shifts=n_time_shifts)
            scores.update({name: score(y, fitted, step) for name, step in methods.items()})
        return scores

    figures = {
        11: ("seconds", {n: (n, PAPER_TIME_SHIFTS) for n in range(1, PAPER_SECONDS + 1)}),
        12: ("time shifts", {n: (PAPER_SECONDS, n) for n in options.time_shifts}),
    }
    for number, (label, points) in figures.items():
        curves: Curves = defaultdict(list)
        for setting in points.values():
            for name, scores in run(*setting).items():
                curves[name].append(scores)
        print_table(
            [f"SDR by {label}", *map(str, points)],
            ([name, *(row[0] for row in rows)] for name, rows in curves.items()),
        )
        plot(options.images / f"fitzgerald-figure-{number}.png", label, list(points), curves)


def main() -> None:
    papers = {"spiertz": spiertz, "jaiswal": jaiswal, "fitzgerald": fitzgerald}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paper", nargs="?", choices=papers, help="all of them by default")
    parser.add_argument(
        "--tracks",
        type=int,
        default=20,
        choices=range(1, 26),
        metavar="N",
        help="fitzgerald: this many duets and as many trios, evenly spaced (default: 20)",
    )
    parser.add_argument("--time-shifts", type=int, nargs="+", default=range(1, 11))
    parser.add_argument("--frequency-shifts", type=int, nargs="+", default=range(5, 13))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--images", type=Path, default=CHECKOUT / "docs" / "images")
    options = parser.parse_args()
    matplotlib.use("agg")
    for name in [options.paper] if options.paper else papers:
        papers[name](options)


if __name__ == "__main__":
    main()
