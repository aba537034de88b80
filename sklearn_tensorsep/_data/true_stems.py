"""True stems for the supervised steps: checked, matched across recordings, and analysed."""

from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import NotFittedError

from .._core.items import describe, origins
from .._core.validation import MAX_SOURCES, Array
from .offsets import centred
from .recording import Recording
from .spectrogram import Spectrogram


class Matching(NamedTuple):
    """The sources' names, if any, and for each recording where they stand among its stems."""

    names: tuple[str, ...] | None
    orders: list[list[int]]


def check_trained(step: Any, attribute: str, X: Sequence[Any]) -> None:
    """Refuse to separate with a step that has learned nothing."""
    if not hasattr(step, attribute):
        raise NotFittedError(
            f"This {type(step).__name__} is not fitted yet, so it cannot separate "
            f"{describe(origins(X)[0], 0)}. Call fit(X, y) with recordings and their true stems."
        )


def check_wanted_sources(sources: Any) -> None:
    """Refuse anything but None, or a list of different names or positions."""
    if sources is None:
        return
    listed = isinstance(sources, list | tuple) and len(sources) > 0
    valid = listed and all(
        isinstance(s, str) or (isinstance(s, Integral) and int(s) >= 0) for s in sources
    )
    if not valid or len(set(sources)) < len(sources):
        raise ValueError(
            f"sources must be a list of different names or positions, got {sources!r}."
        )


def match_sources(
    step: Any, X: Sequence[Any], y: Any, wanted: Sequence[str | int] | None = None
) -> Matching:
    """Match sources by name where they have names, else by position; or find the `wanted` ones."""
    recordings = origins(X)
    labels = [describe(origin, index) for index, origin in enumerate(recordings)]
    if y is not None and len(y) != len(labels):
        raise ValueError(f"X holds {len(labels)} recordings, but y holds stems for {len(y)}.")
    named = [getattr(origin, "source_names", None) for origin in recordings]
    given = [None] * len(X) if y is None else y
    counts = [_count(step, *known) for known in zip(given, named, labels, strict=True)]
    first = next((index for index, names in enumerate(named) if names), 0)
    if wanted is not None:
        facts = zip(named, counts, labels, strict=True)
        orders = [[_place(source, *known) for source in wanted] for known in facts]
    else:
        orders = []
        for names, count, label in zip(named, counts, labels, strict=True):
            if count != counts[first] or (names and sorted(names) != sorted(named[first] or ())):
                raise ValueError(
                    f"The sources of {label} cannot be matched: it has {names or count}, but "
                    f"{labels[first]} has {named[first] or counts[first]}."
                )
            by_name = names and names != named[first]
            sources: Sequence[str | int] = (by_name and named[first]) or range(count)
            orders.append([_place(source, names, count, label) for source in sources])
    known = named[first]
    return Matching(known and tuple(known[place] for place in orders[first]), orders)


def _count(step: Any, stems: Any, names: tuple[str, ...] | None, label: str) -> int:
    if stems is None:
        raise ValueError(
            f"{type(step).__name__} requires y to be passed, but the target y is None for {label}. "
            "Give each recording's true stems."
        )
    count = len(stems) if hasattr(stems, "__len__") else 0
    if not 1 <= count <= MAX_SOURCES:
        raise ValueError(
            f"The stems of {label} must have shape (n_sources, [n_channels,] n_samples), with 1 to "
            f"{MAX_SOURCES} sources; got {count}."
        )
    if names and len(names) != count:
        raise ValueError(f"There are {count} stems for {label}, but it names the sources {names}.")
    return count


def _place(source: str | int, names: tuple[str, ...] | None, count: int, label: str) -> int:
    if isinstance(source, str) and names and names.count(source) == 1:
        return names.index(source)
    if not isinstance(source, str) and source < count:
        return int(source)
    raise ValueError(
        f"The source {source!r} cannot be matched in {label}, which has "
        f"{names or f'{count} unnamed sources'}."
    )


def stem_magnitudes(
    mixture: Spectrogram, stems: Any, order: Sequence[int], label: str
) -> Iterator[Array]:
    """Analyse stems as their mixture was; yield each as (n_frames, n_bins), channels averaged."""
    chosen = checked_stems(stems, mixture.recording, label)[list(order)]
    return (stem.mean(axis=1) for stem in banded_magnitudes(mixture._centred or mixture, chosen))


def banded_magnitudes(mixture: Spectrogram, stems: Array) -> Iterator[Array]:
    """Yield each stem as (n_frames, n_channels, n_bins), on the mixture's frames and bins."""

    def banded(stft: Array) -> Array:
        return mixture._from_linear(np.abs(stft) ** mixture.power)

    # A constant-Q axis has a scale of its own in each bin, which the mixture reveals.
    scale = np.ones(len(mixture.frequencies), mixture.magnitude.dtype)
    if mixture.scale == "log":
        through = banded(mixture.stft).sum(axis=(0, 1))
        np.divide(mixture.magnitude.sum(axis=(0, 1)), through, out=scale, where=through > 0)
    for stem in stems:
        audio = centred(stem.astype(scale.dtype), mixture.sample_rate)
        yield banded(mixture._framing.forward(audio)) * scale


def checked_stems(stems: Any, mixture: Recording, label: str) -> Array:
    try:
        array = np.asarray(stems)
    except ValueError as error:
        raise ValueError(f"The stems of {label} do not form one array: {error}") from error
    shape = mixture.n_channels, mixture.n_samples
    if array.shape[1:] not in (shape, shape[1:], (1, shape[1])):
        raise ValueError(
            f"The stems of {label} have shape {array.shape}, which does not match its length and "
            f"channels: they must be (n_sources, {shape[0]}, {shape[1]})."
        )
    if array.dtype.kind not in "fiu" or not np.isfinite(array).all():
        raise ValueError(f"The stems of {label} must be finite real numbers.")
    return array.reshape(len(array), -1, shape[1])
