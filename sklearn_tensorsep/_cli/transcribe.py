"""`tensorsep transcribe`."""

import argparse
import sys
from pathlib import Path

import numpy as np

from .._core.steps import known_count
from .._core.validation import Array
from .._core.wording import plural
from .._data.hints import Hints, Note, source_instruments, source_names_of
from .._data.instruments import INSTRUMENTS, song_sources
from .._io.audio.clips import Clip, checked_span
from .._io.audio.reading import audio_info
from .._io.files import shown
from .._io.names import distinct
from .._io.scores.csv_format import notes_as_csv
from .._io.scores.parts import name_key
from .._io.scores.score import check_notes_path, write_notes
from .._streaming.block import Block
from .._streaming.files.writing import stem_names, watched_blocks
from ..transcription._stems import attack_powers, detected_instrument, velocities_of
from .messages import complain, say, wants_progress
from .outputs import check_output_file
from .settings import make_estimator, read_hints, sets_the_count, warn_of_unused

_KEPT_SECONDS = 10


class _Transcript:
    """Collects the blocks' notes, and for MIDI their loudness and each source's instrument."""

    def __init__(self, sample_rate: int, hints: Hints, is_midi: bool) -> None:
        self.notes: list[Note] = []
        self.powers: list[float] = []
        self._rate, self._is_midi, self._start = sample_rate, is_midi, 0.0
        kinds = source_instruments(hints, source_names_of(hints) or ())
        self.known = {k: n for k, n in enumerate(kinds) if n and not INSTRUMENTS[n].is_rest}
        self._before: Array | None = None

    def add(self, block: Block) -> None:
        self.notes += block.notes
        if not self._is_midi:
            return
        # A note that spans a join comes with the later block.
        stems = block.stems if self._before is None else np.dstack([self._before, block.stems])
        start = self._start
        notes = [(k, max(a - start, 0), max(b - start, 0), key) for k, a, b, key in block.notes]
        self.powers += attack_powers(notes, stems, self._rate).tolist()
        for source in {note[0] for note in notes} - self.known.keys():
            if instrument := detected_instrument(stems[source], self._rate):
                self.known[source] = instrument
        self._before = stems[..., -_KEPT_SECONDS * self._rate :].copy()
        self._start += (stems.shape[2] - self._before.shape[2]) / self._rate


def run(arguments: argparse.Namespace) -> int:
    path = Clip(arguments.file, *checked_span(arguments.start, arguments.end))
    output = arguments.output
    if output is not None:
        check_notes_path(output)
        check_output_file(Path(output), arguments.force, filter(None, [path, arguments.score]))
    hints, _ = read_hints(arguments)
    instruments = hints["instruments"] or ()
    is_blind = not (arguments.ranges or arguments.score)
    is_song = "vocals" in instruments and song_sources(instruments) and is_blind
    method = arguments.method or ("song" if is_song else "voices")
    options = arguments.set, arguments.seed, arguments.weights
    estimator = make_estimator(method, *options, align=arguments.align)
    warn_of_unused(method, estimator, ranges=bool(arguments.ranges), notes=bool(arguments.score))
    is_open = known_count(hints["n_sources"]) is None and not sets_the_count(arguments.set)
    if is_open and method in ("voices", "auto"):
        hints["n_sources"] = "auto"

    is_midi = output is not None and Path(output).suffix.lower() != ".csv"
    transcript = _Transcript(audio_info(path).sample_rate, hints, is_midi)
    verbose = wants_progress(arguments.quiet)
    for block in watched_blocks(path, estimator, hints, verbose=verbose, with_notes=True):
        transcript.add(block)
    notes = [(k, on + path.start, off + path.start, key) for k, on, off, key in transcript.notes]
    names = stem_names(hints, len(block.stems))
    if block.reason and not arguments.quiet:
        say(f"{shown(path)}: auto chose {block.method}: {block.reason}", sys.stderr)
    if block.alignment and not arguments.quiet:
        say(f"{shown(path)}: {block.alignment}", sys.stderr)
    if is_open and not arguments.quiet:
        how = "counted" if hints["n_sources"] else "assumed"
        players = plural(len(names) - ("noise" in block.instruments), "player")
        say(f"{shown(path)}: {how} {players}; -n or -i sets them", sys.stderr)
    if not notes:
        complain("warning", f"No notes were found in {shown(path)}.")
    if output is None:
        say(notes_as_csv(notes, distinct(names, key=name_key)).rstrip("\n"))
        return 0
    kinds = [transcript.known.get(source) for source in range(len(names))]
    velocities = velocities_of(np.array(transcript.powers)) if is_midi else None
    write_notes(
        output, notes, names, instruments=kinds, velocities=velocities, force=arguments.force
    )
    if not arguments.quiet:
        say(f"{shown(path)} -> {shown(output)}: {plural(len(notes), 'note')}")
    return 0
