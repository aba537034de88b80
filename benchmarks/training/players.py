"""Trains the player network, on the notes that the note network finds."""

from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch.nn import functional

from sklearn_tensorsep._analysis.pitch.log_spectra import RATE
from sklearn_tensorsep._analysis.pitch.multipitch import at_network_rate, estimate_pitches
from sklearn_tensorsep._analysis.pitch.picking import THRESHOLD, pick_notes
from sklearn_tensorsep._analysis.players import network_features, player_network
from sklearn_tensorsep._analysis.players.network_features import SourcePrior
from sklearn_tensorsep._analysis.players.note_features import NoteFeatures, note_features

from .notes import piano_rolls
from .optimising import descend, first_weights
from .roles import draw_roles
from .stock import Stock
from .studio import Studio

_SECONDS, _MOST_NOTES = 12, 170
_PAIR, _WIDE, _STATE = 32, 64, 32
_BATCH = 2


class Example(NamedTuple):
    """Found notes, the share of each that each part holds, and the parts' timbres and pitches."""

    notes: NoteFeatures
    shares: np.ndarray
    timbres: list
    decays: np.ndarray
    chords: np.ndarray
    pitches: np.ndarray  # lowest, mean and highest


def examples(compositions, count, seed, real_share):
    stock, found = Stock(compositions, seed, real_share), []
    studio = Studio(_SECONDS * RATE, stock.random)
    while len(found) < count:
        parts = stock.parts(_SECONDS)
        stems = [part.audio for part in parts] + stock.drums_now_and_then(_SECONDS, 0.12)
        example = example_of(studio.mix(stems, stock.random.choice([1, 2], p=[0.7, 0.3])), parts)
        if len(example.shares) > 3:
            found.append(example)
    return found


def example_of(audio, parts):
    multipitch = estimate_pitches(at_network_rate(audio, RATE))
    picked = pick_notes(multipitch.outputs, THRESHOLD)
    rolls = piano_rolls(parts, len(multipitch.outputs))[0]
    sums = np.pad(rolls.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    held = sums[:, picked.stops, picked.rows] - sums[:, picked.starts, picked.rows]
    shares = np.clip(1.6 * held.T / (picked.stops - picked.starts)[:, None] - 0.2, 0, 1)
    decays = np.array([part.decays for part in parts])
    # Where a soloist doubles the piano, each should get the note of their own kind.
    is_before = picked.starts[:, None] < picked.stops
    are_twins = (picked.rows[:, None] == picked.rows) & is_before & is_before.T
    has_twin = (are_twins & (picked.decays[:, None] != picked.decays)).any(axis=1, keepdims=True)
    is_own_kind = picked.decays[:, None] == decays
    taken = (shares * is_own_kind).max(axis=1, keepdims=True)
    shares *= 1 - taken * (has_twin & ~is_own_kind)
    chords = (rolls.sum(axis=2) > 1).sum(axis=1) > 0.25 * rolls.any(axis=2).sum(axis=1)
    pitches = [
        (p.min(), np.average(p, weights=np.clip(off - on, 0.05, 1)), p.max())
        for on, off, p in (part.notes.T for part in parts)
    ]
    timbres = [part.timbre for part in parts]
    return Example(
        note_features(multipitch, picked),
        shares.astype(np.float32),
        timbres,
        decays,
        chords,
        np.array(pitches),
    )


def untrained(example):
    notes, kernels = example.notes, player_network.N_NEAR + player_network.N_FAR
    layers = {
        "pair0": (network_features.PairFeatures(notes).between([0], [0])[0].shape[2], _PAIR, 1.2),
        "pair1": (_PAIR, _PAIR // 2, 1.4),
        "kernels": (_PAIR // 2, kernels, 1.5),
        "note": (network_features.note_inputs(notes).shape[1], _WIDE, 0.6),
        "part": (network_features.part_inputs(notes, [SourcePrior()]).shape[2], _WIDE, 0.8),
        "begin": (_WIDE, _STATE, 0.5),
        "own": (_STATE + kernels + player_network.N_NEAR + 1, _WIDE, 0.8),
        "typical": (_STATE + 1, _WIDE, 0.3),
        "rivals": (2 * _WIDE, _WIDE, 0.7),
        "mix": (_WIDE, _WIDE, 1),
        "gate": (_WIDE, _STATE, 0.5),
        "update": (_WIDE, _STATE, 0.7),
        "output": (_STATE, 1, 0.5),
    }
    weights = first_weights(layers)
    weights["kernels.bias"] -= 1.5
    return weights


def train(weights, stock, n_steps, rate, seed):
    random = np.random.default_rng(seed)

    def losses():
        drawn = random.integers(len(stock), size=_BATCH)
        return (sum(_loss(weights, stock[k], random) for k in drawn) / _BATCH,)

    return descend(weights, losses, n_steps, rate)


def _loss(weights, example, random):
    first = random.integers(max(len(example.shares) - _MOST_NOTES, 0) + 1)
    kept = slice(first, first + _MOST_NOTES)
    notes = example.notes.take(kept)
    roles, shares = draw_roles(example._replace(shares=example.shares[kept]), random)
    logits = _logits(weights, notes, roles, random.integers(6, 11))
    lengths, levels = notes.offsets - notes.onsets, np.clip(notes.levels, -6, -2)
    worth = np.minimum(lengths, 1.5) ** 0.75 * np.exp(levels / 3)
    shares, worth = _tensor(shares), _tensor(worth / worth.sum())

    # Parts with one role may trade places, at a small price for leaving the order of pitch.
    gains = ((logits[-1].detach() * worth[:, None]).T @ shares).numpy()
    gains += 0.15 / len(roles) * np.eye(len(roles))
    gains[np.array([[a != b for b in roles] for a in roles])] = -np.inf
    targets = shares[:, linear_sum_assignment(gains, maximize=True)[1]].expand_as(logits)
    losses = functional.binary_cross_entropy_with_logits(logits, targets, reduction="none")
    later = torch.arange(1.0, len(logits) + 1) ** 2
    return later @ losses.sum(2) @ worth / later.sum()


def _logits(weights, notes, roles, n_steps):
    """Return every step's logits, with all notes in one block."""
    masses, everything = network_features.masses(notes), slice(None)
    pairs = (
        *network_features.PairFeatures(notes).between(everything, everything),
        masses * (1 - np.eye(len(masses))),
    )
    kernels = player_network.kernels_of(weights, *map(_tensor, pairs), torch)
    given = map(
        _tensor,
        (
            network_features.note_inputs(notes),
            network_features.part_inputs(notes, roles),
            masses,
        ),
    )
    steps = player_network.steps_of(weights, *given, [(kernels, everything)], xp=torch)
    return torch.stack([next(steps) for _ in range(n_steps)])


def _tensor(array):
    return torch.from_numpy(np.ascontiguousarray(array, np.float32))
