"""A few short excerpts in which all of a long recording's sources sound."""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._analysis.pitch.peaks import find_peaks
from .._core.scales import hz_to_midi
from .._core.threads import each_in_parallel, overlapped
from .._core.validation import Array
from .._data.framing import Framing, default_framing
from .._data.notes import UNKNOWN, Note
from .._data.offsets import centred
from .block_sizes import N_EXCERPTS

_SHORTLIST = 3 * N_EXCERPTS
_N_POSITIONS = 48
_SEMITONES, _N_REGISTERS = 2, 56
_N_BANDS = 8  # octaves, from the top
_FULL_HZ = 1500.0  # below this, more partials mean more notes and not a brighter timbre
_FAINT = 0.03  # of the loudest excerpt's level; below it, an excerpt counts for less
_ABSENT = 0.05  # of a feature's fraction of the file: how much of it is as bad as none
_ENOUGH_NOTES = 3  # of a source, to tell which player it is
_FADE = 0.03  # of an excerpt, at each end


class Thumbnail(NamedTuple):
    """Excerpts end to end at a level of 1, where they start in the file, and the file's length."""

    samples: Array
    starts: tuple[int, ...]
    n_samples: int


class _Excerpt(NamedTuple):
    start: int
    samples: Array
    level: float
    features: Array


def make_thumbnail(chunks: Iterable[Array], sample_rate: int, length: int) -> Thumbnail:
    """Pick excerpts of `length` samples from a file's consecutive chunks, in constant memory."""
    window = default_framing(sample_rate, length).window
    framing = Framing(window, len(window), len(window))  # no overlap, for speed
    shortlist: list[_Excerpt] = []
    n_samples, loudest, usual = 0, 0.0, np.zeros(_N_POSITIONS + _N_REGISTERS + _N_BANDS)

    def excerpt(chunk: Array, start: int) -> _Excerpt:
        samples = chunk[:, start : start + length].copy()
        level = level_of(samples)
        samples /= level or 1
        features = _features(samples.astype(np.float32, copy=False), framing, sample_rate)
        return _Excerpt(n_samples + start, samples, level, features)

    def excerpts(chunk: Array) -> tuple[Array, list[_Excerpt]]:
        starts = range(0, chunk.shape[1] - length + 1, length)
        return chunk, each_in_parallel(partial(excerpt, chunk), starts)

    for chunk, found in overlapped(excerpts, chunks):
        loudest = max([loudest, *(e.level for e in found)])
        n_samples += chunk.shape[1]
        if found:
            usual += _audible_features(found, loudest).sum(axis=0)
            shortlist = _most_telling(shortlist + found, usual, loudest, _SHORTLIST)
    picked = sorted(_most_telling(shortlist, usual, loudest, N_EXCERPTS), key=lambda e: e.start)
    fade = _fade(length)
    parts = [e.samples * (fade * _audibility(e.level, loudest)).astype(chunk.dtype) for e in picked]
    return Thumbnail(np.hstack(parts), tuple(e.start for e in picked), n_samples)


