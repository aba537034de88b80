"""Runs the note network on audio of any rate, level and tuning."""

from typing import NamedTuple

import numpy as np
import soxr
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.special import expit

from ..._core.scales import midi_to_hz
from ..._core.threads import each_in_parallel, in_turns
from ..._core.validation import MIN_SAMPLE_RATE, Array, check_integer
from ..._networks.checkpoints import Weights
from ..._networks.layers import dense
from . import note_network as network
from .log_spectra import FRAME_SECONDS, HOP, PITCHES, RATE, READINGS, log_spectra, pitch_stft

_LEVEL_SECONDS = 6.0
_QUIETEST = 0.03  # of the loudest passage: nothing is raised by more than this
_CHUNK = 240  # frames
_TUNING_SPECTRA, _TUNING_PITCHES = 100, np.arange(50, 96, 0.05)
_VIBRATO_FRAMES, _VIBRATO_STEPS = 6, 17  # a singer's reaches most of a semitone either way


class Multipitch(NamedTuple):
    """The network's outputs, (n_frames, n_pitches, n_outputs), with the logits made probabilities.

    `stft` is (n_channels, n_frames, n_bins) over the running level. `tuning` is in semitones.
    """

    outputs: Array
    stft: Array
    tuning: float


def estimate_pitches(weights: Weights, audio: Array) -> Multipitch:
    """Analyse (n_channels, n_samples) audio from `at_network_rate`."""
    stft, levels = pitch_stft(audio), running_levels(audio)
    tuning = estimate_tuning(stft)
    spectra = log_spectra(audio, levels, tuning, stft)
    outputs = np.zeros((len(spectra), len(PITCHES), network.EMBEDDING.stop), np.float32)

    def detect(first: int, last: int) -> None:
        for start in range(first * _CHUNK, last * _CHUNK, _CHUNK):
            rows, found = _outputs_from(weights, spectra, start)
            outputs[start : start + _CHUNK, rows] = found

    in_turns(detect, -(-len(spectra) // _CHUNK), np.inf)
    stft.view(stft.real.dtype)[:] /= levels[:, None]  # a complex division is far slower
    return Multipitch(outputs, stft, tuning)


def _outputs_from(weights: Weights, spectra: Array, start: int) -> tuple[Array, Array]:
    """Return the pitches that may sound in one chunk, and their outputs."""
    first = max(start - network.REACH, 0)
    readings = spectra[first : start + _CHUNK + network.REACH].take(READINGS, axis=1)
    alone, related = network.narrow_part(weights, readings)
    kept = slice(start - first, start - first + _CHUNK)
    guesses = dense(weights, "guess", related)[..., 0]
    rows = np.flatnonzero(guesses.max(axis=0) > network.WORTH_FOLLOWING)
    found = network.wide_part(weights, alone[:, rows], related[:, rows], network.links_of(rows))
    found = found[kept]
    found[..., : network.TIMBRE.start] = expit(found[..., : network.TIMBRE.start])
    return rows, found


def at_network_rate(samples: Array, sample_rate: int) -> Array:
    """Return the audio at `RATE`, without any offset and with a peak of about 1."""
    check_integer("The sample rate", sample_rate, MIN_SAMPLE_RATE)  # or little audio would be huge
    audio = samples - samples.mean(axis=1, keepdims=True)
    audio = (audio / (np.abs(audio).max() or 1)).astype(np.float32)
    if sample_rate == RATE:
        return np.asarray(audio)
    # The padding leaves a frame even of a few samples.
    padded = np.pad(audio, ((0, 0), (0, sample_rate // RATE + 1)))
    return np.array(each_in_parallel(lambda x: soxr.resample(x, sample_rate, RATE, "MQ"), padded))


def running_levels(audio: Array) -> Array:
    """Return the root mean square around each frame."""
    powers = np.pad(np.square(audio).mean(axis=0), (0, HOP - audio.shape[1] % HOP))
    powers = powers.reshape(-1, HOP).mean(axis=1, dtype=float)
    levels = np.sqrt(np.abs(uniform_filter1d(powers, round(_LEVEL_SECONDS / FRAME_SECONDS))))
    return np.asarray(np.maximum(levels, _QUIETEST * (levels.max() or 1)), np.float32)


def estimate_tuning(stft: Array) -> float:
    """The circular mean of the spectral peaks' pitches, modulo a semitone.

    A vibrato dwells at its extremes, so spectra are first blurred over one, in time and in pitch.
    """
    starts = np.arange(0, stft.shape[1], _VIBRATO_FRAMES)
    starts = starts[:: len(starts) // _TUNING_SPECTRA + 1]
    places = midi_to_hz(_TUNING_PITCHES) * (2 * (stft.shape[2] - 1) / RATE)
    bins, total = np.arange(int(places[-1]) + 2), 0j
    for start in starts:
        power = np.square(np.abs(stft[:, start : start + _VIBRATO_FRAMES, : len(bins)]))
        by_pitch = np.interp(places, bins, power.mean(axis=(0, 1)))
        blurred = gaussian_filter1d(by_pitch, _VIBRATO_STEPS)
        peaks = 1 + np.flatnonzero((blurred[1:-1] > blurred[:-2]) & (blurred[1:-1] >= blurred[2:]))
        total += np.sqrt(blurred[peaks]) @ np.exp(2j * np.pi * _TUNING_PITCHES[peaks])
    return float(np.angle(total) / (2 * np.pi))
