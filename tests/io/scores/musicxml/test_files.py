import pytest
from numpy.testing import assert_allclose

from sklearn_tensorsep._io.scores.musicxml import file as musicxml_file
from sklearn_tensorsep.transcription import read_score
from tests.io.scores.musicxml.snippets import (
    CLOSE,
    OFTEN,
    OPEN,
    note,
    packed,
    score,
)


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
