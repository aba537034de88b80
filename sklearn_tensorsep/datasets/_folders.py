"""Open the tracks of a corpus on disk."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

from .._core.validation import MAX_SOURCES, check_option
from .._data.excerpts import cut_hints
from .._data.hints import Hints, Note, make_hints, ranges_of_notes
from .._data.instruments import find_instrument
from .._data.recording import Recording
from .._io.audio.clips import Clip, Time, checked_span
from .._io.audio.reading import audio_info
from .._io.scores.parts import name_key
from ._layouts import Layout, in_subset, layouts_in
from ._notes import notes_of
from ._on_disk import StemFiles, Track
from ._sums import sums_and_copies

HINTS = (None, "instruments", "ranges", "notes")
_SILENT_PADDING_SECONDS = 1.0

Merging = Mapping[str, Sequence[str]]


def load_stems(
    folder: str | os.PathLike[str],
    hints: str | None = None,
    *,
    subset: str | None = None,
    merge: Merging | None = None,
    start: Time = None,
    end: Time = None,
) -> tuple[list[Recording], list[StemFiles]]:
    """List the multitrack recordings in a folder. Audio is held only while it is used.

    A track is a folder with one audio file per source, and its mixture is their sum. MUSDB18 (as
    `.stem.mp4` or as folders), DSD100, URMP and MedleyDB are read as they are shipped. Their
    mixtures are no sources, and any other file that is a sum of others is left out with a warning.
    Short stems are padded with silence, and a mono stem plays in every channel of its track.

    Parameters
    ----------
    folder : path
        A folder of tracks, a folder of such folders (`train/` and `test/`), or one track.
    hints : {None, "instruments", "ranges", "notes"}
        What each recording learns: the instruments, from its stems' names; or from its track's
        `notes.csv`, or URMP's notes, the sources' pitch ranges, or the notes as well. A source
        without notes is unpitched.
    subset : str, optional
        Only the tracks in folders of this name, such as `"train"` or `"test"`.
    merge : dict, optional
        Stems to sum under a new name, as in `{"accompaniment": ["drums", "bass", "other"]}`. Each
        is given by its name, its instrument or a pattern with `*`, and the first match counts.
    start, end : float or str, optional
        The excerpt of each track, in seconds or as `"m:ss"`. Notes move with it.

    Returns
    -------
    X : list of Recording
        The mixtures in name order, each with its source count and names, and with its folder or
        file as `path`.
    y : list of array-like of shape (n_sources, n_channels, n_samples)
        The sources in their files' order, a merged one in the place of its first member.
        `np.asarray` reads them.
    """
    check_option("hints", hints, HINTS)
    span, merge = checked_span(start, end), _checked_merge(merge)
    root = Path(folder).expanduser().resolve()
    if not root.exists():
        raise FileNotFoundError(f"The folder {root} does not exist.")
    if not (layouts := layouts_in(root)):
        if not root.is_dir():
            raise NotADirectoryError(f"{root} is a file, not a folder of tracks.")
        raise ValueError(
            f"{root} holds no tracks. A track is a folder with one audio file per source."
        )
    names = sorted({name for layout in layouts for name in layout.names})
    for member in (member for members in merge.values() for member in members):
        if not any(_is_meant(name, member) for name in names):
            raise ValueError(f"No stem in {root} matches {member!r}. They are {', '.join(names)}.")
    layouts = layouts if subset is None else in_subset(layouts, str(subset), root)
    tracks = [_open_track(layout, hints, merge, *span) for layout in layouts]
    return list(tracks), [track._stems for track in tracks]


def known_hints(names: list[str], notes: list[Note], hints: str | None) -> Hints:
    """Return as much of the truth about the sources as `hints` asks for."""
    if hints == "instruments":
        return make_hints(len(names), names, instruments=names)
    ranges = ranges_of_notes(notes, len(names)) if hints else None
    return make_hints(len(names), names, ranges, notes if hints == "notes" else None)


def _checked_merge(merge: Merging | None) -> Merging:
    if merge is None:
        return {}
    if isinstance(merge, Mapping):
        lists = {name: [own] if isinstance(own, str) else own for name, own in merge.items()}
        if all(
            isinstance(own, list | tuple | set) and all(isinstance(n, str) for n in (name, *own))
            for name, own in lists.items()
        ):
            return lists
    raise ValueError(
        f"merge must map names to lists, like {{'band': ['drums', 'bass']}}, got {merge!r}."
    )


def _is_meant(name: str, member: str) -> bool:
    if name_key(name) == name_key(member) or fnmatchcase(name_key(name), name_key(member)):
        return True
    instrument = find_instrument(name)
    return instrument is not None and instrument.name == name_key(member).replace(" ", "-")


def _open_track(
    layout: Layout, hints: str | None, merge: Merging, start: float, end: float | None
) -> Track:
    rate, n_channels, n_samples = _shape_of(layout)
    if (kept := _without_sums(layout)) != layout:
        layout, (rate, n_channels, n_samples) = kept, _shape_of(kept)
    first, stop = Clip(layout.path, start, end).bounds(rate)
    if first and first >= n_samples:
        raise ValueError(f"{layout.path} ends at {n_samples / rate:.2f} s, before {start:g} s.")
    merged = [
        next((new for new, own in merge.items() if any(_is_meant(name, m) for m in own)), name)
        for name in layout.names
    ]
    names = list(dict.fromkeys(merged))
    sources = tuple(map(names.index, merged))
    stems = StemFiles(
        tuple(map(Path, layout.clips)),
        n_channels,
        int(min(n_samples, stop)) - first,
        tuple(replace(clip, start=start, end=end) for clip in layout.clips),
        sources,
    )
    notes = notes_of(layout) if hints in ("ranges", "notes") else []
    notes = [(sources[note[0]], *note[1:]) for note in notes]
    try:
        known = known_hints(names, notes, hints)
    except ValueError as error:
        raise ValueError(f"In {layout.path}: {error}") from None
    if start or end:
        known = cut_hints(known, [(start, start + stems.n_samples / rate, 0.0)])
    return Track(layout.path, stems, rate, known)


def _shape_of(layout: Layout) -> tuple[int, int, int]:
    """Return the stems' sample rate, channels and length, refusing those that do not agree."""
    folder, names, files = layout.path, layout.names, [Path(clip).name for clip in layout.clips]
    if len(files) > MAX_SOURCES:
        raise ValueError(f"{folder} has {len(files)} stems, and the limit is {MAX_SOURCES}.")
    if twice := [file for file, name in zip(files, names, strict=True) if names.count(name) > 1]:
        raise ValueError(f"{folder} holds a source more than once: {', '.join(twice)}.")
    rates, channels, lengths = zip(*map(audio_info, layout.clips), strict=True)

    def listing(values: tuple[int, ...]) -> str:
        return ", ".join(f"{file} {value}" for file, value in zip(files, values, strict=True))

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
    return rates[0], max(channels), max(lengths)


def _without_sums(layout: Layout) -> Layout:
    if len(layout.clips) == 1 or not layout.path.is_dir():
        return layout
    sums, copies = sums_and_copies(layout.clips)
    for found, problem in (
        (sums, "the sum of other files there, so no source"),
        (copies, "the same sound as another file there, yet each counts as a source"),
    ):
        if files := ", ".join(Path(layout.clips[k]).name for k in found):
            warnings.warn(f"In {layout.path}, {files}: {problem}.", stacklevel=2)
    kept = [k for k in range(len(layout.names)) if k not in sums]
    return Layout(layout.path, [layout.names[k] for k in kept], [layout.clips[k] for k in kept])
