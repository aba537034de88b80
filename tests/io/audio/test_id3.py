import av
import numpy as np
import pytest

from sklearn_tensorsep._io.audio.encoding import Encoding
from sklearn_tensorsep._io.audio.reading import read_audio
from sklearn_tensorsep._io.audio.tags import read_tags


@pytest.mark.parametrize("words", ["Row, row\nyour boat", "Ёлочка, 聖夜 🎄"])
def test_comments_and_lyrics_are_where_players_look(words, tmp_path):
    tags = {"comment": words[::-1], "lyrics": words, "mood": "calm", "title": words[:6]}
    path, audio = tmp_path / "a.mp3", np.zeros((5000, 2), "float32")
    Encoding("mp3").write(path, [audio], len(audio), 1, tags)
    if int(av.__version__.split(".")[0]) >= 19:  # before, FFmpeg writes both as free text
        assert [path.read_bytes().count(kind) for kind in (b"COMM", b"USLT", b"TXXX")] == [1, 1, 1]
    assert read_tags(path).items() >= tags.items()
    assert read_audio(path)[0].shape == (2, 5000)
