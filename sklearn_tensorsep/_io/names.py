"""Turning names that users chose into names of files and folders."""

import os
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from pathvalidate import sanitize_filename

from .files import PathLike

_LONGEST_NAME_BYTES = 200


def safe_names(names: Iterable[str]) -> list[str]:
    """Return file names that are valid and distinct on any system, and stay in their folder."""
    return distinct([_safe(name) for name in names], key=_folded)


def output_folders(inputs: Iterable[PathLike], root: PathLike) -> list[Path]:
    """Return a folder under `root` for each input, named after it.

    Inputs with one name are told apart by their extension, else their folder, else a number.
    """
    paths = [Path(path).absolute() for path in inputs]
    stems = Counter(_folded(path.stem) for path in paths)
    whole = Counter(_folded(path.name) for path in paths)

    def name_of(path: Path) -> str:
        if stems[_folded(path.stem)] == 1:
            return path.stem
        if whole[_folded(path.name)] == 1:
            return f"{path.stem}-{path.suffix[1:]}".rstrip("-")
        return f"{path.parent.name}-{path.stem}"

    return [Path(root, name) for name in safe_names(map(name_of, paths))]


def distinct(names: list[str], key: Callable[[str], str] = str) -> list[str]:
    """Number the repeats of a name, and leave every first use as it is."""
    reserved = set(map(key, names))
    used: set[str] = set()
    result = []
    for name in names:
        candidate, number = name, 1
        while key(candidate) in used or (number > 1 and key(candidate) in reserved):
            number += 1
            candidate = f"{name}-{number}"
        used.add(key(candidate))
        result.append(candidate)
    return result


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _safe(name: str) -> str:
    name = sanitize_filename(
        "".join(map(_storable, name)).strip(". "),
        "_",
        "universal",
        _LONGEST_NAME_BYTES,
        "utf-8",
        reserved_name_handler=lambda error: "_" + error.reserved_name,
    )
    return name.strip(". ") or "source"


def _storable(letter: str) -> str:
    """Where the locale lacks a letter, try it without its accents."""
    bare = "".join(c for c in unicodedata.normalize("NFKD", letter) if not unicodedata.combining(c))
    for form in (letter, bare):
        with suppress(UnicodeEncodeError):
            if form.isprintable() and os.fsencode(form) is not None:
                return form
    return "_"
