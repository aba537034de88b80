"""`stems.json`, the record of a run. It alone says which files in a folder are ours."""

import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

from .. import __version__
from .files import PathLike, open_input

MANIFEST_NAME = "stems.json"
_FORMAT, _LARGEST_BYTES = 1, 2**22


class Job(NamedTuple):
    """What was asked for. Two runs are the same if the hash and the options are."""

    input_name: str = ""
    input_hash: str | None = None
    options: Any = None  # JSON's own types


class Manifest(NamedTuple):
    """An earlier run, with the hashes of its stems and of the other files that it wrote."""

    job: Job
    stems: dict[Path, str]
    others: dict[Path, str]

    def unchanged(self) -> list[Path]:
        """Return the files that are still as the run left them."""
        listed = (self.stems | self.others).items()
        return [
            path
            for path, digest in listed
            if has_content(path) and not path.is_symlink() and file_hash(path) == digest
        ]


def has_content(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def file_hash(path: PathLike) -> str:
    with open_input(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def manifest_text(
    job: Job, method: str | None, stems: list[dict[str, Any]], others: dict[str, str]
) -> str:
    record = {
        "format": _FORMAT,
        "version": __version__,
        "input": {"name": job.input_name, "sha256": job.input_hash},
        "options": job.options,
        "method": method,
        "stems": stems,
        "other_files": [{"file": name, "sha256": digest} for name, digest in others.items()],
    }
    return json.dumps(record, indent=2, default=int) + "\n"


def read_manifest(folder: Path) -> Manifest | None:
    """Return None unless the folder has one that this release understands."""

    def listed(entries: list[dict[str, str]]) -> dict[Path, str]:
        # No entry may reach outside the folder.
        plain = (own for own in entries if Path(own["file"]).name == own["file"])
        return {folder / own["file"]: own["sha256"] for own in plain}

    try:
        with open_input(folder / MANIFEST_NAME) as file:
            record = json.loads(file.read(_LARGEST_BYTES))
        job = Job(record["input"]["name"], record["input"]["sha256"], record["options"])
        manifest = Manifest(job, listed(record["stems"]), listed(record["other_files"]))
        return manifest if record["format"] == _FORMAT else None
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None
