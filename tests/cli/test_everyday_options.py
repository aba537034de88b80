"""Two stems, folders and patterns, resuming, stretches, and what the stems inherit."""

import io
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose
from PIL import Image

from sklearn_tensorsep import separate_file
from sklearn_tensorsep._io.audio.covers import Cover, cover_of
from sklearn_tensorsep._io.audio.reading import read_audio, speakers_of
from sklearn_tensorsep._io.audio.stems import StemWriter
from sklearn_tensorsep._io.audio.tags import read_tags
from sklearn_tensorsep._io.scores.score import read_score, write_notes
from sklearn_tensorsep.datasets import make_mixtures
from sklearn_tensorsep.metrics import snr


def written(folder):
    return {path.stem: read_audio(path)[0] for path in Path(folder).glob("*.wav")}


@pytest.fixture
def trio(tensorsep):
    (mixture,), (stems,) = make_mixtures(
        1, n_sources=3, duration=5, sample_rate=16000, hints="notes", random_state=0
    )
    soundfile.write("trio.wav", mixture.samples.T, 16000, "FLOAT")
    write_notes("trio.csv", mixture.notes, mixture.source_names)
    return dict(zip(mixture.source_names, stems, strict=True))


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ("--two-stems cello", "cello"),
        ("--two-stems cello -i cello", "cello"),
        ("--two-stems vc -i flute,cello,clarinet", "vc"),
        ("--two-stems 2 --score trio.csv --report", "cello"),
    ],
)
def test_two_stems_are_one_source_and_all_the_others(tensorsep, trio, options, name):
    assert tensorsep(f"separate trio.wav {options}").status == 0
    stems = written("separated/trio")
    assert stems.keys() == {name, f"no_{name}"}
    assert snr(trio["cello"], stems[name]) > 6
    assert_allclose(sum(stems.values()), sum(trio.values()), atol=1e-5)


@pytest.mark.parametrize("name", ["vocals", "other", "accompaniment"])
def test_two_stems_of_a_song_need_no_instruments(tensorsep, make_song, name):
    song, stems, _ = make_song()
    soundfile.write("song.wav", song.samples.T, song.sample_rate, "FLOAT")
    result = separate_file("song.wav", "out", two_stems=name)
    assert (result.method, [own.stem for own in result.paths]) == ("song", [name, f"no_{name}"])
    true = {"vocals": stems[0], "other": stems[3], "accompaniment": stems[1:].sum(axis=0)}[name]
    assert snr(true, read_audio(result.paths[0])[0]) > 3


def test_two_stems_by_number(tensorsep, quick, duet):
    tensorsep(f"separate duet.wav -n 3 -o all {quick}")
    tensorsep(f"separate duet.wav -n 3 --two-stems 3 {quick}")
    every, two = written("all/duet"), written("separated/duet")
    assert_allclose(two["source-3"], every["source-3"])
    assert_allclose(two["no_source-3"], every["source-1"] + every["source-2"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--two-stems vocls", "nearest names are vocals"),
        ("--two-stems oboe -i flute,cello", "1 flute, 2 cello"),
        ("--two-stems 4 -n 3", "no source '4'"),
        ("--two-stems drums --ranges C2-C4,C4-C6", "List the instruments"),
        ("--two-stems 0", "no source '0'"),
        ("--two-stems 1 -n 1", "would be silent"),
        ("--two-stems rest", "Name the source"),
        ("--start 1:00", "ends at 2.00 s"),
        ("--start 1 --end 0.5", "after the start"),
        ("--end 1m30", "m:ss"),
        ("--bitrate 192k", "WAV has no bitrate"),
        ("--format mp3 --bitrate 320", "not 320"),
    ],
)
def test_bad_options_give_one_line_and_no_stems(tensorsep, quick, duet, options, cause):
    status, _, (error,) = tensorsep(f"separate duet.wav {options} {quick}")
    assert status == 1
    assert cause in error
    assert not list(Path().glob("separated/*"))


@pytest.mark.parametrize(
    ("word", "found"),
    [
        ("album [live]", "a b"),
        ("album [live]/*", "a b c"),
        ("alb*/?.flac", "b"),
        ("album*/[ac].wav", "a"),
        ("**/c.wav", "c"),
    ],
)
def test_a_folder_or_a_pattern_means_its_audio(tensorsep, quick, duet, word, found):
    Path("album [live]/bonus").mkdir(parents=True)
    for name in ("a.wav", "b.flac", "._a.wav", "bonus/c.wav"):
        shutil.copy("duet.wav", f"album [live]/{name}")
    shutil.copy("notes.csv", "album [live]")
    assert tensorsep(f"separate -q {quick}", word, word) == (0, "", [])
    assert sorted(os.listdir("separated")) == found.split()


def test_a_word_without_audio_stops_no_other(tensorsep, quick, duet):
    Path("empty").mkdir()
    status, _, errors = tensorsep(f"separate empty *.mp3 duet.wav {quick}")
    assert (status, os.listdir("separated")) == (1, ["duet"])
    assert "without audio" in errors[0]
    assert "matches no audio" in errors[1]


