"""Separating a file into a folder of stems."""

import copy
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from tqdm import tqdm

from .._core.defaults import DEFAULT_N_SOURCES
from .._core.public import public
from .._core.steps import known_count
from .._core.validation import Seed
from .._data.hints import Hints, make_hints, source_labels, source_names_of
from .._io.audio.reading import audio_info
from .._io.audio.stems import StemWriter
from .._io.files import PathLike, shown
from .._recipes.table import make_separator
from .block_sizes import steps_of
from .blocks import Block, separated_blocks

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
        The one gain that all stems got. It is below 1 only where integer samples would clip.
    method : str or None
        The recipe that ran, which for `"auto"` is the one chosen. None for your own pipeline.
    reason : str or None
        Why that recipe was chosen, if there was a choice.
    alignment : str or None
        What following the score found, if the method has `align=True`.
    """

    paths: tuple[Path, ...]
    gain: float
    method: str | None
    reason: str | None
    alignment: str | None = None


class Companion(Protocol):
    """Something that is made from the blocks, and appears together with the stems."""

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
    format: str = "wav",
    bits: int | None = None,
    force: bool = False,
    random_state: Seed = 0,
    verbose: bool = False,
) -> SeparatedFile:
    """Separate an audio file, and write one file per source. They appear all or not at all.

    Parameters
    ----------
    path : path
        The mixture.
    folder : path
        The folder that will hold the stems. It is checked before the work starts.
    n_sources : int or "auto", optional
        By default what the other hints imply, else 2. `"auto"` counts them.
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
    format : {"wav", "flac"}, default="wav"
        The container.
    bits : {16, 24, 32}, optional
        32 is floating point, the default for WAV. The default for FLAC is 24.
    force : bool, default=False
        Write into a folder that holds files, replacing an earlier run's stems.
    random_state : int or RandomState, default=0
        The seed of a recipe.
    verbose : bool, default=False
        Show progress and the time left.

    Returns
    -------
    SeparatedFile
        The stems' `paths` and `gain`, and the `method` with the `reason` for it.
    """
    source_names = _trained_names(method) if source_names is None else source_names
    own = (getattr(step, "instruments", None) for step in steps_of(method))
    instruments = next((names for names in own if names is not None), instruments)
    hints = make_hints(n_sources, source_names, pitch_ranges, notes, instruments=instruments)
    name = method if isinstance(method, str) else None
    if name is None and not hasattr(method, "predict"):
        raise TypeError(f"method must be a recipe's name or a separator, got {method!r}.")
    estimator = method if name is None else make_separator(name, random_state=random_state)
    output = {"format": format, "bits": bits, "force": force}
    return write_stems(path, folder, estimator, hints, name=name, verbose=verbose, **output)  # type: ignore[arg-type]


def write_stems(
    path: PathLike,
    folder: PathLike,
    estimator: Any,
    hints: Hints,
    *,
    name: str | None = None,
    verbose: bool = False,
    inputs: Iterable[PathLike] = (),
    report: Companion | None = None,
    rest_at: int | None = None,
    **output: Any,
) -> SeparatedFile:
    """Do what `separate_file` does. `inputs` are other files that must never be replaced."""
    sample_rate, n_channels, _ = audio_info(path)
    names = stem_names(hints, known_count(hints["n_sources"]) or DEFAULT_N_SOURCES)
    blocks = watched_blocks(
        path, estimator, hints, verbose=verbose, with_notes=report is not None, rest_at=rest_at
    )
    with StemWriter(
        folder, names, sample_rate, n_channels, inputs=[path, *inputs], **output
    ) as writer:
        for block in blocks:
            if len(block.stems) != len(names):  # the estimator's own count wins over the hints
                names = stem_names(hints | {"source_names": block.source_names}, len(block.stems))
                writer.rename(names)
            writer.write(block.stems)
            if report is not None:
                report.add(block)
            method, reason, alignment = block.method or name, block.reason, block.alignment
            del block  # or it would stay in memory while the next is made
        if report is not None:
            report.attach(writer, names)
    return SeparatedFile(tuple(writer.paths), writer.gain, method, reason, alignment)


def _trained_names(estimator: Any) -> Sequence[str] | None:
    steps = getattr(getattr(estimator, "best_estimator_", estimator), "steps", [])
    learned = (getattr(step, "source_names_", None) for _, step in reversed(steps))
    return next(filter(None, learned), None)


def stem_names(hints: Hints, n_stems: int) -> list[str]:
    """Return the sources' names if there is one for each stem, else numbers."""
    names = list(source_names_of(hints) or ())
    if names and len(names) != n_stems:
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
    if verbose and hasattr(estimator, "get_params"):
        # A pipeline has a `verbose` of its own, which prints something else.
        own = "model__verbose" if hasattr(estimator, "steps") else "verbose"
        if own in estimator.get_params():
            estimator = copy.deepcopy(estimator).set_params(**{own: True})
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
