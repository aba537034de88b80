"""Corrections, the piano roll and practice mixes: `python -m benchmarks.studio [PART]`."""

import os
import tempfile
import time
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import librosa
import numpy as np
import soundfile
import soxr

from sklearn_tensorsep import Recording, correct, mix, separate_file
from sklearn_tensorsep.metrics import bss_eval
from sklearn_tensorsep.transcription import write_notes

from .browser import Studio, open_browser
from .common import data_folder, print_table, recipe, run_parts, tracks_of
from .listener import corrected, true_notes_as_found
from .players import each_track

_RATE, _N_CORRECTIONS, _N_NOTES, _N_FRAMES = 44100, 10, 10_000, 240
_IS_HEARD = (
    "!studio.project.nWaiting && !studio.project.work.is_behind && {0}.prepare({1}, {1} + 1)"
)
# One change of the view for each frame, as a wheel would make them. It gives each frame's time.
_FRAMES = """(async () => {
  const { view } = studio.editor, frame = () => new Promise(requestAnimationFrame), times = [];
  for (let k = 0, last = await frame(); k < %d; k++) {
    %s;
    const now = await frame();
    times.push(now - last);
    last = now;
  }
  return times;
})()"""


def _sdr(true, stems):
    return float(bss_eval(true.sum(axis=1), stems.sum(axis=1)).sdr.mean())


def _stems(result):
    return np.array([soundfile.read(path, always_2d=True)[0].T for path in result.paths])


@contextmanager
def _as_file(track):
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(path := Path(folder, "a.wav"), track.samples.T, track.sample_rate, "FLOAT")
        yield path


def _through_table(path, notes, first):
    """Return the stems that the studio exports."""
    names = [kind or "player" for kind in first.instruments]
    write_notes(table := path.with_name("notes.csv"), notes, names)
    return _stems(separate_file(path, path.with_name("again"), score=table))


def _with_corrections(track, true):
    rate = track.sample_rate
    with _as_file(track) as path:
        first = separate_file(path, path.with_name("first"), len(true), transcribe=True)
        stems, notes = _stems(first), first.notes
        blind, truth = _sdr(true, stems), true_notes_as_found(track, true, stems)
        for _ in range(_N_CORRECTIONS):
            if (edited := corrected(notes, stems, *truth, rate)) is not None:
                notes = correct(
                    stems, notes, edited, sample_rate=rate, instruments=first.instruments
                )
        exported = _through_table(path, notes, first)
    (informed,) = recipe("auto").predict([track])
    exported = _sdr(true, exported) if len(exported) == len(true) else np.nan
    return blind, _sdr(true, stems), exported, _sdr(true, informed)


def corrections():
    """SDR before and after ten corrections, and with the true notes."""
    rows = []
    for name in "ensembles", "sonatas":
        means = np.mean(each_track(_with_corrections, tracks_of(name, "notes")), axis=0).tolist()
        blind, heard, _, informed = means
        rows.append((name, *means, f"{(heard - blind) / (informed - blind):.0%}"))
    header = "blind", "corrected, as heard", "corrected, as exported", "true notes", "of the way"
    print_table(("", *header), rows)


def _first_and_exported(track, true):
    with _as_file(track) as path:
        first = separate_file(path, path.with_name("first"), len(true), transcribe=True)
        stems = _stems(first)
        exported = _through_table(path, first.notes, first) if first.method == "voices" else stems
    return _sdr(true, stems), _sdr(true, exported)


def tables():
    """SDR of a first run, and of the stems that its exported notes give."""
    rows = [
        (name, *np.mean(each_track(_first_and_exported, tracks_of(name)), axis=0).tolist())
        for name in ("ensembles", "halls", "sonatas", "sections")
    ]
    print_table(("", "first run", "exported"), rows)


def _quartet(seconds):
    """Return the real string quartet, repeated to this length, as the stems of a CD."""
    parts = (soundfile.read(path) for path in sorted(data_folder().glob("pieces/rondeau/*.flac")))
    return np.array([np.resize(soxr.resample(*part, _RATE), seconds * _RATE) for part in parts])


