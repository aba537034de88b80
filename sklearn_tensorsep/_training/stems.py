"""A track as training sees it: stems at the networks' rate, with what is true of each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import soxr

from .._analysis.pitch.log_spectra import RATE
from .._core.validation import Array

CURVE_STEP = 0.008  # seconds between the points of a pitch curve
_EDGE = 64  # samples that resampling may lose


class Line(NamedTuple):
    """One player's rows of (onset, offset, MIDI pitch). `timbre` is None if it is not known.

    Labels that are not exact may merge repeated notes. Where the players are not known, one line
    holds the notes of them all.
    """

    notes: Array
    timbre: str | None
    decays: bool
    is_exact: bool = True
    is_one_player: bool = True


class Stem(NamedTuple):
    """(n_channels, n_samples) audio. A mixture without true stems is one, with all the lines.

    `part` is one of a song's parts, a kind of noise, or "rest" where it may hold several parts.
    `curve` is a singer's MIDI pitch at every `CURVE_STEP`, with NaN in a rest.
    """

    audio: Array
    part: str
    lines: tuple[Line, ...] = ()
    curve: Array | None = None

    @property
    def n_samples(self) -> int:
        return int(self.audio.shape[1])


class Track(NamedTuple):
    """`sample_rate` is the one that it was recorded at."""

    stems: list[Stem]
    sample_rate: int


def lines_of(stems: Sequence[Stem]) -> list[Line]:
    return [line for stem in stems for line in stem.lines]


def resampled(audio: Array, rate: float, new_rate: float) -> Array:
    if rate == new_rate:
        return audio
    return np.array([soxr.resample(channel, rate, new_rate, "MQ") for channel in audio])


def excerpt(stem: Stem, start: int, n_samples: int, shift: int = 0) -> Stem:
    """Play a stem from a sample on, faster by `shift` semitones. One that ends starts again."""
    speed, length = 2 ** (shift / 12), stem.n_samples
    needed = round(n_samples * speed) + _EDGE * bool(shift)
    n_rounds = -(-(start + needed) // length)
    audio = np.tile(stem.audio, n_rounds) if n_rounds > 1 else stem.audio
    audio = resampled(audio[:, start : start + needed], RATE * speed, RATE)[:, :n_samples]

    def moved(line: Line) -> Line:
        notes = np.vstack([line.notes + [k * length / RATE] * _TIMES for k in range(n_rounds)])
        notes = (notes - start / RATE * _TIMES + [0, 0, shift]) / [speed, speed, 1]
        notes = notes[(notes[:, 1] > 0) & (notes[:, 0] < n_samples / RATE)]
        return line._replace(notes=notes)

    curve = stem.curve
    if curve is not None:
        places = (start + np.arange(0, n_samples, CURVE_STEP * RATE) * speed) % length
        points = np.rint(places / RATE / CURVE_STEP).astype(int)
        curve = curve[np.minimum(points, len(curve) - 1)] + shift
    lines = (line for line in map(moved, stem.lines) if len(line.notes))
    return Stem(audio, stem.part, tuple(lines), curve)


_TIMES = np.array([1.0, 1.0, 0.0])  # the columns of a line that are in seconds
