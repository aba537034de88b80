"""The scene of one recording: what the survey finds, weighed with what the user has said."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._analysis.players.counting import MOST_PLAYERS
from .._analysis.players.lineup import Lineup, likeliest_lineup, mismatches
from .._analysis.scene.events import noises_in
from .._analysis.scene.scene_network import DRUMS, NOISES
from .._analysis.space.pan_directions import PROMINENT_SUPPORT
from .._core.validation import Array
from .._data.instruments import Instrument, song_sources
from .._data.scene import Scene
from .._networks.checkpoints import weights_of
from .survey import Survey

# Priors on what a count means. A kit is mostly one source, or else kick, snare and hi-hat.
_DRUM_STEMS = 0.8, 0.02, 0.15, 0.01, 0.01, 0.01
_MOST_WITH_ONE_KIT, _TRACKED = 4, 1000.0
_PLAYER_WITHOUT_STEM, _NOISE_COUNTED = 0.01, 0.01
_ONE_TO_A_POSITION = 30.0  # the odds that a panned mix has as many sources as positions
_NAMED_SINGER = 3.0  # what it adds to the odds of a lead singer that `vocals` is named
_WORTH_TRYING = 0.02  # of the likeliest count's probability
# These are met far more often than the same with one player more or fewer.
_COMMON = ("soprano", "alto", "tenor", "bass"), ("violin", "violin", "viola", "cello")
_COMMON_ODDS = 3.0
_MISSED_BASS = 0.3
_MISCOUNT = 0.002  # the least probability of any count
_ABSENT = 0.1  # the probability under which a named singer or drum is not heard
_MISMATCH = 3.3  # of `mismatches`; about 3 % of right lists pass it


class Guess(NamedTuple):
    n_players: int
    has_drums: bool
    odds: float


def sounds_of(survey: Survey) -> Scene:
    """Return the drums and noises alone, which take one pass of one network."""
    if survey.networks is None:
        return Scene(drums=survey.drum_probability)
    sounds = survey.analysis.sounds(survey.networks)
    masks = np.stack([sounds.masks[..., DRUMS], sounds.masks[..., NOISES].sum(axis=2)], axis=2)
    noises, music = noises_in(sounds), sounds.presences[:, 0]
    return Scene(drums=survey.drum_probability, noises=noises, masks=masks, music=music)


def scene_of(survey: Survey, named: Sequence[Instrument]) -> Scene:
    """`survey.n_sources` is the count that was given, which `named` instruments replace."""
    scene = replace(sounds_of(survey), positions=survey.positions, singer=_singer(survey, named))
    if survey.networks is None:
        return replace(scene, players=["other"] * _tracked_count(survey, scene))
    if scene.is_song and song_sources([kind.name for kind in named]):  # who plays changes nothing
        return replace(scene, unheard=_unheard_drums(survey, named))
    if not survey.has_notes:
        missing = [kind.name for kind in named if _needs_a_player(kind)]
        return replace(scene, unheard=[*missing, *_unheard_drums(survey, named)])
    scene = replace(scene, count_probabilities=survey.count_probabilities.tolist())
    guesses = _by_names(scene, named) if named else _by_count(scene, survey)
    with_drums = sum(guess.odds for guess in guesses if guess.has_drums)
    drums = with_drums / sum(guess.odds for guess in guesses)
    odds = np.zeros(1 + max(guess.n_players for guess in guesses))
    for guess in guesses:
        odds[guess.n_players] += guess.odds * (guess.has_drums == (drums > 0.5))
    scene = _with_players(survey, replace(scene, drums=drums), odds / odds.max(), named)
    return replace(scene, unheard=_unheard(survey, scene, named))


def _singer(survey: Survey, named: Sequence[Instrument]) -> float:
    voices = [kind.name for kind in named if kind.timbres == ("voice",)]
    if named and not (voices or any(kind.is_rest for kind in named)):
        return 0.0
    probability = survey.song_probability
    # Whoever says `soprano` as likely has a lied, which `voices` separates far better.
    odds = probability * (_NAMED_SINGER if voices == ["vocals"] else 1)
    return odds / (odds + 1 - probability)


def _tracked_count(survey: Survey, scene: Scene) -> int:
    """The tracker takes each note of a chord for a player, so it adds few to a given count."""
    count = survey.n_sources
    if count is None or not scene.has_drums:
        return survey.n_players(count or 1)
    if count == 2 and survey.n_players() > 1:
        return survey.n_players()
    return survey.analysis.voices.n_pitched(count) or count - 1


def _audio_odds(scene: Scene, n_players: int, has_drums: bool) -> float:
    """By the counter, the drum detector, and the positions, of which each holds some source."""
    probabilities, index = (0, 0, *scene.count_probabilities), min(n_players, MOST_PLAYERS) + 1
    # A rhythm section's bass is often taken for the pianist's left hand.
    missed = _MISSED_BASS * has_drums
    counted = (1 - missed) * probabilities[index] + missed * probabilities[index - 1]
    odds = (counted + _MISCOUNT) * np.clip(scene.drums if has_drums else 1 - scene.drums, 1e-3, 1)
    n_positions = sum(support > PROMINENT_SUPPORT for support in scene.positions)
    if len(scene.positions) > 1 and not has_drums:
        odds *= _MISCOUNT ** (n_players < n_positions)
        odds *= _ONE_TO_A_POSITION ** (n_players == len(scene.positions))
    return float(odds)


def _by_count(scene: Scene, survey: Survey) -> list[Guess]:
    """Where a kit may be several sources, the tracker is believed: drums mislead the counter."""
    count = survey.n_sources
    is_split = count is not None and count > _MOST_WITH_ONE_KIT and scene.has_drums
    tracked = survey.analysis.voices.n_pitched(count or 0) if is_split else None

    def prior(n_players: int, has_drums: bool) -> float:
        if count is None:
            return 1.0
        spare, kit = count - n_players, _DRUM_STEMS if has_drums else (1.0,)
        if spare < has_drums:  # but a band's drums are often asked for beside all the rest
            return 0.3 if has_drums and count <= 3 else _PLAYER_WITHOUT_STEM
        if spare - has_drums < len(kit):
            return kit[spare - has_drums] * _TRACKED ** (has_drums and n_players == tracked)
        return _NOISE_COUNTED * (spare == 1 and bool(scene.noises))

    most = max(MOST_PLAYERS, len(scene.positions), count or 0)
    cases = ((n, has_drums) for n in range(1, most + 1) for has_drums in (False, True))
    return [Guess(*case, prior(*case) * _audio_odds(scene, *case)) for case in cases]


def _by_names(scene: Scene, named: Sequence[Instrument]) -> list[Guess]:
    pitched = [kind for kind in named if kind.is_pitched]
    n_rests, is_kit_named = sum(k.is_rest for k in named), any(k.is_drum for k in named)
    is_open = n_rests or not pitched or any(kind.members for kind in named)
    guesses = []
    for has_drums in (False, True):
        # The rest holds someone, though that may be the drummer.
        least = len(pitched) - bool(n_rests and has_drums and not is_kit_named)
        most = max(MOST_PLAYERS, len(scene.positions), least) if is_open else least
        prior = 1.0 if has_drums == is_kit_named or (has_drums and n_rests) else 0.05
        cases = ((n, has_drums) for n in range(least, most + 1))
        guesses += [Guess(*case, prior * _audio_odds(scene, *case)) for case in cases]
    return guesses


def _with_players(survey: Survey, scene: Scene, odds: Array, named: Sequence[Instrument]) -> Scene:
    """Take the likeliest count, once the names and the repertoire have had their say."""
    wanted = [kind for kind in named if _needs_a_player(kind)]
    counts = np.flatnonzero(odds >= (_WORTH_TRYING if wanted else 1 / _COMMON_ODDS)).tolist()
    lineups = {count: _lineup(survey, count, wanted) for count in counts}

    def score(count: int) -> float:
        names, _, evidence = lineups[count]
        return float(
            np.log(odds[count] * _COMMON_ODDS ** (names in _COMMON)) + max(evidence, -30) / 2
        )

    count = max(lineups, key=score)
    names, probabilities, _ = lineups[count]
    scene = replace(scene, players=names, player_probabilities=probabilities)
    if not (survey.networks and 0 < count <= MOST_PLAYERS):
        return scene
    players = survey.analysis.players(survey.networks, count)
    registers, sides = (tuple(row.tolist()) for row in (players.registers, players.sides))
    return replace(
        scene, player_registers=registers, player_sides=sides, embeddings=players.embeddings
    )


def _needs_a_player(kind: Instrument) -> bool:
    """Any player can be the rest, and the lowest is the bass whatever they play."""
    return kind.is_pitched and not kind.is_rest and kind.name != "bass"


def _lineup(survey: Survey, count: int, named: Sequence[Instrument]) -> Lineup:
    assert survey.networks is not None
    if not 0 < count <= MOST_PLAYERS:
        names = [kind.name for kind in named if not kind.members]
        return Lineup((*names, *["other"] * count)[:count], (), 0.0)
    players = survey.analysis.players(survey.networks, count)
    return likeliest_lineup(weights_of(survey.networks, "lineup"), players, named)


def _unheard(survey: Survey, scene: Scene, named: Sequence[Instrument]) -> list[str]:
    """A name is doubted if it fits no player well."""
    assert survey.networks is not None
    kinds, missing = list(filter(_needs_a_player, named)), _unheard_drums(survey, named)
    is_sung = [kind.timbres == ("voice",) for kind in kinds]
    if sum(is_sung) == 1 and (
        scene.is_song or scene.has_drums or "vocals" in {k.name for k in kinds}
    ):
        # In a band, only the melody network can tell whether anybody sings.
        singer = kinds.pop(is_sung.index(True))
        missing += [singer.name] * (survey.singer_probability < _ABSENT)
    if not kinds or scene.is_song or not 0 < len(scene.players) <= MOST_PLAYERS:
        return missing
    players = survey.analysis.players(survey.networks, len(scene.players))
    losses = mismatches(weights_of(survey.networks, "lineup"), players, kinds)
    counts = scene.count_probabilities
    # Where the players had to be stretched to fit the list, the worst name is the likely cause.
    stretch = np.log(max(counts) / (counts[len(scene.players) - 1] + _MISCOUNT))
    losses[losses.argmax()] += 2 * stretch * (losses.max() > 1 and not scene.has_drums)
    is_doubted = losses > _MISMATCH * (2.5 if scene.has_drums else 1)  # amplifiers change timbres
    doubted = (kind.name for kind, is_lost in zip(kinds, is_doubted, strict=True) if is_lost)
    return list(dict.fromkeys([*doubted, *missing]))


def _unheard_drums(survey: Survey, named: Sequence[Instrument]) -> list[str]:
    return [kind.name for kind in named if kind.is_drum and survey.drum_probability < _ABSENT]
