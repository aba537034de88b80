"""A lead voice's pitch curve, with what a melody stage may know of it besides."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core.public import public
from .._core.scales import hz_to_midi
from .._core.validation import Array


@public()
class Melody(tuple[Array, Array]):
    """The pair (times, hertz), with what a melody stage knows of each moment.

    Parameters
    ----------
    times : array of shape (n_times,)
        Rising seconds.
    hertz : array of shape (n_times,)
        The fundamental frequency. NaN, 0 and anything lower mean a rest.
    confidence : array of shape (n_times,), default=1
        From 0 to 1: how far the line stands out as a voice. `SongNMF` scales the voice by it.
    probabilities : array of shape (n_times, 144), optional
        The probability that each of `Melody.PITCHES` is sung, from D2 to D6 in thirds of a
        semitone. What a row lacks to 1 is that of a rest. `MaskRefiner` reads them.

    Examples
    --------
    >>> times, hertz = Melody([0.0, 0.01, 0.02], [220.0, 221.0, 0.0])
    >>> hertz
    array([220., 221.,  nan])
    """

    PITCHES: ClassVar[Array] = 38 + (np.arange(144) + 1 / 3) / 3

    confidence: Array
    probabilities: Array | None

    def __new__(
        cls,
        times: ArrayLike,
        hertz: ArrayLike,
        *,
        confidence: ArrayLike = 1.0,
        probabilities: ArrayLike | None = None,
    ) -> Self:
        times, hertz = np.asarray(times, float), np.asarray(hertz, float)
        is_pair = times.ndim == 1 and times.shape == hertz.shape and not np.isinf(hertz).any()
        if not (is_pair and np.isfinite(times).all() and (np.diff(times) > 0).all()):
            raise ValueError(
                "A melody must be rising times in seconds, and a frequency or NaN for each; got "
                f"arrays of shapes {times.shape} and {hertz.shape}."
            )
        melody = super().__new__(cls, (times, np.where(hertz > 0, hertz, np.nan)))
        melody.confidence = _fractions("confidence", confidence, times.shape)
        melody.probabilities = None
        if probabilities is not None:
            shape = len(times), len(cls.PITCHES)
            melody.probabilities = _fractions("probabilities", probabilities, shape)
        return melody

    def __getnewargs__(self) -> tuple[Any, ...]:
        return tuple(self)


def as_melody(pair: Any) -> Melody:
    if not isinstance(pair, Melody) and len(pair) != 2:
        raise ValueError(f"A melody must be the pair (times, hertz), got {len(pair)} items.")
    return pair if isinstance(pair, Melody) else Melody(*pair)


def pitches_at(melody: Melody, times: Array) -> Array:
    """Return MIDI pitches, read between the melody's moments but not across a leap or a rest."""
    if not len(known := melody[0]):
        return np.full(len(times), np.nan)
    pitches = hz_to_midi(melody[1])
    nearest = pitches[np.rint(np.interp(times, known, np.arange(len(known)))).astype(int)]
    between = np.interp(times, known, pitches)
    step = np.ptp(known) / max(len(known) - 1, 1)
    is_inside = (times >= known[0] - 2 * step) & (times <= known[-1] + 2 * step)
    return np.where(is_inside, np.where(np.abs(between - nearest) < 0.75, between, nearest), np.nan)


def _fractions(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Array:
    array = np.asarray(values, np.float32)
    if array.shape not in ((), shape) or not ((array >= 0) & (array <= 1)).all():
        raise ValueError(f"{name} must be numbers from 0 to 1, of shape {shape}.")
    return np.broadcast_to(array, shape)
