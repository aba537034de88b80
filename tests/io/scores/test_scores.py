import csv
import io
import warnings

import mido
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_tensorsep._io.scores import csv_format
from sklearn_tensorsep._io.scores import parts as score_parts
from sklearn_tensorsep._io.scores.pitch_names import parse_pitch, parse_ranges
from sklearn_tensorsep._io.scores.score import Score, read_score, write_notes
from sklearn_tensorsep._io.text import csv_text

HEADER = "source,onset,offset,pitch\n"
CLEAN = HEADER + "flûte,0.5,1.25,61\nbass,0,62.5,46\n"
SCORE = Score(("flûte", "bass"), ((0, 0.5, 1.25, 61), (1, 0, 62.5, 46)))


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "score.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_score(path)

    return read


def midi_bytes(*tracks, ticks_per_beat=100):
    file = io.BytesIO()
    tracks = [mido.MidiTrack(track) for track in tracks]
    mido.MidiFile(tracks=tracks, ticks_per_beat=ticks_per_beat).save(file=file)
    return file.getvalue()


def note(pitch, wait, length, channel=0):
    start = mido.Message("note_on", note=pitch, time=wait, channel=channel)
    return [start, start.copy(velocity=0, time=length)]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        CLEAN.replace("pitch\n", "pitch\n,(s),(s),MIDI\n# tutti\n"),
        CLEAN.replace("bass", "\x1b[32mbass\x1b[0m"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace("\n", "\r"),
        "My duet, take 2\n\n" + CLEAN.replace("\n", ",,\r\n,,,\r\n"),
        'Pitch, Onset (s),SOURCE,Offset,Lyric\nC#4,"0,5", flûte ,1.25,la\nBb2,0,bass,1:02.5\n',
        "instrument,start,duration,note\nflûte,0.5,0.75,61.0\nbass,0,62.5,46\n",
    ],
)
def test_csv_as_people_save_it(content, read):
    assert read(content) == SCORE


def test_guessed_code_page_is_reported(read):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert read(CLEAN.encode("cp1252")) == SCORE
    with pytest.warns(UserWarning, match="Windows-1252. If the name 'flÃ»te' is wrong"):
        read(CLEAN.encode() + "flûte,2,3,60".encode("cp1252"))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("name", ["Flûte", "Flöte", "Flûte à bec", "Violín", "Hörner", "Chœur"])
def test_one_short_name_is_enough_to_decode(name, encoding, read):
    rows = HEADER + "bass,0,1,46\n" * 20_000 * (name == "Flûte") + f"{name},0,1,60\n"
    title = mido.MetaMessage("track_name", name=name.encode(encoding).decode("latin-1") + "\0")
    for content in (rows.encode(encoding), midi_bytes([title, *note(60, 0, 9)])):
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            assert read(content).source_names[-1] == name


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + "\na,0,5,1,5,60", "line 3: It has more values"),
        (HEADER + "a,2,1,60", "line 2: The note ends at 1 s"),
        (HEADER + "a,nan,1,60", "line 2: 'nan' is not a time"),
        (HEADER + "a,0,1,440", "line 2: The pitch '440' is outside"),
        (HEADER + "a,0,1", "line 2: The pitch is missing"),
        (HEADER + 'a,0.5,"1,250",60', "line 2: '1,250' is ambiguous"),
        ("source,onset (ms),offset,pitch\na,0,1,60", "line 1: The header has no onset"),
        ("source,onset,onset,offset,pitch\n", "line 1: There are two onset"),
        (HEADER, "no notes"),
        (HEADER + "".join(f"{i},0,1,60\n" for i in range(65)), "limit of 64"),
        (b"PK\3\4\0\0 and so on, as in a workbook", "neither MIDI nor text"),
        (midi_bytes(note(60, 0, 9))[:-5], "cut short"),
    ],
)
def test_errors_name_the_file_and_the_cause(content, message, read):
    with pytest.raises(ValueError, match=f"score.txt.*{message}"):
        read(content)


@pytest.mark.parametrize("name", ["BASS", "bass.", "\uff42\uff41\uff53\uff53"])
def test_one_name_in_two_spellings_is_one_source(name, read):
    assert read(f"{CLEAN}{name},70,71,40\n") == (
        SCORE.source_names,
        (*SCORE.notes, (1, 70, 71, 40)),
    )


def test_a_table_without_sources_as_basic_pitch_writes_it(read):
    table = "start_time_s,end_time_s,pitch_midi,velocity,pitch_bend\n0.5,1.25,61,80,1,1,0,-1\n"
    assert read(table) == ((), ((-1, *SCORE.notes[0][1:]),))
    with pytest.raises(ValueError, match="line 2: It has more values"):
        read("start,end,pitch\n0,5,1,60\n")


def test_parts_are_chosen_and_merged(tmp_path):
    (path := tmp_path / "score.csv").write_text(CLEAN + "a+b,1,2,50\n", "utf-8")
    assert read_score(path, parts=["A+B", "1"]) == (
        ("a+b", "flûte"),
        ((1, 0.5, 1.25, 61), (0, 1, 2, 50)),
    )
    merged = read_score(path, parts=["low = bass + 3"])
    assert merged == (("low",), ((0, 0, 62.5, 46), (0, 1, 2, 50)))
    for parts, message in (
        (["oboe"], "no part 'oboe'.* 2 'bass'"),
        (["2", "bass"], "twice"),
        ("bass", "list"),
    ):
        with pytest.raises(ValueError, match=message):
            read_score(path, parts=parts)


