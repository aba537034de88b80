"""Sounds that are not music: made-up ones, and recordings from Debian's packages."""

from pathlib import Path

import librosa
import numpy as np
import scipy.fft
from scipy.signal import fftconvolve

from sklearn_tensorsep._analysis.pitch.log_spectra import RATE
from sklearn_tensorsep._training.made_up.sampler import resampled

from ..common import data_folder
from .store import cached

_SHARE = Path("/usr/share")
# None of these is an origin of the corpus `noises`, which can therefore validate.
_RECORDED = {
    "applause": (
        "games/frozen-bubble/snd/applause.ogg",
        "games/monsterz/sound/applause.wav",
        "lmms/samples/misc/applause01.ogg",
    ),
    "murmur": ("games/etw/crowd/crowd0*.wav", "lmms/samples/misc/raving_crowd01.ogg"),
    "crackle": ("sonic-pi/samples/vinyl_hiss.flac", "games/minetest/**/fire_[fsl][ima]*.ogg"),
    "cough": ("games/hedgewars/Data/Sounds/voices/*/PoisonCough.ogg",),
    "stage": tuple(f"games/minetest/**/*{word}*.ogg" for word in ("footstep", "door", "chest")),
}
_SPEAKERS = (
    "ktuberling/sounds/*",
    "pocketsphinx/test/data/[lc][ia][br]*",
    "games/hedgewars/Data/Sounds/voices/[BDHMPS][reiou][iflbr]*",
)
_READERS = (
    "pocketsphinx/test/data/librivox/*",
    "codec2/wav/all.wav",
    "codec2/raw/speech_orig_16k.wav",
)
_READ_LANGUAGES = "be", "bg", "ca", "da", "el", "es", "fr", "lt", "ml", "nl", "ro", "ru"
_ODDS = {"applause": 5, "speech": 4, "murmur": 4, "crackle": 3, "cough": 3, "stage": 3, "hiss": 1}
_RECORDED_FRACTION = 0.3


def _clips(paths, most_seconds=np.inf):
    clips = []
    for path in paths:
        if path.suffix in (".ogg", ".wav", ".flac") and sum(map(len, clips)) < most_seconds * RATE:
            audio = librosa.effects.trim(librosa.load(path, sr=RATE)[0], top_db=40)[0]
            if len(audio) > RATE / 10 and audio.any():
                clips.append(audio / audio.std())
    return clips


@cached
def recorded_noises(with_corpus):
    """Return lists of clips for each kind: one list for each speaker or origin."""
    from .songs.singers import vocoded_speech  # which needs the vocoder

    found = {k: [_clips(sorted(_SHARE.glob(p))) for p in own] for k, own in _RECORDED.items()}
    speakers = [sorted(f.glob("*")) for own in _SPEAKERS for f in sorted(_SHARE.glob(own))]
    stamps = _SHARE / "tuxpaint/stamps"
    speakers += [sorted(stamps.rglob(f"*_desc_{code}.ogg"))[::7] for code in _READ_LANGUAGES] * 2
    found["speech"] = [_clips(paths, 40) for paths in speakers]
    # Few of those talk in sentences, so these count several times.
    found["speech"] += 6 * [_clips(sorted(_SHARE.glob(own)), 60) for own in _READERS]
    found["speech"] += [[audio] for audio in vocoded_speech()]
    for path in sorted((data_folder() / "noises").iterdir()) if with_corpus else ():
        kind = path.name.split("-")[0]
        found["stage" if kind == "page" else kind].extend(
            [_clips([path])] * (1 + 2 * (kind == "speech"))
        )
    return {kind: list(filter(None, origins)) for kind, origins in found.items()}


