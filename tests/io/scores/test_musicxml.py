import io
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_tensorsep._io.scores.musicxml import file as musicxml_file
from sklearn_tensorsep._io.scores.musicxml import form, notes, signs, timing
from sklearn_tensorsep._io.scores.score import read_in_full
from sklearn_tensorsep.transcription import read_score

OPEN = '<barline location="left"><repeat direction="forward"/></barline>'
CLOSE = '<barline><repeat direction="backward"/></barline>'
OFTEN = CLOSE.replace("/>", ' times="32"/>')
FINAL = "<barline><bar-style>light-heavy</bar-style></barline>"
METRE = "<attributes><time><beats>4</beats><beat-type>4</beat-type></time></attributes>"
DA_CAPO = '<sound dacapo="yes"/>'
DIAMOND, SLASH = "<notehead>diamond</notehead>", "<notehead>slash</notehead>"
CHORD, LOWER = "<chord/>", "<staff>2</staff>"
TIE, TIED = '<tie type="start"/>', '<tie type="stop"/>'
VOICE_2 = "<voice>2</voice>"
DOCTYPE = '<!DOCTYPE score-partwise PUBLIC "-//Recordare//DTD MusicXML 4.0 Partwise//EN" "no.dtd">'


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "score").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_score(tmp_path / "score", **options)

    return read


def note(name="C4", before="", after="", length=1):
    length = "" if "grace" in before else f"<duration>{length}</duration>"
    pitch = f"<pitch><step>{name[0]}</step><octave>{name[1]}</octave></pitch>"
    return f"<note>{before}{pitch}{length}{after}</note>"


def direction(drawn, after=""):
    return f"<direction><direction-type>{drawn}</direction-type>{after}</direction>"


def words(text, **sounded):
    return direction(f"<words>{text}</words>", sound(**sounded))


def sound(**values):
    listed = " ".join(f'{name.replace("_", "-")}="{value}"' for name, value in values.items())
    return f"<sound {listed}/>" * bool(values)


def back(length=1):
    return f"<backup><duration>{length}</duration></backup>"


def attributes(content):
    return f"<attributes>{content}</attributes>"


def transpose(semitones, staff="", more=""):
    number = f' number="{staff}"' * bool(staff)
    return f"<transpose{number}><chromatic>{semitones}</chromatic>{more}</transpose>"


def harmonic(*tags):
    marks = "".join(f"<{tag}/>" for tag in tags)
    return f"<notations><technical><harmonic>{marks}</harmonic></technical></notations>"


def pedal(kind):
    return direction(f'<pedal type="{kind}"/>')


def ending(number, start="", stop=""):
    marks = (
        f'<barline><ending number="{number}" type="{own}"/></barline>'
        for own in (start, stop)
        if own
    )
    return "".join(marks)


