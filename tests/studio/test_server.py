"""The real server, in a process of its own."""

import io
import json
import os
import socket
import stat
from contextlib import closing

import numpy as np
import psutil
import pytest
import soundfile

from benchmarks.browser import Studio, until
from sklearn_tensorsep._cli import main
from sklearn_tensorsep.transcription import read_score

MIXES = {"each": True, "parts": [], "form": "front", "tempo": 1, "transpose": 0, "format": "wav"}


def separated(studio, path, **options):
    studio.act(project := studio.add(path), "separate", **options)
    status = studio.settled(project)
    assert status["problem"] is None
    return project, status["work"]


def give_away(studio, project, work, seconds=7):
    """Give the first note after this time to the other player, and return it."""
    note = min((n for n in work["notes"] if n[1] > seconds and n[4] > 0.5), key=lambda n: n[1])
    given = [1 - note[0], *note[1:4], 1]
    return given, studio.act(project, "edit", removed=[note], added=[given])


def exported(studio, project, kind, **options):
    studio.act(project, kind, **options)
    status = studio.settled(project)
    assert status["problem"] is None
    folder, names = next(iter(status["exports"].items()))
    return {name: studio.fetch("GET", f"{project}/exports/{folder}/{name}")[2] for name in names}


def heard(studio, project, work):
    tiles = (studio.fetch("GET", f"{project}/tiles/{name}")[2] for name in work["tiles"])
    return np.hstack([np.frombuffer(tile, "<f4").reshape(2, -1) for tile in tiles])


def test_it_answers_only_its_own_page_on_loopback(studio):
    port = studio.place.port
    listening = psutil.Process(studio.process.pid).net_connections()
    assert {own.laddr.ip for own in listening if own.status == "LISTEN"} == {"127.0.0.1"}
    status, headers, _ = studio.fetch("GET", "", headers={"Origin": f"http://127.0.0.1:{port}"})
    assert status == 200
    assert "default-src 'self'" in headers["Content-Security-Policy"]
    for path, headers in [
        ("/", {}),
        ("/projects", {}),
        (f"{studio.place.path[:-2]}/projects", {}),
        ("/%C3%A9/projects", {}),
        ("projects", {"Host": f"example.org:{port}"}),
        ("projects", {"Origin": "http://example.org"}),
        ("projects", {"Origin": f"http://127.0.0.1:{port + 1}"}),
        ("projects", {"Origin": "null"}),
    ]:
        for method in ("GET", "POST"):
            assert studio.fetch(method, path, headers=headers)[0] == 403
    if os.name == "posix":
        for path in (studio.folder, studio.folder / "open-the-studio.html"):
            assert stat.S_IMODE(path.stat().st_mode) & 0o077 == 0


def test_it_serves_nothing_outside_its_folder(studio, duet):
    (secret := studio.folder.parent / "secret.txt").write_text("secret")
    home = studio.folder / (project := studio.add(duet[0])).split("/")[1]
    (home / "exports/a").mkdir(parents=True)
    (home / "exports/a/plain.txt").write_text("<script>")
    for link in ("exports/a/link.txt", "data/link.png"):
        (home / link).symlink_to(secret)
    (home / "exports/up").symlink_to(secret.parent)
    _, headers, body = studio.fetch("GET", f"{project}/exports/a/plain.txt")
    assert (body, headers["Content-Disposition"][:10]) == (b"<script>", "attachment")
    for path in [
        f"{project}/exports/a/link.txt",
        f"{project}/exports/up/secret.txt",
        f"{project}/pictures/link.png",
        f"{project}/pictures/..%2F..%2F..%2Fsecret.txt",
        "projects/../exports/../secret.txt",
        "../server.py",
        "player/../__init__.py",
    ]:
        assert studio.fetch("GET", path)[0] == 404, path
    studio.ask("POST", "projects?name=../../../evil.wav", b"RIFF")
    assert [path.parent.parent.name for path in secret.parent.rglob("*evil.wav")] == ["data"]


@pytest.mark.parametrize(
    ("path", "header", "status", "message"),
    [
        ("projects?name=a.wav", f"Content-Length: {2**32 + 1}", 413, "limit of 4,096 MiB"),
        ("projects?name=a.wav", "Transfer-Encoding: chunked", 411, "with its length"),
        ("projects/a/edit", f"Content-Length: {2**30}", 413, "limit of 64 MiB"),
    ],
)
def test_too_large_an_upload_is_refused_before_it_is_sent(studio, path, header, status, message):
    before = sorted(studio.folder.iterdir())
    with socket.create_connection(("127.0.0.1", studio.place.port), timeout=20) as connection:
        lines = f"POST {studio.place.path}{path} HTTP/1.1", f"Host: {studio.place.netloc}", header
        connection.sendall("\r\n".join([*lines, "Connection: close", "", ""]).encode())
        answer = connection.makefile().read()
    assert answer.startswith(f"HTTP/1.1 {status}")
    assert message in answer
    assert sorted(studio.folder.iterdir()) == before


