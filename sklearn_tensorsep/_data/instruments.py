"""What is known of each instrument, and the names by which people call it."""

import math
import re
import unicodedata
from collections.abc import Sequence
from difflib import get_close_matches
from typing import NamedTuple

from .foreign_names import FOREIGN_NAMES

# The timbres that the note network tells apart. Their order is part of its pretrained weights.
TIMBRES = (
    "violin", "viola", "cello", "double-bass",
    "flute", "oboe", "clarinet", "bassoon", "saxophone",
    "trumpet", "horn", "trombone", "tuba",
    "voice", "organ", "piano", "guitar", "harp", "mallets", "bass-guitar",
)  # fmt: skip
SONG_PARTS = ("vocals", "drums", "bass", "other")
NOISES = ("noise", "applause", "speech")


class Instrument(NamedTuple):
    """Pitches are sounding MIDI pitches, and `usual` is the middle of a typical part.

    It sounds like one of its `timbres`; none means that it could be anything. A group, such as the
    strings, stands for all its `members` that play.
    """

    name: str
    timbres: tuple[str, ...]
    lowest: float
    usual: float
    highest: float
    plays_chords: bool = False
    decays: bool = False
    is_pitched: bool = True
    members: tuple[str, ...] = ()

    def covers(self, player: "Instrument") -> bool:
        """Whether a player may be called by this name."""
        return player.name == self.name or player.name in self.members

    @property
    def span(self) -> tuple[float, float] | None:
        """Its range, or None if it has no pitch."""
        return (self.lowest, self.highest) if self.is_pitched else None

    @property
    def is_rest(self) -> bool:
        """Whether it stands for all that is not named."""
        return self.name in ("rest", "other", "accompaniment")

    @property
    def is_noise(self) -> bool:
        """Whether it stands for all that is not music."""
        return self.name in NOISES

    @property
    def is_drum(self) -> bool:
        return not (self.is_pitched or self.is_noise)

    @property
    def is_kit(self) -> bool:
        """Whether it stands for several drums."""
        return self.name in ("drums", "percussion")


