"""The work that takes time. Each task runs in the worker, and writes only new files in `data`."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import soxr

import sklearn_tensorsep as api

from .pictures import write_pictures
from .project import Rows, Step, as_notes, read_rows, rendered_name, rows_of, write_rows
from .storage import inside, new_name
from .tiles import TILE_SECONDS, TiledStems

Progress = Callable[[float], object]
Run = dict[str, Any]
_VELOCITY_RATE = 8000


def separate(
    data: Path, recording: str, score: str | None, settings: dict[str, Any], progress: Progress
) -> tuple[Run, list[str], dict[str, str]]:
    """Return what was found, the tiles, and the new name of each stem that was renamed."""
    options = dict(settings)
    options["method"] = "voices" if options.pop("by_notes") else "auto"
    if not (score or options["instruments"]):
        options["n_sources"] = options["n_sources"] or "auto"
    if options["instruments"]:
        options["n_sources"] = None
    if not score:
        options |= {"parts": None, "align": False}
    result = api.separate_file(
        inside(data, recording),
        folder := data / new_name(),
        score=inside(data, score) if score else None,
        each_player=True,
        transcribe=True,
        progress=lambda fraction: progress(0.95 * fraction),
        **options,
    )
    start, by_notes = settings["start"] or 0, result.method == "voices"
    rows = rows_of(result.notes) - [0, start, start, 0, 0]
    order, players = _players(result, rows, is_blind=not (score or settings["instruments"]))
    rows[:, 0] = np.argsort(order)[rows[:, 0].astype(int)]
    stems = TiledStems.of_files(data, [result.paths[k] for k in order])
    renamed = {}
    for k, player in zip(order, players, strict=True):
        if result.source_names[k] != player["name"]:
            renamed[result.source_names[k]] = player["name"]
            result.paths[k].rename(folder / f"{player['name']}.wav")
    run = {
        "settings": settings,
        "heard": "; ".join(filter(None, [result.reason, result.alignment])),
        "players": players,
        "by_notes": by_notes,
        "stems": None if by_notes else folder.name,  # the notes can make them again
        "notes": write_rows(data, rows),
        "shape": stems.shape,
        "sample_rate": stems.rate,
        "pictures": write_pictures(stems),
    }
    return run, stems.names, renamed


def _players(result: Any, rows: Rows, is_blind: bool) -> tuple[list[int], list[dict[str, Any]]]:
    """Players who were only counted are named by what they sound like, from the highest down."""
    order, names = list(range(len(result.paths))), list(result.source_names)
    if is_blind and result.method == "voices":
        order.sort(key=lambda k: -np.median(rows[rows[:, 0] == k, 3]) if k in rows[:, 0] else 0)
    kinds = [result.instruments[k] or "player" for k in order]
    for place, (k, kind) in enumerate(zip(order, kinds, strict=True)) if is_blind else ():
        names[k] = f"{kind}-{kinds[: place + 1].count(kind)}" if kinds.count(kind) > 1 else kind
    facts = zip(names, result.instruments, result.expected_quality, strict=True)
    players = [dict(zip(("name", "instrument", "quality"), row, strict=True)) for row in facts]
    return order, [players[k] for k in order]


def catch_up(data: Path, run: Run, step: Step, progress: Progress) -> tuple[str, list[str]]:
    """Bring the stems up to the corrected notes. Return the new notes, and the tiles."""
    stems = TiledStems(data, step.tiles, run["shape"], run["sample_rate"])
    notes = api.correct(
        stems,
        as_notes(read_rows(data, step.heard)),
        as_notes(read_rows(data, step.notes)),
        sample_rate=stems.rate,
        instruments=[player["instrument"] for player in run["players"]],
        progress=progress,
    )
    return write_rows(data, rows_of(notes)), stems.names


def export(
    data: Path,
    recording: str,
    run: Run,
    step: Step,
    kind: str,
    options: dict[str, Any],
    progress: Progress,
) -> Path:
    """Return a folder of `stems`, of `mixes`, or with the notes as `midi` or `csv`."""
    output = data / new_name()

    def stems_by_notes(folder: Path, portion: float, **encoding: Any) -> Path:
        """They come from the very CSV file that is exported, so `--score` gives the same."""
        _write_notes(score := data / new_name() / "notes.csv", data, run, step)
        span = {name: run["settings"][name] for name in ("start", "end")}
        api.separate_file(
            inside(data, recording),
            folder,
            score=score,
            progress=lambda fraction: progress(portion * fraction),
            **span,
            **encoding,
        )
        return folder

    if kind in ("midi", "csv"):
        _write_notes(output / f"notes.{kind[:3]}", data, run, step)
    elif kind == "stems" and run["by_notes"]:
        stems_by_notes(output, 1, format=options["format"])
    elif kind == "stems":
        folder = inside(data, run["stems"])
        api.mix(folder, output, each=True, form="alone", progress=progress, **options)
    else:
        folder = inside(data, run["stems"] or rendered_name(step))
        if done := 0.7 * (not folder.exists()):
            stems_by_notes(folder, done)
        options = _by_files(options, run, folder)
        api.mix(folder, output, progress=lambda part: progress(done + (1 - done) * part), **options)
    return output


def _by_files(options: dict[str, Any], run: Run, folder: Path) -> dict[str, Any]:
    """The page numbers the players, and `mix` knows them by the names of their files."""
    listed = json.loads((folder / "stems.json").read_bytes())["stems"] if run["by_notes"] else []
    files = {stem["name"]: Path(stem["file"]).stem for stem in listed}
    names = [files.get(player["name"], player["name"]) for player in run["players"]]
    if silent := [names[k] for k in options["parts"] if not (folder / f"{names[k]}.wav").exists()]:
        raise ValueError(f"No note belongs to {silent[0]}, so there is no mix for that player.")
    gains = zip(names, options["gains"] or (), strict=False)
    return options | {
        "parts": [names[k] for k in options["parts"]],
        "gains": {name: gain for name, gain in gains if (folder / f"{name}.wav").exists()},
    }


def _write_notes(path: Path, data: Path, run: Run, step: Step) -> None:
    rows, start = read_rows(data, step.notes), run["settings"]["start"] or 0
    if not len(rows):
        raise ValueError("There are no notes, so there is nothing to export.")
    velocities = None
    if path.suffix == ".mid":
        stems = TiledStems(data, step.tiles, run["shape"], run["sample_rate"])
        size = TILE_SECONDS * stems.rate
        tiles = (stems[..., at : at + size].mean(axis=1) for at in range(0, stems.shape[2], size))
        low = np.vstack([soxr.resample(tile.T, stems.rate, _VELOCITY_RATE) for tile in tiles])
        velocities = api.transcription.note_velocities(
            as_notes(rows), low.T[:, None], sample_rate=_VELOCITY_RATE
        )
    api.transcription.write_notes(
        path,
        as_notes(rows + np.array([0, start, start, 0, 0])),
        [player["name"] for player in run["players"]],
        instruments=[player["instrument"] for player in run["players"]],
        velocities=velocities,
        complete=True,
    )
