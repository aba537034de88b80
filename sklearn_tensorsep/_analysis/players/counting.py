"""How many players there are, by how well each number of parts holds the notes."""

import numpy as np

from ..._core.validation import Array
from ..._networks.checkpoints import Weights
from ..._networks.layers import dense, softmax, stacked
from ..pitch.log_spectra import FRAME_SECONDS
from .assignment import probabilities_by_count
from .network_features import masses
from .note_features import NoteFeatures

MOST_PLAYERS = 6
_WINDOW_SECONDS, _MOST_WINDOWS = 15.0, 10
_TRIAL_STEPS = 6
_FULLEST = 0.4  # the fraction of a long recording's windows that is believed


def count_probabilities(weights: Weights, players: Weights, notes: NoteFeatures) -> Array:
    """Return the probability of each count from 1 to `MOST_PLAYERS`. A piano is one player.

    It counts in windows, and believes the fullest, since players rest. `players` are the weights
    of the assignment network.
    """
    if not len(notes.pitches):
        return np.asarray(np.eye(MOST_PLAYERS)[0])
    last = max(float(notes.onsets.max()) - _WINDOW_SECONDS, 0)
    starts = np.linspace(0, last, min(1 + round(2 * last / _WINDOW_SECONDS), _MOST_WINDOWS))
    reach = _WINDOW_SECONDS / 2
    windows = (np.abs(notes.onsets - start - reach) <= reach + 1 for start in starts)
    features = [count_features(players, notes.take(window)) for window in windows if window.any()]
    probabilities = softmax(dense(weights, "output", np.array(features)), 1)
    order = np.argsort(-probabilities @ np.arange(MOST_PLAYERS))
    return np.asarray(probabilities[order[: int(np.ceil(_FULLEST * len(order)))]].mean(axis=0))


def count_features(players: Weights, notes: NoteFeatures) -> Array:
    """Give the notes to each number of parts, and say how well that goes.

    With too few parts, notes are left over or one part plays chords. With too many, the notes'
    parts are uncertain, or a part is nearly empty, or they never all play at once.
    """
    times = np.array([notes.onsets, notes.offsets]) - notes.onsets.min()
    starts, stops = np.rint(times / FRAME_SECONDS).astype(int)
    inner = np.minimum((stops - starts) // 3, 3)
    weights = masses(notes) / masses(notes).sum()

    def of_count(probabilities: Array) -> Array:
        changes = np.zeros((stops.max() + 1, probabilities.shape[1]))
        held = probabilities * (1 - 0.6 * notes.decays[:, None])
        np.add.at(changes, starts + inner, held)
        np.subtract.at(changes, stops - inner, held)
        busy = changes.cumsum(axis=0)
        time = max((busy.sum(axis=1) > 0.3).sum(), 1)
        return stacked(
            (),
            assigned=3 * weights @ probabilities.sum(axis=1) - 2.5,
            certainty=4 * weights @ probabilities.max(axis=1) - 3,
            smallest_part=2 * (weights @ probabilities).min() * probabilities.shape[1] - 1,
            chords=3 * np.sqrt(np.clip(busy.max(axis=1) - 1.1, 0, 1).sum() / time) - 1,
            tutti=3 * np.sqrt(np.clip(2 * busy.min(axis=1) - 0.8, 0, 1).sum() / time) - 1,
        )

    tries = probabilities_by_count(players, notes, MOST_PLAYERS, _TRIAL_STEPS)
    return np.concatenate(list(map(of_count, tries)))
