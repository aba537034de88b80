"""The note network learns which pitches sound and start, and whose timbre they have."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.nn import functional

from ..._analysis.pitch import note_network as network
from ..._analysis.pitch.log_spectra import (
    FRAME_SECONDS,
    HOP,
    PITCHES,
    READINGS,
    log_spectra,
    pitch_stft,
)
from ..._analysis.pitch.multipitch import estimate_tuning
from ..._core.validation import Array
from ..._data.instruments import TIMBRES
from ..._networks.checkpoints import Weights
from ..._networks.layers import dense
from ..augmentation import Augmentation, Mixture
from ..stems import Line, lines_of
from .base import Random, Task, array, for_speed, random_layers, tensor

_ALONE, _NARROW, _TOLD, _WIDE, _REPORTED = 64, 32, 6, 80, 8
# An example is two segments of one mixture, after a lead-in that fills the room.
_LEAD, _FRAMES = 12, 72
_LIKELY_ROWS, _RANDOM_ROWS = 20, 3  # the pitches of a segment that the wide part is trained on


class Example(NamedTuple):
    """Each array is (2, n_frames, ...). `alone` marks each player's cells that no other shares."""

    spectra: Array
    targets: Array
    trust: Array
    alone: Array
    timbres: Array  # of the players, or -1


class NoteTask(Task):
    name = "notes"
    augmentation = Augmentation((_LEAD + 2 * _FRAMES + 3) * FRAME_SECONDS, is_ensemble=True)
    rates = 5e-4, 5e-3
    batch_size, mixtures_per_step, pool_size, n_validation_mixtures = 2, 1, 128, 32
    needs = "notes from A0 to C8"

    def examples(self, mixture: Mixture, random: Random) -> list[Example]:
        if not (lines := lines_of(mixture.stems)):
            return []
        stft = pitch_stft(audio := mixture.audio())
        tuning = estimate_tuning(stft) + random.normal(0, 0.05)
        spectra = log_spectra(audio, np.exp(random.normal(0, 0.4)), tuning, stft)
        sounding, starting = piano_rolls(lines, len(spectra))
        decays = np.array([line.decays for line in lines])
        layers = [
            roll[kind].max(axis=0, initial=0)
            for roll in (sounding, starting)
            for kind in (~decays, decays)
        ]
        targets = np.stack([*layers, sounding[~decays].sum(axis=0) > 1], axis=-1)
        trust, rolls = np.ones_like(targets), iter(sounding)
        for stem in mixture.stems:
            for line, roll in zip(stem.lines, rolls, strict=False):
                if line.is_exact or line.decays:
                    continue
                # Most such labels are a pitch tracker's, which merges repeats and misses notes.
                trust[..., network.STARTING.start] *= 1 - 0.7 * roll * (layers[2] == 0)
                if len(stem.lines) == 1:
                    levels = stem.audio[0].reshape(-1, HOP).std(axis=1)
                    is_missed = (levels > 0.4 * levels.mean()) & ~roll[:-1].any(axis=1)
                    trust[:-1][is_missed] *= np.maximum(targets[:-1][is_missed], 0.2)
        is_player = np.array([line.is_one_player for line in lines])
        alone = (sounding * (sounding.sum(axis=0) == 1))[is_player].transpose(1, 2, 0)
        timbres = np.array([TIMBRES.index(line.timbre) if line.timbre else -1 for line in lines])
        halves = (
            frames[_LEAD : _LEAD + 2 * _FRAMES].reshape(2, _FRAMES, *frames.shape[1:])
            for frames in (spectra, targets, trust, alone)
        )
        return [Example._make((*halves, timbres[is_player]))]

    def first_weights(self, example: Example, random: Random) -> dict[str, Array]:
        relating = 3 * _NARROW + (len(network.RELATIVES) + 1) * _TOLD
        layers = {"read": (READINGS.shape[1], _ALONE, 1.4), "narrow": (_ALONE, _NARROW, 1)}
        for k in range(len(network.NARROW_STRIDES)):
            layers |= {f"tell{k}": (_NARROW, _TOLD, 1), f"relate{k}": (relating, _NARROW, 0.7)}
        layers |= {"guess": (_NARROW, 1, 0.3), "widen": (_ALONE + _NARROW, _WIDE, 1)}
        follow = [f"follow{k}" for k in range(len(network.WIDE_STRIDES))]
        layers |= dict.fromkeys(follow, (3 * _WIDE, _WIDE, 0.5))
        layers["report"] = _WIDE, _REPORTED, 1
        layers["compare"] = network.N_LINKS * _REPORTED, _WIDE, 0.3
        layers |= {"head": (_WIDE, _WIDE, 1), "output": (_WIDE, network.EMBEDDING.stop, 0.3)}
        weights = random_layers(layers, random)
        weights["guess.bias"] -= 3
        weights["output.bias"][: network.TIMBRE.start] -= 3
        weights |= {f"{name}.shift": np.full(_WIDE, 0.2) for name in follow}
        return weights | {"register": np.zeros((len(PITCHES), _ALONE))}

    def loss(self, weights: Weights, batch: Sequence[Example], random: Random) -> Any:
        weights = for_speed(weights)
        return sum(_loss(weights, example, random) for example in batch) / len(batch)


