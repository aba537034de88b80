"""Running medians, which tell what is steady in time from what is flat in frequency."""

import numpy as np

from .._core.kernels.compiling import kernel
from .._core.threads import in_batches
from .._core.validation import Array

# Columns filtered together: their sorted windows stay in the first cache.
_LANES = 128


def median_split(magnitude: Array, n_frames: int, n_bins: int) -> tuple[Array, Array]:
    """Return the medians over time (harmonic) and over frequency (percussive).

    All three arrays are (n_frames, [n_channels,] n_bins). This is FitzGerald's
    "Harmonic/Percussive Separation Using Median Filtering".
    """
    return running_median(magnitude, n_frames, axis=0), running_median(magnitude, n_bins, axis=-1)


def running_median(values: Array, size: int, *, axis: int) -> Array:
    """Filter the first (0) or last (-1) axis, with mirrored ends. An even size grows by one."""
    values = np.ascontiguousarray(values)
    medians = np.empty_like(values)
    shape = (len(values), -1) if axis == 0 else (-1, values.shape[-1])
    source, target = values.reshape(shape), medians.reshape(shape)
    length, n_lanes = source.shape if axis == 0 else source.shape[::-1]
    order = np.pad(np.arange(length), size // 2, mode="symmetric")

    def run(lanes: slice) -> None:
        if axis == 0:
            target[:, lanes] = _slide(source[:, lanes].copy(), order)
        else:
            target[lanes] = _slide(source[lanes].T.copy(), order).T

    in_batches(run, n_lanes, _LANES, values.size * size)
    return medians


@kernel
def _slide(columns: Array, order: Array) -> Array:
    """Keep each column's window sorted, without branches, so that columns run as vectors.

    One pass up the ranks closes the gap of the value that leaves, and inserts the one that enters.
    """
    size, n_lanes = len(order) - len(columns) + 1, columns.shape[1]
    medians = np.empty_like(columns)
    window = np.full((size + 1, n_lanes), np.inf, columns.dtype)
    unfilled = window[size].copy()
    carried = np.empty(n_lanes, columns.dtype)
    for step in range(len(order)):
        leaving = columns[order[step - size]] if step >= size else unfilled
        for lane in range(n_lanes):
            carried[lane] = columns[order[step], lane]
        for rank in range(size):
            here, above = window[rank], window[rank + 1]
            for lane in range(n_lanes):
                value, next_up, new = here[lane], above[lane], carried[lane]
                kept = value if value < leaving[lane] else next_up
                here[lane] = kept if kept < new else new
                carried[lane] = new if kept < new else kept
        if step >= size - 1:
            for lane in range(n_lanes):
                medians[step - size + 1, lane] = window[size // 2, lane]
    return medians
