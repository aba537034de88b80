"""How many players there are, by how well each number of parts holds the notes."""

from typing import NamedTuple

import numpy as np

from ..._core.validation import Array
from ..._networks.fitted import fitted_weights
from ..._networks.layers import dense, softmax
from ..pitch.log_spectra import FRAME_SECONDS
from .assignment import chances_by_count
from .cues import masses
from .traits import Traits

MOST_PLAYERS = 6
_WINDOW_SECONDS, _MOST_WINDOWS = 15.0, 10
_TRIAL_STEPS = 6
_FULLEST = 0.4  # the share of a long recording's windows that is believed


class PlayerCount(NamedTuple):
    """The chance of each count from 1 to `MOST_PLAYERS`. A piano or guitar is one player."""

    chances: Array

    @property
    def best(self) -> int:
        return int(self.chances.argmax()) + 1


def count_players(traits: Traits) -> PlayerCount:
    """Count in windows, and believe the fullest, since players rest."""
    if not len(traits.pitches):
        return PlayerCount(np.eye(MOST_PLAYERS)[0])
    last = max(float(traits.onsets.max()) - _WINDOW_SECONDS, 0)
    starts = np.linspace(0, last, min(1 + round(2 * last / _WINDOW_SECONDS), _MOST_WINDOWS))
    inside = (
        np.abs(traits.onsets - start - _WINDOW_SECONDS / 2) <= _WINDOW_SECONDS / 2 + 1
        for start in starts
    )
    cues = np.array([trial_cues(traits.take(own)) for own in inside if own.any()])
    chances = softmax(dense(fitted_weights("count"), "output", cues), 1)
    order = np.argsort(-chances @ np.arange(MOST_PLAYERS))
    return PlayerCount(chances[order[: int(np.ceil(_FULLEST * len(order)))]].mean(axis=0))


def trial_cues(traits: Traits) -> Array:
    """Give the notes to each number of parts, and say how well that goes.

    With too few parts, notes are left over or one part plays chords. With too many, the notes'
    parts are in doubt, or a part is nearly empty, or they never all play at once.
    """
    starts, stops = _frames(traits)
    inner = np.minimum((stops - starts) // 3, 3)
    weights = masses(traits) / masses(traits).sum()
    cues = []
    for chances in chances_by_count(traits, MOST_PLAYERS, _TRIAL_STEPS):
        changes = np.zeros((stops.max() + 1, chances.shape[1]))
        held = chances * (1 - 0.6 * traits.decays[:, None])
        np.add.at(changes, starts + inner, held)
        np.subtract.at(changes, stops - inner, held)
        busy = changes.cumsum(axis=0)
        time = max((busy.sum(axis=1) > 0.3).sum(), 1)
        cues += [
            3 * weights @ chances.sum(axis=1) - 2.5,
            4 * weights @ chances.max(axis=1) - 3,
            2 * (weights @ chances).min() * chances.shape[1] - 1,
            3 * np.sqrt(np.clip(busy.max(axis=1) - 1.1, 0, 1).sum() / time) - 1,
            3 * np.sqrt(np.clip(2 * busy.min(axis=1) - 0.8, 0, 1).sum() / time) - 1,
        ]
    return np.array(cues, np.float32)


def _frames(traits: Traits) -> Array:
    times = np.array([traits.onsets, traits.offsets]) - traits.onsets.min()
    return np.asarray(np.rint(times / FRAME_SECONDS), int)
