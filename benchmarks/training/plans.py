"""For each network: the estimator that trains it, its data, and its rounds."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from sklearn_tensorsep import (
    MelodyTracker,
    NoteDetector,
    PlayerAssigner,
    SceneDetector,
    make_separator,
)
from sklearn_tensorsep._stages.scene import train_scene

from .tracks import ensembles, leads, scenes, songs


class Round(NamedTuple):
    """One call of `fit`. `data` overrides the plan's.

    The result is moved by the fraction `drawn_back` to the weights that it started from.
    """

    steps: int
    rate: float
    data: dict = {}  # noqa: RUF012  (never changed)
    drawn_back: float = 0.0


class Plan(NamedTuple):
    """The `base` rounds hear no real composition. One that has `halves` goes on as a set of three.

    Each half of the compositions then trains a copy. The mean of the two is the one that ships,
    after it has learned from both halves if there is a round `joint`.
    """

    fit: Callable
    tracks: Callable
    data: dict
    tracks_per_step: float
    base: tuple[Round, ...]
    halves: Round | None = None
    joint: Round | None = None
    last: Round | None = None  # for each of the three
    reads: tuple[str, ...] = ()  # the networks whose outputs it learns from


def fit_detector(X, y, behind, **settings):
    return NoteDetector(**settings).fit(X, y)


def fit_assigner(X, y, behind, **settings):
    return PlayerAssigner(detector=NoteDetector(checkpoint=behind), **settings).fit(X, y)


def fit_scene(name, X, y, behind, **settings):
    """Train one of `SceneDetector`'s networks, where its `fit` would train all that it can."""
    detector = SceneDetector(**settings)
    detector._start_fit()
    train_scene(detector, [name], X, y, behind)
    return detector


def fit_melody(X, y, behind, **settings):
    return MelodyTracker(**settings).fit(X, y)


def fit_filter(X, y, behind, **settings):
    pipeline = make_separator("voices", checkpoint=behind, random_state=0)
    return pipeline["synthesis"].set_params(**settings).fit(_decomposed(pipeline, X), y)


def fit_song(X, y, behind, **settings):
    pipeline = make_separator("song", checkpoint=behind, random_state=0)
    return pipeline["refiner"].set_params(**settings).fit(_decomposed(pipeline, X), y)


def _decomposed(pipeline, X):
    return pipeline["model"].transform(pipeline["spectrogram"].transform(X))


# A network comes after those that it reads.
PLANS = {
    "notes": Plan(
        fit_detector,
        ensembles,
        {"seconds": 6.1, "drums": 0.12, "noise": 0.2, "additive_fraction": 0.08},
        1,
        base=(Round(8000, 5e-3), Round(8000, 4e-3), Round(13000, 3e-3)),
        halves=Round(2500, 1.5e-3),
        joint=Round(2500, 1.2e-3),
        # Synthesisers and deep vibrato are rare before, so the end dwells on them.
        # Unless it is drawn back, the network forgets the timbres of real players.
        last=Round(1000, 7e-4, {"additive_fraction": 0.45}, drawn_back=0.4),
    ),
    "players": Plan(
        fit_assigner,
        ensembles,
        {"seconds": 13, "drums": 0.16, "noise": 0.15},
        0.4,
        base=(Round(6000, 5e-3), Round(6000, 3e-3)),
        halves=Round(3000, 2e-3),
        reads=("notes",),
    ),
    "count": Plan(
        partial(fit_scene, "count"),
        ensembles,
        {"seconds": 13, "real_fraction": 0.5, "drums": 0.2, "noise": 0.2},
        0.4,
        base=(Round(1000, 5e-2),),
        halves=Round(3000, 2e-2),
        joint=Round(3000, 5e-3),
        reads=("notes", "players"),
    ),
    "lineup": Plan(
        partial(fit_scene, "lineup"),
        ensembles,
        {"seconds": 13, "real_fraction": 0.7, "drums": 0.05, "noise": 0.1},
        0.4,
        base=(Round(200, 2e-2),),
        halves=Round(500, 1e-2),
        joint=Round(400, 5e-3),
        reads=("notes", "players"),
    ),
    "scene": Plan(
        partial(fit_scene, "scene"),
        scenes,
        {},
        1,
        base=(Round(9000, 4e-3), Round(7000, 3.5e-3)),
        halves=Round(3500, 2e-3),
        # Only this round hears the corpus of noises. Alone, it finds noise in clean music.
        joint=Round(4500, 2e-3, drawn_back=0.35),
    ),
    "refiner": Plan(
        fit_filter,
        ensembles,
        {"seconds": 7.2, "real_fraction": 0.5, "rate_odds": (0.7, 0.3, 0)},
        0.2,
        base=(Round(5000, 6e-3), Round(7000, 4e-3)),
        halves=Round(2500, 3e-3, drawn_back=0.5),
        reads=("notes", "players"),
    ),
    "melody": Plan(
        fit_melody,
        songs,
        # Without borderline cases, any lone line is a singer and any exact tone a player.
        {"instrumental": 0.175, "soloist": 0.15, "borderline": 0.1},
        0.5,
        base=(
            Round(12000, 5e-3),
            Round(12000, 3.5e-3),
            Round(9000, 2.5e-3),
            Round(6000, 1.6e-3, {"borderline": 0.25}),
            Round(6000, 1.2e-3, {"borderline": 0.25}),
        ),
    ),
    "singer": Plan(
        partial(fit_scene, "singer"),
        leads,
        {},
        0.4,
        base=(Round(600, 2e-2),),
        reads=("notes", "scene", "melody"),
    ),
    "song": Plan(
        fit_song,
        songs,
        {"instrumental": 0.04, "rate_odds": (0.2, 0.6, 0.2)},
        0.2,
        base=(Round(13000, 5e-3), Round(8000, 3.5e-3), Round(4000, 2e-3)),
        reads=("melody",),
    ),
}


def with_dependants(networks):
    """Return these networks and all that read them, in the order of training."""
    chosen = []
    for name, plan in PLANS.items():
        if name in networks or set(plan.reads) & set(chosen):
            chosen.append(name)
    return chosen
