import http.server
import io
import struct
import threading
import tracemalloc
import warnings
from contextlib import nullcontext

import av
import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_tensorsep import Recording, separate
from sklearn_tensorsep._io.audio import decoders
from sklearn_tensorsep._io.audio.clips import Clip, checked_span
from sklearn_tensorsep._io.audio.encoding import Encoding
from sklearn_tensorsep._io.audio.reading import audio_info, is_audio, read_audio, read_blocks

RATE = 48000
pytestmark = pytest.mark.filterwarnings("error")
BY_FFMPEG = {
    "m4a": ("ipod", "aac"),
    "alac": ("ipod", "alac"),
    "aac": ("adts", "aac"),
    "ogg-flac": ("ogg", "flac"),
    "webm": ("webm", "libopus"),
    "video": ("mp4", "aac"),
}
BY_SOUNDFILE = {
    "wav": ("WAV", "PCM_16"),
    "rf64": ("RF64", "FLOAT"),
    "aiff": ("AIFF", "PCM_24"),
    "flac": ("FLAC", "PCM_16"),
    "vorbis": ("OGG", "VORBIS"),
    "opus": ("OGG", "OPUS"),
    "mp3": ("MP3", "MPEG_LAYER_III"),
}
KINDS = [*BY_SOUNDFILE, *BY_FFMPEG]


def tones(n_channels=2, n_samples=2 * RATE):
    hertz = 220 + 111 * np.arange(n_channels)[:, None]
    return (0.4 * np.sin(2 * np.pi * hertz * np.arange(n_samples) / RATE)).astype("float32")


def by_ffmpeg(samples, container, codec, *, layout="stereo", picture=False, options=None):
    file = io.BytesIO()
    with av.open(file, "w", format=container, options=options) as output:
        video = output.add_stream("mpeg4", rate=1, width=16, height=16) if picture else None
        stream = output.add_stream(codec, rate=RATE, layout=layout)
        frame = av.AudioFrame.from_ndarray(samples.T.reshape(1, -1).copy(), "flt", layout)
        frame.sample_rate, frame.pts = RATE, 0
        output.mux(stream.encode(frame) + stream.encode())
        if video:
            output.mux(video.encode(av.VideoFrame(16, 16, "yuv420p")) + video.encode())
    return file.getvalue()


@pytest.fixture(scope="module")
def encoded():
    files = {k: by_ffmpeg(tones(), *how, picture=k == "video") for k, how in BY_FFMPEG.items()}
    for kind, (format, subtype) in BY_SOUNDFILE.items():
        file = io.BytesIO()
        soundfile.write(file, tones().T, RATE, subtype, format=format)
        files[kind] = file.getvalue()
    return files


@pytest.fixture
def saved(tmp_path):
    def save(data):
        path = tmp_path / "Mon été.M3U8"  # the extension must not matter
        path.write_bytes(data)
        return path

    return save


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


