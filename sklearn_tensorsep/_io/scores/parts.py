"""A score's parts as the readers give them, and choosing among them by name."""

import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

Span = tuple[float, float, float]  # onset, offset, pitch


class Part(NamedTuple):
    """An unpitched part has no notes. `instrument` is what the file's General MIDI program says."""

    name: str
    notes: list[Span]
    instrument: str | None = None


def name_key(name: str) -> str:
    """Names are one if they differ only in case, width, spacing or a final full stop."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".\u3002 ")


def chosen_parts(names: Sequence[str], wishes: Sequence[str]) -> list[tuple[str, list[int]]]:
    """Return each source's name and parts, for wishes such as `"Viola"` or `"low=Viola+4"`."""
    is_list = not isinstance(wishes, str) and hasattr(wishes, "__len__")
    if not (is_list and len(wishes) and all(isinstance(wish, str) for wish in wishes)):
        raise ValueError(f"parts must be a list of names, like ['Viola', 'Cello'], got {wishes!r}.")
    index_of = {str(k + 1): k for k in range(len(names))}
    index_of |= {name_key(name): k for k, name in enumerate(names)}
    sources, used = [], set()
    for wish in wishes:
        title, _, listed = ("", "", wish) if name_key(wish) in index_of else wish.rpartition("=")
        members = []
        for member in [listed] if name_key(listed) in index_of else listed.split("+"):
            if (index := index_of.get(name_key(member))) is None:
                known = ", ".join(f"{k + 1} {name!r}" for k, name in enumerate(names))
                raise ValueError(f"It has no part {member.strip()!r}. Its parts are {known}.")
            if index in used:
                raise ValueError(f"The part {names[index]!r} is chosen twice.")
            used.add(index)
            members.append(index)
        sources.append((title.strip() or "+".join(names[k] for k in members), members))
    return sources
