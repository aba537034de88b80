"""Running any separator on one recording, with access to the steps inside it."""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.pipeline import Pipeline

from .._analysis.quality import Doubts
from .._core.steps import steps_of, tags_of
from .._core.validation import Array
from .._data.decomposition import Decomposition
from .._data.hints import make_hints
from .._data.instruments import stem_names
from .._data.notes import NEARLY_CERTAIN, Candidate
from .._data.recording import Recording
from .._measurements.analysis import analysed, analysis_of
from .._synthesis.resynthesis import Resynthesis, Separator
from ..transcription import transcribe
from ..transcription._stems import stem_notes
from .choice import Choice


class Plan(NamedTuple):
    """What will run. `method` and `reason` are None unless the estimator made a choice."""

    method: str | None
    reason: str | None
    separator: Any
    instruments: Sequence[str | None] = ()

    @classmethod
    def of(cls, choice: Choice) -> "Plan":
        return cls(*choice, choice.instruments)


class Separation(NamedTuple):
    """Stems, how they were made, and the decomposition if the separator shows one."""

    stems: Array
    plan: Plan
    decomposition: Decomposition | None


def read_once(item: Any) -> Any:
    """Read and analyse a recording once, for choosing and separating. An array has no rate yet."""
    if isinstance(item, list | tuple):
        raise TypeError("Give one recording, not a list.")
    return analysed(item) if isinstance(item, str | os.PathLike | Recording) else item


def plan_for(estimator: Any, recording: Any) -> Plan:
    """Let an estimator that chooses its method choose."""
    if len(steps := steps_of(estimator)) > 1 or not tags_of(estimator, make_hints()).chooses:
        return Plan(None, None, estimator)
    return Plan.of(steps[0].choose(recording))


def ungrouped(plan: Plan, names: Sequence[str]) -> tuple[Plan, tuple[str, ...]]:
    """Return a plan with a stem for each modelled player, and their names if there are new ones."""
    if plan.method != "voices" or "grouping" not in (steps := dict(plan.separator.steps)):
        return plan, ()
    homes, model = steps.pop("grouping").stems, steps["model"]
    kinds = [*(model.instruments or [None] * model.n_sources), "noise"][: len(homes)]
    labels = [
        names[home] if home is not None and homes.count(home) == 1 else kind or names[home]
        for home, kind in zip(homes, kinds, strict=True)
    ]
    finer = plan._replace(separator=Pipeline(list(steps.items())), instruments=kinds)
    return finer, stem_names(labels)


def decompose(pipeline: Any, recording: Any) -> Decomposition:
    """Run a pipeline's steps up to its resynthesis, if it has one."""
    items, steps = [recording], steps_of(pipeline)
    for step in steps if len(steps) > 1 else ():
        items = items if isinstance(step, Separator) else step.transform(items)
    if not isinstance(item := items[0], Decomposition):
        raise TypeError(
            f"This {type(pipeline).__name__} gives no decomposition. Use a pipeline with a "
            "spectrogram step and a model."
        )
    return item


def run(estimator: Any, recording: Any) -> Separation:
    """Separate one recording. The stems are those of `estimator.predict`."""
    plan = plan_for(estimator, recording := read_once(recording))
    if not isinstance(last := steps_of(plan.separator)[-1], Resynthesis):
        return Separation(plan.separator.predict([recording])[0], plan, None)
    decomposition = decompose(plan.separator, recording)
    return Separation(last.predict([decomposition])[0], plan, decomposition)


def candidates_of(
    separation: Separation, sample_rate: int, pretrained: bool
) -> tuple[Candidate, ...]:
    """Return a model's own notes with their probabilities, and else those detected in the stems.

    Notes that are read from free components are too often wrong to be shown.
    """
    if (decomposition := separation.decomposition) is None or decomposition.notes is None:
        notes = stem_notes(np.asarray(separation.stems), sample_rate, pretrained)
        return tuple((*note, NEARLY_CERTAIN) for note in notes)
    if (rows := decomposition._candidates()) is None:
        return tuple((*note, NEARLY_CERTAIN) for note in transcribe(decomposition))
    labels, end = decomposition.labels.tolist(), decomposition.spectrogram.recording.duration
    return tuple(
        sorted(
            (labels[int(k)], max(onset, 0.0), min(offset, end), int(key), probability)
            for k, onset, offset, key, probability in rows.tolist()
            if labels[int(k)] >= 0 and onset < end and offset > 0
        )
    )


def doubts_of(separation: Separation, pretrained: bool) -> Doubts | None:
    """Return what the stems' expected quality rests on, if a model of ours has made them blind."""
    if (decomposition := separation.decomposition) is None:
        return None
    if (kind := decomposition.model._kind_of_method) is None:
        return None
    kind = "tracker" if kind == "voices" and not pretrained else kind
    of_notes, misfit = decomposition._doubts() or (np.zeros(len(separation.stems)), 0.0)
    finest = decomposition.apart[0] if decomposition.apart else decomposition
    synthesis = steps_of(separation.plan.separator)[-1]
    has_array = separation.stems.shape[1] > 2 and synthesis._filters_again(decomposition)
    return Doubts(kind, of_notes, misfit, finest.n_sources, _tightness(finest), has_array)


def _tightness(decomposition: Decomposition) -> float:
    directions, spectrogram = decomposition._directions(), decomposition.spectrogram
    if directions is None or len(np.unique(directions, axis=0)) < decomposition.n_sources:
        return 0.0
    return analysis_of(spectrogram).directions(spectrogram).tightness
