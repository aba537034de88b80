"""The lead voice's pitch in each frame, by its salience and, if allowed, by the network."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from ..._core.filterbanks import along_bins, interpolation
from ..._core.threads import own_threads
from ..._core.validation import Array
from ..._data.recording import Recording
from ..._data.rumble import for_analysis
from ..._networks import fitted
from ..pitch.hearing import at_network_rate
from .lines import Costs, best_line, salience
from .melody_network import ROWS, VOICE, pitch_chances, pitch_maps
from .presence import presence
from .views import TINY, Views, views_of_audio

_LOW_CUT_HZ, _WHITENING_HZ, _WHITENING = 150.0, 230.0, 0.3
_COSTS, _SILENCE = Costs(glide=0.2, leap=1.5, switch=0.75), 0.25
_REGISTER_SPREAD = 9.0  # semitones
_LEAST_WAVERING = 3.0  # semitones a second
_SURE_FRAMES, _SURE_SALIENCE = 15, 0.7
_NETWORK_WEIGHT, _NETWORK_SALIENCE, _NETWORK_SILENCE = 0.25, 0.3, 0.3
_LEAST_PRESENCE = 0.1


class Singer(NamedTuple):
    """What is heard of a lead voice. `chances` are the network's, or None without it."""

    views: Views
    saliences: Array
    chances: Array | None = None

    @property
    def melody(self) -> Array:
        """The MIDI pitch in each of the views' frames, or NaN."""
        if self.chances is None:
            return _most_salient(self.saliences)
        near = 3 * uniform_filter1d(self.chances[:, :-1], 3, axis=1)
        scores = along_bins(np.log(near + 1e-3), interpolation(ROWS, VOICE.pitches))
        scores = _NETWORK_WEIGHT * scores + _NETWORK_SALIENCE * np.minimum(self.saliences, 2)
        silence = _NETWORK_WEIGHT * np.log(_NETWORK_SILENCE * self.chances[:, -1] + 1e-3)
        line = best_line(scores, silence + _NETWORK_SALIENCE * _SILENCE, VOICE, _COSTS)
        is_present = presence(self.chances[:, -1], self.views.frame_seconds) > _LEAST_PRESENCE
        return np.where(is_present, line, np.nan)

    @property
    def wavering(self) -> float:
        """The mean speed of the melody's pitch, in semitones a second, leaps aside."""
        steps = np.abs(np.diff(self.melody))
        steps = steps[steps < 1]
        return float(steps.sum() / max(len(steps), 1) / self.views.frame_seconds)

    def sureness(self, melody: Array) -> Array:
        """How far a melody stands out in each frame, up to 1. A faint line may be a player's."""
        places = np.searchsorted(VOICE.pitches[:-1], np.nan_to_num(melody))
        is_sung, size = np.isfinite(melody), _SURE_FRAMES
        along = self.saliences[np.arange(len(melody)), places] * is_sung
        usual = uniform_filter1d(along, size) / uniform_filter1d(is_sung + 1e-3, size)
        return np.asarray(np.clip(usual / _SURE_SALIENCE, 0.1, 1), np.float32)


# A recording never changes, and its entry goes when it does.
_KNOWN: WeakKeyDictionary[Recording, dict[Any, Singer]] = WeakKeyDictionary()


@own_threads()
def heard_singer(recording: Recording, pretrained: bool = True) -> Singer:
    """Listen once, for all steps that ask."""
    known = _KNOWN.setdefault(recording, {})
    if None not in known:
        audio = at_network_rate(for_analysis(recording).samples, recording.sample_rate)
        known[None] = singer_in(views_of_audio(audio))
    key = fitted.FOLDER if pretrained else None
    if key not in known:
        plain = known[None]
        known[key] = plain._replace(chances=pitch_chances(pitch_maps(*plain[:2])))
    return known[key]


def singer_chance(recording: Recording) -> float:
    """The network's chance of a lead voice, in the third of the frames where that is highest."""
    chances = heard_singer(recording).chances
    assert chances is not None
    rests = np.sort(chances[:, -1])
    return float(1 - rests[: -(-len(rests) // 3)].mean())


def leads_a_band(recording: Recording) -> bool:
    """Whether a singer is likely, and moves as one does over drums. A flute holds its pitch."""
    return singer_chance(recording) > 0.5 and heard_singer(recording).wavering > _LEAST_WAVERING


def singer_in(views: Views) -> Singer:
    """Weigh the spectrum by what a singer is like, and whiten it a little."""
    frequencies = views.frequencies
    mean = np.sqrt(np.square(views.magnitude).mean(axis=0))
    mean = gaussian_filter1d(mean, _WHITENING_HZ / (frequencies[:2].max() or _WHITENING_HZ))
    weights = frequencies**4 / (frequencies**4 + _LOW_CUT_HZ**4)
    weights /= (mean + 0.03 * mean.max() + TINY) ** _WHITENING
    weighted = views.magnitude * views.unsteady * views.central**2 * weights.astype(np.float32)
    weighted *= np.sqrt(np.maximum(views.novel, 0.1))
    return Singer(views, salience(weighted, frequencies, VOICE))


def _most_salient(saliences: Array) -> Array:
    """Follow the salience twice: the first line tells the singer's register."""
    silence = np.full(len(saliences), _SILENCE)
    first = best_line(saliences, silence, VOICE, _COSTS)
    if np.isnan(first).all():
        return first
    prior = np.exp(-0.5 * ((VOICE.pitches - np.nanmedian(first)) / _REGISTER_SPREAD) ** 2)
    return best_line(saliences * prior.astype(np.float32), silence, VOICE, _COSTS)
