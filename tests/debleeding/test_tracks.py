"""The files that `debleed` reads and writes."""

import os
import wave

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_tensorsep import debleed, make_separator, separate_file
from sklearn_tensorsep._cli import main
from sklearn_tensorsep._io.audio.chunks import add_chunks, broadcast_chunk
from sklearn_tensorsep._io.audio.tags import read_tags
from sklearn_tensorsep._io.audio.twins import Twin

RATE, NOON = 8000, 2**33 + 12345
pytestmark = pytest.mark.usefixtures("levels_alone")


@pytest.fixture(scope="module")
def images(close, bursts):
    return close(bursts(2, 3))[..., :-1]


@pytest.fixture
def pair(images, save_each):
    return save_each(images.sum(axis=0))


def error_of(true, found):
    return np.sum((true - found) ** 2)


@pytest.mark.parametrize(
    ("name", "format", "subtype"),
    [
        *(("a.wav", "WAV", kind) for kind in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "DOUBLE")),
        ("a.WAV", "WAVEX", "FLOAT"),
        ("a.wav", "RF64", "PCM_24"),
        ("a.flac", "FLAC", "PCM_16"),
        ("a.flac", "FLAC", "PCM_24"),
        ("a.aif", "AIFF", "PCM_24"),
        ("a.caf", "CAF", "FLOAT"),
    ],
)
def test_a_file_keeps_its_format_and_sums_with_its_bleed(
    name, format, subtype, images, save, tmp_path
):
    gain = 1 / np.abs(images.sum(axis=0)).max()
    path = save(name, gain * images.sum(axis=0), subtype, format=format)
    result = debleed(path, tmp_path / "clean", bleed=True)
    assert [p.name for p in result.paths + result.bleed_paths] == [name, f"a-bleed{name[1:]}"]
    files = path, *result.paths, *result.bleed_paths
    facts = {(i.format, i.subtype, i.frames, i.samplerate) for i in map(soundfile.info, files)}
    assert facts == {(format, subtype, images.shape[2], RATE)}
    raw, clean, bleed = (soundfile.read(file)[0].T for file in files)
    assert_allclose(clean + bleed, raw, rtol=0, atol=1e-7 * ("PCM" not in subtype))
    own = gain * images[[0, 1], [0, 1]]
    assert error_of(own, clean) < 0.4 * error_of(own, raw)


def test_what_would_pass_full_scale_stays_in_range_and_keeps_the_sum():
    samples = np.array([0.75, -0.75, 0.5, -0.5, -1.0])
    rest, part = Twin(None, "WAV", "PCM_16").split(samples, np.array([-0.5, 0.5, 2, -2, 1]))
    assert_array_equal(rest + part, samples)
    assert -1 <= min(*rest, *part) < max(*rest, *part) <= 1 - 2**-15


def test_a_broadcast_wav_keeps_its_chunks_and_a_flac_its_tags(images, save, tmp_path):
    first = save("a.wav", images.sum(axis=0)[0], "PCM_24", reference=0)
    with soundfile.SoundFile(second := first.with_name("b.flac"), "w", RATE, 1) as file:
        file.title = "Viola"
        file.write(images.sum(axis=0)[1])
    wav, flac = debleed([first, second], tmp_path / "clean").paths
    assert first.read_bytes()[12:622] in wav.read_bytes()
    assert b"iXML\7\0\0\0<SCENE>\0" in wav.read_bytes()
    assert int.from_bytes(wav.read_bytes()[4:8], "little") == wav.stat().st_size - 8
    with wave.open(str(wav)) as file:
        assert file.getnframes() == images.shape[2]
    assert read_tags(flac)["title"] == "Viola"


def test_chunks_go_into_a_file_of_the_long_format(save):
    path = save("a.wav", samples := np.linspace(-0.5, 0.5, 101), format="RF64")
    add_chunks(path, [broadcast_chunk(NOON)])
    assert read_tags(path)["time_reference"] == str(NOON)
    assert int.from_bytes(path.read_bytes()[20:28], "little") == path.stat().st_size - 8
    assert_allclose(soundfile.read(path)[0], samples, atol=1e-7)


def test_files_are_placed_by_their_time_references(close, bursts, save, tmp_path):
    images = close(bursts(3, 20))
    spans = slice(0, 20 * RATE), slice(6 * RATE + 17, 20 * RATE - 5), slice(301, 14 * RATE)
    paths = [
        save(f"{k}.wav", images.sum(axis=0)[k, span], reference=NOON + span.start)
        for k, span in enumerate(spans)
    ]
    for k, path in enumerate(debleed(paths, tmp_path / "clean").paths):
        assert read_tags(path)["time_reference"] == str(NOON + spans[k].start)
        clean, own = soundfile.read(path)[0], images[k, k, spans[k]]
        assert len(clean) == len(own)
        all_there = slice(spans[1].start - spans[k].start, spans[2].stop - spans[k].start)
        before = error_of(own[all_there], soundfile.read(paths[k])[0][all_there])
        assert error_of(own[all_there], clean[all_there]) < 0.4 * before


