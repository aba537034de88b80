"""What is known of a track on disk before any of its audio is read."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from .._io.audio.clips import Clip
from .._io.audio.reading import audio_among
from .._io.scores.parts import Span

STEM_FILE = ".stem.mp4"


class Source(NamedTuple):
    """The sum of `clips`. `label` says what plays, and is None where the metadata is missing."""

    name: str
    clips: list[Clip]
    label: str | None
    read_notes: Callable[[], list[Span]] | None = None


class Layout(NamedTuple):
    """A track's folder or its one file, and its sources."""

    path: Path
    sources: list[Source]
    may_hold_sums: bool = False
    is_omitted: bool = False  # by its data set, so it is read only when asked for

    @property
    def clips(self) -> list[Clip]:
        return [clip for source in self.sources for clip in source.clips]


def is_stem_file(path: Path) -> bool:
    return path.name.lower().endswith(STEM_FILE)


def track_name(path: Path) -> str:
    return path.name[: -len(STEM_FILE)] if is_stem_file(path) else path.name


def visible(folder: Path) -> list[Path]:
    entries = (path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX")))
    return sorted(entries, key=lambda path: path.name)


def audio_in(folder: Path) -> list[Path]:
    """Return a folder's own audio files in name order, and none if there is no such folder."""
    paths = visible(folder) if folder.is_dir() else []
    return audio_among(sorted(paths, key=lambda path: path.stem))


def listing(paths: list[Path], most: int = 6) -> str:
    """Name files and folders for a message."""
    names = ", ".join(path.name + "/" * path.is_dir() for path in paths[:most])
    return names if len(paths) <= most else f"{names} and {len(paths) - most} more"
