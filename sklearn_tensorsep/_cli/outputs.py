"""Checks that a result can be saved, made before the work starts."""

import os
from collections.abc import Iterable
from pathlib import Path

from .._core.folders import try_writing
from .._io.files import PathLike, check_output, explained, identity


def check_output_file(path: Path, force: bool, inputs: Iterable[PathLike]) -> None:
    check_output(path, force, set(map(identity, inputs)))
    check_writable(Path(os.path.realpath(path)).parent if path.is_symlink() else path.parent)


PAGE_NAME = "report.html"


def check_writable(folder: Path) -> None:
    try:
        try_writing(folder)
    except OSError as error:
        raise explained(error, folder, "written") from None
