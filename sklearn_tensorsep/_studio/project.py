"""One recording's saved work: `project.json`, and the files in `data` that it names.

A change writes new files and then replaces `project.json`, so it happens whole or not at all.
"""

import json
import os
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pathvalidate import sanitize_filename

import sklearn_tensorsep as api

from .storage import NAME_PATTERN, inside, new_name, remove, written

FORMAT, RECORD_NAME = 1, "project.json"
_MOST_STEPS = 200
Rows = NDArray[np.float64]  # of (source, onset, offset, pitch, probability)


class Step(NamedTuple):
    """A state that undo can return to. The `tiles` were made from the notes `heard`."""

    run: str
    notes: str
    heard: str
    tiles: list[str]


class Project:
    """`record` is what was last saved. Its `runs` hold what each separation was told and found."""

    def __init__(self, folder: Path, record: dict[str, Any]) -> None:
        self.folder, self.record, self.version = folder, record, new_name()

    @classmethod
    def begin(cls, root: Path, name: str) -> Self:
        """Make a project's folder. It is not saved until `save` is called."""
        slug = re.sub("[^a-z0-9]+", "-", Path(name).stem.lower())[:30].strip("-")
        (folder := root / f"{slug or 'recording'}-{new_name()[:6]}").mkdir()
        record = {"format": FORMAT, "name": name, "recording": None, "score": None}
        return cls(folder, record | {"runs": {}, "steps": [], "position": -1})

    @classmethod
    def load(cls, folder: Path) -> Self:
        try:
            record = json.loads(inside(folder, RECORD_NAME).read_bytes())
            if record["format"] == FORMAT:
                project = cls(folder, record)
                project.used_names()
                return project
        except (OSError, ValueError, LookupError, TypeError):
            raise ValueError(f"Its {RECORD_NAME} is damaged, so it is left as it is.") from None
        raise ValueError("It was saved by a newer release. Upgrade sklearn_tensorsep to open it.")

    @property
    def data(self) -> Path:
        return inside(self.folder, "data")

    @property
    def step(self) -> Step | None:
        steps = self.record["steps"]
        return Step(**steps[self.record["position"]]) if steps else None

    @property
    def is_behind(self) -> bool:
        """Whether the notes have corrections that the stems do not have yet."""
        return (step := self.step) is not None and step.notes != step.heard

    def new_upload(self, name: str) -> Path:
        """Return a place for a user's file. It keeps its name, which its stems' tags may take."""
        (folder := self.data / new_name()).mkdir(parents=True)
        return folder / (sanitize_filename(name, "_", "universal", 200).strip(". ") or "file")

    def set_score(self, name: str, content: bytes | None) -> None:
        if content is None:
            self.save(score=None)
            return
        with written(path := self.new_upload(name)) as file:
            file.write(content)
        self.save(score=path.relative_to(self.data).as_posix())

    def save(self, **changes: Any) -> None:
        record = self.record | changes
        used = {step["run"] for step in record["steps"]}
        record["runs"] = {key: run for key, run in record["runs"].items() if key in used}
        with written(self.folder / RECORD_NAME) as file:
            file.write(json.dumps(record).encode())
        self.record, self.version = record, new_name()

    def add_run(self, run: dict[str, Any], tiles: list[str]) -> None:
        """Runs take much space, so of those without corrections only the last is kept for undo."""
        runs, past = self.record["runs"] | {(key := new_name()): run}, self._past
        sizes = Counter(step["run"] for step in past)
        past = [step for step in past[:-1] if sizes[step["run"]] > 1] + past[-1:]
        self._add(past, Step(key, run["notes"], run["notes"], tiles), runs=runs)

    def edit(self, removed: Sequence[Sequence[float]], added: Sequence[Sequence[float]]) -> None:
        if (step := self.step) is None:
            raise ValueError("There are no notes yet. Separate the recording first.")
        run, rows = self.record["runs"][step.run], read_rows(self.data, step.notes)
        new = rows_of(as_notes(added))
        if not all(0 <= source < len(run["players"]) for source in new[:, 0]):
            raise ValueError("A note must belong to one of the players.")
        rows = np.vstack([_without(rows, rows_of(as_notes(removed))), new])
        name = write_rows(self.data, rows_of(as_notes(rows)))
        self._add(
            self._past, step._replace(notes=name, heard=step.heard if run["by_notes"] else name)
        )

    def catch_up(self, notes: str, tiles: list[str]) -> None:
        steps = list(self.record["steps"])
        steps[self.record["position"]] = steps[self.record["position"]] | {
            "notes": notes,
            "heard": notes,
            "tiles": tiles,
        }
        self.save(steps=steps)

    def move(self, n_steps: int) -> None:
        """Undo, or redo."""
        if 0 <= (position := self.record["position"] + n_steps) < len(self.record["steps"]):
            self.save(position=position)

    def used_names(self) -> set[str]:
        names = [self.record["recording"], self.record["score"]]
        for step in (Step(**fields) for fields in self.record["steps"]):
            run = self.record["runs"][step.run]
            names += [step.notes, step.heard, *step.tiles, *run["pictures"], run["stems"]]
        names += [rendered_name(self.step)] if self.step else []
        return {name.partition("/")[0] for name in names if name}

    def sweep(self) -> None:
        """Remove what no step needs, and what a stopped job left. No job may be running."""
        used = self.used_names()
        for path in (*self.data.glob("*"), *self.folder.glob(".*.partial")):
            if path.name not in used:
                remove(path)

    @property
    def _past(self) -> list[dict[str, Any]]:
        return list(self.record["steps"][: self.record["position"] + 1])

    def _add(self, past: list[dict[str, Any]], step: Step, **changes: Any) -> None:
        steps = [*past, step._asdict()][-_MOST_STEPS:]
        self.save(steps=steps, position=len(steps) - 1, **changes)


def discard_unfinished(root: Path) -> None:
    """Remove the uploads that a killed server left."""
    for path in root.glob(f"*/data/{NAME_PATTERN}/.{NAME_PATTERN}.partial"):
        with suppress(OSError):
            path.unlink()
            os.removedirs(path.parent)


def rendered_name(step: Step) -> str:
    """Return the folder that keeps a step's stems at full quality, once they have been made."""
    return f"{Path(step.notes).stem}-stems"


def as_notes(rows: ArrayLike) -> Any:
    table = np.array(rows, float).reshape(-1, 5)
    return api.Notes(table[:, :4].tolist(), probabilities=table[:, 4])


def rows_of(notes: Any) -> Rows:
    return np.column_stack([np.array(notes), notes.probabilities])


def read_rows(folder: Path, name: str) -> Rows:
    return np.asarray(np.load(inside(folder, name)))


def write_rows(folder: Path, rows: Rows) -> str:
    with written(folder / (name := new_name(".npy"))) as file:
        np.save(file, rows)
    return name


def _without(rows: Rows, removed: Rows) -> Rows:
    """A note that the assigner has just given to another player is still the one that is meant."""
    places: dict[tuple[Any, ...], list[int]] = {}
    for index, (_, *span, probability) in enumerate(rows.tolist()):
        places.setdefault((*span, probability > 0.5), []).append(index)
    gone = []
    for source, *span, probability in removed.tolist():
        if twins := places.get((*span, probability > 0.5)):
            gone.append(next((index for index in twins if rows[index, 0] == source), twins[0]))
            twins.remove(gone[-1])
        elif probability > 0.5:
            raise ValueError("Those notes have just changed, so your edit was not made. Try again.")
    return np.delete(rows, gone, axis=0)
