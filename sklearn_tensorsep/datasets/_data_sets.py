"""The published data sets as they are shipped, with one function for each.

A function returns None for a folder that is no track of its set. It tells by the audio files, so
that a track is still read without its metadata.
"""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from .._data.instruments import find_instrument, stem_names
from .._io.audio.clips import Clip
from .._io.audio.reading import audio_among
from . import _metadata, _notes
from ._labels import common_label, first_known, table_name
from ._layouts import Layout, Source, audio_in, visible

# Where a folder has the key in it, these folders beside that one hold no tracks.
NO_TRACKS_BESIDE = {
    "Sources": {"Mixtures"},  # DSD100
    "main_dataset": {"f0", "metadata", "note_expression", "synthesis_parameters"},  # CocoChorales
    "01_AudioAndAnnotations": {"02_ConductingVideos"},  # ChoraleBricks
}
_MUSDB_STEMS = ("drums", "bass", "other", "vocals")  # after the mixture, which is the first
_URMP_STEM = re.compile(r"AuSep_(\d+)_([^_]+)(_.*)?")
_NUMBERED_PART = re.compile(r"(\d+)_(.+)")
_MEDLEY_LABELS = {"horn section": "brass section"}  # not its "french horn section"
_BACH10_PARTS = ("violin", "clarinet", "saxphone", "bassoon")  # as it spells and orders them
_MOISES_STEMS = {
    "vocals", "bass", "drums", "guitar", "piano", "percussion", "wind", "bowed_strings",
    "other", "other_keys", "other_plucked",
}  # fmt: skip
# Its abbreviations that our table lacks, or takes for something else.
_BRICKS_INSTRUMENTS = {
    "ss": "soprano-saxophone", "as": "alto-saxophone", "ts": "tenor-saxophone",
    "bs": "baritone-saxophone", "fh": "flugelhorn", "fho": "horn", "bar": "euphonium",
}  # fmt: skip


def musdb18(file: Path) -> Layout:
    numbered = enumerate(_MUSDB_STEMS, 1)
    return Layout(file, [Source(name, [Clip(file, track=k)], name) for k, name in numbered])


def _urmp(folder: Path) -> Layout | None:
    """`AuSep_1_vn_PIECE.wav`, beside the mixture and a video."""
    sources = []
    for path in audio_among(own for own in visible(folder) if _URMP_STEM.fullmatch(own.stem)):
        _, number, label, *_ = path.stem.split("_")
        notes = path.with_name(f"{path.stem.replace('AuSep_', 'Notes_')}.txt")
        name = f"{number}-{table_name(label)}"
        sources.append(Source(name, [Clip(path)], label, partial(_notes.from_urmp, notes)))
    return Layout(folder, sources) if sources else None


def _medleydb(folder: Path) -> Layout | None:
    """`SONG_STEMS/SONG_STEM_01.wav`, beside the mix and the raw tracks that the stems came from."""
    entries = visible(folder)
    inner = [path for path in entries if path.name.endswith("_STEMS")]
    files = audio_in(inner[0]) if len(inner) == 1 else []
    if not any("_STEM_" in path.name for path in files):
        return None
    metadata = next((path for path in entries if path.name.endswith("_METADATA.yaml")), None)
    listed = _metadata.of_medleydb(metadata) if metadata else {}
    labels = [listed.get(path.stem) or [path.stem] for path in files]
    names = stem_names([" and ".join(own) for own in labels])
    sources = []
    for name, path, own in zip(names, files, labels, strict=True):
        label = common_label([_MEDLEY_LABELS.get(one, one) for one in own])
        sources.append(Source(name, [Clip(path)], label if metadata else None))
    return Layout(folder, sources, may_hold_sums=True)  # "Main System" records the whole room


def _slakh(folder: Path) -> Layout | None:
    """`stems/S00.flac`. The metadata also lists stems that were never rendered."""
    song, files = _song_and_files(folder, "stems")
    if not any(re.fullmatch(r"S\d\d+", path.stem) for path in files):
        return None
    metadata = song / "metadata.yaml"
    listed = _metadata.of_slakh(metadata) if metadata.exists() else {}
    stems = [listed.get(path.stem, _metadata.SlakhStem(path.stem)) for path in files]
    names = stem_names([stem.label for stem in stems])
    sources = []
    for name, path, stem in zip(names, files, stems, strict=True):
        notes = partial(_notes.from_slakh, song / "MIDI" / f"{path.stem}.mid", stem)
        label = stem.label if path.stem in listed else path.name  # "S00" would be a soprano
        sources.append(Source(name, [Clip(path)], label if listed else None, notes))
    return Layout(folder, sources, is_omitted=folder.parent.name == "omitted")