def piano_rolls(lines: Sequence[Line], n_frames: int) -> tuple[Array, Array]:
    """Return where each line sounds and where it starts, both (n_lines, n_frames, n_pitches)."""
    sounding, starting = np.zeros((2, len(lines), n_frames, len(PITCHES)), np.float32)
    frames = np.arange(n_frames)
    for k, line in enumerate(lines):
        for onset, offset, pitch in (line.notes / [FRAME_SECONDS, FRAME_SECONDS, 1]).tolist():
            if 0 <= (row := int(pitch) - PITCHES[0]) < len(PITCHES):
                sounding[k, max(round(onset), 0) : max(round(offset), 0), row] = 1
                bump = np.clip(1.6 - np.abs(frames - onset), 0, 1)
                starting[k, :, row] = np.maximum(starting[k, :, row], bump)
    return sounding, starting


def _loss(weights: Weights, example: Example, random: Random) -> Any:
    readings = tensor(example.spectra.take(READINGS, axis=2), weights).to(weights["read"].dtype)
    alone, related = network.narrow_part(weights, readings, torch)
    guesses = dense(weights, "guess", related)[..., 0].float()
    sounding = example.targets[..., network.SOUNDING].max(axis=3)
    rows, row_weights = _rows(array(guesses.sigmoid().amax(1)) + sounding.max(axis=1), random)

    def chosen(cells: Array) -> Array:
        return np.take_along_axis(cells, rows[:, None, :, None], axis=2)

    def cross_entropy(logits: Any, targets: Array, trust: Array) -> Any:
        """Per frame and note of a trio."""
        given = tensor(targets, weights), tensor(trust, weights)
        total = functional.binary_cross_entropy_with_logits(logits, *given, reduction="sum")
        return total / (3 * 2 * _FRAMES)

    index = tensor(rows, weights).long()[:, None, :, None]
    alone, related = (
        h.gather(2, index.expand(-1, _FRAMES, -1, h.shape[3])) for h in (alone, related)
    )
    links = tensor(network.links_of(rows), weights).to(alone.dtype)
    outputs = network.wide_part(weights, alone, related, links, torch).float()
    trust = chosen(example.trust) * row_weights[:, None]
    cells = cross_entropy(outputs[..., : network.TIMBRE.start], chosen(example.targets), trust)
    guessing = cross_entropy(guesses, sounding, example.trust[..., 0])
    timbres = _timbre_loss(weights, outputs, chosen(example.alone), example.timbres)
    return 0.3 * guessing + cells + timbres


def _rows(likelihoods: Array, random: Random) -> tuple[Array, Array]:
    """Pick the pitches that sound or seem to, and a few at random that stand for all others."""
    n_others = len(PITCHES) - _LIKELY_ROWS
    places = np.r_[:_LIKELY_ROWS, _LIKELY_ROWS + random.permutation(n_others)[:_RANDOM_ROWS]]
    row_weights = np.where(places < _LIKELY_ROWS, 1, 0.5 * n_others / _RANDOM_ROWS)
    return np.argsort(-likelihoods, axis=1)[:, places], row_weights


def _timbre_loss(weights: Weights, outputs: Any, alone: Array, timbres: Array) -> Any:
    """Each player's cells on one pitch should name its timbre, and resemble its other pitches'."""
    counts = alone.sum(axis=1)
    halves, rows, players = np.nonzero(counts >= 2)
    counts = counts[halves, rows, players]
    picked = outputs[tensor(halves, weights).long(), :, tensor(rows, weights).long()]
    shares = tensor(alone[halves, :, rows, players] / counts[:, None], weights)
    means = (shares[..., None] * picked).sum(1)
    sizes, names = np.sqrt(np.minimum(counts, 16)), timbres[players]
    naming = functional.cross_entropy(
        means[:, network.TIMBRE],
        tensor(np.maximum(names, 0), weights).long(),
        reduction="none",
        label_smoothing=0.05,
    )
    embedded = functional.normalize(means[:, network.EMBEDDING], dim=1)
    pairs = np.outer(sizes, sizes) * (1 - np.eye(len(sizes)))
    grouping = functional.binary_cross_entropy_with_logits(
        7 * embedded @ embedded.T - 4,
        tensor(players[:, None] == players, weights),
        tensor(pairs / (pairs.sum() + 1), weights),
        reduction="sum",
    )
    return 0.2 * naming @ tensor((names >= 0) * sizes / (sizes.sum() + 1), weights) + grouping
