"""From the raw tracks of a take to clean ones."""

import os
import warnings
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tqdm import tqdm

from .._core.public import public
from .._core.validation import Array, check_number
from .._io.audio.reading import audio_in
from .._io.files import PathLike, shown
from .._networks.checkpoints import Checkpoint
from .bleed import bleed_blocks
from .outputs import Outputs
from .roles import roles_of, stated_players, survey_of
from .take import Take

_BAR = "{percentage:3.0f}%|{bar}| {n:.0f}/{total:.0f} s of audio, {remaining} left"


@public()
@dataclass(frozen=True)
class DebledFiles:
    """What `debleed` found and wrote.

    Attributes
    ----------
    paths : tuple of Path
        The clean track of each file.
    bleed_paths : tuple of Path
        What was taken out of each, if `bleed` asked for it.
    players : tuple
        For each channel of each file: its player as stated, or a number from 1, or None if the
        channel was left as it is.
    remarks : tuple of str
        The same in words, such as `"room.wav: a room microphone, left as it is"`.
    """

    paths: tuple[Path, ...]
    bleed_paths: tuple[Path, ...]
    players: tuple[Hashable, ...]
    remarks: tuple[str, ...]


def debleed(
    files: PathLike | Iterable[PathLike],
    folder: PathLike,
    *,
    players: Sequence[str | int | None] | None = None,
    amount: float | None = None,
    bleed: bool = False,
    checkpoint: Any = None,
    force: bool = False,
    verbose: bool = False,
) -> DebledFiles:
    """Write each close microphone's file again, with only its own player as it heard them.

    The files keep their names, length, rate, bit depth, gain and Broadcast WAV time reference, by
    which they are also placed beside each other. They appear all or not at all.

    Parameters
    ----------
    files : path or paths
        The tracks of one take, each with any number of channels, or a folder of them.
    folder : path
        Where the clean tracks go. An input is never replaced.
    players : sequence, optional
        Who each file, or each channel, is on: any name or number, the same for microphones on one
        player, and None or `"room"` for one on nobody. By default the levels tell.
    amount : float, optional
        The decibels by which to lower the bleed. By default all that is found is taken out.
    bleed : bool, default=False
        Also write what was taken out, as `violin-bleed.wav` beside `violin.wav`. The two sum to
        the input.
    checkpoint : path or Checkpoint, optional
        Weights for the networks that find the notes, in place of the shipped ones.
    force : bool, default=False
        Replace files of the same names.
    verbose : bool, default=False
        Show progress and the time left.

    Returns
    -------
    DebledFiles
        The `paths`, and which microphone was on which of the `players`.
    """
    check_number("amount", amount, optional=True)
    if not isinstance(checkpoint, Checkpoint | None):
        checkpoint = Checkpoint.load(checkpoint)
    take = Take(_paths(files))
    stated = None if players is None else stated_players(players, take)
    outputs = Outputs(take, Path(folder), bleed, force)
    roles = roles_of(take, survey_of(take), stated)
    if len(roles.groups) < 2:
        warnings.warn(
            "Fewer than two players have a close microphone, so the files are left as they are. "
            "If there are more, state them with --players (players=).",
            stacklevel=2,
        )
    for twin in outputs.twins:
        if twin.format is None:
            warnings.warn(
                f"{shown(twin.original)} cannot be written in its own format without loss, so it "
                f"becomes {shown(twin.name)}, in floating point.",
                stacklevel=2,
            )
    fraction = 1.0 if amount is None else 1 - 10 ** (-amount / 20)

    def blocks() -> Iterator[tuple[Array, Array]]:
        total = max(stop for _, stop in take.spans)
        options = {"unit_scale": 1 / take.sample_rate, "bar_format": _BAR, "leave": False}
        with tqdm(total=total, disable=not verbose, **options) as bar:
            for samples, found in bleed_blocks(take, roles, checkpoint):
                found *= fraction
                yield samples, found
                bar.update(samples.shape[1])
                del samples, found

    outputs.write(blocks())
    remarks = (f"{label}: {text}" for label, text in zip(take.labels, roles.remarks, strict=True))
    paths, *bleed_paths = zip(*outputs.paths, strict=True)
    return DebledFiles(paths, sum(bleed_paths, ()), tuple(roles.players), tuple(remarks))


def _paths(files: PathLike | Iterable[PathLike]) -> list[Path]:
    given = [files] if isinstance(files, str | os.PathLike) else files
    paths = [p for f in given for p in (audio_in(Path(f)) if os.path.isdir(f) else [Path(f)])]
    if not paths:
        raise ValueError("There are no audio files to take the bleed out of.")
    return paths
