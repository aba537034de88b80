"""Follows several voices at once, each on one pitch at a time.

Two voices at a time get their best joint path while the others stay, so voices can cross, swap,
rest and meet in unison, and the cost grows only with the square of their number. A pair's
score in a frame is the sum of

- the joint salience of all voices' pitches (`add_coverage`),
- each voice's preference: its register, its range, and later its expression,
- a bonus for a unison of two sources,
- once timbres are known, the likelihood of the peaks' heights (`add_likelihood`),

and a path pays `_CHANGE` for each onset or offset and `_LEAP` for each semitone.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..._core.defaults import DEFAULT_HOP_SECONDS
from ..._core.scales import midi_to_hz
from ..._core.threads import in_parallel
from ..._core.validation import Array
from ..._data.hints import PitchRange
from ..pitch.candidates import HIGHEST_PITCH, LOWEST_PITCH, N_HARMONICS, find_candidates
from ..pitch.contours import Contours, contours_of_voices
from ..pitch.peaks import Peaks, frame_scale
from ..space.delays import delay_likelihood
from .expression import expression_features, expression_scores
from .idle_voices import find_idle_spans
from .pair_paths import add_coverage, add_likelihood, best_path

# Scores are in halves of a voice's part of a loud frame, at the default hop.
_CHANGE, _LEAP = 0.3, 0.01
_REST = 0.005
_FIRST_UNISON, _UNISON = 0.02, 0.04  # before the timbres are known, and after
_PULL, _FARTHEST = 0.0006, 20.0  # toward a voice's register: per squared semitone, and its reach
_RANGE_MARGIN, _BARRED = 0.75, 9.0
_TIMBRE, _EXPRESSION = 1.5, 0.04  # how much each counts beside harmonicity
_NOISE, _UNEXPLAINED = 0.3, 0.05  # fractions of the floor, and of each peak, that need no voice
_ECHO = 0.7  # a peak with less sustain is no evidence of a voice
_UNSEEN = 0.02  # the fraction of a timbre that is spread over all harmonics


class Timbres(NamedTuple):
    """What a fit has learned of each source."""

    weights: Array  # (n_sources, N_HARMONICS)
    filters: Array  # (n_sources, n_bins)
    gains: Array  # (n_sources, n_channels)
    bin_hz: float


class Tracker:
    """`sources` gives each voice's source. Without `ranges`, voices start from low to high.

    The voices' registers are taken from the frames of `tutti`, by default from all.
    """

    def __init__(
        self,
        peaks: Peaks,
        frame_seconds: float,
        sources: Array,
        ranges: Sequence[PitchRange] | None = None,
        tutti: slice = slice(None),
    ) -> None:
        self.tutti = tutti
        self.peaks, self.frame_seconds, self.sources = peaks, frame_seconds, sources
        n_voices = len(sources)
        known = [span or (LOWEST_PITCH, HIGHEST_PITCH) for span in ranges or [None] * n_voices]
        self.limits = np.array(known)[sources] + [-_RANGE_MARGIN, _RANGE_MARGIN]
        self.weights = peaks.weights * np.float32(n_voices / 2)
        low, high = max(self.limits.min(), 1), self.limits.max()
        self.candidates = find_candidates(peaks, self.weights, n_voices, low, high)
        self.worth = self.candidates.scores * self.weights[:, None]
        rising = 1 + np.argsort(self.candidates.pitches[:, 1 : 1 + n_voices], axis=1)
        ranks = np.argsort(np.argsort(self.limits.sum(axis=1), kind="stable"))
        self.path = np.ascontiguousarray(rising[:, ranks])
        self._features: Array | None = None
        self._idle = np.zeros(self.path.T.shape, bool)

    @property
    def pitches(self) -> Array:
        """Each voice's MIDI pitch, or 0 where it rests; (n_frames, n_voices)."""
        return np.take_along_axis(self.candidates.pitches, self.path, axis=1)

    def contours(self) -> Contours:
        """Return the voices' notes."""
        levels = np.take_along_axis(self.candidates.levels(self.peaks), self.path, axis=1)
        return contours_of_voices(self.pitches, levels, self.sources, self.frame_seconds)

    @property
    def explained(self) -> float:
        """The fraction of the peaks' weight that lies on the voices' harmonics, above the noise."""
        closeness = np.take_along_axis(self.candidates.closeness, self.path[..., None], axis=1)
        clear = 1 - self.peaks.floors / np.maximum(self.peaks.heights, 1e-9)
        weights = self.weights * (self.peaks.sustain > _ECHO)
        return float((closeness.max(axis=1) * clear * weights).sum() / (weights.sum() or 1))

    def follow(self, register_shifts: Array | float = 0.0) -> None:
        """Track by harmonicity, continuity and register alone."""
        for shifts in (register_shifts, 0.0):
            self._sweep(self._preferences(shifts), _FIRST_UNISON, None)

    def reassign(self, timbres: Timbres, angles: Array | None = None) -> None:
        """Track again, knowing how each source sounds, where it stands and how it plays.

        `angles` are the peaks' `phase_differences`, for a recording in a room.
        """
        if self._features is None:
            self._features = expression_features(self.peaks, self.candidates, self.frame_seconds)
        expression = expression_scores(self._features, self.path, self.sources)[self.sources]
        peaks, n_channels = self.peaks, self.peaks.channels.shape[1]
        heights = np.maximum(peaks.heights - peaks.floors, 0) * peaks.sustain
        scale = frame_scale(heights) * np.float32(_TIMBRE * len(self.sources) / 2)
        noise = (_NOISE * peaks.floors + _UNEXPLAINED * heights) * scale + 1e-6
        arrays = (
            ((heights * scale)[:, None] * peaks.channels).reshape(len(heights), -1),
            np.tile(noise / n_channels, n_channels),
            self._templates(timbres, angles),
        )

        likelihood = partial(add_likelihood, *arrays)

        self._sweep(self._preferences(0.0) + _EXPRESSION * expression, _UNISON, likelihood)

    def _templates(self, timbres: Timbres, angles: Array | None) -> Array:
        """Return the height that each source expects at each peak, for each candidate and channel.

        That is harmonic weight * filter, normalised over the harmonics, times closeness and gain.
        """
        candidates = self.candidates
        hertz = midi_to_hz(candidates.pitches)[..., None] * np.arange(1, N_HARMONICS + 1)
        in_band = hertz < self.peaks.top
        bins = np.minimum(hertz / timbres.bin_hz, timbres.filters.shape[1] - 1).astype(np.int32)
        # Flat indices, since take_along_axis is slow.
        firsts = N_HARMONICS * np.arange(bins[..., 0].size, dtype=np.int32) - 1
        nearest = candidates.harmonics + firsts.reshape(*bins.shape[:2], 1)
        shape = len(timbres.gains), *bins.shape[:2], *self.peaks.channels.shape[1:]
        templates = np.empty(shape, np.float32)
        for source, (weights, response, gains) in enumerate(zip(*timbres[:3], strict=True)):
            expected = (weights * response.take(bins) * in_band).astype(np.float32)
            expected /= expected.sum(axis=2, keepdims=True) + 1e-30
            at_peaks = (expected.take(nearest) + _UNSEEN / N_HARMONICS) * candidates.closeness
            if angles is not None:
                at_peaks *= delay_likelihood(angles, self.peaks, self._owned(source))[:, None]
            pans = gains[:, None] / (gains.sum() or 1)
            np.multiply(at_peaks[:, :, None], pans, out=templates[source])
        return templates.reshape(*shape[:3], -1)

    def _owned(self, source: int) -> Array:
        """The weight of the peaks that a source explains and no other does."""
        worth = np.take_along_axis(self.worth, self.path[..., None], axis=1)
        is_its = self.sources == source
        explained, others = (worth[:, side].max(axis=1, initial=0) for side in (is_its, ~is_its))
        return np.asarray(np.maximum(explained - others, 0))

    def _preferences(self, register_shifts: Array | float) -> Array:
        """Each voice's own score for each candidate, (n_voices, n_frames, n_candidates).

        It is -`_PULL` * (distance from the voice's median pitch)^2, and barred outside its range.
        """
        pitches = self.candidates.pitches
        typical = self.pitches[self.tutti].T
        middles = [np.median(line[line > 0]) if line.any() else 60 for line in typical]
        middles = np.clip(np.add(middles, register_shifts), *self.limits.T)[:, None, None]
        liking = -_PULL * np.minimum(np.abs(pitches - middles), _FARTHEST) ** 2
        low, high = self.limits.T[..., None, None]
        liking -= _BARRED * ((pitches < low) | (pitches > high))
        liking[..., 0] = _REST
        return np.asarray(liking, np.float32)

    def _sweep(
        self, preferences: Array, unison: float, likelihood: Callable[..., None] | None
    ) -> None:
        """Give each pair of voices its best path in turn, neighbours first; find idle spans."""
        path, sources, pitches = self.path, self.sources, self.candidates.pitches
        if len(sources) == 1:  # a partner that always rests
            silent = np.where(np.arange(pitches.shape[1]) == 0, 0, -_BARRED).astype(np.float32)
            preferences = np.stack([preferences[0], np.broadcast_to(silent, pitches.shape)])
            path, sources = np.pad(path, ((0, 0), (0, 1))), np.repeat(sources, 2)
        doubled = np.diag(np.arange(pitches.shape[1]) > 0).astype(np.float32)
        losses = np.full((len(sources), len(sources), len(path)), np.inf, np.float32)
        idle = np.resize(self._idle, losses.shape[1:])
        pace = DEFAULT_HOP_SECONDS / self.frame_seconds
        for i, j in sorted(combinations(range(len(sources)), 2), key=lambda ij: ij[1] - ij[0]):
            scores = preferences[i, :, :, None] + preferences[j, :, None, :]
            scores += doubled * (unison if sources[i] != sources[j] else -_BARRED)

            def add(
                start: int, stop: int, pair: tuple[int, int] = (i, j), out: Array = scores
            ) -> None:
                add_coverage(self.worth, self.candidates.costs, path, *pair, out, start, stop)
                if likelihood:
                    likelihood(sources, path, *pair, out, start, stop)

            in_parallel(add, len(scores), 100 * scores.size)
            best = scores.max(axis=(1, 2))
            losses[i, j] = best - scores[:, 0].max(axis=1)
            losses[j, i] = best - scores[:, :, 0].max(axis=1)
            scores[idle[i], 1:] -= _BARRED
            scores[idle[j], :, 1:] -= _BARRED
            path[:, [i, j]] = best_path(scores, pitches, _CHANGE * pace, _LEAP * pace)
        self.path = np.ascontiguousarray(path[:, : len(self.sources)])
        if len(self.sources) > 1:
            self._idle = find_idle_spans(losses, self.frame_seconds)
