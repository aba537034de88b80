"""Writing the blocks of a separation as they come."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any, Protocol

from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from tqdm import tqdm

from ..._core.defaults import DEFAULT_N_SOURCES
from ..._core.steps import copied, known_count, tags_of
from ..._core.threads import in_background
from ..._core.wording import clock
from ..._data.hints import Hints, source_instruments, source_labels, source_names_of
from ..._data.notes import Candidate, has_unknown, notes_in
from ..._data.recording import Recording
from ..._io.audio.clips import Clip
from ..._io.audio.covers import cover_of
from ..._io.audio.reading import audio_info, read_blocks, speakers_of
from ..._io.audio.stems import StemWriter
from ..._io.audio.tags import inherited_tags
from ..._io.files import PathLike, shown
from ..._io.manifest import Job, file_hash
from ..._stages.scene import SceneDetector
from ..block import Block
from ..block_sizes import block_sizes
from ..blocks import separated_blocks
from ..programme import programme_of
from .expectations import Expectations
from .result import SeparatedFile
from .runs import finished_stems, run_options
from .two_stems import TwoStems

_BAR = "{desc}: {percentage:3.0f}%|{bar}| {n:.0f}/{total:.0f} s of audio, {remaining} left"


class Companion(Protocol):
    """Something that is made from the blocks, and appears together with the stems."""

    file_name: str

    def add(self, block: Block) -> None: ...

    def attach(self, writer: StemWriter, names: Sequence[str]) -> Path: ...


def write_pieces(
    path: Clip, folder: PathLike, estimator: Any, hints: Hints, **options: Any
) -> SeparatedFile:
    """Do as `write_stems` does, for each piece with the break after it."""
    if hints["notes"]:
        raise ValueError("A score is that of one piece, so it cannot be given with split.")
    rate, n_channels, _ = audio_info(path)
    size = block_sizes(estimator, hints, rate, n_channels).whole
    stage = tags_of(estimator, hints).scene or SceneDetector(find_players=False)
    chunks = (Recording(chunk, rate) for chunk in read_blocks(path, size))
    first, digest, pieces = path.bounds(rate)[0], file_hash(path), []
    for number, (start, stop, *_) in enumerate(programme_of(chunks, stage).sections, 1):
        clip = replace(path, start=(first + start) / rate, end=(first + stop) / rate)
        place = Path(folder, f"piece-{number:02}")
        try:
            pieces.append(write_stems(clip, place, estimator, hints, digest=digest, **options))
        except ValueError as error:
            raise ValueError(f"{place.name}, from {clock(clip.start)}: {error}") from error
    of_stems: dict[str, Any] = {
        name: tuple(chain.from_iterable(getattr(piece, name) for piece in pieces))
        for name in ("paths", "instruments", "expected_snr", "source_names")
    }
    gain, is_skipped = min(p.gain for p in pieces), all(p.skipped for p in pieces)
    return SeparatedFile(
        gain=gain, method=None, reason=None, skipped=is_skipped, pieces=tuple(pieces), **of_stems
    )


def write_stems(
    path: Clip,
    folder: PathLike,
    estimator: Any,
    hints: Hints,
    *,
    recipe: dict[str, Any],
    verbose: bool = False,
    inputs: Iterable[PathLike] = (),
    make_report: Callable[[], Companion] | None = None,
    digest: str | None = None,
    rest_at: int | None = None,
    two_stems: str | int | None = None,
    skip_existing: bool = False,
    each_player: bool = False,
    transcribe: bool = False,
    progress: Callable[[float], object] | None = None,
    **output: Any,
) -> SeparatedFile:
    """Do what `separate_file` does. `inputs` are other files that must never be replaced.

    `recipe` is the estimator, as `method_options` describes it, and `digest` the file's hash.
    """
    sample_rate, n_channels, _ = audio_info(path)
    options = recipe | run_options(path, hints, rest_at, two_stems, output)
    options |= {"each_player": True} if each_player else {}
    job = Job(Path(path).name, digest or file_hash(path), options)
    report = make_report() if make_report else None
    expectations = Expectations(sample_rate, is_recipe=recipe["method"] is not None)
    wanted = [] if report is None else [report.file_name]
    if skip_existing and (paths := finished_stems(Path(folder), job, wanted)):
        return SeparatedFile(tuple(paths), 1.0, None, None, skipped=True)
    tags = inherited_tags(path, path.bounds(sample_rate)[0])
    output |= {"tags": tags, "job": job, "inputs": [path, *inputs]}
    output |= {"speakers": speakers_of(path) if n_channels > 2 else None, "cover": cover_of(path)}
    names = stem_names(hints, known_count(hints["n_sources"]) or DEFAULT_N_SOURCES)
    watching: dict[str, Any] = {
        "verbose": verbose,
        "progress": progress,
        "each_player": each_player,
    }
    with_notes, candidates = transcribe or report is not None, list[Candidate]()
    blocks = watched_blocks(
        path, estimator, hints, with_notes=with_notes, rest_at=rest_at, **watching
    )
    expected = names if two_stems is None else [str(two_stems), f"no_{two_stems}"]

    def keep(names: Sequence[str], block: Block) -> None:
        writer.rename(names)
        writer.write(block.stems)
        expectations.add(block)

    with StemWriter(folder, expected, sample_rate, n_channels, **output) as writer:
        with in_background() as meanwhile:
            for block in blocks:
                # The estimator's own count wins over the hints.
                if len(block.stems) != len(names) or block.source_names:
                    is_same = len(block.stems) == len(hints["instruments"] or ())
                    hints = hints | {"source_names": block.source_names}
                    hints["instruments"] = hints["instruments"] if is_same else None
                    names = stem_names(hints, len(block.stems))
                pairs = zip_longest(
                    source_instruments(hints, names), block.instruments[: len(names)]
                )
                kept, played = names, [named or likely for named, likely in pairs]
                if two_stems is not None:
                    pair = TwoStems(two_stems, names, hints["instruments"])
                    block, kept = pair.merged(block), pair.names
                    played = [pair.instrument(played), None]
                meanwhile(keep, kept, block)
                candidates += block.candidates if transcribe else ()
                if report is not None:
                    report.add(block)
                method = block.method or recipe["method"]
                reason, alignment = block.reason, block.alignment
                del block  # or it would stay in memory while the next is made
        writer.method, writer.instruments = method, played
        writer.expected_snr = decibels = expectations.decibels(len(kept))
        if report is not None:
            report.attach(writer, kept)
    if reason is not None:  # whoever picks a method by hand is told only the figures
        expectations.warn(kept, hints)
    result = SeparatedFile(tuple(writer.paths), writer.gain, method, reason, alignment)
    if transcribe:
        rows = [(k, a + path.start, b + path.start, *rest) for k, a, b, *rest in candidates]
        result = replace(result, notes=notes_in(sorted(rows)))
    return replace(
        result, instruments=tuple(played), expected_snr=decibels, source_names=tuple(kept)
    )


def stem_names(hints: Hints, n_stems: int) -> list[str]:
    """Return the sources' names if there is one for each stem, else numbers."""
    names = list(source_names_of(hints) or ())
    if names and len(names) != n_stems and not has_unknown(hints["notes"]):
        warnings.warn(
            f"There are {len(names)} names for {n_stems} stems, so the stems are numbered.",
            stacklevel=2,
        )
    return source_labels(hints, n_stems)


