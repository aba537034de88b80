"""The delay between two microphones, which marks each player's place in a room."""

import numpy as np

from ..._core.arrays import unit_rows
from ..._core.validation import Array
from ..pitch.peaks import Peaks

# Microphones up to about a metre apart, in steps that are small beside the highest peak's period.
_DELAYS = np.linspace(-3e-3, 3e-3, 241)
_BAND_HZ = 20.0
_MOST_TRUST = 0.9
# A component's profile spans a shorter lead, and only the bins whose phases are still reliable.
_PROFILE_DELAYS, _PROFILE_TOP_HZ = np.linspace(-1e-3, 1e-3, 41), 4300


def phase_differences(stft: Array, peaks: Peaks, bin_hz: float) -> Array:
    """Return the angle between the first two channels at each peak, (n_frames, n_peaks)."""
    frames, bins = np.arange(len(stft))[:, None], np.rint(peaks.frequencies / bin_hz).astype(int)
    return np.asarray(np.angle(stft[frames, 0, bins]) - np.angle(stft[frames, 1, bins]), np.float32)


def delay_likelihood(angles: Array, peaks: Peaks, owned: Array) -> Array:
    """Return how well each peak's angle suits a source's delay, around 1; (n_frames, n_peaks).

    This is 1 + trust cos(angle - 2 pi f delay). The delay maximises the phase cross-correlation
    of the peaks that the source holds now, which `owned` weighs. Reverberation scatters the
    angles, and so lowers that maximum and the trust.
    """
    bands = np.rint(peaks.frequencies / _BAND_HZ).astype(int).ravel()
    real, imag = (np.bincount(bands, (owned * part(angles)).ravel()) for part in (np.cos, np.sin))
    steering = np.exp(-2j * np.pi * np.outer(_DELAYS, _BAND_HZ * np.arange(len(real))))
    agreement = (steering @ (real + 1j * imag)).real / (owned.sum() or 1)
    best = np.abs(agreement).argmax()  # negative for channels in opposite phase
    trust = np.clip(2 * agreement[best], -_MOST_TRUST, _MOST_TRUST)
    errors = angles - 2 * np.pi * _DELAYS[best] * peaks.frequencies
    return np.asarray(1 + trust * np.cos(errors), np.float32)


def delay_profiles(stft: Array, spectra: Array, activations: Array, frequencies: Array) -> Array:
    """Return each component's cross-correlation of neighbouring channels, as unit rows.

    Only phases count (Knapp and Carter's PHAT), in the bins that the component dominates.
    `spectra` is (n_components, n_bins) and `activations` (n_frames, n_components).
    """
    top = np.searchsorted(frequencies, _PROFILE_TOP_HZ)
    factors = spectra[:, :top], activations
    spectra, activations = (factor.astype(float) / (factor.max() or 1) for factor in factors)
    weights = (activations @ spectra + 1e-12) ** -1.5
    steering = np.exp(2j * np.pi * np.outer(frequencies[:top], _PROFILE_DELAYS))
    profiles = []
    for channel in range(1, stft.shape[1]):
        cross = stft[:, channel - 1, :top].astype(complex) * stft[:, channel, :top].conj()
        cross *= weights / np.maximum(np.abs(cross), 1e-200)
        profiles.append((((activations**2).T @ cross * spectra**2) @ steering).real)
    return unit_rows(np.hstack(profiles))
