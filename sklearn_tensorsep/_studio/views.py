"""What the page is told of the studio and of a project."""

from pathlib import PurePath
from typing import Any

import sklearn_tensorsep as api

from .pictures import HIGHEST_PITCH, LOWEST_PITCH, PICTURE_SECONDS
from .project import Project, read_rows
from .tiles import TILE_SECONDS
from .uploads import LIMITS
from .workshop import Workshop

# They differ from each other and from the spectrogram's greys under each kind of colour blindness.
# The plots' green and pink would both turn grey.
COLOURS = "#1f4fd8", "#e69f00", "#882255", "#56b4e9", "#b2182b", "#7b3294", "#bb5566", "#f0e442"


def overview(workshop: Workshop) -> dict[str, Any]:
    projects = reversed(workshop.projects.items())
    return {
        "folder": str(workshop.folder),
        "projects": [{"id": key, "name": project.record["name"]} for key, project in projects],
        "unreadable": workshop.unreadable,
        "instruments": list(api.instrument_names()),
        "limits": LIMITS,
    }


def status(workshop: Workshop, project: Project, known_version: str | None) -> dict[str, Any]:
    """The saved work, which may be large, is left out if the page has this version of it."""
    jobs = workshop.jobs_of(project)
    return {
        "version": project.version,
        "job": {"kind": jobs[-1].kind, "progress": jobs[-1].progress} if jobs else None,
        "problem": workshop.problems.get(project),
        "exports": workshop.exports_of(project),
        "work": None if known_version == project.version else _work(project),
    }


def _work(project: Project) -> dict[str, Any]:
    record, step = project.record, project.step
    work = {
        "name": record["name"],
        "folder": str(project.folder),
        "score": record["score"] and PurePath(record["score"]).name,
        "is_behind": project.is_behind,
        "can_undo": record["position"] > 0,
        "can_redo": record["position"] < len(record["steps"]) - 1,
    }
    if step is None:
        return work
    run, has_notes = record["runs"][step.run], api.instrument_names()
    players = [
        player
        | {
            "colour": COLOURS[source % len(COLOURS)],
            "has_notes": has_notes.get(player["instrument"], True),
        }
        for source, player in enumerate(run["players"])
    ]
    layout = {"tile_seconds": TILE_SECONDS, "picture_seconds": PICTURE_SECONDS}
    return work | {
        "run": run | layout | {"id": step.run, "players": players},
        "picture_pitches": (LOWEST_PITCH, HIGHEST_PITCH),
        "is_corrected": step.notes != run["notes"],
        "notes": read_rows(project.data, step.notes).tolist(),
        "tiles": step.tiles,
    }
