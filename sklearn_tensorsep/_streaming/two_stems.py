"""One source, and the sum of all the others."""

import re
from collections.abc import Sequence

import numpy as np

from .._core.steps import known_count
from .._data.hints import Hints, make_hints, source_names_of
from .._data.instruments import SONG_PARTS, checked_instruments, find_instrument
from .._data.notes import UNKNOWN
from .._io.scores.parts import name_key
from .blocks import Block

_NUMBERED = re.compile(r"(source-)?[1-9]\d*|0")


def hints_for_two_stems(wanted: str | int, hints: Hints) -> Hints:
    """Where nothing names the sources, an instrument's name asks for it and the rest."""
    is_alone = hints["instruments"] == _played(wanted)
    is_named = source_names_of(hints) and not is_alone
    is_scored = any(note[0] != UNKNOWN for note in hints["notes"] or ())
    is_open = not (is_named or hints["pitch_ranges"] or is_scored)
    if not is_open or not isinstance(wanted, str) or _NUMBERED.fullmatch(wanted):
        return hints
    (name,) = checked_instruments([wanted]) or ()
    if name == "rest":
        raise ValueError("The rest is all that is not named. Name the source to take out of it.")
    lists = {"other": SONG_PARTS, "accompaniment": ("vocals", name)}
    return make_hints(instruments=lists.get(name, (name, "rest")), notes=hints["notes"])


def _played(wanted: str | int) -> tuple[str, ...]:
    instrument = find_instrument(str(wanted))
    return (instrument.name,) if instrument else ()


def check_two_stems(wanted: str | int, hints: Hints, *, may_add_rest: bool = False) -> None:
    """Refuse, before any work, a source that the hints rule out."""
    names = list(source_names_of(hints) or ())
    count = known_count(hints["n_sources"])
    if names and not count:  # notes without a player stand for further sources
        return
    if names or count or not _NUMBERED.fullmatch(str(wanted)):
        names = names or [f"source-{number + 1}" for number in range(count or 0)]
        TwoStems(wanted, names + ["rest"] * may_add_rest, hints["instruments"])


class TwoStems:
    """Finds the wanted source by name, number or instrument. Equal instruments are summed."""

    def __init__(
        self, wanted: str | int, names: Sequence[str], instruments: Sequence[str] | None
    ) -> None:
        text = str(wanted).strip()
        instrument, keys = find_instrument(text), [name_key(name) for name in names]
        if name_key(text) in keys:
            self.members, name = [keys.index(name_key(text))], text
        elif text.isdecimal() and 1 <= int(text) <= len(names):
            self.members, name = [int(text) - 1], names[int(text) - 1]
        else:
            played = map(find_instrument, instruments or names)
            self.members = [k for k, kind in enumerate(played) if kind and kind == instrument]
            name = text
        if not self.members:
            known = ", ".join(f"{k + 1} {label}" for k, label in enumerate(names)) or "not named"
            advice = " List the instruments to name them." * bool(instrument and not instruments)
            raise ValueError(
                f"There is no source {wanted!r} for two stems. The sources: {known}.{advice}"
            )
        if len(self.members) == len(names):
            raise ValueError(f"There is no source but {name}, so no_{name} would be silent.")
        self.names = [name, f"no_{name}"]

    def merged(self, block: Block) -> Block:
        is_wanted = np.isin(np.arange(len(block.stems)), self.members)
        stems = np.array([block.stems[side].sum(axis=0) for side in (is_wanted, ~is_wanted)])
        notes = tuple((int(not is_wanted[note[0]]), *note[1:]) for note in block.notes)
        return block._replace(stems=stems, notes=notes)
