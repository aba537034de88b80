"""The source counter is a logistic regression on how the assignment network fares."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch.nn import functional

from ..._analysis.pitch.log_spectra import RATE
from ..._analysis.players.counting import MOST_PLAYERS, count_features
from ..._core.validation import Array
from ..._measurements.analysis import Analysis
from ..._networks.checkpoints import Checkpoint, Weights, weights_of
from ..._networks.layers import dense
from ..augmentation import Augmentation, Mixture
from ..stems import lines_of
from .base import Random, Task, random_layers, tensor
from .players import SECONDS

Example = tuple[Array, int]


@dataclass
class CountTask(Task):
    networks: Checkpoint

    name = "count"
    augmentation = Augmentation(SECONDS, spread=0.4, is_ensemble=True)
    rates = 2e-3, 5e-2
    batch_size, mixtures_per_step, pool_size, n_validation_mixtures = 128, 0.4, 2000, 64
    needs = "a stem for each player"

    def examples(self, mixture: Mixture, random: Random) -> list[Example]:
        if any(stem.part == "rest" for stem in mixture.stems):
            return []
        count, notes = len(lines_of(mixture.stems)), Analysis(mixture.audio(), RATE).notes
        if not (count and len((found := notes(self.networks)).pitches)):
            return []
        features = count_features(weights_of(self.networks, "players"), found)
        return [(features, min(count, MOST_PLAYERS))]

    def first_weights(self, example: Example, random: Random) -> dict[str, Array]:
        return random_layers({"output": (len(example[0]), MOST_PLAYERS, 0)}, random)

    def loss(self, weights: Weights, batch: Sequence[Example], random: Random) -> Any:
        features, counts = (
            tensor(np.array(column), weights) for column in zip(*batch, strict=True)
        )
        return functional.cross_entropy(dense(weights, "output", features), counts.long() - 1)
