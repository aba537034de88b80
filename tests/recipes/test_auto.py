import re

import numpy as np
import pytest
from joblib import Memory
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sklearn_tensorsep import (
    STFT,
    AutoSeparator,
    NoteDetector,
    Recording,
    Resynthesis,
    VoiceNTF,
    make_separator,
    separate,
)
from sklearn_tensorsep._networks import checkpoints
from sklearn_tensorsep.datasets import load_stems, make_mixtures
from sklearn_tensorsep.metrics import snr


def mixture(**options):
    return make_mixtures(1, duration=4, random_state=1, **options)[0][0]


@pytest.mark.parametrize(
    ("options", "method", "reason"),
    [
        ({"n_sources": 2}, "voices", "^(two players|a [a-z]+ and a [a-z]+)$"),
        ({"n_sources": 3, "n_channels": 2}, "panned", "at three positions"),
        ({"n_sources": 5, "n_drums": 3}, "voices", "and drums"),
        ({"n_sources": 3, "n_channels": 2, "hints": "notes"}, "voices", "score"),
    ],
)
@pytest.mark.parametrize("pretrained", [True, False])
def test_it_chooses_from_the_audio_and_says_why(options, method, reason, pretrained):
    choice = AutoSeparator(pretrained=pretrained).choose(mixture(**options))
    assert choice.method == method
    assert re.search(reason, choice.reason)


def test_it_finds_more_players_than_there_are_stems_and_sums_the_lowest():
    (trio,), _ = make_mixtures(1, n_sources=3, duration=6, random_state=1)
    trio = trio.replace(n_sources=None, source_names=None)
    choice = AutoSeparator(2).choose(trio)
    assert (len(choice.scene.players), choice.pipeline["grouping"].stems) == (3, [0, 0, 1])
    assert (choice.reason, choice.players) == (str(choice.scene), (None, 0))
    low, middle, high = separate(trio, 3)
    np.testing.assert_allclose(separate(trio), [low + middle, high], atol=1e-6)


@pytest.mark.parametrize("pretrained", [True, False])
def test_a_band_in_two_stems_is_drums_and_the_rest(pretrained):
    band = mixture(n_sources=6, n_drums=3)
    choice = AutoSeparator(2, pretrained=pretrained).choose(
        Recording(band.samples, band.sample_rate)
    )
    assert choice.method == "drums"


@pytest.mark.parametrize("pretrained", [True, False])
def test_noise_goes_to_clustering(pretrained):
    noise = np.random.default_rng(0).standard_normal(44100)
    assert AutoSeparator(pretrained=pretrained).choose(noise).method == "spiertz"


@pytest.mark.parametrize("hints", [None, "instruments", "notes"])
def test_without_pretrained_no_pretrained_weights_is_read(hints, monkeypatch, tmp_path):
    monkeypatch.setattr(checkpoints, "FOLDER", tmp_path)
    duet = mixture(n_sources=2, hints=hints)
    assert len(AutoSeparator(pretrained=False).predict([duet])[0]) == 2
    with pytest.raises(FileNotFoundError):
        AutoSeparator().predict([duet])


def test_the_pretrained_weights_are_small_plain_arrays():
    paths = sorted(checkpoints.FOLDER.iterdir())
    names = sorted(checkpoints.NETWORKS)
    assert [path.stem for path in paths] == names
    assert sum(path.stat().st_size for path in paths) < 2e6
    for path in paths:
        with np.load(path, allow_pickle=False) as arrays:
            assert all(
                np.isfinite(array).all() for name, array in arrays.items() if name != "record"
            )


def test_equal_channels_count_as_mono():
    mono = mixture(n_sources=2)
    stereo = mono.replace(samples=np.tile(mono.samples, (2, 1)))
    np.testing.assert_allclose(separate(stereo), np.tile(separate(mono), (1, 2, 1)), atol=4e-3)


def test_the_chosen_pipeline_gives_the_same_stems_at_any_level():
    recording, auto = mixture(n_sources=2), AutoSeparator(random_state=0)
    stems = auto.predict([recording])[0]
    np.testing.assert_array_equal(auto.choose(recording).pipeline.predict([recording])[0], stems)
    quiet = auto.predict([recording.replace(samples=recording.samples / 1000)])[0]
    np.testing.assert_allclose(1000 * quiet, stems, atol=1e-3)


def test_it_can_be_searched():
    X, y = make_mixtures(2, duration=2, random_state=0)
    search = GridSearchCV(clone(make_separator("auto")), {"voice_threshold": [1, 0.5]}, cv=2)
    assert search.fit(X, y).best_params_ == {"voice_threshold": 0.5}


@pytest.mark.parametrize(
    ("track", "floor"), [("ensembles/slavonic-008", 7), ("accompanied/rondeau-040", 10)]
)
def test_it_separates_real_players_in_the_order_of_their_instruments(corpora, track, floor):
    (recording,), (stems,) = load_stems(corpora / track, "instruments")
    assert snr(stems, separate(recording)).mean() > floor


def test_its_settings_reach_the_chosen_pipeline():
    shared = {"n_sources": 3, "polyphony": [2, 1, 1], "align": True, "random_state": 5}
    shared |= {"memory": Memory(None), "verbose": True}
    chosen = AutoSeparator(sample_rate=16000, **shared).choose(mixture(n_sources=2)).pipeline
    assert {name: getattr(chosen["model"], name) for name in shared} == shared
    assert chosen["spectrogram"].sample_rate == 16000


def test_the_thresholds_decide_between_the_methods():
    trio = mixture(n_sources=3, n_channels=2)
    assert AutoSeparator(position_threshold=1).choose(trio).method == "voices"
    assert AutoSeparator(voice_threshold=1).choose(mixture(n_sources=2)).method == "spiertz"


def test_the_recipes_inside_it_can_be_searched():
    X, y = make_mixtures(2, duration=2, random_state=0)
    assert {"voices__synthesis__power", "song__model__n_spectra"} < {
        *make_separator("auto").get_params()
    }
    for auto in (make_separator("auto"), AutoSeparator()):
        search = GridSearchCV(auto, {"voices__synthesis__power": [0.05, 2]}, cv=2).fit(X, y)
        assert search.best_params_ == {"voices__synthesis__power": 2}
        assert np.ptp(search.cv_results_["mean_test_score"]) > 0.1


def test_what_is_set_in_a_recipe_wins_over_the_choice():
    band, auto = mixture(n_sources=5, n_drums=3), make_separator("auto", random_state=3)
    assert auto.choose(band).pipeline["model"].n_unpitched == 3
    model = auto.set_params(voices__model__n_unpitched=0).choose(band).pipeline["model"]
    assert (model.n_unpitched, model.n_sources, model.random_state) == (0, 5, 3)
    assert auto.voices["model"].n_sources is None
    with pytest.raises(ValueError, match="song must be a Pipeline"):
        AutoSeparator(song="loud").choose(band)


def test_its_settings_reach_a_recipe_whose_steps_have_other_names():
    recipe = make_pipeline(STFT(), VoiceNTF(detector=NoteDetector(threshold=0.5)), Resynthesis())
    auto = AutoSeparator(3, voices=recipe, pretrained=False, voice_threshold=0)
    _, model, synthesis = auto.choose(mixture(n_sources=3)).pipeline.named_steps.values()
    assert (model.n_sources, model.detector, synthesis.refine) == (3, "tracker", False)
