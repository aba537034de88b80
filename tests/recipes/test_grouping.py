"""Everything is separated, and then grouped as it was asked for."""

import re
import warnings

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

from sklearn_tensorsep import (
    STFT,
    AutoSeparator,
    Recording,
    Resynthesis,
    Scene,
    SourceGrouping,
    VoiceNTF,
    make_separator,
    separate,
)
from sklearn_tensorsep._data.instruments import INSTRUMENTS, checked_instruments, part_number
from sklearn_tensorsep._recipes.seating import seats_for
from sklearn_tensorsep.datasets import load_stems, make_mixtures
from sklearn_tensorsep.metrics import snr
from sklearn_tensorsep.transcription import transcribe

RATE = 16000
QUINTET = ["flute", "violin", "violin", "viola", "cello"]
CHOIR = ["soprano", "alto", "tenor", "bass"]


def piece(**options):
    options = {"duration": 4, "sample_rate": RATE, "random_state": 0} | options
    (recording,), (stems,) = make_mixtures(1, **options)
    return Recording(recording.samples, RATE), recording.source_names, stems


@pytest.mark.parametrize(
    ("players", "wanted", "stems"),
    [
        (QUINTET, "viola rest", [1, 1, 1, 0, 1]),
        (QUINTET, "violin rest", [1, 0, 1, 1, 1]),
        (QUINTET, "rest violin violin", [0, 1, 2, 0, 0]),
        (QUINTET, "strings woodwinds", [1, 0, 0, 0, 0]),
        (QUINTET, "strings violin rest", [2, 1, 0, 0, 0]),
        (QUINTET, "bass rest", [1, 1, 1, 1, 0]),
        (CHOIR, "male female", [1, 1, 0, 0]),
        (["soprano", *CHOIR], "soprano rest", [0, 0, 1, 1, 1]),
        (["soprano", *CHOIR], "soprano soprano rest", [0, 1, 2, 2, 2]),
        ([*CHOIR, "piano"], "choir female rest", [1, 1, 0, 0, 2]),
        ([*CHOIR, "piano"], "bass rest", [1, 1, 1, 0, 1]),
    ],
)
def test_each_player_finds_a_stem(players, wanted, stems):
    kinds = dict(enumerate(INSTRUMENTS[name] for name in wanted.split()))
    assert [stem for _, stem in seats_for(kinds, Scene(players=players))] == stems


def test_what_is_asked_for_is_modelled_even_if_the_scene_lacks_it():
    kinds = dict(enumerate(INSTRUMENTS[name] for name in ("harp", "brass", "kick", "rest")))
    seats = seats_for(kinds, Scene(players=["flute"], drums=1))
    assert dict(seats) == {"flute": 3, "harp": 0, "brass": 1, "kick": 2, "snare": 3, "hi-hat": 3}


@pytest.mark.parametrize(
    ("names", "known"),
    [
        ("Violine Bratsche Kontrabaß Flöte Floete", "violin viola double-bass flute flute"),
        ("Corno Tromba Clarinetto Posaunen Basson", "horn trumpet clarinet trombone bassoon"),
        ("Sopran Alt Tenore Basse Chœur", "soprano alto tenor bass choir"),
        ("Streicher Woodwind ottoni Female MALE", "strings woodwinds brass female male"),
        ("female-singer Applaus", "vocals applause"),
    ],
)
def test_foreign_names_and_groups_are_known(names, known):
    assert checked_instruments(names.split()) == tuple(known.split())


def test_part_numbers_are_read_and_noise_is_named_once():
    names = "Violin II", "2nd alto", "horn3", "viola", "clarinet in A"
    assert list(map(part_number, names)) == [2, 2, 3, 0, 0]
    with pytest.raises(ValueError, match="only one of them"):
        checked_instruments(["flute", "applause", "speech"])


@pytest.mark.parametrize(
    ("track", "part"), [("ensembles/rondeau-010", 2), ("singers/nino-017-3", 1)]
)
def test_an_inner_part_alone_is_that_of_the_whole_ensemble(corpora, track, part):
    (recording,), (stems,) = load_stems(corpora / track, "instruments")
    whole, name = separate(recording), recording.instruments[part]
    own, rest = separate(
        Recording(recording.samples, recording.sample_rate), instruments=[name, "rest"]
    )
    assert snr(stems[part : part + 1], own[None]) > 6
    np.testing.assert_allclose(
        [own, rest], [whole[part], whole.sum(axis=0) - whole[part]], atol=1e-5
    )


