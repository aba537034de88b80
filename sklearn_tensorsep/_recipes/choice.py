"""What the default has found in a recording and will do, and how it says so."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from sklearn.pipeline import Pipeline

from .._core.public import public
from .._core.wording import listed, number_word, plural
from .._data.instruments import INSTRUMENTS
from .._data.recording import Recording
from .._data.scene import Scene, music_in_words, noises_in_words
from .planning import Plan

_SURE_DRUMS = 0.9
_SURE_SEAT = 0.6  # the probability that a name has found its player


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
    is_song = plan.method == "song" and scene.is_song and not recording.instruments
    order = _song_order(count - ("noise" in plan.instruments)) if is_song else ""
    facts = [f"counted {plural(count, 'source')}" * is_counted, music]
    return "; ".join(filter(None, [*facts, noises_in_words(scene.noises), order]))


def doubts_of(recording: Recording, scene: Scene, plan: Plan) -> list[str]:
    """Return a sentence for each way in which the instruments do not fit what is heard."""
    if not recording.instruments or recording.notes:  # a score is judged where it is followed
        return []
    kinds, doubts = [INSTRUMENTS[name] for name in recording.instruments], []
    if scene.unheard:
        verb = "are" if scene.unheard[-1] in ("drums", "strings", "woodwinds") else "is"
        doubts.append(
            f"No {listed(scene.unheard, 'or')} {verb} heard, so the stems may not hold what their "
            "names say. Check the instruments, or leave them out to be told what plays."
        )
    is_open, n_named = any(k.is_rest or k.members for k in kinds), sum(k.is_pitched for k in kinds)
    counts, is_dense = scene.count_probabilities, scene.is_song or scene.has_drums
    if (
        not (is_open or is_dense)
        and 0 < n_named <= len(counts)
        and counts[n_named - 1] < max(counts) / 5
    ):
        n_heard = int(np.argmax(counts)) + 1
        advice = (
            "Add the others, or rest."
            if n_heard > n_named
            else "A stem may be empty, or hold another's notes."
        )
        doubts.append(
            f"The instruments name {plural(n_named, 'player')}, but {number_word(n_heard)} "
            f"{'seem' if n_heard > 1 else 'seems'} to play. {advice}"
        )
    if scene.players and not n_named and len(kinds) > 1:
        doubts.append("Notes are heard, but no instrument that plays them is named. Add rest.")
    if scene.drums > _SURE_DRUMS and not any(kind.is_drum or kind.is_rest for kind in kinds):
        doubts.append(
            "Drums are heard but not named, so the other stems have them. Add drums, or rest."
        )
    if is_open and plan.method == "voices" and not scene.unheard:
        found = dict(zip(scene.players[::-1], scene.player_probabilities[::-1], strict=False))
        if unsure := [kind.name for kind in kinds if found.get(kind.name, 1) < _SURE_SEAT]:
            doubts.append(
                f"It is not clear which player is the {listed(unsure, 'and the')}. Naming all the "
                "instruments, or a score of the part, would settle it."
            )
    return doubts


def _song_order(count: int) -> str:
    named = ("vocals", "drums", "bass")[: count - 1]
    rest = f"source-{count} the {'accompaniment' if count == 2 else 'rest'}"
    parts = [f"source-{k + 1} {'is ' * (not k)}the {part}" for k, part in enumerate(named)]
    return f"{', '.join(parts)}, and {rest if count <= 4 else 'the others the rest'}"
