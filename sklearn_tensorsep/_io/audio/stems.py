"""Writing a recording's stems, so that they appear whole or not at all."""

import os
import secrets
import shutil
import weakref
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import Self

import numpy as np

from ..._core.threads import thread_budget
from ..._core.validation import MAX_CHANNELS, MAX_SOURCES, Array, check_integer, check_sample_rate
from ..files import PathLike, check_output, explained, identity, move_all, shown, write_durably
from ..manifest import MANIFEST_NAME, Job, file_hash, manifest_text, read_manifest
from ..names import safe_names
from .covers import Cover
from .encoding import Encoding
from .speakers import Speakers
from .tags import Tags, stem_tags

_CHUNK_SAMPLES = 2**17


class StemWriter:
    """A context manager that collects blocks of stems, and publishes them on a clean exit.

    Samples wait raw in a hidden folder, since the gain and the container depend on all of them.

    Parameters
    ----------
    folder : path
        Where the stems go. Without `force` it must be new, or hold only hidden files.
    names : sequence of str
        One per source; `safe_names` is applied to them.
    sample_rate, n_channels : int
        Of every stem.
    format, bits, bitrate, speakers, cover
        As in `Encoding`.
    tags : dict, optional
        What the stems inherit.
    job : Job, optional
        The input and the options, for the manifest.
    force : bool
        Replace files with the same names, and remove what is unchanged of this input's last run.
    inputs : iterable of paths
        Files that are never replaced or removed.
    run : str
        Marks the hidden folder, so that `discard_run` finds it after its process was killed.

    Attributes
    ----------
    paths : list of Path
        Where the stems will be.
    gain : float
        The one gain that keeps all but float stems from clipping; final after the last `write`.
    method, instruments, expected_snr
        For the manifest. They may be set until the end.
    """

    def __init__(
        self,
        folder: PathLike,
        names: Sequence[str],
        sample_rate: int,
        n_channels: int,
        *,
        format: str = "wav",
        bits: int | None = None,
        bitrate: int | None = None,
        speakers: Speakers | None = None,
        cover: Cover | None = None,
        tags: Tags | None = None,
        job: Job | None = None,
        force: bool = False,
        inputs: Iterable[PathLike] = (),
        run: str = "",
    ) -> None:
        check_integer("The number of stems", len(names), 1, MAX_SOURCES)
        check_sample_rate(sample_rate)
        check_integer("n_channels", n_channels, 1, MAX_CHANNELS)
        layout = int(sample_rate), int(n_channels), speakers
        self._encoding = Encoding(format, bits, bitrate, *layout, cover)
        self._encoding.check()
        self.folder = Path(folder)
        self.paths = [self.folder / f"{name}.{format}" for name in safe_names(names)]
        self._names, self._tags, self._job = names, tags or {}, job or Job()
        self.method: str | None = None
        self.instruments: Sequence[str | None] = ()
        self.expected_snr: Sequence[float | None] = ()
        self.gain = 1.0
        self._is_stopping = False
        self._force = force
        self._inputs = {identity(path) for path in inputs} - {None}
        self._companions: list[Path] = []
        self._n_samples = 0
        self._check_destination()
        home = self.folder if self.folder.exists() else self.folder.parent
        self._staging = home / f".tensorsep-{run}{secrets.token_hex(6)}.partial"
        self._discard = weakref.finalize(self, shutil.rmtree, self._staging, ignore_errors=True)
        with self._explaining():
            self._staging.mkdir(parents=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        try:
            if kind is None:
                self._add_manifest(self._encode())
                self._check_destination()  # much time may have passed
                with self._explaining():
                    self._publish()
        finally:
            self._discard()

    def rename(self, names: Sequence[str]) -> None:
        """Change the stems' names or their number, before the first `write`."""
        if names == self._names:
            return
        check_integer("The number of stems", len(names), 1, MAX_SOURCES)
        if self._n_samples:
            raise ValueError(f"The stems for {shown(self.folder)} changed in number midway.")
        self._names, suffix = names, self.paths[0].suffix
        self.paths = [self.folder / f"{name}{suffix}" for name in safe_names(names)]
        self._check_destination()

    def write(self, block: Array) -> None:
        """Append samples of shape (n_sources, n_channels, n)."""
        with np.errstate(over="ignore"):
            block = np.asarray(block, np.float32)
        expected = len(self.paths), self._encoding.n_channels
        if block.shape[:-1] != expected:
            raise ValueError(
                f"A block must have shape ({expected[0]}, {expected[1]}, n), got {block.shape}."
            )
        lowest, highest = float(block.min(initial=0)), float(block.max(initial=0))
        if not np.isfinite(lowest + highest):
            raise ValueError(f"The stems for {shown(self.folder)} hold NaN or infinite samples.")
        with self._explaining():
            for path, stem in zip(self.paths, block, strict=True):
                with self._staged(path, "raw").open("ab") as file:
                    file.write(np.stack(list(stem), axis=1).data)  # quicker than a transpose
        self.gain = min(self.gain, self._encoding.gain(lowest, highest))
        self._n_samples += block.shape[2]

    def add_file(self, name: str, text: str | bytes) -> Path:
        """Have a file appear together with the stems, and return where it will be."""
        path = self.folder / name
        taken = [other.name for other in self.paths + self._companions]
        if safe_names([*taken, name])[-1] != name:
            raise ValueError(f"{name!r} is not a plain file name, or is already taken.")
        check_output(path, self._force, self._inputs)
        with self._explaining():
            write_durably(self._staged(path), text)
        self._companions.append(path)
        return path

    def _staged(self, path: Path, state: str = "new") -> Path:
        return self._staging / f"{path.name}.{state}"

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise explained(error, self.folder, "written") from None

    def _check_destination(self) -> None:
        if not os.path.lexists(self.folder):
            return
        if not self.folder.is_dir():
            raise NotADirectoryError(f"{shown(self.folder)} exists and is not a folder.")
        for path in self.paths + self._companions:
            check_output(path, self._force, self._inputs)
        if not self._force and any(name[0] != "." for name in os.listdir(self.folder)):
            raise FileExistsError(
                f"{shown(self.folder)} exists and holds files. Use --force (force=True) to "
                "write there."
            )

    def _encode(self) -> list[str]:
        """Return the files' hashes."""
        if not self._n_samples:
            raise ValueError(f"No samples were given for {shown(self.folder)}.")
        with self._explaining(), ThreadPoolExecutor(thread_budget()) as pool:
            try:
                return list(pool.map(self._encode_stem, self.paths, self._names))
            finally:
                self._is_stopping = True  # after an error or Ctrl-C, the threads end soon

    def _encode_stem(self, path: Path, name: str) -> str:
        tags, chunks = stem_tags(self._tags, name), self._raw_chunks(path)
        self._encoding.write(self._staged(path), chunks, self._n_samples, self.gain, tags)
        self._staged(path, "raw").unlink()
        return file_hash(self._staged(path))

    def _add_manifest(self, hashes: list[str]) -> None:
        files, keys = (
            [path.name for path in self.paths],
            ("name", "file", "sha256", "instrument", "expected_snr"),
        )
        rows = zip_longest(self._names, files, hashes, self.instruments, self.expected_snr)
        stems = [dict(zip(keys, row, strict=True)) for row in rows]
        others = {path.name: file_hash(self._staged(path)) for path in self._companions}
        self.add_file(MANIFEST_NAME, manifest_text(self._job, self.method, stems, others))

    def _raw_chunks(self, path: Path) -> Iterator[Array]:
        n_channels = self._encoding.n_channels
        with self._staged(path, "raw").open("rb") as file:
            while not self._is_stopping and (data := file.read(4 * n_channels * _CHUNK_SAMPLES)):
                yield np.frombuffer(data, np.float32).reshape(-1, n_channels)

    def _publish(self) -> None:
        targets = self.paths + self._companions  # the manifest comes last, and leaves first
        if not self.folder.exists():
            for path in targets:
                self._staged(path).rename(self._staging / path.name)
            self._staging.rename(self.folder)
            return
        # The folder may hold the user's own files, so it stays where it is.
        earlier = read_manifest(self.folder)
        is_same = earlier and earlier.job.input_hash == self._job.input_hash
        ours = earlier.unchanged() if earlier and is_same else []
        stale = [path for path in ours if identity(path) not in self._inputs]
        for path in filter(Path.is_file, targets):
            shutil.copymode(path, self._staged(path))
        moves = [(path, self._staged(path, "old")) for path in dict.fromkeys(targets[::-1] + stale)]
        move_all(moves + [(self._staged(path), path) for path in targets])


def discard_run(run: str, folders: Iterable[Path]) -> None:
    """Remove what the killed writers of one run left in or beside their folders."""
    for home in {place for folder in folders for place in (folder, folder.parent)}:
        pattern = f".tensorsep-{run}*.partial"
        for staging in (*home.glob(pattern), *home.glob(f"piece-*/{pattern}")):
            shutil.rmtree(staging, ignore_errors=True)