def test_a_choir_is_parted_into_women_and_men(corpora):
    ratios = []
    for quartet in (2, 4):
        (recording,), (stems,) = load_stems(corpora / f"singers/nino-032-{quartet}", end=10)
        halves = np.asarray(stems).reshape(2, 2, 1, -1).sum(axis=1)
        ratios.append(snr(halves, separate(recording.replace(), instruments=["female", "male"])))
    assert np.mean(ratios, axis=0).min() > 8.5


def test_the_kick_alone_leaves_the_other_drums_in_the_rest():
    band, names, stems = piece(n_sources=5, n_drums=3)
    kick = stems[names.index("kick")]
    found = separate(band, instruments=["kick", "rest"])
    assert snr(np.array([kick, stems.sum(axis=0) - kick]), found).min() > 8


def test_those_who_play_beside_a_score_are_each_modelled():
    (quartet,), (stems,) = make_mixtures(
        1, n_sources=4, sample_rate=RATE, hints="notes", random_state=0
    )
    notes = [(0, *note[1:]) for note in quartet.notes if note[0] == 1]
    part = Recording(quartet.samples, RATE, notes=notes, pitch_ranges=[(30, 90), (21, 108)])
    pipeline = AutoSeparator().choose(part).pipeline
    assert pipeline["grouping"].stems == [0, 1, 1, 1]
    assert snr(stems[1:2], pipeline.predict([part])[0][:1]) > 8


def test_grouped_stems_are_the_sums_of_those_apart():
    trio = piece(n_sources=3, n_channels=2)[0]
    (item,) = make_pipeline(STFT(), VoiceNTF(3)).fit_transform([trio])
    synthesis = Resynthesis("wiener", refine=True)
    (grouped,) = SourceGrouping([1, None, 0]).transform([item])
    low, middle, high = synthesis.predict([item])[0]
    expected = [high + middle / 2, low + middle / 2]
    np.testing.assert_allclose(synthesis.predict([grouped])[0], expected, atol=1e-6)
    assert {note[0] for note in transcribe(grouped)} == {0, 1}
    assert grouped.regroup(item.shares).apart is None
    with pytest.raises(ValueError, match="2 entries, but there are 3 sources"):
        SourceGrouping([0, 1]).transform([item])[0]
    with pytest.raises(ValueError, match="must list the stem"):
        SourceGrouping([None]).fit([item])


@pytest.fixture(scope="module")
def noisy(clapping):
    """A duet with soft applause under its end, and loud applause after it."""
    duet, _, stems = piece()
    noise = (
        clapping(7)
        * duet.samples.std()
        * np.interp(np.arange(7 * RATE), [2 * RATE, 4 * RATE, 4.3 * RATE], [0, 0.25, 1])
    )
    stems = np.array([*np.pad(stems, ((0, 0), (0, 0), (0, 3 * RATE))), noise], np.float32)
    return Recording(stems.sum(axis=0), RATE), stems


@pytest.mark.parametrize(
    "names", ["flute cello noise", "applause flute cello", "flute rest speech"]
)
def test_noise_that_is_named_has_a_stem(noisy, names):
    recording, stems = noisy
    found = separate(recording, instruments=names.split())
    assert snr(stems[[2, 0, 1]] if names[0] == "a" else stems, found).min() > 12
    np.testing.assert_allclose(found.sum(axis=0), recording.samples, atol=1e-5)


def test_noise_is_counted_or_goes_to_the_rest_or_is_shared(noisy):
    recording, (flute, cello, noise) = noisy
    assert snr(np.array([cello, flute, noise]), separate(recording, "auto")).min() > 12
    found = separate(recording, instruments=["flute", "rest"])
    assert snr(np.array([flute, cello + noise]), found).min() > 12
    assert snr(np.array([cello, flute]) + noise / 2, separate(recording, 2)).min() > 12


def test_noise_is_cut_from_a_model_that_has_no_term_for_it(make_song, clapping):
    song, stems, _ = make_song()
    noise = np.pad(clapping(3) * song.samples.std(), ((0, 0), (song.n_samples, 0)))
    stems = np.pad(stems, ((0, 0), (0, 0), (0, 3 * RATE)))
    stems = np.array([stems[0], stems[1:].sum(axis=0), noise], np.float32)
    concert = Recording(stems.sum(axis=0), RATE, instruments=["vocals", "accompaniment", "noise"])
    method, _, pipeline = AutoSeparator(random_state=0).choose(concert)
    assert method == "song"
    assert snr(stems, pipeline.predict([concert])[0]).min() > 7


