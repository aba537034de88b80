"""A small network that says, for each frame and pitch, whether a note sounds and of what timbre.

Its weights are shared by all pitches. A narrow part lets related pitches explain each other away,
and a wider one then follows each pitch alone through time. Last, the pitches that may sound compare
what they have found, and look further back and ahead. Hidden layers are (..., n_frames, n_pitches,
n_units).
"""

from typing import Any

import numpy as np

from ..._core.validation import Array
from ..._data.instruments import TIMBRES
from ..._networks.checkpoints import Weights
from ..._networks.layers import (
    across_bands,
    affine,
    convolved,
    dense,
    layer,
    mean_of_bands,
    sigmoid,
)

# The outputs: logits for sustained and for decaying notes, then the timbre's.
SOUNDING, STARTING, UNISON = slice(0, 2), slice(2, 4), 4
TIMBRE = slice(5, 5 + len(TIMBRES))
EMBEDDING = slice(TIMBRE.stop, TIMBRE.stop + 16)

RELATIVES = (-28, -24, -19, -12, -7, -5, -2, -1, 1, 2, 5, 7, 12, 19, 24)  # semitones
NARROW_STRIDES, WIDE_STRIDES = (1, 2), (1, 2, 4, 8, 1, 16, 2)
REACH = sum(NARROW_STRIDES + WIDE_STRIDES)  # frames to either side that an output depends on
_INTERVALS = np.array([-24, -19, -12, -7, -2, -1, 1, 2, 7, 12, 19, 24])
N_LINKS = len(_INTERVALS) + 2  # those pitches, all lower ones, and all higher ones
WORTH_FOLLOWING = -3.0  # the narrow part's logit, under which a pitch counts as silent
_N_ALONE = 5  # the wide layers before the pitches compare


def narrow_part(weights: Weights, readings: Any, xp: Any = np) -> tuple[Any, Any]:
    """Return what each pitch makes of its own readings, and of the other pitches too."""
    alone = layer(weights, "read", readings, weights["register"])
    hidden = dense(weights, "narrow", alone)
    for index, stride in enumerate(NARROW_STRIDES):
        told = layer(weights, f"tell{index}", hidden)
        # The matrix has rows for the pitch itself, for its relatives, and for the mean of all.
        name, n_own, n_told = f"relate{index}", 3 * hidden.shape[-1], told.shape[-1]
        everyone = affine(4 * mean_of_bands(told), weights[name][-n_told:], weights[f"{name}.bias"])
        heard = across_bands(told, RELATIVES, weights[name][n_own:-n_told], everyone, xp)
        hidden = convolved(hidden, weights[name][:n_own], heard, stride, xp)
    return alone, hidden


def links_of(rows: Array) -> Array:
    """Return which of the pitches (..., n) each one hears, as (..., 1, n * N_LINKS, n)."""
    steps = rows[..., None, None, :] - rows[..., :, None, None]
    links = np.concatenate([steps == _INTERVALS[:, None], 0.3 * (steps < 0), 0.3 * (steps > 0)], -2)
    n_rows = rows.shape[-1]
    return np.asarray(links.reshape(*rows.shape[:-1], 1, n_rows * N_LINKS, n_rows), np.float32)


def wide_part(weights: Weights, alone: Any, related: Any, links: Any, xp: Any = np) -> Any:
    """Return the outputs, for any choice of pitches that leaves out only silent ones."""
    hidden = dense(weights, "widen", xp.concatenate([alone, related], -1))
    for index, stride in enumerate(WIDE_STRIDES):
        if index == _N_ALONE:
            guesses = dense(weights, "guess", related)
            told = layer(weights, "report", hidden) * (
                sigmoid(guesses) * (guesses > WORTH_FOLLOWING)
            )
            heard = (links @ told).reshape(*hidden.shape[:-1], len(weights["compare"]))
            hidden = hidden + dense(weights, "compare", heard)
        name = f"follow{index}"
        hidden = convolved(hidden, weights[name], weights[f"{name}.bias"], stride, xp)
        hidden = hidden - weights[f"{name}.shift"]
    return dense(weights, "output", layer(weights, "head", hidden))
