"""What songs are made of: singers, bands, kits, lead lines and finished soundtracks."""

from typing import NamedTuple

import numpy as np

from sklearn_tensorsep._analysis.pitch.log_spectra import RATE

from ..material import Material, free_material, made_up_material
from ..stock import Stock
from .bands import SECONDS, arrangements, kits, real_guitars
from .leads import bent_guitars, leads
from .machine_singers import machine_singer
from .soundtracks import soundtracks


class SongMaterial(NamedTuple):
    players: Material
    speakers: list
    steady: list
    singers: list  # each with their copies in four other registers
    bands: list
    guitars: list
    kits: list
    leads: tuple
    soundtracks: list


def free_song_material():
    """No song and no composition of the benchmarks is in it."""
    from .singers import free_singers, steady_speech, sung_speech  # which need the vocoder

    voices = sung_speech(), steady_speech(), free_singers()
    band = arrangements(), real_guitars(), kits(), (leads(), bent_guitars())
    return SongMaterial(free_material(()), *voices, *band, soundtracks())


def made_up_song_material():
    """A little that needs nothing installed, to try the chain on."""
    stock = Stock(players := made_up_material(), np.random.default_rng(0))
    voices = [machine_singer(SECONDS * RATE, stock.random)]
    lines = [stock.parts(SECONDS)[0].audio for _ in range(3)]
    band = np.array([stock.drums(SECONDS).sum(axis=0), *lines])
    kit = [[hit] for hit in players.kits[0]] + [[], []]
    return SongMaterial(
        players, voices, voices, [voices * 5], [band], lines, [kit], (lines, lines), [band[:2]]
    )
