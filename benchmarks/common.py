"""What the benchmark scripts share: the evaluation data, and tables."""

import argparse
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from sklearn_tensorsep.datasets import load_stems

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
