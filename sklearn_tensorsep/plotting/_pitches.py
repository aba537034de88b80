"""What pitched models find: notes, harmonic weights and filters."""

from typing import Any

import numpy as np

from .._core.public import public
from .._core.scales import midi_to_hz
from .._core.validation import Array
from ..transcription import transcribe
from ._axes import hertz_axis, open_frame, panels, source_legend
from ._base import DecompositionDisplay, with_shared_parameters
from ._overview import RANGE_DB
from ._style import note_name, pitch_ticks, source_colour

_BANDS_PER_OCTAVE = 6


@public("sklearn_tensorsep.plotting")
@with_shared_parameters
class PianoRollDisplay(DecompositionDisplay):
    """The notes that `transcription.transcribe` finds, in their sources' colours.

    {shared}
    """

    def _draw(self, ax: Any) -> Any:
        notes = np.reshape(transcribe(self.decomposition), (-1, 4))
        axes = panels(ax, (1, 1), (10, 4.5))
        panel = axes.item()
        pitches = notes[:, 3] if len(notes) else np.array([60, 72])
        low, high = pitches.min() - 2, pitches.max() + 2
        for pitch in range(int(low), int(high) + 1):
            if "#" in note_name(pitch):
                panel.axhspan(pitch - 0.5, pitch + 0.5, color="0.95", linewidth=0, zorder=0)
        for source in range(self.decomposition.n_sources):
            _, onsets, offsets, values = notes[notes[:, 0] == source].T
            look = {"color": source_colour(source), "edgecolor": "white", "linewidth": 0.4}
            panel.barh(values, offsets - onsets, 0.95, onsets, alpha=0.85, **look)
        ticks = pitch_ticks(low, high)
        panel.set_yticks(ticks, map(note_name, ticks))
        duration = self.decomposition.spectrogram.recording.duration
        panel.set(xlim=(0, duration), ylim=(low, high), xlabel="Time (s)", ylabel="Pitch")
        open_frame(panel)
        source_legend(panel, self.source_names)
        return axes


@public("sklearn_tensorsep.plotting")
@with_shared_parameters
class TimbreDisplay(DecompositionDisplay):
    """A harmonic model's weights, and beside them its filters, if it has any.

    The data decides a filter only where its source has partials. So each curve joins means over
    sixths of an octave, weighed by the source's spectrum, and skips the bands that it leaves empty.

    {shared}
    """

    def _draw(self, ax: Any) -> Any:
        item, power = self.decomposition, self.decomposition.spectrogram.power
        if (timbres := item._timbres()) is None:
            raise ValueError(f"{type(item.model).__name__} has no harmonic weights to show.")
        pitched, weights, filters = timbres
        axes = panels(ax, (1, 1 if filters is None else 2), (7 if filters is None else 11, 3.8))
        first, last = axes.flat[0], axes.flat[-1]
        colours = list(map(source_colour, item.labels[pitched]))
        numbers = np.arange(1, weights.shape[1] + 1)
        for values, colour in zip(weights, colours, strict=True):
            first.plot(numbers, _decibels(values, power), "o-", color=colour, markersize=4)
        first.set(xlabel="Harmonic", ylabel="Level (dB)", title="Harmonic weights")
        first.locator_params(axis="x", integer=True)
        if filters is not None:
            spectra = item.spectra[pitched]
            for values, spectrum, colour in zip(filters, spectra, colours, strict=True):
                centres, response = _where_sounding(values, spectrum, item.spectrogram.frequencies)
                gains = _decibels(response, power, floor=2 * RANGE_DB)
                last.plot(centres, gains - np.median(gains if len(gains) else 0), color=colour)
            last.set(xscale="log", title="Filters")
            last.set(xlabel="Frequency (Hz)", ylabel="Gain (dB from median)")
            hertz_axis(last.xaxis, dense=True)
        for panel in axes.flat:
            panel.grid(color="0.92")
            open_frame(panel)
        source_legend(last, self.source_names)
        return axes


def _decibels(values: Array, power: float, floor: float = RANGE_DB) -> Array:
    relative = values.astype(float) / (values.max(initial=0) or 1)
    return np.asarray(np.maximum(20 / power * np.log10(np.maximum(relative, 1e-30)), -floor))


def _where_sounding(response: Array, spectrum: Array, frequencies: Array) -> tuple[Array, Array]:
    """Return the centres of the bands in which `spectrum` has energy, and the mean response."""
    lowest = midi_to_hz(0)
    bands = (_BANDS_PER_OCTAVE * np.log2(np.maximum(frequencies / lowest, 1))).astype(int)
    energy = np.bincount(bands, spectrum)
    sounds = energy > energy.max() * 10 ** (-RANGE_DB / 20)
    centres, means = (np.bincount(bands, spectrum * x)[sounds] for x in (frequencies, response))
    return centres / energy[sounds], means / energy[sounds]