def test_skip_existing_resumes_a_batch(tensorsep, quick, duet):
    shutil.copy("duet.wav", "next.wav")
    command = f"separate duet.wav next.wav --skip-existing --format mp3 {quick}"
    tensorsep(command.replace(" next.wav", ""))
    before = Path("separated/duet/source-1.mp3").stat()
    status, out, _ = tensorsep(command)
    assert (status, ["skipped" in line for line in out.splitlines()]) == (0, [True, False, False])
    assert Path("separated/duet/source-1.mp3").stat().st_mtime_ns == before.st_mtime_ns

    Path("separated/next/source-2.mp3").unlink()
    assert "--force" in tensorsep(command).errors[0]
    assert tensorsep(f"{command} --force").out.count("skipped") == 1
    assert Path("separated/next/source-2.mp3").exists()

    Path("other").mkdir()
    soundfile.write("other/duet.wav", -duet.samples.T, 8000, "FLOAT")
    assert "--force" in tensorsep(command.replace("duet.wav", "other")).errors[0]
    assert tensorsep(command.replace("duet.wav next.wav", "**/*.mp3")).status == 1


@pytest.mark.parametrize("options", ["", "--align", "--set pretrained=false"])
def test_a_score_s_times_count_from_the_start_of_the_file(tensorsep, trio, options):
    command = f"separate trio.wav --score trio.csv --start 0:01.5 --end 4.5 {options}"
    assert tensorsep(command)[::2] == (0, [])
    stems = written("separated/trio")
    true = np.array([trio[name][:, 24000:72000] for name in stems])
    assert snr(true, list(stems.values())).min() > 10


def test_transcribed_times_count_from_the_start_of_the_file(tensorsep, trio):
    assert tensorsep("transcribe trio.wav -n 3 --start 3 -o heard.csv").status == 0
    onsets = [note[1] for note in read_score("heard.csv").notes]
    assert 3 <= min(onsets) < max(onsets) < 5


def test_stems_inherit_tags_and_speakers(tensorsep, quick):
    with soundfile.SoundFile("hall.ogg", "w", 8000, 6) as sound:
        sound.title, sound.artist = "Air", "Trio"
        sound.write(np.random.default_rng(0).normal(0, 0.1, (4000, 6)))
    assert tensorsep(f"separate hall.ogg {quick}").status == 0
    stem = "separated/hall/source-2.wav"
    assert (read_tags(stem)["title"], read_tags(stem)["artist"]) == ("Air (source-2)", "Trio")
    assert speakers_of(stem) == ("FL", "FR", "FC", "LFE", "BL", "BR")


def with_cover(duet, format, kind, codec):
    Image.new("RGB", (31, 21), "red").save(picture := io.BytesIO(), kind)
    cover = Cover(picture.getvalue(), codec, 31, 21)
    with StemWriter("album", ["air"], duet.sample_rate, 2, format=format, cover=cover) as writer:
        writer.write(duet.samples[None])
    return writer.paths[0], cover


@pytest.mark.parametrize(("given", "wanted"), [("flac", "mp3"), ("mp3", "m4a"), ("m4a", "flac")])
@pytest.mark.parametrize("picture", [("JPEG", "mjpeg"), ("PNG", "png")])
def test_stems_inherit_the_cover(tensorsep, quick, duet, given, wanted, picture):
    path, cover = with_cover(duet, given, *picture)
    assert tensorsep(f"separate album --format {wanted} {quick}")[::2] == (0, [])
    stem = Path(f"separated/air/source-2.{wanted}")
    assert cover.data in stem.read_bytes()
    assert cover_of(stem) == cover
    assert 0 <= read_audio(stem)[0].shape[1] - read_audio(path)[0].shape[1] <= 1024


def test_a_damaged_cover_stays_behind(tensorsep, quick, duet):
    path, cover = with_cover(duet, "mp3", "JPEG", "mjpeg")
    path.write_bytes(path.read_bytes().replace(cover.data, bytes(len(cover.data))))
    assert tensorsep(f"separate album --format flac {quick}").status == 0
    assert cover_of("separated/air/source-1.flac") is None


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, file names are always Unicode")
def test_names_that_the_locale_lacks_get_safe_files(tensorsep, quick, duet):
    Path("notes.csv").write_text("source,onset,offset,pitch\nFlûte,0,1,72\n笛,0,1,48\n", "utf-8")
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    words = f"-m sklearn_tensorsep separate duet.wav --score notes.csv {quick}".split()
    subprocess.run([sys.executable, *words], env=os.environ | plain, check=True)
    assert sorted(os.listdir("separated/duet")) == ["Flute.wav", "_.wav", "stems.json"]


def test_a_folder_that_cannot_be_written_is_tried_once(tensorsep, quick, duet, monkeypatch):
    """On Windows, `tempfile` takes the refusal for a name that is in use."""
    tries = []

    def refuse(path, *details, **options):
        tries.append(path)
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(tempfile, "TemporaryFile", None)
    monkeypatch.setattr(os, "open", refuse)
    status, _, (error,) = tensorsep(f"separate duet.wav {quick}")
    assert (status, len(tries)) == (1, 1)
    assert "separated cannot be written: Permission denied" in error
