"""Pitch ranges: estimated from a mixture, or matched to sources that are separated already."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._core.defaults import DEFAULT_PITCH_RANGE
from ..._core.filterbanks import along_bins, interpolation, log_frequencies, log_triangles
from ..._core.scales import hz_to_midi, midi_to_hz
from ..._core.validation import Array
from ..._data.hints import PitchRange
from ..._engine.divergence import Target
from ..._engine.loop import fit_terms
from ..._engine.spectral_term import SpectralTerm, Translations
from ..._engine.starts import at_level_of
from .log_combs import harmonic_comb, pitch_salience

_SEARCH_BINS_PER_OCTAVE = 24
_SEARCH_ITERATIONS = 30
_SEARCH_TOP = 8000.0
_SEARCH_REACH = 8  # semitones either side of a source's middle
_SEARCH_COMPRESSION = 0.6  # so that one loud partial does not pass for a note
# The fraction of a source's frames that may lie outside its range, at either end.
_STRAY_FRACTION = 0.03


def estimate_ranges(
    X: Array, frequencies: Array, n_sources: int, *, is_log: bool = False
) -> list[tuple[float, float]]:
    """Find each source's range, lowest first, by shifted NMF (FitzGerald 2008, section 3)."""
    nyquist = frequencies[-1] or 1.0
    lowest, highest = DEFAULT_PITCH_RANGE
    top = min(highest, int(np.ceil(hz_to_midi(nyquist))) - 1)
    pitches = np.arange(min(lowest, top), top + 1)
    if len(frequencies) < 2 or not X.any():
        return [(float(pitches[0]), float(top))] * n_sources
    span = float(midi_to_hz(pitches[0])), min(_SEARCH_TOP, nyquist)
    centres = log_frequencies(*span, _SEARCH_BINS_PER_OCTAVE)
    if is_log:
        bank = interpolation(centres, frequencies)
    else:
        bank = log_triangles(centres, frequencies, _SEARCH_BINS_PER_OCTAVE)
    data = along_bins(X.sum(axis=1, keepdims=True), bank.T) ** _SEARCH_COMPRESSION
    comb = harmonic_comb(centres, _SEARCH_BINS_PER_OCTAVE, pitches[0]).astype(X.dtype)
    atoms = Translations(np.arange(len(pitches)) * (_SEARCH_BINS_PER_OCTAVE // 12))

    def activations(starts: Array, *, free_spectra: bool) -> Array:
        spectra = np.tile(comb, (len(starts), 1, 1))
        levels = np.repeat(starts.reshape(-1, 1), len(X), axis=1).astype(X.dtype)
        term = SpectralTerm(spectra, levels, atoms=atoms)
        if not free_spectra:
            term.frozen["spectra"] = True
        target = Target(data, 1, background=np.full_like(data, 0.1 * data.mean()))
        fit_terms([at_level_of(data, [term])], target, max_iter=_SEARCH_ITERATIONS)
        return term.factors["activations"].reshape(len(starts), len(pitches), -1) / target.scale

    # One comb finds each frame's strongest notes; the lowest is taken for the first source's,
    # and so on. Then each source learns its own spectrum, near the middle of its notes.
    (roll,) = activations(np.ones((1, len(pitches))), free_spectra=False)
    padded = np.pad(roll, ((1, 1), (0, 0)))
    peaks = roll * (roll >= np.maximum(padded[2:], padded[:-2]))
    strongest = np.argsort(-peaks, axis=0)[np.arange(n_sources) % len(pitches)]
    weights = np.take_along_axis(peaks, strongest, axis=0).min(axis=0) + 1e-12
    middles = [_quantiles(notes, weights, [0.5]) for notes in np.sort(pitches[strongest], 0)]
    offsets = (pitches - np.array(middles)) / _SEARCH_REACH
    starts = np.exp(-2 * offsets**2) * (np.abs(offsets) <= 1)
    ranges = []
    for levels in activations(starts, free_spectra=True):
        tails = [_STRAY_FRACTION, 1 - _STRAY_FRACTION]
        low, high = _quantiles(pitches[levels.argmax(axis=0)], levels.max(axis=0) + 1e-12, tails)
        ranges.append((float(low), float(high)))
    return sorted(ranges, key=lambda pair: pair[0] + pair[1])


def match_ranges(
    magnitudes: Iterable[Array], centres: Array, bins_per_octave: int, ranges: Sequence[PitchRange]
) -> Array:
    """Return the source for each range, given each source's (n_frames, n_bins) on a log axis.

    A source suits a range by its highest salience inside the range over its highest anywhere,
    both summed over frames. An unpitched range takes what is left.
    """
    pitches = hz_to_midi(centres)
    inside = [(pitches >= r[0] - 0.5) & (pitches <= r[1] + 0.5) if r else False for r in ranges]
    suitability = []
    for magnitude in magnitudes:
        # The root keeps one loud partial from passing for the fundamental.
        salience = pitch_salience(np.sqrt(magnitude), centres, bins_per_octave)
        held = np.array([salience.max(axis=1, where=bins, initial=0).sum() for bins in inside])
        suitability.append(held / (salience.max(axis=1).sum() or 1))
    return np.asarray(linear_sum_assignment(np.transpose(suitability), maximize=True)[1])


def _quantiles(values: Array, weights: Array, fractions: list[float]) -> Array:
    return np.quantile(values.ravel(), fractions, weights=weights.ravel(), method="inverted_cdf")
