import numpy as np
import pytest
import soundfile

from sklearn_tensorsep import (
    AutoSeparator,
    Recording,
    VoiceNTF,
    make_separator,
    separate,
    separate_file,
)
from sklearn_tensorsep._bss.scoring import score_stems
from sklearn_tensorsep._networks import checkpoints
from sklearn_tensorsep._streaming import block_sizes
from sklearn_tensorsep.datasets import make_mixtures
from sklearn_tensorsep.metrics import snr


def piece(**options):
    """A mixture without hints, its sources' names, and its stems."""
    options = {"duration": 3, "sample_rate": 16000, "random_state": 0} | options
    (recording,), (stems,) = make_mixtures(1, **options)
    return Recording(recording.samples, recording.sample_rate), recording.source_names, stems


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]])
@pytest.mark.parametrize(("n_channels", "floor"), [(1, 6), (2, 20)])
def test_stems_come_in_the_order_of_the_instruments(order, n_channels, floor):
    trio, names, stems = piece(n_sources=3, n_channels=n_channels)
    assert snr(stems[order], separate(trio, instruments=[names[k] for k in order])).min() > floor


@pytest.mark.parametrize("pretrained", [True, False])
def test_of_equal_instruments_the_higher_comes_first(pretrained):
    duet, names, stems = piece()
    assert names == ("flute", "cello")
    separator = AutoSeparator(instruments=["saxophone"] * 2, pretrained=pretrained)
    estimate = separator.predict([duet])[0]
    assert snr(stems, estimate).min() > 6
    np.testing.assert_array_equal(separator.choose(duet).pipeline.predict([duet])[0], estimate)


@pytest.mark.parametrize(("n_channels", "method", "floor"), [(1, "voices", 6), (2, "panned", 15)])
def test_the_rest_is_all_that_is_not_named(n_channels, method, floor):
    trio, _, stems = piece(n_sources=3, n_channels=n_channels)
    wanted = np.array([stems[0] + stems[2], stems[1]])
    choice = AutoSeparator(instruments=["rest", "cello"]).choose(trio)
    assert choice.method == method
    assert snr(wanted, choice.pipeline.predict([trio])[0]).min() > floor


@pytest.mark.parametrize("n_channels", [1, 2])
def test_the_rest_takes_the_drums_that_are_not_named(n_channels):
    band, names, stems = piece(n_sources=5, n_drums=3, n_channels=n_channels)
    wanted = np.array([stems[0], stems[1:].sum(axis=0)])
    recipe = make_separator("voices").set_params(model__instruments=[names[0], "rest"])
    (item,) = recipe[:-1].fit_transform([band])
    assert set(item.model.drum_sources_) == {1}
    assert snr(wanted, recipe[-1].predict([item])[0]).min() > 9


def test_a_whole_kit_gets_several_spectra():
    band, names, stems = piece(n_sources=4, n_drums=3)
    wanted = np.array([stems[1:].sum(axis=0), stems[0]])
    recipe = make_separator("voices").set_params(model__instruments=["drums", names[0]])
    several, one = (
        snr(wanted, recipe.set_params(model__n_drum_spectra=count).predict([band])[0]).mean()
        for count in (None, 1)
    )
    assert several > one + 1


@pytest.mark.parametrize("instruments", [["drums", "rest"], ["accompaniment", "drums"]])
def test_drums_and_the_rest_come_in_either_order(instruments, recwarn):
    band, _, stems = piece(n_sources=5, n_drums=3)
    wanted = np.array([stems[2:].sum(axis=0), stems[:2].sum(axis=0)])
    wanted = wanted if instruments[0] == "drums" else wanted[::-1]
    assert snr(wanted, separate(band, instruments=instruments)).min() > 3
    assert not recwarn


def test_each_drum_gets_its_own_name():
    band, names, stems = piece(n_sources=3, n_drums=2, sample_rate=22050)
    order = [2, 0, 1]
    assert snr(stems[order], separate(band, instruments=[names[k] for k in order])).min() > 3


