"""Tells overlapping partials apart by their phases, which no mask can do.

The phase of a note's partial h advances h times as fast as its fundamental's. The partials that
the note has to itself show that advance, and so predict those that it shares. Two partials in
one bin drift apart over a note, unless both are perfectly in tune and steady. A struck
string's partials each advance at one rate, whenever its key is played.
"""

import numpy as np
from scipy.ndimage import uniform_filter

from .._core.threads import each_in_parallel, in_parallel
from .._core.validation import Array
from .._data.decomposition import Decomposition, Tones
from .._data.spectrogram import Spectrogram
from .._engine.sinusoids import signed_lobes
from .phase_solver import Lobes, smooth_amplitudes

_N_HARMONICS, _TOP_HZ = 16, 5000.0  # above these, partials are weak and keep no steady phase
_N_ROUNDS = 2
_STRING_STEADINESS = 3.0  # a struck string keeps its phase this many times as long as a player
# The fraction of a voice's power that its smooth partials are expected to miss: at first, and once
# the residual shows where they do.
_FIRST_MISS, _MISS, _RESIDUAL = 0.7, 0.2, 3.0
_SURPRISE = 0.1  # of the mixture's power, for sounds that the model lacks
_LEFT = 0.5  # of a voice's magnitude, in what remains to be shared
_DRIFT = 2.0  # per second: a source whose phases drift at this rate is trusted by half
_BEST_RATIO = 300.0  # no partial's phase is trusted beyond this signal-to-noise ratio, over h


