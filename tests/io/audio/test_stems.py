import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_tensorsep._io.audio import encoding
from sklearn_tensorsep._io.audio.codecs import CODECS
from sklearn_tensorsep._io.audio.reading import read_audio
from sklearn_tensorsep._io.audio.stems import StemWriter
from sklearn_tensorsep._io.files import write_text
from sklearn_tensorsep._io.manifest import Job
from sklearn_tensorsep._io.names import output_folders, safe_names

STEMS = np.random.default_rng(0).uniform(-0.9, 0.9, (2, 2, 3000)).astype("float32")


def write(folder, stems=STEMS, names="ab", report=None, **options):
    with StemWriter(folder, list(names), 8000, 2, **options) as writer:
        for block in np.array_split(stems, 3, axis=2):
            writer.write(block)
        if report:
            writer.add_file("report.html", report)
    return writer


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_float_stems_are_exact_even_past_full_scale(tmp_path):
    writer = write(tmp_path / "song", 5 * STEMS, report="<p>")
    assert os.listdir(tmp_path) == ["song"]
    assert sorted(contents(tmp_path / "song")) == ["a.wav", "b.wav", "report.html", "stems.json"]
    assert (writer.gain, soundfile.info(writer.paths[0]).format) == (1, "WAV")
    assert_array_equal([read_audio(path)[0] for path in writer.paths], 5 * STEMS)


@pytest.mark.parametrize("format", ["wav", "flac"])
@pytest.mark.parametrize("bits", [16, 24])
@pytest.mark.parametrize("peak", [0.5, 4, -4])
def test_integer_stems_share_one_gain(format, bits, peak, tmp_path):
    stems = STEMS.copy()
    stems[1, 0, 1500] = peak
    writer = write(tmp_path / "song", stems, format=format, bits=bits)
    assert writer.gain == pytest.approx(min(1, 1 / abs(peak)), rel=1e-4)
    read = [read_audio(path)[0] for path in writer.paths]
    assert_allclose(read, writer.gain * stems, atol=2.0 ** (1 - bits))


def test_huge_stems_become_rf64(tmp_path, monkeypatch):
    monkeypatch.setattr(encoding, "_LARGEST_WAV_BYTES", 1000)
    path = write(tmp_path / "song").paths[1]
    assert soundfile.info(path).format == "RF64"
    assert_array_equal(read_audio(path)[0], STEMS[1])


@pytest.mark.parametrize("format", ["wav", "flac"])
def test_force_removes_stale_stems_and_nothing_else(format, tmp_path):
    write(tmp_path, names="cd", format=format, report="old")
    shutil.copy(tmp_path / f"c.{format}", tmp_path / f"keeper.{format}")
    soundfile.write(tmp_path / "mine.wav", np.zeros(9), 8000)
    with pytest.raises(FileExistsError, match="--force"):
        write(tmp_path)
    write(tmp_path, force=True, inputs=[tmp_path / f"d.{format}"])
    kept = {f"d.{format}", f"keeper.{format}", "mine.wav", "stems.json"}
    assert set(contents(tmp_path)) == {"a.wav", "b.wav", *kept}


def test_force_keeps_an_edited_stem_and_another_inputs(tmp_path):
    write(tmp_path, job=Job("01.wav", "one"))
    with (tmp_path / "a.wav").open("r+b") as file:
        file.seek(5000)
        file.write(b"edit")
    write(tmp_path, format="flac", job=Job("renamed.wav", "one"), force=True)
    assert set(contents(tmp_path)) == {"a.wav", "a.flac", "b.flac", "stems.json"}
    write(tmp_path, names="cd", job=Job("01.wav", "two"), force=True)
    assert set(contents(tmp_path)) == {"a.wav", "a.flac", "b.flac", "c.wav", "d.wav", "stems.json"}


@pytest.mark.parametrize("flaw", ["missing", "cut", "list", "newer", "outside"])
def test_without_a_sound_manifest_nothing_is_removed(flaw, tmp_path):
    write(folder := tmp_path / "song")
    shutil.copy(folder / "a.wav", tmp_path)
    text = (folder / "stems.json").read_text()
    (folder / "stems.json").unlink()
    flawed = {
        "cut": text[:200],
        "list": "[]",
        "newer": json.dumps(json.loads(text) | {"format": 2}),
        "outside": text.replace('"a.wav"', '"../a.wav"').replace('"b.wav"', '".."'),
    }
    if flaw in flawed:
        (folder / "stems.json").write_text(flawed[flaw])
    write(folder, names="cd", force=True)
    assert {"a.wav", "b.wav"} < set(contents(folder))
    assert (tmp_path / "a.wav").exists()


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such permissions")
def test_a_replaced_file_keeps_its_permissions_and_its_link(tmp_path):
    stem, link = write(tmp_path / "song").paths[0], tmp_path / "link"
    stem.chmod(0o600)
    write(tmp_path / "song", force=True)
    link.symlink_to("song/a.wav")
    write_text(link, "new", force=True)
    assert (link.is_symlink(), stem.read_text(), stem.stat().st_mode & 0o777) == (
        True,
        "new",
        0o600,
    )


