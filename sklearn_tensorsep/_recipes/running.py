"""Running any separator on one recording, with a view of the steps inside it."""

import os
from typing import Any, NamedTuple

import numpy as np
from sklearn.pipeline import Pipeline

from .._core.validation import Array
from .._data.decomposition import Decomposition
from .._data.hints import Note
from .._data.recording import Recording
from .._io.audio.reading import read_audio
from .._spectrogram.stft import sharing_spectrograms
from .._synthesis.resynthesis import Resynthesis
from ..transcription import transcribe
from ..transcription._stems import stem_notes


class Plan(NamedTuple):
    """What will run. `method` and `reason` are None unless the estimator made a choice."""

    method: str | None
    reason: str | None
    separator: Any


class Separation(NamedTuple):
    """Stems, how they were made, and the decomposition if the separator shows one."""

    stems: Array
    plan: Plan
    decomposition: Decomposition | None


def read_once(item: Any) -> Any:
    """Read a path once, so that choosing and separating share the audio."""
    if isinstance(item, str | os.PathLike):
        return Recording(*read_audio(item))
    if isinstance(item, list | tuple):
        raise TypeError("Give one recording, not a list.")
    return item._in_memory() if isinstance(item, Recording) else item


def plan_for(estimator: Any, recording: Any) -> Plan:
    """Look inside a fitted search, and let an estimator that chooses its method choose."""
    estimator = getattr(estimator, "best_estimator_", estimator)
    if not hasattr(estimator, "choose"):
        return Plan(None, None, estimator)
    choice = estimator.choose(recording)
    return Plan(choice.method, choice.reason, choice.pipeline)


def decompose(pipeline: Any, recording: Any) -> Decomposition:
    """Run a pipeline's steps up to its resynthesis, if it has one."""
    items = [recording]
    for _, step in getattr(pipeline, "steps", []):
        if step not in (None, "passthrough") and not isinstance(step, Resynthesis):
            items = step.transform(items)
    if not isinstance(item := items[0], Decomposition):
        raise TypeError(
            f"This {type(pipeline).__name__} gives no decomposition. Use a pipeline with a "
            "spectrogram step and a model."
        )
    return item


@sharing_spectrograms()
def run(estimator: Any, recording: Any) -> Separation:
    """Separate one recording. The stems are those of `estimator.predict`."""
    plan = plan_for(estimator, recording)
    separator = plan.separator
    if not (isinstance(separator, Pipeline) and isinstance(separator[-1], Resynthesis)):
        return Separation(separator.predict([recording])[0], plan, None)
    decomposition = decompose(separator, recording)
    return Separation(separator[-1].predict([decomposition])[0], plan, decomposition)


def notes_of(separation: Separation, sample_rate: int) -> tuple[Note, ...]:
    """Return a model's own notes, and else those heard in the stems.

    Notes that are read from free components are too often wrong to be shown.
    """
    if (decomposition := separation.decomposition) is not None and decomposition.notes is not None:
        return transcribe(decomposition)
    return stem_notes(np.asarray(separation.stems), sample_rate)
