"""A digest of all the source that a module is built from."""

import hashlib
import re
from functools import cache
from pathlib import Path

# The package's modules import each other in this one form.
_IMPORT = re.compile(rb"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def fingerprint(path: Path) -> bytes:
    """Digest a source file, and all that it imports from its package, directly or not."""
    seen, waiting = set(), [path]
    while waiting:
        if (file := waiting.pop()) not in seen:
            seen.add(file)
            waiting += _read(file)[1]
    return hashlib.sha256(b"".join(sorted(_read(file)[0] for file in seen))).digest()


@cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    source = path.read_bytes()
    imported: list[Path] = []
    for dots, module, names in _IMPORT.findall(source):
        stem = path.parents[len(dots) - 1].joinpath(*module.decode().split("."))
        candidates = [stem.parent / f"{stem.name}.py"]
        if stem.is_dir():
            listed = ["__init__", *re.findall(r"\w+", names.decode())]
            candidates = [stem / f"{name}.py" for name in listed]
        imported += filter(Path.is_file, candidates)
    return hashlib.sha256(source).digest(), imported
