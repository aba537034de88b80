"""The estimates of each player that guide the filter: from the levels, and then from the notes.

Audio here has one row for each player, on that player's best microphone, and the gains are even.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import soxr
from scipy.ndimage import gaussian_filter, gaussian_filter1d, maximum_filter1d
from scipy.optimize import linear_sum_assignment

from .._analysis.masks import soft_masks
from .._analysis.pitch.contours import frames_of_notes
from .._core.scales import midi_to_hz
from .._core.validation import Array
from .._data.framing import default_framing
from .._data.notes import Notes, as_notes, with_sources
from .._data.recording import Recording
from .._recipes.running import Separation, run
from .._recipes.table import make_separator
from .._stages.base import within_model

_RATE = 16000  # notes and levels tell little above half of it
_MOST_PLAYERS = 8  # for the notes, whose fit grows with the square of the count
_SHARPNESS = 8  # the exponent of the first masks
_HARMONICS = np.arange(1, 11)
_OVERLOOKED, _LEAST_PROBABILITY = 0.02, 0.1
# The notes have this much say at most. They lose it for a player as their cosine with the sound
# falls over the first span, and in a bin as the fraction that they explain falls over the second.
_MOST_SAY, _ALIKE, _EXPLAINED = 0.8, (0.58, 0.7), (0.25, 0.55)
_ALIKE_FRAMES = 60


def analysis_rate(sample_rate: int) -> int:
    return min(sample_rate, _RATE)


def resampled(samples: Array, rate: int, new_rate: int) -> Array:
    samples = samples.astype(np.float32)
    if rate == new_rate:
        return samples
    # The padding leaves a sample even of very few.
    padded = np.pad(samples, ((0, 0), (0, rate // new_rate + 1)))
    return np.array([soxr.resample(row, rate, new_rate) for row in padded])


def by_levels(samples: Array, sample_rate: int) -> Array:
    """Give each bin to the microphone in which it is loudest."""
    framing = default_framing(sample_rate, samples.shape[1])
    stft = framing.forward(samples)
    stft *= soft_masks(np.abs(stft).swapaxes(0, 1)[:, :, None], _SHARPNESS)[:, :, 0].swapaxes(0, 1)
    return framing.inverse(stft, samples.shape[1])


def with_notes(samples: Array, stems: Array, sample_rate: int, checkpoint: Any) -> Array:
    """Improve stems by a fit of the notes in all channels, wherever those explain the sound."""
    if len(stems) > _MOST_PLAYERS:
        return stems
    rate = analysis_rate(sample_rate)
    low, rough = resampled(samples, sample_rate, rate), resampled(stems, sample_rate, rate)
    most = rate * np.clip(1000 / len(stems) ** 2, 15, 60)  # which keeps the fit to a gigabyte
    edges = np.linspace(0, low.shape[1], int(np.ceil(low.shape[1] / most)) + 1).astype(int)
    recipe = make_separator("voices", len(stems), checkpoint=checkpoint, random_state=0)
    recipe.set_params(synthesis__method="wiener", model__assigner__least_chance=_OVERLOOKED)
    network = within_model(recipe["model"].assigner, detector=recipe["model"].detector)
    changes = np.zeros_like(rough)
    for part in (np.s_[:, start:stop] for start, stop in pairwise(edges)):
        recipe.set_params(model__assigner=LevelAssigner(network, rough[part], rate))
        changes[part] = _blended(run(recipe, Recording(low[part], rate)), rough[part]) - rough[part]
    return np.asarray(stems + resampled(changes, rate, sample_rate)[:, : stems.shape[1]])


class LevelAssigner:
    """Gives notes to the microphones' players, by their levels in `stems` and by a `network`.

    A room makes the level of a single partial a matter of luck, and an overtone of a low note
    passes for a high one. The network knows lines and timbres, but not who sits where.
    """

    def __init__(self, network: Any, stems: Array, sample_rate: int) -> None:
        self.network, self.stems, self.sample_rate = network, stems, sample_rate

    def predict(self, X: Any) -> list[Notes]:
        if not (notes := as_notes(X[0].notes or ())):
            return [notes]
        rows, levels = np.array(notes), self._levels(notes)
        found = self.network.predict(X)[0].source_probabilities
        fractions = levels / levels.sum(axis=1, keepdims=True)
        fits = np.log(fractions + 0.01).T * (rows[:, 2] - rows[:, 1])
        found = found[:, linear_sum_assignment(fits @ found, maximize=True)[1]]
        sounds = found.max(axis=1, keepdims=True)
        odds = (found + _OVERLOOKED * sounds) * levels
        found = odds / (odds.max(axis=1, keepdims=True) + 1e-30) * sounds
        found[found < _LEAST_PROBABILITY] = 0
        return [with_sources(notes, found.argmax(axis=1), source_probabilities=found)]

    def _levels(self, notes: Notes) -> Array:
        """Return the sum of each note's partials in each stem, (n_notes, n_players)."""
        framing = default_framing(self.sample_rate, self.stems.shape[1])
        powers = maximum_filter1d(np.abs(framing.forward(self.stems)) ** 2, 3)
        _, onsets, offsets, pitches = np.array(notes).T
        seconds = framing.hop_length / self.sample_rate
        starts, stops = frames_of_notes(onsets, offsets, len(powers), seconds)
        hertz = midi_to_hz(pitches + (notes.tuning or 0))[:, None] * _HARMONICS
        places = np.rint(hertz * framing.n_fft / self.sample_rate).astype(int)
        levels = []
        for start, stop, bins in zip(starts, stops, places, strict=True):
            partials = powers[start : stop + 1, :, bins[bins < framing.n_bins]]
            levels.append(np.sqrt(partials.sum(axis=0)).sum(axis=1))
        return np.array(levels, float) + 1e-20


def _blended(fit: Separation, rough: Array) -> Array:
    """Return a weighted geometric mean of each player's two stems."""
    assert fit.decomposition is not None
    spectrogram, players = fit.decomposition.spectrogram, np.arange(len(rough))
    mixture = np.abs(spectrogram.stft)
    own, total = np.empty_like(mixture), np.zeros_like(mixture)
    for player in range(len(rough)):
        total += (magnitude := fit.decomposition.source_magnitude(player))
        own[:, player] = magnitude[:, player]
    noted, levelled = map(spectrogram._framing.forward, (fit.stems[players, players], rough))
    heights = np.abs(levelled)

    def nearby(values: Array) -> Array:
        return np.asarray(gaussian_filter((values * mixture).sum(axis=1), (2, 3)))

    cosines = (_cosines(own, heights) + _cosines(total, mixture)) / 2
    explained = nearby(np.minimum(total, mixture)) / (nearby(mixture) + 1e-30)
    say = np.interp(cosines, _ALIKE, (0, _MOST_SAY)).astype(np.float32)[..., None]
    say = say * np.interp(explained, _EXPLAINED, (0, 1)).astype(np.float32)[:, None]
    mean = levelled + say * (noted - levelled)
    mean *= np.abs(noted) ** say * heights ** (1 - say) / (np.abs(mean) + 1e-30)
    return spectrogram.invert(mean)


def _cosines(first: Array, second: Array) -> Array:
    """Compare two spectrograms over a few seconds around each frame, (n_frames, n_channels)."""
    pairs = (first, second), (first, first), (second, second)
    sums = np.array([np.vecdot(*pair) for pair in pairs], float)
    both, one, other = gaussian_filter1d(sums, _ALIKE_FRAMES, axis=1)
    return np.asarray(both / np.sqrt(one * other + 1e-60))
