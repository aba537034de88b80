import json
import tracemalloc

import numpy as np
import pytest
import soundfile

from sklearn_tensorsep import mix, separate_file
from sklearn_tensorsep._cli import main
from sklearn_tensorsep._io.audio.reading import read_audio
from sklearn_tensorsep._io.audio.tags import read_tags

RATE = 8000
HERTZ = {"alto": 400, "bass": 100, "soprano": 700}


def tone(hertz, seconds=2, level=0.1):
    return level * np.sin(2 * np.pi * hertz * np.arange(round(seconds * RATE)) / RATE)


@pytest.fixture
def choir(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "choir").mkdir()
    for name, hertz in HERTZ.items():
        soundfile.write(folder / f"{name}.wav", tone(hertz), RATE, "FLOAT")
    return folder


def levels(path, ratio=1):
    """Return the amplitude of alto, bass and soprano in each channel, where 1 is as in the stem."""
    audio = read_audio(path)[0]
    waves = np.exp(
        2j * np.pi * ratio * np.outer(np.arange(audio.shape[1]), [*HERTZ.values()]) / RATE
    )
    return (20 * np.abs(audio @ waves) / audio.shape[1]).astype(float)


@pytest.mark.parametrize(
    ("options", "name", "expected"),
    [
        ("", "mix", [[1, 1, 1]]),
        ("--each", "bass", [[0.25, 1, 0.25]]),
        ("--each --others 20dB", "alto", [[1, 0.1, 0.1]]),
        ("--each --form without", "no_alto", [[0, 1, 1]]),
        ("--part Alto --form side", "Alto", [[1.41, 0, 0], [0, 1.41, 1.41]]),
        ("--part women --part 2 --form alone", "women", [[1, 0, 1]]),
        ("--part alto+bass --gain bass=-6 --gain soprano=6,0", "alto+bass", [[1, 0.5, 0.5]]),
        ("--pan bass=right --pan alto=-0.5", "mix", [[1.22, 0, 1], [0.71, 1.41, 1]]),
    ],
)
def test_each_form_has_its_balance(choir, options, name, expected):
    assert main(["mix", "choir", *options.split()]) == 0
    np.testing.assert_allclose(levels(f"practice/{name}.wav"), expected, atol=0.01)


def test_tempo_pitch_and_segment_change_apart(choir):
    command = "mix choir --each --tempo 80% --transpose -2 --start 0.2 --end 0:01.8 --format flac"
    assert main([*command.split(), "-o", "out"]) == 0
    assert sorted(path.name for path in choir.parent.glob("out/*.flac")) == [
        f"{name}.flac" for name in HERTZ
    ]
    assert soundfile.info("out/alto.flac").duration == pytest.approx(2, abs=0.001)
    np.testing.assert_allclose(levels("out/alto.flac", 2 ** (-2 / 12)), [[1, 0.25, 0.25]], rtol=0.1)
    assert read_tags("out/alto.flac")["title"] == "choir (alto)"


@pytest.mark.parametrize("format", ["wav", "flac", "mp3", "ogg", "opus", "m4a"])
def test_no_format_clips(choir, format):
    soundfile.write(choir / "alto.wav", np.sign(tone(400.5)) * 3, RATE, "FLOAT")
    result = mix(choir, "out", each=True, format=format, tempo=0.9)
    assert 0.5 < max(np.abs(read_audio(path)[0]).max() for path in result.paths) < 1
    assert result.gain < 0.3


def test_stems_may_differ_in_length_and_channels_and_lie_beside_their_mixture(choir):
    soundfile.write(choir / "mixture.wav", tone(1000), RATE)
    soundfile.write(choir / "bass.wav", np.outer(tone(100, 1), [1, 0]), RATE)
    (path,) = mix(choir, "out").paths
    np.testing.assert_allclose(levels(path), [[1, 0.5, 1], [1, 0, 1]], atol=0.01)
    np.testing.assert_allclose(
        levels(*mix(choir, "late", start=1.5).paths), [[1, 0, 1]] * 2, atol=0.01
    )


