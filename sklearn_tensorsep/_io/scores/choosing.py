"""Which of a score's parts and voices make each source: by name, or by who is said to play."""

import re
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations, product
from typing import Any

import numpy as np

from ..._data.instruments import Instrument, find_instrument, stem_names
from .parts import Part, name_key
from .voices import voices_of

Source = tuple[str, list[Part]]
_CHOIR = ("soprano", "alto", "tenor", "bass")
_MOST_STAVES = 4
_LINE = 1.3  # the mean number of notes at once, up to which a part is one line with double stops
_CROSSED = 25.0  # the product of two intervals in semitones, such as a fourth and a fourth
_SINGERS = re.compile(r"[SATB\W]+")  # "T.B." would be a trombone


def chosen_parts(parts: Sequence[Part], wishes: Sequence[str]) -> list[Source]:
    """Return the sources for wishes such as `"Viola"`, `"low=Viola+4"` or `"Women.2"`."""
    is_list = not isinstance(wishes, str) and hasattr(wishes, "__len__")
    if not (is_list and len(wishes) and all(isinstance(wish, str) for wish in wishes)):
        raise ValueError(f"parts must be a list of names, like ['Viola', 'Cello'], got {wishes!r}.")
    # A part's place, and a voice's in it or None.
    known: dict[str, tuple[int, int | None]] = {str(k + 1): (k, None) for k in range(len(parts))}
    known |= {name_key(part.name): (k, None) for k, part in enumerate(parts)}
    voices: list[list[Part]] = []
    if any(key not in known or key in _CHOIR for key in map(name_key, wishes)):
        voices = [[voice for staff in voices_of(part) for voice in staff] for part in parts]
        places = [(k, v) for k, staff in enumerate(voices) for v in range(len(staff))]
        names: dict[str, tuple[int, int | None]]
        names = {name_key(voices[k][v].name): (k, v) for k, v in places}
        names |= {f"{k + 1}.{v + 1}": (k, v) for k, v in places}
        known = names | known
        for name, (k, v) in zip(_CHOIR, places, strict=True) if len(places) == len(_CHOIR) else ():
            # A staff may be named after one of its two voices.
            if name not in known or (known[name][0] == k and len(voices[k]) > 1):
                known[name] = k, v
    sources, used = [], set[tuple[int, int | None]]()
    for wish in wishes:
        title, _, listed = ("", "", wish) if name_key(wish) in known else wish.rpartition("=")
        members = []
        for member in [listed] if name_key(listed) in known else listed.split("+"):
            if name_key(member) not in known:
                raise ValueError(f"It has no part {member.strip()!r}. {_listed(parts, voices)}")
            index, voice = known[name_key(member)]
            members.append(parts[index] if voice is None else voices[index][voice])
            if any(k == index and (voice is None or v in (voice, None)) for k, v in used):
                raise ValueError(f"The part {members[-1].name!r} is chosen twice.")
            used.add((index, voice))
            if voice is not None and name_key(member) in _CHOIR:
                members[-1] = members[-1]._replace(name=name_key(member))
        sources.append((title.strip() or "+".join(part.name for part in members), members))
    return sources


def with_lone_part_settled(
    parts: list[Part], players: Sequence[str], is_mixed: bool, is_chosen: bool
) -> list[Part]:
    """Decide whether a file's only part is one player's, or has no name since it is everybody's.

    A single line is one player's, and so is a track that is named after the first player.
    """
    if len(parts) != 1 or not (part := parts[0]).notes or (part.name and not is_mixed):
        return parts
    kind = find_instrument(part.name)
    is_named = bool(players) and bool(kind and kind == find_instrument(players[0]))
    onsets, offsets = np.sort(np.array(part.notes)[:, :2], axis=0).T
    sounding = (np.minimum(offsets, np.append(onsets[1:], np.inf)) - onsets).sum()
    is_own = is_chosen or is_named or (offsets - onsets).sum() <= _LINE * sounding
    return [part._replace(name=(part.name or "part") if is_own else "")]


