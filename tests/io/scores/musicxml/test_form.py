import numpy as np
import pytest

from sklearn_tensorsep._io.scores.musicxml import file as musicxml_file
from sklearn_tensorsep._io.scores.musicxml import form, notes, signs, timing
from tests.io.scores.musicxml.snippets import (
    CLOSE,
    DA_CAPO,
    FINAL,
    FIRST,
    METRE,
    OPEN,
    SECOND,
    direction,
    ending,
    note,
    score,
    sound,
    words,
)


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


@pytest.mark.parametrize(("fine", "order"), [(words("Fine"), "012301"), ("", "012323")])
def test_bars_that_are_counted_anew_begin_a_trio_or_else_a_movement(read, fine, order):
    bars = [note("C0"), note("C1") + fine, note("C2"), note("C3") + DA_CAPO]
    text = score(a=bars)
    for old, new in (("1", "x"), ("0", "1"), ("2", "1"), ("3", "2"), ("x", "2")):
        text = text.replace(f'number="{old}"', f'number="{new}"')
    assert "".join(str(own[3] // 12 - 1) for own in read(text).notes) == order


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