def test_a_sum_of_the_stems_is_left_out_whatever_its_name(choir):
    soundfile.write(choir / "Ave verum.wav", sum(map(tone, HERTZ.values())), RATE)
    with pytest.warns(UserWarning, match="leave out Ave verum.wav"):
        assert len(mix(choir, "out", each=True).paths) == 3


def test_our_folder_keeps_its_order_its_title_and_its_record(choir):
    soundfile.write("Lied.wav", tone(300) + tone(470), RATE)
    separate_file("Lied.wav", "stems", method="nmfd", source_names=["z", "a"])
    record = (choir.parent / "stems/stems.json").read_text()
    paths = mix("stems", "out", each=True).paths
    assert [read_tags(path)["title"] for path in paths] == ["Lied (z)", "Lied (a)"]
    with pytest.raises(ValueError, match="is an input"):
        mix("stems", "stems", each=True, form="without", force=True)
    assert (choir.parent / "stems/stems.json").read_text() == record
    (choir.parent / "stems/z.wav").rename("stems/tenor.wav")
    assert [path.stem for path in mix("stems", "renamed", each=True).paths] == ["a", "tenor"]


def test_existing_files_follow_the_rules_of_separate(choir):
    first = mix(choir, "out", each=True, pans={"bass": 1})
    with pytest.raises(FileExistsError, match="--force"):
        mix(choir, "out", each=True)
    assert mix(choir, "out", each=True, pans={"bass": 1}, skip_existing=True).skipped
    with pytest.raises(FileExistsError):
        mix(choir, "out", each=True, pans={"bass": 1}, tempo=0.5, skip_existing=True)
    (mine := first.paths[0].with_name("mine.txt")).write_text("kept")
    mix(choir, "out", parts=["bass"], force=True)
    assert sorted(p.name for p in mine.parent.iterdir()) == ["bass.wav", "mine.txt", "stems.json"]
    assert json.loads(mine.with_name("stems.json").read_text())["input"]["name"] == "choir"
    with pytest.raises(ValueError, match="is an input"):
        mix(choir, choir, each=True, force=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("choir --tempo 80", "tempo must be a number of at least 0.25"),
        ("choir --tempo slow", "is not a tempo"),
        ("choir --transpose 13", "transpose must be"),
        ("choir --part tenor", "There is no source 'tenor'. The sources: 1 alto, 2 bass"),
        ("choir --each --part alto", "not for both"),
        ("choir --form without", "Say which part"),
        ("choir --part choir --form without", "would be silent"),
        ("choir --each --form alone --others 6", "no use"),
        ("choir --pan alto=2", "The pan of alto"),
        ("choir --start 5", "ends at 2.00 s"),
        ("choir/alto.wav", "Separate it first"),
        ("nowhere", "nowhere cannot be read"),
        (".", "holds no stems"),
    ],
)
def test_a_bad_request_names_its_cause_and_writes_nothing(choir, capsys, options, message):
    assert main(["mix", *options.split()]) > 0
    assert message in capsys.readouterr().err
    assert [path.name for path in choir.parent.iterdir()] == ["choir"]


@pytest.mark.parametrize(
    ("name", "rate", "message"),
    [("tenor.wav", 2 * RATE, "tenor.wav has 16000 Hz"), ("Alto.flac", RATE, "more than once")],
)
def test_stems_that_do_not_belong_together_are_refused(choir, name, rate, message):
    soundfile.write(choir / name, tone(250), rate)
    with pytest.raises(ValueError, match=message):
        mix(choir, "out")


@pytest.mark.slow
def test_memory_does_not_grow_with_the_length(choir):
    peaks, fractions = [], []
    for seconds in (60, 600):
        for name, hertz in HERTZ.items():
            soundfile.write(choir / f"{name}.wav", tone(hertz, seconds), RATE)
        tracemalloc.start()
        mix(choir, f"out-{seconds}", each=True, tempo=0.8, transpose=1, progress=fractions.append)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
    assert fractions[:3] == pytest.approx([1 / 3, 2 / 3, 1])