def watched_blocks(
    path: PathLike,
    estimator: Any,
    hints: Hints,
    *,
    verbose: bool,
    progress: Callable[[float], object] | None = None,
    **options: Any,
) -> Iterator[Block]:
    """Yield the file's blocks, with progress over the file and within each fit if `verbose`."""
    (sample_rate, _, n_samples), n_done = audio_info(path), 0
    if verbose and isinstance(estimator, BaseEstimator):
        # A pipeline has a `verbose` of its own, which prints something else.
        name = "model__verbose" if isinstance(estimator, Pipeline) else "verbose"
        if name in estimator.get_params():
            estimator = copied(estimator).set_params(**{name: True})
    with tqdm(
        total=n_samples / sample_rate or None,
        desc=shown(Path(path).name),
        bar_format=_BAR if n_samples else "{desc}: {n:.0f} s of audio",
        disable=not verbose,
        leave=False,
        dynamic_ncols=True,
    ) as bar:
        for block in separated_blocks(path, estimator, hints, **options):
            seconds = block.stems.shape[2] / sample_rate
            # A header may understate the length.
            bar.update(min(seconds, bar.total - bar.n) if bar.total else seconds)
            n_done += block.stems.shape[2]
            if progress and n_samples:
                progress(min(n_done / n_samples, 1.0))
            yield block
            del block
