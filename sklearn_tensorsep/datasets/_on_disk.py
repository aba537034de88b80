"""Stems and mixtures that stay on disk until their samples are needed."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._data.hints import Hints
from .._data.recording import Recording
from .._data.validation import Array
from .._io.audio import read_audio


@dataclass(frozen=True, repr=False)
class StemFiles:
    """A track's sources, read as one array of shape (n_sources, n_channels, n_samples)."""

    paths: tuple[Path, ...]
    n_channels: int
    n_samples: int

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self), self.n_channels, self.n_samples

    def __len__(self) -> int:
        return len(self.paths)

    def __iter__(self) -> Iterator[Array]:
        return map(self._read, self.paths)

    def __getitem__(self, index: Any) -> Array:
        if isinstance(index, int | np.integer):
            return self._read(self.paths[index])
        return np.asarray(np.asarray(self)[index])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(np.stack(list(self)), dtype)

    def __repr__(self) -> str:
        return f"<stems of shape {self.shape} in {self.paths[0].parent}>"

    def _read(self, path: Path) -> Array:
        samples, _ = read_audio(path)
        if len(samples) not in (1, self.n_channels) or samples.shape[1] > self.n_samples:
            raise ValueError(
                f"{path} holds audio of shape {samples.shape}, which no longer fits its track's "
                f"{self.shape[1:]}. Load the folder again."
            )
        stem = np.zeros((self.n_channels, self.n_samples), samples.dtype)
        stem[:, : samples.shape[1]] = samples
        return stem


class Track(Recording):
    """The sum of a folder's stems. `path` is the folder."""

    def __init__(self, path: Path, stems: StemFiles, sample_rate: int, hints: Hints) -> None:
        self.path = path
        self._stems = stems
        self._sample_rate = sample_rate
        self._hints = hints

    @property
    def samples(self) -> Array:
        return self._in_memory().samples

    @property
    def n_channels(self) -> int:
        return self._stems.n_channels

    @property
    def n_samples(self) -> int:
        return self._stems.n_samples

    def _in_memory(self) -> Recording:
        return self.replace(samples=sum(self._stems))
