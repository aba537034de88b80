import pickle
from dataclasses import replace

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV

from sklearn_tensorsep import AutoSeparator, NoteDetector, Recording, Scene, SceneDetector
from sklearn_tensorsep._analysis.pitch.log_spectra import FRAME_SECONDS
from sklearn_tensorsep._analysis.scene.scene_network import BAND_HZ
from sklearn_tensorsep.datasets import load_stems, make_mixtures

RATE = 16000


def mixture(**options):
    options = {"duration": 5, "sample_rate": RATE, "random_state": 1} | options
    return Recording(make_mixtures(1, **options)[0][0].samples, RATE)


def scene_of(recording, **settings):
    return SceneDetector(**settings).predict([recording])[0]


@pytest.mark.parametrize(
    ("scene", "words"),
    [
        (Scene(), "no notes and no drums"),
        (Scene(players=["piano", "oboe"]), "an oboe and a piano"),
        (Scene(players=["violin", "violin", "double-bass"]), "two violins and a double bass"),
        (Scene(players=["bass"] * 2, drums=0.9), "two basses and drums"),
        (Scene(players=["guitar"], singer=0.9, drums=0.9), "a singer with a band"),
        (Scene(players=[None] * 2, positions=[0.5, 0.4]), "two players, at two positions"),
        (
            Scene(players=["harp"], noises=[("speech", 0, 2), ("speech", 3700, 3702)]),
            "a harp; speech from 0:00 and 1:01:40",
        ),
        (
            Scene(players=["harp"], noises=[("noise", k, k + 1) for k in range(0, 50, 10)]),
            "a harp; noise from 0:00, 0:10 and three later times",
        ),
    ],
)
def test_a_scene_says_what_it_holds_in_words(scene, words):
    assert str(scene) == words
    assert str(pickle.loads(pickle.dumps(scene))) == words


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"players": ["drums"]}, "pitched instruments"),
        ({"players": ["kazoo"]}, "not known"),
        ({"drums": 2}, "drums"),
        ({"noises": [("rain", 0, 1)]}, "noises must be rows"),
        ({"noises": [("noise", 2, 1)]}, "later stop"),
        ({"masks": np.zeros((3, 5, 2))}, r"shape \(n, 64, 2\)"),
    ],
)
def test_a_wrong_scene_is_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        Scene(**fields)


def test_the_public_axes_are_the_networks():
    scene = scene_of(mixture())
    assert Scene.FRAME_SECONDS == FRAME_SECONDS
    assert scene.masks.shape == (len(scene.music), len(BAND_HZ), 2)
    assert len(scene.music) * FRAME_SECONDS == pytest.approx(5, abs=0.05)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_it_counts_the_players_from_high_to_low(count):
    scene = scene_of(mixture(n_sources=count))
    assert len(scene.players) == 1 + np.argmax(scene.count_probabilities) == count
    assert list(scene.player_registers) == sorted(scene.player_registers, reverse=True)
    assert all(0 < probability <= 1 for probability in scene.player_probabilities)
    assert (scene.has_drums, scene.is_song, scene.noises) == (False, False, ())


def test_names_and_counts_are_evidence():
    trio = mixture(n_sources=3)
    assert "viola" in scene_of(trio.replace(instruments=["viola", "rest"])).players
    assert len(scene_of(trio.replace(instruments=["viola", "rest"])).players) == 3
    assert len(scene_of(trio, n_sources=4).players) == 4


def test_applause_is_found_where_it_is_and_is_neither_drums_nor_notes(clapping):
    music = mixture().samples
    concert = Recording(np.hstack([music, music.std() * clapping(5)]), RATE)
    scene = scene_of(concert)
    assert (len(scene.players), scene.has_drums) == (2, False)
    assert min(start for _, start, _ in scene.noises) == pytest.approx(5, abs=0.5)
    assert max(stop for *_, stop in scene.noises) == pytest.approx(10, abs=0.3)
    assert scene.music[:140].min() > 0.5 > scene.music[180:].max()
    assert max(onset for _, onset, *_ in NoteDetector(threshold=0.5).predict([concert])[0]) < 5


def test_the_level_does_not_matter_and_silence_is_empty():
    duet = mixture()
    assert str(scene_of(duet.replace(samples=duet.samples * 1e-6))) == str(scene_of(duet))
    assert str(scene_of(Recording(np.zeros(RATE), RATE))) == "no notes and no drums"


@pytest.mark.parametrize("pitch", [21, 24, 27, 100, 104, 108])
def test_notes_are_detected_over_the_whole_keyboard(pitch):
    times = np.arange(RATE) / RATE

    def key(number):
        hertz = 440 * 2 ** ((number - 69) / 12)
        harmonics = np.arange(1, min(int(7500 / hertz), 30) + 1)[:, None]
        partials = np.sin(2 * np.pi * hertz * harmonics * times + harmonics**2) / harmonics
        return partials.sum(axis=0) * np.exp(-2 * times) * np.minimum(times / 0.01, 1)

    (notes,) = NoteDetector().predict([Recording(np.r_[key(60), key(pitch)], RATE)])
    assert sum(off - on for _, on, off, found in notes if found == pitch) > 0.6


class Told:
    def __init__(self, scene):
        self.scene = scene

    def predict(self, X):
        return [self.scene for _ in X]


def test_any_stage_or_a_corrected_scene_takes_its_place():
    trio = mixture(n_sources=3)
    scene = replace(scene_of(mixture()), players=["flute", "viola", "cello"])
    assert (scene.player_sides, scene.embeddings) == ((), None)
    own = AutoSeparator(instruments=["viola", "rest"], scene=Told(scene))
    for choice in (own.choose(trio), own.set_params(scene=None).choose(trio, scene=scene)):
        assert choice.pipeline["model"].instruments == ["flute", "viola", "cello"]
        assert (choice.pipeline["grouping"].stems, choice.reason) == ([1, 0, 1], str(scene))
    with pytest.raises(ValueError, match=r"scene stage Told gave a wrong result.*must be a Scene"):
        AutoSeparator(scene=Told("a flute")).predict([trio])


def test_the_stage_can_be_searched():
    X, y = make_mixtures(2, duration=2, sample_rate=RATE, random_state=0)
    search = GridSearchCV(AutoSeparator(), {"scene__find_players": [False, True]}, cv=2)
    assert search.fit(X, y).best_params_ == {"scene__find_players": True}


@pytest.mark.parametrize(
    ("track", "words"),
    [
        ("ensembles/rondeau-010", "two violins, a viola and a cello"),
        ("singers/nino-017-2", "a soprano, an alto, a tenor and a bass"),
        ("sonatas/bwv1002-mov8-030", "a violin and a piano"),
        ("pop/rockabilly", "a singer with a band"),
    ],
)
def test_it_names_real_players(corpora, track, words):
    (recording,), _ = load_stems(corpora / track)
    assert str(scene_of(recording, n_sources="auto")) == words