def test_problems_are_found_before_the_work(tmp_path):
    source = tmp_path / "a.wav"
    source.write_text("input")
    with pytest.raises(ValueError, match="is an input"):
        StemWriter(tmp_path, ["a"], 8000, 1, force=True, inputs=[source])
    with pytest.raises(OSError, match="cannot be written"):
        StemWriter(source / "below", ["a"], 8000, 1)
    with pytest.raises(ValueError, match="8 channels"):
        StemWriter(tmp_path / "new", ["a"], 8000, 9, format="flac")
    with pytest.raises(ValueError, match="768000 Hz"):
        StemWriter(tmp_path / "new", ["a"], 768000, 1, format="flac")
    assert contents(tmp_path) == {"a.wav": b"input"}


def test_bad_blocks_and_names_leave_nothing(tmp_path):
    with pytest.raises(ValueError, match="NaN"):
        write(tmp_path / "song", STEMS * np.nan)
    with pytest.raises(ValueError, match="shape"):
        write(tmp_path / "song", STEMS[:1])
    writer = StemWriter(tmp_path / "song", ["a"], 8000, 1)
    with pytest.raises(ValueError, match="plain file name"), writer:
        writer.add_file("../report.html", "")
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("failing", range(6))
def test_interruption_restores_the_earlier_run(failing, tmp_path, monkeypatch):
    write(tmp_path)
    before, rename, calls = contents(tmp_path), Path.rename, iter(range(99))

    def interrupted(*paths):
        if next(calls) == failing:
            raise KeyboardInterrupt
        return rename(*paths)

    monkeypatch.setattr(Path, "rename", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, -STEMS, force=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("format", CODECS)
@pytest.mark.parametrize("while_encoding", [False, True])
def test_full_disk_leaves_nothing(format, while_encoding, tmp_path):
    resource = pytest.importorskip("resource")
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)

    def run():
        with StemWriter(tmp_path / "song", ["a", "b"], 8000, 2, format=format) as writer:
            writer.write(STEMS)
            resource.setrlimit(resource.RLIMIT_FSIZE, (1000, usual[1]))
            if not while_encoding:
                writer.write(STEMS)

    try:
        with pytest.raises(OSError, match="song cannot be written"):
            run()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert not os.listdir(tmp_path)


def test_sudden_death_leaves_nothing_that_looks_finished(tmp_path):
    script = (
        "import os; from sklearn_tensorsep._io.audio.stems import StemWriter\n"
        "with StemWriter('song', ['a'], 8000, 1) as w: w.write([[[0.5]]]); os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 9
    assert [name[0] for name in os.listdir(tmp_path)] == ["."]
    assert not list(tmp_path.rglob("*.wav"))


@given(st.lists(st.text("aA./\\-2 \0é", max_size=4) | st.text(max_size=300), max_size=8))
def test_safe_names_are_distinct_and_stay_inside(names):
    safe = safe_names(names)
    assert len({name.casefold() for name in safe}) == len(names)
    assert all(Path(name).name == name and name[0] != "." for name in safe)


def test_names_stay_recognisable():
    names = ["Flûte 1", "a", "A", "a-2", "NUL", ".."]
    assert safe_names(names) == ["Flûte 1", "a", "A-3", "a-2", "_NUL", "source"]
    inputs = ["trio.flac", "x/mix.wav", "y/mix.wav", "duo.wav", "duo.mp3"]
    expected = ["trio", "x-mix", "y-mix", "duo-wav", "duo-mp3"]
    assert output_folders(inputs, "out") == [Path("out", name) for name in expected]


def test_write_text_replaces_only_with_force(tmp_path):
    path = tmp_path / "new" / "a.txt"
    write_text(path, "é")
    with pytest.raises(FileExistsError):
        write_text(path, "other")
    assert path.read_bytes() == "é".encode()
    write_text(path, b"\0", force=True)
    assert contents(path.parent) == {"a.txt": b"\0"}
