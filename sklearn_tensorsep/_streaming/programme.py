"""Where a file's pieces begin and end, and when there is noise."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._analysis.scene.events import joined_noises, pieces_in
from .._core.threads import overlapped
from .._core.validation import Array
from .._data.recording import Recording
from .._data.scene import Noise, Scene, as_scene
from .._io.audio.reading import read_blocks
from .._io.files import PathLike
from .._measurements.analysis import analysed
from .._stages.base import predicted

_LEAD_SECONDS = 0.4  # of a break, that go with the piece after it
_FAINTEST = 10 ** (-35 / 10)  # of the file's mean power: such noise is a quiet room's


class Section(NamedTuple):
    """A piece with the break after it, in samples. The music lies from `first` to `last`."""

    start: int
    stop: int
    first: int
    last: int

    @property
    def n_samples(self) -> int:
        return self.stop - self.start


class Programme(NamedTuple):
    """The sections follow each other without a gap. `noises` are in seconds."""

    sections: list[Section]
    noises: list[Noise]
    sample_rate: int

    def noises_of(self, section: Section, origin: float) -> list[Noise]:
        """Return those that reach into a section, with times that start at `origin`."""
        start, stop = section.start / self.sample_rate, section.stop / self.sample_rate
        rows = ((kind, max(a, start), min(b, stop)) for kind, a, b in self.noises)
        return [(kind, origin + a, origin + b) for kind, a, b in rows if a < b]

    def whole(self) -> Section:
        first, last = self.sections[0], self.sections[-1]
        return Section(0, last.stop, first.first, last.last)

    def only_music(self, chunks: Iterable[Array], start: int) -> Iterator[Array]:
        """Silence the breaks in consecutive chunks, so that no excerpt is taken from them."""
        for chunk in chunks:
            kept = np.zeros_like(chunk)
            for section in self.sections:
                span = slice(max(section.first - start, 0), max(section.last - start, 0))
                kept[:, span] = chunk[:, span]
            start += chunk.shape[1]
            yield kept


def programme_of(chunks: Iterable[Recording], stage: Any) -> Programme:
    """Listen through a file's consecutive chunks. Without a scene's `music`, it is one piece."""
    music, noises, powers, energy, n_samples = [], [], [], 0.0, 0

    def prepared(chunk: Recording) -> Recording:
        (chunk := analysed(chunk)).analysis.prepared(for_networks=True)
        return chunk

    def heard(chunk: Recording) -> tuple[Recording, Scene]:
        return chunk, predicted("scene stage", stage, chunk, as_scene)

    for chunk, scene in overlapped(heard, map(prepared, chunks)):
        rate = chunk.sample_rate
        times = np.array([n_samples, n_samples + chunk.n_samples]) / rate
        n_frames = np.ptp(np.ceil(times / Scene.FRAME_SECONDS).astype(int))
        found = scene.music if scene.music is not None and len(scene.music) else np.ones(1)
        music.append(np.pad(found, (0, int(n_frames)), "edge")[:n_frames])
        for kind, start, stop in scene.noises:
            noises.append((kind, times[0] + start, times[0] + stop))
            during = chunk.samples[:, round(start * rate) :][:, : round((stop - start) * rate) + 1]
            powers.append(_power(during) if during.size else 0.0)
        energy += _power(chunk.samples) * chunk.n_samples
        n_samples += chunk.n_samples
    least = _FAINTEST * energy / n_samples
    noises = joined_noises(
        [row for row, power in zip(noises, powers, strict=True) if power > least]
    )
    spans = np.rint(np.reshape(pieces_in(np.concatenate(music)), (-1, 2)) * rate).astype(int)
    pieces = spans.clip(0, n_samples).tolist() or [[0, n_samples]]
    edges = [0, *(first - round(_LEAD_SECONDS * rate) for first, _ in pieces[1:]), n_samples]
    sections = [Section(*span, *piece) for span, piece in zip(pairwise(edges), pieces, strict=True)]
    return Programme(sections, noises, rate)


def _power(samples: Array) -> float:
    return float(np.mean([channel.var(dtype=float) for channel in samples]))


class Tape:
    """Reads a file once from start to end, in chunks of any size. Not all formats can seek."""

    def __init__(self, path: PathLike) -> None:
        self._chunks, self._held = read_blocks(path, 2**16), np.empty((0, 0))

    def chunks(self, n_samples: int, size: int) -> Iterator[Array]:
        """Yield the next `n_samples`. Only the last chunk may be shorter than `size`."""
        for start in range(0, n_samples, size):
            parts, missing = [], min(size, n_samples - start)
            while missing:
                held = self._held if self._held.size else next(self._chunks)
                parts.append(held[:, :missing])
                self._held, missing = held[:, missing:], missing - parts[-1].shape[1]
            yield np.hstack(parts)