_SINGERS = "vocal voice vox voc singer lead-vocal vocalist rapper"
# Name: timbres, lowest, usual, highest, other names.
_MELODIC = {
    "violin": ("violin", 55, 72, 103, "vn vl vln vio fiddle violino violon geige"),
    "viola": ("viola", 48, 63, 88, "va vla bratsche"),
    "cello": ("cello", 36, 52, 81, "vc vlc vcl violoncello celli violoncelle gamba viol"),
    "double-bass": ("double-bass", 24, 40, 67, "db cb contrabass upright-bass string-bass"),
    "piccolo": ("flute", 74, 86, 108, "picc"),
    "flute": ("flute", 59, 77, 98, "fl flt flauto bamboo-flute"),
    "alto-flute": ("flute", 55, 70, 91, ""),
    "recorder": ("flute", 53, 77, 98, "rec whistle"),
    "oboe": ("oboe", 58, 73, 91, "ob hautbois"),
    "english-horn": ("oboe", 52, 66, 83, "eh cor-anglais"),
    "clarinet": ("clarinet", 49, 67, 94, "cl clar clt"),
    "bass-clarinet": ("clarinet bassoon", 34, 51, 77, "bcl"),
    "bassoon": ("bassoon", 34, 51, 75, "bn bsn fg fagotto fagott"),
    "contrabassoon": ("bassoon", 22, 38, 60, "cbn cbsn"),
    "saxophone": ("saxophone", 36, 64, 88, "sax saxphone"),
    "soprano-saxophone": ("saxophone oboe", 56, 72, 88, "soprano-sax"),
    "alto-saxophone": ("saxophone", 49, 66, 81, "alto-sax"),
    "tenor-saxophone": ("saxophone", 44, 59, 76, "tenor-sax"),
    "baritone-saxophone": ("saxophone", 36, 51, 69, "baritone-sax bari-sax"),
    "trumpet": ("trumpet", 52, 69, 86, "tp tpt trp"),
    "cornet": ("trumpet", 52, 69, 84, ""),
    "flugelhorn": ("trumpet horn", 52, 66, 82, "flugel"),
    "horn": ("horn", 35, 61, 77, "hn cor french-horn"),
    "trombone": ("trombone", 36, 55, 74, "tb tbn trb"),
    "bass-trombone": ("trombone", 31, 48, 67, "btbn"),
    "euphonium": ("tuba trombone horn", 34, 53, 72, "euph baritone-horn"),
    "tuba": ("tuba", 26, 42, 65, "tba sousaphone"),
    "harmonica": ("organ", 55, 72, 96, ""),
    "soprano": ("voice", 58, 70, 86, "s sop treble"),
    "mezzo-soprano": ("voice", 55, 67, 82, "mezzo"),
    "alto": ("voice", 52, 64, 77, "a contralto countertenor"),
    "tenor": ("voice", 46, 58, 72, "t ten"),
    "baritone": ("voice", 41, 54, 69, "bar"),
    "vocals": ("voice", 38, 62, 86, _SINGERS),
    "bass": ("voice double-bass bass-guitar", 23, 45, 67, "b basso"),
}
_SUSTAINED_CHORDS = {
    "organ": ("organ flute", 24, 60, 96, "org pipe-organ electric-organ electronic-organ"),
    "harmonium": ("organ", 36, 60, 89, ""),
    "accordion": ("organ", 36, 62, 93, "acc bandoneon concertina"),
    "rest": ("", 21, 57, 108, ""),
    "other": ("", 21, 57, 108, ""),
    "accompaniment": ("", 21, 57, 108, "accomp backing"),
}
_DECAYING_CHORDS = {
    "piano": ("piano", 21, 58, 108, "pf pno pianoforte fortepiano klavier grand-piano tack-piano"),
    "keyboard": (
        "piano organ mallets",
        21,
        58,
        108,
        "key kbd other-keys synth synthesizer synth-lead synth-pad electric-piano rhodes",
    ),
    "harpsichord": ("piano guitar", 29, 58, 89, "hpd hpsd cembalo"),
    "celesta": ("mallets", 60, 79, 108, "cel celeste"),
    "guitar": ("guitar", 38, 57, 86, "gt gtr git slide-guitar"),
    "acoustic-guitar": ("guitar", 38, 57, 84, "classical-guitar nylon-guitar"),
    "electric-guitar": ("guitar", 38, 59, 88, "lap-steel-guitar"),
    "lute": ("guitar", 36, 57, 79, "theorbo oud"),
    "banjo": ("guitar", 48, 62, 84, "bjo"),
    "mandolin": ("guitar", 55, 72, 91, "mand mandoline"),
    "ukulele": ("guitar", 55, 67, 84, "uke"),
    "harp": ("harp", 23, 60, 103, "hp"),
    "marimba": ("mallets", 36, 64, 96, "mar"),
    "vibraphone": ("mallets", 53, 70, 89, "vib vibe"),
    "xylophone": ("mallets", 65, 84, 108, "xyl"),
    "glockenspiel": ("mallets", 77, 91, 108, "glock"),
    "chimes": ("mallets", 60, 69, 79, "tubular-bells"),
}
_DECAYING_LINES = {"bass-guitar": ("bass-guitar", 23, 38, 67, "electric-bass")}
# Name: the pitch near which most of its sound lies, other names.
_UNPITCHED = {
    "kick": (33, "bass-drum kick-drum bd"),
    "timpani": (43, "timp"),
    "tom": (48, "tom-tom"),
    "drums": (55, "drum dr kit drum-kit drum-set drum-machine"),
    "snare": (60, "snare-drum sd"),
    "percussion": (80, "perc conga bongo cajon"),
    "tambourine": (105, "tamb shaker"),
    "cymbal": (110, "ride crash"),
    "triangle": (114, "tri"),
    "hi-hat": (118, "hh hat high-hat"),
    "noise": (127, "audience"),
    "applause": (127, ""),
    "speech": (127, ""),
}
_FAMILIES = {
    "strings": TIMBRES[0:4],
    "woodwinds": TIMBRES[4:9],
    "brass": TIMBRES[9:13],
    "choir": ("voice",),
}
_HIGH_VOICES, _LOW_VOICES = ("soprano", "mezzo-soprano", "alto"), ("tenor", "baritone", "bass")
_GROUP_NAMES = {
    "strings": "string",
    "woodwinds": "woodwind",
    "choir": "chorus",
    "female": "women female-voices",
    "male": "men male-voices",
}
_PART_WORDS = re.compile(r"\d+(st|nd|rd|th)?|i{1,3}|iv|first|second|solo|section")
_PART_NUMBERS = {
    word: number
    for number, words in enumerate(("1 i first", "2 ii second", "3 iii", "4 iv"), 1)
    for word in words.split()
}
_QUALITIES = {"male", "female", "clean", "distorted", "auxiliary"}
_KEY = re.compile(r"\bin[ -][a-g](b|[ -]?flat)?\b|\b[be](b|[ -]?flat)\b")  # clarinet in B flat


