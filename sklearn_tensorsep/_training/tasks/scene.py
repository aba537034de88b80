"""The scene network learns each band's fractions of pitched music, drums and noises."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from scipy.ndimage import maximum_filter1d
from torch.nn import functional

from ..._analysis.scene import scene_network as network
from ..._core.validation import Array
from ..._networks.checkpoints import Weights
from ..._networks.unet import CELL, unet
from ..augmentation import Augmentation, Mixture
from ..stems import Stem
from .base import Random, Task, for_speed, tensor
from .unets import random_unet

_WIDTHS = 12, 20, 32, 48
_FRAMES = 112
_AUDIBLE = 10 ** (-32 / 10)  # of the mixture's mean power

# By frame: features, fractions, the cells' weights, presences, and whether the drums are known.
Example = tuple[Array, Array, Array, Array, Array]


class SceneTask(Task):
    name = "scene"
    augmentation = Augmentation(4, spread=0.1, keeps_count=True)
    rates = 4e-4, 4e-3
    batch_size, mixtures_per_step, pool_size, n_validation_mixtures = 7, 1, 1000, 96
    needs = "stems of drums or of noise, and of other instruments"

    def examples(self, mixture: Mixture, random: Random) -> list[Example]:
        sounds = np.array([_sound_of(stem) for stem in mixture.stems])
        images = mixture.images().astype(np.float32)
        if not (level := (audio := images.sum(axis=0)).std()):
            return []
        features, total = network.band_features(audio / level, np.exp(random.normal(0, 0.4)))
        powers = np.zeros((*total.shape, len(network.SOUNDS)), np.float32)
        for sound in set(sounds):
            powers[..., sound] = network.band_powers(images[sounds == sound].sum(axis=0) / level)
        usual, by_frame = total.sum(axis=1).mean(), powers.sum(axis=1)
        columns = by_frame[:, : network.NOISES.start], by_frame[:, [network.DRUMS]]
        loud = [part.sum(axis=1) / usual for part in (*columns, by_frame[:, network.NOISES])]
        presences = np.column_stack(
            [
                maximum_filter1d(loud[0], 15) > 3 * _AUDIBLE,
                maximum_filter1d(loud[1], 63) > 30 * _AUDIBLE,
                maximum_filter1d(loud[2], 3) > 2 * _AUDIBLE,
            ]
        )
        # Between the error's power, which only loud cells have, and all cells alike.
        cells = (total / usual) ** 0.4 * (total > 1e-2 * _AUDIBLE * usual / network.N_BANDS)
        fractions = powers / (powers.sum(axis=2, keepdims=True) + 1e-20)
        is_known = np.full(len(total), all(stem.part != "rest" for stem in mixture.stems))
        arrays = features, fractions, cells / cells.mean(), presences, is_known
        return [tuple(array.astype(np.float16) for array in arrays)]  # type: ignore[list-item]

    def first_weights(self, example: Example, random: Random) -> dict[str, Array]:
        n_outputs = len(network.SOUNDS) + len(network.PRESENCES)
        return random_unet(network.N_FEATURES, network.N_BANDS, _WIDTHS, n_outputs, random)

    def loss(self, weights: Weights, batch: Sequence[Example], random: Random) -> Any:
        length = min(_FRAMES, len(batch[0][0]) // CELL * CELL)
        start = random.integers(len(batch[0][0]) - length + 1)
        features, fractions, cells, presences, is_known = (
            tensor(np.array(column)[:, start : start + length], weights)
            for column in zip(*batch, strict=True)
        )
        fast = for_speed(weights)
        outputs = unet(fast, features.to(fast["read"].dtype), torch).float()
        logits, present = network.split_outputs(outputs)
        logs, first = logits.log_softmax(-1), network.NOISES.start
        music, noise = logs[..., :first].logsumexp(-1), logs[..., first:].logsumexp(-1)
        # A stem for the rest may hold drums, and a noise's kind matters less than that it is one.
        of_music, of_noise = fractions[..., :first].sum(-1), fractions[..., first:].sum(-1)
        within = fractions * logs
        likelihood = of_music * music + of_noise * noise
        likelihood += is_known[..., None] * (within[..., :first].sum(-1) - of_music * music)
        likelihood += 0.2 * (within[..., first:].sum(-1) - of_noise * noise)
        trust = torch.ones_like(presences)
        trust[..., network.PRESENCES.index("drums")] = is_known
        entropy = functional.binary_cross_entropy_with_logits
        return -(cells * likelihood).mean() + 0.4 * entropy(present, presences, trust)


def _sound_of(stem: Stem) -> int:
    return network.SOUNDS.index(stem.part) if stem.part in network.SOUNDS else network.PITCHED
