"""A listener who knows the true notes, and corrects the wrong note with the most energy."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from sklearn_tensorsep._analysis.pitch.contours import coverage
from sklearn_tensorsep._data.notes import LIKELY, notes_in, table_of
from sklearn_tensorsep.transcription._stems import _note_powers, _spectra

_ONSET_TOLERANCE = 0.1  # seconds


def true_notes_as_found(track, true_stems, stems):
    """Give the true notes the numbers of the stems that hold their players."""
    order = linear_sum_assignment(np.einsum("jcn,kcn->jk", true_stems, stems), maximize=True)[1]
    notes = np.array(track.notes, float)
    notes[:, 0] = order[notes[:, 0].astype(int)]
    return notes, true_stems[np.argsort(order)]


def _energies(rows, stems, rate):
    powers = np.array([_note_powers(rows, spectra) for spectra in _spectra(stems, rate)])
    return powers[rows[:, 0].astype(int), np.arange(len(rows))] * (rows[:, 2] - rows[:, 1])


def _is_struck(rows, true_notes):
    """Say of each note whether its player really starts that pitch at that time."""
    source, onset, _, pitch = np.abs(rows[:, None, :4] - true_notes).transpose(2, 0, 1)
    return ((source == 0) & (onset <= _ONSET_TOLERANCE) & (pitch < 0.5)).any(axis=1)


def corrected(notes, stems, true_notes, true_stems, rate):
    """Return the notes after one edit, or None if none is wrong.

    A note is wrong if its player neither starts it then nor plays it for half of its length, and
    so is a true note that is missing. The first goes to the player who does play it, or is deleted.
    The second is taken from a player who has it wrongly, or added.
    """
    rows, count = table_of(notes), len(stems)
    shown = np.flatnonzero(rows[:, 4] > LIKELY)
    played, found = (
        coverage(rows[shown, :4], true_notes, count),
        coverage(true_notes, rows[shown, :4], count),
    )
    is_false = played[np.arange(len(shown)), rows[shown, 0].astype(int)] < 0.5
    is_missing = found[np.arange(len(true_notes)), true_notes[:, 0].astype(int)] < 0.5
    # A piano's true notes end with the key, and nobody would delete one for ringing longer.
    is_false &= ~_is_struck(rows[shown], true_notes)
    # A pinned note stays, or the same edit could be made again and again.
    is_false &= rows[shown, 4] < 1
    of_false = _energies(rows[shown, :4], stems, rate) * is_false
    of_missing = _energies(true_notes, true_stems, rate) * is_missing
    if not (of_false.any() or of_missing.any()):
        return None
    if of_false.max() >= of_missing.max():
        worst = of_false.argmax()
        owners = played[worst] - coverage(rows[shown[worst], None, :4], rows[shown, :4], count)[0]
        if owners.max() < 0.5:
            return notes_in(np.delete(rows, shown[worst], axis=0))
        rows[shown[worst], [0, 4]] = owners.argmax(), 1
        return notes_in(rows)
    note = true_notes[of_missing.argmax()]
    shares = coverage(rows[shown, :4], note[None], count).sum(axis=1) * is_false
    lengths = shares * (rows[shown, 2] - rows[shown, 1])
    if lengths.max() > 0.5 * (note[2] - note[1]):
        rows[shown[lengths.argmax()], [0, 4]] = note[0], 1
        return notes_in(rows)
    return notes_in(np.vstack([rows, [*note, 1]]))
