"""The singer model is a logistic regression on what the melody network finds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch.nn import functional

from ..._analysis.pitch.log_spectra import RATE
from ..._core.validation import Array
from ..._measurements.analysis import Analysis
from ..._measurements.survey import Survey
from ..._networks.checkpoints import Checkpoint, Weights
from ..._networks.layers import dense
from ..augmentation import Augmentation, Mixture
from .base import Random, Task, strayed, tensor

# Made-up choirs sound more like voices than real ones do, so data alone would take a real choir for
# a song. The weights are drawn to these, which are in the order of the features.
_PRIOR = {"output": ((3.0,), (3.0,), (1.5,), (2.5,), (-2.5,)), "output.bias": (-8.0,)}
_RIDGE = 0.15
Example = tuple[Array, bool]


@dataclass
class SingerTask(Task):
    networks: Checkpoint

    name = "singer"
    augmentation = Augmentation(8, spread=0.3, keeps_count=True)
    rates = 2e-3, 5e-2
    batch_size, mixtures_per_step, pool_size, n_validation_mixtures = 128, 0.4, 2000, 48
    needs = "songs with a stem of vocals, and music without a lead singer"

    def examples(self, mixture: Mixture, random: Random) -> list[Example]:
        singers = [stem for stem in mixture.stems if stem.part == "vocals"]
        is_song = len(singers) == 1 < len(mixture.stems) and singers[0].audio.std() > 0.1
        survey = Survey(Analysis(mixture.audio(), RATE), self.networks)
        return [(survey.song_features, is_song)]

    def first_weights(self, example: Example, random: Random) -> dict[str, Array]:
        return {name: np.array(values) for name, values in _PRIOR.items()}

    def loss(self, weights: Weights, batch: Sequence[Example], random: Random) -> Any:
        features, is_song = (tensor(np.array(c), weights) for c in zip(*batch, strict=True))
        logits = dense(weights, "output", features)[:, 0]
        entropy = functional.binary_cross_entropy_with_logits(logits, is_song)
        return entropy + _RIDGE * strayed(weights, _PRIOR)
