"""Stems and mixtures that stay on disk until their samples are needed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._core.validation import Array
from .._data.hints import Hints
from .._data.recording import Recording
from .._io.audio.clips import Clip
from .._io.audio.reading import audio_info, read_audio


@dataclass(frozen=True, repr=False)
class StemFiles:
    """A track's sources, read as one array of shape (n_sources, n_channels, n_samples)."""

    paths: tuple[Path, ...]
    n_channels: int
    n_samples: int
    # What is read of each path, and the source that it adds to. The first release had neither.
    _clips: tuple[Clip, ...] = ()
    _sources: tuple[int, ...] = ()

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self), self.n_channels, self.n_samples

    def __len__(self) -> int:
        return len(set(self._sources) or self.paths)

    def __iter__(self) -> Iterator[Array]:
        return iter(np.asarray(self))

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        parts = [_read(clip) for clip in self._clips or map(Clip, self.paths)]
        # `n_samples` is what the headers state, and a damaged one may be wrong either way.
        length = max(part.shape[1] for part in parts)
        stems = np.zeros((len(self), self.n_channels, length), dtype or np.result_type(*parts))
        for source, part in zip(self._sources or range(len(parts)), parts, strict=True):
            stems[source, :, : part.shape[1]] += part
        return stems

    def _uncut(self, sample_rate: int) -> tuple[Array, int]:
        """Return the whole track's sources, and the sample at which this excerpt starts."""
        whole = tuple(replace(clip, start=0.0, end=None) for clip in self._clips)
        return np.asarray(replace(self, _clips=whole)), self._clips[0].bounds(sample_rate)[0]

    def __repr__(self) -> str:
        return f"<stems of shape {self.shape} in {self.paths[0].parent}>"


def _read(clip: Clip) -> Array:
    """A short stem may end before the excerpt starts."""
    is_over = clip.start and not audio_info(clip).n_samples
    return np.zeros((1, 0), np.float32) if is_over else read_audio(clip)[0]


class Track(Recording):
    """The sum of a track's stems. `path` is its folder, or its one file."""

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
        return self.replace(samples=np.asarray(self._stems).sum(axis=0))
