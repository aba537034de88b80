"""Open the tracks of a corpus on disk."""

import os
import warnings
from dataclasses import replace
from pathlib import Path

from .._core.validation import MAX_SOURCES, check_option
from .._data.excerpts import cut_hints
from .._data.hints import Hints, Note, make_hints, ranges_of_notes
from .._data.instruments import checked_guesses, instrument_name
from .._data.notes import UNKNOWN
from .._data.recording import Recording
from .._io.audio.clips import Clip, Time, checked_span
from .._io.audio.reading import audio_info
from ._finding import in_subset, layouts_in
from ._labels import instruments_of, warn_of_unknown
from ._layouts import Layout, audio_in, listing
from ._merging import Merging, check_members, checked_merge, merged, still_mixtures
from ._notes import has_notes, notes_of
from ._on_disk import StemFiles, Track
from ._sums import sums_and_copies

HINTS = (None, "instruments", "ranges", "notes")
_ALL_THERE_IS = "all"
_SILENT_PADDING_SECONDS = 1.0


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
    `.stem.mp4` or as folders), DSD100, MedleyDB, MoisesDB, Slakh, URMP, Bach10, CocoChorales and
    ChoraleBricks are read as they are shipped. Their mixtures are no sources, and in a plain folder
    any other file that is a sum of others is left out with a warning. Short stems are padded with
    silence, and a mono stem plays in every channel of its track. A track with fewer than two
    sources is an error, unless its notes are asked for, as to train a detector on solos. So is a
    layout that is not understood.

    Parameters
    ----------
    folder : path
        A folder of tracks, a folder of such folders (`train/` and `test/`), or one track.
    hints : {None, "instruments", "ranges", "notes"}
        What each recording learns: the instruments, from its stems' names or its data set's
        metadata; or from its track's `notes.csv`, or its data set's notes, the sources' pitch
        ranges, or the notes as well. A label that is not known becomes `"other"`, and a track
        that lacks the metadata has no instruments; one warning lists both. A source without notes
        is unpitched.
    subset : str, optional
        Only the tracks in folders of this name, such as `"train"` or `"test"`.
    merge : dict, optional
        Stems to sum under a new name, as in `{"accompaniment": ["drums", "bass", "other"]}`. Each
        is given by its name, its instrument or a pattern with `*`, and the first match counts. A
        track that is left with one source is passed over, with a warning.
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
    tracks, stems = _load(folder, hints, subset, merge, start, end)
    return list(tracks), stems


def load_for_training(
    folder: str | os.PathLike[str], subset: str | None, merge: Merging, start: Time, end: Time
) -> tuple[list[Track], list[StemFiles]]:
    """Do as `load_stems` does, with whatever notes and instruments each track has."""
    return _load(folder, _ALL_THERE_IS, subset, merge, start, end)


def _load(
    folder: str | os.PathLike[str],
    hints: str | None,
    subset: str | None,
    merge: Merging | None,
    start: Time,
    end: Time,
) -> tuple[list[Track], list[StemFiles]]:
    span, merge = checked_span(start, end), checked_merge(merge)
    root = Path(folder).expanduser().resolve()
    if not root.exists():
        raise FileNotFoundError(f"The folder {root} does not exist.")
    if not (layouts := layouts_in(root)):
        if not root.is_dir():
            raise NotADirectoryError(f"{root} is a file, not a folder of tracks.")
        raise ValueError(
            f"{root} holds no tracks. A track is a folder with one audio file per source."
        )
    check_members(merge, layouts, root)
    layouts = in_subset(layouts, subset, root)
    for layout in layouts:
        _check_sources(layout, hints)
    layouts = still_mixtures([_without_sums(layout, hints) for layout in layouts], merge)
    tracks = [_open_track(layout, hints, merge, *span) for layout in layouts]
    if hints == "instruments":
        warn_of_unknown([merged(layout, merge)[0] for layout in layouts])
    return tracks, [track._stems for track in tracks]


def known_hints(
    names: list[str], instruments: list[str] | None, notes: list[Note], hints: str | None
) -> Hints:
    """Return as much of the truth about the sources as `hints` asks for."""
    if hints == "instruments":
        return make_hints(len(names), names, instruments=instruments)
    ranges = ranges_of_notes(notes, len(names)) if hints else None
    return make_hints(len(names), names, ranges, notes if hints == "notes" else None)


