"""`tensorsep separate`."""

import argparse
import math
import secrets
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

from .._io.audio.clips import Clip, checked_span
from .._io.audio.encoding import Encoding
from .._io.audio.reading import audio_info
from .._io.audio.stems import discard_run
from .._io.files import shown
from .._io.names import output_folders
from .._streaming.files.expectations import in_words
from .._streaming.files.result import SeparatedFile
from .._streaming.files.two_stems import check_two_stems, hints_for_two_stems
from .._streaming.files.writing import write_pieces, write_stems
from .batch import Job, for_workers, results_of, uses_workers
from .inputs import input_files
from .messages import complain, say, wants_progress
from .outputs import PAGE_NAME, check_writable
from .settings import fixes_the_count, make_estimator, read_hints, recipe_options, warn_of_unused


def run(arguments: argparse.Namespace) -> int:
    Encoding(arguments.format, arguments.bits, arguments.bitrate).check_options()
    method, span = arguments.method, checked_span(arguments.start, arguments.end)
    if arguments.split and arguments.score:
        raise ValueError("A score is that of one piece, so --split cannot go with --score.")
    hints, rest_at = read_hints(arguments)
    if arguments.two_stems is not None:
        hints = hints_for_two_stems(arguments.two_stems, hints)
        check_two_stems(arguments.two_stems, hints, may_add_rest=rest_at is not None)
    is_open = not (hints["n_sources"] or hints["notes"] or fixes_the_count(arguments.set))
    if is_open and method == "auto":
        hints["n_sources"] = "auto"
    options = arguments.set, arguments.seed, arguments.weights
    estimator = make_estimator(method, *options, align=arguments.align)
    if hints["n_sources"] != 1 or rest_at is not None:
        warn_of_unused(method, estimator, bool(arguments.ranges), bool(arguments.score))
    check_writable(Path(arguments.output))
    files, is_complete = input_files(arguments.files)
    if not files:
        return 1

    elsewhere = uses_workers(arguments, len(files))
    place = for_workers if elsewhere else str
    mark = secrets.token_hex(6)
    separate = partial(
        _separate,
        estimator=estimator,
        hints=hints,
        rest_at=rest_at,
        recipe=recipe_options(arguments, estimator),
        with_report=arguments.report,
        split=arguments.split,
        verbose=wants_progress(arguments.quiet) and not elsewhere,
        inputs=[place(path) for path in (*files, arguments.score) if path],
        format=arguments.format,
        bits=arguments.bits,
        bitrate=arguments.bitrate,
        two_stems=arguments.two_stems,
        skip_existing=arguments.skip_existing,
        force=arguments.force,
        run=mark,
    )
    folders = output_folders(files, arguments.output)
    jobs = [
        Job(path, partial(separate, Clip(place(path), *span), place(folder)))
        for path, folder in zip(files, folders, strict=True)
    ]
    n_failed = 0
    with ExitStack() as stack:
        stack.callback(discard_run, mark, folders)  # joblib stops its workers by killing them
        results = stack.enter_context(closing(results_of(jobs, arguments, "file")))
        for path, folder, result in zip(files, folders, results, strict=True):
            if result is None:
                n_failed += 1
            else:
                for piece in result.pieces or [result]:
                    place_name = piece.paths[0].parent.name if result.pieces else ""
                    _announce(path, folder / place_name, piece, arguments)
    return int(n_failed > 0 or not is_complete)


def _separate(
    path: Clip, folder: str, *, with_report: bool, split: bool, **options: Any
) -> SeparatedFile:
    if with_report:
        from .report import Report  # which few runs need

        facts = Path(path).name, audio_info(path).sample_rate, options["recipe"]["method"]
        options["make_report"] = partial(Report, *facts)
    return (write_pieces if split else write_stems)(path, folder, **options)


def _announce(
    path: str, folder: Path, result: SeparatedFile, arguments: argparse.Namespace
) -> None:
    if result.gain < 1:
        change = f"a gain of {result.gain:.4g} ({20 * math.log10(result.gain):.2f} dB)"
        complain("warning", f"{shown(path)}: all stems got {change}, or they would clip.")
    if arguments.quiet:
        return
    if result.skipped:
        say(f"{shown(path)}: skipped, since {shown(folder)} holds its stems")
        return
    if result.reason:
        say(f"{shown(path)}: auto chose {result.method}: {result.reason}")
    if result.alignment:
        say(f"{shown(path)}: {result.alignment}")
    rows = zip(result.paths, result.instruments, result.expected_snr, strict=True)
    if judged := [f"{_label(stem, kind)} {in_words(x)}" for stem, kind, x in rows if x is not None]:
        say(f"{shown(path)}: expected quality: {', '.join(judged)}")
    names = [stem.name for stem in result.paths] + [PAGE_NAME] * arguments.report
    say(f"{shown(path)} -> {shown(folder)}: {', '.join(names)}")


def _label(stem: Path, instrument: str | None) -> str:
    is_numbered = stem.stem.startswith("source-")
    return f"{stem.stem} ({instrument})" if instrument and is_numbered else stem.stem
