"""How the default picks a recipe: by hints, then by a singer, by positions, and by the notes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._analysis.percussion.drum_network import drum_chance
from .._analysis.players.counting import PlayerCount, count_players
from .._analysis.players.heard_notes import heard_notes
from .._analysis.players.traits import SOUNDS
from .._analysis.singer.melody import heard_singer, leads_a_band, singer_chance
from .._analysis.space.pan_directions import PROMINENT_SUPPORT
from .._core.validation import Array
from .._data.instruments import (
    are_pitched,
    has_rest,
    is_accompanied_singer,
    is_drums_and_rest,
    song_sources,
)
from .._data.recording import Recording
from .._models.voices.cast import KIT_SPECTRA
from .survey import MOST_VOICES, Survey

_LEAST_NOTES = 0.1  # seconds of sure notes, for each second of sound
# Without drums, a violin is easily taken for a singer, and a choir has no struck notes.
_SURE_SINGER, _SOME_STRUCK = 0.9, 0.1
_FAINT_DRUMS = 0.1  # a band's chance of drums; that of choirs and chamber music stays far under it
_APART = 0.9  # of the sound, on a position for each source
_FREE_WAVERING = 5.0  # semitones a second; choristers stay under it, and pop singers over


class Plan(NamedTuple):
    method: str
    reason: str
    settings: dict[str, Any] = {}  # noqa: RUF012  (never changed)


@dataclass
class Chooser:
    """Plans for one recording, by the fitted models of notes, players, drums and singers."""

    recording: Recording
    count: int
    polyphony: Any
    align: bool
    voice_threshold: float | None
    position_threshold: float

    def plan(self) -> Plan:
        recording, count = self.recording, self.count
        if recording.notes:
            return self.voices("the score gives the notes")
        if recording.pitch_ranges:
            return self.voices("the pitch ranges are given")
        if count == 1:
            return Plan("panned", "one source is the whole recording")
        if song_sources(recording.instruments):
            return self.song("a song's parts are asked for")
        if is_drums_and_rest(recording.instruments):
            return Plan("drums", "the drums and the rest are asked for")
        if plan := self.plan_song() or self.plan_accompanied_singer():
            return plan
        positions = self.survey.positions
        n_used = len(positions) if has_rest(recording.instruments) else count
        support = sum(positions[:n_used])
        if (
            len(positions) >= count
            and support >= self.position_threshold
            and self.can_name_positions()
        ):
            # With more positions than sources, it is the drums that divide a band most plainly.
            crowded = max(positions[count:], default=0) > PROMINENT_SUPPORT
            if not (crowded and self.has_drums()):
                return Plan("panned", f"{support:.0%} of the sound lies on {n_used} positions")
        if recording.instruments:
            return self.voices("the instruments are given")
        if plan := self.plan_with_drums() if self.has_drums() else self.plan_voices(count, 0):
            return plan
        if len(positions) != 1 and recording.n_channels > 1 and self.survey.sounding_seconds:
            return Plan("panned", "no clear voices, but the channels differ")
        reason = "no clear voices, positions or drums"
        return Plan("spiertz", reason, {"cluster__features": "spectral"})

    @cached_property
    def survey(self) -> Survey:
        return Survey(self.recording)

    def voices(self, reason: str, **settings: Any) -> Plan:
        settings = {"align": self.align, "polyphony": self.polyphony, **settings}
        return Plan("voices", reason, {f"model__{name}": v for name, v in settings.items()})

    def song(self, reason: str) -> Plan:
        return Plan("song", reason)

    def plan_song(self) -> Plan | None:
        if self.recording.instruments or self.polyphony is not None or not self.has_drums():
            return None
        if not leads_a_band(self.recording):
            return None
        chance = singer_chance(self.recording)
        heard = f"heard a singer ({_sure(chance)}) and drums ({_sure(self._drums)})"
        return self.song(f"{heard}; {_song_order(self.count)}")

    def plan_accompanied_singer(self) -> Plan | None:
        """`voices` is the better for a singer who holds each pitch, and `song` for a freer one."""
        recording, count = self.recording, self.count
        if self.polyphony is not None:
            return None
        places = self.survey.positions[:count]
        if len(places) == count and sum(places) > _APART and min(places) > PROMINENT_SUPPORT:
            return None  # position parts them better than either
        if recording.instruments:
            if not is_accompanied_singer(recording.instruments):
                return None
            reason = "the singer glides too freely for notes"
        elif self.has_backing() and (chance := singer_chance(recording)) > _SURE_SINGER:
            reason = f"heard a singer ({_sure(chance)}) with an accompaniment; {_song_order(count)}"
        else:
            return None
        is_free = heard_singer(recording).wavering > _FREE_WAVERING
        return self.song(reason) if is_free else None

    def has_backing(self) -> bool:
        return self._drums > _FAINT_DRUMS or (self.count == 2 and self._struck > _SOME_STRUCK)

    def can_name_positions(self) -> bool:
        instruments = self.recording.instruments
        if not has_rest(instruments):
            return not instruments or are_pitched(instruments)
        # What is named must not share its position with any of the rest.
        n_positions = sum(support > PROMINENT_SUPPORT for support in self.survey.positions)
        return (
            are_pitched(instruments) and self._players.best <= n_positions and not self.has_drums()
        )

    def has_drums(self) -> bool:
        return self._drums > 0.5

    def plan_with_drums(self) -> Plan:
        dense = Plan("drums", f"heard drums ({_sure(self._drums)}) in a dense mix")
        if self.count == 2 and self._players.best > 1 and self.polyphony is None:
            return dense  # the rest is one stem, so its notes need not be told apart
        if (n_pitched := self.survey.n_pitched(self.count)) is None:
            return dense
        return self.plan_voices(n_pitched, self.count - n_pitched) or dense

    def plan_voices(self, n_pitched: int, n_drums: int) -> Plan | None:
        players = self._players
        if self.voice_threshold is None:
            if self._sure_lengths.sum() <= _LEAST_NOTES * self.survey.sounding_seconds:
                return None
        elif not self.explains(min(max(n_pitched, players.best), MOST_VOICES)):
            return None
        facts = [f"{plural(players.best, 'voice')} ({_sure(players.chances.max())})"]
        if self._struck > 0.25:
            facts.append(f"{'all' if self._struck > 0.9 else 'some'} struck or plucked")
        if len(self.survey.positions) > 1:
            facts.append(f"at {len(self.survey.positions)} positions")
        drums = {0: "no drums", 1: "drums"}.get(n_drums, f"{n_drums} drums")
        facts.append(f"and {drums} ({_sure(max(self._drums, 1 - self._drums))})")
        settings = {"n_unpitched": n_drums, "n_drum_spectra": KIT_SPECTRA if n_drums == 1 else None}
        return self.voices(f"heard {', '.join(facts)}", **settings)

    def explains(self, n_voices: int) -> bool:
        """Whether this many tracked voices reach `voice_threshold`."""
        share = self.survey.explained(n_voices)
        return share > 0 and share >= (self.voice_threshold or 0)

    @cached_property
    def _drums(self) -> float:
        return drum_chance(self.recording)

    @cached_property
    def _sure_lengths(self) -> Array:
        traits = heard_notes(self.recording).traits
        return np.asarray((traits.offsets - traits.onsets) * (traits.chances[:, SOUNDS] > 0.5))

    @cached_property
    def _struck(self) -> float:
        """The share of the notes' time that is struck or plucked."""
        lengths = self._sure_lengths
        return float(lengths @ heard_notes(self.recording).traits.decays / (lengths.sum() + 1e-9))

    @cached_property
    def _players(self) -> PlayerCount:
        return count_players(heard_notes(self.recording).traits)


def plural(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _song_order(count: int) -> str:
    named = ("vocals", "drums", "bass")[: count - 1]
    rest = f"source-{count} the {'accompaniment' if count == 2 else 'rest'}"
    parts = [
        f"source-{index + 1} {'is ' * (not index)}the {part}" for index, part in enumerate(named)
    ]
    return f"{', '.join(parts)}, and {rest if count <= 4 else 'the others the rest'}"


def _sure(chance: float) -> str:
    return f"{min(chance, 0.99):.0%} sure"
