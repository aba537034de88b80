import io
import zipfile

import pytest
from numpy.testing import assert_allclose

from sklearn_tensorsep._io.scores import musicxml_file, musicxml_reading
from sklearn_tensorsep.transcription import read_score

OPEN = '<barline location="left"><repeat direction="forward"/></barline>'
CLOSE = '<barline><repeat direction="backward"/></barline>'
FINAL = "<barline><bar-style>light-heavy</bar-style></barline>"
METRE = "<attributes><time><beats>4</beats><beat-type>4</beat-type></time></attributes>"
DOCTYPE = '<!DOCTYPE score-partwise PUBLIC "-//Recordare//DTD MusicXML 4.0 Partwise//EN" "no.dtd">'


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "score").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_score(tmp_path / "score")

    return read


def note(name="C4", before="", after=""):
    length = "" if "grace" in before else "<duration>1</duration>"
    pitch = f"<pitch><step>{name[0]}</step><octave>{name[1]}</octave></pitch>"
    return f"<note>{before}{pitch}{length}{after}</note>"


def words(text):
    return f"<direction><direction-type><words>{text}</words></direction-type></direction>"


def ending(number, start="", stop=""):
    marks = (
        f'<barline><ending number="{number}" type="{own}"/></barline>'
        for own in (start, stop)
        if own
    )
    return "".join(marks)


def score(attributes="", **parts):
    """Each bar holds one quarter, which lasts half a second unless a mark says otherwise."""
    time = "<time><beats>1</beats><beat-type>4</beat-type></time>"
    first = f"<attributes><divisions>1</divisions>{time}{attributes}</attributes>"
    listed = "".join(f'<score-part id="{n}"><part-name>{n}</part-name></score-part>' for n in parts)
    played = "".join(
        f'<part id="{name}">'
        + "".join(
            f'<measure number="{k}">{first * (not k)}{bar}</measure>' for k, bar in enumerate(bars)
        )
        + "</part>"
        for name, bars in parts.items()
    )
    return f"{DOCTYPE}<score-partwise><part-list>{listed}</part-list>{played}</score-partwise>"


