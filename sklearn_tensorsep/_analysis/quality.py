"""The signal-to-error ratio that each stem can be expected to have, without the true stems.

It is a linear regression. Its main feature is a stem's purity: how little of it lies in bins that
it shares. Purity cannot see two players who are swapped, so the model's own doubts come beside it.
Nor can it see that stereo positions part the sounds in one bin.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from .._core.validation import Array
from .._networks.checkpoints import Weights
from .._networks.layers import dense, stacked

KINDS = "voices", "tracker", "song", "panned", "drums", "paper"  # of method
_WINDOW_SECONDS, _MOST_FRAMES, _TOP_HZ = 0.093, 640, 8000
_RUMBLE_BINS = 6  # under 65 Hz, where nothing says whose a sound is


class Doubts(NamedTuple):
    """What made the stems, and how unsure it was of each stem's notes and of its whole fit."""

    kind: str
    of_notes: Array
    misfit: float
    n_sources: int  # that were modelled, however they were summed
    tightness: float  # of the positions, if each source has one to itself, and else 0
    has_array: bool  # whether the jointly diagonal filter had three microphones or more


def expected_snr(weights: Weights, stems: Array, sample_rate: int, doubts: Doubts) -> Array:
    """Return decibels for each of (n_stems, n_channels, n_samples)."""
    return np.asarray(dense(weights, "output", quality_features(stems, sample_rate, doubts))[:, 0])


def quality_features(stems: Array, sample_rate: int, doubts: Doubts) -> Array:
    powers = _powers(stems, sample_rate) + 1e-12
    total, energies = powers.sum(axis=0), powers.sum(axis=(1, 2))
    shared = (powers * (1 - powers / total)).sum(axis=(1, 2)) / energies
    # The same for magnitudes counts the weak partials too, in which a wrong note shows.
    roots = np.sqrt(powers)
    faint = (roots * (1 - roots / roots.sum(axis=0))).sum(axis=(1, 2)) / roots.sum(axis=(1, 2))
    purity, has_notes = -np.log10(shared + 1e-4), doubts.kind == "voices"
    dryness = -np.log10(1.003 - doubts.tightness) * bool(doubts.tightness)
    kinds = {kind: doubts.kind == kind for kind in KINDS}
    return stacked(
        energies.shape,
        purity=purity,
        faint_purity=-np.log10(faint + 1e-3),
        mean_purity=-np.log10(shared @ energies / energies.sum() + 1e-4),
        fraction=np.log10(energies / energies.sum() + 1e-3),
        doubt=has_notes * np.log10(doubts.of_notes + 0.02),
        mean_doubt=has_notes * np.log10(doubts.of_notes @ energies / energies.sum() + 0.02),
        misfit=has_notes * np.log10(doubts.misfit + 0.01),
        crowd=has_notes * np.log10(doubts.n_sources),
        rumble=has_notes * np.log10(powers[..., :_RUMBLE_BINS].sum(axis=(1, 2)) / energies + 1e-3),
        blind_purity=purity * (doubts.kind in ("tracker", "paper")),
        placed=doubts.tightness > 0,
        dryness=dryness,
        cancelled=dryness * (doubts.n_sources <= stems.shape[1]),
        array=doubts.has_array,
        **kinds,
    )


def _powers(stems: Array, sample_rate: int) -> Array:
    """Return (n_stems, n_frames, n_bins) with a peak of 1, from all channels and times."""
    n_samples = stems.shape[2]
    length = min(scipy.fft.next_fast_len(round(_WINDOW_SECONDS * sample_rate), True), n_samples)
    count = min(2 * n_samples // length - 1, max(_MOST_FRAMES // stems.shape[1], 40))
    index = np.linspace(0, n_samples - length, count).astype(int)[:, None] + np.arange(length)
    window, n_bins = np.hanning(length + 2)[1:-1], 1 + round(_TOP_HZ * length / sample_rate)
    window = (window / (max(stems.max(), -stems.min()) or 1)).astype(stems.dtype)

    def of_channel(samples: Array) -> Array:
        frames = samples[index]
        spectra = scipy.fft.rfft((frames - frames.mean(axis=1, keepdims=True)) * window)
        return np.asarray(np.square(np.abs(spectra[:, :n_bins])))

    powers = np.array([np.vstack(list(map(of_channel, stem))) for stem in stems])
    return np.asarray(powers / (powers.max() or 1))
