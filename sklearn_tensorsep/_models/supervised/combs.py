"""Dictionaries of harmonic combs (Lepain; Virtanen, section 9.6)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._core.defaults import DEFAULT_PITCH_RANGE
from ..._core.filterbanks import mel_triangles
from ..._core.scales import hz_to_midi, midi_to_hz
from ..._core.validation import Array
from ..._data.hints import PitchRange
from ..._data.spectrogram import Spectrogram
from ..._engine.sinusoids import make_sinusoids
from ..stft_axis import StftAxis

_COMB_HARMONICS = 30
_UNPITCHED_BANDS = 16


def comb_dictionaries(
    ranges: Sequence[PitchRange] | None,
    slope: Any,
    spacing: float,
    axis: StftAxis,
    spectrogram: Spectrogram | None,
) -> tuple[list[Array], Array]:
    """Return each source's spectra on the data's bins, and all their pitches; NaN for none."""
    if ranges is None:
        top = min(DEFAULT_PITCH_RANGE[1], float(hz_to_midi(axis.sample_rate / 2)) - 1)
        ranges = [(min(DEFAULT_PITCH_RANGE[0], top), top)]
    if np.size(slope) not in (1, len(ranges)):
        raise ValueError(f"comb_slope has {np.size(slope)} entries for {len(ranges)} sources.")
    dictionaries, pitches = [], []
    for span, decibels in zip(ranges, np.broadcast_to(slope, len(ranges)), strict=True):
        if span is None:
            spectra = mel_triangles(axis.frequencies, _UNPITCHED_BANDS)[0].toarray()
            pitches.append(np.full(len(spectra), np.nan))
        else:
            count = 1 + int((span[1] - span[0]) / spacing + 1e-9)
            pitches.append(span[0] + spacing * np.arange(count))
            spectra = _harmonic_combs(pitches[-1], decibels, axis)
        if spectrogram is not None:
            spectra = spectrogram._from_linear(spectra**spectrogram.power)
        dictionaries.append(spectra)
    return dictionaries, np.concatenate(pitches)


def _harmonic_combs(pitches: Array, slope: float, axis: StftAxis) -> Array:
    """Return (n_pitches, n_linear_bins): partials that change by `slope` decibels an octave."""
    harmonics = np.arange(1, _COMB_HARMONICS + 1)
    cycles = midi_to_hz(pitches)[:, None] * harmonics / axis.sample_rate
    partials = make_sinusoids(cycles, axis.window, axis.n_fft, np.float64)
    heights = 10 ** (slope * np.log2(harmonics) / 20)
    bins = partials.starts[..., None] + np.arange(partials.lobes.shape[2])
    combs = np.zeros((len(pitches), partials.n_padded_bins))
    rows = np.arange(len(pitches))[:, None, None]
    np.add.at(combs, (rows, bins), partials.lobes * heights[:, None])
    # A floor lets adaptation raise any bin.
    return combs[:, : partials.n_bins] + 1e-4 * heights.max()