FIRST, SECOND = ending(1, "start", "stop"), ending(2, "start", "stop")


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
        ([OPEN, OPEN + CLOSE, CLOSE], "01120112"),
        (["", FIRST + CLOSE, OPEN + ending(2, "start"), ending(2, "", "stop") + CLOSE], "0102323"),
        (["", ending(1, "start"), OPEN + CLOSE, ending(1, "", "stop") + CLOSE, SECOND], "0122304"),
        (["", OPEN + CLOSE, FIRST + CLOSE, SECOND], "01120113"),
        (["", FIRST + CLOSE, SECOND, DA_CAPO, ending(3, "start", "stop")], "0102304"),
        (
            [FINAL + CLOSE, METRE + words("Menuetto") + words("Fine"), words("Trio"), DA_CAPO],
            "001231",
        ),
        ([FINAL, words("II. Andante") + words("(Fine)"), DA_CAPO], "0121"),
        ([sound(fine="yes"), FINAL, METRE + DA_CAPO], "0120"),
        (["", words("\U0001d10b"), FINAL, METRE + words("D.S.")], "0123123"),
        ([words("2nd time to Coda"), "", words("D.C."), words("\U0001d10c Coda")], "01203"),
        (["", sound(forward_repeat="yes"), CLOSE], "01212"),
        (["", '<barline location="left"><repeat direction="backward"/></barline>'], "001"),
        (
            ["", ending("1, 3", "start", "stop") + CLOSE, ending(2, "start", "stop") + CLOSE],
            "010201",
        ),
        (["", ending(1, "start", "stop"), CLOSE, ending(2, "start", "discontinue")], "01203"),
        ([sound(fine="yes") + CLOSE.replace("/>", ' after-jump="yes"/>'), DA_CAPO], "00100"),
        (["", '<barline location="left" segno="s"/>', sound(dalsegno="s")], "01212"),
        ([sound(segno="a"), sound(segno="b"), sound(dalsegno="a")], "012012"),
        (["", ending(1, "start", "stop") + DA_CAPO, ending(2, "start", "stop")], "0102"),
        ([sound(dacapo="yes", time_only="1,2"), ""], "0001"),
        ([OPEN + sound(tocoda="c"), CLOSE, sound(coda="c")], "0102"),
        ([OPEN, words("tacet on D.C.") + CLOSE, sound(fine="yes"), DA_CAPO], "010123012"),
        ([words("D.C. players enter"), sound(fine="yes"), DA_CAPO], "01201"),
        (
            [
                sound(tocoda="c"),
                DA_CAPO,
                OPEN + sound(coda="c"),
                ending(1, "start", "stop") + CLOSE,
                ending(2, "start", "discontinue"),
            ],
            "0102324",
        ),
        (
            [
                "",
                sound(segno="a", tocoda="c"),
                sound(dalsegno="a"),
                sound(coda="c"),
                sound(segno="b", fine="yes"),
                sound(dalsegno="b"),
            ],
            "01213454",
        ),
        ([direction("<coda/>"), "", words("D.C. al Coda"), direction("<coda/>")], "01203"),
        ([words("Fine"), words("To Coda"), words("D.C. al Coda"), words("Coda")], "012013"),
        ([CLOSE, words("Trio"), words("Menuetto D.C."), words("Coda")], "001203"),
        ([words("Fine"), words("Trio I") + DA_CAPO, METRE + words("Trio II") + DA_CAPO], "01020"),
        ([CLOSE, CLOSE, CLOSE, words("M.D.C.") + CLOSE], "0011223301"),
        ([FINAL, METRE, words("Trio"), words("Men. D.C."), METRE], "012314"),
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
        ('<?xml version="1.0" encoding="macintosh"?>' + plain).encode("mac-roman"),
    )
    for content in (plain, *forms):
        assert read(content) == (("Flûte",), ((0, 0, 0.5, 60),))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><score-partwise>&b;</score-partwise>', "entities"),
        ('<!DOCTYPE a [<!ENTITY b SYSTEM "other.txt">]><score-partwise/>', "entities"),
        ('<!DOCTYPE a [<!ATTLIST note x CDATA "y">]><score-partwise/>', "attributes"),
        ('<?xml version="1.0"?><museScore/>', "no MusicXML score"),
        (score(a=[note().replace(">1<", ">nan<")]), "in bar 0 .*out of range"),
        (score(a=[OPEN] * 9 + [OPEN + note() * 999 + OFTEN] + [OFTEN]), "limit of 1,000,000"),
        (score(a=[OPEN + note(), *[OPEN] * 9, *[OFTEN] * 10]), "more bars than the limit"),
        (score(a=[note()])[:-30], "cut short"),
        (score(a=[note("H4")]), "part 'a' cannot be read"),
        (score(a=[note() + CLOSE.replace("/>", ' times="999"/>')]), "limit of 32"),
        (score(), "no notes"),
        (packed(), "neither MIDI nor text"),
        (packed(a=" " * (2**20 + 1)), "Unpacked, it is larger than the limit of 1 MiB"),
    ],
    ids=range(13),
)
def test_errors_name_the_cause(read, content, message, monkeypatch):
    monkeypatch.setattr(musicxml_file, "MAX_XML_BYTES", 2**20)
    with pytest.raises(ValueError, match=f"score: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("bars", "pitches"),
    [
        (['<harmony><function>d.i</function><kind text="">none</kind></harmony>' + note()], [60]),
        ([attributes(transpose(0, more="<octave-change>-1</octave-change>")) + note()], [48]),
        ([attributes(transpose(0, more="<double/>")) + note()], [48, 60]),
        (
            [attributes(transpose(-2, 1) + transpose(-7, 2)) + note() + back() + note(after=LOWER)],
            [53, 58],
        ),
        ([attributes(transpose(-2)) + note() + back() + note("C3", after=LOWER)], [46, 58]),
        (
            [note() + attributes(transpose(-3)) + note() + back(2) + note("C3", after=VOICE_2)],
            [48, 60, 57],
        ),
        (
            [
                attributes('<clef number="2"><sign>TAB</sign></clef>' + transpose(-12))
                + (note("E3") + back() + note("E2", after=LOWER) + note("A2", after=LOWER))
            ],
            [40, 33],
        ),
        (
            [
                attributes(
                    '<staff-details number="2"><staff-type>ossia</staff-type></staff-details>'
                )
                + (note() + back() + note("D4", after=LOWER))
            ],
            [60],
        ),
        (
            [
                note("A3", after=harmonic("base-pitch"))
                + note("D4", CHORD, harmonic("touching-pitch"))
            ],
            [81],
        ),
        ([note("A3") + note("E4", CHORD, DIAMOND)], [76]),
        ([note("A3", after="<notehead>la</notehead>") + note("E4", CHORD, DIAMOND)], [57, 64]),
        ([note() + sound(segno="a"), note("D4") + sound(dalsegno="a")], [60, 62, 62]),
        (
            [
                note("A3")
                + note("D4", CHORD, DIAMOND)
                + note("A5", CHORD, harmonic("sounding-pitch"))
            ],
            [81],
        ),
        (
            [
                note("G3", after=harmonic("base-pitch"))
                + note("G4", CHORD, harmonic("sounding-pitch"))
            ],
            [67],
        ),
        ([note("A5", after=harmonic("natural"))], [81]),
        ([note(), note("B4", after=SLASH), note("D4")], [60, 62]),
        ([note().replace("<note", '<note dynamics="0.00"'), note("D4")], [62]),
        ([note().replace("<note", '<note time-only="2"') + note("D4") + CLOSE], [62, 60, 62]),
        (
            [
                attributes("<clef><sign>percussion</sign></clef>")
                + note()
                + attributes("<clef><sign>G</sign></clef>"),
                note("D4"),
            ],
            [62],
        ),
        ([note(), attributes("<clef><sign>percussion</sign></clef>") + note("D4")], [60, 62]),
        ([METRE.replace(">4<", ">1000<", 1) + note(), note("D4")], [60, 62]),
    ],
    ids=range(21),
)
def test_what_sounds(read, bars, pitches):
    assert [own[3] for own in read(score(Clarinet=bars)).notes] == pitches


