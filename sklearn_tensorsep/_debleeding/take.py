"""The files of one take, laid side by side on one timeline."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

from .._core.validation import MAX_CHANNELS, Array
from .._core.wording import clock
from .._io.audio.reading import audio_info, read_blocks
from .._io.audio.tags import read_tags, time_reference
from .._io.files import shown

_CHUNK_SAMPLES = 2**16


class Take:
    """`starts` and `lengths` are in samples, and `rows` gives each file's channels among all.

    A header may be wrong, so the lengths are final only once the take has been read through.
    """

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths, infos = paths, list(map(audio_info, paths))
        self.sample_rate = rate = infos[0].sample_rate
        for path, info in zip(paths, infos, strict=True):
            if info.sample_rate != rate:
                raise ValueError(
                    f"{shown(path)} is at {info.sample_rate} Hz, but {shown(paths[0])} is at "
                    f"{rate} Hz. Export all tracks at one sample rate."
                )
        edges = [0, *accumulate(info.n_channels for info in infos)]
        self.rows, self.n_channels = [slice(*pair) for pair in pairwise(edges)], edges[-1]
        if self.n_channels == 1:
            raise ValueError(
                f"{shown(paths[0])} is one microphone, and bleed is found by comparing several. "
                "Give all tracks of the take, or use separate."
            )
        if self.n_channels > MAX_CHANNELS:
            raise ValueError(
                f"There are {self.n_channels} channels, and the limit is {MAX_CHANNELS}."
            )
        self.lengths = [info.n_samples for info in infos]
        self.starts = self._starts()
        self._check_overlap()

    @property
    def labels(self) -> list[str]:
        """What a message calls each channel."""
        return [
            shown(path.name) + f", channel {k + 1}" * (rows.stop - rows.start > 1)
            for path, rows in zip(self.paths, self.rows, strict=True)
            for k in range(rows.stop - rows.start)
        ]

    @property
    def spans(self) -> list[tuple[int, int]]:
        return [(start, start + n) for start, n in zip(self.starts, self.lengths, strict=True)]

    def reader(self) -> "Reader":
        return Reader(self)

    def _starts(self) -> list[int]:
        references = [time_reference(read_tags(path)) for path in self.paths]
        known = {reference for reference in references if reference is not None}
        if None not in references:
            return [(reference or 0) - min(known) for reference in references]
        # Without a reference a file starts with the others, which only a like length confirms.
        if len(known) > 1 or (any(known) and len(set(self.lengths)) > 1):
            raise ValueError(
                f"{shown(self.paths[references.index(None)])} has no time reference, but the other "
                "files have, and they differ in start or length. Export all tracks from one start."
            )
        return [0] * len(references)

    def _check_overlap(self) -> None:
        reached, last = None, self.paths[0]
        for start, length, path in sorted(zip(self.starts, self.lengths, self.paths, strict=True)):
            if reached is not None and start >= reached:
                raise ValueError(
                    f"By their time references, {shown(path)} starts "
                    f"{clock((start - reached) / self.sample_rate)} after {shown(last)} has ended, "
                    "so they do not belong together. Give the tracks of one take."
                )
            if (end := start + (length or np.inf)) > (reached or 0):
                reached, last = end, path


class Reader:
    """Reads all channels from the start on. Outside its own time, a file is silent."""

    def __init__(self, take: Take) -> None:
        self._take, self.position = take, 0
        self._chunks: list[Iterator[Array]] = [read_blocks(p, _CHUNK_SAMPLES) for p in take.paths]
        self._held = [np.empty((0, 0)) for _ in take.paths]
        self.lengths = [0] * len(take.paths)  # of what has been read
        self._unfinished = set(range(len(take.paths)))

    @property
    def is_finished(self) -> bool:
        return not self._unfinished

    def read(self, n_samples: int) -> Array:
        """Return the next (n_channels, n_samples), in double precision."""
        samples = np.zeros((self._take.n_channels, n_samples))
        for k in list(self._unfinished):
            while (at := self._take.starts[k] + self.lengths[k] - self.position) < n_samples:
                held = self._held[k] if self._held[k].size else next(self._chunks[k], None)
                if held is None:
                    self._unfinished.remove(k)
                    break
                taken, self._held[k] = np.split(held, [n_samples - at], axis=1)
                samples[self._take.rows[k], at : at + taken.shape[1]] = taken
                self.lengths[k] += taken.shape[1]
        self.position += n_samples
        return samples
