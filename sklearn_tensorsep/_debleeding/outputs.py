"""Writing the clean tracks and their bleed, so that all appear or none."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from .._core.validation import Array
from .._io.audio.twins import Twin
from .._io.files import check_output, explained, identity, move_all, shown
from .take import Take

_CHUNK_SAMPLES = 2**17


class Outputs:
    """`paths` has a row for each file of the take: its clean track, and its bleed if wanted."""

    def __init__(self, take: Take, folder: Path, with_bleed: bool, force: bool) -> None:
        self._take, self._folder, self._force = take, folder, force
        self.twins = list(map(Twin.of, take.paths))
        cleans = (folder / twin.name for twin in self.twins)
        self.paths = [[p, p.with_stem(f"{p.stem}-bleed")][: 1 + with_bleed] for p in cleans]
        self._check()

    def write(self, blocks: Iterable[tuple[Array, Array]]) -> None:
        """Take consecutive samples of the take, each with the bleed to take out of them."""
        try:
            is_new = not self._folder.exists()
            self._folder.mkdir(parents=True, exist_ok=True)
            staging = Path(tempfile.mkdtemp(".partial", ".tensorsep-", self._folder))
        except OSError as error:
            raise explained(error, self._folder, "written") from None
        try:
            self._collect(blocks, staging)
            self._publish(staging)
        except OSError as error:  # those of reading have no number, and are explained already
            raise explained(error, self._folder, "written") if error.errno else error from None
        finally:
            shutil.rmtree(staging, ignore_errors=True)
            if is_new and not os.listdir(self._folder):
                self._folder.rmdir()

    def _check(self) -> None:
        if os.path.lexists(self._folder) and not self._folder.is_dir():
            raise NotADirectoryError(f"{shown(self._folder)} exists and is not a folder.")
        inputs, origins = set(map(identity, self._take.paths)), dict[str, Path]()
        for origin, row in zip(self._take.paths, self.paths, strict=True):
            for path in row:
                if (key := path.name.casefold()) in origins:  # many disks ignore the case
                    raise ValueError(
                        f"{shown(origins[key])} and {shown(origin)} would both be written to "
                        f"{shown(path)}. Rename one of them."
                    )
                origins[key] = origin
                check_output(path, self._force, inputs)

    def _collect(self, blocks: Iterable[tuple[Array, Array]], staging: Path) -> None:
        position = 0
        for samples, bleed in blocks:
            for k, (start, stop) in enumerate(self._take.spans):
                part = self._take.rows[k], slice(max(start - position, 0), max(stop - position, 0))
                for j, audio in enumerate(self.twins[k].split(samples[part], bleed[part])):
                    if j < len(self.paths[k]):
                        with (staging / f"{k}-{j}.raw").open("ab") as file:
                            file.write(audio.T.tobytes())
            position += samples.shape[1]
            del samples, bleed  # or they would stay in memory while the next are made

    def _publish(self, staging: Path) -> None:
        old, new = [], []
        for k, (twin, rows) in enumerate(zip(self.twins, self._take.rows, strict=True)):
            for j, path in enumerate(self.paths[k]):
                raw = staging / f"{k}-{j}.raw"
                chunks = _chunks(raw, twin.dtype, rows.stop - rows.start)
                twin.write(staged := raw.with_suffix(".new"), chunks, self._take.lengths[k])
                raw.unlink()
                if path.is_file():
                    shutil.copymode(path, staged)
                old.append((path, raw.with_suffix(".old")))
                new.append((staged, path))
        self._check()  # much time may have passed
        move_all(old + new)


def _chunks(path: Path, dtype: type, n_channels: int) -> Iterator[Array]:
    with path.open("rb") as file:
        while data := file.read(np.dtype(dtype).itemsize * n_channels * _CHUNK_SAMPLES):
            yield np.frombuffer(data, dtype).reshape(-1, n_channels)