def n_coherent_bins(spectrogram: Spectrogram) -> int:
    bin_hz = spectrogram.sample_rate / spectrogram.n_fft
    return min(spectrogram.n_fft // 2 + 1, int(_TOP_HZ / bin_hz))


def coherent_images(
    decomposition: Decomposition, tones: Tones, magnitudes: Array, coherence: float
) -> tuple[Array, Array]:
    """Return the part of each source's image that its partials' phases account for.

    That is complex, (n_sources, n_frames, n_channels, n_low_bins). With it comes how far each
    source's phases were trusted, from 0 to 1: a section's are not, nor are those in a hall.
    """
    spectrogram = decomposition.spectrogram
    bin_hz = spectrogram.sample_rate / spectrogram.n_fft
    seconds = spectrogram.hop_length / spectrogram.sample_rate
    n_bins = n_coherent_bins(spectrogram)
    stft = spectrogram.stft[..., :n_bins]
    harmonics = np.arange(1, min(_N_HARMONICS, tones.heights.shape[1]) + 1)
    hertz = tones.fundamentals[:, None] * tones.ratios[:, : len(harmonics)]
    centres = hertz / bin_hz
    starts, values = signed_lobes(centres, spectrogram.window, spectrogram.n_fft, n_bins)
    peak, trusted = float(np.abs(stft).max(initial=0)), np.zeros(len(magnitudes))
    if not peak or not values.any():
        return np.zeros((len(magnitudes), *stft.shape[:2], 0), np.complex64), trusted

    lobes = Lobes(tones.frames, starts, values)
    # Seen from the middle of its window, a sinusoid's lobe is real.
    centring = np.exp(1j * np.pi * np.arange(n_bins) * len(spectrogram.window) / spectrogram.n_fft)
    channels = (stft * (centring / peak).astype(stft.dtype)).swapaxes(0, 1)
    channels = np.ascontiguousarray(channels, np.complex64)
    sources = decomposition.labels[tones.components]
    tonal = np.isin(np.arange(len(magnitudes)), sources)
    powers, (unvoiced, voiced) = _powers(magnitudes[..., :n_bins], peak, tonal)

    # Each partial's expected height, its source's power in its bin and the others'; per channel.
    gains = decomposition.gains[tones.components].T[..., None]
    heights = (gains * tones.heights[:, : len(harmonics)]) ** (1 / spectrogram.power) / peak
    heights = (heights * values.any(axis=2)).astype(np.float32)
    where = tones.frames[:, None], np.minimum(np.rint(centres).astype(int), n_bins - 1)
    expected = np.stack([powers[sources[:, None], c, *where] for c in range(len(channels))])
    others = np.maximum((voiced + unvoiced)[:, *where] - expected, 1e-10)
    mask = expected / (expected + others) / (np.square(values).sum(axis=2) + 1e-10)
    continues = np.append(False, tones.notes[1:] == tones.notes[:-1])
    # A partial's correlation with the cell before: exp(-h * hop / coherence), and 0 at an onset.
    memory = np.exp(-np.maximum(seconds / coherence * harmonics, 1e-3)) * continues[:, None]
    struck = tones.inharmonicities > 0
    memory[struck] **= 1 / _STRING_STEADINESS
    nominal = np.pi * seconds * (tones.fundamentals + np.roll(tones.fundamentals, 1))

    lag = -(-len(spectrogram.window) // spectrogram.hop_length)  # frames that do not overlap

    amplitudes, residual = np.zeros(heights.shape, np.complex64), channels.copy()
    for round_ in range(_N_ROUNDS):
        seen = amplitudes + mask * np.stack(each_in_parallel(lobes.project, residual))
        if round_:  # scale each cell's heights, by least squares, to what the last round found
            agreement = (np.minimum(np.abs(seen), 3 * heights) * heights).sum(axis=(0, 2))
            heights *= (agreement / (np.square(heights).sum(axis=(0, 2)) + 1e-20))[:, None]
        advances = _phase_advances(seen, heights, others, nominal) * continues
        phases = (np.cumsum(advances) % (2 * np.pi)).astype(np.float32)
        phases = phases[:, None] * harmonics.astype(np.float32)
        if struck.any():
            steps = _string_advances(seen, heights, others, 2 * np.pi * seconds * hertz, tones)
            phases[struck] = np.cumsum(steps, axis=0) % (2 * np.pi)
        turns = np.cos(phases) + 1j * np.sin(phases)
        if not round_:
            drifts = _drift_rates(seen * turns.conj(), heights, others, tones.notes, sources, lag)
            trusted[: len(drifts)] = tonal[: len(drifts)] / (1 + (drifts / seconds / _DRIFT) ** 2)
        carriers = heights * turns

        def solve(
            start: int, stop: int, carriers: Array = carriers, again: bool = round_ > 0
        ) -> None:
            for c in range(start, stop):
                left = np.square(np.abs(residual[c]))
                if again:
                    noise = _MISS * voiced[c] + _RESIDUAL * np.abs(uniform_filter(left, (5, 3)))
                else:
                    noise = _FIRST_MISS * voiced[c] + _SURPRISE * left
                precision = 1 / (noise + unvoiced[c])
                amplitudes[c] = smooth_amplitudes(
                    channels[c], precision, lobes, carriers[c], memory.astype(np.float32)
                )
                residual[c] = channels[c] - lobes.render(amplitudes[c], left.shape)

        in_parallel(solve, len(channels), 50 * values.size)

    images = np.zeros((len(magnitudes), *stft.shape), np.complex64)

    def render(source: int) -> None:
        mine = sources == source
        source_lobes = Lobes(*(array[mine] for array in lobes))
        for c, channel in enumerate(channels):
            images[source, :, c] = source_lobes.render(amplitudes[c, mine], channel.shape)
        images[source] *= (trusted[source] * peak / centring).astype(np.complex64)

    each_in_parallel(render, np.flatnonzero(tonal))
    return images, trusted


def left_over(trusted: Array) -> Array:
    """Return the fraction of its magnitude that each source still has beside its coherent part."""
    return 1 - trusted * (1 - _LEFT)


def _powers(magnitudes: Array, peak: float, tonal: Array) -> tuple[Array, Array]:
    """Return each source's power, and the sums of those without and with notes; channels first."""
    n_sources, n_frames, n_channels, n_bins = magnitudes.shape
    powers = np.empty((n_sources, n_channels, n_frames, n_bins), np.float32)
    sums = np.zeros((2, *powers.shape[1:]), np.float32)

    def run(start: int, stop: int) -> None:
        for power, magnitude, has_notes in zip(powers, magnitudes, tonal.tolist(), strict=True):
            power = power[:, start:stop]
            np.divide(magnitude[start:stop].swapaxes(0, 1), peak, out=power)
            sums[int(has_notes), :, start:stop] += np.square(power, out=power)
        sums[0, :, start:stop] += 1e-10

    in_parallel(run, n_frames, 5 * powers.size)
    return powers, sums


def _drift_rates(
    amplitudes: Array, heights: Array, others: Array, notes: Array, sources: Array, lag: int
) -> Array:
    """Return how fast each source's clear partials leave their predicted phases, per frame.

    It is the fall of their correlation over `lag` frames, for a partial h over h.
    """
    power = (np.minimum(np.abs(amplitudes), heights) ** 2).sum(axis=0) + 1e-20
    trust = power * (power / (power + others.sum(axis=0))) ** 2
    trust = np.sqrt(np.minimum(trust[lag:], trust[:-lag])) * (notes[lag:] == notes[:-lag])[:, None]
    agreement = np.cos(np.angle((amplitudes[:, lag:] * amplitudes[:, :-lag].conj()).sum(axis=0)))
    harmonics = np.arange(1, power.shape[1] + 1)
    total, agreed, height = (
        np.bincount(sources[lag:], (trust * column)[:, 1:].sum(axis=1), sources.max() + 1) + 1e-20
        for column in (1, agreement, harmonics)
    )
    return np.asarray(-np.log(np.clip(agreed / total, 0.02, 1)) * total / height / lag)


def _phase_advances(amplitudes: Array, heights: Array, others: Array, nominal: Array) -> Array:
    """Return the angle by which each cell's fundamental has advanced since the cell before.

    It is the least-squares fit of h * advance to the partials' measured advances, weighted by their
    signal-to-noise ratios and against outliers, from the `nominal` advance of the pitch.
    """
    harmonics = np.arange(1, amplitudes.shape[2] + 1, dtype=np.float32)
    power = (np.minimum(np.abs(amplitudes), heights) ** 2).sum(axis=0) + 1e-20
    noise = others.sum(axis=0) + 1e-3 * power.max(axis=1, keepdims=True)
    trust = 1 / (noise / power + harmonics / _BEST_RATIO)
    trust = np.minimum(trust, np.roll(trust, 1, axis=0))
    measured = np.angle((amplitudes * np.roll(amplitudes, 1, axis=1).conj()).sum(axis=0))
    advances = (nominal % (2 * np.pi)).astype(np.float32)
    # Low harmonics come first: they settle which way round the high ones have gone.
    for count in (3, 8, len(harmonics)):
        h = harmonics[:count]
        errors = measured[:, :count] - advances[:, None] * h
        errors -= 2 * np.pi * np.rint(errors / (2 * np.pi))
        weights = trust[:, :count] / (1 + (2 * errors) ** 2)
        advances += (weights * errors) @ h / (weights @ h**2 + 0.3)
    return np.asarray(advances, float)


def _string_advances(
    amplitudes: Array, heights: Array, others: Array, nominal: Array, tones: Tones
) -> Array:
    """Return the advance of each partial of each struck cell: the circular mean over its key."""
    struck = tones.inharmonicities > 0
    amplitudes, heights, others = (cells[:, struck] for cells in (amplitudes, heights, others))
    notes, semitones = tones.notes[struck], 12 * np.log2(tones.fundamentals[struck])
    semitones -= np.angle(np.exp(2j * np.pi * semitones).sum()) / (2 * np.pi)
    keys = np.unique(tones.components[struck] + 1j * np.rint(semitones), return_inverse=True)[1]
    means = np.stack([np.bincount(keys, h) / np.bincount(keys) for h in nominal[struck].T], 1)
    power = (np.minimum(np.abs(amplitudes), heights) ** 2).sum(axis=0) + 1e-20
    trust = power / (others.sum(axis=0) + 10 / _BEST_RATIO * power)
    trust = np.minimum(trust, np.roll(trust, 1, axis=0)) * (notes == np.roll(notes, 1))[:, None]
    measured = np.angle((amplitudes * np.roll(amplitudes, 1, axis=1).conj()).sum(axis=0))
    errors = np.ones(means.shape, complex)  # the nominal advance has one vote
    np.add.at(errors, keys, trust * np.exp(1j * (measured - means[keys])))
    return np.asarray((means + np.angle(errors))[keys])