def test_a_correction_changes_only_its_tiles_and_can_be_undone(studio, duet):
    project, first = separated(studio, duet[0], n_sources=2)
    np.testing.assert_allclose(heard(studio, project, first).sum(0), duet[1].samples[0], atol=1e-4)
    given, answer = give_away(studio, project, first, seconds=9)
    assert answer["work"]["is_behind"]
    second = studio.settled(project)["work"]
    assert given in second["notes"]
    assert [a == b for a, b in zip(first["tiles"], second["tiles"], strict=True)][::2] == [
        True,
        False,
    ]
    during = slice(round(8000 * given[1]), round(8000 * given[2]))
    levels = (
        heard(studio, project, work)[int(1 - given[0]), during].std() for work in (first, second)
    )
    assert next(levels) > 2 * next(levels)
    assert studio.act(project, "undo")["work"] == first | {"can_redo": True}
    assert studio.act(project, "redo")["work"] == second
    studio.act(project, "separate", instruments=["cello", "flute"])
    assert [p["name"] for p in studio.settled(project)["work"]["run"]["players"]] == [
        "cello",
        "flute",
    ]
    assert studio.act(project, "undo")["work"] == second | {"can_redo": True}


def test_the_exported_table_gives_the_exported_stems(studio, duet, tmp_path):
    project, work = separated(studio, duet[0], start=2, end=12)
    given, _ = give_away(studio, project, work, seconds=4)
    stems = exported(studio, project, "stems", format="wav")
    names = [player["name"] for player in work["run"]["players"]]
    assert sorted(stems) == sorted(f"{name}.wav" for name in names)
    for kind, name in ("csv", "notes.csv"), ("midi", "notes.mid"):
        (tmp_path / name).write_bytes(exported(studio, project, kind)[name])
        moved = np.add(given[:4], [0, 2, 2, 0])
        assert np.abs(np.array(read_score(tmp_path / name).notes) - moved).max(axis=1).min() < 0.002
    options = "--score", tmp_path / "notes.csv", "--start", 2, "--end", 12, "-o", tmp_path / "out"
    assert main(["separate", *map(str, [duet[0], *options])]) == 0
    ours = np.array([soundfile.read(io.BytesIO(stems[f"{name}.wav"]))[0] for name in names])
    theirs = [soundfile.read(*tmp_path.glob(f"out/*/{name}.wav"))[0] for name in names]
    np.testing.assert_allclose(ours, theirs, atol=1e-4)
    played = heard(studio, project, studio.settled(project)["work"])
    assert np.std(played - ours) < 0.15 * ours.std()

    options = MIXES | {"each": False, "parts": [1], "form": "without", "gains": [-6, 0], "end": 4}
    ((name, content),) = exported(studio, project, "mixes", **options).items()
    assert name == f"no_{names[1]}.wav"
    np.testing.assert_allclose(
        soundfile.read(io.BytesIO(content))[0], 0.501 * ours[0, :32000], atol=1e-3
    )


def test_a_song_is_exported_as_it_was_separated(studio, make_song, tmp_path):
    soundfile.write(path := tmp_path / "song.wav", make_song()[0].samples.T, 16000, "FLOAT")
    project, work = separated(studio, path, instruments=["vocals", "accompaniment"])
    assert not work["run"]["by_notes"]
    assert give_away(studio, project, work, 0)[1]["work"]["tiles"] == work["tiles"]
    stems = exported(studio, project, "stems", format="wav")
    vocals, played = (
        soundfile.read(io.BytesIO(stems["vocals.wav"]))[0],
        heard(studio, project, work),
    )
    assert np.corrcoef(vocals, played[0])[0, 1] > 0.9999
    assert exported(studio, project, "mixes", **MIXES).keys() == stems.keys()


def test_a_run_can_be_cancelled_and_leaves_nothing(studio, duet, tmp_path):
    soundfile.write(path := tmp_path / "long.wav", np.tile(duet[1].samples[0], 60), 8000)
    studio.act(project := studio.add(path), "separate")
    assert studio.fetch("POST", f"{project}/separate", "{}")[0] == 400
    until(lambda: studio.ask("GET", project)["job"]["progress"])
    status = studio.act(project, "cancel")
    assert (status["job"], status["problem"], "run" in status["work"]) == (None, None, False)
    until(lambda: len(os.listdir(studio.folder / project.split("/")[1] / "data")) == 1, 20)
    studio.act(project, "separate", end=3)
    assert studio.settled(project)["work"]["run"]["shape"][2] == 24000


@pytest.mark.slow
def test_work_survives_a_killed_server_and_a_full_disk(duet, tmp_path, capsys):
    resource = pytest.importorskip("resource")
    with closing(Studio(tmp_path)) as studio:
        assert main(["studio", str(tmp_path), "--no-browser"]) == 0
        assert "already running" in capsys.readouterr().out
        project, work = separated(studio, duet[0], n_sources=2)
        children = psutil.Process(studio.process.pid).children()
        given, answer = give_away(studio, project, work)
    until(lambda: not any(c.is_running() and c.status() != "zombie" for c in children), 20)

    def allow_only_tiny_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (400, 400))

    record = (home := tmp_path / project.split("/")[1]) / "project.json"
    saved = record.read_bytes()
    with closing(Studio(tmp_path, preexec_fn=allow_only_tiny_files)) as studio:
        assert studio.settled(project)["problem"]
        edit = json.dumps({"removed": [given], "added": []})
        for path, body in (
            (f"{project}/edit", edit),
            (f"{project}/undo", "{}"),
            ("projects?name=a", 999 * "a"),
        ):
            assert studio.fetch("POST", path, body)[0] == 507
        assert studio.settled(project)["work"] == answer["work"]
    assert record.read_bytes() == saved
    assert [path for path in tmp_path.iterdir() if path.is_dir()] == [home]

    with closing(Studio(tmp_path)) as studio:
        again = studio.settled(project)["work"]
        assert given in again["notes"]
        assert (again["is_behind"], again["can_undo"]) == (False, True)
        assert again["tiles"] != work["tiles"]
        studio.process.terminate()
        assert studio.process.wait(20) == 0
