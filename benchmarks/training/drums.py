"""Trains the network that hears drums."""

import numpy as np
import torch
from torch.nn import functional

from sklearn_tensorsep._analysis.percussion.drum_network import STRIDES, band_levels, drum_logits
from sklearn_tensorsep._analysis.pitch.log_spectra import RATE

from .optimising import descend, first_weights
from .sampler import resampled
from .stems import sung_stems
from .stock import Stock
from .studio import Studio

_SECONDS, _WIDTH, _BATCH = 4, 32, 12


def examples(compositions, count, seed):
    """Return band levels and the drums' share in each frame: each mix with drums and without."""
    stock = Stock(compositions, seed, plucking=(0.003, 0.03, 1, 30))
    random, studio, found = stock.random, Studio(_SECONDS * RATE, stock.random), []
    songs = sung_stems()
    while len(found) < count:
        stems = [part.audio for part in stock.parts(_SECONDS)]
        if random.random() < 0.25:  # words have consonants, which are no drums
            song = songs[random.integers(len(songs))]
            speed = random.uniform(0.8, 1.3)
            start = random.uniform(0, len(song) - speed * studio.n_samples)
            stems.append(resampled(song, start, speed, studio.n_samples) * random.uniform(1, 3))
        if random.random() < 0.1:  # nor is hiss, however loud
            stems.append(
                random.standard_normal(studio.n_samples, np.float32) * 10 ** random.uniform(-1, 3)
            )
        drums, *others = studio.images([stock.drums(_SECONDS).sum(axis=0), *stems])
        rest = np.sum(others, axis=0)
        rest /= rest.std()
        if random.random() < 0.15:  # an overdriven amplifier
            rest = np.tanh(rest * random.uniform(1, 6))
            rest /= rest.std()
        drums *= 10 ** (random.uniform(-15, 5) / 20) / drums.std()
        mixed, plain = band_levels(rest + drums), band_levels(rest)
        n_bands = mixed.shape[1] // 3
        lifted = 4 * (mixed - plain)[:, :n_bands] + 2 * np.log((rest + drums).std())
        shares = np.clip(1 - np.exp(-lifted), 0, 1).mean(axis=1)
        found += [(mixed, shares, 1), (plain, 0 * shares, 0)]
    return [np.array(column, np.float16) for column in zip(*found, strict=True)]


def train(stocks, n_steps, rate=4e-3):
    """`stocks` are what `examples` returns."""
    arrays = [torch.from_numpy(np.concatenate(column)) for column in zip(*stocks, strict=True)]
    layers = {"read": (arrays[0].shape[2], _WIDTH, 1), "sum": (_WIDTH, _WIDTH, 0.5)}
    layers |= {f"follow{index}": (3 * _WIDTH, _WIDTH, 0.5) for index in range(len(STRIDES))}
    weights = first_weights(layers | dict.fromkeys(("share", "output"), (_WIDTH, 1, 0.3)))

    def losses():
        drawn = torch.randint(len(arrays[0]), (_BATCH,))
        levels, shares, has_drums = (array[drawn].float() for array in arrays)
        frames, whole = drum_logits(weights, levels, torch)
        entropy = functional.binary_cross_entropy_with_logits
        return 4 * entropy(frames, shares), entropy(whole, 0.01 + 0.98 * has_drums)

    return descend(weights, losses, n_steps, rate)
