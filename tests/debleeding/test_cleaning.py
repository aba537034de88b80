"""What `debleed` makes of the sound, and of the microphones."""

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_tensorsep import debleed
from sklearn_tensorsep._debleeding import bleed
from sklearn_tensorsep.datasets import load_stems, make_mixtures

RATE = 8000
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


def read(paths):
    return np.vstack([soundfile.read(path, always_2d=True)[0].T for path in paths])


def snr(true, found):
    return 10 * np.log10(np.sum(true**2, axis=-1) / np.sum((true - found) ** 2, axis=-1))


@pytest.fixture
def cleaned(save_each, tmp_path):
    def run(channels, **options):
        result = debleed(save_each(channels), tmp_path / "clean", force=True, **options)
        return read(result.paths), result

    return run


@pytest.fixture(scope="module")
def talk(close, bursts):
    """Three speakers' microphones, and each speaker alone on their own."""
    images = close(bursts(3, 8))
    return images.sum(axis=0), images[range(3), range(3)]


def test_notes_add_to_what_the_levels_do(close, save, request):
    (parts,) = make_mixtures(1, n_sources=3, duration=6, sample_rate=22050, random_state=0)[1]
    images = close(parts, sample_rate=22050)
    paths = [save("all.wav", images.sum(axis=0), sample_rate=22050)]
    own, folder = images[range(3), range(3)], paths[0].parent.parent

    with_notes = snr(own, read(debleed(paths, folder / "notes").paths))
    request.getfixturevalue("levels_alone")
    without = snr(own, read(debleed(paths, folder / "levels").paths))
    assert (with_notes > snr(own, images.sum(axis=0)) + 7).all()
    assert with_notes.mean() > without.mean() + 1


def test_sound_without_notes_is_cleaned_too(talk, cleaned):
    (mixture, own), (clean, result) = talk, cleaned(talk[0])
    assert result.players == (1, 2, 3)
    assert (snr(own, clean) > snr(own, mixture) + 7).all()


@pytest.mark.usefixtures("levels_alone")
class TestMicrophones:
    def test_a_second_one_and_one_in_the_room_are_found(self, close, bursts, cleaned):
        images = close(bursts(3, 10), players := [1, None, 0, 1, 2])
        clean, result = cleaned(mixture := images.sum(axis=0).astype(np.float32))
        assert result.players == (1, None, 2, 1, 3)
        assert result.remarks[:2] == (
            "0.wav: player 1, with 3.wav",
            "1.wav: a room microphone, left as it is",
        )
        assert_array_equal(clean[1], mixture[1])
        for k in (0, 2, 3, 4):
            own = images[players[k], k]
            assert snr(own, clean[k]) > snr(own, mixture[k]) + 7

    def test_one_who_speaks_nearly_all_the_time_is_not_taken_for_a_gain(
        self, close, bursts, cleaned
    ):
        parts = bursts(2, 10)
        parts[1, RATE:] = parts[0, :RATE] = 0
        assert cleaned(close(parts).sum(axis=0))[1].players == (1, 2)

    def test_what_is_stated_is_followed(self, talk, cleaned):
        clean, result = cleaned(talk[0], players=["Ann", "Room", "Bo"])
        assert result.players == ("Ann", None, "Bo")
        assert_allclose(clean[1], talk[0][1], atol=1e-7)
        assert snr(talk[1][0], clean[0]) > snr(talk[1][0], talk[0][0]) + 1
        with pytest.warns(UserWarning, match="Fewer than two players"):
            clean, _ = cleaned(talk[0], players=["ann", "Ann ", None])
        assert_allclose(clean, talk[0], atol=1e-7)

    @pytest.mark.parametrize("kind", ["silence", "offset", "hiss", "hum", "copy"])
    def test_a_dead_or_doubled_one_changes_nothing(self, kind, talk, cleaned):
        mixture, times = talk[0], np.arange(talk[0].shape[1]) / RATE
        hiss = 1e-3 * np.random.default_rng(5).normal(size=len(times))
        extra = {
            "silence": 0 * hiss,
            "offset": 0 * hiss + 0.01,
            "hiss": hiss,
            "hum": 0.1 + hiss + 0.02 * np.sin(2 * np.pi * 50 * times),
            "copy": -0.5 * mixture[1],
        }[kind]
        expected, (clean, result) = cleaned(mixture)[0], cleaned([*mixture, extra])
        assert_allclose(clean[:3], expected, atol=1e-6)
        assert_allclose(clean[3], -0.5 * clean[1] if kind == "copy" else extra, atol=1e-6)
        assert ("a copy of 1.wav" if kind == "copy" else "dead") in result.remarks[3]

    def test_a_clipped_one_does_not_harm_the_others(self, close, cleaned, monkeypatch):
        (parts,) = make_mixtures(1, n_sources=3, duration=8, sample_rate=RATE, random_state=0)[1]
        mixture = (images := close(parts)).sum(axis=0)
        limit, own = np.abs(mixture[0]).max() / 5, images[[1, 2], [1, 2]]
        clipped = [mixture[0].clip(-limit, limit), *mixture[1:]]
        usual, mended = (snr(own, cleaned(take)[0][1:]).mean() for take in (mixture, clipped))
        monkeypatch.setattr(bleed, "declipped", lambda samples, rate: samples)
        assert snr(own, cleaned(clipped)[0][1:]).mean() + 1 < mended
        assert mended > usual - 0.7

    def test_a_click_among_the_channels_of_a_file_is_left(self, talk, save, tmp_path):
        click = 0.5 * (np.arange(talk[0].shape[1]) % 6000 == 100)
        click += 1e-5 * np.random.default_rng(7).normal(size=len(click))
        result = debleed(save("desk.wav", [*talk[0], click]), tmp_path / "clean")
        assert result.players == (1, 2, 3, None)
        assert result.remarks[3].startswith("desk.wav, channel 4: shares no sound")
        assert_allclose(read(result.paths)[3], click, atol=1e-7)

    def test_other_music_is_refused_though_it_starts_at_once(self, close, cleaned):
        ours, other = make_mixtures(2, duration=5, sample_rate=RATE, random_state=0)[1]
        with pytest.raises(ValueError, match=r"No sound in .*2\.wav"):
            cleaned([*close(ours).sum(axis=0), other[0, 0]])

    def test_held_tones_are_neither_dead_nor_strangers(self, cleaned):
        tones = 0.3 * np.sin(2 * np.pi * np.outer([220, 587], np.arange(3 * RATE)) / RATE)
        clean, result = cleaned(tones + 0.2 * tones[::-1])
        assert result.players == (1, 2)
        assert (snr(tones[:, RATE:-RATE], clean[:, RATE:-RATE]) > 18).all()

    def test_a_file_of_another_take_is_refused(self, talk, bursts, cleaned, tmp_path):
        channels = [*talk[0], 0.05 * bursts(1, 8, seed=1)[0]]
        with pytest.raises(ValueError, match=r"No sound in .*3\.wav .* do not belong together"):
            cleaned(channels)
        assert not (tmp_path / "clean").exists()
        assert cleaned(channels, players=[1, 2, 3, 4])[1].players == (1, 2, 3, 4)