@pytest.mark.parametrize("solver", ["mu", "accelerated"])
def test_the_fit_with_a_kit_and_noise_never_raises_its_cost(noisy, solver):
    drums = piece(n_sources=4, n_drums=3, duration=7)[2][1:].sum(axis=0)
    band = noisy[0].replace(samples=noisy[0].samples + drums)
    model = VoiceNTF(
        instruments=["flute", "cello", "drums"], noise=True, max_iter=15, solver=solver
    )
    fitted = make_pipeline(STFT(), model).fit_transform([band])[0].model
    assert set(fitted.drum_sources_) == {2, 3}
    assert (np.diff(fitted.loss_curve_) <= 0).all()


@pytest.mark.parametrize("guess", [{"drums": 1}, {"noises": [("noise", 0, 4)]}])
def test_a_wrong_guess_costs_no_more_than_an_idle_term(guess):
    duet, names, stems = piece()
    auto = make_separator("auto").set_params(instruments=names)
    with warnings.catch_warnings(action="ignore"):
        pipeline = auto.choose(duet, scene=Scene(players=names, **guess)).pipeline
    assert pipeline["grouping"].stems == [0, 1, None]
    wrong, right = (
        snr(stems, estimator.predict([duet])[0]).mean() for estimator in (pipeline, auto)
    )
    assert wrong > right - 1


def test_noise_that_is_named_but_absent_takes_little_of_the_music(corpora):
    (duet,), (stems,) = load_stems(corpora / "duets/23", "instruments")
    names = [*duet.instruments, "noise"]
    with_noise = duet.replace(n_sources=None, source_names=None, instruments=names)
    plain, found = make_separator("auto", random_state=0).predict([duet, with_noise])
    assert (snr(stems, found[:2]) > snr(stems, plain) - 2).all()


@pytest.mark.parametrize(
    "track", ["singers/nino-017-4", "accompanied/chorale-006", "sonatas/bwv1002-mov6-030"]
)
def test_the_sounds_of_singing_and_playing_are_not_noise(corpora, track):
    assert not AutoSeparator().scene_of(load_stems(corpora / track)[0][0]).noises


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("trumpet guitar drums", "No .*guitar or drums are heard"),
        ("soprano alto tenor bass piano", "No piano is heard"),
        ("soprano bass", "name 2 players, but four seem to play"),
        ("harp rest", "No harp is heard"),
    ],
)
def test_a_list_that_does_not_fit_gets_a_warning(corpora, names, message):
    choir = load_stems(corpora / "singers/nino-017-2")[0][0].replace(
        n_sources=None, source_names=None
    )
    with warnings.catch_warnings(action="error"):
        for right in (CHOIR, ["alto", "rest"], ["female", "male"]):
            AutoSeparator(instruments=right).choose(choir)
    with pytest.warns(UserWarning) as caught:  # noqa: PT030  (there may be several)
        AutoSeparator(instruments=names.split()).choose(choir)
    assert any(re.search(message, str(warning.message)) for warning in caught)


def test_drums_that_are_not_named_get_a_warning():
    band, names, _ = piece(n_sources=5, n_drums=3)
    with pytest.warns(UserWarning, match="Drums are heard but not named"):
        AutoSeparator(instruments=names[:2]).choose(band)


def test_a_position_helps_though_other_sources_share_theirs():
    _, _, stems = piece(n_sources=3)
    stems = stems * np.array([[0.7, 0.7], [0.95, 0.3], [0.7, 0.7]], np.float32)[..., None]
    mix = Recording(stems.sum(axis=0), RATE, instruments=piece(n_sources=3)[1])
    method, _, pipeline = AutoSeparator().choose(mix)
    found = pipeline.predict([mix])[0]
    as_room = pipeline.set_params(synthesis__mixing="room").predict([mix])[0]
    assert method == "voices"
    assert snr(stems, found)[1] > max(snr(stems, as_room)[1] + 6, 25)
    np.testing.assert_allclose(found.sum(axis=0), mix.samples, atol=1e-5)


@pytest.mark.parametrize("own", [{"n_sources": 2}, {"instruments": ["flute", "rest"]}])
def test_a_recipe_that_says_what_its_sources_are_models_only_those(noisy, own):
    voices = make_separator("voices").set_params(**{f"model__{k}": v for k, v in own.items()})
    for recording in (piece(n_sources=3)[0], noisy[0]):
        auto = AutoSeparator(voices=voices, **own)
        np.testing.assert_array_equal(auto.predict([recording])[0], voices.predict([recording])[0])


def test_noise_alone_is_everything_and_players_without_a_stem_get_a_warning(noisy):
    recording = noisy[0]
    np.testing.assert_allclose(separate(recording, instruments=["noise"])[0], recording, atol=1e-5)
    with (
        pytest.warns(UserWarning, match="no instrument that plays them"),
        pytest.warns(match="No drums"),
    ):
        AutoSeparator(instruments=["drums", "noise"]).choose(recording)
