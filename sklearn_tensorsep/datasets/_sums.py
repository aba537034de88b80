"""Finds the files of a track that are only the sum of others, whatever their names."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from .._bss.padding import delay_of, differ_by_padding
from .._core.validation import Array
from .._io.audio.clips import Clip
from .._io.audio.reading import audio_info, read_audio, read_blocks

_PLACES, _SECONDS = (0.3, 0.6), 0.5  # the first look, in shares of the track
_BLOCK_SAMPLES = 2**17
# Of a file's energy, what the others may leave unexplained. A lossy codec or a limiter leaves some.
_SUM_ERROR, _COPY_ERROR = 0.05, 0.01
_ROUNDING = 1e-6


def sums_and_copies(clips: Sequence[Clip]) -> tuple[list[int], list[int]]:
    """Return the files that several others add up to, at any gains, and those that one repeats.

    Two short looks clear nearly every track. Only one that they do not is read whole.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            rates, _, lengths = zip(*map(audio_info, clips), strict=True)
            starts = [max(place * min(lengths) / rates[0] - _SECONDS / 2, 0) for place in _PLACES]
            moved = _in_step(clips, np.subtract(lengths, min(lengths)), rates[0], starts[0])
            tries = (_examined(own, starts) for own in dict.fromkeys(map(tuple, (clips, moved))))
            return max(tries, key=lambda found: len(found[0]))
    except ValueError:  # damage is reported when the track is used
        return [], []


def _examined(clips: Sequence[Clip], starts: Sequence[float]) -> tuple[list[int], list[int]]:
    products = _products([_look(clip, start) for clip in clips] for start in starts)
    if products.any() and not any(_judged(products)):
        return [], []
    readers = (read_blocks(clip, _BLOCK_SAMPLES) for clip in clips)
    return _judged(_products(zip_longest(*readers, fillvalue=np.zeros((1, 0)))))


def _look(clip: Clip, start: float) -> Array:
    start += clip.start
    return read_audio(replace(clip, start=start, end=start + _SECONDS))[0]


def _in_step(clips: Sequence[Clip], extras: Array, rate: int, start: float) -> list[Clip]:
    """A file that is a little longer than the shortest may begin with a codec's delay."""
    moved = list(clips)
    if late := [k for k, n in enumerate(extras) if n and differ_by_padding(0, n, rate)]:
        looks = [_look(clip, start).sum(axis=0) for clip in clips]
        length = min(map(len, looks))
        prompt = np.sum([own[:length] for k, own in enumerate(looks) if k not in late], axis=0)
        for k in late:
            moved[k] = replace(clips[k], start=delay_of(looks[k], prompt, extras[k]) / rate)
    return moved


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
    heard = np.flatnonzero(products.diagonal())
    norms = np.sqrt(products.diagonal()[heard])
    cosines = products[np.ix_(heard, heard)] / np.outer(norms, norms)
    values, vectors = np.linalg.eigh(cosines)
    signals = (vectors * np.sqrt(values.clip(0))).T  # short columns with the files' products
    errors = 1 - cosines.clip(0) ** 2  # what one file leaves of another
    kept = list(range(len(heard)))

    def is_sum(k: int) -> bool:
        others = [own for own in kept if own != k]
        # A second mix would explain the first alone.
        groups = filter(None, (others, [own for own in others if errors[k, own] > _COPY_ERROR]))
        return any(
            _error(signals[:, own], signals[:, k]) < min(_SUM_ERROR, errors[k, own].min() / 2)
            for own in groups
        )

    while sums := set(filter(is_sum, kept)):
        kept = [k for k in kept if k not in sums]
    copies = [k for k in kept if (errors[k, kept] < _COPY_ERROR).sum() > 1]
    return np.delete(heard, kept).tolist(), heard[copies].tolist()


def _error(parts: Array, whole: Array) -> float:
    """A part is a sum less the other parts, but never with gains that are all positive."""
    from scipy.optimize import nnls  # slow to import

    return float(nnls(parts, whole)[1] ** 2 + _ROUNDING)