def _check_sources(layout: Layout, hints: str | None) -> None:
    folder, names = layout.path, [source.name for source in layout.sources]
    files = [Path(clip) for clip in layout.clips]
    is_solo = len(names) == 1 and hints in ("notes", _ALL_THERE_IS) and has_notes(layout)
    if len(names) < 2 and not is_solo:
        found = f"a single source, {names[0]!r}, in" if names else "no source, only the mixture"
        raise ValueError(
            f"{folder} has {found} {listing(files or audio_in(folder))}. A track needs at least "
            "two sources, each in a file of its own."
        )
    if len(names) > MAX_SOURCES:
        raise ValueError(f"{folder} has {len(names)} stems, and the limit is {MAX_SOURCES}.")
    if twice := [Path(s.clips[0]) for s in layout.sources if names.count(s.name) > 1]:
        raise ValueError(f"{folder} holds a source more than once: {listing(twice)}.")


def _open_track(
    layout: Layout, hints: str | None, merge: Merging, start: float, end: float | None
) -> Track:
    rate, n_channels, n_samples = _shape_of(layout)
    first, stop = Clip(layout.path, start, end).bounds(rate)
    if first and first >= n_samples:
        raise ValueError(f"{layout.path} ends at {n_samples / rate:.2f} s, before {start:g} s.")
    track, places = merged(layout, merge)
    stems = StemFiles(
        tuple(map(Path, layout.clips)),
        n_channels,
        int(min(n_samples, stop)) - first,
        tuple(replace(clip, start=start, end=end) for clip in layout.clips),
        tuple(k for k, source in zip(places, layout.sources, strict=True) for _ in source.clips),
    )
    labels = [instrument_name(source.label or "") for source in track.sources]
    guesses = labels if hints == _ALL_THERE_IS else None
    if hints == _ALL_THERE_IS:
        hints = "notes" if has_notes(layout) else None
    notes = notes_of(layout) if hints in ("ranges", "notes") else []
    notes = [([*places, UNKNOWN][note[0]], *note[1:]) for note in notes]
    names = [source.name for source in track.sources]
    try:
        known = known_hints(names, instruments_of(track), notes, hints)
        known["likely_instruments"] = checked_guesses(guesses)
    except ValueError as error:
        raise ValueError(f"In {layout.path}: {error}") from None
    if start or end:
        known = cut_hints(known, [(start, start + stems.n_samples / rate, 0.0)])
    return Track(layout.path, stems, rate, known)


def _shape_of(layout: Layout) -> tuple[int, int, int]:
    """Return the stems' sample rate, channels and length, refusing those that do not agree."""
    folder, files = layout.path, [Path(clip).name for clip in layout.clips]
    rates, channels, lengths = zip(*map(audio_info, layout.clips), strict=True)

    def by_file(values: tuple[int, ...]) -> str:
        return ", ".join(f"{file} {value}" for file, value in zip(files, values, strict=True))

    if len(set(rates)) > 1:
        raise ValueError(f"The stems of {folder} differ in sample rate: {by_file(rates)}.")
    if len(set(channels) - {1}) > 1:
        raise ValueError(f"The stems of {folder} differ in channel count: {by_file(channels)}.")
    if max(lengths) - min(lengths) > _SILENT_PADDING_SECONDS * rates[0]:
        warnings.warn(
            f"The stems of {folder} differ in length, and are padded at the end: "
            f"{by_file(lengths)} samples.",
            stacklevel=2,
        )
    return rates[0], max(channels), max(lengths)


def _without_sums(layout: Layout, hints: str | None) -> Layout:
    """Each source of a layout that may hold sums is one file."""
    if not layout.may_hold_sums:
        return layout
    sums, copies = sums_and_copies(layout.clips)
    for found, problem in (
        (sums, "the sum of other files there, so no source"),
        (copies, "the same sound as another file there, yet each counts as a source"),
    ):
        if files := ", ".join(Path(layout.clips[k]).name for k in found):
            warnings.warn(f"In {layout.path}, {files}: {problem}.", stacklevel=2)
    kept = layout._replace(sources=[s for k, s in enumerate(layout.sources) if k not in sums])
    _check_sources(kept, hints)
    return kept
