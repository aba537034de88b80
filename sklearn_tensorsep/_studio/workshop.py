"""The projects in the working folder, and the queue of their jobs."""

import itertools
import queue
import re
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from . import tasks
from .project import RECORD_NAME, Project, discard_unfinished
from .storage import inside, remove
from .wording import in_plain_words
from .worker import TaskError, Worker

_EXPORTS = "exports"


@dataclass(eq=False)
class Job:
    """`kind` is "separate", "correct", or what to export. `progress` is None until it starts."""

    project: Project
    kind: str
    options: dict[str, Any]
    progress: float | None = None
    is_cancelled: bool = False


class Workshop:
    """Hold `lock` to read or change a project, and to call any method but `close`."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.lock = folder, threading.RLock()
        self.projects: dict[str, Project] = {}
        self.unreadable: dict[str, str] = {}
        self.problems: dict[Project, str] = {}  # of each one's last job
        self._jobs: list[Job] = []
        self._queue, self._worker = queue.SimpleQueue[Job](), Worker()
        discard_unfinished(folder)
        records = (path for path in folder.glob(f"*/{RECORD_NAME}") if not path.parent.is_symlink())
        for record in sorted(records, key=lambda path: path.lstat().st_mtime):
            try:
                (project := Project.load(record.parent)).sweep()
                self.projects[record.parent.name] = project
            except (ValueError, OSError) as error:
                self.unreadable[record.parent.name] = str(error)
        threading.Thread(target=self._work, daemon=True).start()

    def jobs_of(self, project: Project) -> list[Job]:
        return [job for job in self._jobs if job.project is project and not job.is_cancelled]

    def refuse_while_separating(self, project: Project) -> None:
        if any(job.kind == "separate" for job in self.jobs_of(project)):
            raise ValueError("The recording is being separated. Wait for it, or cancel.")

    def submit(self, project: Project, kind: str, options: dict[str, Any]) -> None:
        self.refuse_while_separating(project)
        self.problems.pop(project, None)
        self._jobs.append(job := Job(project, kind, options))
        self._queue.put(job)

    def catch_up(self, project: Project) -> None:
        """Any job that is under way will also see to the corrections."""
        if project.is_behind and not self.jobs_of(project):
            self.submit(project, "correct", {})

    def cancel(self, project: Project) -> None:
        for job in self.jobs_of(project):
            job.is_cancelled = True
            if job.progress is not None:
                self._worker.kill()
        if project.is_behind:
            self.problems[project] = "Your corrections are saved, but are not in the stems yet."

    def delete(self, project: Project) -> None:
        self.cancel(project)
        del self.projects[project.folder.name]
        remove(project.folder)

    def exports_of(self, project: Project) -> dict[str, list[str]]:
        """Return the files of each export, the latest first."""
        found = sorted(project.folder.glob(f"{_EXPORTS}/*/"), key=lambda p: -p.lstat().st_mtime_ns)
        return {
            folder.name: sorted(p.name for p in folder.glob("[!.]*") if p.name != "stems.json")
            for folder in found
        }

    def close(self) -> None:
        with self.lock:
            for project in self.projects.values():
                self.cancel(project)
            self._worker.kill()

    def _work(self) -> None:
        while True:
            job, problem = self._queue.get(), None
            try:
                (self._separate if job.kind == "separate" else self._correct_and_export)(job)
            except Exception as error:
                problem = str(error) if isinstance(error, TaskError) else in_plain_words(error)
            with self.lock:
                self._jobs.remove(job)
                with suppress(OSError):
                    job.project.sweep()
                if problem and not job.is_cancelled:
                    self.problems[job.project] = problem
                elif not job.is_cancelled:
                    self.catch_up(job.project)

    def _run(self, job: Job, task: Callable[..., Any], *arguments: Any) -> tuple[Any, list[str]]:
        with self.lock:
            if job.is_cancelled:
                raise TaskError
            job.progress = 0.0
            self._worker.send(task, job.project.data, *arguments)
        return self._worker.result(lambda fraction: setattr(job, "progress", fraction))

    def _separate(self, job: Job) -> None:
        files = job.project.record["recording"], job.project.record["score"]
        (run, tiles, names), remarks = self._run(job, tasks.separate, *files, job.options)
        remarks = [re.sub(r"source-\d+", lambda m: names.get(m[0], m[0]), text) for text in remarks]
        with self.lock:
            if not job.is_cancelled:
                job.project.add_run(run | {"remarks": remarks}, tiles)

    def _correct_and_export(self, job: Job) -> None:
        project = job.project
        while True:
            with self.lock:
                if (step := project.step) is None:
                    raise ValueError(
                        "There is nothing to export yet. Separate the recording first."
                    )
                run = project.record["runs"][step.run]
            if step.notes == step.heard:
                break
            mended, _ = self._run(job, tasks.catch_up, run, step)
            with self.lock:
                if project.step == step:  # else there were more edits meanwhile
                    project.catch_up(*mended)
        if job.kind != "correct":
            recording = project.record["recording"]
            made, _ = self._run(job, tasks.export, recording, run, step, job.kind, job.options)
            (home := inside(project.folder, _EXPORTS)).mkdir(exist_ok=True)
            places = (home / f"{job.kind}-{number}" for number in itertools.count(1))
            made.rename(next(place for place in places if not place.exists()))
