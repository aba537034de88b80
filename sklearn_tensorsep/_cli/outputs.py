"""Checks that a result can be saved, made before the work starts."""

import os
from collections.abc import Iterable
from pathlib import Path

from .._core.folders import try_writing
from .._io.files import PathLike, check_replaceable, explained, shown


def check_output_file(path: Path, force: bool, inputs: Iterable[PathLike]) -> None:
    if path.exists() and any(os.path.exists(other) and path.samefile(other) for other in inputs):
        raise ValueError(f"{shown(path)} is an input and is never replaced. Write elsewhere.")
    check_replaceable(path, force)
    check_writable(Path(os.path.realpath(path)).parent if path.is_symlink() else path.parent)


def check_writable(folder: Path) -> None:
    try:
        try_writing(folder)
    except OSError as error:
        raise explained(error, folder, "written") from None
