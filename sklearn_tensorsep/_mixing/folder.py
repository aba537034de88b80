"""The stems in a folder, ours or not."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Self

import numpy as np

from .._core.validation import MAX_SOURCES, Array
from .._core.wording import listed
from .._io.audio.clips import Clip
from .._io.audio.reading import AudioInfo, audio_in, audio_info, read_blocks
from .._io.files import shown
from .._io.manifest import read_manifest
from ..datasets._finding import MIXTURE_NAMES
from ..datasets._sums import sums_and_copies


@dataclass(frozen=True)
class StemFolder:
    paths: list[Path]
    infos: list[AudioInfo]

    @classmethod
    def of(cls, folder: Path) -> Self:
        """Find the stems, and refuse those that cannot be summed."""
        if folder.is_file():
            raise NotADirectoryError(
                f"{shown(folder)} is a file, not a folder of stems. Separate it first."
            )
        paths = _stems_in(folder)
        stems = cls(paths, list(map(audio_info, paths)))
        by_rate = {info.sample_rate: path for path, info in zip(paths, stems.infos, strict=True)}
        if len(by_rate) > 1:
            rates = listed([f"{shown(path.name)} has {rate} Hz" for rate, path in by_rate.items()])
            raise ValueError(f"The stems need one sample rate, but {rates}. Export them alike.")
        if len(counts := {info.n_channels for info in stems.infos} - {1}) > 1:
            numbers = listed(list(map(str, sorted(counts))))
            raise ValueError(f"Stems of {numbers} channels cannot be summed. Export them alike.")
        return stems

    @property
    def names(self) -> list[str]:
        return [path.stem for path in self.paths]

    def chunks(
        self, start: float, end: float | None, seconds: float
    ) -> Iterator[tuple[Array, ...]]:
        """Yield the next samples of every stem. One that has ended gives none."""
        rate = self.infos[0].sample_rate
        has_ended = [0 < info.n_samples <= round(start * rate) for info in self.infos]
        readers = [
            () if is_over and not all(has_ended) else read_blocks(clip, round(seconds * rate))
            for clip, is_over in zip(
                (Clip(path, start, end) for path in self.paths), has_ended, strict=True
            )
        ]
        return zip_longest(*readers, fillvalue=np.zeros((1, 0), np.float32))


def _stems_in(folder: Path) -> list[Path]:
    files, manifest = audio_in(folder), read_manifest(folder)
    if manifest and manifest.stems and set(manifest.stems) <= set(files):
        stems, why = list(manifest.stems), "stems.json does not list"
    else:
        stems, why = [p for p in files if not MIXTURE_NAMES.fullmatch(p.stem)], "the stems sum to"
        if len(stems) > MAX_SOURCES:
            raise ValueError(f"{shown(folder)} has more stems than the limit of {MAX_SOURCES}.")
        if len(stems) > 2:
            sums = sums_and_copies(list(map(Clip, stems)))[0]
            stems = [path for k, path in enumerate(stems) if k not in sums]
    if not stems:
        inner = sorted(path.parent for path in folder.glob("*/stems.json"))
        advice = f" Did you mean {shown(inner[0])}?" if inner else ""
        raise ValueError(f"{shown(folder)} holds no stems, as audio files of their own.{advice}")
    names = [path.stem.casefold() for path in stems]
    if twice := [shown(p.name) for p in stems if names.count(p.stem.casefold()) > 1]:
        raise ValueError(f"{shown(folder)} holds a stem more than once: {listed(twice)}.")
    if left := [
        shown(p.name) for p in files if not (p in stems or MIXTURE_NAMES.fullmatch(p.stem))
    ]:
        warnings.warn(f"The mixes leave out {listed(left)}, which {why}.", stacklevel=4)
    return stems
