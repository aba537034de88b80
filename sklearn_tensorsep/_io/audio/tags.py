"""A file's tags, those that its stems get, and the mark by which a stem is known again."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ..files import PathLike, open_input
from .libraries import container_of

Tags = dict[str, str]

_SOFTWARE = "sklearn_tensorsep"
_MARK = re.compile(rf"\n?{_SOFTWARE} stem (\d+) of (\d+): ([^\n]+)\Z")
_LONGEST_COMMENT = 1000  # bytes; libsndfile drops a string of over 2 KiB
# These describe the input's encoding, timing or loudness, and would be false of a stem.
_TECHNICAL = re.compile(
    r"encod(er|ing).*|software|.*_brands?|minor_version|creation_time|handler_name|vendor_id"
    r"|duration.*|tlen|bps.*|number_of_.*|_statistics.*|replaygain.*|r128.*|mp3gain.*|itun.*"
    r"|gapless.*|cuesheet|chapter\d.*|waveformat.*|id3v2_priv.*|coverart.*|coding_history|umid"
    r"|time_reference|timecode|acoustid.*|md5|language"
)


class Mark(NamedTuple):
    """A stem's file name with those of its companions, and its place among the stems."""

    names: Sequence[str]
    number: int = 0  # from 1; the first release did not count
    total: int = 0


def read_tags(path: PathLike) -> Tags:
    """Return the tags of a file and of its first sound track, under FFmpeg's names."""
    with open_input(path) as file:
        if (container := container_of(file, file.seek(0, 2))) is None:
            return {}
        with container:
            tracks = [own.metadata for own in container.streams.audio[:1]]
            # Ogg keeps them with the track. Elsewhere a track's title is not the music's.
            found = [container.metadata, *tracks * (container.format.name == "ogg")]
            return {key.lower(): text for own in found for key, text in own.items() if text}


def inherited_tags(path: PathLike) -> Tags:
    """Return what holds for a file's stems too. Without a title, its name is one."""
    tags = read_tags(path)
    comment = tags.pop("comment", "")
    if not _has_early_mark(tags) and (comment := _MARK.sub("", comment)):
        tags["comment"] = comment
    kept = {key: text for key, text in tags.items() if not _TECHNICAL.fullmatch(key)}
    return {"title": Path(path).stem, **kept}


def stem_tags(inherited: Tags, name: str, mark: Mark) -> Tags:
    """Add a stem's name to the title, and its mark as the comment's last line."""
    comment = _encoded(inherited.get("comment", ""))[:_LONGEST_COMMENT].decode(errors="ignore")
    line = f"{_SOFTWARE} stem {mark.number} of {mark.total}: {'/'.join(mark.names)}"
    title = f"{inherited['title']} ({name})" if "title" in inherited else name
    tags = {**inherited, "title": title, "comment": f"{comment}\n{line}".lstrip()}
    return {key: _encoded(text).decode() for key, text in tags.items()}


def mark_of(path: Path) -> Mark | None:
    """Return a stem's mark; none for any other file, or for a stem that was renamed."""
    try:
        tags = {} if path.is_symlink() else read_tags(path)
    except (OSError, ValueError):
        return None
    if found := _MARK.search(comment := tags.get("comment", "")):
        mark = Mark(found[3].split("/"), int(found[1]), int(found[2]))
    else:
        mark = Mark(comment.split("/") if _has_early_mark(tags) else [])
    return mark if mark.names[:1] == [_encoded(path.name).decode()] else None


def _has_early_mark(tags: Tags) -> bool:
    """The first release gave the whole comment to the names."""
    return tags.get("software", tags.get("encoder", "")).startswith(_SOFTWARE)


def _encoded(text: str) -> bytes:
    return text.encode(errors="replace")
