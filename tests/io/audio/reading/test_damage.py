import io
import warnings
from contextlib import nullcontext

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_tensorsep import Recording, separate
from sklearn_tensorsep._io.audio.encoding import Encoding
from sklearn_tensorsep._io.audio.reading import audio_info, is_audio, read_audio
from tests.io.audio.reading.samples import BY_FFMPEG, BY_SOUNDFILE, KINDS, RATE, by_ffmpeg, tones

pytestmark = pytest.mark.filterwarnings("error")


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
