"""Separating again, only where the notes have changed."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .._core.steps import tags_of
from .._core.validation import Array, Seed, check_sample_rate
from .._data.excerpts import cut_hints, with_every_part
from .._data.hints import Hints, make_hints
from .._data.instruments import INSTRUMENTS
from .._data.notes import UNKNOWN, Notes, notes_in, table_of
from .._data.recording import Recording
from .._measurements.analysis import analysed
from .._recipes.table import make_separator
from .._stages.assigner import PlayerAssigner
from .._training.trainable import trainables_in
from .changes import differing, new_pins, segments_around, without_overruled
from .neighbours import reassigned

# In seconds.
_REACH = 2.0  # from a pinned note, within which other notes may change hands
_RINGING = 0.6  # by which a note's stem may change outside the note
_FADE = 0.1
_CONTEXT, _SHORTEST_FIT, _LONGEST_SEGMENT = 2.0, 14.0, 20.0


def correct(
    stems: Any,
    notes: Iterable[Sequence[float]],
    corrected: Iterable[Sequence[float]],
    *,
    sample_rate: int,
    instruments: Sequence[str | None] | None = None,
    method: Any = "auto",
    random_state: Seed = 0,
    progress: Callable[[float], object] | None = None,
) -> Notes:
    """Mend stems in place after some of their notes were corrected, and return the new notes.

    A corrected note of probability 1 is pinned. The assigner learns from it, and may give the
    doubtful notes within two seconds of it to other players. Only the segments in which notes have
    changed are then separated again, so the time does not depend on the recording's length.

    Parameters
    ----------
    stems : array of shape (n_sources, n_channels, n_samples)
        A separation, which sums to the mixture. It may be a memory map, or anything else that has
        a `shape` and whose segments `[..., start:stop]` can be read and written.
    notes : Notes
        The notes that made the stems, as `separate_file` gives them with `transcribe=True`.
    corrected : Notes
        The same, with rows changed, added or left out. Each needs a source.
    sample_rate : int
        Samples per second.
    instruments : sequence of str or None, optional
        What probably plays each source. It matters for drums and noise, which have no notes.
    method : str or estimator, default="auto"
        A recipe or a separator that follows notes.
    random_state : int or RandomState, default=0
        The seed of a recipe.
    progress : callable, optional
        It is called after each segment with the fraction of the work that is done.

    Returns
    -------
    Notes
        The corrected notes, with what the assigner has changed around them.
    """
    check_sample_rate(sample_rate)
    if len(getattr(stems, "shape", ())) != 3:
        raise ValueError("stems must be an array of shape (n_sources, n_channels, n_samples).")
    hints = make_hints(stems.shape[0], unscored=(), likely_instruments=instruments)
    before, after = (
        table_of(make_hints(stems.shape[0], notes=rows)["notes"] or ())
        for rows in (notes, corrected)
    )
    if UNKNOWN in before[:, 0] or UNKNOWN in after[:, 0]:
        raise ValueError("Each note needs its source, and not -1.")
    if isinstance(method, str):
        method = make_separator(method, random_state=random_state)
    if not tags_of(method, hints).takes_notes:
        raise ValueError("This method does not follow notes, so it cannot be corrected by them.")
    assigners = (stage for stage in trainables_in(method) if isinstance(stage, PlayerAssigner))
    assigner = next(assigners, PlayerAssigner())
    pins, after = new_pins(before, after), without_overruled(before, after)
    reaches, players = segments_around(pins, _REACH, 0), _players(before, hints)
    segments = list(_segments(differing(before, after), stems.shape[2] / sample_rate))
    for number, (start, stop) in enumerate(segments, 1):
        excerpt = _Excerpt(stems, sample_rate, start, stop)
        near = [(max(a, start), min(b, stop)) for a, b in reaches]
        after = excerpt.with_neighbours_moved(after, near, assigner)
        hints["notes"] = with_every_part(notes_in(after), players)
        changed = segments_around(differing(before, after), _RINGING, 2 * _FADE)
        excerpt.mend(method, hints, [(max(a, start), min(b, stop)) for a, b in changed])
        if progress:
            progress(number / len(segments))
    return notes_in(after[np.lexsort(after.T[::-1])])


def _players(rows: Array, hints: Hints) -> Notes:
    """Return a note of each pitched source. One left without notes is silent, not a drum."""
    kinds = enumerate(hints["likely_instruments"] or ())
    named = [(k, 0, 0, 60) for k, name in kinds if name and INSTRUMENTS[name].is_pitched]
    return Notes([*named[: hints["n_sources"]], *rows[:, :4].tolist()])


def _segments(changed: Array, duration: float) -> Iterator[tuple[float, float]]:
    """Yield the times in which the stems may change, in pieces that are fitted at once."""
    for start, stop in segments_around(changed, _REACH + _RINGING, _CONTEXT):
        if (length := min(stop, duration) - (start := max(start, 0))) > 0:
            edges = np.linspace(start, start + length, math.ceil(length / _LONGEST_SEGMENT) + 1)
            yield from pairwise(edges.tolist())


class _Excerpt:
    """The mixture around a segment. It is long enough for a fit to learn each player's timbre."""

    def __init__(self, stems: Any, rate: int, start: float, stop: float) -> None:
        length = max(stop - start + 2 * _CONTEXT, _SHORTEST_FIT)
        origin = min((start + stop - length) / 2, stems.shape[2] / rate - length)
        self.stems, self.rate, self.first = stems, rate, round(max(origin, 0) * rate)
        mixture = stems[..., self.first : self.first + math.ceil(length * rate)].sum(axis=0)
        self.recording = analysed(Recording(mixture, rate))
        self.start, self.stop = self.first / rate, self.first / rate + self.recording.duration

    def with_neighbours_moved(
        self, rows: Array, near: list[tuple[float, float]], assigner: PlayerAssigner
    ) -> Array:
        is_inside = (rows[:, 2] > self.start) & (rows[:, 1] < self.stop)
        inside, (starts, stops) = rows[is_inside], np.reshape(near, (-1, 2)).T
        is_near = ((inside[:, 1:2] >= starts) & (inside[:, 2:3] <= stops)).any(axis=1)
        moved = reassigned(inside, is_near, self.recording, self.start, assigner)
        return np.vstack([rows[~is_inside], moved])

    def mend(self, method: Any, hints: Hints, spans: list[tuple[float, float]]) -> None:
        """Fade to the new stems in each span. Both sum to the mixture, and so does every blend."""
        if not (spans := [(start, stop) for start, stop in spans if start < stop]):
            return
        hints = cut_hints(hints, [(self.start, self.stop, 0.0)])
        (fresh,) = method.predict([self.recording.replace(**hints)])
        for start, stop in spans:
            first = max(round((start - _FADE) * self.rate), self.first)
            last = min(round((stop + _FADE) * self.rate), self.first + self.recording.n_samples)
            times, old = np.arange(first, last) / self.rate, self.stems[..., first:last]
            weights = (1 + np.minimum(times - start, stop - times) / _FADE).clip(0, 1)
            change = fresh[..., first - self.first : last - self.first] - old
            self.stems[..., first:last] = old + weights.astype(old.dtype) * change
