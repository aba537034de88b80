"""The lead voice's pitch in each frame, by its salience and, if allowed, by the network."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from ..._core.filterbanks import along_bins, interpolation
from ..._core.scales import hz_to_midi, midi_to_hz
from ..._core.validation import Array
from ..._data.melody import Melody
from ..._networks.checkpoints import Weights
from .features import TINY, SingerFeatures
from .lines import Costs, best_line, salience
from .melody_network import ROWS, VOICE, pitch_maps, pitch_probabilities
from .presence import presence

_LOW_CUT_HZ, _WHITENING_HZ, _WHITENING = 150.0, 230.0, 0.3
_COSTS, _SILENCE = Costs(glide=0.2, leap=1.5, switch=0.75), 0.25
_REGISTER_SPREAD = 9.0  # semitones
_SURE_FRAMES, _SURE_SALIENCE = 15, 0.7
_NETWORK_WEIGHT, _NETWORK_SALIENCE, _NETWORK_SILENCE = 0.25, 0.3, 0.3
_LEAST_PRESENCE = 0.1


def track_melody(features: SingerFeatures, weights: Weights | None) -> Melody:
    saliences, step, probabilities = voice_salience(features), features.frame_seconds, None
    if weights:
        outputs = pitch_probabilities(weights, pitch_maps(features, saliences))
        line, probabilities = _likeliest(saliences, outputs, step), outputs[:, :-1]
    else:
        line = _most_salient(saliences)
    times, confidence = np.arange(len(line)) * step, _confidence(saliences, line)
    return Melody(times, midi_to_hz(line), confidence=confidence, probabilities=probabilities)


def wavering(melody: Melody) -> float:
    """The mean speed of the melody's pitch, in semitones a second, leaps aside."""
    steps = np.abs(np.diff(hz_to_midi(melody[1])))
    speeds = (steps / np.diff(melody[0]))[steps < 1]
    return float(speeds.sum() / max(len(speeds), 1))


def singer_probability(melody: Melody) -> float:
    """The probability of a lead voice, in the third of the frames where that is highest."""
    assert melody.probabilities is not None
    sung = np.sort(melody.probabilities.sum(axis=1))
    return float(sung[2 * len(sung) // 3 :].mean())


def voice_salience(features: SingerFeatures) -> Array:
    """Weigh the spectrum by what a singer is like, and whiten it a little."""
    frequencies = features.frequencies
    mean = np.sqrt(np.square(features.magnitude).mean(axis=0))
    mean = gaussian_filter1d(mean, _WHITENING_HZ / (frequencies[:2].max() or _WHITENING_HZ))
    weights = frequencies**4 / (frequencies**4 + _LOW_CUT_HZ**4)
    weights /= (mean + 0.03 * mean.max() + TINY) ** _WHITENING
    weighted = features.magnitude * features.unsteady * features.central**2
    weighted *= weights.astype(np.float32)
    weighted *= np.sqrt(np.maximum(features.novel, 0.1))
    return salience(weighted, frequencies, VOICE)


def _likeliest(saliences: Array, probabilities: Array, frame_seconds: float) -> Array:
    sung, rests = probabilities[:, :-1], probabilities[:, -1]
    near = 3 * uniform_filter1d(sung, 3, axis=1)
    scores = along_bins(np.log(near + 1e-3), interpolation(ROWS, VOICE.pitches))
    scores = _NETWORK_WEIGHT * scores + _NETWORK_SALIENCE * np.minimum(saliences, 2)
    silence = _NETWORK_WEIGHT * np.log(_NETWORK_SILENCE * rests + 1e-3)
    line = best_line(scores, silence + _NETWORK_SALIENCE * _SILENCE, VOICE, _COSTS)
    return np.where(presence(rests, frame_seconds) > _LEAST_PRESENCE, line, np.nan)


def _confidence(saliences: Array, line: Array) -> Array:
    """How far a line stands out in each frame, up to 1. A faint one may be a player's."""
    places = np.searchsorted(VOICE.pitches[:-1], np.nan_to_num(line))
    is_sung, size = np.isfinite(line), _SURE_FRAMES
    along = saliences[np.arange(len(line)), places] * is_sung
    usual = uniform_filter1d(along, size) / uniform_filter1d(is_sung + 1e-3, size)
    return np.asarray(np.clip(usual / _SURE_SALIENCE, 0.1, 1))


def _most_salient(saliences: Array) -> Array:
    """Follow the salience twice: the first line tells the singer's register."""
    silence = np.full(len(saliences), _SILENCE)
    first = best_line(saliences, silence, VOICE, _COSTS)
    if np.isnan(first).all():
        return first
    prior = np.exp(-0.5 * ((VOICE.pitches - np.nanmedian(first)) / _REGISTER_SPREAD) ** 2)
    return best_line(saliences * prior.astype(np.float32), silence, VOICE, _COSTS)
