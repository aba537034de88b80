"""Made-up tonal music: hymns, tunes and piano parts."""

from itertools import pairwise
from typing import Any

import numpy as np

from ..._core.validation import Array

_SCALES = np.array([[0, 2, 4, 5, 7, 9, 11], [0, 2, 3, 5, 7, 8, 11]])
_RHYTHMS = (  # lengths to draw from, in beats
    (1, 1, 1, 1, 2, 0.5),
    (1, 1, 2, 2, 4),
    (0.5, 0.5, 0.5, 1, 1, 2),
    (0.25, 0.25, 0.5, 0.5, 1),
    (0.5,),
    (0.25, 0.5, 1, 1.5, 2, 3),
)
_KEYS = np.arange(128)


class Composer:
    """One key, pulse and chord sequence. Parts are rows of (onset, offset in seconds, pitch)."""

    def __init__(self, seconds: float, random: np.random.Generator) -> None:
        self.random, self.beat = random, np.exp(random.uniform(np.log(0.35), np.log(1.1)))
        self.n_beats = seconds / self.beat
        scale = (_SCALES[random.integers(2)] + random.integers(12)) % 12
        self.in_scale = np.isin(_KEYS % 12, scale)
        roots = np.repeat(random.integers(7, size=int(self.n_beats) + 1), random.choice([1, 2, 4]))
        self.chords = scale[(roots[:, None] + [0, 2, 4]) % 7]

    def _ensemble(self, centres: Any) -> list[Array]:
        """Return a line about each of the falling `centres`. Lines seldom cross the one above."""
        random = self.random
        lines: list[Array] = []
        common, togetherness = self._rhythm(), random.choice([0.1, 0.6, 0.95])
        crossing, resting = random.choice([0.02, 0.2, 1]), random.choice([0, 0.02, 0.08])
        for index, centre in enumerate(centres):
            rhythm = self._varied(common) if random.random() < togetherness else self._rhythm()
            is_bass = index == len(centres) - 1 and centre < 56
            line = self._line(rhythm, centre, lines[-1:], crossing, resting, is_bass)
            if lines and random.random() < 0.2:
                line = _doubling(line, lines[random.integers(len(lines))], random, self.n_beats)
            lines.append(line)
        return [line * [self.beat, self.beat, 1] for line in lines]

    def lines(self, count: int) -> list[Array]:
        """Return lines from the top down, in registers that an ensemble might have."""
        top = self.random.uniform(62, 80) if count > 2 else self.random.uniform(50, 80)
        gaps = self.random.uniform(2, 9 if count > 3 else 16, count - 1)
        gaps[-1:] += self.random.uniform(0, 6)
        return self._ensemble(np.maximum(top - np.cumsum([0, *gaps]), 36))

    def accompaniment(self, lowest: float, highest: float) -> Array:
        """Return chords that are struck, broken or left to ring, above a bass."""
        random, rows = self.random, []
        step, ring = random.choice([0.25, 1 / 3, 0.5, 0.5, 1, 2]), random.choice([0.6, 1, 1, 3])
        is_broken = step < 0.5 or random.random() < 0.3
        middle, bar = random.uniform(lowest + 18, highest - 16), random.choice([1, 2, 4])
        for index, onset in enumerate(np.arange(0, self.n_beats, step)):
            chord = self.chords[int(onset)]
            near = _KEYS[np.isin(_KEYS % 12, chord) & (np.abs(_KEYS - middle) < 8)]
            played = [near[(0, 2, 1, -1)[index % 4]]] if is_broken else near
            rows += [(onset, onset + step * ring, pitch) for pitch in played]
            if onset % bar < 1e-6:
                bass = max(lowest, int(middle) - 26)
                rows.append((onset, onset + bar, bass + (chord[0] - bass) % 12))
            middle = np.clip(middle + random.normal(0, 0.4), lowest + 14, highest - 8)
        notes = np.array(rows) * [self.beat, self.beat, 1]
        if random.random() < 0.5:
            notes = np.vstack([notes, *self._ensemble([min(middle + 14, highest - 6)])])
        return notes

    def strummed(self) -> Array:
        """Return a guitarist's chords: in an uneven rhythm, and damped or left to ring."""
        random = self.random
        rows: list[Any] = []
        top, n_strings = random.uniform(60, 73), random.integers(2, 5)
        sweep, length = random.choice([0, 0.008, 0.02]), random.choice([0.4, 0.7, 1, 1])
        resting, picking = random.choice([0, 0.15, 0.4]), random.choice([0, 0, 0.3, 0.7])
        for onset, offset in pairwise(self._varied(self._rhythm()) * self.beat):
            chord = self.chords[int(onset / self.beat)]
            upper = _KEYS[np.isin(_KEYS % 12, chord) & (top >= _KEYS)][-n_strings:]
            pitches = np.unique([40 + (chord[0] - 40) % 12, *upper])
            end = onset + (offset - onset) * length
            if random.random() < picking:
                pitches, end = random.choice(pitches, 1), onset + random.uniform(1, 3) * self.beat
            elif random.random() < 0.3:
                pitches = pitches[1:]
            if not rows or random.random() >= resting:
                rows += [(onset + k * sweep, end, pitch) for k, pitch in enumerate(pitches)]
        return np.array(rows, float)

    def _rhythm(self) -> Array:
        lengths = _RHYTHMS[self.random.integers(len(_RHYTHMS))]
        onsets = np.cumsum([0, *self.random.choice(lengths, int(4 * self.n_beats) + 1)])
        return np.append(onsets[onsets < self.n_beats], self.n_beats)

    def _varied(self, rhythm: Array) -> Array:
        """Tie a few notes, and halve a few."""
        halves = (rhythm[:-1] + rhythm[1:])[np.diff(rhythm) >= 1] / 2
        ties, splits = (self.random.random(len(times)) < 0.12 for times in (rhythm, halves))
        return np.unique(np.concatenate([rhythm[[0, -1]], rhythm[~ties], halves[splits]]))

    def _line(
        self,
        rhythm: Array,
        centre: float,
        above: list[Array],
        crossing: float,
        resting: float,
        is_bass: bool,
    ) -> Array:
        random, silent_until = self.random, 0
        pitch: Any = centre
        rows: list[Any] = []
        stride, repeating = random.choice([1.5, 2.5, 5]), random.choice([0.1, 0.5, 1])
        register = np.exp(-(((_KEYS - centre) / random.uniform(4, 8)) ** 2) / 2)
        for onset, offset in pairwise(rhythm):
            if rows and random.random() < resting:
                silent_until = onset + random.choice([0.5, 1, 2, 4, 8])
            if onset < silent_until:
                continue
            chord = self.chords[int(onset)]
            odds = np.where(self.in_scale, 0.1 if offset - onset >= 1 else 0.5, 0.01)
            odds[(_KEYS[:, None] % 12 == chord).any(axis=1)] = 1
            odds[chord[0] == _KEYS % 12] *= 1 + 3 * is_bass
            odds *= register * (np.exp(-np.abs(_KEYS - pitch) / (stride + 2 * is_bass)) + 0.005)
            odds[pitch == _KEYS] *= repeating
            for other in above:
                for ceiling in other[(other[:, 0] <= onset) & (other[:, 1] > onset), 2].astype(int):
                    odds[ceiling] *= np.sqrt(crossing)
                    odds[ceiling + 1 :] *= crossing
            pitch = np.searchsorted(np.cumsum(odds), random.random() * odds.sum())
            rows.append((onset, offset, pitch))
        return np.array(rows, float)


def _doubling(line: Array, other: Array, random: np.random.Generator, n_beats: float) -> Array:
    """Let a line follow another for a while, in unison or octaves."""
    start, stop = np.sort(random.uniform(-0.3, 1.3, 2)) * n_beats
    octaves = 12 * round((line[:, 2].mean() - other[:, 2].mean()) / 12)
    followed = other[(other[:, 0] >= start) & (other[:, 1] <= stop)] + [0, 0, octaves]
    rows = np.vstack([line[(line[:, 1] <= start) | (line[:, 0] >= stop)], followed])
    return rows[np.argsort(rows[:, 0])] if len(rows) else line
