"""Opening the user's files, and writing one file whole or not at all."""

import io
import os
import re
import secrets
import stat
from collections.abc import Container
from pathlib import Path

PathLike = str | os.PathLike[str]
_URL = re.compile(r"[a-z][a-z0-9+.-]+:[/\\]", re.IGNORECASE)


def shown(path: PathLike) -> str:
    """Return a path as text that fits on one line of any terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in os.fspath(path))


def explained(error: OSError, path: PathLike, action: str) -> OSError:
    """Return an error of the same kind, as one line that names `path`."""
    kind = type(OSError(error.errno, ""))  # Python's own, also for PyAV's
    return kind(f"{shown(path)} cannot be {action}: {error.strerror or error}.")


def open_input(path: PathLike) -> io.FileIO:
    """Open a local, regular file that is not empty."""
    name = shown(path)
    if _URL.match(name) and not os.path.exists(path):
        raise ValueError(f"{name} is a URL, and only local files are read. Download it first.")
    try:
        status = os.stat(path)
        if stat.S_ISREG(status.st_mode) and status.st_size:
            return io.FileIO(path)
    except FileNotFoundError:
        raise FileNotFoundError(f"{name} does not exist.") from None
    except OSError as error:
        raise explained(error, path, "read") from None
    if stat.S_ISDIR(status.st_mode):
        raise IsADirectoryError(f"{name} is a folder, not a file.")
    if not stat.S_ISREG(status.st_mode):
        raise OSError(f"{name} is a pipe or a device. Save its content to a file first.")
    raise ValueError(f"{name} is empty.")


def check_replaceable(path: Path, force: bool) -> None:
    """Refuse to write over a folder or a device, or without `force` over anything."""
    if path.is_dir():
        raise IsADirectoryError(f"{shown(path)} is a folder, so no file can take its name.")
    if path.exists() and not path.is_file():
        raise OSError(f"{shown(path)} is a pipe or a device. Give the name of a file.")
    if not force and os.path.lexists(path):
        raise FileExistsError(f"{shown(path)} exists. Use --force (force=True) to replace it.")


def check_output(path: Path, force: bool, inputs: Container[object]) -> None:
    """Refuse to write over any file whose `identity` is among the `inputs`, even with `force`."""
    if path.exists() and identity(path) in inputs:
        raise ValueError(f"{shown(path)} is an input and is never replaced. Write elsewhere.")
    check_replaceable(path, force)


def write_text(path: PathLike, content: str | bytes, *, force: bool = False) -> None:
    """Write a file, and any missing folders, so that it appears whole or not at all.

    A file that is replaced keeps its permissions, and a link to it stays a link.
    """
    check_replaceable(Path(path), force)
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            mode = stat.S_IMODE(target.stat().st_mode) if target.exists() else None
            partial.touch(0o666 if mode is None else 0o600)
            write_durably(partial, content)
            if mode is not None:
                partial.chmod(mode)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise explained(error, path, "written") from None


def write_durably(path: Path, content: str | bytes) -> None:
    """Write bytes, or text as UTF-8, and wait until the disk has them."""
    with path.open("wb") as file:
        file.write(content.encode(errors="replace") if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())


def move_all(moves: list[tuple[Path, Path]]) -> None:
    """Rename every file that exists, or after a failure put them all back."""
    begun = []
    try:
        for origin, destination in moves:
            if os.path.lexists(origin):
                begun.append((origin, destination))
                origin.rename(destination)
    except BaseException:
        for origin, destination in reversed(begun):
            if not os.path.lexists(origin):
                destination.rename(origin)
        raise


def identity(path: PathLike) -> tuple[int, int] | None:
    """Return what all the links to a file, and all spellings of its name, share."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_dev, status.st_ino
