"""Players who take lines and chords, and the made-up tracks that they play."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._analysis.pitch.log_spectra import RATE
from ..._core.validation import Array
from ..stems import Line, Stem
from .composer import Composer
from .instruments import additive_banks, singer_banks
from .sampler import Bank, play

STRINGS = ("violin", "viola", "cello", "double-bass")
_COUNT_ODDS = 0.04, 0.2, 0.2, 0.35, 0.17, 0.04  # of one to six players
_ACCOMPANIED, _PLUCKING = 0.35, (0.003, 0.03, 1)
_DOUBLE_STOPPED, _PEDALLED = 0.35, 0.5


class Part(NamedTuple):
    """One player's audio and rows of (onset, offset, pitch). Real ones are model-labelled."""

    timbre: str
    audio: Array
    notes: Array
    decays: bool = False
    is_real: bool = False


class Players:
    """Plays on `banks`, of which each has its `odds` of being drawn."""

    def __init__(self, banks: Sequence[Bank], odds: Array, random: np.random.Generator) -> None:
        self.banks, self.odds, self.random = banks, odds, random
        self.spans = np.array([np.percentile(bank.pitches, [0, 50, 100]) for bank in banks])
        self.timbres = np.array([bank.timbre for bank in banks])
        self.decays = np.array([bank.decays for bank in banks])

    def draw_count(self) -> int:
        return 1 + int(self.random.choice(len(_COUNT_ODDS), p=_COUNT_ODDS))

    def player(self, line: Array, odds: Array, seconds: float) -> Part:
        """Give a line to one of the banks, which are drawn by their `odds` and their ranges."""
        random = self.random
        low, middle, high = np.percentile(line[:, 2], [5, 50, 95])
        if high > 74 and random.random() < 0.12:  # as when brass or men take a violin's part
            line, low, middle, high = line - [0, 0, 12], low - 12, middle - 12, high - 12
        outside = np.maximum(self.spans[:, 0] - low, 0) + np.maximum(high - self.spans[:, 2], 0)
        odds = (
            odds * np.exp(-((outside / 3) ** 2) - ((middle - self.spans[:, 1]) / 14) ** 2) + 1e-30
        )
        bank = self.banks[random.choice(len(odds), p=odds / odds.sum())]
        line = line[np.lexsort((-line[:, 2], line[:, 0]))]
        if not (bank.timbre in STRINGS and random.random() < 0.4):  # no double stops
            line = line[np.diff(line[:, 0], prepend=-np.inf) > 1e-3]
        elif random.random() < _DOUBLE_STOPPED:
            line = _double_stopped(line, bank.pitches.min(), random)
        return self._played(bank, line, seconds)

    def accompanist(self, notes: Array, seconds: float, timbre: str | None = None) -> Part:
        random = self.random
        drawn = random.choice(["piano", "guitar", "harp", "mallets"], p=[0.62, 0.3, 0.05, 0.03])
        odds = self.odds * ((self.timbres == (timbre or drawn)) + 1e-9 * self.decays)
        bank = self.banks[random.choice(len(odds), p=odds / odds.sum())]
        if len(notes) and random.random() < _PEDALLED:
            notes[:, 1] = _pedalled(notes, random.uniform(0.3, 1.8))
        return self.played_on(bank, notes, seconds)

    def played_on(self, bank: Bank, notes: Array, seconds: float) -> Part:
        """Play chords, of which a key's next stroke ends its last."""
        notes[:, 2] += 12 * (notes[:, 2] < bank.pitches.min() - 3)
        notes = notes[np.lexsort((notes[:, 0], notes[:, 2]))]
        is_again = np.append(False, (np.diff(notes[:, 2]) == 0) & (np.diff(notes[:, 0]) < 0.05))
        notes = notes[~is_again]
        again = np.flatnonzero(np.diff(notes[:, 2]) == 0)
        notes[again, 1] = np.minimum(notes[again, 1], notes[again + 1, 0])
        return self._played(bank, notes, seconds)

    def _played(self, bank: Bank, notes: Array, seconds: float) -> Part:
        """Play with human timing, and with notes that are joined or detached."""
        random = self.random
        times, index = np.unique(notes[:, :2].round(3), return_inverse=True)
        times = times + random.normal(0, random.uniform(0.005, 0.025), len(times))
        onsets, offsets = times[index.reshape(-1, 2)].T
        detached = random.random(len(notes)) < random.choice([0, 0.2, 0.9])
        detached |= np.append(np.diff(notes[:, 2]) == 0, False) & (not bank.decays)
        offsets -= detached * np.minimum((offsets - onsets) * random.uniform(0.1, 0.5), 0.15)
        offsets = np.maximum(offsets, onsets + 0.06)
        if bank.decays:  # nothing is labelled after its sample has ended
            longest = np.median([len(sample) for sample in bank.samples]) / RATE
            offsets = np.minimum(offsets, onsets + min(float(longest), 2.8))
        notes = np.column_stack([onsets, offsets, notes[:, 2]])
        audio = play(bank, notes, round(seconds * RATE), random)
        audio /= np.percentile(np.abs(audio[::8]), 97) / 2 + 1e-3
        return Part(bank.timbre, audio, notes, bank.decays)


def _pedalled(notes: Array, seconds: float) -> Array:
    """Return the offsets, under a pedal that is changed on a note about so often."""
    changes = [notes[:, 0].min()]
    for onset in np.sort(notes[:, 0]):
        if onset > changes[-1] + seconds:
            changes.append(onset)
    lifts = np.append(changes, max(changes[-1] + seconds, notes[:, 1].max()))
    return np.asarray(lifts[np.searchsorted(lifts, notes[:, 1] - 0.02)])


def _double_stopped(line: Array, lowest: float, random: np.random.Generator) -> Array:
    """Add a lower string under some notes, and break a chord before a few."""
    fraction, rows = random.uniform(0.15, 0.8), [line]
    for onset, offset, pitch in line[random.random(len(line)) < fraction]:
        under = pitch - np.cumsum(random.choice([3, 4, 5, 7, 8, 9, 9, 12], 3))
        rows.append(np.array([[onset, offset, under[0]]]))
        if offset - onset > 0.3 and random.random() < 0.3:
            rows.append(np.array([[onset - 0.08, onset + 0.12, low] for low in under[1:]]))
    notes = np.vstack([line, *(more[more[:, 2] >= lowest] for more in rows[1:])])
    return notes[np.lexsort((-notes[:, 2], notes[:, 0]))]


def made_up_stems(seconds: float, count: int | None, random: np.random.Generator) -> list[Stem]:
    """Return an ensemble of `count` players, or of any usual number."""
    players = Players(banks := few_banks(), np.ones(len(banks)), random)
    count, composer, parts = count or players.draw_count(), Composer(seconds, random), []
    if random.random() < _ACCOMPANIED:
        parts.append(
            players.accompanist(composer.accompaniment(random.uniform(30, 42), 86), seconds)
        )
    odds = np.where(players.decays, random.choice(_PLUCKING), 1)
    parts += [players.player(line, odds, seconds) for line in composer.lines(count)[len(parts) :]]
    return [Stem(p.audio[None], "other", (Line(p.notes, p.timbre, p.decays),)) for p in parts]


@cache
def few_banks() -> list[Bank]:
    """As many as are made in a second or two."""
    return singer_banks(4) + additive_banks(36)