@contextmanager
def _separated_in_the_page(seconds):
    """Yield the browser, and the time of a first run in a studio that has run before."""
    with tempfile.TemporaryDirectory() as folder, open_browser() as browser:
        # Spaced microphones. A panned mix would be separated by position, and not by its notes.
        delayed = map(np.roll, stems := _quartet(seconds), (-40, -15, 15, 40))
        audio = np.column_stack([stems.sum(axis=0), sum(delayed)])
        soundfile.write(path := Path(folder, "Quartet.flac"), audio, _RATE)
        with closing(Studio(Path(folder, "studio"))) as studio:
            studio.act(trial := studio.add(path), "separate", end=10)
            studio.settled(trial)
            browser.resize(1280, 800)
            browser.open(f"{studio.address}#{studio.add(path).split('/')[1]}")
            browser.wait_for("!byId('project').hidden")
            browser.type("[name=instruments]", "violin, violin, viola, cello")
            start = time.perf_counter()
            browser.click("#separate")
            browser.wait_for("!byId('result').hidden", 3600)
            assert browser.read("studio.project.work.run.by_notes")
            yield browser, time.perf_counter() - start


def waiting():
    """Seconds from the key that corrects a note until the page can play the new stems."""
    with _separated_in_the_page(180) as (browser, first_run):
        if images := os.environ.get("TENSORSEP_IMAGES"):
            browser.read("studio.listening.transport.seek(46)")
            browser.click("#next-doubtful")
            browser.resize(1280, 785)
            time.sleep(0.5)
            browser.screenshot(Path(images, "studio.png"))
        times = []
        for moment in range(10, 180, 18):
            browser.read(f"studio.listening.transport.seek({moment})")
            browser.read("(studio.editor.notes.select([]), byId('roll').focus())")
            browser.press("Right")
            source, onset, *_ = browser.read("studio.editor.notes.current")
            start = time.perf_counter()
            browser.press(str((int(source) + 1) % 4 + 1))
            browser.wait_for(_IS_HEARD.format("studio.listening.source", round(onset * _RATE)))
            times.append(time.perf_counter() - start)
    row = first_run, float(np.median(times)), max(times), f"1/{first_run / max(times):.0f}"
    print_table(("first run", "median correction", "slowest", "slowest over the first run"), [row])


def roll():
    """Milliseconds a frame with 10,000 notes, beside those of the page at rest."""
    with _separated_in_the_page(180) as (browser, _):
        random, n_added = (
            np.random.default_rng(0),
            _N_NOTES - browser.read("studio.editor.notes.shown.length"),
        )
        onsets = random.uniform(0, 179, n_added)
        columns = random.integers(4, size=n_added), onsets, onsets + random.uniform(0.1, 1, n_added)
        added = np.column_stack(
            [*columns, random.integers(36, 96, n_added), random.uniform(0.6, 1, n_added)]
        )
        browser.read(
            f"studio.editor.notes.set([...studio.editor.notes.all, ...{added.tolist()}], [])"
        )
        rows = []
        for name, change in (
            ("at rest", ""),
            ("scrolling 16 s", "view.show(k / 2, 16)"),
            ("scrolling 2 min", "view.show(k / 4, 120)"),
            ("zooming from 2 s to all", "view.show(0, 2 * 90 ** (1 - Math.abs(k / 120 - 1)))"),
        ):
            times = browser.read(_FRAMES % (_N_FRAMES, change))
            rows.append((name, float(np.mean(times)), float(np.quantile(times, 0.95))))
    print_table(("", "mean", "95th percentile"), rows)


def mixing():
    """A minute at 80 % of its tempo, beside librosa's phase vocoder."""
    clicks, moments = np.zeros(8 * _RATE, np.float32), np.arange(1, 8) + np.linspace(0, 0.1, 7)
    clicks[np.rint(moments * _RATE).astype(int)] = 0.5

    def ours(audio):
        with _as_file(Recording(audio, _RATE)) as path:
            return _stems(mix(path.parent, path.with_name("out"), tempo=0.8))[0, 0]

    rows = []
    for name, slowed in ("mix", ours), ("librosa", partial(librosa.effects.time_stretch, rate=0.8)):
        power = slowed(clicks) ** 2
        distances = np.abs(np.arange(len(power))[:, None] / _RATE - moments / 0.8).min(axis=1)
        audio, start = _quartet(60).sum(axis=0), time.perf_counter()
        slowed(audio)
        rows.append(
            (name, 1000 * float(distances @ power / power.sum()), time.perf_counter() - start)
        )
    print_table(("", "ms from a click to its energy", "seconds"), rows)


if __name__ == "__main__":
    run_parts(__doc__, corrections, tables, waiting, roll, mixing)
