"""Long files: quality against pieces separated one by one, and memory and time against length."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from sklearn_tensorsep import Recording, separate, separate_file
from sklearn_tensorsep._bss.measures import best_match, source_tables

from .command import stereo_tracks, write_looped
from .common import corpus, print_table

RATE = 44100
TRIO = ("bassoon", "clarinet", "violin")
ANGLES = np.radians([20, 45, 70])
# Who plays, and in how many 12-second pieces: a late entry, and rests that outlast a block.
PLAN = (("110", 7), ("111", 2), ("011", 7), ("111", 1), ("101", 7))


def chorales() -> list[np.ndarray]:
    """Return each chorale's stems, (4, 1, n_samples), with the instruments in one order."""
    return [np.asarray(stems) for stems in corpus("chorales")[1]]


def trio(plan: Sequence[tuple[str, int]]) -> Iterator[np.ndarray]:
    """Yield three parts of each chorale in turn, panned, and silent where the plan says."""
    X, y = corpus("chorales")
    gains = np.stack([np.cos(ANGLES), np.sin(ANGLES)], axis=1).astype(np.float32)
    pieces = [
        np.asarray(stems)[[x.source_names.index(name) for name in TRIO]] * gains[..., None]
        for x, stems in zip(X, y, strict=True)
    ]
    for index, playing in enumerate(playing for playing, count in plan for _ in range(count)):
        yield pieces[index % len(pieces)] * np.float32(list(playing))[:, None, None]


def write_mixture(path: Path, pieces: Any, n_channels: int) -> None:
    with soundfile.SoundFile(path, "w", RATE, n_channels, "FLOAT", format="RF64") as file:
        for stems in pieces:
            file.write(stems.sum(axis=0).T)


def sdr_table(reference: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """Return each source's SDR against each stem; NaN for a source that rests."""
    playing = reference.any(axis=(1, 2))
    table = np.full((len(reference), len(estimate)), np.nan)
    table[playing] = source_tables(reference[playing], estimate, ["sdr"])["sdr"]
    return table


def matched(tables: Sequence[np.ndarray]) -> np.ndarray:
    """Return each piece's mean SDR under the one permutation that is best for all of them."""
    order = best_match(np.nansum(tables, axis=0))
    return np.nanmean(np.array(tables)[:, np.arange(len(order)), order], axis=1)


def compare(pieces: Sequence[np.ndarray], folder: Path) -> list[object]:
    """Score the joined pieces under one permutation, and each piece alone under its own."""
    n_sources, n_channels, _ = pieces[0].shape
    write_mixture(folder / "long.wav", pieces, n_channels)
    result = separate_file(folder / "long.wav", folder / "stems", n_sources, force=True)
    tables, alone, start = [], {}, 0
    for stems in pieces:
        span = {"start": start, "frames": stems.shape[2], "always_2d": True}
        estimate = np.array([soundfile.read(path, **span)[0].T for path in result.paths])
        tables.append(sdr_table(stems, estimate))
        start += stems.shape[2]
    keys = [hash(stems.tobytes()) for stems in pieces]
    for key, stems in dict(zip(keys, pieces, strict=True)).items():
        playing = stems[stems.any(axis=(1, 2))]  # alone, a piece is told how many play in it
        estimate = separate(Recording(playing.sum(axis=0), RATE), len(playing))
        alone[key] = matched([sdr_table(playing, estimate)])[0]
    one_by_one, joined = np.mean([alone[key] for key in keys]), matched(tables).mean()
    free = np.mean([matched([table])[0] for table in tables])
    return [f"{start / RATE:.0f}", result.method, one_by_one, joined, joined - one_by_one, free]


def quality(folder: Path, quick: bool) -> None:
    pieces = chorales()
    files = {
        "chorales": lambda: pieces[: 2 if quick else None],
        "chorales, there and back": lambda: pieces + pieces[::-1],
        "panned trio with rests": lambda: list(trio(PLAN)),
        "the same in mono": lambda: [stems.sum(axis=1, keepdims=True) for stems in trio(PLAN)],
    }
    header = ["file", "seconds", "method", "SDR one by one", "SDR as one file", "difference"]
    names = list(files)[: 1 if quick else None]
    rows = ([name, *compare(files[name](), folder)] for name in names)
    print_table([*header, "as one file, each piece permuted"], rows)


def measured(*arguments: object) -> tuple[float, float]:
    """Return a whole command's seconds and peak resident megabytes."""
    words = [*map(str, arguments), "--force", "--quiet"]
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, "-m", "sklearn_tensorsep", *words])
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise SystemExit(f"The command failed with status {child.returncode}.")
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - start, usage.ru_maxrss * unit / 1e6


def scale(folder: Path, minutes: Sequence[float], method: str) -> None:
    def row(name: str, count: int, length: float) -> list[object]:
        path = write_looped(folder / "scale.flac", stereo_tracks(name, count), 60 * length)
        seconds, peak = measured("separate", path, "-n", count, "-m", method, "-o", folder / "out")
        shutil.rmtree(folder / "out")
        return [name, f"{length:.3g}", f"{peak:.0f}", seconds]

    corpora = ("rooms", 3), ("pop", 4)
    for name, count in corpora:
        row(name, count, 0.1)  # compiling the kernels is not measured
    rows = (row(name, count, length) for name, count in corpora for length in minutes)
    print_table(["corpus", "minutes", "peak MB", "seconds"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quality", action="store_true", help="run the first part; else both")
    parser.add_argument("--scale", action="store_true", help="run the second part; else both")
    parser.add_argument("--minutes", type=float, nargs="+", default=[6, 60], help="for --scale")
    parser.add_argument("--method", default="auto", help="for --scale")
    parser.add_argument("--quick", action="store_true", help="only check that the script runs")
    arguments = parser.parse_args()
    # Scale comes first, since a child's peak counts its parent's size at the fork.
    with tempfile.TemporaryDirectory() as folder:
        if arguments.scale or not arguments.quality:
            scale(Path(folder), [0.2] if arguments.quick else arguments.minutes, arguments.method)
        if arguments.quality or not arguments.scale:
            quality(Path(folder), arguments.quick)


if __name__ == "__main__":
    main()
