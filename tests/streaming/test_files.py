import os
import pickle

import numpy as np
import pytest
import soundfile
from sklearn.pipeline import make_pipeline

from sklearn_tensorsep import (
    STFT,
    Resynthesis,
    SupervisedNMF,
    make_separator,
    separate,
    separate_file,
)
from sklearn_tensorsep._streaming.block import Block
from sklearn_tensorsep._streaming.files import writing
from sklearn_tensorsep.datasets import make_mixtures


@pytest.fixture
def song(tmp_path):
    mixture = make_mixtures(1, duration=1, sample_rate=8000, n_channels=2, random_state=0)[0][0]
    soundfile.write(tmp_path / "song.wav", mixture.samples.T, 8000, "FLOAT")
    return tmp_path / "song.wav"


def read(result):
    return np.array([soundfile.read(path, dtype="float32")[0].T for path in result.paths])


@pytest.mark.parametrize("method", ["auto", "nmfd"])
def test_the_stems_are_those_of_separate(song, tmp_path, method):
    result = separate_file(song, tmp_path / "out", method=method, source_names=["a", "../b"])
    assert result.paths == (tmp_path / "out/a.wav", tmp_path / "out/_b.wav")
    assert result.method != "auto"
    assert (result.gain, bool(result.reason)) == (1, method == "auto")
    assert pickle.loads(pickle.dumps(result)) == result
    np.testing.assert_array_equal(read(result), separate(song, 2, method=method))


def test_an_estimator_keeps_its_own_count_and_is_left_unchanged(song, tmp_path, capsys):
    recipe = make_separator("nmfd", 3, random_state=1).set_params(model__max_iter=3)
    result = separate_file(song, tmp_path / "out", method=recipe, verbose=True)
    assert (result.paths[-1].name, result.method) == ("source-3.wav", None)
    assert "left" in capsys.readouterr().err
    assert not recipe["model"].verbose
    np.testing.assert_array_equal(read(result), recipe.predict([song])[0])


def test_blocks_are_joined_and_a_failure_midway_leaves_nothing(song, tmp_path, monkeypatch):
    stems = np.random.default_rng(0).normal(size=(2, 2, 900)).astype(np.float32)
    blocks = [Block(part, None, None, ()) for part in np.split(stems, 3, axis=2)]
    monkeypatch.setattr(writing, "separated_blocks", lambda *args, **kwargs: iter(blocks))
    np.testing.assert_array_equal(read(separate_file(song, tmp_path / "out", method="nmfd")), stems)
    blocks[2] = blocks[2]._replace(stems=stems[:1])
    with pytest.raises(ValueError, match="changed in number"):
        separate_file(song, tmp_path / "failed", method="nmfd")
    assert sorted(os.listdir(tmp_path)) == ["out", "song.wav"]


def test_the_folder_is_checked_before_the_work(song, monkeypatch):
    monkeypatch.setattr(writing, "separated_blocks", lambda *args, **kwargs: pytest.fail("ran"))
    with pytest.raises(FileExistsError, match="force=True"):
        separate_file(song, song.parent, method="nmfd")
    with pytest.raises(ValueError, match="is an input"):
        separate_file(song, song.parent, method="nmfd", source_names=["song", "b"], force=True)
    with pytest.raises(TypeError, match="method must be"):
        separate_file(song, song.parent / "out", method=3)


def test_a_trained_pipeline_names_the_stems(song, tmp_path):
    trained = make_pipeline(STFT(), SupervisedNMF(max_iter=5, random_state=0), Resynthesis())
    trained.fit(*make_mixtures(2, duration=1, sample_rate=8000, random_state=1))
    result = separate_file(song, tmp_path / "out", method=trained)
    assert [path.stem for path in result.paths] == ["flute", "cello"]