def test_a_papers_model_takes_the_instruments_ranges_and_a_cluster_step_warns():
    duet, _, stems = piece()
    named = duet.replace(instruments=["cello", "flute"])
    recipe = make_separator("ssntf", random_state=0).set_params(model__max_iter=30)
    assert snr(stems[::-1], recipe.predict([named])[0]).min() > 2
    with pytest.warns(UserWarning, match="does not know instruments"):
        make_separator("nmfd").set_params(model__max_iter=2).predict([named])


@pytest.mark.parametrize(
    "call",
    [
        lambda duet: separate(duet, 3, instruments=["flute", "cello"]),
        lambda duet: AutoSeparator(3, instruments=["flute", "cello"]).fit([duet]),
        lambda duet: AutoSeparator(3).predict([duet.replace(instruments=["flute", "cello"])]),
    ],
)
def test_a_count_that_contradicts_the_instruments_is_refused(call):
    with pytest.raises(ValueError, match=r"instruments.* 3"):
        call(piece(duration=0.5)[0])


@pytest.mark.parametrize(
    "options",
    [{"n_sources": 1}, {"n_sources": 2}, {"n_sources": 3}, {"n_sources": 4, "n_channels": 2}],
)
def test_the_sources_are_counted(options):
    recording, _, stems = piece(duration=6, **options)
    assert len(separate(recording, "auto")) == len(stems)
    assert f"counted {len(stems)} source" in AutoSeparator("auto").choose(recording).reason


@pytest.mark.parametrize("method", ["voices", "panned", "nmfd"])
def test_any_recipe_can_count_whatever_the_hint_says(method):
    trio = piece(n_sources=3, n_channels=2)[0]
    for count, hint in (("auto", 2), (None, "auto")):
        recipe = make_separator(method, count).set_params(model__max_iter=2)
        assert len(recipe.predict([trio.replace(n_sources=hint)])[0]) == 3


def test_what_cannot_count_says_so():
    with pytest.raises(ValueError, match="needs recordings"):
        VoiceNTF("auto").fit(np.ones((4, 9)))


@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_tracker_counts_without_pretrained_weights(count, monkeypatch, tmp_path):
    monkeypatch.setattr(checkpoints, "FOLDER", tmp_path)
    recording = piece(n_sources=count)[0].replace(source_names=None, n_sources=None)
    choice = AutoSeparator("auto", pretrained=False).choose(recording)
    assert choice.reason.startswith(f"counted {count} source")


@pytest.mark.parametrize(
    ("hints", "names"),
    [
        ({"instruments": ["cello", "flute"]}, ["cello", "flute"]),
        ({"n_sources": "auto", "method": "voices"}, ["source-1", "source-2"]),
    ],
)
def test_in_a_long_file_each_player_keeps_a_stem(hints, names, tmp_path, monkeypatch):
    duet, _, stems = piece(duration=20, sample_rate=8000)
    stems[1, :, 40000:120000] = 0
    soundfile.write(tmp_path / "duet.wav", stems.sum(axis=0).T, duet.sample_rate, "FLOAT")
    monkeypatch.setattr(block_sizes, "_LONGEST_SECONDS", 12)
    paths = separate_file(tmp_path / "duet.wav", tmp_path / "stems", **hints).paths
    assert [path.stem for path in paths] == names
    written = np.array([soundfile.read(path)[0] for path in paths])
    assert snr(stems[::-1, 0], written).min() > 10


def test_only_equal_instruments_may_trade_places_in_a_score():
    stems = np.random.default_rng(0).normal(size=(3, 1, 2000))
    kinds = ["violin", "violin", "cello"]
    for order, is_right in (([1, 0, 2], [True] * 3), ([0, 2, 1], [True, False, False])):
        scores = score_stems(stems, stems[order], None, ["sdr"], kinds=kinds)
        assert (scores["sdr"] > 20).tolist() == is_right


def test_a_named_position_keeps_its_stem_beside_several_others():
    options = {"n_sources": 4, "n_channels": 2, "duration": 3, "sample_rate": 8000}
    (mixture,), (stems,) = make_mixtures(1, random_state=0, **options)
    blind = Recording(mixture.samples, 8000)
    found = separate(blind, instruments=["other", "cello", "other"], method="panned")
    assert snr(stems[1:2], found[1:2]) > 6
