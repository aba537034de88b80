"""Separating a file into a folder of stems."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any, Protocol

from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from tqdm import tqdm

from .._core.defaults import DEFAULT_N_SOURCES
from .._core.public import public
from .._core.steps import copied, known_count, tags_of
from .._core.threads import in_background
from .._core.validation import Seed
from .._core.wording import clock
from .._data.hints import Hints, make_hints, source_instruments, source_labels, source_names_of
from .._data.notes import has_unknown
from .._data.recording import Recording
from .._io.audio.clips import Clip, Time, checked_span
from .._io.audio.covers import cover_of
from .._io.audio.reading import audio_info, read_blocks, speakers_of
from .._io.audio.stems import StemWriter
from .._io.audio.tags import inherited_tags
from .._io.files import PathLike, shown
from .._io.manifest import Job, file_hash
from .._recipes.table import make_separator
from .._stages.base import Predictor
from .._stages.scene import SceneDetector
from .block import Block
from .block_sizes import block_sizes
from .blocks import separated_blocks
from .expectations import Expectations
from .programme import programme_of
from .runs import finished_stems, method_options, run_options
from .two_stems import TwoStems, check_two_stems, hints_for_two_stems

_BAR = "{desc}: {percentage:3.0f}%|{bar}| {n:.0f}/{total:.0f} s of audio, {remaining} left"


@public()
@dataclass(frozen=True)
class SeparatedFile:
    """What `separate_file` wrote.

    Attributes
    ----------
    paths : tuple of Path
        One file per source.
    gain : float
        The one gain that all stems got. It is below 1 only where they would clip, which
        floating-point WAV never does.
    method : str or None
        The recipe that ran, which for `"auto"` is the one chosen. None for your own pipeline.
    reason : str or None
        Why that recipe was chosen, if there was a choice.
    alignment : str or None
        What following the score found, if the method has `align=True`.
    skipped : bool
        Whether `skip_existing` left an earlier run's stems. Nothing but `paths` is then known.
    instruments : tuple of str or None
        For each path, the instrument that was named, or else the likeliest one.
    expected_snr : tuple of float or None
        For each path, the signal-to-error ratio in decibels that it probably has. It is None for a
        silent stem, for `MultichannelNMF`, and for a trained or an outside separator.
    pieces : tuple of SeparatedFile
        With `split`, what was written for each piece. `paths` and the like then list them all.
    """

    paths: tuple[Path, ...]
    gain: float
    method: str | None
    reason: str | None
    alignment: str | None = None
    skipped: bool = False
    instruments: tuple[str | None, ...] = ()
    expected_snr: tuple[float | None, ...] = ()
    pieces: tuple["SeparatedFile", ...] = ()


class Companion(Protocol):
    """Something that is made from the blocks, and appears together with the stems."""

    file_name: str

    def add(self, block: Block) -> None: ...

    def attach(self, writer: StemWriter, names: Sequence[str]) -> Path: ...


def separate_file(
    path: PathLike,
    folder: PathLike,
    n_sources: int | str | None = None,
    *,
    method: Any = "auto",
    instruments: Sequence[str] | None = None,
    source_names: Sequence[str] | None = None,
    pitch_ranges: Sequence[Sequence[float] | None] | None = None,
    notes: Iterable[Sequence[float]] | None = None,
    two_stems: str | int | None = None,
    split: bool = False,
    start: Time = None,
    end: Time = None,
    format: str = "wav",
    bits: int | None = None,
    bitrate: int | None = None,
    force: bool = False,
    skip_existing: bool = False,
    random_state: Seed = 0,
    verbose: bool = False,
) -> SeparatedFile:
    """Separate an audio file, and write one file per source. They appear all or not at all.

    Beside them, `stems.json` records the input, the options and each stem.

    Parameters
    ----------
    path : path
        The mixture.
    folder : path
        The folder that will hold the stems. It is checked before the work starts.
    n_sources : int or "auto", optional
        By default what the other hints imply, else 2. `"auto"` counts them, in each piece if there
        are several, and adds the stem `noise` if there is any.
    method : str or estimator, default="auto"
        A recipe of `make_separator`, or an estimator that predicts stems. An estimator keeps
        its own settings, its seed and source count included.
    instruments : sequence of str, optional
        What plays each source, such as `["violin", "piano"]`.
    source_names : sequence of str, optional
        The stems' names. By default those learned in training or the instruments', else `source-1`
        and so on. Only instruments, ranges, notes or training fix which source comes first.
    pitch_ranges, notes : sequence, optional
        Hints, as in `Recording`.
    two_stems : str or int, optional
        Write only this source, and `no_` and its name for the sum of the others. It is a name, or
        a number from 1. If nothing else names the sources, it may be any known instrument or group.
        `+` joins several, as in `"alto+tenor"`.
    split : bool, default=False
        Find where the pieces begin, and write each into a folder of its own: `piece-01` and so on.
    start, end : float or str, optional
        The segment to separate, in seconds or as `"m:ss"`. The times of `notes` still count from
        the start of the file.
    format : {"wav", "flac", "mp3", "ogg", "opus", "m4a"}, default="wav"
        The stems' format. They take the input's tags, with their names added to the title.
    bits : {16, 24, 32}, optional
        32 is floating point, the default for WAV. The default for FLAC is 24.
    bitrate : int, optional
        For the lossy formats, in kbit/s. By default it is high, such as 320 for stereo MP3.
    force : bool, default=False
        Write into a folder that holds files. Those of the same names are replaced. Other files of
        this recording's last run are removed, unless they were changed since.
    skip_existing : bool, default=False
        Do nothing if the folder holds a whole run with the same audio, segment and options.
    random_state : int or RandomState, default=0
        The seed of a recipe.
    verbose : bool, default=False
        Show progress and the time left.

    Returns
    -------
    SeparatedFile
        The stems' `paths` and `expected_snr`, and the `method` with its `reason`.
    """
    tags = tags_of(method, make_hints())
    source_names = tags.source_names if source_names is None else source_names
    instruments = instruments if tags.instruments is None else tags.instruments
    hints = make_hints(n_sources, source_names, pitch_ranges, notes, instruments=instruments)
    name = method if isinstance(method, str) else None
    if name is None and not isinstance(method, Predictor):
        raise TypeError(f"method must be a recipe's name or a separator, got {method!r}.")
    estimator = method if name is None else make_separator(name, random_state=random_state)
    if two_stems is not None:
        hints = hints_for_two_stems(two_stems, hints)
        check_two_stems(two_stems, hints)
    return (write_pieces if split else write_stems)(
        Clip(path, *checked_span(start, end)),
        folder,
        estimator,
        hints,
        recipe=method_options(method, estimator, random_state),
        verbose=verbose,
        two_stems=two_stems,
        skip_existing=skip_existing,
        format=format,
        bits=bits,
        bitrate=bitrate,
        force=force,
    )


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
    paths, instruments, expected = (
        tuple(chain.from_iterable(getattr(piece, name) for piece in pieces))
        for name in ("paths", "instruments", "expected_snr")
    )
    gain, is_skipped = min(p.gain for p in pieces), all(p.skipped for p in pieces)
    return SeparatedFile(
        paths, gain, None, None, None, is_skipped, instruments, expected, tuple(pieces)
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
    **output: Any,
) -> SeparatedFile:
    """Do what `separate_file` does. `inputs` are other files that must never be replaced.

    `recipe` is the estimator, as `method_options` describes it, and `digest` the file's hash.
    """
    sample_rate, n_channels, _ = audio_info(path)
    options = recipe | run_options(path, hints, rest_at, two_stems, output)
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
    blocks = watched_blocks(
        path, estimator, hints, verbose=verbose, with_notes=report is not None, rest_at=rest_at
    )
    expected = names if two_stems is None else [str(two_stems), f"no_{two_stems}"]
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
                meanwhile(writer.rename, kept)
                meanwhile(writer.write, block.stems)
                expectations.add(block)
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
    return replace(result, instruments=tuple(played), expected_snr=decibels)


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
    path: PathLike, estimator: Any, hints: Hints, *, verbose: bool, **options: Any
) -> Iterator[Block]:
    """Yield the file's blocks, with progress over the file and within each fit if `verbose`."""
    sample_rate, _, n_samples = audio_info(path)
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
            yield block
            del block
