"""The tracks that a network learns from, of which some audio is held out."""

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._analysis.pitch.log_spectra import RATE
from .._core.defaults import DEFAULT_SAMPLE_RATE
from .._core.items import describe
from .._core.lazy import LazySequence
from .._data.recording import Recording
from .._io.audio.reading import as_recording
from .labels import named_parts
from .stems import Stem, Track, excerpt

Labels = Callable[[Recording, Any, str], list[Stem]]

_FEWEST_TO_SPARE = 5  # with fewer tracks, the end of each is held out instead
_SPARED_TRACKS, _SPARED_END = 1 / 6, 0.25
_MOST_SPARED = 64
_WINDOW = 8  # tracks that are in use at a time
_CACHED_BYTES = 2**29


class Corpus:
    """Reads and labels each track when it is needed, so that any number of them fit in memory."""

    def __init__(
        self, X: Sequence[Any], y: Any, labels: Labels, sample_rate: int = DEFAULT_SAMPLE_RATE
    ) -> None:
        if y is not None and len(y) != len(X):
            raise ValueError(f"X holds {len(X)} recordings, but y holds stems for {len(y)}.")
        self.X, self.y, self.labels, self.sample_rate = X, y, labels, sample_rate
        self._cached: dict[int, Track] = {}
        self._named = X
        while isinstance(self._named, LazySequence):
            self._named = self._named.inputs

    def track_names(self) -> list[str]:
        return sorted({name for item in self._named if (name := track_name(item))})

    def split(self, random: np.random.Generator) -> tuple["Subset", "Subset"]:
        """Return what to train on, and what to validate on. Tracks of one name stay together."""
        names = [track_name(item) or index for index, item in enumerate(self._named)]
        distinct = list(dict.fromkeys(names))
        if len(distinct) < _FEWEST_TO_SPARE:
            tracks = np.arange(len(names))
            return Subset(self, tracks, 0, 1 - _SPARED_END), Subset(self, tracks, 1 - _SPARED_END)
        count = min(round(_SPARED_TRACKS * len(distinct)), _MOST_SPARED)
        spared = {distinct[k] for k in random.permutation(len(distinct))[:count]}
        is_spared = np.array([name in spared for name in names])
        return Subset(self, np.flatnonzero(~is_spared)), Subset(self, np.flatnonzero(is_spared))

    def track(self, index: int) -> Track:
        if index not in self._cached:
            recording = as_recording(self.X[index], self.sample_rate)
            stems = None if self.y is None else self.y[index]
            labelled = self.labels(recording, stems, describe(self._named[index], index))
            while sum(map(_n_bytes, self._cached.values())) > _CACHED_BYTES:
                del self._cached[next(iter(self._cached))]
            self._cached[index] = Track(labelled, recording.sample_rate)
        return self._cached[index]


class Subset:
    """Some tracks of a corpus, each from one fraction of its length to another."""

    def __init__(self, corpus: Corpus, indices: Any, start: float = 0, stop: float = 1) -> None:
        self.corpus, self.indices, self.span = corpus, indices, (start, stop)

    def draws(self, seconds: float, random: np.random.Generator) -> Iterator[list[Track]]:
        """Yield a drawn track, followed by the others that are at hand, without end.

        A track that has been read is drawn once for each `seconds` of it, and then makes way.
        """
        tracks = self._tracks(random)
        window: list[Track] = []
        quotas: list[int] = []
        while True:
            while len(window) < min(_WINDOW, len(self.indices)):
                if sum(map(_n_bytes, window)) > _CACHED_BYTES:
                    break
                window.append(track := next(tracks))
                quotas.append(max(round(track.stems[0].n_samples / RATE / seconds), 1))
            drawn = random.choice(len(window), p=np.divide(quotas, sum(quotas)))
            yield [window[drawn], *window[:drawn], *window[drawn + 1 :]]
            quotas[drawn] -= 1
            if not quotas[drawn]:
                del window[drawn], quotas[drawn]

    def _tracks(self, random: np.random.Generator) -> Iterator[Track]:
        while True:
            for index in random.permutation(self.indices).tolist():
                track = self.corpus.track(index)
                start, stop = (round(track.stems[0].n_samples * at) for at in self.span)
                if self.span != (0, 1):
                    length = max(stop - start, 1)
                    track = track._replace(stems=[excerpt(s, start, length) for s in track.stems])
                yield track


def needed_stems(estimator: Any, y: Any) -> Any:
    if y is None:
        raise ValueError(f"{type(estimator).__name__} learns from true stems: call fit(X, y).")
    return y


def check_named(estimator: Any, X: Sequence[Any], *parts: str) -> None:
    """Refuse songs in which nothing says which stem is which."""
    if not any(part in parts for item in X for part in named_parts(item)):
        raise ValueError(
            f"{type(estimator).__name__} needs to know which stem holds the {' or '.join(parts)}, "
            "but no source is named so. Give the recordings source_names or instruments."
        )


def track_name(item: Any) -> str | None:
    """Return the name of a track's folder or file, if it has one."""
    path = item if isinstance(item, str | os.PathLike) else getattr(item, "path", None)
    return Path(path).name if path else None


def _n_bytes(track: Track) -> int:
    return sum(stem.audio.nbytes for stem in track.stems)
