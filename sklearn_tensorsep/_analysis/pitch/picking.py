"""Cuts the note network's probabilities into notes, whoever plays them."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_propagation, maximum_filter1d, uniform_filter1d

from ..._core.validation import Array
from .contours import cells_between
from .note_network import SOUNDING, STARTING, UNISON

_SHORTEST, _SHORTEST_PIECE = 2, 3  # frames: of a note, and of a piece cut from one
_SURE_START = 0.3
_EDGE = 0.4  # of the threshold: a held note swells and fades, and lasts while it is over this
_IN_TIME = np.tile([False, True, False], (3, 1))
THRESHOLD = 0.3  # at which the networks that read the notes were trained


class Picked(NamedTuple):
    """Notes in the order of their starts: frames, rows of `PITCHES`, and whether they decay."""

    starts: Array
    stops: Array
    rows: Array
    decays: Array

    def take(self, index: Array) -> "Picked":
        return Picked(*(column[index] for column in self))


def pick_notes(outputs: Array, threshold: float) -> Picked:
    """Return the runs of frames over `threshold`, cut wherever a player may have come or gone.

    Sustained and decaying notes are picked apart, so that a soloist can double the piano.
    """
    sounding, starting = outputs[..., SOUNDING], outputs[..., STARTING]
    # A note may be certain even though its kind is not.
    smooth = uniform_filter1d(sounding, 9, axis=0)
    is_likelier = smooth > smooth[..., ::-1]
    is_on = np.minimum(sounding + is_likelier * sounding[..., ::-1], 1) > threshold
    is_on[..., 0] |= binary_propagation(
        sounding[..., 0] > threshold, _IN_TIME, sounding[..., 0] > _EDGE * threshold
    )
    is_cut = (starting > _SURE_START) & (starting == maximum_filter1d(starting, 5, axis=0))
    is_unison = uniform_filter1d(outputs[..., UNISON], 5, axis=0) > 0.5
    is_cut[1:, :, 0] |= is_unison[1:] != is_unison[:-1]

    edges = np.diff(is_on.T, axis=2, prepend=False, append=False)
    kinds, rows, frames = np.nonzero(edges)
    runs = zip(kinds[::2], rows[::2], frames[::2], frames[1::2], strict=True)
    notes = []
    for kind, row, start, stop in runs:
        if stop - start < _SHORTEST:
            continue
        cuts = [start]
        for cut in start + np.flatnonzero(is_cut[start:stop, row, kind]):
            if min(cut - cuts[-1], stop - cut) >= _SHORTEST_PIECE:
                cuts.append(cut)
        notes += [(a, b, row, kind) for a, b in pairwise([*cuts, stop])]
    starts, stops, rows, kinds = np.array(sorted(notes), int).reshape(-1, 4).T
    return Picked(starts, stops, rows, kinds.astype(bool))


def are_decaying(outputs: Array, picked: Picked) -> Array:
    """Return whether the network takes each of these notes for a struck or plucked one."""
    notes, frames = cells_between(picked.starts, picked.stops)
    sustained, decaying = outputs[frames, picked.rows[notes], SOUNDING].T
    return np.bincount(notes, decaying - sustained, len(picked.rows)) > 0
