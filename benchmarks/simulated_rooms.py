"""Real parts in simulated rooms, before close microphones, an array or a stereo pair.

Each room's size, reverberation, seats, distances and gains are drawn from its seed.
"""

from typing import NamedTuple

import librosa
import numpy as np
import pyroomacoustics as pra
from scipy.signal import fftconvolve

from .common import data_folder
from .material import KITS, KITS_FOLDER, loaded, names_in
from .training.store import cached

RATE, SECONDS = 16000, 15
FIRST_UNSEEN = 16  # the package's constants were chosen on rooms with lower numbers
_N_PLACES = 5  # between which a player who sways is faded


class Session(NamedTuple):
    """`images` is (n_players, n_microphones, n_samples). A room microphone's player is None."""

    name: str
    images: np.ndarray
    players: list

    @property
    def mixture(self):
        return self.images.sum(axis=0)


def _resampled(corpus, name):
    track, stems = loaded(corpus, name)
    stems = librosa.resample(stems.mean(axis=1), orig_sr=track.sample_rate, target_sr=RATE)
    return librosa.util.fix_length(stems, size=SECONDS * RATE)


def _speakers(random):
    """Three speakers who take turns, and often break in."""
    parts = np.zeros((3, SECONDS * RATE))
    for part, language in zip(parts, ("en", "fr", "it"), strict=True):
        files = sorted((data_folder() / "noises").glob(f"speech-*-{language}-*"))
        speech = np.concatenate([librosa.load(file, sr=RATE)[0] for file in files])
        turns = random.permutation(np.arange(10) < 5).repeat(len(part) // 10)
        part[:] = np.resize(np.roll(speech, random.integers(len(speech))), len(part))
        part *= fftconvolve(turns, np.hanning(801) / 400, "same")
    return parts


def _kit(random):
    parts, kit = np.zeros((3, SECONDS * RATE)), list(KITS)[random.integers(len(KITS))]
    step = int(random.uniform(0.2, 0.3) * RATE)
    for part, file, density in zip(parts, KITS[kit], (0.4, 0.3, 0.8), strict=True):
        hit = librosa.load(KITS_FOLDER / kit / file, sr=RATE, duration=1)[0]
        for start in range(0, len(part) - RATE - 200, step):
            strength = (random.random() < density) * random.uniform(0.5, 1)
            part[start + random.integers(200) :][: len(hit)] += strength * hit
    return parts


def parts_of(kind, index, random):
    """Return a track's name and its dry parts. `kind` is a corpus, `octet`, `speech` or `kit`."""
    if kind in ("speech", "kit"):
        name, parts = kind, (_speakers if kind == "speech" else _kit)(random)
    elif kind == "octet":
        tracks = names_in("singers")[4 * (index % 3) :][:2]
        name, parts = tracks[0][1], np.concatenate([_resampled(*track) for track in tracks])
    else:
        name = (tracks := names_in(kind))[index % len(tracks)][1]
        parts = _resampled(kind, name)
    levels = 10 ** (random.uniform(-4, 4, (len(parts), 1)) / 20)
    return name, 0.05 * levels * parts / parts.std(axis=1, keepdims=True)


def _seats(count, random):
    """Return a room's size, and the middle and the seats of an arc in it."""
    size = random.uniform([6, 5.5, 2.8], [14, 10, 6])
    middle, gap = np.array([*size[:2] / 2, 1.2]), random.uniform(0.9, 1.8)
    radius = np.clip(gap * count / np.pi, 1, size[:2].min() / 2 - 0.6)
    angles = (np.arange(count) + random.uniform(-0.15, 0.15, count)) * gap / radius
    angles = angles * min(1, 4.5 / angles[-1]) + random.uniform(0, 2 * np.pi)
    seats = middle + radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return size, middle, seats


def _images(parts, size, seats, microphones, random, sway):
    """Players who `sway` go to and fro by so many metres, every few seconds."""
    seconds = random.uniform(0.3, 0.9)
    if not sway:
        return _of_still_players(parts, size, seats, microphones, seconds)
    ways = np.array([_near(0, sway, random) for _ in seats])
    turns = np.arange(parts.shape[1]) / (RATE * random.uniform(2, 5, (len(parts), 1)))
    places = (_N_PLACES - 1) * np.sin(np.pi * turns) ** 2
    images = 0
    for k in range(_N_PLACES):
        there, moved = np.maximum(1 - np.abs(places - k), 0), seats + ways * k / (_N_PLACES - 1)
        images += _of_still_players(parts * there, size, moved, microphones, seconds)
    return images


def _of_still_players(parts, size, seats, microphones, seconds):
    absorption, order = pra.inverse_sabine(seconds, size)
    room = pra.ShoeBox(size, RATE, materials=pra.Material(absorption), max_order=min(order, 45))
    for seat in seats:
        room.add_source(seat)
    room.add_microphone_array(np.transpose(microphones))
    room.compute_rir()
    by_microphone = [
        [
            fftconvolve(part, response)[: len(part)]
            for part, response in zip(parts, row, strict=True)
        ]
        for row in room.rir
    ]
    return np.swapaxes(by_microphone, 0, 1)


def _near(place, distance, random):
    direction = random.normal(size=3)
    return place + distance * direction / np.linalg.norm(direction)


@cached
def close_microphones(kind, index, n_doubled=0, n_room=0, sway=0.0):
    """Return a `Session` with a microphone 20 to 50 cm from each player, at gains within 8 dB.

    The first `n_doubled` players get a second one, and `n_room` stand back in the room.
    """
    random = np.random.default_rng([index, n_doubled, n_room, *kind.encode()])
    name, parts = parts_of(kind, index, random)
    size, middle, seats = _seats(len(parts), random)
    players = [*range(len(parts)), *random.permutation(len(parts))[:n_doubled].tolist()]
    places = [_near(seats[player], random.uniform(0.2, 0.5), random) for player in players]
    above = np.array([*(2 * middle - seats.mean(axis=0))[:2], 2.4])
    places += [_near(above, 0.3, random) for _ in range(n_room)]
    images = _images(parts, size, seats, places, random, sway)
    images *= 10 ** (random.uniform(-8, 8, (len(places), 1)) / 20)
    images *= 0.5 / np.abs(images.sum(axis=0)).max()
    return Session(name, images.astype(np.float32), players + [None] * n_room)


@cached
def array(kind, index, n_microphones, sway=0.0):
    """Return a `Session` of up to four players before a line of microphones, 5 to 30 cm apart."""
    random = np.random.default_rng([index, n_microphones, *kind.encode()])
    name, parts = parts_of(kind, index, random)
    size, middle, seats = _seats(len(parts := parts[:4]), random)
    forward = (seats.mean(axis=0) - middle) / np.linalg.norm(seats.mean(axis=0) - middle)
    steps = (np.arange(n_microphones) - (n_microphones - 1) / 2) * random.uniform(0.05, 0.3)
    places = middle - random.uniform(0, 1) * forward + np.outer(steps, np.cross(forward, [0, 0, 1]))
    images = _images(parts, size, seats, places + np.array([0, 0, 0.4]), random, sway)
    images *= 0.5 / np.abs(images.sum(axis=0)).max()
    return Session(name, images.astype(np.float32), [None] * n_microphones)
