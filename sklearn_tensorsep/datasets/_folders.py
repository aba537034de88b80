"""Find the tracks of a corpus on disk."""

import os
import warnings
from pathlib import Path

from .._core.validation import MAX_SOURCES, check_option
from .._data.hints import Hints, Note, make_hints, ranges_of_notes
from .._data.recording import Recording
from .._io.audio.reading import audio_info, is_audio
from .._io.scores.parts import name_key
from .._io.scores.score import read_score
from ._on_disk import StemFiles, Track

HINTS = (None, "instruments", "ranges", "notes")
# A file with such a name is meant as a stem, so damage to it is an error and not a stray file.
_AUDIO_SUFFIXES = {".wav", ".flac", ".aif", ".aiff", ".ogg", ".opus", ".mp3", ".m4a", ".aac"}
_DEEPEST_TRACK = 3
_SILENT_PADDING_SECONDS = 1.0


def load_stems(
    folder: str | os.PathLike[str], hints: str | None = None
) -> tuple[list[Recording], list[StemFiles]]:
    """List the multitrack recordings in a folder. Audio is read only when it is used.

    A track is a folder with one audio file per source, and its mixture is their sum. A file
    named `mixture`, as in MUSDB18-HQ, is no source. Hidden and stray files are passed over.
    Short stems are padded with silence, and a mono stem plays in every channel of its track.

    Parameters
    ----------
    folder : path
        A folder of tracks, a folder of such folders (`train/` and `test/`), or one track.
    hints : {None, "instruments", "ranges", "notes"}
        What each recording learns: the instruments, from its stems' file names; or from its
        track's `notes.csv` the sources' pitch ranges, or the notes as well. A source without
        notes is unpitched.

    Returns
    -------
    X : list of Recording
        The mixtures in name order, each with its source count and names, and with its folder
        as `path`.
    y : list of array-like of shape (n_sources, n_channels, n_samples)
        The sources in name order. `np.asarray` reads them.
    """
    check_option("hints", hints, HINTS)
    root = Path(folder).expanduser().resolve()
    if not root.is_dir():
        if root.exists():
            raise NotADirectoryError(f"{root} is a file, not a folder of tracks.")
        raise FileNotFoundError(f"The folder {root} does not exist.")
    found = _tracks_below(root, _DEEPEST_TRACK) or [_stem_paths(root)]
    if not found[0]:
        raise ValueError(
            f"{root} holds no tracks. A track is a folder with one audio file per source."
        )
    tracks = [_open_track(paths, hints) for paths in found]
    return list(tracks), [track._stems for track in tracks]


def known_hints(names: list[str], notes: list[Note], hints: str | None) -> Hints:
    """Return as much of the truth about the sources as `hints` asks for."""
    if hints == "instruments":
        return make_hints(len(names), names, instruments=names)
    ranges = ranges_of_notes(notes, len(names)) if hints else None
    return make_hints(len(names), names, ranges, notes if hints == "notes" else None)


def _visible(folder: Path) -> list[Path]:
    entries = (path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX")))
    return sorted(entries, key=lambda path: path.name)


def _tracks_below(folder: Path, depth: int) -> list[list[Path]]:
    tracks = []
    for child in filter(Path.is_dir, _visible(folder)):
        if paths := _stem_paths(child):
            tracks.append(paths)
        elif depth > 1:
            tracks.extend(_tracks_below(child, depth - 1))
    return tracks


def _stem_paths(folder: Path) -> list[Path]:
    files = (path for path in _visible(folder) if path.is_file() and path.stem.lower() != "mixture")
    stems = (path for path in files if path.suffix.lower() in _AUDIO_SUFFIXES or is_audio(path))
    return sorted(stems, key=lambda path: path.stem)


def _open_track(paths: list[Path], hints: str | None) -> Track:
    folder, names = paths[0].parent, [path.stem for path in paths]
    if len(paths) > MAX_SOURCES:
        raise ValueError(f"{folder} has {len(paths)} stems, and the limit is {MAX_SOURCES}.")
    if twice := [path.name for path in paths if names.count(path.stem) > 1]:
        raise ValueError(f"{folder} holds a source more than once: {', '.join(twice)}.")
    rates, channels, lengths = zip(*map(audio_info, paths), strict=True)

    def listing(values: tuple[int, ...]) -> str:
        return ", ".join(f"{path.name} {value}" for path, value in zip(paths, values, strict=True))

    if len(set(rates)) > 1:
        raise ValueError(f"The stems of {folder} differ in sample rate: {listing(rates)}.")
    if len(set(channels) - {1}) > 1:
        raise ValueError(f"The stems of {folder} differ in channel count: {listing(channels)}.")
    if max(lengths) - min(lengths) > _SILENT_PADDING_SECONDS * rates[0]:
        warnings.warn(
            f"The stems of {folder} differ in length, and are padded at the end: "
            f"{listing(lengths)} samples.",
            stacklevel=2,
        )
    notes = _read_notes(folder, names) if hints in ("ranges", "notes") else []
    stems = StemFiles(tuple(paths), max(channels), max(lengths))
    try:
        return Track(folder, stems, rates[0], known_hints(names, notes, hints))
    except ValueError as error:
        raise ValueError(f"In {folder}: {error}") from None


def _read_notes(folder: Path, names: list[str]) -> list[Note]:
    """Return the track's notes, with sources numbered as its stems are."""
    path = next((path for path in _visible(folder) if path.name.lower() == "notes.csv"), None)
    if path is None:
        raise FileNotFoundError(f"{folder} has no notes.csv to take hints from.")
    score = read_score(path)
    stem_of = {name_key(name): index for index, name in enumerate(names)}
    stem_of |= {name: index for index, name in enumerate(names)}
    indices = [stem_of.get(name, stem_of.get(name_key(name), -1)) for name in score.source_names]
    if -1 in indices:
        raise ValueError(
            f"{path} names the source {score.source_names[indices.index(-1)]!r}, but the stems "
            f"are {', '.join(names)}."
        )
    return [(indices[source], onset, offset, pitch) for source, onset, offset, pitch in score.notes]