@pytest.mark.parametrize(
    ("bars", "spans"),
    [
        ([note() + words("p") + note("E4", CHORD), note()], [(0, 0.5), (0, 0.5), (0.5, 1)]),
        ([direction("", "<offset>1</offset>" + sound(tempo=60)) + note(length=2)], [(0, 2)]),
        ([direction("", "<offset>-1</offset>" + sound(tempo=60)) + note(length=2)], [(0, 2)]),
        (
            [direction("", '<offset sound="yes">1</offset>' + sound(tempo=60)) + note(length=2)],
            [(0, 1.5)],
        ),
        (
            [note(length=2), '<sound tempo="60"><offset>-1</offset></sound>' + note()],
            [(0, 1.5), (1.5, 2.5)],
        ),
        ([note(), sound(tempo=60) + note() + CLOSE], [(0, 0.5), (0.5, 1.5), (1.5, 2), (2, 3)]),
        (
            [note() + attributes("<divisions>4</divisions>") + note(length=2)],
            [(0, 0.5), (0.5, 0.75)],
        ),
        (
            [note("D4", "<grace/>") + note("F4", "<grace/><chord/>") + note()],
            [(0, 0.0625), (0, 0.0625), (0, 0.5)],
        ),
        (
            [note(after=TIE) + back() + note(after=VOICE_2), note(after=VOICE_2 + TIED)],
            [(0, 0.5), (0, 1)],
        ),
        (
            [
                note(after=TIE),
                ending(1, "start", "stop") + note(after=TIED) + CLOSE,
                ending(2, "start") + note(),
            ],
            [(0, 1), (1, 1.5), (1.5, 2)],
        ),
        (
            [pedal("start") + note(), note("D4") + pedal("stop"), note("E4")],
            [(0, 1), (0.5, 1), (1, 1.5)],
        ),
        (
            [pedal("start") + note(), pedal("change") + note("D4"), note("E4") + pedal("stop")],
            [(0, 0.5), (0.5, 1.5), (1, 1.5)],
        ),
        (
            [sound(damper_pedal="yes") + note(), note("D4"), note() + sound(damper_pedal="no")],
            [(0, 1), (0.5, 1.5), (1, 1.5)],
        ),
        (
            [note() + back() + pedal("sostenuto"), note("D4"), note("E4") + pedal("stop")],
            [(0, 1.5), (0.5, 1), (1, 1.5)],
        ),
        ([pedal("start") + note() + note("D4", length=99)], [(0, 8), (0.5, 50)]),
        ([pedal("start") + pedal("stop") + note(), note("D4")], [(0, 0.5), (0.5, 1)]),
        (
            [note(), pedal("start") + note("D4") + CLOSE, pedal("stop")],
            [(0, 0.5), (0.5, 1), (1, 1.5), (1.5, 2)],
        ),
        ([note(after=TIE) + note("E4") + note(after=TIED)], [(0, 1.5), (0.5, 1)]),
    ],
    ids=range(18),
)
def test_when_it_sounds(read, bars, spans):
    assert [own[1:3] for own in read(score(Piano=bars)).notes] == spans


