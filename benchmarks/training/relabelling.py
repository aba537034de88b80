"""Labels for real stems, each heard alone by the weights that know no real composition."""

import numpy as np

from sklearn_tensorsep import NoteDetector, PlayerAssigner, Recording
from sklearn_tensorsep._analysis.pitch.contours import coverage
from sklearn_tensorsep._analysis.pitch.log_spectra import RATE

from .store import FOLD_WEIGHTS, NO_FOLD

_SHORTEST_PIECE = 0.15  # seconds, of a note that is cut where it is played again


def detected_notes(audio, decays=False):
    """Return rows of (onset, offset, pitch), of a line or of an instrument that plays chords."""
    weights = FOLD_WEIGHTS / NO_FOLD
    stage = NoteDetector(threshold=0.5 if decays else 0.3, checkpoint=weights)
    if not decays:
        stage = PlayerAssigner(1, least_chance=1, detector=stage, checkpoint=weights)
    notes = np.array(stage.predict([Recording(audio, RATE)])[0])[:, 1:]
    levels = np.array([audio[round(a * RATE) : round(b * RATE) + 2].std() for a, b, _ in notes])
    return notes[levels > 0.1 * audio.std()]  # the rest is other players' bleed


def checked_notes(labels, audio):
    """Correct pYIN's notes: replace those on a wrong pitch, add missed ones, and cut repeats."""
    found = detected_notes(audio)
    is_wrong = (_covered(labels, found) < 0.1) & (_covered(labels, found, by_pitch=False) > 0.7)
    kept = labels[~is_wrong]
    rows = list(found[_covered(found, kept, by_pitch=False) < 0.3])
    for onset, offset, pitch in kept:
        again = np.sort(found[found[:, 2] == pitch, 0])
        again = again[(again > onset + _SHORTEST_PIECE) & (again < offset - _SHORTEST_PIECE)]
        rows += zip([onset, *again], [*again, offset], [pitch] * (len(again) + 1), strict=True)
    return np.array(sorted(map(tuple, rows)))


def _covered(notes, others, by_pitch=True):
    rows = (np.insert(side * [1, 1, by_pitch], 0, 0, axis=1) for side in (notes, others))
    return coverage(*rows, 1)[:, 0]
