"""Recordings as they come, made of the corpora: with noise, as bands, and joined into concerts."""

from functools import cache

import librosa
import numpy as np
import soundfile
from scipy.signal import fftconvolve

from sklearn_tensorsep import Checkpoint, Recording
from sklearn_tensorsep.datasets import load_stems

from .common import data_folder
from .training.banks import KITS_FOLDER
from .training.store import FOLD_WEIGHTS, fold_without

# Each noise's files, and its level in decibels under the music, or None where it follows it.
NOISES = {
    "crackle": ("crackle-*", -22),
    "coughs": ("cough-*", -15),
    "murmur": ("murmur-*", -18),
    "dense applause after": ("applause-dense-*", None),
    "a few clapping after": ("applause-sparse-*", None),
    "speech after": ("speech-*", None),
}
_COUGH_SECONDS, _AFTER_SECONDS = 4, 8
# Kits of Debian's hydrogen-drumkits that training leaves out: the kick, snare and hi-hat of each.
KITS = {
    "ForzeeStereo": ("Kick-3.wav", "Snare-3.wav", "HiHatClosed-3.wav"),
    "The Black Pearl 1.0": (
        "PearlKick-Hard.wav",
        "PearlSnare-Hard.wav",
        "SabianHatClosed-Hard.wav",
    ),
    "Millo_MultiLayered3": ("bd_03.flac", "sd_04.flac", "hh_03.flac"),
}


def names_in(*corpora):
    """Return (corpus, track) of each track."""
    return [(c, path.name) for c in corpora for path in sorted((data_folder() / c).iterdir())]


def loaded(corpus, name, hints=None):
    (track,), (stems,) = load_stems(data_folder() / corpus / name, hints)
    return track.replace(), np.asarray(stems)


def weights_for(name):
    """Return weights that met neither a track's composition nor any of the noises.

    The singers of `nino` are probably those of `choir`, which the fold for all other names lacks.
    """
    return _weights(fold_without(name))


@cache
def _weights(fold):
    return Checkpoint.load(FOLD_WEIGHTS / fold)


def noise_of(pattern, n_samples, rate, random):
    """Return one of the files, repeated to this length, at an RMS of 1."""
    paths = sorted((data_folder() / "noises").glob(pattern))
    audio = librosa.load(paths[random.integers(len(paths))], sr=rate)[0]
    if pattern.startswith("cough"):
        audio = librosa.util.fix_length(audio, size=_COUGH_SECONDS * rate)
    audio = np.resize(np.roll(audio, random.integers(len(audio))), n_samples)
    return audio / audio.std()


def with_noise(recording, kind, random):
    """Return the noisy recording, and its noise."""
    (pattern, decibels), samples, rate = NOISES[kind], recording.samples, recording.sample_rate
    level, n_samples = samples.std(), samples.shape[1]
    if decibels is None:
        noise = np.pad(noise_of(pattern, _AFTER_SECONDS * rate, rate, random), (n_samples, 0))
        samples = np.pad(samples, ((0, 0), (0, len(noise) - n_samples)))
    else:
        noise = noise_of(pattern, n_samples, rate, random) * 10 ** (decibels / 20)
    noise = np.broadcast_to(level * noise, samples.shape).astype(samples.dtype)
    return recording.replace(samples=samples + noise), noise


def groove(n_samples, rate, random):
    """Return a plain beat on one of the kits that training leaves out, at an RMS of 1."""
    kit, step = list(KITS)[random.integers(len(KITS))], random.uniform(0.2, 0.33) * rate
    audio = np.zeros(n_samples)
    for file, bar, level in zip(
        KITS[kit], ("10001100", "00100010", "11111111"), (1, 0.8, 0.3), strict=True
    ):
        hit = librosa.load(KITS_FOLDER / kit / file, sr=rate, duration=1)[0]
        for index in range(int(n_samples / step)):
            rest = audio[int(index * step) :][: len(hit)]
            strength = int(bar[index % 8]) * level * random.uniform(0.6, 1) / np.abs(hit).max()
            rest += strength * hit[: len(rest)]
    return audio / audio.std()


