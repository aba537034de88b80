import numpy as np
import pytest
import soundfile

from sklearn_tensorsep import (
    AutoSeparator,
    Recording,
    SceneDetector,
    make_separator,
    separate,
    separate_file,
)
from sklearn_tensorsep._cli import main
from sklearn_tensorsep._measurements.survey import Survey
from sklearn_tensorsep._networks import checkpoints
from sklearn_tensorsep.datasets import load_stems, make_mixtures
from sklearn_tensorsep.metrics import snr
from sklearn_tensorsep.transcription import read_score


@pytest.fixture(scope="module")
def real_song(corpora):
    """Eight seconds of vocals, drums, bass and other."""
    return np.asarray(load_stems(corpora / "pop" / "rockabilly")[1][0])[
        [3, 1, 0, 2], :, : 8 * 44100
    ]


@pytest.mark.parametrize(
    ("instruments", "method"),
    [
        (["vocals", "accompaniment"], "song"),
        (["other", "bass", "drums", "vocals"], "song"),
        (["drums", "rest"], "song"),
        (["tambourine", "rest"], "drums"),
        (["kick", "rest"], "voices"),
        (["vocals", "vocals"], "voices"),
        (["soprano", "alto", "tenor", "bass"], "voices"),
    ],
)
def test_a_songs_parts_lead_to_its_recipe(make_song, instruments, method):
    assert AutoSeparator(instruments=instruments).choose(make_song()[0]).method == method


def test_without_pretrained_a_song_reads_no_pretrained_weights(make_song, monkeypatch, tmp_path):
    monkeypatch.setattr(checkpoints, "FOLDER", tmp_path)
    song, stems, _ = make_song()
    auto = AutoSeparator(instruments=["rest", "vocals"], pretrained=False, random_state=0)
    assert snr(stems[:1], auto.predict([song])[0][1:]) > 8
    assert auto.set_params(instruments=["drums", "rest"]).choose(song).method == "drums"


@pytest.mark.parametrize(
    ("key", "instruments"), [(62, ["piano", "tenor"]), (74, ["vocals", "guitar"])]
)
def test_a_named_singer_with_one_accompanist_keeps_the_order(make_song, key, instruments):
    stems = make_song(key)[1][[3, 0] if instruments[0] == "piano" else [0, 3]]
    method, _, pipeline = AutoSeparator(instruments=instruments).choose(
        recording := Recording(stems.sum(axis=0), 16000)
    )
    assert method == "song"
    assert snr(stems, pipeline.predict([recording])[0]).min() > 6


@pytest.mark.slow
def test_a_long_song_streams_in_order(make_song, tmp_path):
    stems = np.tile(make_song(sample_rate=8000)[1], 13)
    stems[0, :, : 45 * 8000] = 0
    soundfile.write(tmp_path / "song.wav", stems.sum(axis=0).T, 8000, "FLOAT")
    paths = separate_file(tmp_path / "song.wav", tmp_path / "out", 4, method="song").paths
    found = np.array([soundfile.read(path)[0] for path in paths])[:, None]
    assert snr(stems, found).min() > 3
    assert found[0, :, : 44 * 8000].std() < 0.1 * found[0, :, 45 * 8000 :].std()


def test_the_command_writes_the_sung_notes(make_song, tmp_path):
    soundfile.write(path := tmp_path / "song.wav", make_song()[0].samples.T, 16000)
    notes = tmp_path / "notes.csv"
    assert main(["transcribe", str(path), "-i", "vocals,rest", "-o", str(notes), "-q"]) == 0
    assert [note[3] for note in read_score(notes).notes] == [62, 66, 64, 59]


def test_a_real_song_is_recognised_counted_and_separated_in_order(real_song):
    song = Recording(real_song.sum(axis=0), 44100)
    method, reason, pipeline = AutoSeparator("auto", random_state=0).choose(song)
    assert method == "song"
    assert reason.endswith(
        "source-1 is the vocals, source-2 the drums, source-3 the bass, and source-4 the rest"
    )
    refined = snr(real_song, pipeline.predict([song])[0])
    simpler = make_separator("song", 4, random_state=0).set_params(synthesis__n_repeats=0)
    masked = snr(real_song, simpler.predict([song])[0])
    plain = snr(real_song, simpler.set_params(refiner="passthrough").predict([song])[0])
    assert refined.min() > 4
    assert refined.mean() > plain.mean() + 1
    assert (masked > plain).all()
    assert (refined > masked + 1)[1:3].all()


def test_a_band_without_its_singer_is_no_song_and_keeps_its_three_parts(real_song):
    band = Recording(real_song[1:].sum(axis=0), 44100)
    choice = AutoSeparator(3, random_state=0).choose(band)
    assert (choice.scene.is_song, choice.instruments) == (False, ("bass", "other", "drums"))
    assert snr(real_song[[2, 3, 1]], choice.pipeline.predict([band])[0]).min() > 4
    assert separate(band, method="song")[0].std() < 0.05 * band.samples.std()


def test_a_pop_singer_with_guitars_is_a_song_and_a_chorister_is_not(real_song, corpora):
    assert AutoSeparator().choose(real_song[0] + real_song[3]).method == "song"
    for track in ("accompanied/choir-005", "ensembles/choir-030"):
        assert AutoSeparator(2).choose(load_stems(corpora / track)[0][0]).method == "voices"
    (lied,), _ = load_stems(corpora / "accompanied/choir-005", "instruments")
    assert AutoSeparator().choose(lied).method == "voices"


@pytest.mark.parametrize(("probability", "is_song"), [(0.3, True), (0.02, False)])
def test_a_free_singer_makes_a_song_of_a_band_whose_drums_are_in_doubt(
    make_song, monkeypatch, probability, is_song
):
    monkeypatch.setattr(Survey, "drum_probability", probability)
    method, reason, _ = AutoSeparator(3).choose(make_song()[0])
    assert (method == "song") == is_song
    assert reason.endswith("source-2 the drums, and source-3 the rest") == is_song


def test_a_steady_line_beside_drums_is_no_singer_however_sure_the_network_is(
    make_song, monkeypatch
):
    monkeypatch.setattr(Survey, "singer_probability", 1.0)
    (flute,), _ = make_mixtures(1, n_sources=4, n_drums=3, random_state=0)
    assert [scene.is_song for scene in SceneDetector().predict([flute, make_song()[0]])] == [
        False,
        True,
    ]
