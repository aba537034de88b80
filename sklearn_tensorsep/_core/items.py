"""What a step's input holds, found out without computing any of it."""

import os
from collections.abc import Sequence
from enum import Enum
from typing import Any

import numpy as np

from .lazy import LazySequence


class Kind(Enum):
    """The three data types. Each declares its own as `_kind`; the values go into messages."""

    RECORDING = "recordings, paths or arrays"
    SPECTROGRAM = "spectrograms, from a step such as STFT"
    DECOMPOSITION = "decompositions, from a model such as NMF"


def kind_of(X: Any) -> Kind | None:
    """Return which of the data types X holds or is; None for anything else."""
    if isinstance(X, LazySequence):
        return _own_kind(X.item_type)
    if isinstance(X, np.ndarray) and X.dtype.kind in "OUT" and X.ndim == 1:
        X = list(X)
    return _own_kind(type(X[0] if isinstance(X, list | tuple) and X else X))


def _own_kind(item_type: type) -> Kind | None:
    if issubclass(item_type, str | os.PathLike):
        return Kind.RECORDING
    kind = getattr(item_type, "_kind", None)
    return kind if isinstance(kind, Kind) else None


def scale_of(items: Sequence[Any]) -> str:
    """Return the frequency scale of spectrograms or decompositions."""
    first = items if isinstance(items, LazySequence) else items[0]
    return str(getattr(first, "spectrogram", first).scale)


def origins(X: Sequence[Any]) -> list[Any]:
    """Return the recording, path or array behind each item."""
    while isinstance(X, LazySequence):
        X = X.inputs
    spectrograms = (getattr(item, "spectrogram", item) for item in X)
    return [getattr(item, "recording", item) for item in spectrograms]


def describe(origin: Any, index: int) -> str:
    """Name a recording for an error message."""
    path = origin if isinstance(origin, str | os.PathLike) else getattr(origin, "path", None)
    return f"recording {index}" + (f" ({os.fspath(path)})" if path else "")


def checked_items(X: Any, expected: Kind, step: object) -> Sequence[Any]:
    """Return X as a sequence, refusing it unless it holds what `step` takes. It may be a name."""
    name, found = step if isinstance(step, str) else type(step).__name__, kind_of(X)
    if _own_kind(type(X)):
        raise TypeError(f"{name} takes a list of {expected.value}. Wrap a single one: [item].")
    if found is not expected and (found is not None or expected is not Kind.RECORDING):
        got = found.value if found else type(X).__name__
        raise TypeError(
            f"{name} takes {expected.value}, but got {got}. The order of steps is "
            "spectrogram, model, cluster, synthesis."
        )
    if isinstance(X, np.ndarray) and X.dtype.kind not in "OUT" and X.ndim < 3:
        raise ValueError(
            f"{name} takes a list of recordings, and an array of shape {X.shape} could be one "
            "or several. Pass [audio] for one recording, or list(array) for mono ones."
        )
    if isinstance(X, np.ndarray) and X.dtype.kind in "UT" and X.ndim != 1:
        raise ValueError(f"{name} takes a flat array of paths, got one of shape {X.shape}.")
    items = X if isinstance(X, LazySequence) else list(X)
    if not len(items):
        raise ValueError(f"{name} got an empty list of recordings.")
    return items
