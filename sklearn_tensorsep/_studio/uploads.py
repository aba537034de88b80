"""Taking in what the page sends, within limits that are checked before anything is read."""

import errno
import shutil
from pathlib import Path

from starlette.exceptions import HTTPException
from starlette.requests import Request

from .storage import written

LIMITS = {"recording": 4 * 2**30, "score": 64 * 2**20, "edit": 64 * 2**20}  # in bytes


def check_size(request: Request, kind: str, folder: Path | None = None) -> None:
    """The server reads no more than a request states, unless it comes in chunks."""
    stated = request.headers.get("content-length", "")
    if not stated.isdecimal() or "transfer-encoding" in request.headers:
        raise HTTPException(411, f"The {kind} must come with its length.")
    if int(stated) > LIMITS[kind]:
        limit = LIMITS[kind] // 2**20
        raise HTTPException(413, f"The {kind} is larger than the limit of {limit:,} MiB.")
    if folder is not None and int(stated) > shutil.disk_usage(folder).free:
        raise OSError(errno.ENOSPC, "")


async def save_body(request: Request, path: Path) -> None:
    with written(path) as file:
        async for chunk in request.stream():
            file.write(chunk)