@pytest.mark.parametrize("kind", [*BY_SOUNDFILE, "aac", "ogg-flac", "webm"])
def test_truncated_file_is_read_as_far_as_it_goes(kind, encoded, saved):
    whole, _ = read_audio(saved(encoded[kind]))
    with pytest.warns(UserWarning, match="Mon été.*truncated"):
        part, _ = read_audio(saved(encoded[kind][: len(encoded[kind]) * 9 // 10]))
    assert 0.4 * RATE < part.shape[1] < whole.shape[1]
    assert_allclose(part[:, :-2048], whole[:, : part.shape[1] - 2048], atol=1e-4)


@pytest.mark.parametrize(
    ("kind", "mark", "offset", "order"),
    [
        ("wav", b"data", 4, "little"),
        ("rf64", b"ds64", 16, "little"),
        ("aiff", b"SSND", 4, "big"),
        ("flac", b"fLaC", 22, "big"),
    ],
)
@pytest.mark.parametrize("stated", [0, 1001, 90_000, 2**31 - 1])
def test_wrong_length_in_header(kind, mark, offset, order, stated, encoded, saved):
    whole, _ = read_audio(saved(encoded[kind]))
    data = bytearray(encoded[kind])
    at = data.index(mark) + offset
    data[at : at + 4] = stated.to_bytes(4, order)
    if kind == "aiff" and stated in (1001, 90_000):
        with pytest.raises(ValueError, match="more sound than its header states"):
            read_audio(saved(data))
        return
    # In these, 0 means "unknown", or the decoder goes by something else.
    is_harmless = (kind, stated) in [("aiff", 0), ("rf64", 2**31 - 1)]
    is_harmless |= kind == "flac" and stated < 2 * RATE
    with nullcontext() if is_harmless else pytest.warns(UserWarning, match="wrong length"):
        samples, _ = read_audio(saved(data))
    assert_array_equal(samples, whole)


def test_joined_flac_files_are_not_cut_at_the_first(saved):
    noise = np.random.default_rng(0).normal(0, 0.1, (2 * RATE, 2))
    soundfile.write(file := io.BytesIO(), noise, RATE, format="FLAC")
    with pytest.raises(ValueError, match="is damaged"):
        read_audio(saved(2 * file.getvalue()))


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


@pytest.mark.parametrize("kind", KINDS)
def test_damage_gives_a_result_or_our_error(kind, encoded, saved):
    random = np.random.default_rng(0)
    for trial in range(12):
        data = np.frombuffer(encoded[kind], np.uint8).copy()
        data[random.integers([64, 600, len(data)][trial % 3], size=4)] = random.integers(256)
        path = saved(data[: random.integers(len(data))] if trial % 4 == 0 else data)
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                samples, _ = read_audio(path)
            is_sound = samples.size > 0 and np.isfinite(samples).all()
        except ValueError as error:
            is_sound = str(error).startswith(str(path)) and "\n" not in str(error)
        assert is_sound


@pytest.mark.parametrize(
    ("content", "cause"), [(b"", "is empty"), (b"source,onset\n" * 99, "is not audio")]
)
def test_other_files_are_refused(content, cause, saved):
    assert not is_audio(saved(content))
    with pytest.raises(ValueError, match=f"Mon été.M3U8 {cause}"):
        read_audio(saved(content))


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (np.zeros((0, 1)), "no audio samples"),
        (np.array([0, np.nan]), "NaN"),
        (np.zeros((9, 65)), "65 channels, and the limit is 64"),
    ],
)
def test_unusable_audio_is_refused(samples, cause, tmp_path):
    soundfile.write(tmp_path / "a.wav", samples, RATE, "FLOAT")
    assert is_audio(tmp_path / "a.wav")
    with pytest.raises(ValueError, match=f"a.wav.*{cause}"):
        read_audio(tmp_path / "a.wav")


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


@pytest.mark.parametrize(
    ("kind", "n_bytes"),
    [
        *((kind, 3000) for kind in ("m4a", "alac", "video", "webm", "ogg-flac")),
        *((kind, 3000) for kind in ("flac", "vorbis", "opus", "mp3")),
        ("aac", 40),
    ],
)
def test_a_damaged_packet_is_an_error(kind, n_bytes, saved):
    noise = np.random.default_rng(0).normal(0, 0.1, (2, 8 * RATE)).astype("float32")
    if kind in BY_FFMPEG:
        data = by_ffmpeg(noise, *BY_FFMPEG[kind], picture=kind == "video")
    else:
        soundfile.write(
            file := io.BytesIO(),
            noise.T,
            RATE,
            *BY_SOUNDFILE[kind][1:],
            format=BY_SOUNDFILE[kind][0],
        )
        data = file.getvalue()
    at = len(data) * 4 // 10
    with pytest.raises(ValueError, match=r"is damaged: sound is missing soon after [23]\.\d\d s"):
        read_audio(saved(data[:at] + b"\x55" * n_bytes + data[at + n_bytes :]))


def test_a_clip_of_a_stream_that_was_joined_late_is_that_stretch_too(saved, monkeypatch):
    monkeypatch.setattr(decoders, "_RUN_UP_SECONDS", 0.5)
    pages = by_ffmpeg(tones(2, 6 * RATE), "ogg", "libopus").split(b"OggS")
    path = saved(b"OggS".join(pages[:3] + pages[5:]))
    assert_allclose(read_audio(Clip(path, 2))[0], read_audio(path)[0][:, 2 * RATE :], atol=2e-3)


def test_a_rate_under_the_lowest_is_refused(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros(20_000), 1)
    with pytest.raises(ValueError, match=r"a\.wav has a sample rate of 1 Hz.*1,000 to 768,000"):
        audio_info(tmp_path / "a.wav")
    with pytest.raises(ValueError, match=r"sample rate must be .* at least 1000"):
        separate(Recording(np.random.default_rng(0).normal(size=2000), 1))


@pytest.mark.parametrize("n_frames", [1, 3])
def test_an_mp3s_zeroed_frames_are_an_error(n_frames, tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.1, (2 * RATE, 2)).astype("float32")
    Encoding("mp3", None, 128).write(path := tmp_path / "a.mp3", [noise], len(noise), 1, {})
    data = path.read_bytes()
    at, size = len(data) - 50 * 384, n_frames * 384  # a frame has 384 bytes
    path.write_bytes(data[:at] + bytes(size) + data[at + size :])
    with pytest.raises(ValueError, match="is damaged"):
        read_audio(path)


def test_vorbis_with_attacks_is_not_taken_for_damaged(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.2, 20 * RATE)
    bursts = (noise * np.exp(-(np.arange(len(noise)) % 7001) / 300)).astype("float32")[:, None]
    Encoding("ogg", n_channels=1).write(path := tmp_path / "a.ogg", [bursts], len(bursts), 1, {})
    assert_array_equal(read_audio(path)[0][0], soundfile.read(path, dtype="float32")[0])


def test_damaged_wavpack_is_an_error_and_not_noise(saved):
    data = by_ffmpeg(tones(2, 4 * RATE), "wv", "wavpack")
    at = len(data) * 4 // 10
    with pytest.raises(ValueError, match="is damaged"):
        read_audio(saved(data[:at] + bytes(40) + data[at + 40 :]))
