"""Running a recipe so that `memory` spares all steps before its last."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from sklearn.pipeline import Pipeline

from .._core.caching import remembered, settings_of
from .._core.steps import steps_of
from .._data.decomposition import Decomposition
from .._data.recording import Recording
from .._data.spectrogram import Spectrogram
from .._networks.checkpoints import digest
from .._spectrogram.stft import SpectrogramStep
from .._training.trainable import checkpoint_of


def predicted_with(memory: Any, pipeline: Pipeline, recording: Recording) -> Any:
    """Return the pipeline's stems. The spectrogram is quicker to make again than to store."""
    first, *others = steps_of(pipeline)
    if memory is None or len(others) < 2 or not isinstance(first, SpectrogramStep):
        return pipeline.predict([recording])[0]
    *middle, last = others
    if any(_is_foreign_code(value) for step in middle for value in _settings(step)):
        return pipeline.predict([recording])[0]  # a stored model would hold it, however large
    whole = first.transform([recording])[0]
    spectrogram = whole._centred or whole

    def decomposed() -> Any:
        items = [whole]
        for step in middle:
            items = step.transform(items)
        return _with_spectrogram(items[0], spectrogram, None)

    steps = [(settings_of(step), digest(checkpoint_of(step))) for step in (first, *middle)]
    item = remembered(memory, (steps, recording), decomposed)
    return last.predict([_with_spectrogram(item, None, spectrogram)])[0]


def _settings(step: Any) -> Iterable[Any]:
    return step.get_params().values() if hasattr(step, "get_params") else ()


def _is_foreign_code(value: Any) -> bool:
    is_code = (callable(value) or hasattr(value, "predict")) and not isinstance(value, type)
    return is_code and not type(value).__module__.startswith("sklearn_tensorsep")


def _with_spectrogram(item: Any, old: Spectrogram | None, new: Any) -> Any:
    if not isinstance(item, Decomposition) or item.spectrogram is not old:
        return item
    apart = item.apart and (_with_spectrogram(item.apart[0], old, new), item.apart[1])
    return replace(item, spectrogram=new, apart=apart)
