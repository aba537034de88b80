"""The melody network learns the singer's pitch in each frame, or that nobody sings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from scipy.special import softmax
from torch.nn import functional

from ..._analysis.pitch.log_spectra import RATE
from ..._analysis.singer.melody import voice_salience
from ..._analysis.singer.melody_network import READINGS, ROWS, pitch_maps
from ..._core.validation import Array
from ..._measurements.analysis import Analysis
from ..._networks.checkpoints import Weights
from ..._networks.unet import unet
from ..augmentation import Mixture
from ..stems import CURVE_STEP
from .base import Random, Task, tensor
from .unets import SHORT, SONGS, excerpts, random_unet

Example = tuple[Array, Array]  # the network's maps, and the true pitch in each frame


class MelodyTask(Task):
    name = "melody"
    augmentation = SONGS
    rates = 3e-4, 5e-3
    batch_size, mixtures_per_step, pool_size, n_validation_mixtures = SHORT[0], 0.5, 500, 64
    needs = "a stem that is named as a singer's, such as vocals"

    def examples(self, mixture: Mixture, random: Random) -> list[Example]:
        singers = [stem for stem in mixture.stems if stem.curve is not None]
        if not singers and any(stem.part == "rest" for stem in mixture.stems):
            return []  # it may hold one
        features = Analysis(mixture.audio(), RATE).singer_features
        maps = pitch_maps(features, voice_salience(features))
        pitches = np.full(len(maps), np.nan)
        points = np.rint(np.arange(len(maps)) * features.frame_seconds / CURVE_STEP).astype(int)
        for singer in sorted(
            singers, key=lambda stem: float(stem.audio.std())
        ):  # the loudest leads
            sung = np.take(np.asarray(singer.curve), points, mode="clip")
            pitches = np.where(np.isnan(sung), pitches, sung)
        return [(maps.astype(np.float16), pitches)]

    def first_weights(self, example: Example, random: Random) -> dict[str, Array]:
        weights = random_unet(READINGS.shape[1], len(ROWS), (16, 24, 40, 64), 1, random)
        weights["output.bias"] -= 4
        return weights

    def loss(self, weights: Weights, batch: Sequence[Example], random: Random) -> Any:
        maps, pitches = excerpts(batch, random)
        readings = tensor(maps.take(READINGS, axis=2), weights)
        logits = functional.pad(unet(weights, readings, torch)[..., 0], (0, 1))
        near = softmax(-0.5 * ((np.nan_to_num(pitches)[..., None] - ROWS) / 0.25) ** 2, axis=-1)
        rests = np.isnan(pitches)[..., None]
        targets = tensor(np.concatenate([near * ~rests, rests], axis=-1), weights)
        sung = logits[..., :-1].logsumexp(-1, keepdim=True)
        voicing = functional.binary_cross_entropy_with_logits(sung, tensor(~rests, weights))
        return voicing - (targets * logits.log_softmax(-1)).sum(-1).mean()
