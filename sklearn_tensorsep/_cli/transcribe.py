"""`tensorsep transcribe`."""

import argparse
import sys
from pathlib import Path

from .._data.hints import Note
from .._data.instruments import song_sources
from .._io.files import shown
from .._io.names import distinct
from .._io.scores.csv_format import notes_as_csv
from .._io.scores.score import check_notes_path, write_notes
from .._streaming.files import stem_names, watched_blocks
from .messages import complain, say, wants_progress
from .outputs import check_output_file
from .settings import make_estimator, read_hints, warn_of_unused


def run(arguments: argparse.Namespace) -> int:
    path, output = arguments.file, arguments.output
    if output is not None:
        check_notes_path(output)
        check_output_file(Path(output), arguments.force, [path])
    hints = read_hints(arguments)
    instruments = hints["instruments"] or ()
    is_song = "vocals" in instruments and song_sources(instruments) and not arguments.ranges
    method = arguments.method or ("song" if is_song else "voices")
    estimator = make_estimator(method, arguments.set, arguments.seed)
    warn_of_unused(method, estimator, ranges=bool(arguments.ranges), notes=False)

    notes: list[Note] = []
    verbose = wants_progress(arguments.quiet)
    for block in watched_blocks(path, estimator, hints, verbose=verbose, with_notes=True):
        notes += block.notes
    names = stem_names(hints, len(block.stems))
    if block.reason and not arguments.quiet:
        say(f"{shown(path)}: auto chose {block.method}: {block.reason}", sys.stderr)
    if not notes:
        complain("warning", f"No notes were found in {shown(path)}.")
    if output is None:
        say(notes_as_csv(sorted(notes), distinct(names)).rstrip("\n"))
        return 0
    write_notes(output, notes, names, force=arguments.force)
    if not arguments.quiet:
        say(f"{shown(path)} -> {shown(output)}: {len(notes)} note{'s' * (len(notes) != 1)}")
    return 0
