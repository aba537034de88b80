"""Stems for listening, in short files that never change.

A correction writes new tiles only where the stems differ, so undoing it is a change of names.
"""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np
import soundfile
from numpy.typing import NDArray

from .storage import inside, new_name, written

TILE_SECONDS = 4
_FULL_SCALE = 2**15 - 1
Samples = NDArray[np.float32]


def read_tile(path: Path) -> Samples:
    with np.load(path) as tile:
        return np.asarray(tile["samples"] * tile["step"], np.float32)


def for_the_page(tile: Samples) -> bytes:
    """Return (n_sources, 1 or 2, n) floats. Further channels go left and right in turn."""
    sides = [tile[:, side::2].mean(axis=1) for side in range(min(tile.shape[1], 2))]
    return np.stack(sides, axis=1).astype("<f4").tobytes()


class TiledStems:
    """Stems of `shape` (n_sources, n_channels, n_samples), read and written as `[..., a:b]`."""

    def __init__(self, folder: Path, names: Sequence[str], shape: Sequence[int], rate: int) -> None:
        self.folder, self.names, self.shape, self.rate = folder, list(names), tuple(shape), rate
        self._size = TILE_SECONDS * rate

    @classmethod
    def of_files(cls, folder: Path, paths: Sequence[Path]) -> Self:
        with ExitStack() as stack:
            files = [stack.enter_context(path.open("rb")) for path in paths]
            sounds = [stack.enter_context(soundfile.SoundFile(file)) for file in files]
            first = sounds[0]
            stems = cls(folder, [], (len(paths), first.channels, first.frames), first.samplerate)
            for _ in range(0, first.frames, stems._size):
                tile = np.array([sound.read(stems._size, "float32", True).T for sound in sounds])
                stems.names.append(stems._saved(tile))
        return stems

    def __getitem__(self, key: tuple[Any, slice]) -> Samples:
        start, stop, _ = key[1].indices(self.shape[2])
        tiles = [self._tile(index) for index in self._indices(start, stop)]
        return np.concatenate(tiles, axis=2)[..., start % self._size :][..., : stop - start]

    def __setitem__(self, key: tuple[Any, slice], samples: Samples) -> None:
        start, stop, _ = key[1].indices(self.shape[2])
        for index in self._indices(start, stop):
            tile, origin = self._tile(index), index * self._size
            first, last = max(start, origin), min(stop, origin + self._size)
            tile[..., first - origin : last - origin] = samples[..., first - start : last - start]
            self.names[index] = self._saved(tile)

    def _indices(self, start: int, stop: int) -> range:
        return range(start // self._size, -(-stop // self._size))

    def _tile(self, index: int) -> Samples:
        return read_tile(inside(self.folder, self.names[index]))

    def _saved(self, tile: Samples) -> str:
        """Each tile has 16 bits under its own peak, so that quiet music keeps its detail."""
        step, name = (float(np.abs(tile).max()) or 1) / _FULL_SCALE, new_name(".npz")
        with written(self.folder / name) as file:
            np.savez(file, samples=np.rint(tile / step).astype(np.int16), step=np.float32(step))
        return name
