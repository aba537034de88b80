"""An endless stock of small ensembles, each player's audio and notes apart."""

import numpy as np
from librosa.util import fix_length
from scipy.signal import fftconvolve

from sklearn_tensorsep._analysis.pitch.log_spectra import PITCHES, RATE
from sklearn_tensorsep._training.made_up.composer import Composer
from sklearn_tensorsep._training.made_up.players import STRINGS, Players
from sklearn_tensorsep._training.made_up.sampler import resampled

_FAMILIES = (
    STRINGS,
    STRINGS,
    ("trumpet", "horn", "trombone", "tuba"),
    ("flute", "oboe", "clarinet", "bassoon", "saxophone", "horn"),
    ("voice",),
    None,
    None,
)
# Of fonts, made-up singers and instruments, `trios`, real players, real pianos and plain fonts.
_BANK_ODDS = 1, 0.6, 0.3, 2, 2, 5, 0.25
_SONGS, _IN_HALL = 0.3, 0.1  # of arranged ensembles, and of all where there are measured halls
_SOLOISTS = ("violin",), ("violin",), STRINGS, ("voice",), _FAMILIES[3], _FAMILIES[2]
_EXTREME = 0.3  # of accompaniments, which reach the keyboard's ends


class Stock(Players):
    """Draws ensembles of some `Material`.

    `real_fraction` of them are made of its performances. In the others, the odds of instruments
    whose notes decay are multiplied by one of `plucking`, and `additive_fraction` of those are
    played on made-up instruments alone. `duo_fraction` of them are two guitars.
    """

    def __init__(
        self,
        material,
        random,
        real_fraction=0.4,
        plucking=(0.003,) * 4 + (0.03, 1),
        additive_fraction=0,
        duo_fraction=0.06,
    ):
        self.plucking, self.duo_fraction = plucking, duo_fraction
        self.real_fraction, self.additive_fraction = real_fraction, additive_fraction
        self.scores, self.performances, groups, self.kits, *_, self.songs, self.halls = material
        sizes, banks = list(map(len, groups)), [bank for group in groups for bank in group]
        super().__init__(banks, np.repeat(_BANK_ODDS, sizes), random)
        self.is_additive = np.repeat(np.arange(len(sizes)) == 2, sizes)

    def parts(self, seconds):
        """Return the parts of one ensemble."""
        while True:
            is_real = self.performances and self.random.random() < self.real_fraction
            parts = self._performed(seconds) if is_real else self._arranged(seconds)
            if parts := [part for part in parts if len(part.notes) and part.audio.any()]:
                is_in_hall = self.halls and self.random.random() < _IN_HALL
                return list(map(self._in_hall, parts)) if is_in_hall else parts

    def combo(self, seconds):
        """Return a bass, up to two players of chords, and up to two soloists."""
        random, composer = self.random, Composer(seconds, self.random)
        line = composer.lines(2)[1]
        line[:, 2] -= 12 * np.rint((line[:, 2].mean() - random.uniform(34, 45)) / 12)
        is_bass = np.isin(self.timbres, ("bass-guitar", "double-bass"))
        parts = [self.player(_on_the_keyboard(line), self.odds * (is_bass + 1e-6), seconds)]
        for _ in range(random.choice(3, p=[0.15, 0.7, 0.15])):
            parts.append(
                self.accompanist(composer.accompaniment(random.uniform(40, 52), 86), seconds)
            )
        odds = self.odds * np.where(self.decays, 0.1, 1)
        for line in composer.lines(3)[: random.choice(3, p=[0.25, 0.55, 0.2])]:
            parts.append(self.player(line, odds, seconds))
        return [part for part in parts if len(part.notes) and part.audio.any()] or self.parts(
            seconds
        )

    def drums(self, seconds):
        """Return a groove on a dark, a middling and a bright piece of one kit, at an RMS of 1."""
        random, pieces = self.random, np.zeros((3, round(seconds * RATE)), np.float32)
        kit, step = self.kits[random.integers(len(self.kits))], random.uniform(0.11, 0.3)
        for audio, third in zip(pieces, np.array_split(np.arange(len(kit)), 3), strict=True):
            hit = kit[random.choice(third)] * np.exp(random.normal(0, 0.5))
            bar = random.random(8) < random.uniform(0.15, 0.7)
            bar[random.integers(8)] = True
            for start in np.flatnonzero(np.resize(bar, int(seconds / step))) * step * RATE:
                rest = audio[int(start) :][: len(hit)]
                rest += hit[: len(rest)] * random.uniform(0.6, 1)
        return pieces / (pieces.sum(axis=0).std() + 1e-9)

    def drums_now_and_then(self, seconds, fraction):
        """Return no stems, or a kit's pieces: from far under the players to as loud as each."""
        if self.random.random() >= fraction:
            return []
        pieces = self.drums(seconds)
        if self.random.random() < 0.4:
            pieces /= pieces.std(axis=1, keepdims=True) + 1e-3
        return list(pieces * self.random.uniform(0.3, 1.5))

    def _arranged(self, seconds):
        random = self.random
        if random.random() < self.duo_fraction and "guitar" in self.timbres:
            return self._guitar_duo(seconds)
        if self.songs and random.random() < _SONGS:
            return self._song(seconds)
        count = self.draw_count()
        composer = Composer(seconds, random)
        is_accompanied = random.random() < (0.12 if self.songs else 0.25)
        if is_accompanied:
            count = random.choice([3, 4, 4, 5])
        is_real = self.scores and random.random() < 0.7
        lines = self._excerpt(seconds, count) if is_real else composer.lines(count)
        parts, family = [], _FAMILIES[random.integers(len(_FAMILIES))]
        if is_accompanied and len(lines) > 1:
            n_soloists = min(random.choice([0, 1, 2, 3], p=[0.1, 0.6, 0.22, 0.08]), len(lines) - 1)
            order = np.argsort(np.arange(len(lines)) + random.normal(0, 2, len(lines)))
            chords = np.vstack([lines[k] for k in order[n_soloists:]])
            lines = [lines[k] for k in order[:n_soloists]]
            if not is_real and random.random() < 0.7:
                chords = composer.accompaniment(random.integers(30, 42), 86)
            parts.append(self.accompanist(self._widened(chords), seconds))
        plucking = random.choice(self.plucking)
        odds = self.odds * np.where(self.decays, plucking, 1)
        if random.random() < self.additive_fraction:
            odds = odds * np.where(self.is_additive, 1, 1e-3)
        elif family:
            odds = odds * np.where(np.isin(self.timbres, family), 1, 0.01)
        for line in lines:
            middle = np.median(line[:, 2])
            if not 45 < middle < 76 and random.random() < _EXTREME / 3:
                line = _on_the_keyboard(line + np.array([0, 0, 12 * np.sign(middle - 60)]))
            parts.append(self.player(line, odds, seconds))
        return parts

    def _in_hall(self, part):
        """Each place has another response, which a measured one at another speed stands for."""
        hall, speed = (
            self.halls[self.random.integers(len(self.halls))],
            self.random.uniform(0.8, 1.3),
        )
        response = resampled(np.pad(hall, (3, 0)), 0, speed, len(hall))
        audio = fftconvolve(part.audio, response)[: len(part.audio)]
        return part._replace(audio=audio * (part.audio.std() / (audio.std() + 1e-9)))

    def _song(self, seconds):
        """Return a song's piano: alone, with the tune, or with a quartet's outer parts."""
        random, kind = self.random, self.random.random()
        tune, piano = self._song_excerpt(seconds)
        lines = [tune + np.array([0, 0, 12 * (random.random() < 0.35)])]
        if kind < 0.15:
            lines, piano = [], np.vstack([piano, *lines])
        elif kind < 0.55 and (quartet := self._excerpt(seconds, 4)):
            lines = [quartet[0], *quartet[-1:] * (kind < 0.3 and len(quartet) > 1)]
        is_soloist = np.isin(self.timbres, _SOLOISTS[random.integers(len(_SOLOISTS))])
        odds = self.odds * np.where(is_soloist, 1, 0.01) * ~self.decays
        parts = [self.player(line, odds, seconds) for line in lines if len(line)]
        return [self.accompanist(self._widened(piano), seconds, "piano"), *parts]

    def _guitar_duo(self, seconds):
        """Return chords, and a line or other chords, now and then on the very same guitar."""
        random, composer = self.random, Composer(seconds, self.random)
        other = composer if random.random() < 0.4 else Composer(seconds, random)
        first = composer.strummed() if random.random() < 0.75 else composer.accompaniment(40, 80)
        if random.random() < 0.45:
            second = other.strummed()
        else:
            second = other.lines(2)[0]
            second[:, 2] += np.rint(random.uniform(57, 72) - second[:, 2].mean())
        odds = self.odds * (self.timbres == "guitar")
        banks = random.choice(len(odds), 2, p=odds / odds.sum())
        banks[1] = banks[int(random.random() < 0.6)]
        return [
            self.played_on(self.banks[bank], notes, seconds)
            for bank, notes in zip(banks, (first, second), strict=True)
        ]

    def _song_excerpt(self, seconds):
        """Return the notes of a singer and of the piano, from slow to as fast as a study."""
        random, song = self.random, self.songs[self.random.integers(len(self.songs))]
        start = random.choice(song[1][: len(song[1]) * 9 // 10 + 1, 0])
        speed, shift = np.exp(random.uniform(-0.25, 0.75)), random.integers(-5, 7)
        moved = ((notes - [start, start, -shift]) / [speed, speed, 1] for notes in song)
        return [_on_the_keyboard(n[(n[:, 1] > 0) & (n[:, 0] < seconds)]) for n in moved]

    def _widened(self, chords):
        """Now and then, move the left hand down and the right hand up, to the keyboard's ends."""
        random, pitches = self.random, chords[:, 2]
        if random.random() >= _EXTREME:
            return chords
        low, high = np.percentile(pitches, [random.uniform(10, 40), random.uniform(60, 90)])
        octaves = (pitches >= high) * random.integers(1, 4) - (pitches <= low) * random.integers(3)
        return _on_the_keyboard(chords + np.outer(octaves, [0, 0, 12]))

    def _excerpt(self, seconds, count):
        """Return some parts of a real score, at a tempo that people could play."""
        random = self.random
        odds = np.sqrt([sum(map(len, score)) for score in self.scores])
        score = self.scores[random.choice(len(odds), p=odds / odds.sum())]
        top = score[0]
        first = random.integers(len(top))
        near = top[max(first - 10, 0) : first + 30]
        usual = np.median(near[:, 1] - near[:, 0])
        beat = np.clip(np.exp(random.uniform(np.log(0.14), np.log(0.8))) / usual, 0.25, 1.6)
        shift, lines = random.integers(-6, 4), []
        for k in np.sort(random.permutation(len(score))[:count]):
            notes = (score[k] - [top[first, 0], top[first, 0], -shift]) * [beat, beat, 1]
            lines.append(notes[(notes[:, 1] > 0) & (notes[:, 0] < seconds)])
        lines = [line for line in lines if len(line)]
        if len(lines) == count - 1 == 4:
            lines.insert(3, _inner_voice(lines, random))
        return lines

    def _performed(self, seconds):
        """Return real stems: as they were played, mixed from several pieces, or with a piano."""
        random, kind = self.random, self.random.random()
        parts = self._passage(seconds)
        if len(parts) == 1 and not parts[0].decays and kind < 0.7:
            return [*parts, self.accompanist(self._song_excerpt(seconds)[1], seconds, "piano")]
        if kind < 0.55 and len(parts) > 1:
            return [part for part in parts if random.random() < 0.85] or parts
        first = parts.pop(random.integers(len(parts)))
        if parts and kind < 0.7 and len(chords := np.vstack([part.notes for part in parts])):
            return [first, self.accompanist(chords, seconds)]
        others = (self._passage(seconds) for _ in range(random.integers(1, 5)))
        return [first, *(own[random.integers(len(own))] for own in others)]

    def _passage(self, seconds):
        random = self.random
        tracks = self.performances[random.integers(len(self.performances))]
        odds = np.sqrt([len(parts[0].audio) for parts in tracks])
        parts = tracks[random.choice(len(odds), p=odds / odds.sum())]
        n_samples = round(seconds * RATE)
        start = random.integers(max(len(parts[0].audio) - n_samples, 0) + 1)
        cut = []
        for part in parts:
            notes = part.notes - [start / RATE, start / RATE, 0]
            notes = notes[(notes[:, 1] > 0) & (notes[:, 0] < seconds)]
            audio = fix_length(part.audio[start:], size=n_samples)
            cut.append(part._replace(audio=audio, notes=notes))
        return cut


def _on_the_keyboard(notes):
    """Move notes by octaves to lie within the keys."""
    under, over = PITCHES[0] - notes[:, 2], notes[:, 2] - PITCHES[-1]
    octaves = np.ceil(under.clip(0) / 12) - np.ceil(over.clip(0) / 12)
    return notes + np.outer(octaves, [0, 0, 12])


def _inner_voice(lines, random):
    """Make a fifth part: the rhythm of one line, on notes that the others sound, in the tenor."""
    others, voice = np.vstack(lines), lines[random.integers(1, len(lines))].copy()
    pitch = centre = (lines[-1][:, 2].mean() + lines[-2][:, 2].mean()) / 2
    for note in voice:
        classes = others[(others[:, 0] <= note[0]) & (others[:, 1] > note[0]), 2]
        near = classes + 12 * np.rint(((pitch + centre) / 2 - classes) / 12)
        note[2] = pitch = near[np.argmin(np.abs(near - pitch) + random.gumbel(0, 1.5, len(near)))]
    return voice
