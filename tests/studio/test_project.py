import errno
import json

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from sklearn_tensorsep._studio import project as projects
from sklearn_tensorsep._studio.project import Project, discard_unfinished, read_rows
from sklearn_tensorsep._studio.tiles import TiledStems
from sklearn_tensorsep._studio.views import COLOURS
from sklearn_tensorsep._studio.wording import in_plain_words

NOTE, ALTERNATIVE = [0, 0.1, 0.5, 60, 0.7], [1, 0.1, 0.5, 60, 0.3]
FORMAT_1 = """{"format": 1, "name": "a.wav", "recording": "r/a.wav", "score": null, "position": 0,
"steps": [{"run": "x", "notes": "n.npy", "heard": "n.npy", "tiles": ["t.npz"]}],
"runs": {"x": {"settings": {"instruments": null, "n_sources": 2, "parts": null, "align": true,
"start": null, "end": null}, "heard": "two flutes", "remarks": [], "by_notes": true, "stems": null,
"players": [{"name": "flute-1", "instrument": "flute", "quality": "good"},
{"name": "flute-2", "instrument": "flute", "quality": "poor"}],
"notes": "n.npy", "shape": [2, 1, 8000], "sample_rate": 8000, "pictures": ["p.png"]}}}"""


@pytest.fixture
def folder(tmp_path):
    """A project as the first format saved it, which every later release must open."""
    (data := tmp_path / "a/data").joinpath("r").mkdir(parents=True)
    (tmp_path / "a/project.json").write_text(FORMAT_1)
    np.save(data / "n.npy", [NOTE, ALTERNATIVE])
    np.savez(data / "t.npz", samples=np.full((2, 1, 8000), 4, np.int16), step=np.float32(0.125))
    for name in ("r/a.wav", "p.png"):
        (data / name).write_bytes(b"x")
    return tmp_path.resolve() / "a"


def notes_of(project):
    return read_rows(project.data, project.step.notes).tolist()


def test_the_first_format_opens_whole(folder):
    (folder / "data/left-over.npz").touch()
    (project := Project.load(folder)).sweep()
    assert sorted(path.name for path in project.data.iterdir()) == ["n.npy", "p.png", "r", "t.npz"]
    assert notes_of(project) == [NOTE, ALTERNATIVE]
    stems = TiledStems(project.data, project.step.tiles, (2, 1, 8000), 8000)
    assert stems[..., 7998:9000].tolist() == [[[0.5, 0.5]]] * 2


@pytest.mark.parametrize(
    ("text", "message"),
    [(FORMAT_1[:99], "damaged"), ('{"format": 1}', "damaged"), ('{"format": 2}', "newer release")],
)
def test_other_records_are_refused(folder, text, message):
    (folder / "project.json").write_text(text)
    with pytest.raises(ValueError, match=message):
        Project.load(folder)


def test_edits_are_saved_with_a_bounded_history(folder, monkeypatch):
    monkeypatch.setattr(projects, "_MOST_STEPS", 3)
    project = Project.load(folder)
    project.edit([[1, *NOTE[1:4], 0.9]], [])  # the page may not know yet whose it is
    for pitch in (61, 62, 63):
        project.edit([], [[1, 0, 1, pitch, 1]])
    project.sweep()
    project = Project.load(folder)
    assert project.is_behind
    for _ in range(5):
        project.move(-1)
    assert notes_of(project) == [ALTERNATIVE, [1, 0, 1, 61, 1]]


def test_undo_reaches_the_run_before_and_every_corrected_one(folder):
    project = Project.load(folder)
    project.edit([NOTE], [])
    for name in "abc":
        project.add_run(project.record["runs"]["x"] | {"notes": name}, [name])
    assert [step["tiles"] for step in project.record["steps"]] == [
        ["t.npz"],
        ["t.npz"],
        ["b"],
        ["c"],
    ]
    assert len(project.record["runs"]) == 3


@pytest.mark.parametrize(
    ("removed", "added", "message"),
    [
        ([[0, 5, 6, 60, 1]], [], "just changed"),
        ([], [[2, 0, 1, 60, 1]], "one of the players"),
        ([], [[0, 1, 0, 60, 1]], "onset first"),
    ],
)
def test_a_bad_edit_changes_nothing(folder, removed, added, message):
    with pytest.raises(ValueError, match=message):
        Project.load(folder).edit(removed, added)
    assert json.loads((folder / "project.json").read_text()) == json.loads(FORMAT_1)


def test_only_an_unfinished_upload_is_discarded(folder):
    (home := folder.parent / "b/data/0123456789ab").mkdir(parents=True)
    (home / ".0123456789ab.partial").touch()
    discard_unfinished(folder.parent)
    assert list(folder.parent.iterdir()) == [folder]


def test_segments_of_tiles_are_written_apart_from_the_old_ones(tmp_path):
    stems = TiledStems(tmp_path.resolve(), [], (2, 1, 100), 10)
    audio = 1e-6 * np.random.default_rng(0).normal(size=stems.shape)
    stems.names = [stems._saved(tile) for tile in np.split(audio, [40, 80], axis=2)]
    old = TiledStems(stems.folder, stems.names, stems.shape, 10)
    stems[..., 70:95] = np.zeros((2, 1, 25))
    assert [a == b for a, b in zip(old.names, stems.names, strict=True)] == [True, False, False]
    np.testing.assert_allclose(old[..., 5:], audio[..., 5:], atol=1e-9)
    audio[..., 70:95] = 0
    np.testing.assert_allclose(stems[..., :], audio, atol=1e-9)


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (OSError(errno.ENOSPC, "x"), "The disk is full. Your work is safe"),
        (UserWarning("A score (--score) would help."), "A score would help."),
        (
            ValueError("-i gives 2, --score gives 3"),
            "The list of instruments gives 2, the score gives",
        ),
        (ValueError("/w/data/0123456789ab/a-n.wav is empty."), "a-n.wav is empty."),
        (KeyError("k"), "Something went wrong that should not have (KeyError"),
    ],
)
def test_problems_are_put_in_plain_words(problem, words):
    assert in_plain_words(problem, "/w/data").startswith(words)


@pytest.mark.parametrize(
    "vision",
    # Machado et al., "A Physiologically-based Model for Simulation of Color Vision Deficiency".
    [
        np.eye(3),
        [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
        [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
        [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
    ],
)
def test_colour_blind_users_can_tell_the_players_and_the_spectrogram_apart(vision):
    rgb = np.array([list(bytes.fromhex(colour[1:])) for colour in ("#999999", *COLOURS)]) / 255
    seen = (rgb**2.2 @ np.transpose(vision)).clip(0, 1)
    to_xyz = [[0.434, 0.376, 0.19], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]]
    x, y, z = np.cbrt(to_xyz @ seen.T)
    cielab = np.column_stack([116 * y, 500 * (x - y), 200 * (y - z)])
    assert pdist(cielab[:6]).min() > 22
    assert pdist(cielab).min() > 15
