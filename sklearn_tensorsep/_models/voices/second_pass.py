"""Listening twice: notes that stand clear in a first fit's stems, or in its residual."""

from collections.abc import Callable

import numpy as np

from ..._analysis.masks import soft_masks
from ..._analysis.pitch.contours import contours_of_score, coverage
from ..._core.scales import midi_to_hz
from ..._core.validation import Array
from ..._data.notes import Notes, joined, taken
from ..._data.recording import Recording
from ..._data.spectrogram import Spectrogram
from .note_finder import NOISE_FLOOR

_LEAST_RESIDUAL = 0.03  # of each bin: the detector is misled by empty ones
_HARMONICS = np.arange(1, 7)
_KNOWN = 0.6  # a note is no news if this much of it has been detected
_SURE = 0.5
_WANTED = 1.5  # the data over the model on a note's partials, from which the fit wants that note


class FirstFit:
    """`sources` is each one's model of the spectrogram, (n_sources, n_frames, n_bins)."""

    def __init__(self, spectrogram: Spectrogram, sources: Array, is_pitched: Array) -> None:
        data = spectrogram.magnitude.sum(axis=1)
        floor = NOISE_FLOOR * (data.mean() or 1)
        self.spectrogram, self.ratios = spectrogram, (data + floor) / (sources.sum(axis=0) + floor)
        residual = np.maximum(1 - self.ratios ** (-1 / spectrogram.power), _LEAST_RESIDUAL)
        stems = soft_masks(sources[:, :, None], 2 / spectrogram.power)[is_pitched, :, 0]
        self.masks = [residual, *stems]

    def with_overlooked(self, known: Notes, detect: Callable[[Recording], Notes]) -> Notes:
        """Add the notes that are new, and on whose partials the fit has fallen short."""
        spectrogram, tuning = self.spectrogram, known.tuning or 0
        for mask in self.masks:
            stem = spectrogram.invert(mask[:, None] * spectrogram.stft)
            notes = detect(Recording(stem, spectrogram.sample_rate))
            if abs((notes.tuning or 0) - tuning) > 0.5:
                continue  # it has named each pitch by its neighbour
            rows = np.array(notes)
            is_new = coverage(rows, np.array(known) * [0, 1, 1, 1], 1)[:, 0] < _KNOWN
            is_wanted = self._shortfalls(rows + np.array([0, 0, 0, tuning])) > _WANTED
            known = joined(known, taken(notes, is_new & is_wanted & (notes.probabilities > _SURE)))
        return known

    def _shortfalls(self, rows: Array) -> Array:
        """Return the factor by which an update would raise each note, if it were added faintly."""
        spectrogram, (n_frames, n_bins) = self.spectrogram, self.ratios.shape
        seconds = spectrogram.hop_length / spectrogram.sample_rate
        inside = rows.copy()
        inside[:, 1] = np.minimum(inside[:, 1], (n_frames - 1) * seconds)
        _, notes, frames, pitches = contours_of_score(inside, n_frames, seconds)
        bins = np.rint(
            midi_to_hz(pitches)[:, None] * _HARMONICS / spectrogram.frequencies[1]
        ).astype(int)
        ratios = np.log(self.ratios[frames[:, None], np.minimum(bins, n_bins - 1)]) @ (
            1 / _HARMONICS
        )
        means = np.bincount(notes, ratios, len(rows)) / np.bincount(notes, minlength=len(rows))
        return np.asarray(np.exp(means / (1 / _HARMONICS).sum()))