def with_named_notes(
    thumbnail: Thumbnail, excerpts: Iterable[Array], notes: Sequence[Note], sample_rate: int
) -> Thumbnail:
    """Add those of a file's consecutive excerpts that best show each source's written notes.

    Where few notes have a source, a block would otherwise have none to say who is who.
    """
    length, rows = thumbnail.samples.shape[1] // len(thumbnail.starts), np.array(notes, float)
    places = (rows[:, 1:3].mean(axis=1) * sample_rate // length).astype(int)
    is_used = (rows[:, 0] != UNKNOWN) & (places >= 0) & (places < thumbnail.n_samples // length)
    counts = np.zeros((thumbnail.n_samples // length, int(rows[:, 0].max()) + 1))
    np.add.at(counts, (places[is_used], rows[is_used, 0].astype(int)), 1)
    covered = counts[np.array(thumbnail.starts) // length % len(counts)].sum(axis=0)
    picked: list[int] = []
    while len(picked) < N_EXCERPTS:
        gains = np.minimum(counts, np.maximum(_ENOUGH_NOTES - covered, 0)).sum(axis=1)
        gains[picked + [start // length % len(counts) for start in thumbnail.starts]] = 0
        if not gains.any():
            break
        picked.append(int(gains.argmax()))
        covered += counts[picked[-1]]
    found = zip(range(max(picked, default=-1) + 1), excerpts, strict=False)
    added = [centred(samples, sample_rate) for index, samples in found if index in picked]
    parts = [(part * _fade(length) / (level_of(part) or 1)).astype(part.dtype) for part in added]
    starts = *thumbnail.starts, *(index * length for index in sorted(picked))
    return Thumbnail(np.hstack([thumbnail.samples, *parts]), starts, thumbnail.n_samples)


def _fade(length: int) -> Array:
    edge = np.minimum(np.arange(length), np.arange(length)[::-1]) / (_FADE * length)
    return np.asarray(np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2)


def level_of(samples: Array) -> float:
    """Return the root mean square of (n_channels, n_samples) audio, less any offset."""
    return float(np.sqrt(np.mean([channel.var(dtype=float) for channel in samples])))


def _features(samples: Array, framing: Framing, sample_rate: int) -> Array:
    """Say how much sounds at each position, in each register, and as hits in each octave.

    Heights are compressed, so that a soft source counts. A full excerpt has more of everything,
    since a model tells sources apart best where they play together.
    """
    magnitude = np.abs(framing.forward(samples))
    peaks = find_peaks(magnitude, sample_rate / framing.n_fft)
    weights = np.sqrt(np.maximum(peaks.heights - peaks.floors, 0)).ravel()
    places = np.linspace(0, _N_POSITIONS - 1, len(samples)) @ peaks.channels
    registers = hz_to_midi(np.maximum(peaks.frequencies, 9)) / _SEMITONES
    histograms = [
        np.bincount(np.minimum(np.rint(slots).astype(int), size - 1).ravel(), weights, size)
        for slots, size in ((places, _N_POSITIONS), (registers, _N_REGISTERS))
    ]
    # A hit lifts a band's median bin for a moment, which a partial does not.
    spectra = magnitude.sum(axis=1) / (magnitude.max() or 1)
    edges = framing.n_bins >> np.arange(_N_BANDS + 1)
    floors = [np.median(spectra[:, low : max(high, 1)], axis=1) for high, low in pairwise(edges)]
    hits = np.sqrt(np.maximum(floors - np.median(floors, axis=1, keepdims=True), 0)).sum(axis=1)
    roots = weights.reshape(peaks.heights.shape)
    roots = roots / (roots.max(axis=1, keepdims=True) + 1e-9)
    fullness = 1 + roots[peaks.frequencies < _FULL_HZ].sum() / len(roots)
    return np.asarray(fullness**2 * np.concatenate([*histograms, hits]))


def _audibility(level: float, loudest: float) -> float:
    return min(1.0, level / (_FAINT * loudest)) if level else 0.0


def _audible_features(excerpts: list[_Excerpt], loudest: float) -> Array:
    return np.array([e.features * _audibility(e.level, loudest) for e in excerpts])


def _most_telling(
    excerpts: list[_Excerpt], usual: Array, loudest: float, count: int
) -> list[_Excerpt]:
    """Pick greedily for the sum of each feature's logarithm, so that the missing ones come first.

    A feature counts by the root of its fraction of the file: a rare source gets more room in the
    thumbnail than it has in the file, and a stray noise does not take it over.
    """
    features = _audible_features(excerpts, loudest)
    features /= features.sum(axis=1).max() or 1
    fractions = usual / (usual.sum() or 1)
    covered = _ABSENT * (fractions + fractions.mean()) + 1e-12
    left = list(range(len(excerpts)))
    picked: list[_Excerpt] = []
    while left and len(picked) < count:
        best = left.pop(int(np.argmax(np.log(covered + features[left]) @ np.sqrt(fractions))))
        covered += features[best]
        picked.append(excerpts[best])
    return picked