class Noises:
    """Draws noises at an RMS of 1. Without `recorded` ones, it makes up all that it can."""

    def __init__(self, recorded, random):
        self.recorded, self.random = recorded, random
        self.kinds = [k for k in _ODDS if recorded or k not in ("speech", "murmur")]

    def draw(self, seconds, kind=None):
        """Return a source's name, and its audio."""
        random, odds = self.random, np.array([_ODDS[kind] for kind in self.kinds])
        kind, self.n = kind or random.choice(self.kinds, p=odds / odds.sum()), round(seconds * RATE)
        is_recorded = kind in self.recorded and random.random() < _RECORDED_FRACTION
        audio = self._replayed(kind) if is_recorded else getattr(self, f"_{kind}")()
        if random.random() < 0.5:
            audio = in_room(audio, random)
        name = kind if kind in ("applause", "speech") else "noise"
        return name, (audio / (audio.std() + 1e-9)).astype(np.float32)

    def _replayed(self, kind):
        random, origins = self.random, self.recorded[kind]
        clips, audio = origins[random.integers(len(origins))], np.zeros(self.n, np.float32)
        pause = {"speech": random.choice([0, 0.02, 0.1, 0.4]), "cough": 2, "stage": 1}.get(kind, 0)
        speed = np.exp(random.normal(0, 0.08 if kind == "speech" else 0.18))
        at = int(random.uniform(0, pause) * RATE)
        while at < self.n:
            clip = clips[random.integers(len(clips))]
            if kind == "speech" and not pause:  # words run into each other
                clip = clip[: int(len(clip) * random.uniform(0.5, 0.9))]
            start = random.uniform(0, max(len(clip) - 3 * RATE, 0))
            length = min(int((len(clip) - start) / speed), self.n - at)
            audio[at : at + length] = resampled(clip, start, speed, length)
            at += length + int(random.exponential(pause) * RATE)
        return audio

    def _speech(self):
        return self._replayed("speech")

    def _murmur(self):
        random, count = self.random, self.random.choice([3, 6, 12])
        audio = sum(self._speech() * random.lognormal(0, 0.5) for _ in range(count))
        if random.random() < 0.5:  # a larger crowd
            audio = sum(np.roll(audio, random.integers(self.n)) for _ in range(5))
        return in_room(self._coloured(audio, random.uniform(-0.8, 0)), random)

    def _applause(self):
        """Each clapper has a pace and a sound. A crowd repeats a few sounds."""
        random, audio = self.random, np.zeros(self.n)
        count = random.choice([1, 2, 4, 8, 20, 60, 200])
        for _ in range(min(count, 8)):
            shape = -(-count // 8), self.n // (RATE // 7)
            gaps = random.normal(1, random.uniform(0.03, 0.15), shape)
            times = (gaps.cumsum(1) - 2 * random.random((shape[0], 1))) * RATE
            times /= random.uniform(2.5, 6, (shape[0], 1))
            heights = random.lognormal(0, 0.3, shape) * random.lognormal(0, 0.7, (shape[0], 1))
            clap = self._burst(random.uniform(0.002, 0.012), random.uniform(600, 3000), 0.6)
            audio += self._struck(times.ravel(), heights.ravel(), clap)
        return in_room(audio, random) if count > 4 else audio

    def _crackle(self):
        random, audio = self.random, np.zeros(self.n)
        for _ in range(3):
            count = 1 + int(10 ** random.uniform(0, 2.7) * self.n / RATE)
            heights = random.normal(size=count) * random.lognormal(0, random.uniform(0, 1.5), count)
            click = self._burst(10 ** random.uniform(-4, -2.6), 10 ** random.uniform(2.6, 3.8), 1.5)
            audio += self._struck(random.uniform(0, self.n, count), heights, click)
        return audio / audio.std() + self._hiss() * 10 ** random.uniform(-2, -0.3)

    def _cough(self):
        """A few bursts of breath through a throat's resonances, each with some voice at its end."""
        random, audio, at = self.random, np.zeros(self.n), self.random.uniform(0, 2.5)
        while (start := int(at * RATE)) < self.n:
            t = np.arange(int(random.uniform(0.2, 0.55) * RATE)) / RATE
            hertz = random.uniform(130, 450) * np.exp(random.normal(-0.4, 0.7) * t)
            cycles = np.cumsum(hertz * (1 + random.normal(0, 0.4, len(t)))) / RATE
            voice = np.diff(np.floor(cycles), prepend=0) * 10 ** random.uniform(0.3, 1.9)
            voice *= np.exp(-(((t / t[-1] - random.random()) / 0.3) ** 2))
            burst = self._coloured(random.normal(size=len(t)) + voice, random.uniform(-1, 0), 1.0)
            burst *= np.minimum(t / 0.012, 1) * np.exp(-t / random.uniform(0.05, 0.2))
            audio[start:][: len(t)] += (burst * (1 - (t / t[-1]) ** 4))[: self.n - start]
            at += t[-1] + (
                random.uniform(0, 0.1) if random.random() < 0.5 else random.uniform(1, 4)
            )
        return audio

    def _stage(self):
        """Paper that rustles, and now and then a thump."""
        random, t, audio = self.random, np.arange(self.n) / RATE, np.zeros(self.n)
        for middle in random.uniform(0, t[-1], 1 + random.poisson(t[-1] / 3)):
            audio += np.exp(-(((t - middle) / random.uniform(0.05, 0.4)) ** 2))
        grain = np.interp(t, t[::80], random.lognormal(0, random.uniform(0.3, 1.2), len(t[::80])))
        audio *= grain * self._coloured(random.normal(size=self.n), random.uniform(-0.5, 0.3))
        thump = self._burst(random.uniform(0.01, 0.06), 10 ** random.uniform(1.9, 3), 1.2)
        knocks = self._struck(random.uniform(0, self.n, 2), random.lognormal(size=2), thump)
        return audio / audio.std() + knocks / (knocks.std() + 1e-9) * max(random.normal(), 0)

    def _hiss(self):
        return self._coloured(self.random.normal(size=self.n), self.random.uniform(-0.7, 0.1), 0.3)

    def _struck(self, times, heights, sound):
        inside = (times >= 0) & (times < self.n)
        strokes = np.bincount(times[inside].astype(int), heights[inside], self.n)
        return fftconvolve(strokes, sound)[: self.n]

    def _burst(self, seconds, hertz, octaves):
        """Noise that dies away, in a broad band."""
        t = np.arange(int(6 * seconds * RATE) + 64) / RATE
        spectrum = scipy.fft.rfft(self.random.normal(size=len(t)) * np.exp(-t / seconds))
        distances = np.log2(np.linspace(20, RATE / 2, len(spectrum)) / hertz) / octaves
        burst = scipy.fft.irfft(spectrum / (1 + distances**2))
        return burst / np.linalg.norm(burst)

    def _coloured(self, audio, tilt, roughness=0.5):
        spectrum = scipy.fft.rfft(audio, size := scipy.fft.next_fast_len(len(audio), real=True))
        octaves = np.log2(1 + np.linspace(0, RATE / 2, len(spectrum)) / 300)
        bumps = np.interp(octaves, np.linspace(0, 5, 16), self.random.normal(0, roughness, 16))
        audio = scipy.fft.irfft(spectrum * np.exp(tilt * octaves + bumps), size)[: len(audio)]
        return audio / (audio.std() + 1e-9)


def in_room(audio, random, seconds=1.8, wettest=0.5):
    """Add a tail of up to these `seconds`, whose level is up to ten to the power `wettest`."""
    t = np.arange(int(0.6 * seconds * RATE)) / RATE
    tail = random.normal(size=len(t)) * np.exp(-6.9 * t / random.uniform(0.2, seconds))
    tail *= 10 ** random.uniform(wettest - 1.2, wettest) / np.linalg.norm(tail)
    return audio + fftconvolve(audio.astype(np.float32), tail.astype(np.float32))[: len(audio)]
