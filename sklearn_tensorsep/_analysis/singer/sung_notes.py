"""A melody's curve, cut into notes."""

from itertools import pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..._core.validation import Array
from .lines import STEPS, Costs, best_line
from .melody_network import VOICE

_SHORTEST_SECONDS, _VIBRATO_SECONDS = 0.11, 0.17
_GLIDE = 12.0  # semitones a second; a faster passage only leads to a note
_CHANGE = 0.045  # seconds of being a semitone off that a new note must save


def sung_notes(melody: Array, frame_seconds: float) -> Array:
    """Return rows of (onset, offset, MIDI pitch): the steps that lie closest to the curve."""
    edges = np.flatnonzero(np.diff(np.isfinite(melody), prepend=False, append=False))
    notes = []
    for first, last in edges.reshape(-1, 2):
        curve = melody[first:last]
        size = round(_VIBRATO_SECONDS / frame_seconds) | 1
        smooth = uniform_filter1d(curve, size, mode="nearest")
        # A vibrato is judged by its mean, and a leap by the curve itself.
        aims = np.where(np.abs(smooth - curve) < 1, smooth, curve)
        misses = np.minimum(np.abs(aims[:, None] - VOICE.pitches), 1.5) * frame_seconds
        costs = Costs(glide=STEPS * _CHANGE, leap=_CHANGE, switch=0.0)
        steps = best_line(-misses, np.full(len(curve), -1e3), VOICE, costs)
        cuts = np.flatnonzero(np.diff(np.rint(steps), prepend=-1, append=-1))
        for start, stop in pairwise(cuts):
            seconds, travel = (stop - start) * frame_seconds, abs(curve[stop - 1] - curve[start])
            if seconds >= _SHORTEST_SECONDS and travel < _GLIDE * seconds:
                times = (first + np.array([start, stop]) - 0.5) * frame_seconds
                notes.append((*times.clip(0), np.median(aims[start:stop])))
    return np.array(notes).reshape(-1, 3)
