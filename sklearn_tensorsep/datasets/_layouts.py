"""Where a corpus keeps each track's stems, and what they are called.

Beside plain folders of stems, it knows MUSDB18, DSD100, URMP and MedleyDB as they are shipped.
"""

import re
from pathlib import Path
from typing import NamedTuple

from .._data.instruments import SONG_PARTS, find_instrument, stem_names
from .._io.audio.clips import Clip
from .._io.audio.reading import audio_among
from .._io.text import decode

_DEEPEST_TRACK = 3
_STEM_FILE = ".stem.mp4"
_STEM_TRACKS = ("drums", "bass", "other", "vocals")  # after the mixture, which is the first
_MIXTURE = re.compile(r"(linear_)?mixture|aumix_.*", re.IGNORECASE)
_URMP_STEM = re.compile(r"AuSep_(\d+)_([^_]+)(_.*)?")
_SUBSETS = {"dev": "train"}  # DSD100's name for it


class Layout(NamedTuple):
    """A track's folder or its one file, and its sources."""

    path: Path
    names: list[str]
    clips: list[Clip]


def layouts_in(root: Path) -> list[Layout]:
    """Return the tracks under a path in name order, or else the one track that it is."""
    if root.is_file():
        return [_in_stem_file(root)] if _is_stem_file(root) else []
    found = [] if _medleydb_stems(root) else _below(root, _DEEPEST_TRACK)
    return found or list(filter(None, [_in_folder(root)]))


def in_subset(layouts: list[Layout], subset: str, root: Path) -> list[Layout]:
    """Keep the tracks that lie in a folder of this name."""

    def folders(layout: Layout) -> list[str]:
        return list(layout.path.parent.parts[len(root.parts) - 1 :])

    def key(name: str) -> str:
        return _SUBSETS.get(name.lower(), name.lower())

    if kept := [own for own in layouts if key(subset) in map(key, folders(own))]:
        return kept
    known = sorted({name for own in layouts for name in folders(own)[1:]})
    others = f"It has the folders {', '.join(known)}." if known else "It is not divided."
    raise ValueError(f"{root} has no subset {subset!r}. {others}")


def track_name(path: Path) -> str:
    return path.name[: -len(_STEM_FILE)] if _is_stem_file(path) else path.name


def visible(folder: Path) -> list[Path]:
    entries = (path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX")))
    return sorted(entries, key=lambda path: path.name)


def _below(folder: Path, depth: int) -> list[Layout]:
    tracks = []
    for child in visible(folder):
        if child.is_dir():
            own = _in_folder(child)
            tracks += [own] if own else _below(child, depth - 1) if depth > 1 else []
        # musdbconvert may have written the same track beside it.
        elif _is_stem_file(child) and not child.with_name(track_name(child)).is_dir():
            tracks.append(_in_stem_file(child))
    return tracks


def _is_stem_file(path: Path) -> bool:
    return path.name.lower().endswith(_STEM_FILE)


def _in_stem_file(path: Path) -> Layout:
    clips = [Clip(path, track=index + 1) for index in range(len(_STEM_TRACKS))]
    return Layout(path, list(_STEM_TRACKS), clips)


def _in_folder(folder: Path) -> Layout | None:
    if stems := _medleydb_stems(folder):
        return Layout(folder, _medleydb_names(folder, stems), list(map(Clip, stems)))
    files = sorted(visible(folder), key=lambda path: path.stem)
    if parts := [path for path in files if _URMP_STEM.fullmatch(path.stem)]:
        files = parts  # a video with the whole sound lies beside them
    paths = audio_among(p for p in files if not (_MIXTURE.fullmatch(p.stem) or _is_stem_file(p)))
    names = {path.stem for path in paths}
    if {"vocals", "other"} <= names <= {*SONG_PARTS, "accompaniment"}:
        paths = [path for path in paths if path.stem != "accompaniment"]  # musdbconvert's sum
    return Layout(folder, list(map(_name_of, paths)), list(map(Clip, paths))) if names else None


def _name_of(path: Path) -> str:
    if part := _URMP_STEM.fullmatch(path.stem):
        instrument = find_instrument(part[2])
        return f"{part[1]}-{instrument.name if instrument else part[2]}"
    return path.stem


def _medleydb_stems(folder: Path) -> list[Path]:
    """Beside them lie the mix, and the raw tracks that they were made from."""
    inner = [path for path in visible(folder) if path.name.endswith("_STEMS") and path.is_dir()]
    files = [path for path in visible(inner[0]) if "_STEM_" in path.name] if len(inner) == 1 else []
    return audio_among(files)


def _medleydb_names(folder: Path, stems: list[Path]) -> list[str]:
    """Name each stem after its instrument, if the track's metadata is there."""
    import yaml  # slow to import

    path = next((own for own in visible(folder) if own.name.endswith("_METADATA.yaml")), None)
    try:
        listed = yaml.safe_load(decode(path.read_bytes())[0])["stems"] if path else {}
        labels = {own["filename"]: own["instrument"] for own in listed.values()}
    except (yaml.YAMLError, ValueError, KeyError, TypeError, AttributeError):
        raise ValueError(f"{path} does not give each stem's filename and instrument.") from None
    found = (labels.get(stem.name) or stem.stem for stem in stems)
    return list(stem_names([" and ".join(n) if isinstance(n, list) else str(n) for n in found]))
