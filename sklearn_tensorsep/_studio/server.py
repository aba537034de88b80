"""Starting the studio: one server for each working folder, on this computer alone."""

import os
import secrets
import socket
import threading
import webbrowser
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

import filelock
import uvicorn

from .guard import Guard
from .routes import make_app
from .workshop import Workshop

_LAUNCHER = "open-the-studio.html"


def serve(folder: Path, *, port: int, opens_browser: bool, announce: Callable[[str], None]) -> None:
    """Serve until Ctrl-C. If this folder's studio is already running, only open it."""
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        held = filelock.FileLock(folder / ".lock").acquire(timeout=0)
    except filelock.Timeout:
        announce(f"The studio is already running. To get to it, open {folder / _LAUNCHER}")
        if opens_browser:
            webbrowser.open((folder / _LAUNCHER).resolve().as_uri())
        return
    except OSError as error:
        raise OSError(f"{folder} cannot be the studio's folder: {error.strerror}.") from None
    with held, _listening(port) as listener, closing(Workshop(folder := folder.resolve())) as shop:
        token, port = secrets.token_urlsafe(24), listener.getsockname()[1]
        address = f"http://127.0.0.1:{port}/{token}/"
        announce(f"The studio is at {address}\nYour work is saved in {folder}. Ctrl-C stops it.")
        with suppress(OSError):  # on a full disk the studio must still open, to delete things
            launcher = _write_launcher(folder / _LAUNCHER, address)
            if opens_browser:  # which for some browsers returns only when they close
                threading.Thread(target=webbrowser.open, args=[launcher], daemon=True).start()
        config = uvicorn.Config(
            Guard(make_app(shop, token), token, port),
            log_level="warning",
            lifespan="off",
            ws="none",
            proxy_headers=False,
            timeout_graceful_shutdown=1,
        )
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])
        (folder / _LAUNCHER).unlink(missing_ok=True)


def _listening(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError:
        raise OSError(f"The port {port} is taken or forbidden. Leave --port out.") from None


def _write_launcher(path: Path, address: str) -> str:
    """The browser gets a private file, since other users could read the token in its arguments."""
    path.unlink(missing_ok=True)
    with open(
        path, "x", encoding="utf-8", opener=lambda p, flags: os.open(p, flags, 0o600)
    ) as file:
        file.write(f'<!doctype html><meta http-equiv="refresh" content="0; url={address}">')
        file.write(f'<a href="{address}">Open the studio</a>\n')
    return path.as_uri()
