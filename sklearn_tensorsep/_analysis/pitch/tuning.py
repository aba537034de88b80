"""At which tuning given notes are played."""

import numpy as np

from .candidates import match_harmonics
from .contours import Contours
from .peaks import Peaks

_MOST_CELLS = 600
_OFFSETS = np.arange(-6, 7) / 10  # semitones


def tuning_of(peaks: Peaks, contours: Contours) -> float:
    """Return the semitones above the notes at which their harmonics explain most of the peaks."""
    if not len(contours.frames):
        return 0.0
    picked = np.unique(np.linspace(0, len(contours.frames) - 1, _MOST_CELLS).astype(int))
    frames = contours.frames[picked]
    found = Peaks(*(array[frames] for array in peaks[:-1]), peaks.top)  # type: ignore[call-arg]
    offsets = np.append(0, _OFFSETS)  # the first candidate is the rest
    matches = match_harmonics(found, contours.pitches[picked, None] + offsets)
    scores = np.einsum("tcp,tp->c", matches.scores, peaks.weights[frames])[1:]
    return float(_OFFSETS[scores.argmax()]) if scores.any() else 0.0
