"""Audio from a model's own magnitudes, with a phase that is borrowed or made."""

import numpy as np

from .._core.kernels.compiling import kernel
from .._core.validation import Array
from .._data.decomposition import Decomposition
from .._data.spectrogram import Spectrogram


def with_phase_of(magnitude: Array, stft: Array) -> Array:
    size = np.abs(stft)
    return np.asarray(magnitude * np.divide(stft, size, out=np.ones_like(stft), where=size > 0))


def with_strongest_phase(magnitude: Array, stft: Array) -> Array:
    """Use, in every channel, the phase of the one where the source is strongest."""
    channel = int(magnitude.sum(axis=(0, 2)).argmax())
    return with_phase_of(magnitude, stft[:, channel, None])


def griffin_lim(magnitude: Array, spectrogram: Spectrogram, n_iter: int) -> Array:
    """Griffin and Lim's iteration, from the mixture's phase. librosa's cannot start there."""
    audio = spectrogram.invert(with_phase_of(magnitude, spectrogram.stft))
    for _ in range(n_iter):
        audio = spectrogram.invert(with_phase_of(magnitude, spectrogram._framing.forward(audio)))
    return audio


def additive(decomposition: Decomposition, source: int) -> Array:
    """Play a source's partials on oscillators. Unpitched components keep the mixture's phase."""
    spectrogram = decomposition.spectrogram
    shares = decomposition._shares()[source]
    voiced = [decomposition._partials(k) for k in range(decomposition.n_components)]
    if shares.ndim > 1 or all(partials is None for partials in voiced):
        raise ValueError(
            "method='additive' needs a harmonic model's partials, with no mask on its spectra, "
            f"and got {type(decomposition.model).__name__}. Use HarmonicNTF, or another method."
        )
    rest = decomposition.regroup((shares * [partials is None for partials in voiced])[None])
    audio = spectrogram.invert(with_phase_of(rest.source_magnitude(0), spectrogram.stft))
    for partials, share, gains in zip(voiced, shares, decomposition.gains, strict=True):
        if partials is not None and share > 0:
            wave = np.zeros(audio.shape[1])
            steps = 2 * np.pi * partials.frequencies / spectrogram.sample_rate
            heights = partials.magnitudes.astype(float) ** (1 / spectrogram.power)
            _oscillate(steps, heights * 2 / spectrogram.window.sum(), spectrogram.hop_length, wave)
            audio += np.outer((share * gains) ** (1 / spectrogram.power), wave)
    return audio


@kernel
def _oscillate(steps: Array, amplitudes: Array, hop: int, wave: Array) -> None:
    """Add a sinusoid per partial to `wave`, its amplitude linear from frame to frame."""
    audible = 1e-5 * amplitudes.max()
    for partial in range(len(steps)):
        phasor = np.exp(1j * partial * partial)  # spread phases keep the peaks low
        for frame in range(steps.shape[1]):
            after = min(frame + 1, steps.shape[1] - 1)
            first, last = amplitudes[partial, frame], amplitudes[partial, after]
            if max(first, last) <= audible:
                continue
            turn = np.exp(1j * steps[partial, frame if first >= last else after])
            for i in range(min(hop, len(wave) - frame * hop)):
                wave[frame * hop + i] += (first + (last - first) * i / hop) * phasor.real
                phasor *= turn
