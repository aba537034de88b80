"""What the default has found in a recording and will do, and how it says so."""

from collections.abc import Sequence
from typing import NamedTuple, Self

from sklearn.pipeline import Pipeline

from .._core.public import public
from .._core.wording import listed, number_word, plural
from .._data.recording import Recording
from .._data.scene import Scene, music_in_words, noises_in_words
from .planning import Plan


class _Triple(NamedTuple):
    method: str
    reason: str
    pipeline: Pipeline


@public()
class Choice(_Triple):
    """What `AutoSeparator` chose for a recording. It unpacks as its first three attributes.

    Attributes
    ----------
    method : str
        The recipe's name.
    reason : str
        What was found, in one line.
    pipeline : sklearn.pipeline.Pipeline
        The recipe with its settings, which gives the same stems as `AutoSeparator.predict`. Where
        it models more sources than there are stems, its step `grouping` sums them.
    scene : Scene
        What the `scene` stage gave.
    instruments : tuple of str or None
        What each stem holds: the instrument that was named, or else the likeliest.
    players : tuple of int or None
        For each stem that is one of the scene's `players`, the index of that player.
    """

    scene: Scene = Scene()
    instruments: Sequence[str | None] = ()
    players: Sequence[int | None] = ()

    @classmethod
    def of(cls, reason: str, pipeline: Pipeline, scene: Scene, plan: Plan) -> Self:
        choice = cls(plan.method, reason, pipeline)
        choice.scene, choice.instruments = scene, tuple(plan.instruments)
        choice.players = (*plan.players, *[None] * (len(plan.instruments) - len(plan.players)))
        return choice


def reason_for(recording: Recording, scene: Scene, plan: Plan, is_counted: bool) -> str:
    count = len(plan.instruments)
    music = music_in_words(scene)
    if recording.notes or recording.pitch_ranges:
        music = "the score gives the notes" if recording.notes else "the pitch ranges are given"
    order = _song_order(count - ("noise" in plan.instruments)) if plan.method == "song" else ""
    facts = [f"counted {plural(count, 'source')}" * is_counted, music]
    return "; ".join(filter(None, [*facts, noises_in_words(scene.noises), order * (not recording.instruments)]))


def doubts_of(recording: Recording, scene: Scene, plan: Plan) -> list[str]:
    return []


def _song_order(count: int) -> str:
    named = ("vocals", "drums", "bass")[: count - 1]
    rest = f"source-{count} the {'accompaniment' if count == 2 else 'rest'}"
    parts = [f"source-{k + 1} {'is ' * (not k)}the {part}" for k, part in enumerate(named)]
    return f"{', '.join(parts)}, and {rest if count <= 4 else 'the others the rest'}"
