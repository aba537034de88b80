"""A file's tags, those that its stems get, and the mark by which a stem is known again."""

import io
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ..files import PathLike, open_input
from ..text import decode_bytes
from .libraries import container_of

Tags = dict[str, str]

_SOFTWARE = "sklearn_tensorsep"
_MARK = re.compile(rf"\n?{_SOFTWARE} stem (\d+) of (\d+) from (\w*): ([^\n]+)\Z")
_LONGEST_COMMENT = 1000  # bytes; libsndfile drops a string of over 2 KiB
_OWN_KEYS = {"mp3": {"bpm": "TBPM", "initialkey": "TKEY", "isrc": "TSRC"}, "m4a": {"bpm": "tmpo"}}
_COMMON_KEYS = {own.lower(): key for keys in _OWN_KEYS.values() for key, own in keys.items()}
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
    origin: str = ""  # the input's `fingerprint`


def read_tags(path: PathLike) -> Tags:
    """Return the tags of a file and of its first sound track, under FFmpeg's names."""
    with open_input(path) as file:
        if (container := container_of(file, file.seek(0, io.SEEK_END))) is None:
            return {}
        with container:
            tracks = [own.metadata for own in container.streams.audio[:1]]
            # Ogg keeps them with the track. Elsewhere a track's title is not the music's.
            found = [container.metadata, *tracks * (container.format.name == "ogg")]
            pairs = (map(_decoded, pair) for own in found for pair in own.items())
            return {_common_key(key): text for key, text in pairs if text}


def tags_in(format: str, tags: Tags) -> Tags:
    """Rename the tags that FFmpeg does not translate for a format."""
    return {_OWN_KEYS.get(format, {}).get(key, key): text for key, text in tags.items()}


def fingerprint(path: PathLike) -> str:
    """Tell one recording from another of the same name, by its size and its middle."""
    with open_input(path) as file:
        file.seek((size := file.seek(0, io.SEEK_END)) // 2)
        return f"{zlib.crc32(file.read(2**16), size % 2**32):08x}"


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
    place = f"stem {mark.number} of {mark.total} from {mark.origin}"
    line = f"{_SOFTWARE} {place}: {'/'.join(mark.names)}"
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
        mark = Mark(found[4].split("/"), int(found[1]), int(found[2]), found[3])
    else:
        mark = Mark(comment.split("/") if _has_early_mark(tags) else [])
    return mark if mark.names[:1] == [_encoded(path.name).decode()] else None


def _has_early_mark(tags: Tags) -> bool:
    """The first release gave the whole comment to the names."""
    return tags.get("software", tags.get("encoder", "")).startswith(_SOFTWARE)


def _common_key(key: str) -> str:
    key = key.lower()
    return "lyrics" if key.startswith("lyrics-") else _COMMON_KEYS.get(key, key)


def _decoded(text: str) -> str:
    """ID3v1 and WAV are mostly in a code page."""
    return decode_bytes(text.encode(errors="surrogateescape"))[0]


def _encoded(text: str) -> bytes:
    return text.encode(errors="replace")
