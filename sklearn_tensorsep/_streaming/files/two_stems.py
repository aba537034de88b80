"""One source, and the sum of all the others."""

import re
from collections.abc import Sequence

import numpy as np

from ..._core.steps import known_count
from ..._data.hints import Hints, make_hints, source_names_of
from ..._data.instruments import SONG_PARTS, checked_instruments, find_requested, part_number
from ..._data.notes import UNKNOWN
from ..._io.scores.parts import name_key
from ..block import Block

_NUMBERED = re.compile(r"(source-)?[1-9]\d*|0")


def hints_for_two_stems(wanted: str | int, hints: Hints) -> Hints:
    """Where nothing names the sources, instruments' names ask for them and the rest."""
    texts = str(wanted).split("+")
    is_alone = hints["instruments"] == tuple(k and k.name for k in map(find_requested, texts))
    is_named = source_names_of(hints) and not is_alone
    is_scored = any(note[0] != UNKNOWN for note in hints["notes"] or ())
    is_open = not (is_named or hints["pitch_ranges"] or is_scored)
    if not is_open or not isinstance(wanted, str) or all(map(_NUMBERED.fullmatch, texts)):
        return hints
    names = list(checked_instruments(texts) or ())
    if "rest" in names:
        raise ValueError("The rest is all that is not named. Name the source to take out of it.")
    if names in (["other"], ["accompaniment"]):
        listed = SONG_PARTS if names == ["other"] else ("vocals", *names)
        return make_hints(instruments=listed, notes=hints["notes"])
    for text, name in zip(texts, names[:], strict=True):  # the second violin needs a first
        names += [name] * (part_number(text) - names.count(name))
    return make_hints(instruments=[*names, "rest"], notes=hints["notes"])


def check_two_stems(wanted: str | int, hints: Hints, *, may_add_rest: bool = False) -> None:
    """Refuse, before any work, a source that the hints rule out."""
    names = list(source_names_of(hints) or ())
    count = known_count(hints["n_sources"])
    if names and not count:  # notes without a player stand for further sources
        return
    if names or count or not all(map(_NUMBERED.fullmatch, str(wanted).split("+"))):
        names = names or [f"source-{number + 1}" for number in range(count or 0)]
        TwoStems(wanted, names + ["rest"] * may_add_rest, hints["instruments"])


class TwoStems:
    """Finds the wanted sources by name, number, instrument or group, and sums them."""

    def __init__(
        self, wanted: str | int, names: Sequence[str], instruments: Sequence[str] | None
    ) -> None:
        self.members, name = sources_named(wanted, names, instruments)
        if len(self.members) == len(names):
            raise ValueError(f"There is no source but {name}, so no_{name} would be silent.")
        self.names = [name, f"no_{name}"]

    def instrument(self, played: Sequence[str | None]) -> str | None:
        """Return the one instrument of the wanted sources, if they have one."""
        kinds = {played[member] for member in self.members}
        return kinds.pop() if len(kinds) == 1 else None

    def merged(self, block: Block) -> Block:
        is_wanted = np.isin(np.arange(len(block.stems)), self.members)
        stems = np.array([block.stems[side].sum(axis=0) for side in (is_wanted, ~is_wanted)])
        notes = tuple((int(not is_wanted[note[0]]), *note[1:]) for note in block.candidates)
        if doubts := block.doubts:
            sides = [doubts.of_notes[side].mean() for side in (is_wanted, ~is_wanted)]
            doubts = doubts._replace(of_notes=np.array(sides))
        return block._replace(stems=stems, candidates=notes, doubts=doubts)


def sources_named(
    wanted: str | int, names: Sequence[str], instruments: Sequence[str] | None = None
) -> tuple[list[int], str]:
    """Return the sources for a request such as `"alto+tenor"`, and what to call them."""
    text = str(wanted).strip()
    is_one = name_key(text) in map(name_key, names)
    parts = [text] if is_one else text.split("+")
    found = [_members(part.strip(), names, instruments) for part in parts]
    return sorted({k for members, _ in found for k in members}), "+".join(n for _, n in found)


def _members(
    text: str, names: Sequence[str], instruments: Sequence[str] | None
) -> tuple[list[int], str]:
    """Return the sources that one name stands for, and what to call them."""
    kind, keys = find_requested(text), [name_key(name) for name in names]
    if name_key(text) in keys:
        return [keys.index(name_key(text))], text
    if text.isdecimal() and 1 <= int(text) <= len(names):
        return [int(text) - 1], names[int(text) - 1]
    played = list(map(find_requested, instruments or names))
    members = [k for k, other in enumerate(played) if kind and other and kind.covers(other)]
    if not members:
        known = ", ".join(f"{k + 1} {label}" for k, label in enumerate(names)) or "not named"
        advice = " List the instruments to name them." * bool(kind and not any(played))
        raise ValueError(f"There is no source {text!r}. The sources: {known}.{advice}")
    number = part_number(text)
    return members[number - 1 : number] if 0 < number <= len(members) else members, text
