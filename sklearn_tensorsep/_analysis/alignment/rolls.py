"""Detected and written notes as piano rolls, and the evidence for each written note."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..._core.validation import Array
from ..._data.notes import Notes
from ..pitch.contours import cells_between, frames_of_notes
from ..pitch.log_spectra import PITCHES

N_KEYS = 128
_RECALL = 0.8  # the probability that a note that is played is detected
_USUAL_SECONDS, _RAREST, _COMMONEST = 30.0, 0.06, 0.5


def detected_rows(notes: Notes) -> Array:
    """Return rows of (probability, onset, offset, key), where written notes have their source."""
    rows = np.array(notes)
    rows[:, 0], rows[:, 3] = notes.probabilities, np.rint(rows[:, 3])
    return rows


def cells_of(rows: Array, n_frames: int, frame_seconds: float) -> tuple[Array, Array, Array]:
    """Return the row, the frame and the key of each cell within the detector's range."""
    starts, stops = frames_of_notes(rows[:, 1], rows[:, 2], n_frames, frame_seconds)
    keys = np.rint(rows[:, 3]).astype(int)
    indices, frames = cells_between(starts, np.where(is_audible(keys), stops, starts))
    return indices, frames, keys[indices]


def is_audible(keys: Array) -> Array:
    return np.asarray((keys >= PITCHES[0]) & (keys <= PITCHES[-1]))


def detected_roll(detected: Array, seconds: float, frame_seconds: float) -> Array:
    """Return each key's probability in each frame, (n_frames, N_KEYS)."""
    roll = np.zeros((int(seconds / frame_seconds) + 1, N_KEYS), np.float32)
    indices, frames, keys = cells_of(detected, len(roll), frame_seconds)
    np.maximum.at(roll, (frames, keys), np.minimum(1.25 * detected[indices, 0], 1))
    return roll


def evidence(roll: Array, frame_seconds: float) -> Array:
    """Return each cell's log-likelihood ratio for being written, against chance.

    With p the cell's probability, h the detector's recall, and q how often the key sounds
    nearby, it is log(p h / q + (1 - p) (1 - h) / (1 - q)). So the right key alone proves nothing.
    """
    usual = uniform_filter1d(roll, round(_USUAL_SECONDS / frame_seconds), axis=0)
    usual = usual.clip(_RAREST, _COMMONEST)
    ratios = roll * _RECALL / usual + (1 - roll) * (1 - _RECALL) / (1 - usual)
    return np.asarray(np.log(ratios), np.float32)
