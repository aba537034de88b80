"""The tracks of a benchmark: their names, their groups, and the hints that they keep."""

import os
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence, Sized
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from .._core.items import Kind, checked_items
from .._core.validation import check_option
from .._data.hints import Hints, make_hints, ranges_of_notes, source_instruments, source_labels
from .._data.instruments import find_instrument, instrument_name
from .._data.recording import Recording
from .._io.names import distinct
from ..datasets._folders import HINTS
from ..datasets._labels import instruments_named
from ..datasets._layouts import track_name

KEEP = "keep"


class Track(NamedTuple):
    """A mixture and its true stems, as they were given. Neither is read until it is scored."""

    name: Hashable
    group: Hashable
    mixture: Any
    stems: Any
    test_hints: Hints | None  # None leaves the mixture as it is

    @property
    def sources(self) -> list[str]:
        return distinct(source_labels(_hints_of(self.mixture), len(self.stems)))

    def instrument(self, source: str) -> str | None:
        hints, sources = _hints_of(self.mixture), self.sources
        if source not in sources or hints["n_sources"] != len(sources):
            return instrument_name(source)
        return source_instruments(hints, sources)[sources.index(source)]


def checked_tracks(X: Any, y: Any, names: Any, groups: Any, hints: str | None) -> list[Track]:
    check_option("hints", hints, (KEEP, *HINTS))
    X = checked_items(X, Kind.RECORDING, "benchmark")
    if y is None:
        raise ValueError("A benchmark needs y, the true stems of each recording.")
    if len(X) != len(y):
        raise ValueError(f"X holds {len(X)} recordings, but y holds stems for {len(y)}.")
    if names is None:
        places = _places(X)
        names = distinct(places) if places else range(len(X))
    elif len(set(places := _labels("track_names", names, len(X)))) < len(X):
        raise ValueError("track_names must all differ.")
    else:
        names = places
    # Two excerpts of one file are numbered apart, but stay in one group.
    groups = (places or names) if groups is None else _labels("groups", groups, len(X))
    tracks = [Track(*facts, None) for facts in zip(names, groups, X, y, strict=True)]
    for track in tracks:
        if isinstance(track.stems, str) or not isinstance(track.stems, Sized):
            raise TypeError(
                f"The stems of the track {track.name} must be an array of shape (n_sources, "
                f"[n_channels,] n_samples), got {track.stems!r}."
            )
    if hints == "instruments":
        _warn_of_unknown(tracks)
    return tracks if hints == KEEP else [t._replace(test_hints=_kept(t, hints)) for t in tracks]


def _hints_of(mixture: Any) -> Hints:
    return mixture._hints if isinstance(mixture, Recording) else make_hints()


def _labels(name: str, labels: Any, count: int) -> list[Any]:
    if isinstance(labels, str | Mapping | set) or not isinstance(labels, Iterable):
        raise TypeError(f"{name} must be a list with a label for each recording, got {labels!r}.")
    if len(labels := list(labels)) != count:
        raise ValueError(f"X holds {count} recordings, but {name} has {len(labels)} labels.")
    for index, label in enumerate(labels):
        if not pd.api.types.is_scalar(label) or pd.isna(label):
            raise ValueError(f"{name}[{index}] must be a string or a number, got {label!r}.")
    return labels


def _places(X: Sequence[Any]) -> list[str]:
    """Return each track's path below the folder that holds them all, if they have paths."""
    found = [x if isinstance(x, str | os.PathLike) else getattr(x, "path", None) for x in X]
    if None in found:
        return []
    paths = [Path(os.path.abspath(path)) for path in found]  # type: ignore[arg-type]
    levels = zip(*(path.parent.parts for path in paths), strict=False)
    shared = sum(1 for _ in takewhile(lambda names: len(set(names)) == 1, levels))
    return ["/".join([*path.parent.parts[shared:], track_name(path)]) for path in paths]


def _kept(track: Track, wanted: str | None) -> Hints:
    """Return the hints that `load_stems` would give, from those that the recording has."""
    hints, count = _hints_of(track.mixture), len(track.stems)
    kept: dict[str, Any] = {}
    if wanted == "instruments":
        names = hints["source_names"]
        kept["instruments"] = hints["instruments"] or (names and instruments_named(names))
    elif wanted:
        notes = hints["notes"]
        kept["pitch_ranges"] = hints["pitch_ranges"] or (notes and ranges_of_notes(notes, count))
        if wanted == "notes":
            kept |= {"notes": notes, "aligned": hints["aligned"], "unscored": hints["unscored"]}
    if wanted and not kept["pitch_ranges" if wanted == "ranges" else wanted]:
        raise ValueError(
            f"hints={wanted!r}, but the track {track.name} has no {wanted}. Load the tracks with "
            "these hints, or give them to each Recording."
        )
    try:
        return make_hints(count, track.sources, **kept)
    except ValueError as error:
        raise ValueError(f"The hints of the track {track.name} do not fit y: {error}") from None


def _warn_of_unknown(tracks: Sequence[Track]) -> None:
    given = (_hints_of(track.mixture) for track in tracks)
    names = {name for h in given if not h["instruments"] for name in h["source_names"] or ()}
    if unknown := ", ".join(repr(name) for name in sorted(names) if not find_instrument(name)):
        warnings.warn(
            f"These sources name no known instrument, and count as 'other': {unknown}.",
            stacklevel=4,
        )
