"""The papers' experiments, repeated on the evaluation data. The manual has the results."""

import argparse
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import matplotlib
import numpy as np
from matplotlib import pyplot as plt
from scipy.special import kl_div

from sklearn_tensorsep import (
    Decomposition,
    KMeansClustering,
    NMFClustering,
    Resynthesis,
    ShiftedNMFClustering,
    make_separator,
)
from sklearn_tensorsep._analysis.note_starts import count_note_starts
from sklearn_tensorsep._bss.scoring import mean_scores
from sklearn_tensorsep._recipes.published import PUBLISHED

from .common import cell, corpus, print_table, save_picture, with_plain_solver
from .quality import measure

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
    steps = with_plain_solver(make_separator(recipe, random_state=seed)).set_params(**settings)[:2]
    return list(steps.fit_transform(X))


def score(y: Sequence[Any], sources: Iterable[Decomposition], synthesis: Any) -> list[float]:
    stems = (synthesis.predict([item])[0] for item in sources)
    return list(mean_scores(y, stems, None, METRICS).values())


def plot(file_name: str, label: str, points: Sequence[int], curves: Curves) -> None:
    """Draw SDR, SIR and SAR side by side."""
    figure, panels = plt.subplots(1, 3, figsize=(9, 3.2), layout="constrained")
    for column, panel in enumerate(panels):
        for style, (name, rows) in zip(STYLES, curves.items(), strict=False):
            panel.plot(points, np.array(rows)[:, column], style, label=name)
        panel.set(xlabel=label, ylabel=f"{HEADINGS[column]} (dB)", xticks=points)
        panel.grid(alpha=0.3)
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=len(curves), frameon=False)
    save_picture(figure, file_name, dpi=80)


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
    plot("spiertz-table-1.png", "log2 of the number of filters", powers, curves)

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

    def counts(items: Sequence[Decomposition]) -> list[Any]:
        above = (item.envelopes > item.envelopes.mean(axis=0) for item in items)
        phase_differences = [(own[1:] & ~own[:-1]).sum(axis=0).mean() for own in above]
        starts = [count_note_starts(item.spectra, item.envelopes).mean() for item in items]
        threshold = NMFClustering().threshold
        return [
            f"{np.mean(n):.1f}; {np.sum(np.array(n) > threshold)} of {len(n)}"
            for n in (phase_differences, starts)
        ]

    header = ["mean count; tracks over the threshold", "rises through the mean", "note starts"]
    print_table(header, ([name, *counts(items)] for name, items in fitted.items()))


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
        name: [
            run(synthesis, init="random", n_init=1, n_frequency_shifts=count, **how)
            for count in counts
        ]
        for name, (synthesis, how) in methods.items()
    }
    rows = [[name, *np.mean(values, axis=0)] for name, values in curves.items()]
    print_table(["method", *HEADINGS], rows)
    plot("jaiswal-table-1.png", "frequency shifts", counts, curves)


def fitzgerald_tracks(count: int) -> list[tuple[Any, Any]]:
    """Return `count` duets and as many trios, evenly spaced, with their pitch ranges."""
    tracks = []
    for name in ("duets", "trios"):
        X, y = corpus(name, hints="ranges")
        own = min(count, len(X))
        chosen = [(2 * part + 1) * len(X) // (2 * own) for part in range(own)]
        print(f"{name}: tracks {chosen}, counted from 0\n")
        tracks += [(X[index], np.asarray(y[index])) for index in chosen]
    return tracks


def cut(tracks: Sequence[tuple[Any, Any]], seconds: int) -> tuple[list[Any], list[Any]]:
    X = [x.replace(samples=x.samples[:, : seconds * x.sample_rate]) for x, _ in tracks]
    return X, [stems[..., : seconds * x.sample_rate] for x, stems in tracks]


def costs(options: argparse.Namespace) -> None:
    """The final costs of the published models, as in section 6 of FitzGerald et al. 2008."""
    X, _ = cut(fitzgerald_tracks(options.tracks), PAPER_SECONDS)
    recipes = "sntf", "ssntf", "sf-ssntf"

    def both_costs(x: Any) -> list[list[float]]:
        pipelines = (
            make_separator(r, as_published=True, random_state=options.seed) for r in recipes
        )
        fits = [pipeline[:2].fit_transform([x])[0] for pipeline in pipelines]
        data = fits[0].spectrogram.magnitude.astype(float)
        models = [fit.model.inverse_transform(fit.model.activations_.astype(float)) for fit in fits]
        # Each model leaves out other bins, so only those that all of them reach compare fairly.
        shared = np.all([fit.model._reached_bins() for fit in fits], axis=0)
        return [
            [fit.model.loss_curve_[-1] for fit in fits],
            [kl_div(data, V.reshape(data.shape) + 1e-30)[..., shared].sum() for V in models],
        ]

    found = np.array([both_costs(x) for x in X])
    pairs = {"SSNTF, SNTF": (1, 0), "source-filter, SNTF": (2, 0), "source-filter, SSNTF": (2, 1)}
    rows = (
        [label, *(f"{change:+.0%}" for change in (found[..., a] / found[..., b]).mean(axis=0) - 1)]
        for label, (a, b) in pairs.items()
    )
    print_table(["model, against", "each on its own bins", "on the shared bins"], rows)


def published(options: argparse.Namespace) -> None:
    """Each recipe beside the paper's own settings. The models of 2008 are given the ranges."""

    def row(method: str, name: str) -> list[str]:
        separators = [
            with_plain_solver(make_separator(method, as_published=flag, random_state=options.seed))
            for flag in (False, True, True)
        ]
        separators[1].set_params(synthesis=separators[0]["synthesis"])
        hints = "ranges" if method in FITZGERALD else None
        return [f"`{method}`", *(cell(measure(e, name, hints)) for e in separators)]

    for name in ("duets", "trios"):
        header = [f"SDR (SNR), {name}", "recipe", "same synthesis", "published"]
        print_table(header, (row(method, name) for method in PUBLISHED))


def fitzgerald(options: argparse.Namespace) -> None:
    """Figures 11 and 12 of FitzGerald et al. 2008."""
    tracks = fitzgerald_tracks(options.tracks)

    @cache
    def run(seconds: int, n_time_shifts: int) -> dict[str, list[float]]:
        X, y = cut(tracks, seconds)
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
        plot(f"fitzgerald-figure-{number}.png", label, list(points), curves)


def main() -> None:
    papers = {part.__name__: part for part in (published, spiertz, jaiswal, fitzgerald, costs)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paper", nargs="?", choices=papers, help="all of them by default")
    parser.add_argument(
        "--tracks",
        type=int,
        default=20,
        choices=range(1, 26),
        metavar="N",
        help="fitzgerald and costs: this many duets and as many trios, evenly spaced (default: 20)",
    )
    parser.add_argument("--time-shifts", type=int, nargs="+", default=range(1, 11))
    parser.add_argument("--frequency-shifts", type=int, nargs="+", default=range(5, 13))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    matplotlib.use("agg")
    for name in [options.paper] if options.paper else papers:
        papers[name](options)


if __name__ == "__main__":
    main()
