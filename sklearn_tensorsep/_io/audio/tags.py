"""A file's tags, and those that its stems get."""

import io
import re
from pathlib import Path

from ..files import PathLike, open_input
from ..text import decode
from .libraries import container_of

Tags = dict[str, str]
TIME_REFERENCE = "time_reference"

# What describes the music. Any other tag may tell where or on what device it was recorded, or
# describe an encoding or a loudness that would be false of a stem.
_INHERITED = re.compile(
    r"(title|artist|album|album_?artist|composer)(-?_?sort)?|sort_(name|artist|album.*|composer)"
    r"|subtitle|performer|conductor|ensemble|orchestra|arranger|lyricist|publisher|label|copyright"
    r"|work|opus|movement(name|total)?|grouping|genre|mood|date|year|originaldate|compilation"
    r"|track|disc|(track|disc)total|total(tracks|discs)|bpm|initialkey|isrc|comment|lyrics"
)
_OWN_KEYS = {"mp3": {"bpm": "TBPM", "initialkey": "TKEY", "isrc": "TSRC"}, "m4a": {"bpm": "tmpo"}}
_COMMON_KEYS = {tag.lower(): key for keys in _OWN_KEYS.values() for key, tag in keys.items()}
_COMMON_KEYS |= {"unsyncedlyrics": "lyrics", "text": "lyricist"}
# FFmpeg adds ID3's description and language to these. A comment with a description is a program's.
_WITH_LANGUAGE = re.compile(r"(comment)-.{0,3}|(lyrics)-.*", re.DOTALL)


def read_tags(path: PathLike) -> Tags:
    """Return the tags of a file and of its first sound track, under FFmpeg's names."""
    with open_input(path) as file:
        if (container := container_of(file, file.seek(0, io.SEEK_END))) is None:
            return {}
        with container:
            tracks = [stream.metadata for stream in container.streams.audio[:1]]
            # Ogg keeps them with the track. Elsewhere a track's title is not the music's.
            found = [container.metadata, *tracks * (container.format.name == "ogg")]
            pairs = (map(_decoded, pair) for tags in found for pair in tags.items())
            return {_common_key(key): text for key, text in pairs if text}


def tags_in(format: str, tags: Tags) -> Tags:
    """Rename the tags that FFmpeg does not translate for a format."""
    return {_OWN_KEYS.get(format, {}).get(key, key): text for key, text in tags.items()}


def time_reference(tags: Tags) -> int | None:
    """Return a Broadcast WAV's place in its project, in samples since midnight."""
    found = re.fullmatch(r"[0-9]{1,18}", tags.get(TIME_REFERENCE, "").strip())
    return int(found[0]) if found else None


def inherited_tags(path: PathLike, first_sample: int = 0) -> Tags:
    """Return what holds for a file's stems too. Without a title, its name is one."""
    tags = read_tags(path)
    kept = {key: text for key, text in tags.items() if _INHERITED.fullmatch(key)}
    if (reference := time_reference(tags)) is not None:
        kept[TIME_REFERENCE] = str(reference + first_sample)
    return {"title": Path(path).stem, **kept}


def stem_tags(inherited: Tags, name: str) -> Tags:
    """Add a stem's name to the title."""
    tags = inherited | {"title": f"{inherited['title']} ({name})" if "title" in inherited else name}
    return {key: text.encode(errors="replace").decode() for key, text in tags.items()}


def _common_key(key: str) -> str:
    found = _WITH_LANGUAGE.fullmatch(key := key.lower())
    return found[1] or found[2] if found else _COMMON_KEYS.get(key, key)


def _decoded(text: str) -> str:
    """ID3v1 and WAV are mostly in a code page."""
    return decode(text.encode(errors="surrogateescape"))[0]
