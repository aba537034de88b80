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


@pytest.mark.parametrize(
    ("n_samples", "n_channels", "rate"), [(1, 1, 44100), (900, 3, 96000), (9000, 2, 96000)]
)
def test_odd_files_get_a_page_that_plays(browser, tensorsep, quick, n_samples, n_channels, rate):
    soundfile.write("odd.wav", np.zeros((n_samples, n_channels)), rate)
    assert tensorsep(f"separate odd.wav --report -q {quick}") == (0, "", [])
    browser.open("separated/odd/report.html")
    assert browser.read("byId('status').textContent") == ""
