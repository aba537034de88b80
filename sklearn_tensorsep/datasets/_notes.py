"""The notes that come with a track."""

import math
import re
from pathlib import Path

from .._core.scales import hz_to_midi
from .._data.hints import Note
from .._io.scores.parts import name_key
from .._io.scores.score import read_score
from .._io.text import decode
from ._layouts import Layout, visible


def notes_of(track: Layout) -> list[Note]:
    """Read `notes.csv`, or URMP's file for each part. Sources are numbered as the stems are."""
    files = {own.name.lower(): own for own in (visible(track.path) if track.path.is_dir() else ())}
    if "notes.csv" in files:
        return _from_score(files["notes.csv"], track.names)
    wanted = [f"{Path(clip).stem.lower().replace('ausep_', 'notes_')}.txt" for clip in track.clips]
    if not all(name.startswith("notes_") and name in files for name in wanted):
        raise FileNotFoundError(f"{track.path} has no notes.csv to take hints from.")
    return [note for k, name in enumerate(wanted) for note in _from_urmp(files[name], k)]


def _from_score(path: Path, names: list[str]) -> list[Note]:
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


def _from_urmp(path: Path, source: int) -> list[Note]:
    notes: list[Note] = []
    for number, line in enumerate(re.split(r"\r\n?|\n", decode(path.read_bytes())[0]), 1):
        if not line.strip():
            continue
        try:
            onset, hertz, duration = map(float, line.split())
            if not (hertz > 0 and duration >= 0 and math.isfinite(onset + hertz + duration)):
                raise ValueError
        except ValueError:
            raise ValueError(
                f"{path}, line {number}: expected an onset, a frequency and a duration."
            ) from None
        notes.append((source, onset, onset + duration, float(hz_to_midi(hertz))))
    if not notes:
        raise ValueError(f"{path} holds no notes.")
    return notes
