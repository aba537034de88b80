"""The addresses that the page uses."""

import mimetypes
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from .project import Project
from .storage import inside, remove
from .tiles import for_the_page, read_tile
from .uploads import check_size, save_body
from .views import overview, status
from .wording import in_plain_words
from .workshop import Workshop

_HERE = Path(__file__).parent
# The only options that a request can pass to the library, for each kind of job.
_OPTIONS = {
    "separate": "instruments n_sources parts align start end by_notes",
    "correct": "",
    "stems": "format",
    "mixes": "each parts form others gains tempo transpose start end format",
    "midi": "",
    "csv": "",
}


def make_app(workshop: Workshop, token: str) -> Starlette:
    mimetypes.add_type("text/javascript", ".js")  # Windows' registry may say otherwise
    api = _Api(workshop)
    routes = [
        Route("/projects", api.overview),
        Route("/projects", api.add_recording, methods=["POST"]),
        Route("/projects/{id}", api.status),
        Route("/projects/{id}", api.delete, methods=["DELETE"]),
        Route("/projects/{id}/score", api.set_score, methods=["POST", "DELETE"]),
        Route("/projects/{id}/{action}", api.act, methods=["POST"]),
        Route("/projects/{id}/tiles/{name}", api.tile),
        Route("/projects/{id}/pictures/{name}", api.picture),
        Route("/projects/{id}/exports/{folder}/{name}", api.exported),
        Mount("/player", StaticFiles(directory=_HERE.parent / "_player")),
        Mount("/", StaticFiles(directory=_HERE / "page", html=True)),
    ]
    errors = HTTPException, ClientDisconnect, ValueError, TypeError, LookupError, OSError
    handlers: dict[Any, Callable[[Request, Exception], Awaitable[Response]]]
    handlers = dict.fromkeys(errors, _refusal)
    return Starlette(routes=[Mount(f"/{token}", routes=routes)], exception_handlers=handlers)


async def _refusal(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return JSONResponse({"error": error.detail}, error.status_code)
    code = (
        404 if isinstance(error, FileNotFoundError) else 507 if isinstance(error, OSError) else 400
    )
    return JSONResponse({"error": in_plain_words(error)}, code)


class _Api:
    def __init__(self, workshop: Workshop) -> None:
        self.workshop = workshop

    def overview(self, request: Request) -> Response:
        with self.workshop.lock:
            return JSONResponse(overview(self.workshop))

    def status(self, request: Request) -> Response:
        with self.workshop.lock:
            project = self._project(request)
            if project not in self.workshop.problems:  # as after the server was killed
                self.workshop.catch_up(project)
            return JSONResponse(status(self.workshop, project, request.query_params.get("version")))

    async def add_recording(self, request: Request) -> Response:
        check_size(request, "recording", self.workshop.folder)
        project = Project.begin(self.workshop.folder, name := request.query_params["name"])
        try:
            await save_body(request, path := project.new_upload(name))
            project.save(recording=path.relative_to(project.data).as_posix())
        except BaseException:
            remove(project.folder)
            raise
        with self.workshop.lock:
            self.workshop.projects[project.folder.name] = project
        return JSONResponse({"id": project.folder.name})

    async def set_score(self, request: Request) -> Response:
        project, content = self._project(request), None
        if request.method == "POST":
            check_size(request, "score", self.workshop.folder)
            content = await request.body()

        def change() -> None:
            self.workshop.refuse_while_separating(project)
            project.set_score(request.query_params.get("name", "score"), content)

        return await run_in_threadpool(self._changed, request, change)

    async def act(self, request: Request) -> Response:
        check_size(request, "edit")
        workshop, project, action = (
            self.workshop,
            self._project(request),
            request.path_params["action"],
        )
        given = dict(await request.json())

        def change() -> None:
            if action == "cancel":
                workshop.cancel(project)
            elif action in _OPTIONS:
                workshop.submit(
                    project, action, {n: given.get(n) for n in _OPTIONS[action].split()}
                )
            elif action in ("edit", "undo", "redo"):
                workshop.refuse_while_separating(project)
                if action == "edit":
                    if project.step and given.get("run") not in (None, project.step.run):
                        raise ValueError("The recording was separated again, so edit it afresh.")
                    project.edit(given["removed"], given["added"])
                else:
                    project.move(-1 if action == "undo" else 1)
                workshop.problems.pop(project, None)
            else:
                raise HTTPException(404)

        return await run_in_threadpool(self._changed, request, change)

    def delete(self, request: Request) -> Response:
        with self.workshop.lock:
            self.workshop.delete(self._project(request))
        return JSONResponse({})

    def tile(self, request: Request) -> Response:
        tile = read_tile(self._file(request, "data"))
        return Response(for_the_page(tile), media_type="application/octet-stream")

    def picture(self, request: Request) -> Response:
        return FileResponse(self._file(request, "data"), media_type="image/png")

    def exported(self, request: Request) -> Response:
        path = self._file(request, "exports", request.path_params["folder"])
        return FileResponse(path, media_type="application/octet-stream", filename=path.name)

    def _changed(self, request: Request, change: Callable[[], None]) -> Response:
        with self.workshop.lock:
            change()
            return self.status(request)

    def _project(self, request: Request) -> Project:
        if (project := self.workshop.projects.get(request.path_params["id"])) is None:
            raise HTTPException(404, "That recording is no longer in the studio.")
        return project

    def _file(self, request: Request, *folders: str) -> Path:
        path = inside(self._project(request).folder, *folders, request.path_params["name"])
        if not path.is_file():
            raise HTTPException(404, "That file is no longer there.")
        return path
