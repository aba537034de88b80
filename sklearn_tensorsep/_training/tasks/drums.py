"""The drum network learns from each mixture with its drums and without."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from ..._analysis.percussion.drum_network import STRIDES, band_levels, drum_logits
from ..._core.validation import Array
from ..._networks.checkpoints import Weights
from ..augmentation import Augmentation, Mixture
from .base import Random, Task, random_layers, tensor

_WIDTH = 32
_DECIBELS = -15, 5  # of the drums over the rest

Example = tuple[Array, Array, float]  # band levels, the drums' fraction by frame, and if any play


class DrumTask(Task):
    name = "drums"
    augmentation = Augmentation(4, keeps_count=True)
    rates = 4e-4, 4e-3
    batch_size, mixtures_per_step, pool_size, n_validation_mixtures = 12, 1, 2000, 96
    needs = "stems of drums, and of other instruments"

    def examples(self, mixture: Mixture, random: Random) -> list[Example]:
        is_drum = np.array([stem.part == "drums" for stem in mixture.stems])
        images = mixture.images()
        drums, rest = images[is_drum].sum(axis=0), images[~is_drum].sum(axis=0)
        if not rest.std():
            return []
        rest /= rest.std()
        if mixture.studio and random.random() < 0.2:  # an overdriven amplifier
            rest = np.tanh(rest * random.uniform(1, 6))
            rest /= rest.std()
        plain = band_levels(rest)
        without = plain, np.zeros(len(plain)), 0.0
        # A stem that is silent here holds only the studio's noise, or another player's bleed.
        if not any(stem.part == "drums" and stem.audio.std() > 0.02 for stem in mixture.stems):
            return [without]
        both = rest + drums * (10 ** (random.uniform(*_DECIBELS) / 20) / drums.std())
        mixed = band_levels(both)
        lifted = 4 * (mixed - plain)[:, : mixed.shape[1] // 3] + 2 * np.log(both.std())
        return [(mixed, np.clip(1 - np.exp(-lifted), 0, 1).mean(axis=1), 1.0), without]

    def first_weights(self, example: Example, random: Random) -> dict[str, Array]:
        layers = {"read": (example[0].shape[1], _WIDTH, 1.0), "sum": (_WIDTH, _WIDTH, 0.5)}
        layers |= {f"follow{k}": (3 * _WIDTH, _WIDTH, 0.5) for k in range(len(STRIDES))}
        return random_layers(layers | dict.fromkeys(("share", "output"), (_WIDTH, 1, 0.3)), random)

    def loss(self, weights: Weights, batch: Sequence[Example], random: Random) -> Any:
        levels, fractions, has_drums = (
            tensor(np.array(column), weights) for column in zip(*batch, strict=True)
        )
        frames, whole = drum_logits(weights, levels, torch)
        entropy = functional.binary_cross_entropy_with_logits
        return 4 * entropy(frames, fractions) + entropy(whole, 0.01 + 0.98 * has_drums)