def combo(name, random):
    """Return a real part with its sampled piano or guitar, a plucked bass and drums."""
    track, stems = loaded("accompanied", name, "instruments")
    rate, n_samples, level = track.sample_rate, stems.shape[2], stems.std()
    notes, bass = np.array(loaded("accompanied", name, "notes")[0].notes), np.zeros(n_samples)
    step = round(random.uniform(0.4, 0.66) * rate)
    for start in range(0, n_samples - step, step):
        sounding = notes[(notes[:, 1] <= start / rate + 0.1) & (notes[:, 2] > start / rate), 3]
        if len(sounding):
            bass[start : start + step] = _plucked(31 + (sounding.min() - 31) % 12, step, rate)
    added = np.array([bass / bass.std(), 0.7 * groove(n_samples, rate, random)]) * level
    stems = np.concatenate([stems, added[:, None].astype(stems.dtype)])
    instruments = [*track.instruments, "double-bass", "drums"]
    return Recording(stems.sum(axis=0), rate, instruments=instruments), stems


def song_like(name, method):
    """Return a combo with a real singer as its soloist, in the stems that this method makes."""
    random = np.random.default_rng(list(name.encode()))
    track, stems = combo(name, random)
    paths, rate = sorted((data_folder() / "parts").glob("vocadito-*")), track.sample_rate
    voice = np.resize(librosa.load(paths[random.integers(len(paths))], sr=rate)[0], stems.shape[2])
    voice = (voice * random.uniform(0.7, 1.6) * stems.std() / voice.std())[None]
    other = stems[:2].sum(axis=0) * random.uniform(0.3, 1)
    stems = np.array([voice, stems[3], stems[2], other], np.float32)
    if method == "drums" or random.random() < 0.4:
        first = int(method == "drums")
        stems = np.array([stems[first], stems.sum(axis=0) - stems[first]])
    return Recording(stems.sum(axis=0), rate, n_sources=len(stems)), stems


def _plucked(pitch, n_samples, rate):
    t, harmonics = np.arange(n_samples) / rate, np.arange(1, 16)[:, None]
    partials = np.sin(2 * np.pi * librosa.midi_to_hz(pitch) * harmonics * t) / harmonics**1.5
    envelope = np.minimum(t / 0.005, 1) * np.minimum((t[-1] - t) / 0.03, 1)
    return (partials * np.exp(-(1.5 + harmonics) * t)).sum(axis=0) * envelope


def panned(name, degrees, tail=0.0):
    """Return one of the ensembles at these angles. `tail` is the level of its reverberation."""
    (track, stems), angles = loaded("ensembles", name), np.radians(45 + np.asarray(degrees))
    t = np.arange(track.sample_rate) / track.sample_rate
    tails = np.random.default_rng(0).normal(size=(len(stems), 2, len(t))) * np.exp(-6.9 * t)
    tails *= tail / np.linalg.norm(tails, axis=(1, 2), keepdims=True)
    tails[..., 0] = np.column_stack([np.cos(angles), np.sin(angles)])
    stems = fftconvolve(stems, tails, axes=2)[..., : track.n_samples].astype(stems.dtype)
    return track.replace(samples=stems.sum(axis=0)), stems


def without_singer(name):
    track, stems = loaded("pop", name, "instruments")
    return Recording(
        stems[:3].sum(axis=0), track.sample_rate, instruments=track.instruments[:3]
    ), stems[:3]


def concert(path, tracks, random, rate=16000):
    """Write the tracks with applause and speech between them. Return their spans and stems."""
    audio, pieces, breaks = [], [], []
    for corpus, name in tracks:
        track, stems = loaded(corpus, name)
        stems = librosa.resample(stems[:, 0], orig_sr=track.sample_rate, target_sr=rate)
        stems *= 0.05 / stems.sum(axis=0).std()
        start = sum(map(len, audio))
        pieces.append((slice(start, start + stems.shape[1]), stems))
        between = [noise_of(f"{kind}-*", 5 * rate, rate, random) for kind in ("applause", "speech")]
        audio += [stems.sum(axis=0), 0.05 * between[0], 0.03 * between[1]]
        breaks.append(slice(pieces[-1][0].stop, sum(map(len, audio))))
    soundfile.write(path, np.concatenate(audio), rate, "FLOAT")
    return pieces, breaks


def of_one_fold(fold):
    """Return the ensembles that a fold's weights never met."""
    return [track for track in names_in("ensembles") if fold_without(track[1]) == fold]
