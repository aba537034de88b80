"""Headless Chromium over the WebDriver protocol, and a running studio. The tests use them too."""

import base64
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import quote, urlsplit

_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--mute-audio",
]
_KEYS = {"Left": 0x12, "Up": 0x13, "Right": 0x14, "Down": 0x15, "Delete": 0x17, "Tab": 4}
_KEYS |= {"Enter": 7, "Shift": 8, "Ctrl": 9, "Escape": 0xC, "Space": 0xD}


def chromium():
    """Return the browser's path, if it and its driver are installed."""
    found = filter(None, map(shutil.which, ["chromium", "chromium-browser"]))
    return shutil.which("chromedriver") and next(found, None)


def until(condition, seconds=300):
    """Return the condition's first true value."""
    for _ in range(20 * seconds):
        if value := condition():
            return value
        time.sleep(0.05)
    raise TimeoutError


class Browser:
    def __init__(self, port, profile):
        self.port, self.session = port, "/session"
        as_root = hasattr(os, "geteuid") and os.geteuid() == 0
        flags = [*_FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * as_root]
        options = {"goog:chromeOptions": {"binary": chromium(), "args": flags}}
        options["goog:loggingPrefs"] = {"browser": "SEVERE"}
        self.session += "/" + self.send("", capabilities={"alwaysMatch": options})["sessionId"]

    def send(self, command, method="POST", **body):
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=120)) as connection:
            connection.request(method, self.session + command, json.dumps(body))
            response = connection.getresponse()
            value = json.load(response)["value"]
        assert response.status == 200, value
        return value

    def open(self, address):
        self.send("/url", url="about:blank")
        self.send("/url", url=address if isinstance(address, str) else address.resolve().as_uri())

    def read(self, expression):
        script = f"const byId = (id) => document.getElementById(id); return {expression}"
        return self.send("/execute/sync", script=script, args=[])

    def each(self, selector, expression="e.textContent"):
        return self.read(f"[...document.querySelectorAll('{selector}')].map(e => {expression})")

    def wait_for(self, expression, seconds=120):
        return until(lambda: self.read(expression), seconds)

    def errors(self):
        """Return the errors in the page's console since the last call."""
        return [entry["message"] for entry in self.send("/se/log", type="browser")]

    def _element(self, selector):
        (element,) = self.send("/element", using="css selector", value=selector).values()
        return f"/element/{element}"

    def click(self, selector):
        self.send(f"{self._element(selector)}/click")

    def type(self, selector, text):
        self.send(f"{self._element(selector)}/clear")
        self.send(f"{self._element(selector)}/value", text=text)

    def press(self, *chords):
        """Press keys such as "w", "Right" or "Ctrl z", one after the other."""
        actions = []
        for chord in chords:
            keys = [chr(0xE000 + _KEYS[key]) if key in _KEYS else key for key in chord.split()]
            actions += [{"type": "keyDown", "value": key} for key in keys]
            actions += [{"type": "keyUp", "value": key} for key in reversed(keys)]
        self.send("/actions", actions=[{"type": "key", "id": "keys", "actions": actions}])

    def drag(self, selector, start, stop, n_times=1):
        """Press the mouse between two points, each a fraction of the width and of the height."""
        box = self.each(selector, "e.getBoundingClientRect().toJSON()")[0]
        first, last = (
            {
                "type": "pointerMove",
                "x": round(box["left"] + across * box["width"]),
                "y": round(box["top"] + down * box["height"]),
                "duration": 0,
            }
            for across, down in (start, stop)
        )
        down, up = ({"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp"))
        mouse = {"type": "pointer", "id": "mouse", "actions": [first, down, last, up] * n_times}
        self.send("/actions", actions=[mouse])

    def drop(self, *paths):
        data = {"items": [], "files": [str(Path(p).resolve()) for p in paths]}
        for kind in ("dragEnter", "dragOver", "drop"):
            self.devtools(
                "Input.dispatchDragEvent",
                type=kind,
                x=99,
                y=99,
                data=data | {"dragOperationsMask": 1},
            )

    def devtools(self, command, **params):
        return self.send("/goog/cdp/execute", cmd=command, params=params)

    def resize(self, width, height=900):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.devtools("Emulation.setDeviceMetricsOverride", **metrics)

    def screenshot(self, path):
        Path(path).write_bytes(base64.b64decode(self.send("/screenshot", "GET")))


@contextmanager
def open_browser():
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile,
        subprocess.Popen(["chromedriver", "--port=0"], stdout=subprocess.PIPE, text=True) as driver,
    ):
        try:
            started = (re.search(r"successfully on port (\d+)", line) for line in driver.stdout)
            browser = Browser(int(next(filter(None, started))[1]), profile)
            try:
                yield browser
            finally:
                browser.send("", "DELETE")
        finally:
            driver.terminate()


class Studio:
    """`tensorsep studio` in a process of its own, which `close` kills."""

    def __init__(self, folder, **options):
        command = [sys.executable, "-m", "sklearn_tensorsep", "studio", folder, "--no-browser"]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options)
        self.folder, self.address = Path(folder), self.process.stdout.readline().split()[-1]
        self.place = urlsplit(self.address)

    def close(self):
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()

    def fetch(self, method, path, body=None, headers=None):
        """Return the status, the headers and the body. A relative path gets the token."""
        with closing(HTTPConnection(self.place.netloc, timeout=120)) as connection:
            path = path if path.startswith("/") else self.place.path + path
            connection.request(method, path, body, headers or {})
            response = connection.getresponse()
            return response.status, response.headers, response.read()

    def ask(self, method, path, body=None):
        status, _, answer = self.fetch(method, path, body)
        assert status == 200, answer
        return json.loads(answer)

    def add(self, path):
        """Upload a recording, and return its project's address."""
        address = f"projects?name={quote(Path(path).name)}"
        return f"projects/{self.ask('POST', address, Path(path).read_bytes())['id']}"

    def act(self, project, action, **options):
        return self.ask("POST", f"{project}/{action}", json.dumps(options))

    def settled(self, project):
        """Wait until the project has no job, and return its status."""
        version = self.ask("GET", project)["version"]
        until(lambda: not self.ask("GET", f"{project}?version={version}")["job"], 3600)
        return self.ask("GET", project)
