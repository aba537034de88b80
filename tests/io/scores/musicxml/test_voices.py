import pytest

from sklearn_tensorsep._io.scores.score import read_in_full
from tests.io.scores.musicxml.snippets import (
    CHORD,
    LOWER,
    VOICE_2,
    back,
    note,
    score,
)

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
