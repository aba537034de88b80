"""Trains the note network."""

import numpy as np
import torch
from torch.nn import functional

from sklearn_tensorsep._analysis.pitch import note_network as network
from sklearn_tensorsep._analysis.pitch.log_spectra import (
    FRAME_SECONDS,
    HOP,
    PITCHES,
    RATE,
    READINGS,
    log_spectra,
)
from sklearn_tensorsep._data.instruments import TIMBRES
from sklearn_tensorsep._networks.layers import dense

from .optimising import descend, first_weights
from .stock import Stock
from .studio import Studio

_OWN, _NARROW, _TOLD, _WIDE = 64, 32, 6, 80
# An example is two stretches of one ensemble, after a lead-in that fills the room.
_LEAD, _FRAMES, _ENSEMBLES = 12, 72, 2
_LIKELY_ROWS, _RANDOM_ROWS = 20, 3  # the pitches of a stretch that the wide part is trained on


def untrained():
    relating = 3 * _NARROW + (len(network.RELATIVES) + 1) * _TOLD
    layers = {"read": (READINGS.shape[1], _OWN, 1.4), "narrow": (_OWN, _NARROW, 1)}
    for index in range(len(network.NARROW_STRIDES)):
        layers |= {f"tell{index}": (_NARROW, _TOLD, 1), f"relate{index}": (relating, _NARROW, 0.7)}
    layers |= {"guess": (_NARROW, 1, 0.3), "widen": (_OWN + _NARROW, _WIDE, 1)}
    follow = [f"follow{index}" for index in range(len(network.WIDE_STRIDES))]
    layers |= dict.fromkeys(follow, (3 * _WIDE, _WIDE, 0.5))
    layers |= {"head": (_WIDE, _WIDE, 1), "output": (_WIDE, network.EMBEDDING.stop, 0.3)}
    weights = first_weights(layers)
    weights["guess.bias"] -= 3
    weights["output.bias"][: network.TIMBRE.start] -= 3
    weights |= {f"{name}.shift": torch.full((_WIDE,), 0.2) for name in follow}
    return weights | {"register": torch.zeros(len(PITCHES), _OWN)}


def train(weights, compositions, n_steps, rate, seed, additive_share=0):
    stock = Stock(compositions, seed, additive_share=additive_share)
    studio = Studio((_LEAD + 2 * _FRAMES + 3) * HOP, stock.random)
    readings = torch.from_numpy(READINGS.ravel())

    def losses():
        examples = [_example(stock, studio) for _ in range(_ENSEMBLES)]
        spectra, targets, trust = (
            torch.from_numpy(np.concatenate([own[k] for own in examples])) for k in range(3)
        )
        inputs = spectra.index_select(2, readings).unflatten(2, READINGS.shape)
        own, related = network.narrow_part(weights, inputs, torch)
        guess = dense(weights, "guess", related)[..., 0]
        sounding = targets[..., network.SOUNDING].amax(3)
        rows, row_weights = _rows(guess.detach(), sounding)
        own, related, targets, chosen_trust = (
            torch.stack(
                [stretch.index_select(1, r) for stretch, r in zip(layer, rows, strict=True)]
            )
            for layer in (own, related, targets, trust)
        )
        outputs = network.wide_part(weights, own, related, torch)
        cells = _cross_entropy(
            outputs[..., :5], targets, chosen_trust * row_weights[:, None, :, None]
        )
        timbres = [
            _timbre_losses(outputs[2 * k : 2 * k + 2], rows[2 * k : 2 * k + 2], *example[3:])
            for k, example in enumerate(examples)
        ]
        naming, grouping = (sum(own) / _ENSEMBLES for own in zip(*timbres, strict=True))
        return 0.3 * _cross_entropy(guess, sounding, trust[..., 0]), cells, 0.2 * naming, grouping

    return descend(weights, losses, n_steps, rate)


