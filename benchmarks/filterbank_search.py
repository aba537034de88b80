"""Search for the filter bank of the clustering features (Spiertz and Gnann, section 4.1).

Run ``python -m benchmarks.filterbank_search -o bank.npy``, and pass ``np.load("bank.npy")`` as
``filterbank=`` behind the spectrogram step of the ``spiertz`` recipe. The search sees every second
track; the others show whether its result carries over.
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from sklearn_tensorsep import Decomposition, NMFClustering, Resynthesis, make_separator

from .common import corpus, print_table

Centres = tuple[int, ...]


def gaussian_bank(centres: Centres, n_bins: int) -> np.ndarray:
    """Return filters of unit energy, (n_filters, n_bins), each as wide as its neighbours allow."""
    places = np.array(centres, float)
    widths = np.maximum(np.gradient(places) / 2, 0.5)
    bank = np.exp(-0.5 * ((np.arange(n_bins) - places[:, None]) / widths[:, None]) ** 2)
    return bank / np.linalg.norm(bank, axis=1, keepdims=True)


def changes(centres: Centres, index: int, n_bins: int, stride: int) -> Iterator[Centres]:
    """Yield the banks in which one filter is merged with the next, split, or moved."""
    before, centre, after = centres[:index], centres[index], centres[index + 1 :]
    reach = max(round(np.gradient(centres)[index] / 4), 1)
    banks = [(*before, (centre + after[0]) // 2, *after[1:])] if after else []
    banks.append((*before, max(centre - reach, 0), min(centre + reach, n_bins - 1), *after))
    banks += [(*before, centre + move, *after) for move in (-stride, stride)]
    for bank in banks:
        if len(bank) > 1 and all(low < high for low, high in pairwise((-1, *bank, n_bins))):
            yield bank


def climb(
    score: Callable[[Centres], float], centres: Centres, n_bins: int, stride: int, max_passes: int
) -> Centres:
    """Keep every change that raises the score, until a whole pass finds none."""
    best = score(centres)
    for _ in range(max_passes):
        start, index = centres, 0
        while index < len(centres):
            for candidate in changes(centres, index, n_bins, stride):
                if (value := score(candidate)) > best:
                    best, centres = value, candidate
                    break
            index += 1
        if centres == start:
            break
    return centres


def scorer(
    items: Sequence[Decomposition], y: Sequence[Any], features: str
) -> Callable[[Any], float]:
    """Return the mean SDR as a function of the bank. No grouping is synthesised twice."""

    @cache
    def sdr(track: int, labels: tuple[int, ...]) -> float:
        grouped = items[track].regroup(np.eye(max(labels) + 1)[list(labels)].T)
        return Resynthesis(power=1).score([grouped], [y[track]])

    def mean_sdr(bank: Any) -> float:
        step = NMFClustering(features=features, filterbank=bank, n_init=3, random_state=0)
        groupings = (tuple(item.labels.tolist()) for item in step.transform(items))
        return float(np.mean([sdr(track, labels) for track, labels in enumerate(groupings)]))

    return mean_sdr


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, help="where to save the bank, as .npy")
    parser.add_argument("--corpus", default="duets")
    parser.add_argument("--tracks", type=int, help="use only the first TRACKS")
    parser.add_argument("--features", choices=["spectral", "envelope"], default="spectral")
    parser.add_argument("--filters", type=int, default=25, help="the size of the first bank")
    parser.add_argument("--stride", type=int, default=1, help="bins that a centre moves by")
    parser.add_argument("--max-passes", type=int, default=20)
    parser.add_argument("--cache", help="a folder that keeps factorisations between runs")
    options = parser.parse_args()
    X, y = (items[: options.tracks] for items in corpus(options.corpus))
    if len(X) < 2 or options.filters < 2:
        parser.error("the search needs two tracks and two filters, or more")

    analysis = make_separator("spiertz", random_state=0).set_params(model__memory=options.cache)
    items = list(analysis[:2].fit_transform(X))
    seen, unseen = (scorer(items[i::2], y[i::2], options.features) for i in (0, 1))
    n_bins = len(items[0].spectrogram.linear_frequencies)
    first = tuple(np.unique(np.linspace(0, n_bins - 1, options.filters).astype(int)).tolist())
    found = climb(
        lambda centres: seen(gaussian_bank(centres, n_bins)),
        first,
        n_bins,
        options.stride,
        options.max_passes,
    )
    if options.output:
        np.save(options.output, gaussian_bank(found, n_bins))
    banks = [
        ("uniform, the start", len(first), gaussian_bank(first, n_bins)),
        ("found", len(found), gaussian_bank(found, n_bins)),
        ("mel", NMFClustering().n_filters, "mel"),
    ]
    print_table(
        ["bank", "filters", "SDR, searched tracks (dB)", "SDR, other tracks (dB)"],
        ([name, size, seen(bank), unseen(bank)] for name, size, bank in banks),
    )


if __name__ == "__main__":
    main()