def _cocochorales(folder: Path) -> Layout | None:
    """`stems_audio/1_violin.wav`. The metadata says no more of the instruments than the names."""
    song, files = _song_and_files(folder, "stems_audio")
    sources = []
    for path in files:
        if not (part := _NUMBERED_PART.fullmatch(path.stem)):
            return None
        notes = partial(_notes.from_midi, song / "stems_midi" / f"{path.stem}.mid")
        sources.append(Source(f"{part[1]}-{table_name(part[2])}", [Clip(path)], part[2], notes))
    return Layout(folder, sources) if sources else None


def _choralebricks(folder: Path) -> Layout | None:
    """`tracks_normalized/01_tp.wav`. Several instruments play each part, and the first is taken."""
    song, files = _song_and_files(folder, "tracks_normalized")
    if folder.name == "tracks" and (folder.parent / "tracks_normalized").is_dir():
        song, files = folder.parent, audio_in(folder)  # the same takes at their recorded levels
    parts: dict[int, Source] = {}
    for path in files:
        if not (take := _NUMBERED_PART.fullmatch(path.stem)):
            raise ValueError(f"{path} is not named by its part and instrument, as 01_tp.wav is.")
        number, label = int(take[1]), table_name(_BRICKS_INSTRUMENTS.get(take[2], take[2]))
        notes = partial(_notes.from_choralebricks, song / "annotations" / f"{path.stem}_notes.csv")
        parts.setdefault(number, Source(f"{number}-{label}", [Clip(path)], label, notes))
    return Layout(folder, list(parts.values())) if parts else None


def _bach10(folder: Path) -> Layout | None:
    """`PIECE-violin.wav` and three more, beside their mixture `PIECE.wav`."""
    if not (found := audio_among(own for own in visible(folder) if own.stem.endswith("-saxphone"))):
        return None
    piece, sources = found[0].stem.removesuffix("-saxphone"), []
    for path in (own for own in audio_in(folder) if own.stem != piece):
        if (label := path.stem.removeprefix(f"{piece}-")) not in _BACH10_PARTS:
            return None
        notes = folder / f"{piece}-GTNotes.mat"
        read = partial(_notes.from_bach10, notes, _BACH10_PARTS.index(label))
        sources.append(Source(table_name(label), [Clip(path)], label, read))
    return Layout(folder, sources)


def _moisesdb(folder: Path) -> Layout | None:
    """`STEM/ID.wav`, with any number of files to a stem."""
    inner, metadata = list(filter(Path.is_dir, visible(folder))), folder / "data.json"
    if not any(own.name in _MOISES_STEMS for own in inner) or audio_in(folder):
        return None
    if any(path.is_dir() for own in inner for path in visible(own)):
        return None
    stems = {own.name: files for own in inner if (files := audio_in(own))}
    is_likely = metadata.exists() or 2 * len(_MOISES_STEMS & set(stems)) > len(stems)
    if not is_likely or all(map(_are_named_sources, stems.values())):
        return None
    listed = _metadata.of_moisesdb(metadata) if metadata.exists() else {}
    sources = []
    for name, files in stems.items():
        # `bowed_strings` names no instrument, but its files may all be of one.
        played = [label for path in files for label in listed.get(path.stem, [name])]
        sources.append(
            Source(name, list(map(Clip, files)), first_known(name, common_label(played)))
        )
    return Layout(folder, sources)


def _song_and_files(folder: Path, inner: str) -> tuple[Path, list[Path]]:
    """Return a track's folder and the audio in its inner folder, given either of the two."""
    song = folder.parent if folder.name == inner else folder
    return song, audio_in(song / inner)


def _are_named_sources(files: list[Path]) -> bool:
    """Whether a folder such as `piano` is a track of its own, with `piano.wav` and `violin.wav`."""
    return len(files) > 1 and all(len(own.stem) > 3 and find_instrument(own.stem) for own in files)


DATA_SETS: dict[str, Callable[[Path], Layout | None]] = {
    "URMP": _urmp,
    "MedleyDB": _medleydb,
    "Slakh": _slakh,
    "CocoChorales": _cocochorales,
    "ChoraleBricks": _choralebricks,
    "Bach10": _bach10,
    "MoisesDB": _moisesdb,
}
