"""General MIDI's programs, counted from 0, for the instruments of our table."""

DRUM_CHANNEL = 9
DRUM_BANK, MELODY_BANK = 120, 121  # General MIDI 2: either may be chosen on any channel
# The first program of an instrument is the one that is written. Of instruments with one program,
# the first is the one that is read.
_PROGRAMS = {
    "piano": (0, 1, 2, 3), "keyboard": (4, 5, 7), "harpsichord": (6,), "celesta": (8,),
    "glockenspiel": (9,), "vibraphone": (11,), "marimba": (12,), "xylophone": (13,),
    "chimes": (14,), "organ": (19, 16, 17, 18), "harmonium": (20,), "accordion": (21, 23),
    "harmonica": (22,), "guitar": (24,), "acoustic-guitar": (25,), "lute": (24,), "ukulele": (24,),
    "mandolin": (25,), "electric-guitar": (27, 26, 28, 29, 30),
    "bass-guitar": (33, 32, 34, 35, 36, 37), "violin": (40, 110), "viola": (41,), "cello": (42,),
    "double-bass": (43,), "harp": (46,), "vocals": (53, 52, 54), "soprano": (52,),
    "mezzo-soprano": (52,), "alto": (52,), "tenor": (52,), "baritone": (52,), "bass": (32,),
    "trumpet": (56, 59), "cornet": (56,), "flugelhorn": (56,), "trombone": (57,),
    "bass-trombone": (57,), "tuba": (58,), "euphonium": (58,), "horn": (60,),
    "soprano-saxophone": (64,), "alto-saxophone": (65,), "saxophone": (65,),
    "tenor-saxophone": (66,), "baritone-saxophone": (67,), "oboe": (68,), "english-horn": (69,),
    "bassoon": (70,), "contrabassoon": (70,), "clarinet": (71,), "bass-clarinet": (71,),
    "piccolo": (72,), "flute": (73,), "alto-flute": (73,), "recorder": (74,), "banjo": (105,),
}  # fmt: skip
_INSTRUMENTS = {program: name for name in reversed(_PROGRAMS) for program in _PROGRAMS[name]}


def program_of(instrument: str | None) -> int:
    """What is not known is played on the piano."""
    return _PROGRAMS.get(instrument or "", (0,))[0]


def instrument_of(program: int | None) -> str | None:
    return None if program is None else _INSTRUMENTS.get(program)
