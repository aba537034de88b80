"""What each note shows of its player: timbre, intonation and place.

Partials that other notes share count for less, so a player is known by their clearest notes.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from ..._core.scales import midi_to_hz
from ..._core.threads import each_in_parallel
from ..._core.validation import Array
from ..pitch import note_network as network
from ..pitch.contours import cells_between
from ..pitch.log_spectra import FRAME_SECONDS, PITCHES, RATE
from ..pitch.multipitch import Multipitch
from ..pitch.picking import Picked

HARMONICS = np.arange(1, 13)
_BENDS = np.arange(-6, 7) / 10  # semitones
_BATCH = 512  # cells, whose partials stay in the cache
_NEAR_HZ, _NEAR_RATIO = 8.0, 0.012  # partials collide within about twice the sum of these


class NoteFeatures(NamedTuple):
    """One row for each note. Levels are natural logarithms, over the running level."""

    onsets: Array  # seconds
    offsets: Array
    pitches: Array
    decays: Array
    # Probabilities: that it sounds in its own kind (sustained or decaying) and in the other, that
    # it starts afresh, that it is a unison, and that another note starts at its end.
    sounds: Array
    other_kind: Array
    starts: Array
    unison: Array
    restarts: Array
    timbres: Array  # the log probability of each of `TIMBRES`
    embeddings: Array
    bends: Array  # its mean pitch, in semitones from its key
    vibratos: Array  # the spread of that pitch
    levels: Array
    rises: Array  # of its level, from the first half to the second
    # For each harmonic: its level, and how clear of other notes it is, from 0 to 1.
    partials: Array
    clearness: Array
    # For each harmonic, between the first channel and the last, and over their mean power.
    level_differences: Array  # half the difference of the powers
    phase_differences: Array  # the complex cross-power

    def take(self, index: Array | slice) -> "NoteFeatures":
        return NoteFeatures(*(column[index] for column in self))


def note_features(multipitch: Multipitch, picked: Picked) -> NoteFeatures:
    notes, frames = cells_between(picked.starts, picked.stops)
    lengths, kinds = picked.stops - picked.starts, picked.decays.astype(int)
    firsts = np.cumsum(lengths) - lengths

    def mean(values: Array, weights: Array | None = None) -> Array:
        weights = np.ones((len(values), 1)) if weights is None else weights
        sums = np.add.reduceat(values * weights, firsts) if len(firsts) else values
        return np.asarray(sums / ((np.add.reduceat(weights, firsts) if len(firsts) else 1) + 1e-12))

    cells = multipitch.outputs[frames, picked.rows[notes]]
    sounding = np.take_along_axis(cells, np.column_stack([kinds, 1 - kinds])[notes], axis=1)
    sure = sounding[:, :1] + 0.01
    embeddings = mean(cells[:, network.EMBEDDING], sure)

    pitches = PITCHES[picked.rows]
    hertz = midi_to_hz(pitches + multipitch.tuning)[notes, None] * HARMONICS
    clearness = _clearness(hertz, frames, sure)
    bends, values = _played_partials(multipitch.stft, hertz, frames, clearness)
    powers = np.abs(values) ** 2 + 1e-9
    weights = clearness * sure + 1e-4
    loudness = np.log((powers.mean(axis=0) * clearness).sum(axis=1, keepdims=True) + 1e-6) / 2
    halves = np.sign(frames - (picked.starts + picked.stops - 1)[notes] / 2)[:, None]
    bend, level = mean(bends, sure), mean(loudness)
    both = mean(powers[0] + powers[-1], weights)
    columns = {
        "onsets": np.maximum(picked.starts - 0.5, 0) * FRAME_SECONDS,
        "offsets": (picked.stops - 0.5) * FRAME_SECONDS,
        "pitches": pitches,
        "decays": picked.decays,
        "sounds": mean(sounding)[:, 0],
        "other_kind": mean(sounding)[:, 1],
        "starts": _start_probabilities(multipitch, picked, picked.starts),
        "unison": mean(cells[:, [network.UNISON]])[:, 0],
        "restarts": _start_probabilities(multipitch, picked, picked.stops),
        "timbres": log_softmax(mean(cells[:, network.TIMBRE], sure), axis=1),
        "embeddings": embeddings / (np.linalg.norm(embeddings, axis=1, keepdims=True) + 1e-9),
        "bends": bend[:, 0],
        "vibratos": np.sqrt(mean((bends - bend[notes]) ** 2, sure))[:, 0],
        "levels": level[:, 0],
        "rises": 2 * mean((loudness - level[notes]) * halves)[:, 0],
        "partials": np.log(mean(powers.mean(axis=0), weights) + 1e-7) / 2,
        "clearness": mean(clearness),
        "level_differences": mean(powers[0] - powers[-1], weights) / both,
    }
    cross_powers = 2 * mean(values[0] * values[-1].conj(), weights) / both
    return NoteFeatures(
        **{name: column.astype(np.float32) for name, column in columns.items()},
        phase_differences=cross_powers.astype(np.complex64),
    )


def _start_probabilities(multipitch: Multipitch, picked: Picked, frames: Array) -> Array:
    """Return the probability that a note of each pitch and kind starts within a frame of these."""
    near = np.clip(frames + np.array([[-1], [0], [1]]), 0, len(multipitch.outputs) - 1)
    starting = multipitch.outputs[..., network.STARTING]
    return np.asarray(starting[near, picked.rows, picked.decays.astype(int)].max(axis=0))


def _clearness(hertz: Array, frames: Array, sure: Array) -> Array:
    """Return each partial's squared fraction of what is expected near it, for heights of 1/h."""
    places = np.rint(np.log1p(hertz * _NEAR_RATIO / _NEAR_HZ) / _NEAR_RATIO).astype(int) + 1
    places += frames[:, None] * (places.max(initial=0) + 2)
    heights = sure / HARMONICS
    expected = np.bincount(places.ravel(), heights.ravel(), places.max(initial=0) + 2)
    fractions = heights / (expected[places - 1] + expected[places] + expected[places + 1])
    return np.asarray(fractions**2 * (hertz < 0.46 * RATE))


def _played_partials(
    stft: Array, hertz: Array, frames: Array, clearness: Array
) -> tuple[Array, Array]:
    """Return bends (n_cells, 1), and the STFT there (n_channels, n_cells, n_harmonics)."""
    last = stft.shape[2] - 1

    def played(first: int) -> tuple[Array, Array]:
        cells = slice(first, first + _BATCH)
        places = hertz[cells, None] * 2 ** (_BENDS[:, None] / 12) * (2 * last / RATE)
        bins = np.minimum(np.rint(places).astype(int), last)
        values = stft[:, frames[cells, None, None], bins]
        heights = np.sqrt(np.abs(values))
        best = np.einsum("cebh,eh->eb", heights, clearness[cells] + 0.05).argmax(axis=1)
        return _BENDS[best, None], values[:, np.arange(len(best)), best]

    bends, values = zip(*each_in_parallel(played, range(0, len(frames) or 1, _BATCH)), strict=True)
    return np.concatenate(bends), np.concatenate(values, axis=1)
