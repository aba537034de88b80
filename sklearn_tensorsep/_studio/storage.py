"""Writing the studio's files so that a kill or a full disk leaves the earlier ones whole."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

NAME_PATTERN = "[0-9a-f]" * 12


def new_name(suffix: str = "") -> str:
    return secrets.token_hex(6) + suffix


@contextmanager
def written(path: Path) -> Iterator[BinaryIO]:
    """The file appears only once the disk has all of it."""
    partial = path.with_name(f".{new_name('.partial')}")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def inside(folder: Path, *names: str) -> Path:
    """Refuse a name or a link that leads out of a folder."""
    if not (path := folder.joinpath(*names).resolve()).is_relative_to(folder):
        raise FileNotFoundError("That file is not in the studio's folder.")
    return path


def remove(path: Path) -> None:
    """What cannot be removed now, as an open file on Windows, goes with a later sweep."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
        return
    try:
        path.unlink(missing_ok=True)
    except PermissionError:
        return
