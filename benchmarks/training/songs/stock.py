"""An endless stock of songs, as vocals, drums, bass and other, with the singer's pitch."""

import numpy as np

from sklearn_tensorsep._analysis.pitch.log_spectra import RATE
from sklearn_tensorsep._training.made_up.sampler import resampled

from ..stock import Stock
from .bands import groove
from .desk import Desk
from .leads import amplified
from .machine_singers import STEP, machine_singer

SECONDS = 7.5
_STEADY_FRACTION, _SOUNDTRACK_FRACTION = 0.18, 0.22
_N_SAMPLES = round(SECONDS * RATE)
_TIMES = np.arange(0, SECONDS, STEP)


class SongStock:
    """Draws songs of some `SongMaterial`."""

    def __init__(self, material, random):
        self.random, self.desk, plucking = random, Desk(_N_SAMPLES, random), (0.003, 0.03, 1)
        self.players = Stock(material.players, random, plucking=plucking)
        self.synthesisers = Stock(
            material.players, random, plucking=plucking, additive_fraction=0.5
        )
        self.speakers, self.steady, self.singers, self.bands = material[1:5]
        self.guitars, self.kits, self.leads, self.soundtracks = material[5:]

    def song(self, instrumental, borderline=0, soloist=0):
        """Return (4, n_channels, n_samples) stems, and the pitch at every `STEP` or NaN.

        Over a soundtrack there are two stems, since its parts are not known.
        The fraction `borderline` of all lie near the border between a singer and a player. Half
        of those are a synthesised voice, and half a few melodic instruments with only drums.
        In `soloist` of all, a player takes the singer's place and is mixed as the singer would be.
        """
        random = self.random
        if soloist and random.random() < soloist:
            return self._with_soloist(), np.full(len(_TIMES), np.nan)
        is_borderline = borderline and random.random() < borderline
        if is_borderline and random.random() < 0.5:
            return self._bare(), np.full(len(_TIMES), np.nan)
        is_steady = is_borderline or random.random() < _STEADY_FRACTION
        voice, pitches = (
            machine_singer(_N_SAMPLES, random) if is_borderline else self._voice(is_steady)
        )
        is_sung = is_borderline or random.random() >= instrumental
        if not is_sung:
            voice, pitches = 0 * voice, np.nan * pitches
        return self._backed(voice, is_sung, is_steady), pitches

    def _backed(self, voice, is_sung, is_steady):
        random = self.random
        if random.random() < _SOUNDTRACK_FRACTION:
            return self.desk.over(voice, random.permutation(self._passage(self.soundtracks)))
        if random.random() < (0.35 if is_steady or not is_sung else 0.08):
            drums, bass, others = 0 * voice, 0 * voice, self._chamber(struck_only=is_sung)
        else:
            drums, bass, *others = self._band()
            if random.random() < (0.2 if is_sung else 0.45):
                others += self._chamber(struck_only=False)[: random.integers(1, 3)]
            if random.random() < (0.3 if is_sung else 0.6):
                kept = others[: random.integers(1, len(others) + 1)]
                others = kept + self._passage(
                    [self._any(self.leads[int(random.random() < 0.3)])[None]]
                )
        return self.desk.mix(voice, drums, bass, others)

    def _with_soloist(self):
        """Without these, whatever is loud and in the centre is taken for a singer."""
        random = self.random
        if random.random() < 0.25:
            line = self._passage([self._any(self.leads[0])[None]])[0]
        else:
            line = amplified(self._any(self._chamber(struck_only=False)), random)
        is_steady = random.random() < _STEADY_FRACTION
        stems = self._backed(line / (line.std() + 1e-6), is_sung=True, is_steady=is_steady)
        stems[-1] += stems[0]
        stems[0] = 0
        return stems

    def _bare(self):
        random = self.random
        lines = self._chamber(False, self.synthesisers)[: random.choice([1, 1, 2, 3])]
        drums = self._band()[0] * (random.random() < 0.8)
        return self.desk.mix(0 * drums, drums, 0 * drums, lines)

    def _voice(self, is_steady):
        random = self.random
        if not is_steady and random.random() < 0.25:
            song = self._any(self.singers)[random.choice(5, p=[0.48, 0.1, 0.14, 0.16, 0.12])]
            shift = random.uniform(-3, 4)
        else:
            song = self._any(self.steady if is_steady else self.speakers)
            shift = random.uniform(-1, 1)
        speed, start = 2 ** (shift / 12), random.uniform(0, len(song.audio))
        places = (start + _TIMES * speed * RATE) % len(song.audio) / RATE / STEP
        pitches = song.pitches[np.minimum(np.rint(places).astype(int), len(song.pitches) - 1)]
        audio, pitches = _looped(song.audio, start, speed), pitches + shift
        if random.random() < 0.3:  # a long rest
            first = random.uniform(-2, SECONDS - 1)
            is_resting = (first < _TIMES) & (first + random.uniform(1.5, 4) > _TIMES)
            pitches[is_resting] = np.nan
            gains = np.convolve(~is_resting, np.ones(7) / 7, "same")
            audio *= np.interp(np.arange(_N_SAMPLES) / RATE, _TIMES, gains)
        return audio, pitches

    def _band(self):
        """Return drums, bass and other parts, which mostly belong together."""
        random = self.random
        parts = self._passage(self.bands)
        for index in range(3):
            if random.random() < 0.25 or not parts[index].any():
                parts[index] = self._passage(self.bands)[index]
        if random.random() < 0.45:
            parts[0] = groove(self._any(self.kits), _N_SAMPLES, random)
        for _ in range(random.choice(3, p=[0.45, 0.35, 0.2])):
            parts += self._passage([self._any(self.guitars)[None]])
        return parts

    def _chamber(self, struck_only, stock=None):
        stock = stock or self.players
        while True:
            parts = [part for part in stock.parts(SECONDS) if part.timbre != "voice"]
            if parts := [part.audio for part in parts if part.decays or not struck_only]:
                return parts

    def _passage(self, bands):
        parts, speed = self._any(bands), 2 ** (self.random.uniform(-3, 3) / 12)
        start = self.random.uniform(0, max(parts.shape[1] - _N_SAMPLES * speed, 1))
        return [_looped(part, start, speed) for part in parts]

    def _any(self, items):
        return items[self.random.integers(len(items))]


def _looped(audio, start, speed):
    audio = np.resize(audio, int(start + _N_SAMPLES * speed) + 16).astype(np.float32)
    return resampled(audio, start, speed, _N_SAMPLES)
