"""Finds the files of a track that are only the sum of others, whatever their names."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from .._core.validation import Array
from .._io.audio.clips import Clip
from .._io.audio.reading import read_audio, read_blocks

_PLACES, _SECONDS = (0.3, 0.6), 0.5  # the first look, in shares of the track
_BLOCK_SAMPLES = 2**17
# Of a file's energy, what the others may leave unexplained. A lossy codec or a limiter leaves some.
_SUM_ERROR, _COPY_ERROR = 0.05, 0.01


def sums_and_copies(clips: Sequence[Clip], seconds: float) -> tuple[list[int], list[int]]:
    """Return the files that several others add up to, at any gains, and those that one repeats.

    Two short looks clear nearly every track. Only one that they do not is read whole.
    """
    starts = (max(place * seconds - _SECONDS / 2, 0) for place in _PLACES)
    looks = ([read_audio(replace(c, start=t, end=t + _SECONDS))[0] for c in clips] for t in starts)
    try:
        with warnings.catch_warnings(action="ignore"):
            products = _products(looks)
            if products.any() and not any(_judged(products)):
                return [], []
            readers = (read_blocks(clip, _BLOCK_SAMPLES) for clip in clips)
            return _judged(_products(zip_longest(*readers, fillvalue=np.zeros((1, 0)))))
    except ValueError:  # damage is reported when the track is used
        return [], []


def _products(stretches: Iterable[Sequence[Array]]) -> Array:
    """Return the inner products of the files' summed channels."""

    def of(blocks: Sequence[Array]) -> Array:
        rows = np.zeros((len(blocks), max(block.shape[1] for block in blocks)))
        for row, block in zip(rows, blocks, strict=True):
            row[: block.shape[1]] = block.sum(axis=0)
        rows -= rows.mean(axis=1, keepdims=True)
        return rows @ rows.T

    return np.asarray(sum(map(of, stretches)))


def _judged(products: Array) -> tuple[list[int], list[int]]:
    from scipy.optimize import nnls  # slow to import

    heard = np.flatnonzero(products.diagonal())
    norms = np.sqrt(products.diagonal()[heard])
    cosines = products[np.ix_(heard, heard)] / np.outer(norms, norms)
    values, vectors = np.linalg.eigh(cosines)
    signals = (vectors * np.sqrt(values.clip(0))).T  # short columns with the files' products
    sums, copies = [], []
    for k, index in enumerate(heard.tolist() if len(heard) > 1 else []):
        # A part is a sum less the other parts, but never with gains that are all positive.
        by_all = nnls(np.delete(signals, k, axis=1), signals[:, k])[1] ** 2
        by_one = 1 - np.delete(cosines[k], k).clip(0).max() ** 2
        if by_all < min(_SUM_ERROR, by_one / 2 - 1e-6):
            sums.append(index)
        elif by_one < _COPY_ERROR:
            copies.append(index)
    return sums, copies
