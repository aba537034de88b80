import pytest
from numpy.testing import assert_allclose

from sklearn_tensorsep._io.scores.score import read_in_full
from tests.io.scores.musicxml.snippets import (
    CHORD,
    CLOSE,
    DIAMOND,
    LOWER,
    METRE,
    SLASH,
    TIE,
    TIED,
    VOICE_2,
    attributes,
    back,
    direction,
    ending,
    harmonic,
    note,
    pedal,
    score,
    sound,
    transpose,
    words,
)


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
