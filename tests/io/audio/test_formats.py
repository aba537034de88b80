"""Lossy stems, tags and speakers."""

import os
import struct

import av
import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose

from sklearn_tensorsep._io.audio import libraries
from sklearn_tensorsep._io.audio.codecs import CODECS
from sklearn_tensorsep._io.audio.reading import read_audio, speakers_of
from sklearn_tensorsep._io.audio.speakers import VORBIS_ORDERS, in_wav_order, with_rear_pair
from sklearn_tensorsep._io.audio.stems import StemWriter
from sklearn_tensorsep._io.audio.tags import inherited_tags, read_tags
from sklearn_tensorsep._io.manifest import read_manifest

RATE = 48000
LOSSY = ["mp3", "ogg", "opus", "m4a"]
NOISE = np.random.default_rng(0).normal(0, 0.1, (2, 2, 2 * RATE)).astype("float32")
FIVE_ONE = "FL", "FR", "FC", "LFE", "BL", "BR"
pytestmark = pytest.mark.filterwarnings("error")


def write(folder, format, stems=NOISE, rate=RATE, **options):
    names = ["flûte", "b"][: len(stems)]
    with StemWriter(folder, names, rate, stems.shape[1], format=format, **options) as writer:
        writer.write(stems)
    return writer.paths


def tones(hertz):
    return 0.3 * np.sin(2 * np.pi * np.outer(hertz, np.arange(RATE)) / RATE)


def pitches(samples):
    return np.abs(np.fft.rfft(samples[:, :RATE])).argmax(axis=1).tolist()


@pytest.mark.parametrize("format", LOSSY)
@pytest.mark.parametrize(("rate", "n_channels"), [(48000, 2), (8000, 1), (24000, 2)])
def test_lossy_stems_start_with_their_input(format, rate, n_channels, tmp_path):
    stems = NOISE[:, :n_channels, :30011]
    for path, stem in zip(write(tmp_path, format, stems, rate), stems, strict=True):
        found, found_rate = read_audio(path)
        assert (found_rate, len(found)) == (rate, n_channels)
        assert 0 <= found.shape[1] - 30011 <= (1024 if format == "m4a" else 0)
        assert np.corrcoef(found[0, :30011], stem[0])[0, 1] > 0.7


@pytest.mark.parametrize("format", LOSSY)
@pytest.mark.parametrize("bitrate", [64, 160])
def test_the_bitrate_is_followed(format, bitrate, tmp_path):
    path = write(tmp_path, format, bitrate=bitrate)[0]
    assert path.stat().st_size * 8 / 2000 == pytest.approx(bitrate, rel=0.35)


@pytest.mark.parametrize("format", CODECS)
def test_a_single_sample_can_be_written(format, tmp_path):
    paths = write(tmp_path, format, NOISE[..., :1])
    assert [path.stat().st_size > 0 for path in paths] == [True, True]
    assert list(read_manifest(tmp_path).stems) == paths


