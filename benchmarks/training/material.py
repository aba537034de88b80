"""What ensembles are made of: scores, performances, recorded notes and drum kits."""

from typing import NamedTuple

import numpy as np

from sklearn_tensorsep._analysis.pitch.log_spectra import RATE
from sklearn_tensorsep._training.made_up.instruments import additive_banks, singer_banks
from sklearn_tensorsep.datasets._instruments import DRUMS, play_hit

from .banks import TRAINING_KITS, drum_kit, font_banks
from .noises import recorded_noises
from .scores import real_scores
from .stems import common_banks, performances, piano_banks, player_banks, sung_stems
from .store import cached, hears_all


class Material(NamedTuple):
    """`banks` are of fonts, made-up singers, made-up instruments, `trios` and real players."""

    scores: list
    performances: list
    banks: tuple
    kits: list
    singers: list
    noises: dict


def free_material(compositions):
    """Of the real compositions, only those that are named are in it."""
    players = player_banks(compositions) if compositions else []
    banks = font_banks(), *_made_up_banks(), common_banks() + piano_banks(), players
    kits = [drum_kit(name) for name in TRAINING_KITS]
    noises = recorded_noises(hears_all(compositions))
    return Material(real_scores(), performances(compositions), banks, kits, sung_stems(), noises)


@cached
def _made_up_banks():
    return singer_banks(24), additive_banks(84)


def made_up_material():
    """A little that needs no sound font and no corpus, to try the chain on."""
    hits = [play_hit(drum, RATE, np.random.RandomState(0)) for drum in DRUMS]
    singers = singer_banks(2)
    banks = [], singers, additive_banks(12), [], []
    return Material([], [], banks, [hits], [np.concatenate(singers[0].samples)], {})
