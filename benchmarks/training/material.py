"""What ensembles are made of: scores, performances, recorded notes and drum kits."""

from typing import NamedTuple

import numpy as np

from sklearn_tensorsep._analysis.pitch.log_spectra import RATE
from sklearn_tensorsep._training.made_up.instruments import additive_banks, singer_banks
from sklearn_tensorsep.datasets._instruments import DRUMS, play_hit

from .banks import FONTS, PLAIN_FONTS, TRAINING_KITS, drum_kit, font_banks
from .noises import recorded_noises
from .scores import open_scores, real_scores
from .stems import common_banks, measured_halls, performances, piano_banks, player_banks, sung_stems
from .store import cached, hears_all


class Material(NamedTuple):
    """`banks` are groups, for which `Stock` has odds. `performances` are grouped by composition."""

    scores: list
    performances: list
    banks: tuple
    kits: list
    singers: list
    noises: dict
    songs: list
    halls: list


def free_material(compositions):
    """Of the real compositions, only those that are named are in it."""
    players = player_banks(compositions) if compositions else []
    banks = font_banks(FONTS), *_made_up_banks(), common_banks(), players
    banks += piano_banks(), font_banks(PLAIN_FONTS)
    kits = [drum_kit(name) for name in TRAINING_KITS]
    noises = recorded_noises(hears_all(compositions))
    (quartets, songs), played = open_scores(), performances(compositions)
    halls = measured_halls() if hears_all(compositions) else []
    return Material(
        real_scores() + quartets, played, banks, kits, sung_stems(), noises, songs, halls
    )


@cached
def _made_up_banks():
    return singer_banks(24), additive_banks(84)


def made_up_material():
    """A little that needs no sound font and no corpus, to try the chain on."""
    hits = [play_hit(drum, RATE, np.random.RandomState(0)) for drum in DRUMS]
    singers = singer_banks(2)
    banks = [], singers, additive_banks(12), [], [], [], []
    return Material([], [], banks, [hits], [np.concatenate(singers[0].samples)], {}, [], [])
