"""Trains the two U-nets for songs: one follows the singer, and one refines the four shares."""

from itertools import pairwise

import numpy as np
import torch
from scipy.signal import butter, sosfiltfilt
from torch.nn import functional

from sklearn_tensorsep import STFT, Recording, SongNMF
from sklearn_tensorsep._analysis.pitch.log_spectra import RATE
from sklearn_tensorsep._analysis.singer.features import FRAME_SECONDS
from sklearn_tensorsep._analysis.singer.melody import voice_salience
from sklearn_tensorsep._analysis.singer.melody_network import READINGS, ROWS, pitch_maps
from sklearn_tensorsep._core.defaults import RUMBLE_HZ
from sklearn_tensorsep._measurements.analysis import Analysis
from sklearn_tensorsep._networks.unet import CELL, CORE_STRIDES, unet
from sklearn_tensorsep._refining.mask_features import CENTRES, Features
from sklearn_tensorsep._refining.mask_refiner import part_masks
from sklearn_tensorsep._refining.song_network import corrected, song_features

from ..optimising import descend, first_weights
from .singers import STEP

# Excerpts and frames in a step. Short ones teach more for their cost, and long ones show a held
# note with its onset, which tells a singer from a string.
SHORT, LONG = (4, 64), (3, 160)
# At `RATE`, the default windows of 44.1 kHz, of 48 kHz and of 16 kHz.
_WINDOWS = (1486, 1486, 1486, 1365, 2048)
_PART_WEIGHTS = torch.tensor([0.4, 0.2, 0.2, 0.2])


def untrained(n_features, n_bands, widths, n_outputs):
    layers = {"read": (n_features, widths[0], 1), "output": (widths[0], n_outputs, 0.1)}
    for level, (fine, coarse) in enumerate(pairwise(widths)):
        layers |= dict.fromkeys((f"before{level}", f"after{level}"), (9 * fine, fine, 0.6))
        layers[f"down{level}"], layers[f"up{level}"] = (
            (4 * fine, coarse, 0.7),
            (coarse, 4 * fine, 0.4),
        )
        layers[f"frame{level}"] = fine, fine, 0.2
    for index in range(len(CORE_STRIDES)):
        layers[f"core{index}"] = 9 * widths[-1], widths[-1], 0.6
        layers[f"across{index}"] = n_bands // CELL, n_bands // CELL, 0.2
    slope = torch.linspace(-1, 1, n_bands)[:, None] * torch.randn(widths[0])
    return first_weights(layers) | {"register": 0.5 * slope}


def melody_examples(stock, count, borderline_share):
    """Return the network's maps, and the true pitch in each frame."""
    found = []
    for _ in range(count):
        stems, pitches = stock.song(
            instrumental_share=0.175, borderline_share=borderline_share, soloist_share=0.15
        )
        features = Analysis(stems.sum(axis=0), RATE).singer_features
        maps = pitch_maps(features, voice_salience(features))
        places = np.rint(np.arange(len(maps)) * FRAME_SECONDS / STEP).astype(int)
        found.append((maps.astype(np.float16), pitches[np.minimum(places, len(pitches) - 1)]))
    return found


def untrained_melody():
    weights = untrained(READINGS.shape[1], len(ROWS), (16, 24, 40, 64), 1)
    weights["output.bias"] -= 4
    return weights


def train_melody(weights, examples, n_steps, rate, batch, seed):
    random, rows = np.random.default_rng(seed), torch.tensor(ROWS, dtype=torch.float32)

    def losses():
        maps, pitches = _batch(examples, *batch, random)
        readings = torch.from_numpy(maps.numpy().take(READINGS, axis=2))
        logits = functional.pad(unet(weights, readings, torch)[..., 0], (0, 1))
        near = torch.softmax(-0.5 * ((pitches.nan_to_num()[..., None] - rows) / 0.25) ** 2, -1)
        rests = pitches.isnan()[..., None]
        pitch = -(torch.cat([near * ~rests, rests], -1) * logits.log_softmax(-1)).sum(-1).mean()
        sung = logits[..., :-1].logsumexp(-1, keepdim=True)
        return pitch, functional.binary_cross_entropy_with_logits(sung, ~rests * 1.0)

    return descend(weights, losses, n_steps, rate)


def share_examples(stock, count):
    """Return the network's features, the true masks or NaN, and the weight of each band's error."""
    found = []
    for index in range(count):
        stems, _ = stock.song(instrumental_share=0.04)
        if index % 3 == 0:
            stems = _low_cut(stems, stock.random.uniform(18, RUMBLE_HZ))
        step = STFT(n_fft=_WINDOWS[index % len(_WINDOWS)])
        spectrograms = [step.transform([Recording(stems.sum(axis=0), RATE)])[0]]
        model = SongNMF(4, pretrained=index % 7 > 0, random_state=index)
        item = model.transform(spectrograms)[0]
        features = Features(item.spectrogram)
        pooled = np.array([features.pooled(mask) for mask in part_masks(item)])
        inputs = song_features(features, pooled, None)
        truths = np.full((*inputs.shape[:2], 4), np.nan)
        for part, stem in enumerate(stems if len(stems) == 4 else stems[:1]):
            truths[..., part] = features.true_mask(stem)
        worth = (features.power * np.gradient(CENTRES)) ** 0.75
        found.append([own.astype(np.float16) for own in (inputs, truths, worth / worth.mean())])
    return found


def _low_cut(stems, hertz):
    """What is left of a recording that had rumble."""
    sections = butter(10, hertz, "highpass", fs=RATE, output="sos")
    return sosfiltfilt(sections, stems).astype(np.float32)


def untrained_shares(example):
    return untrained(example[0].shape[2], len(CENTRES), (24, 40, 56, 72), 4)


def train_shares(weights, examples, n_steps, rate, batch, seed):
    """Lower the logarithm of each part's error, as SDR counts it."""
    random = np.random.default_rng(seed)

    def losses():
        inputs, truths, worth = _batch(examples, *batch, random)
        shares = corrected(unet(weights, inputs, torch), inputs)
        misses = torch.where(truths.isnan(), 0, shares - truths) ** 2
        errors = (misses * worth[..., None]).mean((1, 2))
        return ((torch.log(errors + 0.01) @ _PART_WEIGHTS).mean(),)

    return descend(weights, losses, n_steps, rate)


def _batch(examples, size, n_frames, random):
    crops = []
    for index in random.integers(len(examples), size=size):
        start = random.integers(len(examples[index][0]) - n_frames + 1)
        crops.append([own[start : start + n_frames] for own in examples[index]])
    return [torch.from_numpy(np.stack(own)).float() for own in zip(*crops, strict=True)]
