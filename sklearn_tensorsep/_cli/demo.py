"""`tensorsep demo`."""

import argparse
import io
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import soundfile

from .._bss.scoring import score_stems
from .._core.validation import Array
from .._data.instruments import instrument_name
from .._data.recording import Recording
from .._io.audio.stems import StemWriter
from .._io.files import shown
from .._io.manifest import Job, read_manifest
from .._recipes import running
from .._streaming.block import Block
from ..datasets import make_mixtures
from ..metrics import bss_eval, mixture_baseline
from ..plotting import StemsDisplay
from .messages import say, table
from .outputs import PAGE_NAME
from .report import Report
from .settings import make_estimator, recipe_options

_MIXTURE, _PICTURE = "mixture.wav", "stems.png"
_INPUT = "tensorsep demo", None  # its name and hash
_METRICS = ("sdr", "sir", "sar")


def run(arguments: argparse.Namespace) -> int:
    remark = (lambda line: None) if arguments.quiet else say
    folder = Path(arguments.output)
    estimator = make_estimator(arguments.method, arguments.set, arguments.seed, arguments.weights)
    (mixture,), (truth,) = make_mixtures(
        1, n_sources=3, duration=8, n_channels=2, random_state=arguments.seed
    )
    names, rate = list(mixture.source_names or ()), mixture.sample_rate
    force = arguments.force or _holds_a_demo(folder, names)
    job = Job(*_INPUT, recipe_options(arguments, estimator))
    with StemWriter(folder, names, rate, mixture.n_channels, job=job, force=force) as writer:
        remark(f"Separating {mixture.duration:g} s of synthetic {', '.join(names)}, in stereo.")
        blind = Recording(mixture.samples, rate, n_sources=len(names))
        stems, plan, _ = separation = running.run(estimator, blind)
        if len(stems) != len(names):
            raise ValueError(f"The demo has {len(names)} sources, but got {len(stems)} stems.")
        if plan.reason:
            remark(f"auto chose {plan.method}: {plan.reason}")

        # Only now is the truth used, to name the stems and to score them.
        order = list(bss_eval(truth.sum(axis=1), stems.sum(axis=1)).permutation)
        stems = stems[order]
        found = running.candidates_of(separation, rate, pretrained=True)
        notes = tuple((order.index(note[0]), *note[1:]) for note in found)
        scores = _score_table(truth, stems, names)
        report = Report("tensorsep demo", rate, arguments.method, scores)
        report.add(Block(stems, plan.method, plan.reason, notes))
        writer.method = plan.method or arguments.method
        writer.instruments = list(map(instrument_name, names))
        writer.write(stems)
        writer.add_file(_MIXTURE, _wav(mixture))
        page = report.attach(writer, names)
        if has_picture := find_spec("matplotlib") is not None:
            writer.add_file(_PICTURE, _picture(mixture, stems, names))
    say(f"\n{table(scores)}\n")
    remark(f"The mixture and the stems are in {shown(folder)}. To listen, open {shown(page)}.")
    picture = f"Their spectrograms are in {shown(folder / _PICTURE)}."
    remark(picture if has_picture else "With matplotlib installed, the demo also draws a picture.")
    return 0


def _holds_a_demo(folder: Path, names: Sequence[str]) -> bool:
    """Whether all that this run would replace is an earlier demo's, and unchanged."""
    if (earlier := read_manifest(folder)) is None or earlier.job[:2] != _INPUT:
        return False
    files = (*(f"{name}.wav" for name in names), _MIXTURE, _PICTURE, PAGE_NAME)
    return {folder / own for own in files if (folder / own).exists()} <= set(earlier.unchanged())


def _score_table(truth: Array, stems: Array, names: Sequence[str]) -> list[list[str]]:
    scores = score_stems(truth, stems, None, _METRICS, permute=False)
    before = score_stems(truth, mixture_baseline(truth), None, ["sdr"], permute=False)
    figures = np.column_stack([*scores.values(), before["sdr"]])
    rows = zip([*names, "mean"], [*figures, figures.mean(axis=0)], strict=True)
    heading = ["source", *(f"{metric.upper()} dB" for metric in _METRICS), "SDR unseparated"]
    return [heading, *([name, *(f"{figure:z.1f}" for figure in row)] for name, row in rows)]


def _wav(recording: Recording) -> bytes:
    file = io.BytesIO()
    soundfile.write(file, recording.samples.T, recording.sample_rate, "FLOAT", format="WAV")
    return file.getvalue()


def _picture(mixture: Recording, stems: Array, names: Sequence[str]) -> bytes:
    from matplotlib.figure import Figure  # not pyplot, which would look for a screen

    figure, file = Figure((9, 7), layout="constrained"), io.BytesIO()
    axes = figure.subplots(1 + len(stems))
    StemsDisplay.from_predictions(mixture, stems, source_names=names, ax=axes)
    figure.savefig(file, format="png", dpi=120)
    return file.getvalue()