def packed(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(
                "META-INF/container.xml" if name == "container" else f"{name}.xml", text
            )
    return file.getvalue()


def test_ties_chords_grace_notes_and_tempo_marks(read):
    metronome = "<metronome><beat-unit>half</beat-unit><per-minute>15</per-minute></metronome>"
    bars = [
        '<sound tempo="60"/>' + note(after='<tie type="start"/>') + note("E4", "<chord/>"),
        note(after='<tie type="stop"/>'),
        note("D4", "<grace/>") + note("G4"),
        f"<direction><direction-type>{metronome}</direction-type></direction>" + note("A4"),
        "<harmony><root><root-step>C</root-step></root><kind>major</kind></harmony>"
        + note("B4", "<cue/>"),
    ]
    expected = [(0, 0, 2, 60), (0, 0, 1, 64), (0, 1.875, 2, 62), (0, 2, 3, 67), (0, 3, 5, 69)]
    assert_allclose(sorted(read(score(Flute=bars)).notes), sorted(expected))


@pytest.mark.parametrize(("printed", "sound"), [("c. 60", ""), ("99", "60"), ("60-72", "0")])
def test_a_tempo_that_is_no_plain_number(read, printed, sound):
    mark = (
        f"<metronome><beat-unit>quarter</beat-unit><per-minute>{printed}</per-minute></metronome>"
    )
    mark = f'<direction><direction-type>{mark}</direction-type><sound tempo="{sound}"/></direction>'
    assert read(score(a=[mark + note()])).notes == ((0, 0, 1, 60),)


@pytest.mark.parametrize("rest", ["", '<note><rest measure="yes"/><duration>4</duration></note>'])
def test_an_upbeat_stays_short_where_another_part_rests(read, rest):
    assert read(score(a=[METRE + note(), note()], b=[METRE + rest, note()])).notes[2][1] == 0.5


def test_transposing_instruments_sound_at_their_true_pitch(read):
    down = "<transpose><diatonic>-1</diatonic><chromatic>-2</chromatic>{}</transpose>"
    change = f"<attributes>{down.format('<octave-change>-1</octave-change>')}</attributes>"
    found = read(score(down.format(""), Clarinet=[note(), change + note()]))
    assert [own[3] for own in found.notes] == [58, 46]


def test_staves_are_one_source_and_percussion_has_no_notes(read):
    hands = note(after="<staff>1</staff>") + "<backup><duration>1</duration></backup>"
    hands = (
        "<attributes><staves>2</staves></attributes>" + hands + note("C3", after="<staff>2</staff>")
    )
    stroke = "<note><unpitched/><duration>1</duration></note>"
    clef = "<attributes><clef><sign>percussion</sign></clef></attributes>"
    found = read(score(Piano=[hands], Kit=[stroke], Tacet=[""], Snare=[clef + note()]))
    assert found == (("Piano", "Kit", "Snare"), ((0, 0, 0.5, 48), (0, 0, 0.5, 60)))


@pytest.mark.parametrize(
    ("signs", "order"),
    [
        (["", CLOSE, "", CLOSE], "01012323"),
        (["", OPEN + CLOSE.replace("/>", ' times="3"/>'), ""], "01112"),
        (
            [
                "",
                ending(1, "start"),
                ending(1, "", "stop") + CLOSE,
                ending(2, "start", "stop"),
                CLOSE,
            ],
            "0120344",
        ),
        ([OPEN, ending("1, 2", "start", "stop") + CLOSE, ending(3, "start", "stop")], "010102"),
        (["", ending("1-3", "start", "stop") + CLOSE, ending(4, "start")], "01010102"),
        (["", CLOSE, ending(2, "start", "stop"), ""], "010123"),
        (["", ending(1, "start") + CLOSE, OPEN + ending(2, "start"), CLOSE], "0102323"),
        (["", FINAL, METRE + words("Fine"), words("D.C.") + FINAL, METRE + CLOSE], "0123244"),
        (["", words("2nd time on D.S. only")], "01"),
        ([CLOSE, words("Fine"), words("Menuetto D.C.")], "001201"),
        (
            ["", ending(1, "start") + CLOSE, ending(2, "start", "stop"), words("Da Capo")],
            "01023023",
        ),
        (
            ["", '<sound segno="a"/>', words("To Coda"), '<sound dalsegno="a"/>', words("Coda")],
            "0123124",
        ),
    ],
)
def test_signs_over_one_part_hold_for_all(read, signs, order):
    plain = [note(f"C{index}") for index in range(len(signs))]
    found = read(score(a=[own + bar for own, bar in zip(signs, plain, strict=True)], b=plain))
    expected = [(1, k / 2, k / 2 + 0.5, 12 + 12 * int(bar)) for k, bar in enumerate(order)]
    assert list(found.notes[len(order) :]) == expected


def test_packed_timewise_and_wide_files_are_the_same_score(read):
    plain = score(Flûte=[note()])
    container = '<container><rootfiles><rootfile full-path="b.xml"/></rootfiles></container>'
    timewise = plain.replace("partwise", "timewise").replace(
        "</measure></part>", "</part></measure>"
    )
    timewise = timewise.replace(
        '<part id="Flûte"><measure number="0">', '<measure><part id="Flûte">'
    )
    mislabelled = ('<?xml version="1.0" encoding="UTF-16"?>' + plain).encode()
    forms = (
        packed(a="<x/>", container=container, b=plain),
        timewise,
        plain.encode("utf-16"),
        mislabelled,
    )
    for content in (plain, *forms):
        assert read(content) == (("Flûte",), ((0, 0, 0.5, 60),))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><score-partwise>&b;</score-partwise>', "entities"),
        ('<!DOCTYPE a [<!ENTITY b SYSTEM "other.txt">]><score-partwise/>', "entities"),
        ('<?xml version="1.0"?><museScore/>', "no MusicXML score"),
        (score(a=[note()])[:-30], "cut short"),
        (score(a=[note("H4")]), "part 'a' cannot be read"),
        (score(a=[note() + CLOSE.replace("/>", ' times="999"/>')]), "limit of 32"),
        (score(), "no notes"),
        (packed(), "neither MIDI nor text"),
        (packed(a=" " * (2**20 + 1)), "Unpacked, it is larger than the limit of 1 MiB"),
    ],
    ids=range(9),
)
def test_errors_name_the_cause(read, content, message, monkeypatch):
    monkeypatch.setattr(musicxml_file, "MAX_XML_BYTES", 2**20)
    with pytest.raises(ValueError, match=f"score: .*{message}"):
        read(content)


def test_the_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setattr(musicxml_reading, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r"sklearn_tensorsep\[musicxml\]"):
        read(score(a=[note()]))


def test_a_real_chorale_agrees_with_music21():
    from music21 import corpus

    found = read_score(corpus.getWork("bach/bwv66.6"))
    assert found.source_names == ("Soprano", "Alto", "Tenor", "Bass")
    bass = corpus.parse("bach/bwv66.6").parts[3].stripTies().flatten().notes
    assert [own[3] for own in found.notes if own[0] == 3] == [own.pitch.midi for own in bass]