@pytest.mark.parametrize(
    ("format", "rate", "n_channels", "options", "cause"),
    [
        ("mp3", 96000, 2, {}, "96000 Hz.*Use wav or flac or ogg or m4a"),
        ("opus", 44100, 2, {}, "44100 Hz"),
        ("m4a", 192000, 2, {}, "192000 Hz"),
        ("ogg", 384000, 2, {}, "384000 Hz"),
        ("mp3", RATE, 6, {}, "2 channels, not 6"),
        ("ogg", RATE, 9, {}, "8 channels, not 9"),
        ("opus", RATE, 3, {"speakers": ("FL", "FR", "LFE")}, "speakers FL, FR, LFE"),
        ("mp3", RATE, 2, {"bitrate": 100}, "96, 112.*not 100"),
        ("mp3", 22050, 2, {"bitrate": 320}, "160 kbit/s, not 320"),
        ("m4a", RATE, 2, {"bitrate": 192000}, "12 to 576 kbit/s"),
        ("ogg", RATE, 2, {"bitrate": 8}, "not 8"),
        ("flac", RATE, 2, {"bitrate": 192}, "no bitrate"),
        ("mp3", RATE, 2, {"bits": 16}, "no number of bits"),
    ],
)
def test_what_a_codec_cannot_hold_is_refused_at_once(
    format, rate, n_channels, options, cause, tmp_path
):
    with pytest.raises(ValueError, match=cause):
        StemWriter(tmp_path / "out", ["a"], rate, n_channels, format=format, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("format", CODECS)
def test_tags_reach_the_stems_and_theirs(format, tmp_path):
    tags = {"title": "Été 夏", "artist": "Trio", "album": "One", "track": "3", "comment": "live"}
    path = write(tmp_path, format, tags=tags)[0]
    assert inherited_tags(path) == tags | {"title": "Été 夏 (flûte)"}
    write(tmp_path, "wav", NOISE[:1], force=True)
    assert sorted(own.name for own in tmp_path.iterdir()) == ["flûte.wav", "stems.json"]


def test_tags_of_the_input_s_encoding_stay_behind(tmp_path):
    tags = {"composer": "Bach", "replaygain_track_gain": "-3 dB", "itunsmpb": "0 840"}
    path = write(tmp_path, "flac", tags=tags)[1]
    assert tags.items() < read_tags(path).items()
    assert inherited_tags(path) == {"title": "b", "composer": "Bach"}


def test_tags_in_a_code_page_and_id3_s_own_keys(tmp_path):
    (path,) = write(tmp_path, "mp3", NOISE[:1], tags={"bpm": "96"})
    assert b"TBPM" in path.read_bytes()
    assert inherited_tags(path)["bpm"] == "96"
    soundfile.write(path, NOISE[0].T, RATE)
    path.write_bytes(path.read_bytes() + b"TAG" + "Café".encode("latin-1").ljust(125, b"\0"))
    assert inherited_tags(path)["title"] == "Café"


@pytest.mark.parametrize("format", ["m4a", "flac", "mp3", "opus"])
def test_where_and_on_what_it_was_recorded_stays_behind(format, tmp_path):
    private = {"location": "+48.8577+002.2950/", "com.android.model": "Phone", "gps": "48.85"}
    path = write(tmp_path, format, tags={"artist": "Trio", **private})[1]
    assert "location" in read_tags(path)
    assert inherited_tags(path) == {"title": "b", "artist": "Trio"}


def test_an_mp3_s_comment_is_kept_and_those_of_programs_are_not(tmp_path):
    texts = b"iTunNORM\0 0000 0001", b"\0hello", b"iTunSMPB\0 00000000 00000210"
    frames = b"".join(b"COMM" + (4 + len(own)).to_bytes(4) + b"\0\0\0eng" + own for own in texts)
    soundfile.write(path := tmp_path / "a.mp3", NOISE[0].T, RATE)
    path.write_bytes(b"ID3\3\0\0" + len(frames).to_bytes(4) + frames + path.read_bytes())
    assert inherited_tags(path) == {"title": "a", "comment": "hello"}


@pytest.mark.parametrize("subtype", ["VORBIS", "OPUS"])
@pytest.mark.parametrize(
    ("stored", "read"),
    [
        ([220, 440, 330], [220, 330, 440]),
        ([220, 440, 330, 550, 660, 55], [220, 330, 440, 55, 550, 660]),
        ([220, 440, 330, 770, 880, 550, 660, 55], [220, 330, 440, 55, 550, 660, 770, 880]),
    ],
)
def test_ogg_is_read_in_the_order_of_wav(subtype, stored, read, tmp_path):
    soundfile.write(tmp_path / "a.ogg", tones(stored).T, RATE, subtype)
    assert pitches(read_audio(tmp_path / "a.ogg")[0]) == read
    assert speakers_of(tmp_path / "a.ogg")[:3] == FIVE_ONE[:3]


def test_opus_channels_that_are_not_speakers_keep_their_order(tmp_path):
    stored = [220, 330, 440, 550, 660, 770]
    interleaved = tones(stored).T.reshape(1, -1).astype("float32", order="C")
    with av.open(path := tmp_path / "a.opus", "w") as output:
        stream = output.add_stream("libopus", RATE, {"mapping_family": "255"}, layout="5.1")
        frame = av.AudioFrame.from_ndarray(interleaved, "flt", "5.1")
        frame.sample_rate, frame.pts = RATE, 0
        output.mux(stream.encode(frame) + stream.encode())
    assert pitches(read_audio(path)[0]) == stored


@pytest.mark.parametrize("format", ["wav", "flac", "ogg", "opus", "m4a"])
@pytest.mark.parametrize("n_channels", range(3, 9))
def test_surround_stems_keep_their_speakers(format, n_channels, tmp_path):
    hertz = [220, 330, 440, 55, 550, 660, 770, 880][:n_channels]
    speakers = in_wav_order(VORBIS_ORDERS[n_channels])
    if format == "m4a" and n_channels in (4, 7):  # whether these survive depends on FFmpeg
        speakers, hertz = ("FL", "FR", "FC", "BC"), hertz[:4]
    (path,) = write(tmp_path, format, tones(hertz)[None], speakers=speakers)
    assert pitches(read_audio(path)[0]) == hertz
    assert with_rear_pair(speakers_of(path)) == speakers


@pytest.mark.parametrize("format", ["wav", "flac"])
@pytest.mark.parametrize("speakers", [("FL", "FR", "LFE"), ("FL", "FR", "FC", "LFE", "SL", "SR")])
def test_lossless_stems_state_any_layout(format, speakers, tmp_path):
    stems = tones(100 + 100 * np.arange(len(speakers)))[None]
    (path,) = write(tmp_path, format, stems, speakers=speakers)
    assert speakers_of(path) == speakers
    assert_allclose(read_audio(path)[0], stems[0], atol=1e-6)


def test_a_caf_file_s_own_order_is_followed(tmp_path):
    centre_first = (124 << 16) | 6  # kAudioChannelLayoutTag_MPEG_5_1_D: C L R Ls Rs LFE
    data = tones([440, 220, 330, 550, 660, 55]).T.astype(">f4").tobytes()
    chunks = {
        b"desc": struct.pack(">d4s5I", RATE, b"lpcm", 1, 24, 1, 6, 32),
        b"chan": struct.pack(">3I", centre_first, 0, 0),
        b"data": bytes(4) + data,
    }
    framed = (name + struct.pack(">q", len(own)) + own for name, own in chunks.items())
    (tmp_path / "a.caf").write_bytes(b"caff\0\1\0\0" + b"".join(framed))
    assert pitches(read_audio(tmp_path / "a.caf")[0]) == [220, 330, 440, 55, 550, 660]


def test_libsndfile_closes_no_descriptor_of_ours(tmp_path, monkeypatch):
    """On Windows, only `os.close` gives a descriptor's slot back."""
    taken, dup, close = [], os.dup, os.close
    monkeypatch.setattr(libraries.os, "dup", lambda own: taken.append(dup(own)) or taken[-1])
    monkeypatch.setattr(libraries.os, "close", lambda own: taken.remove(own) or close(own))
    for format in ("wav", "m4a"):  # it refuses the second
        assert read_audio(write(tmp_path / format, format, NOISE[:1])[0])[1] == RATE
    assert taken == []
