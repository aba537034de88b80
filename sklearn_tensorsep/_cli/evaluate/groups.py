"""Which group each track belongs to, by its name or by a table as people save it."""

import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePosixPath

from ..._io.files import PathLike, open_input, shown
from ..._io.scores.parts import name_key
from ..._io.text import Row, decode, table_rows, unguarded, without_controls

_MAX_BYTES = 2**26
_HEADINGS = ("track", "name", "folder", "song"), ("group", "composition", "piece", "artist")
_EXAMPLE = "Give a row for each track under the header track,group."


def groups_of(names: Sequence[str], source: str) -> list[str]:
    """Follow `--groups`, which is the word `names` or a file."""
    if source != "names":
        return read_groups(Path(source).expanduser(), names)
    if 1 < len(set(groups := groups_by_name(names))) == len(names):
        warnings.warn(
            "No two tracks' names agree up to the first - or _, so each is a group of its own. "
            "Give --groups a file to group them otherwise.",
            stacklevel=2,
        )
    return groups


def groups_by_name(names: Sequence[str]) -> list[str]:
    starts = [re.split(r"(?<=.)[-_]", PurePosixPath(name).name)[0].strip() for name in names]
    spellings = {name_key(start): start for start in reversed(starts)}
    return [spellings[name_key(start)] for start in starts]


def read_groups(path: PathLike, tracks: Sequence[str]) -> list[str]:
    """Return each track's group. Rows of other tracks are passed over."""
    with open_input(path) as file:
        data = file.read(_MAX_BYTES + 1)
    try:
        if len(data) > _MAX_BYTES or "\0" in (text := decode(data)[0].rstrip("\0")):
            raise ValueError(f"It is no table of groups in plain text, such as CSV. {_EXAMPLE}")
        places = _places(tracks)
        tables = (list(table_rows(text, delimiter)) for delimiter in ",;\t| ")
        rows = max(tables, key=lambda rows: _n_named(rows, places))
        groups = _groups(rows, places, tracks)
        if missing := [track for k, track in enumerate(tracks) if k not in groups]:
            more = f" and {len(missing) - 3} more" * (len(missing) > 3)
            raise ValueError(f"It has no group for {', '.join(missing[:3])}{more}. {_EXAMPLE}")
    except ValueError as error:
        raise ValueError(f"{shown(path)}: {error}") from None
    return [groups[k] for k in range(len(tracks))]


def _key(cell: str) -> str:
    return name_key(without_controls(unguarded(cell))).replace("\\", "/").rstrip("/")


def _places(tracks: Sequence[str]) -> dict[str, int]:
    """A track is known by its name, or by the last part of that if no other ends alike."""
    keys = list(map(_key, tracks))
    ends = [key.rpartition("/")[2] for key in keys]
    places = {end: k for k, end in enumerate(ends) if ends.count(end) == 1}
    return places | {key: k for k, key in enumerate(keys)}


def _n_named(rows: Iterable[Row], places: dict[str, int]) -> int:
    return sum(len(cells) > 1 and any(_key(c) in places for c in cells) for _, cells in rows)


def _columns(cells: Sequence[str]) -> list[int] | None:
    """Return where a header has the track and the group, or None for any other row."""
    words = [
        _key(cell).replace("_", " ").strip("# ").partition(" ")[0].rstrip("s") for cell in cells
    ]
    found = [next((words.index(w) for w in names if w in words), -1) for names in _HEADINGS]
    return None if -1 in found else found


def _groups(rows: Sequence[Row], places: dict[str, int], tracks: Sequence[str]) -> dict[int, str]:
    """Without a header, the rows have two columns: the track, and then its group."""
    groups: dict[int, str] = {}
    spellings: dict[str, str] = {}
    (track_at, group_at), width = (0, 1), 2
    for line, cells in rows:
        padded = [*cells, *[""] * width]
        if (place := places.get(_key(padded[track_at]))) is None:
            if columns := _columns(cells):
                (track_at, group_at), width = columns, len(cells)
            continue
        if any(cells[width:]):
            raise ValueError(f"line {line}: It has more than {width} values. {_EXAMPLE}")
        if not (key := _key(padded[group_at])):
            raise ValueError(f"line {line}: The group of {tracks[place]} is missing.")
        # Groups that differ only in case or spacing are one, or they would leak into each other.
        group = spellings.setdefault(key, without_controls(unguarded(padded[group_at])))
        if groups.setdefault(place, group) != group:
            raise ValueError(f"line {line}: {tracks[place]} is in {groups[place]} and in {group}.")
    return groups
