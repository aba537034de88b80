"""What the benchmark scripts share: the evaluation data, scoring, and tables."""

import argparse
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sklearn_tensorsep import make_separator
from sklearn_tensorsep._core.notices import FailureWarning
from sklearn_tensorsep.datasets import load_stems
from sklearn_tensorsep.evaluation import benchmark, summarize

CHECKOUT = Path(__file__).resolve().parent.parent


def data_folder() -> Path:
    return Path(os.environ.get("TENSORSEP_DATA", CHECKOUT.parent / "shared" / "data"))


def save_picture(figure: Any, name: str, dpi: int) -> None:
    """Save it only where a folder is asked for, as by `TENSORSEP_IMAGES=docs/images`."""
    if place := os.environ.get("TENSORSEP_IMAGES"):
        Path(place).mkdir(parents=True, exist_ok=True)
        figure.savefig(Path(place, name), dpi=dpi)
    else:
        print(f"{name} was not saved. Set TENSORSEP_IMAGES to a folder for it.\n")


def corpus(name: str, hints: Any = None) -> tuple[list[Any], list[Any]]:
    """Return the mixtures and true stems of one corpus, as ``load_stems`` does."""
    data = data_folder()
    if not (data / name).is_dir():
        raise SystemExit(
            f"No corpus at {data / name}. Set TENSORSEP_DATA to the folder that holds {name!r}."
        )
    return load_stems(data / name, hints=hints)


class Tracks(NamedTuple):
    X: list[Any]
    y: list[Any]
    names: list[str]


def tracks_of(name: str, hints: Any = None, change: Any = None) -> Tracks:
    """Open a corpus. `change(recording, stems, random)` gives a new pair, or None for none."""
    rows = []
    for index, (track, stems) in enumerate(zip(*corpus(name, hints), strict=True)):
        pair = track, stems
        if change is not None:
            pair = change(track, np.asarray(stems), np.random.default_rng(index))
        if pair is not None:
            rows.append((*pair, track.path.name))
    return Tracks(*map(list, zip(*rows, strict=True)))


def recipe(method: str, n_sources: int | None = None, **settings: Any) -> Any:
    return make_separator(method, n_sources, random_state=0).set_params(**settings)


def scored(method: Any, tracks: Tracks, **options: Any) -> Any:
    """Return the table of `benchmark` for one method, or one baseline's name. A failure raises."""
    methods, baselines = ({}, [method]) if isinstance(method, str) else ({"method": method}, [])
    options = {"baselines": baselines, "track_names": tracks.names, "n_jobs": -1} | options
    with warnings.catch_warnings(action="error", category=FailureWarning):
        return benchmark(methods, tracks.X, tracks.y, **options)


def means(table: Any) -> Any:
    """Return one method's row of `summarize`, with its `sdr` and `snr`."""
    return summarize(table, metric=["sdr", "snr"]).iloc[0]


def by_source(table: Any, metric: str = "sdr") -> Any:
    """Return one method's average for each source's name."""
    return summarize(table, metric=metric, by="source")[metric].droplevel("method")


def cell(row: Any) -> str:
    return f"{row.sdr:.1f} ({row.snr:.1f})"


def run_parts(description: str, *parts: Callable[[], None]) -> None:
    """Run the parts that the command line names, or else all."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(by_name))
    warnings.simplefilter("ignore")
    for name in parser.parse_args().parts or by_name:
        by_name[name]()


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table. Floats get two decimals."""
    print("| " + " | ".join(header) + " |")
    print("|" + "---|" * len(header))
    for row in rows:
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)
    print()


def with_plain_solver(separator: Any) -> Any:
    """Give a recipe that is accelerated the 300 plain iterations of its paper."""
    settings = separator.get_params()
    if settings.get("model__solver") == "accelerated":
        separator.set_params(model__solver="mu", model__max_iter=300)
        if "model__n_smooth_iter" in settings:
            separator.set_params(model__n_smooth_iter=100)
    return separator
