"""Sum a track's stems under new names, as the `merge` of `load_stems` asks."""

import warnings
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from .._data.instruments import find_instrument
from .._io.scores.parts import name_key
from ._labels import common_label, first_known
from ._layouts import Layout, Source, listing

Merging = Mapping[str, Sequence[str]]


def checked_merge(merge: Merging | None) -> Merging:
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


def check_members(merge: Merging, layouts: list[Layout], root: Path) -> None:
    sources = [source for layout in layouts for source in layout.sources]
    for member in (member for members in merge.values() for member in members):
        if not any(_is_meant(source, member) for source in sources):
            names = ", ".join(sorted({source.name for source in sources}))
            raise ValueError(f"No stem in {root} matches {member!r}. They are {names}.")


def _is_meant(source: Source, member: str) -> bool:
    name, member = name_key(source.name), name_key(member)
    instrument = find_instrument(source.label or "")
    is_played = instrument is not None and instrument.name == member.replace(" ", "-")
    return is_played or name == member or fnmatchcase(name, member)


def merged(layout: Layout, merge: Merging) -> tuple[Layout, list[int]]:
    """Return the merged track, and the place in it of each source."""
    names = [
        next((new for new in merge if any(_is_meant(own, m) for m in merge[new])), own.name)
        for own in layout.sources
    ]
    order, sources = list(dict.fromkeys(names)), []
    for name in order:
        members = [own for own, new in zip(layout.sources, names, strict=True) if new == name]
        label = members[0].label
        if name in merge:
            label = first_known(name, common_label([own.label or name for own in members]))
        sources.append(Source(name, [clip for own in members for clip in own.clips], label))
    return layout._replace(sources=sources), list(map(order.index, names))


def still_mixtures(layouts: list[Layout], merge: Merging) -> list[Layout]:
    """An instrumental has no vocals to set against an accompaniment, and would score perfectly."""
    lone = [t.path for t in layouts if len(t.sources) > len(merged(t, merge)[0].sources) == 1]
    if len(lone) == len(layouts):
        raise ValueError(f"merge leaves a single source in every track: {listing(lone)}.")
    if lone:
        warnings.warn(
            f"merge leaves a single source in these tracks, so they are left out: {listing(lone)}.",
            stacklevel=3,
        )
    left_out = set(lone)
    return [layout for layout in layouts if layout.path not in left_out]