def test_without_references_files_start_together(images, save, tmp_path):
    paths = save("a.wav", images.sum(axis=0)[0]), save("b.wav", images.sum(axis=0)[1, :-900])
    clean = soundfile.read(debleed(paths, tmp_path / "clean").paths[1])[0]
    own = images[1, 1, :-900]
    assert error_of(own, clean) < 0.4 * error_of(own, soundfile.read(paths[1])[0])


def test_a_lossy_file_becomes_a_wav(images, save, tmp_path):
    path = save("a.ogg", images.sum(axis=0), "VORBIS")
    with pytest.warns(UserWarning, match=r"becomes a\.wav, in floating point"):
        (clean,) = debleed(path, tmp_path / "clean").paths
    assert soundfile.info(clean).frames == soundfile.info(path).frames


@pytest.mark.parametrize(
    ("first", "second", "options", "cause"),
    [
        ({}, {"sample_rate": 16000}, {}, r"b\.wav is at 16000 Hz, but .*a\.wav is at 8000"),
        ({"reference": 0}, {"reference": 63 * RATE}, {}, r"b\.wav starts 1:00 after .*a\.wav"),
        ({"reference": NOON}, {}, {}, r"b\.wav has no time reference"),
        ({}, {"name": "other/A.wav"}, {}, "would both be written to"),
        ({}, {"name": "a-bleed.wav"}, {"bleed": True}, "would both be written to"),
        ({}, {}, {"players": [1, 2, 3]}, "3 entries in players"),
        ({}, {}, {"players": ["alto", " "]}, "has no name"),
        ({}, {}, {"amount": -3}, "amount must be a number of at least 0"),
    ],
)
def test_errors_name_their_cause_and_leave_nothing(
    first, second, options, cause, images, save, tmp_path
):
    mixture = images.sum(axis=0)
    paths = [save("a.wav", mixture[0], **first)]
    paths.append(save(**{"name": "b.wav", "samples": mixture[1, :-9]} | second))
    with pytest.raises(ValueError, match=cause):
        debleed(paths, tmp_path / "clean", **options)
    assert os.listdir(tmp_path) == ["raw"]


def test_one_microphone_is_refused(pair, tmp_path):
    with pytest.raises(ValueError, match="is one microphone"):
        debleed(pair[0], tmp_path / "clean")


@pytest.mark.parametrize("way", ["same folder", "hard link", "linked folder"])
def test_an_input_is_never_replaced(way, pair, tmp_path):
    before, folder = pair[1].read_bytes(), tmp_path / ("raw" if way == "same folder" else "clean")
    if way == "hard link":
        folder.mkdir()
        os.link(pair[1], folder / pair[0].name)
    elif way == "linked folder":
        folder.symlink_to(pair[0].parent)
    with pytest.raises(ValueError, match="is an input and is never replaced"):
        debleed(pair, folder, force=True)
    assert pair[1].read_bytes() == before


def test_earlier_results_need_force_and_outlive_a_failure(pair, tmp_path, monkeypatch):
    (folder := tmp_path / "clean").mkdir()
    (earlier := folder / "0.wav").write_text("earlier")
    with pytest.raises(FileExistsError, match="--force"):
        debleed(pair, folder)
    write = Twin.write

    def fail_on_the_second(self, *arguments):
        if self.original == pair[1]:
            raise OSError(28, "No space left on device")
        write(self, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Twin, "write", fail_on_the_second)
        with pytest.raises(OSError, match="clean cannot be written: No space"):
            debleed(pair, folder, force=True)
    assert (os.listdir(folder), earlier.read_text()) == (["0.wav"], "earlier")
    debleed(pair, folder, force=True)
    assert sorted(os.listdir(folder)) == ["0.wav", "1.wav"]


def test_the_command_says_who_is_where_and_passes_its_options_on(pair, tmp_path, capsys):
    raw, out = str(pair[0].parent), tmp_path / "out"
    assert main(["debleed", raw, "-o", str(out / "plain")]) == 0
    assert capsys.readouterr().out.splitlines()[:2] == ["0.wav: player 1", "1.wav: player 2"]
    options = ["--players", "alto, tenor", "--amount", "6dB", "--bleed", "-o", str(out / "less")]
    assert main(["debleed", raw, *options]) == 0
    assert "1.wav: player tenor\nWrote 4 files" in capsys.readouterr().out
    expected = debleed(raw, out / "python", amount=6, bleed=True).bleed_paths[0]
    assert_array_equal(soundfile.read(out / "less/0-bleed.wav")[0], soundfile.read(expected)[0])
    assert main(["debleed", raw, str(tmp_path / "*.flac"), "-o", str(out / "part")]) == 1
    assert not (out / "part").exists()


@pytest.mark.parametrize("format", ["wav", "flac"])
@pytest.mark.parametrize("reference", [NOON, None])
def test_stems_of_separate_keep_the_reference_moved_by_the_start(
    format, reference, images, save, tmp_path
):
    path = save("take.wav", images.sum(axis=0), reference=reference)
    method = make_separator("nmfd", random_state=0).set_params(model__max_iter=2)
    result = separate_file(path, tmp_path / "stems", method=method, start=1.25, format=format)
    for stem in result.paths:
        assert read_tags(stem).get("time_reference") == (reference and str(reference + 10000))
    total = sum(soundfile.read(stem)[0] for stem in result.paths)
    assert_allclose(total.T, images.sum(axis=0)[:, 10000:], atol=1e-5)
