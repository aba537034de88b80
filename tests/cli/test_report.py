"""The report, driven in headless Chromium over the WebDriver protocol."""

import json
import os
import re
import shutil
import subprocess
import time
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import pytest
import soundfile

from sklearn_tensorsep._cli import report

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--mute-audio",
]
NAMES = ["<i>top &amp; $x {y}", '"bass" #1 50% é</script>']


class Browser:
    def __init__(self, port, binary, profile):
        self.port, self.session = port, "/session"
        as_root = hasattr(os, "geteuid") and os.geteuid() == 0
        flags = [*FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * as_root]
        options = {"goog:chromeOptions": {"binary": binary, "args": flags}}
        self.session += "/" + self.send("", capabilities={"alwaysMatch": options})["sessionId"]

    def send(self, command, method="POST", **body):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=120)
        connection.request(method, self.session + command, json.dumps(body))
        response = connection.getresponse()
        value = json.load(response)["value"]
        connection.close()
        assert response.status == 200, value
        return value

    def open(self, path):
        self.send("/url", url=Path(path).resolve().as_uri())
        self.wait_for("!byId('play').disabled || byId('status').textContent")

    def read(self, expression):
        return self.send("/execute/sync", script=f"return {expression}", args=[])

    def each(self, selector, expression):
        return self.read(f"[...document.querySelectorAll('{selector}')].map(e => {expression})")

    def click(self, selector):
        (element,) = self.send("/element", using="css selector", value=selector).values()
        self.send(f"/element/{element}/click")

    def drag(self, selector, start, stop):
        """Move the pressed mouse between two shares of an element's width."""
        box = self.read(f"document.querySelector('{selector}').getBoundingClientRect().toJSON()")
        y = round(box["top"] + box["height"] / 2)
        first, last = (
            {"type": "pointerMove", "x": round(box["left"] + share * box["width"]), "y": y}
            for share in (start, stop)
        )
        down, up = ({"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp"))
        mouse = {"type": "pointer", "id": "mouse", "actions": [first, down, last, up]}
        self.send("/actions", actions=[mouse])

    def wait_for(self, expression):
        for _ in range(1200):
            if self.read(expression):
                return
            time.sleep(0.05)
        pytest.fail(f"{expression} never became true")

    def resize(self, width, height=900):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.send("/goog/cdp/execute", cmd="Emulation.setDeviceMetricsOverride", params=metrics)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    binary = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if not (binary and shutil.which("chromedriver")):
        pytest.skip("needs chromium and chromedriver")
    with subprocess.Popen(
        ["chromedriver", "--port=0"], stdout=subprocess.PIPE, text=True
    ) as driver:
        try:
            started = (re.search(r"successfully on port (\d+)", line) for line in driver.stdout)
            port = int(next(filter(None, started))[1])
            browser = Browser(port, binary, tmp_path_factory.mktemp("profile"))
            yield browser
            browser.send("", "DELETE")
        finally:
            driver.terminate()


@pytest.fixture
def make_page(tensorsep, duet):
    def make():
        os.rename("duet.wav", "&lt;duet $1.wav")
        options = "--report -m ssntf --set model__max_iter=10 --names"
        assert tensorsep(f"separate {options}", ",".join(NAMES), "&lt;duet $1.wav").status == 0
        return Path("separated/&lt;duet $1/report.html")

    return make


def test_the_page_stands_alone_and_names_stay_text(browser, make_page):
    browser.open(shutil.move(make_page(), "moved.html"))
    assert browser.each("h1", "e.textContent") == ["&lt;duet $1.wav"]
    assert browser.each("h2", "e.textContent") == ["Mixture", *NAMES, "Notes"]
    assert browser.each(".mute", "e.ariaLabel") == [f"Mute {name}" for name in NAMES]
    assert browser.each("#method strong", "e.textContent") == ["ssntf"]
    assert browser.each("img", "e.naturalWidth > 100") == [True] * 3
    assert browser.each("[data-source]", "e.getBBox().width > 1") == [True] * 2
    assert browser.read("performance.getEntriesByType('resource').length") == 0
    assert browser.read("stems.buffers.map(b => b.duration)") == pytest.approx([2, 2], abs=0.2)
    for width in (360, 1280):
        browser.resize(width)
        assert browser.read("document.documentElement.scrollWidth") <= width


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.slow
def test_play_seek_mute_and_solo(browser, make_page, monkeypatch, is_long):
    heard = "stems.gains.map(g => Math.round(g.gain.value))"
    if is_long:
        monkeypatch.setattr(report, "_MOST_EMBEDDED_SECONDS", 1)
        heard = "stems.players.map(p => Number(!p.muted))"
    page = make_page()
    assert ("data:audio" in page.read_text()) is not is_long
    browser.open(page)
    browser.click("[data-seek]")
    assert browser.read("position") == pytest.approx(1, abs=0.05)
    browser.click("#play")
    browser.wait_for("position == duration && byId('play').textContent == 'Play'")
    if is_long:
        assert browser.read("stems.players.map(p => p.currentTime)") == pytest.approx(
            [2, 2], abs=0.2
        )
    for button, expected in [
        (".mute", "0,1"),
        (".solo", "1,0"),
        (".solo", "0,1"),
        (".mute", "1,1"),
    ]:
        browser.click(button)
        browser.click("#play")  # gains glide only while there is sound
        browser.wait_for(f"(setPlaying(true), String({heard}) == '{expected}')")
    if is_long:
        browser.open(shutil.move(page, "moved.html"))
        assert "folder of its stems" in browser.read("byId('status').textContent")


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.slow
def test_a_stretch_loops_and_each_stem_has_a_volume(browser, make_page, monkeypatch, is_long):
    gains = "stems.players.map(p => p.volume)" if is_long else "stems.gains.map(g => g.gain.value)"
    if is_long:
        monkeypatch.setattr(report, "_MOST_EMBEDDED_SECONDS", 1)
    browser.resize(1280)
    browser.open(make_page())
    browser.drag("[data-seek]", 0.5, 0.25)
    assert browser.read("[stretch.from, stretch.to]") == pytest.approx([0.5, 1], abs=0.01)
    browser.read("(seen = [], setInterval(() => playing && seen.push(position), 20))")
    browser.click("#play")
    browser.wait_for("seen.filter((time, k) => time < seen[k - 1] - 0.1).length > 2")
    assert 0.49 < browser.read("Math.min(...seen)") < browser.read("Math.max(...seen)") < 1.01
    if not is_long:
        assert browser.read("stems.nodes.map(n => n.loop && n.loopEnd == stretch.to)") == [True] * 2

    browser.drag(".volume", 0.97, 0.5)
    browser.wait_for(f"Math.abs({gains}[0] - 0.25) < 0.03 && {gains}[1] == 1")
    browser.click("#loop")
    browser.wait_for("position == duration && !playing")

    for seconds, button in [(0.2, "#loop-from"), (1.5, "#loop-to")]:
        browser.read(f"seek({seconds})")
        browser.click(button)
    assert browser.read("[byId('stretch').textContent, looping]") == ["0:00.2 to 0:01.5", True]


@pytest.mark.parametrize(
    ("n_samples", "n_channels", "rate"), [(1, 1, 44100), (900, 3, 96000), (9000, 2, 96000)]
)
def test_odd_files_get_a_page_that_plays(browser, tensorsep, quick, n_samples, n_channels, rate):
    soundfile.write("odd.wav", np.zeros((n_samples, n_channels)), rate)
    assert tensorsep(f"separate odd.wav --report -q {quick}") == (0, "", [])
    browser.open("separated/odd/report.html")
    assert browser.read("byId('status').textContent") == ""