@pytest.mark.parametrize(
    "slashes",
    [
        note("B4", after=SLASH),
        attributes('<measure-style><slash type="start"/></measure-style>')
        + note("B4")
        + attributes('<measure-style><slash type="stop"/></measure-style>'),
    ],
)
def test_under_slashes_a_part_is_unwritten(tmp_path, slashes):
    (path := tmp_path / "a.xml").write_text(score(Sax=[note(), slashes, note("D4")]))
    found = read_in_full(path)
    assert (found.score.notes, found.unwritten) == (
        ((0, 0, 0.5, 60), (0, 1, 1.5, 62)),
        ((0, 0.5, 1),),
    )


@pytest.mark.parametrize(("fine", "order"), [(words("Fine"), "012301"), ("", "012323")])
def test_bars_that_are_counted_anew_begin_a_trio_or_else_a_movement(read, fine, order):
    bars = [note("C0"), note("C1") + fine, note("C2"), note("C3") + DA_CAPO]
    text = score(a=bars)
    for old, new in (("1", "x"), ("0", "1"), ("2", "1"), ("3", "2"), ("x", "2")):
        text = text.replace(f'number="{old}"', f'number="{new}"')
    assert "".join(str(own[3] // 12 - 1) for own in read(text).notes) == order


HYMN = {
    "soprano": ["E5", "D5", "C5"],
    "alto": ["G4", "B4", "C5"],
    "tenor": ["C4", "G3", "E3"],
    "bass": ["C3", "G2", "C3"],
}
KEYS = {"soprano": [76, 74, 72], "alto": [67, 71, 72], "tenor": [60, 55, 52], "bass": [48, 43, 48]}


def staff(upper, lower, form, after=""):
    """Two voices, as such, as chords with a lone note for a unison, or by turns."""
    voices = [
        note(a, after=after) + back() + note(b, after=VOICE_2 + after)
        for a, b in zip(HYMN[upper], HYMN[lower], strict=True)
    ]
    chords = [
        note(b, after=after) + note(a, CHORD, after) * (a != b)
        for a, b in zip(HYMN[upper], HYMN[lower], strict=True)
    ]
    return {"voices": voices, "chords": chords, "mixed": [chords[0], *voices[1:]]}[form]


def hymn(form="voices", is_one_part=False):
    women, men = staff("soprano", "alto", form), staff("tenor", "bass", form, LOWER * is_one_part)
    if is_one_part:
        return score(Piano=[a + back() + b for a, b in zip(women, men, strict=True)])
    return score(Women=women, Men=men)


def keys_of(found):
    return [[own[3] for own in found.notes if own[0] == k] for k in range(len(found.source_names))]


@pytest.mark.parametrize("is_one_part", [False, True])
@pytest.mark.parametrize("form", ["voices", "chords", "mixed"])
@pytest.mark.parametrize("others", [[], ["organ"]])
def test_a_hymn_is_divided_among_its_singers(tmp_path, form, is_one_part, others):
    (path := tmp_path / "a.xml").write_text(hymn(form, is_one_part))
    assert keys_of(read_in_full(path, players=[*HYMN, *others]).score) == list(KEYS.values())


@pytest.mark.parametrize(
    ("text", "players", "names"),
    [
        (hymn(), "soprano tenor bass", "Women Men.1 Men.2"),
        (hymn().replace(">Men<", ">T.B.<"), "soprano tenor bass", "Women T.B..1 T.B..2"),
        (hymn(), "soprano alto baritone", "Women.1 Women.2 Men"),
        (hymn(is_one_part=True), "piano violin", "Piano"),
        (score(Violin=staff("soprano", "alto", "chords")), "violin flute", "Violin"),
        (score(Violin=staff("soprano", "alto", "chords")), "violin rest", "Violin"),
        (score(Violins=staff("soprano", "alto", "chords")), "violin violin", "Violins.1 Violins.2"),
        (score(Part=[note(), note("D4")]), "flute oboe", "Part"),
    ],
    ids=range(8),
)
def test_only_what_fits_the_players_is_divided(tmp_path, text, players, names):
    (path := tmp_path / "a.xml").write_text(text)
    assert read_in_full(path, players=players.split()).score.source_names == tuple(names.split())


def test_singers_in_another_order_than_the_scores_warn(tmp_path):
    (path := tmp_path / "a.xml").write_text(hymn())
    with pytest.warns(UserWarning, match="swapped"):
        read_in_full(path, players=list(HYMN)[::-1])


def test_a_voice_can_be_chosen(read):
    named = hymn().replace(">Women<", ">Soprano<").replace(">Men<", ">Bass<")
    assert keys_of(read(named, parts=list(HYMN))) == list(KEYS.values())
    found = read(hymn(), parts=["women.2", "me=2.1", "Bass"])
    assert found.source_names == ("Women.2", "me", "bass")
    assert keys_of(found) == list(KEYS.values())[1:]
    with pytest.raises(ValueError, match=r"Their voices are 'Women.1', 'Women.2', 'Men.1'"):
        read(hymn(), parts=["Men.3"])
    with pytest.raises(ValueError, match="chosen twice"):
        read(hymn(), parts=["Men", "tenor"])


@pytest.mark.parametrize(
    ("work", "da_capo", "first", "last", "onward"),
    [
        ("haydn/opus1no1/movement4", 45, 0, 28, None),
        ("mozart/k80/movement3", 51, 0, 27, None),
        ("mozart/k156/movement3", 61, 0, 35, None),
        ("beethoven/opus59no3/movement3", 77, 0, 37, 78),
        ("beethoven/opus18no4", 582, 482, 534, 583),
        ("beethoven/opus18no5", 336, 228, 310, 337),
        ("beethoven/opus132", 509, 264, 388, 510),
    ],
)
def test_a_real_minuet_returns_without_its_trio(work, da_capo, first, last, onward):
    from music21 import corpus

    parts = musicxml_file.musicxml_tree(corpus.getWork(f"{work}.mxl").read_bytes()).findall("part")
    (table, marks), measures = notes.written_notes(parts, "abcd"), parts[0].findall("measure")
    lengths = np.diff(timing.bar_starts(table, marks, len(measures)))
    order = list(form.playing_order(signs.Signs(marks, measures, lengths)))
    after = [*order[len(order) - order[::-1].index(da_capo) :], None]
    replay = after[: after.index(onward)]
    assert (replay[0], replay[-1]) == (first, last)
    assert replay == sorted(set(replay))


def test_real_scores_are_read(corpora):
    paths = sorted(corpora.glob("scores/*/*.mxl"))[::7]
    assert min(len(read_score(path).notes) for path in paths) > 50
    mozart = read_score(corpora / "scores/quartets/Mozart-sq7471661.mxl")  # with a stray clef
    ends = [max(own[2] for own in mozart.notes if own[0] == k) for k in range(4)]
    assert_allclose(ends, max(ends), atol=2)


def test_a_real_chorale_agrees_with_music21():
    from music21 import corpus

    found = read_score(corpus.getWork("bach/bwv66.6"))
    assert found.source_names == ("Soprano", "Alto", "Tenor", "Bass")
    bass = corpus.parse("bach/bwv66.6").parts[3].stripTies().flatten().notes
    assert [own[3] for own in found.notes if own[0] == 3] == [own.pitch.midi for own in bass]
