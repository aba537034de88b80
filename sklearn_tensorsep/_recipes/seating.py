"""Which stem each player goes to, where a list of instruments does not name them one by one."""

from collections.abc import Sequence

from .._data.instruments import INSTRUMENTS, Instrument
from .._data.scene import Scene

Seat = tuple[str, int | None]  # what is modelled, and its stem; None is shared by all
_BASSES = "bass", "double-bass", "bass-guitar"
_KIT = "kick", "snare", "hi-hat"
KIT_PIECES = (*_KIT, "tom", "cymbal")


def seats_for(wanted: dict[int, Instrument], scene: Scene) -> list[Seat]:
    """Return all the music that is to be modelled. `wanted` has the instrument of each stem."""
    rests = [stem for stem, kind in wanted.items() if kind.is_rest]
    is_open = len(rests) == 1 or (not rests and any(kind.members for kind in wanted.values()))
    if not (is_open and set(scene.players) - {"other"}):
        seats: list[Seat] = [(kind.name, stem) for stem, kind in wanted.items()]
    else:
        seats = _players(wanted, [INSTRUMENTS[name] for name in scene.players])
        seats += [(kind.name, stem) for stem, kind in wanted.items() if kind.is_drum]
    drums, rest = {k.name for k in wanted.values() if k.is_drum}, rests[0] if rests else None
    if drums and drums <= set(KIT_PIECES) and rests:
        seats += [(piece, rest) for piece in _KIT if piece not in drums]
    elif scene.has_drums and not drums:
        seats.append(("drums", rest))
    taken = {stem for _, stem in seats}
    return seats + [(kind.name, stem) for stem, kind in wanted.items() if stem not in taken]


def _players(wanted: dict[int, Instrument], players: Sequence[Instrument]) -> list[Seat]:
    """Single names choose first, then small groups, then large ones. The rest takes who is left."""
    seats: dict[int, Seat] = {}
    unmet: list[Seat] = []
    named = {stem: kind for stem, kind in wanted.items() if kind.is_pitched and not kind.is_rest}
    for stem in sorted(named, key=lambda k: (len(named[k].members), named[k].name == "bass")):
        kind, free = named[stem], [k for k in range(len(players)) if k not in seats]
        fitting = [k for k in free if kind.covers(players[k])]
        if kind.name == "bass":
            lines = [k for k in free if not players[k].plays_chords]
            fitting = ([k for k in free if players[k].name in _BASSES] or lines)[-1:]
        # A choir's part may divide, and a pianist's hands may be counted as two players.
        is_whole = kind.plays_chords or (kind.timbres == ("voice",) and kind.name != "vocals")
        if kind.members or (is_whole and fitting and list(named.values()).count(kind) == 1):
            seats |= {k: (players[k].name, stem) for k in fitting}
        elif fitting:
            seats[fitting[0]] = kind.name, stem
        else:
            unmet.append((kind.name, stem))
    homes = [stem for stem, kind in wanted.items() if kind.is_rest]
    homes = homes or [stem for stem, kind in named.items() if kind.members]
    for k, player in enumerate(players):
        home = min(homes, key=lambda stem: abs(wanted[stem].usual - player.usual))
        seats.setdefault(k, (player.name, home))
    return [seats[k] for k in range(len(players))] + unmet
