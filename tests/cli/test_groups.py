import pytest

from sklearn_tensorsep._cli.evaluate.groups import read_groups

TRACKS = ["test/Für Elise", "train/waltz-1", "train/waltz-2"]
PLAIN = "track,group\ntest/Für Elise,Élise\ntrain/waltz-1,waltz\ntrain/waltz-2,waltz\n"


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode(),
        PLAIN.partition("\n")[2].encode("utf-8-sig"),
        PLAIN.replace(",", ";").replace("\n", "\r\n").encode("cp1252"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        f"My groups\n\n{PLAIN}other,x\n,\n".replace("/", "\\").encode(),
        "No,Piece,Track name\n1,Élise,fu\u0308r elise\n1,waltz,waltz-1\n2,Waltz ,waltz-2".encode(),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    (path := tmp_path / "groups.csv").write_bytes(content)
    assert read_groups(path, TRACKS) == ["Élise", "waltz", "waltz"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLAIN.replace("waltz-2", "polka"), "no group for train/waltz-2"),
        (PLAIN + "waltz-1,polka", "line 5: train/waltz-1 is in waltz and in polka"),
        (PLAIN.replace("Élise", ""), "line 2: The group of test/Für Elise is missing"),
        (PLAIN.replace("Élise", "Bach, J. S."), "line 2: It has more than 2 values"),
        ("PK\3\4\0\0\0\1\2", "plain text"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, cause):
    (path := tmp_path / "groups.csv").write_text(text, encoding="utf-8")
    with pytest.raises(ValueError, match=f"groups.csv: .*{cause}"):
        read_groups(path, TRACKS)
