"""Whether a singer is there at all, from the probability of a rest in each frame."""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..._core.validation import Array

_VOWEL_SECONDS, _SYLLABLE_SECONDS, _PHRASE_SECONDS, _PASSAGE_SECONDS = 0.1, 0.4, 2.0, 10.0
_SUNG_PROBABILITIES = 0.4, 0.8
# A passage counts half if the probability of a rest in its surest vowel is this.
_DOUBTFUL_REST, _STEEPNESS = 0.03, 8


def presence(rests: Array, frame_seconds: float) -> Array:
    """Return a gain for each frame: 1 in and around sung phrases, and 0 in a long rest.

    A player's line may pass for singing, but seldom for certain, as some vowel of nearly every
    singer does. So a likely phrase counts only as far as a sure moment is near. A moment is enough,
    or a lone word would be lost.
    """

    def frames(seconds: float) -> int:
        return round(seconds / frame_seconds)

    def highest(values: Array, mean_seconds: float, within_seconds: float) -> Array:
        means = uniform_filter1d(values, frames(mean_seconds))
        return np.asarray(maximum_filter1d(means, frames(within_seconds)))

    likeliest = highest(1 - rests, _SYLLABLE_SECONDS, _PHRASE_SECONDS)
    surest = highest(-np.log(rests + 1e-4), _VOWEL_SECONDS, _PASSAGE_SECONDS)
    odds = (surest / -np.log(_DOUBTFUL_REST)) ** _STEEPNESS
    gains = np.interp(likeliest, _SUNG_PROBABILITIES, (0, 1)) * odds / (1 + odds)
    return np.asarray(uniform_filter1d(gains, frames(_SYLLABLE_SECONDS)).clip(0, 1))
