"""How a step calls a separator that is its parameter: a function, or an estimator."""

from functools import partial
from typing import Any

import numpy as np

from .._core.validation import MAX_SOURCES, Array
from .._data.recording import Recording
from .._data.true_stems import checked_stems
from .base import Predictor, predicted


def check_separator(name: str, separator: Any) -> None:
    if isinstance(separator, type) or not (callable(separator) or isinstance(separator, Predictor)):
        raise ValueError(
            f"{name} must be an estimator with predict, or a function; got {separator!r}."
        )


def stems_of(name: str, separator: Any, recording: Recording) -> Array:
    """Return (n_sources, n_channels, n_samples)."""
    checked = partial(checked_stems, mixture=recording, label=f"the {name}")
    if isinstance(separator, Predictor):
        stems = predicted(name, separator, recording, checked)
    else:
        stems = checked(separator(recording))
    if not 1 <= len(stems) <= MAX_SOURCES or stems.shape[1] != recording.n_channels:
        raise ValueError(
            f"The {name} must give 1 to {MAX_SOURCES} stems of {recording.n_channels} channels, "
            f"but gave the shape {stems.shape}."
        )
    return np.asarray(stems, recording.samples.dtype)
