"""Singers with their pitch curves: real ones, and speakers whom the WORLD vocoder makes sing."""

from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import av
import librosa
import numpy as np
import pyworld
from scipy.ndimage import gaussian_filter1d, median_filter, minimum_filter1d
from scipy.signal import find_peaks, lfilter

from sklearn_tensorsep._analysis.pitch.log_spectra import RATE
from sklearn_tensorsep._core.scales import hz_to_midi, midi_to_hz
from sklearn_tensorsep._training.labels import solo_pitches

from ..stems import singer_paths
from ..store import cached
from .machine_singers import STEP, Song

_SECONDS, _SPEECH_SECONDS = 8.0, 14.0
# Debian's ktuberling-data, klettres-data and asterisk-core-sounds-*-g722: a folder per speaker.
_SPEAKERS = ("ktuberling/sounds/*", "klettres/*/syllab", "asterisk/sounds/*")
_SCALES = ((0, 2, 4, 5, 7, 9, 11), (0, 2, 4, 7, 9))


class Style(NamedTuple):
    """Factors on the notes' length and on the pitch's freedom, and what is added to the effort."""

    slowness: float = 1.0
    freedom: float = 1.0
    effort: float = 0.0


class Voice(NamedTuple):
    """WORLD's analysis. Envelopes are log powers."""

    hertz: np.ndarray
    envelopes: np.ndarray
    noisiness: np.ndarray


@cached
def sung_speech(count=1200):
    random, voices = np.random.default_rng(0), _speakers()
    songs = (_sung(voices[index % len(voices)], random, Style()) for index in range(count))
    return [song for song in songs if np.isfinite(song.pitches).mean() > 0.3]


@cached
def steady_speech(count=400):
    """Singers who hold their pitch: slow and soft as in a chorale, or tuned by machine."""
    random, voices = np.random.default_rng(1), _speakers()
    styles = Style(3.0, 0.4, -1.2), Style(3.0, 0.4, -0.6), Style(2.0, 0.5), Style(1.0, 0.2)
    songs = (
        _sung(voices[k % len(voices)], random, styles[random.integers(4)]) for k in range(count)
    )
    return [song for song in songs if np.isfinite(song.pitches).mean() > 0.3]


@cached
def quick_speech(count=120):
    """Singers who are almost as quick and free as speakers."""
    random, voices = np.random.default_rng(2), _speakers()
    songs = (_sung(voices[k % len(voices)], random, Style(0.55, 1.6, 0.3)) for k in range(count))
    return [song for song in songs if np.isfinite(song.pitches).mean() > 0.3]


@cached
def vocoded_speech():
    """Speakers who only pass through the vocoder, so that its sound is no sign of singing."""
    spoken = (_synthesised(voice, 1.0) for voice in _speakers())
    return [(audio / audio.std()).astype(np.float32) for audio in spoken if audio.std() > 0]