def piano_rolls(parts, n_frames):
    """Return where each part sounds and where it starts, both (n_parts, n_frames, n_pitches)."""
    sounding, starting = np.zeros((2, len(parts), n_frames, len(PITCHES)), np.float32)
    frames = np.arange(n_frames)
    for k, part in enumerate(parts):
        for onset, offset, row in part.notes / [FRAME_SECONDS, FRAME_SECONDS, 1] - [
            0,
            0,
            PITCHES[0],
        ]:
            if 0 <= row < len(PITCHES):
                sounding[k, max(round(onset), 0) : max(round(offset), 0), int(row)] = 1
                bump = np.clip(1.6 - np.abs(frames - onset), 0, 1)
                starting[k, :, int(row)] = np.maximum(starting[k, :, int(row)], bump)
    return sounding, starting


def _example(stock, studio):
    random, seconds = stock.random, studio.n_samples / RATE
    parts = stock.parts(seconds)
    audio = studio.mix([part.audio for part in parts] + stock.drums_now_and_then(seconds, 0.15))
    spectra = log_spectra(audio, np.exp(random.normal(0, 0.4)), random.normal(0, 0.08))
    sounding, starting = piano_rolls(parts, len(spectra))
    decays = np.array([part.decays for part in parts])
    layers = [
        roll[kind].max(axis=0, initial=0)
        for roll in (sounding, starting)
        for kind in (~decays, decays)
    ]
    targets = np.stack([*layers, sounding[~decays].sum(axis=0) > 1], axis=-1)
    trust = np.ones_like(targets)
    for part, roll in zip(parts, sounding, strict=True):
        if part.is_real:
            # Its labels merge repeated notes, and miss some.
            trust[..., 2] *= 1 - 0.7 * roll * (targets[..., 2] == 0)
            levels = part.audio.reshape(-1, HOP).std(axis=1)
            missed = np.flatnonzero((levels > 0.4 * levels.mean()) & ~roll[:-1].any(axis=1))
            trust[missed] *= np.maximum(targets[missed], 0.2)

    def halves(array):
        return array[_LEAD : _LEAD + 2 * _FRAMES].reshape(2, _FRAMES, *array.shape[1:])

    alone = (sounding * (sounding.sum(axis=0) == 1)).transpose(1, 2, 0)
    timbres = torch.tensor([TIMBRES.index(part.timbre) for part in parts])
    return halves(spectra), halves(targets), halves(trust), torch.from_numpy(halves(alone)), timbres


def _rows(guess, sounding):
    """Pick the pitches that sound or seem to, and a few at random that stand for all others."""
    order = (guess.sigmoid().amax(1) + sounding.amax(1)).argsort(dim=1, descending=True)
    n_others = len(PITCHES) - _LIKELY_ROWS
    drawn = _LIKELY_ROWS + torch.randperm(n_others)[:_RANDOM_ROWS]
    rows = torch.cat([order[:, :_LIKELY_ROWS], order[:, drawn]], 1)
    weights = torch.ones(rows.shape)
    weights[:, _LIKELY_ROWS:] = 0.5 * n_others / _RANDOM_ROWS
    return rows, weights


def _cross_entropy(logits, targets, weights):
    """Per frame and note of a trio."""
    total = functional.binary_cross_entropy_with_logits(logits, targets, weights, reduction="sum")
    return total / (3 * len(logits) * _FRAMES)


def _timbre_losses(outputs, rows, alone, timbres):
    """Each part's cells on one pitch should name its timbre, and resemble its other pitches'."""
    alone = torch.stack([own.index_select(1, r) for own, r in zip(alone, rows, strict=True)])
    counts = alone.sum(1)
    half, row, part = torch.nonzero(counts >= 2, as_tuple=True)
    means = torch.einsum("htrk,htro->hrko", alone, outputs)[half, row, part]
    means = means / counts[half, row, part, None]
    sizes = counts[half, row, part].clamp(max=16).sqrt()
    naming = functional.cross_entropy(
        means[:, network.TIMBRE], timbres[part], reduction="none", label_smoothing=0.05
    )
    embedded = functional.normalize(means[:, network.EMBEDDING], dim=1)
    grouping = functional.binary_cross_entropy_with_logits(
        7 * embedded @ embedded.T - 4, (part[:, None] == part).float(), reduction="none"
    )
    pairs = sizes[:, None] * sizes * (1 - torch.eye(len(part)))
    return naming @ sizes / (sizes.sum() + 1), (grouping * pairs).sum() / (pairs.sum() + 1)