def test_drums_in_csv(read):
    assert read(CLEAN + "kit,,,drums\n") == ((*SCORE.source_names, "kit"), SCORE.notes)


def test_midi_tempo_changes_tracks_and_drums(read):
    conductor = [mido.MetaMessage("set_tempo", tempo=1_000_000, time=100)]
    oboe = [mido.MetaMessage("track_name", name="Oboe"), *note(70, 50, 100)]
    shared = note(40, 200, 100, channel=2) + note(36, 0, 10, channel=9)
    second = oboe[:1] + note(70, 50, 100, channel=1)
    assert read(midi_bytes(conductor, oboe, second, shared)) == Score(
        ("Oboe", "Oboe-2", "channel 3", "drums"),
        ((0, 0.25, 1.0, 70), (1, 0.25, 1.0, 70), (2, 1.5, 2.5, 40)),
    )


def test_midi_pedal_and_smpte_time(read):
    down = mido.Message("control_change", control=64, value=127)
    track = [down, *note(60, 0, 100), *note(60, 400, 100), down.copy(value=0, time=400)]
    score = read(midi_bytes(track + note(62, 0, 250), ticks_per_beat=-25 * 256 + 40))
    assert score.notes == ((0, 0, 0.5, 60), (0, 0.5, 1, 60), (0, 1, 1.25, 62))


@pytest.mark.parametrize("name", ["notes.csv", "notes.MID"])
def test_written_notes_are_read_back(name, tmp_path):
    names = ("=1+1", "'=x", "'tis", '+a,"b"', "a;=b", "尺八", "-1", "#2", "../up", "@", "k")
    notes = [(i, t, t + 0.5, 60 + i) for i in range(len(names)) for t in (0.123, 0.623)]
    write_notes(tmp_path / name, notes, names)
    score = read_score(tmp_path / name)
    assert score.source_names == names
    assert_allclose(score.notes, notes, atol=5e-4)
    with pytest.raises(FileExistsError):
        write_notes(tmp_path / name, notes, names)
    with pytest.raises(ValueError, match="must end in"):
        write_notes(tmp_path / "notes.pdf", notes, names)


def test_tables_hold_no_formulas():
    text = csv_text([["=A1", " @b", "-2+3", -2.5, "-2.5", None, "a\rb"]])
    cells = next(csv.reader(io.StringIO(text, newline="")))
    assert cells == ["'=A1", "' @b", "'-2+3", "-2.5", "-2.5", "", "a\rb"]


@pytest.mark.parametrize("whole", [CLEAN.encode(), midi_bytes(note(60, 0, 9) * 3, note(9, 1, 1))])
def test_damage_gives_a_score_or_our_error(whole, read):
    random = np.random.default_rng(0)
    for trial in range(400):
        data = np.frombuffer(whole, np.uint8).copy()
        data[random.integers(len(data), size=2)] = random.integers(256, size=2)
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                score = read(data[: None if trial % 4 else random.integers(len(data))].tobytes())
            is_sound = all(on <= off and 0 <= pitch < 128 for _, on, off, pitch in score.notes)
        except ValueError as error:
            is_sound = "score.txt" in str(error) and "\n" not in str(error)
        assert is_sound


def test_real_scores(corpora):
    path = corpora / "chorales" / "00" / "notes.csv"
    score = read_score(path)
    assert len(score.source_names) == 4
    assert_allclose(
        np.array(score.notes)[:, 1:], np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2, 3))
    )


def test_pitches_and_ranges():
    texts = ["C#4", "Bb3", "61", "bb3", "b3", "C-1", "B#3", "60.5"]
    assert [parse_pitch(text) for text in texts] == [61, 58, 61, 58, 59, 0, 60, 60.5]
    assert parse_ranges("C2-C4, 55 - E6,Drums,C-1-1") == ((36, 60), (55, 88), None, (0, 1))


@pytest.mark.parametrize(
    ("text", "message"),
    [("C4-C2", "upside down"), ("C2-C4,", "not a pitch range"), ("40-440", "outside")],
)
def test_bad_ranges(text, message):
    with pytest.raises(ValueError, match=message):
        parse_ranges(text)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_too_many_rows_are_refused_before_any_is_parsed(tmp_path, monkeypatch, end):
    for module in (csv_format, score_parts):
        monkeypatch.setattr(module, "MAX_NOTES", 100)
    path, lines = tmp_path / "a.csv", ["Opus 1", HEADER.strip(), *["a,0,1,60", ",,,"] * 100]
    path.write_bytes(end.join(lines).encode())
    assert len(read_score(path).notes) == 100
    monkeypatch.setattr(csv_format, "_event", None)
    path.write_bytes(end.join([*lines, "a,0,1,60"]).encode())
    with pytest.raises(ValueError, match="more notes than the limit of 100"):
        read_score(path)


@pytest.mark.parametrize("name", ["notes.csv", "notes.mid"])
def test_notes_without_players_are_read_back_beside_numbered_sources(name, tmp_path):
    notes = [(-1, 0, 1, 60), (2, 1, 2, 72)]
    write_notes(tmp_path / name, notes, names := ("source-1", "source-2", "source-3"))
    score = read_score(tmp_path / name)
    assert (score.source_names, sorted(score.notes)) == (names, notes)


def test_a_source_of_minus_one_in_a_table_is_not_known(tmp_path):
    (tmp_path / "a.csv").write_text("source,onset,offset,pitch\n-1,0,1,60\noboe,0,1,72\n")
    assert read_score(tmp_path / "a.csv") == (("oboe",), ((-1, 0, 1, 60), (0, 0, 1, 72)))
