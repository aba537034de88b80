"""From written to sounding pitch: clefs, slashes, transposition, harmonics and tablature."""

from collections import defaultdict

import numpy as np

from ...._core.validation import Array
from .notes import BASE, REST, SHAPED, SLASH, SOUNDING, TOUCHED, UNPITCHED, Mark, number_in, ordinal

# Semitones above the stopped note: where the string is touched, and what then sounds.
_NODES = {3: 31, 4: 28, 5: 24, 7: 19, 9: 28, 12: 12, 16: 28, 19: 19, 24: 24}
_DRUMS, _TABLATURE = 1, 2
_CLEFS = {"percussion": _DRUMS, "TAB": _TABLATURE}
_UNPLAYED_STAVES = ("ossia", "cue")

Changes = dict[str, list[tuple[complex, float]]]  # by kind: (staff + i * time, value)


def sounding(notes: Array, marks: list[Mark], bar_starts: Array) -> Array:
    """Return the table with sounding pitches. Its starts count from the score's start."""
    _sound_harmonics(notes)
    staves = 100 * notes["part"] + notes["staff"]
    all_staves, firsts, inverse = np.unique(staves, return_index=True, return_inverse=True)
    changes = _changes(marks, all_staves, bar_starts)

    def in_force(kind: str) -> Array:
        """A change holds from its time on, wherever it stands among the bar's voices."""
        if not changes[kind]:
            return np.zeros(len(notes))
        places, values = np.array([(-1, 0), *changes[kind]]).T
        order = np.argsort(places, kind="stable")
        last = order[np.searchsorted(places[order], staves + 1j * (notes["start"] + 1e-6)) - 1]
        return np.where(places[last].real == staves, values[last].real, 0)

    pitch, clefs, doubling = notes["pitch"], in_force("clef"), in_force("double")
    is_slashed = in_force("slash").astype(int) >> notes["voice"].astype(int) & 1
    is_repeat_sign = (pitch == REST) & (in_force("measure-repeat") + in_force("beat-repeat") > 0)
    pitch[(is_slashed > 0) | is_repeat_sign] = SLASH
    # Some programs give drums pitches. But in mid-part, a percussion clef over pitches is a slip.
    pitch[(clefs == _DRUMS) & (clefs[firsts][inverse] == _DRUMS) & (pitch != REST)] = UNPITCHED
    pitch[in_force("unplayed") > 0] = REST
    pitch += in_force("transpose") * (pitch >= 0)
    if (is_tablature := clefs == _TABLATURE).any():  # it may double a staff at another octave
        keys = np.round(notes["start"], 6) + 1j * (100 * notes["part"] + pitch % 12)
        pitch[is_tablature & np.isin(keys, keys[~is_tablature & (pitch >= 0)])] = REST
    if (is_doubled := (doubling != 0) & (pitch >= 0)).any():
        doubles = notes[is_doubled]
        doubles["pitch"] += doubling[is_doubled]
        notes = np.concatenate([notes, doubles])
    return notes


def _changes(marks: list[Mark], staves: Array, bar_starts: Array) -> Changes:
    staves_of = defaultdict(list)
    changes: Changes = defaultdict(list)
    for staff in staves.tolist():
        staves_of[staff // 100].append(staff)
    for part, bar, at, _, attributes in marks:
        for element in attributes if attributes.tag == "attributes" else ():
            find, text, values = element.find, element.findtext, dict[str, float]()
            if element.tag == "transpose":
                octaves, double = number_in(text("octave-change")), find("double")
                values["transpose"] = number_in(text("chromatic")) + 12 * octaves
                values["double"] = double is not None and 12 - 24 * (double.get("above") != "yes")
            elif element.tag == "clef":
                values["clef"] = _CLEFS.get(text("sign", "").strip(), 0)
            elif element.tag == "staff-details" and text("staff-type"):
                values["unplayed"] = text("staff-type", "").strip() in _UNPLAYED_STAVES
            for style in element if element.tag == "measure-style" else ():
                spared = sum({1 << ordinal(own.text) for own in style.findall("except-voice")})
                values[style.tag] = (2**50 - 1 - spared) * (style.get("type") == "start")
            # Without a number, a clef is the first staff's, and all else holds for every staff.
            is_for_one = element.tag == "clef" or element.get("number")
            own = [100 * part + ordinal(element.get("number"))] if is_for_one else staves_of[part]
            for kind, value in values.items():
                changes[kind] += [(complex(staff, bar_starts[bar] + at), value) for staff in own]
    return changes


def _sound_harmonics(notes: Array) -> None:
    """Of a stopped note and the place where its string is touched, only the harmonic sounds."""
    chords, is_shaped = notes["chord"], notes["harmonic"] == SHAPED
    is_marked = (notes["harmonic"] > 0) & ~np.isin(notes["part"], notes["part"][is_shaped])
    for chord in np.unique(chords[is_marked]):
        own = notes[np.searchsorted(chords, chord) : np.searchsorted(chords, chord, "right")][:16]
        pitch, role = own["pitch"], own["harmonic"]
        for touched in np.flatnonzero(role == TOUCHED):
            bases = [k for k in np.argsort(pitch) if role[k] <= BASE]
            if nodes := [k for k in bases if pitch[touched] - pitch[k] in _NODES]:
                pitch[nodes[-1]] += _NODES[pitch[touched] - pitch[nodes[-1]]]
                pitch[touched], role[nodes[-1]] = REST, BASE
        if SOUNDING in role:
            pitch[np.isin(role, (BASE, TOUCHED))] = REST
