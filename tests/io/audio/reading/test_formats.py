import http.server
import io
import struct
import threading
import tracemalloc
import warnings

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_tensorsep._io.audio.reading import audio_info, is_audio, read_audio, read_blocks
from tests.io.audio.reading.samples import BY_SOUNDFILE, KINDS, RATE, by_ffmpeg, tones

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("kind", KINDS)
def test_formats_are_read_whole_and_in_blocks(kind, encoded, saved):
    path = saved(encoded[kind])
    samples, rate = read_audio(path)
    assert (rate, samples.dtype) == (RATE, np.float32)
    assert is_audio(path)
    assert audio_info(path)[:2] == (RATE, 2)
    slack = 2048 if kind in ("m4a", "aac", "video") else 0
    assert 0 <= samples.shape[1] - 2 * RATE <= slack
    delay = 1024 if kind == "aac" else 0  # bare AAC cannot state its encoder's delay
    error = samples[:, delay : delay + 2 * RATE] - tones()
    assert error.std() < 0.1 * tones().std()
    blocks = list(read_blocks(path, 7001))
    assert {block.shape for block in blocks[:-1]} == {(2, 7001)}
    assert_array_equal(np.hstack(blocks), samples)


@pytest.mark.parametrize(
    ("subtype", "dtype", "rate", "n_channels"),
    [
        ("PCM_U8", "float32", 8000, 1),
        ("PCM_24", "float32", 192000, 6),
        ("PCM_32", "float64", 44100, 2),
        ("DOUBLE", "float64", 11025, 64),
    ],
)
def test_precision_rate_and_channels_are_kept(subtype, dtype, rate, n_channels, tmp_path):
    path = tmp_path / "a.wav"
    soundfile.write(path, tones(n_channels, 999).T, rate, subtype, format="WAVEX")
    samples, found = read_audio(path)
    assert (found, samples.dtype) == (rate, dtype)
    assert_array_equal(samples, soundfile.read(path, always_2d=True)[0].T)


def test_eight_planar_channels(saved):
    samples, _ = read_audio(saved(by_ffmpeg(tones(8, 9000), "matroska", "wavpack", layout="7.1")))
    assert_allclose(samples, tones(8, 9000), atol=2**-7)  # the encoder takes 8 bits


def test_a_wav_from_a_pipe_is_whole(encoded, saved):
    data = bytearray(encoded["wav"])
    data[4:8] = data[40:44] = b"\xff" * 4
    assert_array_equal(read_audio(saved(data))[0], read_audio(saved(encoded["wav"]))[0])


@pytest.mark.parametrize(
    ("kind", "after"),
    [("wav", b"cue \4\0\0\0abcd"), ("wav", bytes(300)), ("aiff", b"(c) \0\0\0\4abcd")],
    ids=["cues", "padding", "copyright"],
)
def test_what_follows_the_samples_is_not_audio(kind, after, encoded, saved):
    assert read_audio(saved(encoded[kind] + after))[0].shape == (2, 2 * RATE)


@pytest.mark.parametrize("loud", [slice(9000), slice(9000, None)], ids=["short", "long"])
def test_mp3_without_a_length_is_read_whole_whatever_the_guess(loud, saved):
    samples = tones() * (loud.start is None)
    samples[:, loud] = np.random.default_rng(0).uniform(-0.5, 0.5, samples[:, loud].shape)
    file = io.BytesIO()
    soundfile.write(file, samples.T, RATE, format="MP3", bitrate_mode="VARIABLE")
    data = file.getvalue()
    assert read_audio(saved(data[data.index(data[:2], 100) :]))[0].shape[1] >= 2 * RATE


@pytest.mark.parametrize("kind", ["mp3", "vorbis", "opus"])
def test_joined_files_are_read_to_the_end(kind, encoded, saved):
    second = io.BytesIO()
    format, subtype = BY_SOUNDFILE[kind]
    soundfile.write(second, tones().T, RATE, subtype, format=format)
    with warnings.catch_warnings(action="ignore"):
        samples, _ = read_audio(saved(encoded[kind] + second.getvalue()))
    assert samples.shape[1] == pytest.approx(4 * RATE, abs=5000)


@pytest.mark.parametrize("kind", ["wav", "flac", "mp3"])
def test_tags_are_not_audio(kind, encoded, saved):
    whole, _ = read_audio(saved(encoded[kind]))
    cover = b"" if kind == "wav" else b"ID3\3\0\0\0\1\0\0" + bytes(2**14)
    assert_array_equal(read_audio(saved(cover + encoded[kind] + b"TAG" + bytes(125)))[0], whole)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(FileNotFoundError, match="gone does not exist"):
        read_audio(tmp_path / "gone")
    with pytest.raises(IsADirectoryError, match="is a folder"):
        audio_info(tmp_path)


def test_nothing_else_is_opened(saved, encoded, tmp_path, monkeypatch):
    requests = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(404)

    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.wav").write_bytes(encoded["wav"])
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/a.mp3"
        try:
            with pytest.raises(ValueError, match="is a URL"):
                read_audio(url)
            for text in (
                f"#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n{url}\n#EXT-X-ENDLIST\n",
                "ffconcat version 1.0\nfile a.wav\n",
            ):
                with pytest.raises(ValueError, match="playlist"):
                    read_audio(saved(text.encode()))
                # FFmpeg looks past a tag, so here only its own restrictions stand in the way.
                with pytest.raises(ValueError, match="not audio"):
                    read_audio(saved(b"ID3\3\0\0\0\0\0\x0a" + bytes(10) + text.encode()))
        finally:
            server.shutdown()
    assert not requests


def test_blocks_take_constant_memory(tmp_path):
    soundfile.write(tmp_path / "a.flac", np.zeros(8_000_000, "int16"), RATE)
    tracemalloc.start()
    total = sum(block.shape[1] for block in read_blocks(tmp_path / "a.flac", 50_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 8_000_000
    assert peak < 4e6


@pytest.mark.parametrize("kind", ["mp3", "flac", "aac"])
@pytest.mark.parametrize("last", [b"", b"TAG" + bytes(125)], ids=["", "id3v1"])
def test_a_cover_at_the_end_is_not_audio(kind, last, encoded, saved, capfd):
    whole, _ = read_audio(saved(encoded[kind]))
    cover = np.random.default_rng(0).bytes(50_000)
    item = struct.pack("<II", len(cover), 2) + b"Cover Art (Front)\0" + cover
    header, footer = (
        b"APETAGEX" + struct.pack("<4I8x", 2000, len(item) + 32, 1, flags)
        for flags in (0xA0000000, 0x80000000)
    )
    found, _ = read_audio(saved(encoded[kind] + header + item + footer + last))
    assert_allclose(found, whole, atol=1e-5)
    assert not capfd.readouterr().err