@cached
def real_singer(path):
    """Return the recording, and copies in other registers that keep its vowels and its phrasing."""
    audio = librosa.load(path, sr=RATE)[0].astype(float)
    times = np.arange(len(audio) // round(STEP * RATE) + 1) * STEP
    tracked = np.nan_to_num(midi_to_hz(solo_pitches(audio[None].astype(np.float32), times)))
    hertz = pyworld.stonemask(audio, tracked, times, RATE)
    voice, random = _analysed(audio, hertz, times), np.random.default_rng(0)
    levels = _levels(voice)
    is_sung = (hertz > 0) & (levels > np.percentile(levels, 90) - 5.5)
    is_sung = median_filter(is_sung & (voice.noisiness[:, 20] < 0.9), 5) & (hertz > 0)
    pitches = np.where(is_sung, hz_to_midi(np.maximum(hertz, 1)), np.nan)
    songs = [_song(audio, pitches)]
    for centre in (50, 60, 67, 73):
        shift = round(centre - np.nanmedian(pitches))
        moved = voice._replace(hertz=hertz * 2 ** (shift / 12))
        size = 2 ** (shift / 60) * random.uniform(0.95, 1.05)
        songs.append(_song(_synthesised(moved, size), pitches + shift))
    return songs


def free_singers():
    return [real_singer(path) for path in singer_paths()]


@cached
def _speakers():
    voices = []
    for folder in sorted(path for own in _SPEAKERS for path in Path("/usr/share").glob(own)):
        paths = [path for path in sorted(folder.glob("*")) if path.is_file()]
        clips, most = [], _SPEECH_SECONDS * RATE * (3 if "asterisk" in folder.parts else 1)
        while paths and sum(map(len, clips)) < most and "@" not in folder.name:
            clip = _decoded(paths.pop(len(paths) // 2))[: 3 * RATE]
            clips.append(librosa.effects.trim(clip / (clip.std() + 1e-9), top_db=35)[0])
        if clips:
            audio = np.concatenate(clips)
            hertz, times = pyworld.dio(audio, RATE, 65, 500, frame_period=1000 * STEP)
            voices.append(_analysed(audio, pyworld.stonemask(audio, hertz, times, RATE), times))
    return [voice for voice in voices if len(_vowels(voice)[0]) > 8]


def _decoded(path):
    if path.suffix not in (".g722", ".opus"):
        return librosa.load(path, sr=RATE, dtype=float)[0]
    with av.open(path) as container:
        resampler = av.AudioResampler("dbl", "mono", RATE)
        frames = (own for frame in container.decode(audio=0) for own in resampler.resample(frame))
        return np.concatenate([frame.to_ndarray()[0] for frame in frames])


def _analysed(audio, hertz, times):
    envelopes = np.log(pyworld.cheaptrick(audio, hertz, times, RATE) + 1e-12)
    noisiness = pyworld.d4c(audio, hertz, times, RATE)
    return Voice(hertz, envelopes.astype(np.float32), noisiness.astype(np.float32))


def _levels(voice):
    return np.log(np.exp(voice.envelopes[:, :256]).sum(axis=1))


def _synthesised(voice, size):
    """`size` raises the formants."""
    n_bins = voice.envelopes.shape[1]
    bins = np.minimum(np.rint(np.arange(n_bins) / size).astype(int), n_bins - 1)
    arrays = (np.exp(voice.envelopes[:, bins]), voice.noisiness)
    arrays = (np.ascontiguousarray(array, float) for array in arrays)
    return pyworld.synthesize(voice.hertz, *arrays, RATE, 1000 * STEP)


def _song(audio, pitches):
    level = np.sqrt(np.mean(audio**2) / max(np.isfinite(pitches).mean(), 0.2))
    return Song((audio / level).astype(np.float32), pitches.astype(np.float32))


def _sung(voice, random, style):
    frames, notes = _syllables_and_notes(voice, random, style.slowness)
    sung = Voice(*(array[frames] for array in voice))
    is_voiced = median_filter(sung.hertz > 0, 3) & np.isfinite(notes)
    pitches = _curve(notes, sung.hertz, random, style.freedom)

    levels = gaussian_filter1d(_levels(sung), 3)
    evening = random.uniform(0.3, 0.8) * np.clip(np.percentile(levels, 80) - levels, -2, 3)
    gains = evening + _wander(len(frames), 25, random) * 0.6
    gains += random.uniform(0, 0.15) * (pitches - pitches.mean())
    gains += np.log(gaussian_filter1d(np.isfinite(notes) * 1.0, 2) ** 2 + 1e-9)
    # A loud voice is brighter than a speaking one, and its fundamental weaker.
    hertz = np.linspace(0, RATE / 2, sung.envelopes.shape[1])
    effort = (random.uniform(-0.3, 1.6) + style.effort) * np.log1p(
        (np.minimum(hertz, 3000) / 500) ** 2
    )
    envelopes = gaussian_filter1d(sung.envelopes, 0.8, axis=0) + gains[:, None] + effort
    envelopes += np.log(hertz**4 / (hertz**4 + (0.7 * midi_to_hz(pitches[:, None])) ** 4) + 1e-6)
    sung = Voice(sung.hertz, envelopes, sung.noisiness ** random.uniform(0.5, 1.6))

    def line(own):
        size = random.uniform(0.92, 1.08) * 2 ** ((own.mean() - _usual_pitch(voice)) / 90)
        return _synthesised(sung._replace(hertz=midi_to_hz(own) * is_voiced), size)

    audio = line(pitches)
    if random.random() < 0.15:  # a rasp, at half the pitch
        curve = np.interp(np.arange(len(audio)) / RATE / STEP, np.arange(len(frames)), pitches)
        audio *= 1 + random.uniform(0.1, 0.5) * np.sin(np.pi * np.cumsum(midi_to_hz(curve)) / RATE)
    for _ in range(random.choice([0, 1, 2], p=[0.7, 0.2, 0.1])):  # a second take, or a harmony
        step = random.choice([0, 0, 0, 3, 4, -5, -3, 7])
        other = line(_curve(notes + step, sung.hertz, random, style.freedom))
        audio += np.roll(other, random.integers(-400, 400)) * random.uniform(0.25, 0.7)
    return _song(audio, np.where(is_voiced, pitches, np.nan))


def _usual_pitch(voice):
    return float(hz_to_midi(np.median(voice.hertz[voice.hertz > 0])))


def _vowels(voice):
    """Return the middle frame of each vowel, and the quietest frame between each two."""
    levels = gaussian_filter1d(_levels(voice) - 4 * (voice.hertz == 0), 2)
    vowels = find_peaks(levels, np.percentile(levels, 55), distance=12, prominence=0.7)[0]
    is_voiced = minimum_filter1d((voice.hertz > 0) & (voice.noisiness[:, 20] < 0.9), 5)
    vowels = vowels[is_voiced[vowels] & (vowels < len(levels) - 3) & (vowels > 2)]
    return vowels, [a + levels[a:b].argmin() for a, b in pairwise(vowels)]


def _syllables_and_notes(voice, random, slowness):
    """Hold each vowel for a note. Return the speech's frame and the note, or NaN, for each step."""
    vowels, borders = _vowels(voice)
    centre = np.clip(_usual_pitch(voice) + random.uniform(2, 16), 47, 77)
    keys = np.arange(40, 86)
    keys = keys[np.isin((keys - random.integers(12)) % 12, _SCALES[random.integers(2)])]
    beat = slowness * np.exp(random.uniform(np.log(0.16), np.log(0.5))) / STEP
    frames, notes, key, index = [], [], centre, random.integers(len(borders))
    while len(frames) < _SECONDS / STEP:
        index = index % (len(borders) - 1) + 1
        vowel, ends_phrase = vowels[index], random.random() < 0.16
        before = np.arange(max(borders[index - 1], vowel - 16), vowel - 2)
        after = np.arange(vowel + 2, min(borders[index], vowel + 14))
        length = beat * random.choice([2, 3, 5, 7] if ends_phrase else [1, 1, 1, 1, 2, 2, 3])
        held = vowel + np.linspace(-2, 2, max(round(length) - len(before) - len(after), 4))
        frames += [*before, *np.rint(held).astype(int), *after]
        n_notes = 1 + random.binomial(min(int(length * STEP / 0.16), 4), 0.25)
        for run in np.array_split(np.arange(len(frames) - len(notes)), n_notes):
            odds = np.exp(-np.abs(keys - key) / 2.2 - ((keys - centre) / 6) ** 2)
            key = random.choice(keys, p=odds / odds.sum())
            notes += [key] * len(run)
        if ends_phrase:
            n_steps = round(random.choice([0.2, 0.35, 0.6, 1.2]) / STEP)
            frames, notes = frames + [frames[-1]] * n_steps, notes + [np.nan] * n_steps
    n_steps = round(_SECONDS / STEP)
    return np.array(frames[:n_steps]), np.array(notes[:n_steps], float)


def _curve(notes, spoken, random, freedom):
    """Join notes as a voice does: with glides, overshoot, scoops, falls, vibrato and jitter."""
    steps = np.arange(len(notes))
    sung = np.flatnonzero(np.isfinite(notes))
    aims = notes[sung[np.minimum(np.searchsorted(sung, steps), len(sung) - 1)]]
    looseness = freedom * np.exp(random.normal(-0.2, 0.5))
    changes = np.flatnonzero(np.diff(np.nan_to_num(notes), prepend=-1))
    ages = steps - changes[np.searchsorted(changes, steps, side="right") - 1]
    for start, stop in zip(changes, [*changes[1:], len(notes)], strict=True):
        age = np.arange(stop - start)
        scoop = random.exponential(1.5) * (random.random() < 0.5) * np.exp(-age / 8)
        fall = random.exponential(2) * (random.random() < 0.3) * np.exp(-age[::-1] / 7)
        aims[start:stop] += looseness * (random.normal(0, 0.18) - scoop - fall)
    pole = np.exp(random.uniform(0.25, 0.6) * (-random.uniform(0.45, 0.9) + 0.7j))
    feedback = np.poly([pole, pole.conjugate()]).real
    curve = aims[0] + lfilter([feedback.sum()], feedback, aims - aims[0])

    speeds = random.uniform(4.6, 6.8) * (1 + 0.06 * _wander(len(notes), 20, random))
    depth = (
        random.exponential(0.4 * freedom) * (random.random() < 0.7) * np.clip(ages / 30 - 0.4, 0, 1)
    )
    wave = np.sin(2 * np.pi * STEP * np.cumsum(speeds))
    curve += gaussian_filter1d(np.minimum(depth, 1.3), 3) * wave
    for width, spread in ((14, 0.13), (3, 0.08), (0.7, 0.04)):
        curve += looseness * spread * _wander(len(notes), width, random)
    # Consonants pull the pitch as they do in speech.
    voiced = np.flatnonzero(spoken > 0)
    natural = hz_to_midi(np.interp(steps, voiced, spoken[voiced]))
    return curve + 0.5 * looseness * np.clip(natural - gaussian_filter1d(natural, 5), -1.5, 1.5)


def _wander(length, width, random):
    noise = gaussian_filter1d(random.normal(size=length), width)
    return noise / noise.std()
