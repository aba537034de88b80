"""Finding out whether a folder can be written."""

import secrets
from pathlib import Path


def try_writing(folder: Path) -> None:
    """Make and remove a file in a folder, or in its nearest parent that exists. It may raise.

    `tempfile` would retry for ever on Windows (CPython issue 66305), and `os.access` is blind to
    that system's permissions.
    """
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    trial = nearest / f".{secrets.token_hex(6)}.partial"
    trial.touch(exist_ok=False)
    trial.unlink()
