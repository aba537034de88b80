"""The lineup model learns each player's instrument, given those of the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment

from ..._analysis.pitch.contours import coverage
from ..._analysis.pitch.log_spectra import RATE
from ..._analysis.players.counting import MOST_PLAYERS
from ..._analysis.players.lineup import USUAL, pair_features, player_features
from ..._analysis.players.network_features import masses
from ..._core.validation import Array
from ..._measurements.analysis import Analysis
from ..._networks.checkpoints import Checkpoint, Weights
from ..augmentation import Augmentation, Mixture
from ..stems import lines_of
from .base import Random, Task, strayed, tensor
from .players import SECONDS

# Remixed ensembles are less orderly than real ones, so the weights are drawn to what a musician
# would expect. They are in the order of the features.
_PRIOR = {
    "player": (0.4, 0.4, 0.5, 0.3, 1.5, 1.0, 1.0, 2.0, 2.0, 2.0, 0.4),
    "pair": (0.7, 0.0, -1.0, 1.0),
}
_RIDGE = 0.02
# Of one player, for each instrument: its own features, those of its pairs, and whether it is right.
Example = tuple[Array, Array, Array]


@dataclass
class LineupTask(Task):
    networks: Checkpoint

    name = "lineup"
    augmentation = Augmentation(SECONDS, spread=0.4, is_ensemble=True)
    rates = 2e-3, 2e-2
    batch_size, mixtures_per_step, pool_size, n_validation_mixtures = 128, 0.4, 4000, 48
    needs = "a stem for each player, with its instrument"

    def examples(self, mixture: Mixture, random: Random) -> list[Example]:
        lines, analysis = lines_of(mixture.stems), Analysis(mixture.audio(), RATE)
        if not (0 < len(lines) <= MOST_PLAYERS and all(line.timbre for line in lines)):
            return []
        if not len((notes := analysis.notes(self.networks)).pitches):
            return []
        players = analysis.players(self.networks, len(lines))
        rows = np.vstack([np.insert(line.notes, 0, k, axis=1) for k, line in enumerate(lines)])
        detected = np.column_stack([0 * notes.onsets, *notes[:3]]).astype(float)
        shared = players.probabilities * masses(notes) @ coverage(detected, rows, len(lines))
        timbres = [lines[k].timbre for k in linear_sum_assignment(shared, maximize=True)[1]]
        is_right = np.array([[timbre in kind.timbres for kind in USUAL] for timbre in timbres])
        if not is_right.any(axis=1).all():
            return []
        # Only the timbre is known, so the others' voices are taken from their registers.
        distances = np.abs(players.registers[:, None] - [kind.usual for kind in USUAL])
        kinds, pairs = np.where(is_right, distances, np.inf).argmin(axis=1), pair_features(USUAL)
        scale = np.sqrt(max(len(kinds) - 1, 1))
        beside = [
            (pairs[kinds[:k]].sum(axis=0) + pairs[:, kinds[k + 1 :]].sum(axis=1)) / scale
            for k in range(len(kinds))
        ]
        return list(zip(player_features(players, USUAL), beside, is_right, strict=True))

    def first_weights(self, example: Example, random: Random) -> dict[str, Array]:
        return {name: np.array(values) for name, values in _PRIOR.items()}

    def loss(self, weights: Weights, batch: Sequence[Example], random: Random) -> Any:
        single, beside, is_right = (tensor(np.array(c), weights) for c in zip(*batch, strict=True))
        logs = (single @ weights["player"] + beside @ weights["pair"]).log_softmax(1)
        return (
            _RIDGE * strayed(weights, _PRIOR)
            - torch.where(is_right > 0, logs, -1e4).logsumexp(1).mean()
        )
