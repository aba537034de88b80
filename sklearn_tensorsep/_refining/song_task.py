"""The song network learns the true masks of a song's parts, from a model's own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy.signal import butter, sosfiltfilt

from .._core.defaults import RUMBLE_HZ
from .._core.validation import Array
from .._data.decomposition import Decomposition
from .._data.instruments import SONG_PARTS
from .._data.recording import Recording
from .._networks.checkpoints import Weights
from .._networks.unet import unet
from .._training.augmentation import Mixture
from .._training.tasks.base import Random, Task, tensor
from .._training.tasks.unets import SHORT, SONGS, excerpts, random_unet
from .mask_features import CENTRES, Features
from .song_network import corrected, song_features

_PART_WEIGHTS = 0.4, 0.2, 0.2, 0.2

Example = Sequence[Array]  # the features, the true masks or NaN, and the weight of each band


@dataclass
class SongTask(Task):
    """`decompose` runs the steps before the refiner, and `part_masks` reads the result."""

    decompose: Callable[[Recording], Decomposition]
    part_masks: Callable[[Decomposition], Array]

    name = "song"
    augmentation = SONGS
    rates = 3e-4, 5e-3
    batch_size, mixtures_per_step, pool_size, n_validation_mixtures = SHORT[0], 0.2, 300, 32
    needs = "stems that are named as a song's parts: vocals, drums, bass or other"

    def examples(self, mixture: Mixture, random: Random) -> list[Example]:
        parts, rate = np.array([stem.part for stem in mixture.stems]), mixture.sample_rate
        # Beside a stem for the rest, a part that has no stem may well be playing.
        is_known = np.isin(SONG_PARTS, parts) | ("rest" not in parts)
        is_known[-1] = is_known[:-1].all()
        if not is_known.any():
            return []
        images = mixture.recorded_images()
        if mixture.studio and random.random() < 0.4:  # as if rumble had been taken out
            sections = butter(10, random.uniform(18, RUMBLE_HZ), "highpass", fs=rate, output="sos")
            images = sosfiltfilt(sections, images).astype(np.float32)
        item = self.decompose(Recording(images.sum(axis=0), rate, n_sources=len(SONG_PARTS)))
        features = Features(item.spectrogram)
        pooled = np.array([features.pooled(mask) for mask in self.part_masks(item)])
        inputs = song_features(features, pooled, item._melody())
        truths = np.full((*inputs.shape[:2], len(SONG_PARTS)), np.nan)
        parts = np.where(parts == "rest", "other", parts)
        for k in np.flatnonzero(is_known):
            truths[..., k] = features.true_mask(images[parts == SONG_PARTS[k]].sum(axis=0))
        worth = (features.power * np.gradient(CENTRES)) ** 0.75
        return [[values.astype(np.float16) for values in (inputs, truths, worth / worth.mean())]]

    def first_weights(self, example: Example, random: Random) -> dict[str, Array]:
        widths = 24, 40, 56, 72
        return random_unet(example[0].shape[2], len(CENTRES), widths, len(SONG_PARTS), random)

    def loss(self, weights: Weights, batch: Sequence[Example], random: Random) -> Any:
        """The logarithm of each part's error, as SDR counts it."""
        inputs, truths, worth = excerpts(batch, random)
        given = inputs, np.nan_to_num(truths), ~np.isnan(truths) * worth[..., None], _PART_WEIGHTS
        features, targets, emphasis, parts = (tensor(values, weights) for values in given)
        masks = corrected(unet(weights, features, torch), features)
        errors = ((masks - targets).square() * emphasis).mean((1, 2))
        return (torch.log1p(100 * errors) @ parts).mean()