def _table() -> dict[str, Instrument]:
    """Map every name, with no separators, to its instrument."""
    rows = [
        (Instrument(name, (), 0, usual, 0, decays=True, is_pitched=False), others)
        for name, (usual, others) in _UNPITCHED.items()
    ]
    for group, chords, decays in (
        (_MELODIC, False, False),
        (_SUSTAINED_CHORDS, True, False),
        (_DECAYING_CHORDS, True, True),
        (_DECAYING_LINES, False, True),
    ):
        for name, (timbres, lowest, usual, highest, others) in group.items():
            pitches = lowest, usual, highest
            instrument = Instrument(name, tuple(timbres.split()), *pitches, chords, decays)
            rows.append((instrument, others))
    return {
        name.replace("-", ""): instrument
        for instrument, others in rows
        for name in _names(instrument.name, others)
    }


def _names(name: str, others: str) -> list[str]:
    return [name, *others.split(), *FOREIGN_NAMES.get(name, "").split()]


def family_of(timbre: str) -> str:
    """A timbre that is in no family is its own."""
    return next((name for name, timbres in _FAMILIES.items() if timbre in timbres), timbre)


def _groups() -> dict[str, Instrument]:
    lines = [_BY_NAME[name.replace("-", "")] for name in _MELODIC]
    members = {
        family: [kind for kind in lines if kind.timbres[0] in timbres]
        for family, timbres in _FAMILIES.items()
    }
    members["female"] = [kind for kind in lines if kind.name in _HIGH_VOICES]
    members["male"] = [kind for kind in lines if kind.name in _LOW_VOICES]
    groups: dict[str, Instrument] = {}
    for name, kinds in members.items():
        lowest, usual, highest = zip(*(kind[2:5] for kind in kinds), strict=True)
        pitches = min(lowest), sum(usual) // len(usual), max(highest)
        timbres, names = _FAMILIES.get(name, ("voice",)), tuple(kind.name for kind in kinds)
        group = Instrument(name, timbres, *pitches, plays_chords=True, members=names)
        groups |= {key.replace("-", ""): group for key in _names(name, _GROUP_NAMES.get(name, ""))}
    return groups


_BY_NAME = _table()
# Only a request names a group. A score's "Choir" or a stem called "strings" is not looked up here.
_GROUPS = _groups()
INSTRUMENTS = {instrument.name: instrument for instrument in (_BY_NAME | _GROUPS).values()}


def instrument_names() -> dict[str, bool]:
    """Return the name of each instrument and group that can be asked for, and whether it has notes.

    Examples
    --------
    >>> instrument_names()["viola"], instrument_names()["drums"]
    (True, False)
    """
    return {name: INSTRUMENTS[name].is_pitched for name in sorted(INSTRUMENTS)}


def find_instrument(name: str) -> Instrument | None:
    """Look a name up, whatever its case, accents, plural, part number, key or order of words."""
    plain = _plain(name)
    words = re.findall(r"\d+(?:st|nd|rd|th)\b|\d+|[a-z]+", _KEY.sub(" ", plain.replace("_", " ")))
    words = [word for word in words if not (_PART_WORDS.fullmatch(word) or word in _QUALITIES)]
    for joined in ("".join(words), "".join(reversed(words))):
        for key in (joined, joined.removesuffix("s"), joined.removesuffix("es")):
            if key in _BY_NAME and (key == joined or len(key) > 1):
                return _BY_NAME[key]
    return None


def find_requested(name: str) -> Instrument | None:
    """Look up the name of a group, or else of an instrument."""
    return _GROUPS.get(re.sub("[^a-z]", "", _plain(name))) or find_instrument(name)


def part_number(name: str) -> int:
    """Return the 2 of "Violin II", "2nd alto" or "horn2", and 0 for a name without one."""
    words = re.findall(r"\d+|[a-z]+", _KEY.sub(" ", _plain(name)))
    return next((_PART_NUMBERS[word] for word in words if word in _PART_NUMBERS), 0)


def _plain(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name.casefold().replace("œ", "oe"))
    return letters.encode("ascii", "ignore").decode()


def instrument_name(name: str) -> str | None:
    """Return the table's own name of what `find_instrument` finds."""
    return None if (instrument := find_instrument(name)) is None else instrument.name