@pytest.mark.usefixtures("levels_alone")
def test_an_amount_lowers_the_bleed_by_so_many_decibels(talk, cleaned):
    left = talk[0] - cleaned(talk[0])[0]
    assert_allclose(cleaned(talk[0], amount=20)[0], talk[0] - 0.9 * left, atol=1e-6)
    assert_allclose(cleaned(talk[0], amount=0)[0], talk[0], atol=1e-7)


@pytest.mark.usefixtures("levels_alone")
def test_blocks_join_without_a_seam_and_silence_stays_silent(close, bursts, cleaned, monkeypatch):
    monkeypatch.setattr(bleed, "_SHORTEST_BLOCK", 6)
    monkeypatch.setattr(bleed, "_LONGEST_BLOCK", 6)
    parts = bursts(2, 30)
    images = close(parts) * (np.arange(parts.shape[1]) < 22 * RATE)
    (clean, _), own = cleaned(mixture := images.sum(axis=0)), images[[0, 1], [0, 1]]
    for join in (6, 12, 18):
        near = np.s_[:, round((join - 0.6) * RATE) : round((join + 0.6) * RATE)]
        assert np.sum((own - clean)[near] ** 2) < 0.4 * np.sum((own - mixture)[near] ** 2)
    assert not clean[:, 25 * RATE :].any()


@pytest.mark.parametrize("n_samples", [1, 50, 3000])
@pytest.mark.parametrize("level", [1e-9, 1e4])
def test_any_length_and_level_gives_finite_tracks(n_samples, level, talk, cleaned):
    mixture = level * talk[0][:2, 4000 : 4000 + n_samples]
    with pytest.warns(UserWarning, match="Fewer") if n_samples == 1 else np.errstate():
        clean, _ = cleaned(mixture, players=[1, 2])
    assert clean.shape == mixture.shape
    assert np.abs(clean).max() <= 3 * np.abs(mixture).max()


@pytest.mark.parametrize(("name", "figure"), [("choir-005", 20.1), ("chorale-006", 17)])
def test_real_players_stay_within_a_decibel_of_their_figures(corpora, name, figure, save, tmp_path):
    (track,), (stems,) = load_stems(corpora / "spots" / name)
    path = save("spots.wav", track.samples, sample_rate=track.sample_rate)
    clean = read(debleed(path, tmp_path / "clean").paths)
    own = np.einsum("kkn->kn", np.asarray(stems))
    assert snr(own, clean).mean() == pytest.approx(figure, abs=1)
