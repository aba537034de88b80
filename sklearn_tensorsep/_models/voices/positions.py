"""Which position of a panned mix each fitted source has."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._analysis.space.pan_directions import PROMINENT_SUPPORT
from ..._core.arrays import unit_rows
from ..._core.validation import Array
from ..._data.spectrogram import Spectrogram
from ..._measurements.analysis import analysis_of
from ..._stages.instrumentation import Instrumentation

_CLEARLY_NEARER = 0.5


def nearest_positions(
    spectrogram: Spectrogram, gains: Array, band: Instrumentation
) -> Array | None:
    """Give each source the position that its gains lie nearest to, or zeros if it is spread out."""
    if spectrogram.stft.shape[1] == 1:
        return None
    found = analysis_of(spectrogram).directions(spectrogram)
    n_positions = (found.support > PROMINENT_SUPPORT).sum()
    kinds = (kind for kind, *_ in band.priors)
    is_spread = [bool(k and (k.is_rest or k.is_kit or k.is_noise or k.members)) for k in kinds]
    if not found.is_panned or n_positions > len(gains):
        return None  # some source has several positions, or none
    vectors = found.vectors[: len(gains)]
    similarity = gains @ np.abs(vectors.T)
    is_one_each = len(vectors) == len(similarity) and not any(is_spread)
    places = (
        linear_sum_assignment(similarity, True)[1] if is_one_each else similarity.argmax(axis=1)
    )
    return np.asarray(vectors[places] * ~np.array(is_spread)[:, None])


def clear_positions(positions: Array | None, gains: Array) -> Array | None:
    """A source whose gains lie between two positions has notes of both, and is left without one."""
    if (
        positions is None
        or len(places := np.unique(np.abs(positions[positions.any(axis=1)]), axis=0)) < 2
    ):
        return None
    angles = np.sort(np.arccos(np.minimum(unit_rows(gains) @ places.T, 1)), axis=1)
    return np.asarray(positions * (angles[:, :1] < _CLEARLY_NEARER * angles[:, 1:2]))