def checked_instruments(instruments: Sequence[str] | None) -> tuple[str, ...] | None:
    """Return the table's own name of each instrument."""
    if instruments is None:
        return None
    is_list = not isinstance(instruments, str) and hasattr(instruments, "__len__")
    if not (is_list and len(instruments) and all(isinstance(n, str) for n in instruments)):
        raise ValueError(
            f"instruments must be a list of names, like ['violin', 'piano'], got {instruments!r}."
        )
    found = tuple(_known(name) for name in instruments)
    rests = [instrument.name for instrument in found if instrument.is_rest]
    if len(rests) > 1 and set(rests) != {"other"}:
        raise ValueError(
            "'rest', 'other' and 'accompaniment' each mean all that is not named, so only one of "
            f"them can be given, though 'other' may be repeated; got {', '.join(instruments)}."
        )
    if len(noises := [instrument.name for instrument in found if instrument.is_noise]) > 1:
        raise ValueError(
            "'noise', 'applause' and 'speech' each mean all that is not music, so only one of them "
            f"can be given; got {', '.join(noises)}."
        )
    return tuple(instrument.name for instrument in found)


def checked_guesses(names: Sequence[str | None] | None) -> tuple[str | None, ...] | None:
    """Do as `checked_instruments` does, for a list in which some are not known."""
    if names is None:
        return None
    is_list = not isinstance(names, str) and hasattr(names, "__len__")
    if not (is_list and all(isinstance(name, str | None) for name in names)):
        raise ValueError(f"instruments must be a list of names or None, got {names!r}.")
    return tuple(None if name is None else _known(name).name for name in names)


def ranges_of_instruments(
    instruments: Sequence[str], highest: float
) -> tuple[tuple[float, float] | None, ...]:
    """Return each instrument's range, up to a pitch that the recording can hold."""
    spans = (INSTRUMENTS[name].span for name in instruments)
    top = math.floor(highest)
    return tuple(span and (min(span[0], top), min(span[1], top)) for span in spans)


def are_pitched(instruments: Sequence[str] | None) -> bool:
    """Whether there are instruments, and all play notes."""
    return bool(instruments) and all(INSTRUMENTS[name].is_pitched for name in instruments or ())


def has_rest(instruments: Sequence[str] | None) -> bool:
    return any(INSTRUMENTS[name].is_rest for name in instruments or ())


def is_drums_and_rest(instruments: Sequence[str] | None) -> bool:
    """Whether there are two sources: drums, and all else."""
    kinds = (INSTRUMENTS[name] for name in instruments or ())
    return sorted((k.is_drum, k.is_rest) for k in kinds) == [(False, True), (True, False)]


def song_sources(instruments: Sequence[str] | None) -> tuple[int, ...] | None:
    """Return the source of each of `SONG_PARTS`, if the instruments are a song's stems.

    A part that is not named goes to the rest; without one, to the bass, or else to the drums.
    """
    names = ["other" if INSTRUMENTS[name].is_rest else name for name in instruments or ()]
    if len(names) < 2 or len(set(names)) < len(names) or not set(names) <= set(SONG_PARTS):
        return None
    spare = next(names.index(name) for name in ("other", "bass", "drums") if name in names)
    return tuple(names.index(part) if part in names else spare for part in SONG_PARTS)


def as_song_parts(instruments: Sequence[str] | None) -> list[str]:
    """Name each instrument after the part of a song that would hold it."""

    def part(kind: Instrument) -> str:
        if kind.name in ("bass", "bass-guitar", "double-bass"):
            return "bass"
        if kind.timbres == ("voice",):
            return "vocals"
        return "drums" if kind.is_drum else "noise" if kind.is_noise else "other"

    return [part(INSTRUMENTS[name]) for name in instruments or ()]


def stem_names(instruments: Sequence[str]) -> tuple[str, ...]:
    """Name stems after their instruments, and number those that are equal."""
    return tuple(
        f"{name}-{instruments[: k + 1].count(name)}" if instruments.count(name) > 1 else name
        for k, name in enumerate(instruments)
    )


def _known(name: str) -> Instrument:
    if instrument := find_requested(name):
        return instrument
    if not name.strip():
        raise ValueError(f"The instrument {name!r} is not known. Look for a stray comma.")
    known = _BY_NAME | _GROUPS
    keys = get_close_matches(re.sub("[^a-z]", "", name.lower()), known, n=8, cutoff=0)
    nearest = list(dict.fromkeys(known[key].name for key in keys))[:3]
    raise ValueError(
        f"The instrument {name!r} is not known. The nearest names are {', '.join(nearest)}; "
        "'rest' stands for anything."
    )
