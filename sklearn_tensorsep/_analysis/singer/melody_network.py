"""A small network that gives, in each frame, the probability that a lead voice sings each pitch."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..._core.filterbanks import along_bins, log_triangles, scale_rows
from ..._core.scales import midi_to_hz
from ..._core.validation import Array
from ..._data.melody import Melody
from ..._networks.checkpoints import Weights
from ..._networks.layers import softmax
from ..._networks.unet import in_chunks
from .features import FREQUENCIES, SingerFeatures, running_level
from .lines import STEPS, Register

VOICE = Register(38, 86, 15, 0.85)  # D2 to D6
POOLED = 3  # steps of `VOICE.pitches` to a row of the network
ROWS = Melody.PITCHES

_PER_SEMITONE = STEPS // POOLED
_GRID = ROWS[0] + np.arange(-12 * _PER_SEMITONE, 81 * _PER_SEMITONE) / _PER_SEMITONE
_FLOOR, _SMOOTHED_BINS = 0.01, 21
# The multiples of a pitch at which each map is read.
_RATIOS = (
    (0.5, 1, 2, 3, 4, 6, 9),  # the level
    (0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10),  # its height over the bins around
    (1, 2, 3, 4, 5, 6, 8),  # the unsteady mask
    (1, 2, 3, 4, 6),  # the novel mask
    (1, 2, 3, 4, 6),  # the central mask
)


def _readings() -> Array:
    """Return the column of `pitch_maps` for each row and reading."""
    rows = np.arange(len(ROWS)) + (octave := 12 * _PER_SEMITONE)
    places = [
        index * len(_GRID) + np.minimum(rows + round(octave * np.log2(ratio)), len(_GRID) - 1)
        for index, ratios in enumerate(_RATIOS)
        for ratio in ratios
    ]
    return np.column_stack([*places, len(_RATIOS) * len(_GRID) + np.arange(len(ROWS))])


READINGS = _readings()


def pitch_maps(features: SingerFeatures, saliences: Array) -> Array:
    """Return the features on a pitch axis, and then the salience, side by side."""
    bands = log_triangles(midi_to_hz(_GRID), FREQUENCIES, 12 * _PER_SEMITONE)
    bands = scale_rows(bands, 1 / bands.sum(axis=1)).T
    magnitude = features.magnitude
    magnitude = magnitude / running_level(magnitude[:, 8:], features.frame_seconds)
    level = along_bins(magnitude, bands) + _FLOOR
    around = along_bins(uniform_filter1d(magnitude, _SMOOTHED_BINS, axis=1), bands) + _FLOOR
    unsteady, novel, central = (along_bins(magnitude * m, bands) / level for m in features[1:4])
    pooled = saliences.reshape(len(saliences), -1, POOLED).max(axis=2)
    maps = np.log(level) / 2 + 0.3, 1.5 * np.log(level / around), 3 * unsteady - 1, 4 * novel - 1
    return np.hstack([*maps, 3 * central - 2.5, 3 * np.sqrt(pooled) - 1], dtype=np.float32)


def pitch_probabilities(weights: Weights, maps: Array) -> Array:
    """Return (n_frames, n_rows + 1). The last column is the probability that nobody sings."""
    logits = in_chunks(weights, lambda frames: maps[frames].take(READINGS, axis=1), len(maps))
    return np.asarray(softmax(np.pad(logits[..., 0], ((0, 0), (0, 1))), 1))
