import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_tensorsep._io.audio import decoders
from sklearn_tensorsep._io.audio.clips import Clip, checked_span
from sklearn_tensorsep._io.audio.encoding import Encoding
from sklearn_tensorsep._io.audio.reading import read_audio
from tests.io.audio.reading.samples import KINDS, RATE, by_ffmpeg, tones

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("start", "end"), [(1.5, 1.75), (1.25, None), (0, 0.3), (0.5, 99)])
def test_a_clip_is_that_stretch_of_the_whole(kind, start, end, encoded, saved, monkeypatch):
    monkeypatch.setattr(decoders, "_RUN_UP_SECONDS", 1.0)  # or these short files are read whole
    path = saved(encoded[kind])
    expected = read_audio(path)[0][:, round(start * RATE) : end and round(end * RATE)]
    assert_allclose(read_audio(Clip(path, start, end))[0], expected, atol=2e-3)
    with pytest.raises(ValueError, match=r"ends at 2\.0\d s, so nothing follows the start, 3 s"):
        read_audio(Clip(path, 3))


@pytest.mark.parametrize("kind", ["wav", "flac", "vorbis", "opus", "mp3", "m4a", "alac", "video"])
def test_a_clip_decodes_little_else(kind, encoded, saved, monkeypatch):
    lengths, reordered = [], decoders._reordered
    monkeypatch.setattr(decoders, "_CHUNK_SAMPLES", 1024)
    monkeypatch.setattr(decoders, "_RUN_UP_SECONDS", 0.1)
    monkeypatch.setattr(
        decoders, "_reordered", lambda own, how: lengths.append(own.shape[1]) or reordered(own, how)
    )
    read_audio(Clip(saved(encoded[kind]), 1, 1.1))
    assert 0.1 * RATE <= sum(lengths) < 0.4 * RATE


def test_a_clip_of_the_leanest_mp3_is_that_stretch_too(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.1, (12 * 24000, 2)).astype("float32")
    bursts = noise * (np.arange(len(noise)) % 60000 > 50000)[:, None]
    Encoding("mp3", None, 8, 24000).write(path := tmp_path / "a.mp3", [bursts], len(bursts), 1, {})
    for start in (7.1, 9.6):
        expected = read_audio(path)[0][:, round(start * 24000) :]
        assert_allclose(read_audio(Clip(path, start))[0], expected, atol=1e-4)


def test_times_are_seconds_or_a_clock():
    assert checked_span("1:30.5", "1:00:00") == (90.5, 3600)
    assert checked_span(None, "7") == (0, 7)
    for start, end in [("1:75", None), ("soon", None), (-1, None), (5, 5), ("nan", None)]:
        with pytest.raises(ValueError, match="start"):
            checked_span(start, end)


def test_a_clip_of_a_stream_that_was_joined_late_is_that_stretch_too(saved, monkeypatch):
    monkeypatch.setattr(decoders, "_RUN_UP_SECONDS", 0.5)
    pages = by_ffmpeg(tones(2, 6 * RATE), "ogg", "libopus").split(b"OggS")
    path = saved(b"OggS".join(pages[:3] + pages[5:]))
    assert_allclose(read_audio(Clip(path, 2))[0], read_audio(path)[0][:, 2 * RATE :], atol=2e-3)