def numbered_players(parts: Sequence[Part]) -> list[str]:
    """Return the players up to the last that has a name such as `source-3`, as our files have."""
    found = (re.fullmatch(r"source-([1-9]\d?)", name_key(part.name)) for part in parts)
    numbers = [int(match[1]) for match in found if match]
    return [
        f"source-{k + 1}" for k in range(max(numbers, default=0) * (len(numbers) == len(parts)))
    ]


def matched_to(parts: Sequence[Part], names: Sequence[str]) -> list[Source]:
    """Give each part to the player of its name or instrument. Others take the rest, in order."""
    numbered = [f"source-{number + 1}" for number in range(len(names))]
    labels = [map(name_key, labels) for labels in (stem_names(names), names, numbered)]
    keys, places = list(zip(*labels, strict=True)), dict[int, Part]()
    tests: list[Callable[[Part, int], Any]] = [
        lambda part, k: name_key(part.name) in keys[k],
        lambda part, k: (kind := find_instrument(part.name)) and kind == find_instrument(names[k]),
        lambda part, k: True,
    ]
    for fits, part, k in product(tests, parts, range(len(names))):
        if k not in places and part not in places.values() and fits(part, k):
            places[k] = part
    return [(name, [places[k]] if k in places else []) for k, name in enumerate(names)]


def divided_among(parts: Sequence[Part], names: Sequence[str]) -> list[Source]:
    """Give the parts to the named players in order, split into voices where players are spare.

    As many as can get a voice do, and of such splits the one nearest to their registers is taken.
    """
    players = list(map(find_instrument, names))
    splits = list(map(_splits, parts))

    @cache
    def best(index: int, n_taken: int) -> tuple[int, float, list[Source]]:
        """Return the players left over, the distance in pitch, and the sources from here on."""
        if index == len(parts):
            return len(players) - n_taken, 0.0, []
        options = []
        for sources in splits[index]:
            stop = n_taken + len(sources)
            group = players[n_taken:stop]
            if stop + len(parts) - index - 1 > len(players):
                continue
            if len(sources) == 1 or all(_may_share(parts[index], player) for player in group):
                n_left, distance, later = best(index + 1, stop)
                distance += sum(map(_distance, sources, group))
                options.append((n_left, distance, sources + later))
        return min(options, key=lambda option: option[:2])

    sources = best(0, 0)[2]
    given = [
        (_pitch(source), who.usual)
        for source, who in zip(sources, players, strict=False)
        if who and not who.plays_chords
    ]
    if len(sources) > len(parts) and any(
        (a - b) * (usual - other) < -_CROSSED for (a, usual), (b, other) in combinations(given, 2)
    ):
        warnings.warn(
            "The score's voices go to the players in order, from the top staff down, so the names "
            "may be swapped. List the players in that order.",
            stacklevel=2,
        )
    return sources


def _splits(part: Part) -> list[list[Source]]:
    """Return the part whole, and with each staff whole or in its voices."""
    staves = voices_of(part)
    ways = (
        [[(staff[0].name, staff)], [(voice.name, [voice]) for voice in staff]] for staff in staves
    )
    chosen = product(*ways) if len(staves) <= _MOST_STAVES else ()
    splits = ([source for staff in way for source in staff] for way in chosen)
    return [[(part.name, [part])], *(split for split in splits if len(split) > 1)]


def _may_share(part: Part, player: Instrument | None) -> bool:
    """A violin's double stops are not a cello's, but a hymn may be typed in as a piano piece."""
    if player is None or player.plays_chords or not player.is_pitched:
        return False
    kind = None if _SINGERS.fullmatch(part.name) else find_instrument(part.name)
    return kind is None or kind.plays_chords or not set(kind.timbres).isdisjoint(player.timbres)


def _pitch(source: Source) -> float:
    return float(np.mean([note[2] for member in source[1] for note in member.notes] or [60]))


def _distance(source: Source, player: Instrument | None) -> float:
    return abs(_pitch(source) - player.usual) if player else 0.0


def _listed(parts: Sequence[Part], voices: Sequence[Sequence[Part]]) -> str:
    listed = ", ".join(f"{k + 1} {part.name!r}" for k, part in enumerate(parts))
    inner = ", ".join(repr(voice.name) for staff in voices if len(staff) > 1 for voice in staff)
    return f"Its parts are {listed}." + f" Their voices are {inner}." * bool(inner)
