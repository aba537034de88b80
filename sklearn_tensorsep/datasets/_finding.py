"""Find the tracks under a folder, and refuse audio that belongs to none."""

import re
import warnings
from pathlib import Path

from .._data.instruments import SONG_PARTS, find_instrument
from .._io.audio.clips import Clip
from ._data_sets import DATA_SETS, NO_TRACKS_BESIDE, musdb18
from ._layouts import Layout, Source, audio_in, is_stem_file, listing, track_name, visible

MIXTURE_NAMES = re.compile(r"mix|(linear_)?mixture|aumix_.*", re.IGNORECASE)
_SUBSETS = {"dev": "train"}  # DSD100's name for it


def layouts_in(root: Path) -> list[Layout]:
    """Return the tracks under a path in name order, or else the one track that it is."""
    if root.is_file():
        return [musdb18(root)] if is_stem_file(root) else []
    return _tracks_in(root, ())


def in_subset(layouts: list[Layout], subset: str | None, root: Path) -> list[Layout]:
    """Keep the tracks that lie in a folder of this name."""
    if subset is None:
        return [own for own in layouts if not own.is_omitted] or layouts

    def folders(layout: Layout) -> list[str]:
        return list(layout.path.parent.parts[len(root.parts) - 1 :])

    def key(name: str) -> str:
        return _SUBSETS.get(name.lower(), name.lower())

    if kept := [own for own in layouts if key(str(subset)) in map(key, folders(own))]:
        return kept
    known = sorted({name for own in layouts for name in folders(own)[1:]})
    others = f"It has the folders {', '.join(known)}." if known else "It is not divided."
    raise ValueError(f"{root} has no subset {subset!r}. {others}")


def _tracks_in(folder: Path, above: tuple[Path, ...]) -> list[Layout]:
    if shipped := next(filter(None, (read(folder) for read in DATA_SETS.values())), None):
        return [shipped]
    inner = _tracks_by_entry(folder, (*above, folder.resolve()))
    tracks = [track for own in inner.values() for track in own]
    files = [path for path in audio_in(folder) if not is_stem_file(path)]
    stems = [path for path in files if not MIXTURE_NAMES.fullmatch(path.stem)]
    if not files:
        return tracks
    if not tracks:
        return [_plain_track(folder, stems)]
    if not stems and len(tracks) == 1:  # the mixture lies beside a folder of stems
        return [tracks[0]._replace(path=folder)]
    if not above and len(files) == len(stems) == 1 and not find_instrument(stems[0].stem):
        warnings.warn(f"{stems[0]} lies beside the tracks, and is not read.", stacklevel=4)
        return tracks
    raise ValueError(
        f"The layout of {folder} is not understood: it holds {listing(files)}, and more audio in "
        f"{listing(list(inner))}. Put one file for each source in a folder with no other audio, or "
        f"give a data set as it is shipped: MUSDB18, DSD100, {', '.join(DATA_SETS)}."
    )


def _tracks_by_entry(folder: Path, above: tuple[Path, ...]) -> dict[Path, list[Layout]]:
    entries, found = visible(folder), {}
    skipped = {name for own in entries for name in NO_TRACKS_BESIDE.get(own.name, ())}
    for entry in entries:
        if entry.is_dir():
            is_link_up = any(own.is_relative_to(entry.resolve()) for own in above)
            found[entry] = [] if is_link_up or entry.name in skipped else _tracks_in(entry, above)
        # musdbconvert may have written the same track beside it.
        elif is_stem_file(entry) and not entry.with_name(track_name(entry)).is_dir():
            found[entry] = [musdb18(entry)]
    return {entry: tracks for entry, tracks in found.items() if tracks}


def _plain_track(folder: Path, stems: list[Path]) -> Layout:
    if {"vocals", "other"} <= {path.stem for path in stems} <= {*SONG_PARTS, "accompaniment"}:
        stems = [path for path in stems if path.stem != "accompaniment"]  # musdbconvert's sum
    sources = [Source(path.stem, [Clip(path)], path.stem) for path in stems]
    return Layout(folder, sources, may_hold_sums=True)
