"""The report, driven in headless Chromium."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

from sklearn_tensorsep._cli import report

NAMES = ["<i>top &amp; $x {y}", '"bass" #1 50% é</script>']


def open_page(browser, path):
    browser.open(Path(path))
    browser.wait_for("byId('play')?.disabled === false || byId('status').textContent")


@pytest.fixture
def make_page(tensorsep, duet):
    def make():
        os.rename("duet.wav", "&lt;duet $1.wav")
        options = "--report -m ssntf --set model__max_iter=10 --names"
        assert tensorsep(f"separate {options}", ",".join(NAMES), "&lt;duet $1.wav").status == 0
        return Path("separated/&lt;duet $1/report.html")

    return make


def test_the_page_stands_alone_and_names_stay_text(browser, make_page):
    open_page(browser, shutil.move(make_page(), "moved.html"))
    assert browser.each("h1", "e.textContent") == ["&lt;duet $1.wav"]
    assert browser.each("h2", "e.textContent") == ["Mixture", *NAMES, "Notes"]
    assert browser.each(".mute", "e.ariaLabel") == [f"Mute {name}" for name in NAMES]
    assert browser.each("#method strong", "e.textContent") == ["ssntf"]
    assert browser.each("img", "e.naturalWidth > 100") == [True] * 3
    assert browser.each("[data-source]", "e.getBBox().width > 1") == [True] * 2
    assert browser.read("performance.getEntriesByType('resource').length") == 0
    source = browser.read("transport.stems.source")
    assert (source["nStems"], source["length"] / source["rate"]) == pytest.approx((2, 2), abs=0.2)
    for width in (360, 1280):
        browser.resize(width)
        assert browser.read("document.documentElement.scrollWidth") <= width


@pytest.mark.parametrize("is_long", [False, True])
def test_play_seek_mute_and_solo(browser, make_page, monkeypatch, is_long):
    heard = "transport.stems.gains.map(g => Math.round(g.gain.value))"
    if is_long:
        monkeypatch.setattr(report, "_MOST_EMBEDDED_SECONDS", 1)
        heard = "transport.stems.players.map(p => Number(!p.muted))"
    page = make_page()
    assert ("data:audio" in page.read_text()) is not is_long
    open_page(browser, page)
    browser.click("[data-seek]")
    assert browser.read("transport.position") == pytest.approx(1, abs=0.05)
    browser.click("#play")
    browser.wait_for("transport.position == 2 && byId('play').textContent == 'Play'")
    if is_long:
        assert browser.read("transport.stems.players.map(p => p.currentTime)") == pytest.approx(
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
        browser.wait_for(f"(transport.setPlaying(true), String({heard}) == '{expected}')")
    if is_long:
        open_page(browser, shutil.move(page, "moved.html"))
        assert "folder of its stems" in browser.read("byId('status').textContent")


@pytest.mark.parametrize("is_long", [False, True])
def test_a_segment_loops_and_each_stem_has_a_volume(browser, make_page, monkeypatch, is_long):
    gains = (
        "transport.stems.players.map(p => p.volume)"
        if is_long
        else "transport.stems.gains.map(g => g.gain.value)"
    )
    if is_long:
        monkeypatch.setattr(report, "_MOST_EMBEDDED_SECONDS", 1)
    browser.resize(1280)
    open_page(browser, make_page())
    browser.drag("[data-seek]", (0.5, 0.5), (0.25, 0.5))
    assert browser.read("[transport.loop.from, transport.loop.to]") == pytest.approx(
        [0.5, 1], abs=0.01
    )
    browser.read(
        "(seen = [], setInterval(() => transport.playing && seen.push(transport.position), 20))"
    )
    browser.click("#play")
    browser.wait_for("seen.filter((time, k) => time < seen[k - 1] - 0.1).length > 2")
    assert 0.49 < browser.read("Math.min(...seen)") < browser.read("Math.max(...seen)") < 1.01
    browser.read("(byId('tempo').value = 50, byId('tempo').dispatchEvent(new Event('input')))")
    assert browser.read("transport.stems.tempo") == 0.5

    browser.drag(".volume", (0.97, 0.5), (0.5, 0.5))
    browser.wait_for(f"Math.abs({gains}[0] - 0.25) < 0.03 && {gains}[1] == 1")
    browser.click("#loop")
    browser.wait_for("transport.position == 2 && !transport.playing")

    for seconds, button in [(0.2, "#loop-from"), (1.5, "#loop-to")]:
        browser.read(f"transport.seek({seconds})")
        browser.click(button)
    assert browser.read("[byId('loop-times').textContent, transport.looping]") == [
        "0:00.2 to 0:01.5",
        True,
    ]


@pytest.mark.parametrize(
    ("n_samples", "n_channels", "rate"), [(1, 1, 44100), (900, 3, 96000), (9000, 2, 96000)]
)
def test_odd_files_get_a_page_that_plays(browser, tensorsep, quick, n_samples, n_channels, rate):
    soundfile.write("odd.wav", np.zeros((n_samples, n_channels)), rate)
    assert tensorsep(f"separate odd.wav --report -q {quick}") == (0, "", [])
    open_page(browser, "separated/odd/report.html")
    assert browser.read("byId('status').textContent") == ""
