"""The assignment network learns who plays each of the notes that a detector finds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch.nn import functional

from ..._analysis.pitch.contours import coverage
from ..._analysis.pitch.log_spectra import FRAME_SECONDS, RATE
from ..._analysis.players.network_features import (
    PairFeatures,
    SourcePrior,
    masses,
    note_inputs,
    part_inputs,
)
from ..._analysis.players.note_features import NoteFeatures
from ..._analysis.players.player_network import N_FAR, N_NEAR, kernels_of, steps_of
from ..._core.validation import Array
from ..._data.recording import Recording
from ..._networks.checkpoints import Weights
from ..augmentation import Augmentation, Mixture
from ..stems import Line, lines_of
from .base import Random, Task, array, for_speed, random_layers, tensor
from .notes import piano_rolls
from .priors import Players, draw_priors

SECONDS = 12
_FEWEST_NOTES, _MOST_NOTES = 4, 170
_PAIR, _WIDE, _STATE = 32, 64, 32


class Example(NamedTuple):
    """Detected notes, the fraction of each that each player holds, and their pairs' features."""

    notes: NoteFeatures
    fractions: Array
    players: Players
    pairs: tuple[Array, ...]


@dataclass
class PlayerTask(Task):
    detect: Callable[[Recording], NoteFeatures]

    name = "players"
    augmentation = Augmentation(SECONDS, spread=0.4, needs_ensemble=True, is_ensemble=True)
    rates = 5e-4, 5e-3
    batch_size, mixtures_per_step, pool_size, n_validation_mixtures = 2, 0.4, 200, 48
    needs = "players whose notes can be detected"

    def examples(self, mixture: Mixture, random: Random) -> list[Example]:
        if not (lines := lines_of(mixture.stems)):
            return []
        notes = self.detect(Recording(mixture.audio(), RATE))
        if (count := len(notes.pitches)) < _FEWEST_NOTES:
            return []
        first = random.integers(max(count - _MOST_NOTES, 0) + 1)
        notes, everything = notes.take(slice(first, first + _MOST_NOTES)), slice(None)
        features, nearness = PairFeatures(notes).between(everything, everything)
        others = masses(notes) * (1 - np.eye(len(nearness)))
        pairs = tuple(np.ascontiguousarray(a, np.float32) for a in (features, nearness, others))
        return [Example(notes, _fractions(notes, lines), _players(lines), pairs)]

    def first_weights(self, example: Example, random: Random) -> dict[str, Array]:
        layers = {
            "pair0": (example.pairs[0].shape[2], _PAIR, 1.2),
            "pair1": (_PAIR, _PAIR // 2, 1.4),
            "kernels": (_PAIR // 2, N_NEAR + N_FAR, 1.5),
            "note": (note_inputs(example.notes).shape[1], _WIDE, 0.6),
            "part": (part_inputs(example.notes, [SourcePrior()]).shape[2], _WIDE, 0.8),
            "begin": (_WIDE, _STATE, 0.5),
            "own": (_STATE + 2 * N_NEAR + N_FAR + 1, _WIDE, 0.8),
            "typical": (_STATE + 1, _WIDE, 0.3),
            "rivals": (2 * _WIDE, _WIDE, 0.7),
            "mix": (_WIDE, _WIDE, 1),
            "gate": (_WIDE, _STATE, 0.5),
            "update": (_WIDE, _STATE, 0.7),
            "output": (_STATE, 1, 0.5),
        }
        weights = random_layers(layers, random)
        weights["kernels.bias"] -= 1.5
        return weights

    def loss(self, weights: Weights, batch: Sequence[Example], random: Random) -> Any:
        return sum(_loss(weights, example, random) for example in batch) / len(batch)


def _fractions(notes: NoteFeatures, lines: Sequence[Line]) -> Array:
    rows = np.vstack([np.insert(line.notes, 0, k, axis=1) for k, line in enumerate(lines)])
    held = coverage(np.column_stack([0 * notes.onsets, *notes[:3]]).astype(float), rows, len(lines))
    fractions = np.clip(1.6 * held - 0.2, 0, 1)
    # Where a soloist doubles the piano, each should get the note of their own kind.
    is_before = notes.onsets[:, None] < notes.offsets
    are_twins = (notes.pitches[:, None] == notes.pitches) & is_before & is_before.T
    has_twin = (are_twins & (notes.decays[:, None] != notes.decays)).any(axis=1, keepdims=True)
    is_same_kind = notes.decays[:, None] == np.array([line.decays for line in lines])
    taken = (fractions * is_same_kind).max(axis=1, keepdims=True)
    return np.asarray(fractions * (1 - taken * (has_twin & ~is_same_kind)))


def _players(lines: Sequence[Line]) -> Players:
    n_sounding = piano_rolls(lines, round(SECONDS / FRAME_SECONDS))[0].sum(axis=2)
    chords = (n_sounding > 1).sum(axis=1) > 0.25 * (n_sounding > 0).sum(axis=1)
    pitches = [
        (keys.min(), np.average(keys, weights=np.clip(offsets - onsets, 0.05, 1)), keys.max())
        for onsets, offsets, keys in (line.notes.T for line in lines)
    ]
    decays = np.array([line.decays for line in lines])
    return Players([line.timbre for line in lines], decays, chords, np.array(pitches))


def _loss(weights: Weights, example: Example, random: Random) -> Any:
    notes = example.notes
    priors, fractions = draw_priors(example.players, example.fractions, random)
    fast = for_speed({name: w for name, w in weights.items() if name.startswith(("pair", "kern"))})
    pairs, nearness, others = (tensor(values, weights) for values in example.pairs)
    kernels = kernels_of(fast, pairs.to(fast["kernels"].dtype), nearness, others, torch)
    blocks = [(kernels, slice(None))]
    given = note_inputs(notes), part_inputs(notes, priors), masses(notes)
    of_notes, of_parts, sizes = (tensor(values, weights) for values in given)
    steps = steps_of(weights, of_notes, of_parts, sizes, blocks, xp=torch)
    logits = torch.stack(list(islice(steps, int(random.integers(6, 11)))))
    lengths, levels = notes.offsets - notes.onsets, np.clip(notes.levels, -6, -2)
    worth = np.minimum(lengths, 1.5) ** 0.75 * np.exp(levels / 3)
    worth /= worth.sum()

    # Parts with one prior may trade places, at a small price for leaving the order of pitch.
    gains = (np.nan_to_num(array(logits[-1])) * worth[:, None]).T @ fractions
    gains += 0.15 / len(priors) * np.eye(len(priors))
    gains[np.array([[a != b for b in priors] for a in priors])] = -np.inf
    targets = tensor(fractions[:, linear_sum_assignment(gains, maximize=True)[1]], weights)
    later = np.arange(1, len(logits) + 1) ** 2
    emphasis = tensor(np.outer(later / later.sum(), worth)[..., None], weights)
    entropy = functional.binary_cross_entropy_with_logits
    return entropy(logits, targets.expand_as(logits), emphasis, reduction="sum")
