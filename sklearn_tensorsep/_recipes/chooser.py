"""How the default picks a recipe: by hints, then by a singer, by positions, and by the notes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._analysis.players.voice_count import MOST_VOICES
from .._analysis.space.pan_directions import PROMINENT_SUPPORT
from .._data.instruments import (
    are_pitched,
    has_rest,
    is_accompanied_singer,
    is_drums_and_rest,
    song_sources,
)
from .._data.notes import UNKNOWN
from .._data.recording import Recording
from .._measurements.survey import Survey
from .._stages.instrumentation import KIT_SPECTRA

_LEAST_NOTES = 0.1  # seconds of sure notes, for each second of sound
_LEAST_EXPLAINED = 0.5  # of the spectral peaks, where notes are only tracked
# Without drums, a violin is easily taken for a singer, and a choir has no struck notes.
_SURE_SINGER, _SOME_STRUCK = 0.9, 0.1
_FAINT_DRUMS = 0.1  # a band's probability of drums; choirs and chamber music stay far under it
_APART = 0.9  # of the sound, on a position for each source
_FREE_WAVERING = 5.0  # semitones a second; choristers stay under it, and pop singers over


class Plan(NamedTuple):
    method: str
    reason: str
    settings: dict[str, Any] = {}  # noqa: RUF012  (never changed)


@dataclass
class Chooser:
    """Plans for one recording, by its hints and by what the survey finds in it."""

    recording: Recording
    survey: Survey
    count: int
    polyphony: Any
    voice_threshold: float | None
    position_threshold: float

    def plan(self) -> Plan:
        recording, survey, count = self.recording, self.survey, self.count
        if recording.notes:
            return self.plan_score()
        if recording.pitch_ranges:
            return Plan("voices", "the pitch ranges are given")
        if count == 1:
            return Plan("panned", "one source is the whole recording")
        is_kit = is_drums_and_rest(recording.instruments)
        # Without its refiner, the song's model finds the drums less well than the drums' own.
        if song_sources(recording.instruments) and (survey.pretrained or not is_kit):
            return Plan("song", "a song's parts are asked for")
        if is_kit:
            return Plan("drums", "the drums and the rest are asked for")
        if self.polyphony is None and (plan := self.plan_song() or self.plan_accompanied_singer()):
            return plan
        positions = survey.positions
        n_used = len(positions) if has_rest(recording.instruments) else count
        support = sum(positions[:n_used])
        if len(positions) >= count and support >= self.position_threshold and self.can_name():
            # With more positions than sources, it is the drums that divide a band most plainly.
            crowded = max(positions[count:], default=0) > PROMINENT_SUPPORT
            if not (crowded and survey.has_drums):
                return Plan("panned", f"{support:.0%} of the sound lies on {n_used} positions")
        if recording.instruments:
            return Plan("voices", "the instruments are given")
        if plan := self.plan_with_drums() if survey.has_drums else self.plan_voices(count):
            return plan
        if len(positions) != 1 and recording.n_channels > 1 and survey.sounding_seconds:
            return Plan("panned", "no clear notes, but the channels differ")
        return Plan("spiertz", "no clear notes, positions or drums")

    def plan_score(self) -> Plan:
        """Notes that name no source leave it open whether some of the sources are drums."""
        recording, n_pitched = self.recording, None
        is_blind = not (recording.instruments or recording.pitch_ranges)
        is_blind = is_blind and all(note[0] == UNKNOWN for note in recording.notes or ())
        if is_blind and self.survey.has_drums:
            n_pitched = self.survey.analysis.voices.n_pitched(self.count)
        settings = self.drums_beside(n_pitched or self.count)
        return Plan("voices", "the score gives the notes", settings)

    def plan_song(self) -> Plan | None:
        survey = self.survey
        if self.recording.instruments or not survey.is_song:
            return None
        singer, drums = map(self.sure, (survey.singer_probability, survey.drum_probability))
        order = _song_order(self.count)
        return Plan("song", f"detected a singer{singer} and drums{drums}; {order}")

    def plan_accompanied_singer(self) -> Plan | None:
        """`voices` is the better for a singer who holds each pitch, and `song` for a freer one."""
        instruments, survey, count = self.recording.instruments, self.survey, self.count
        places = survey.positions[:count]
        if len(places) == count and sum(places) > _APART and min(places) > PROMINENT_SUPPORT:
            return None  # position parts them better than either
        if instruments and is_accompanied_singer(instruments):
            reason = "the singer glides too freely for notes"
        elif not instruments and self.has_backing() and survey.singer_probability > _SURE_SINGER:
            sure = self.sure(survey.singer_probability)
            reason = f"detected a singer{sure} with an accompaniment; {_song_order(count)}"
        else:
            return None
        return Plan("song", reason) if survey.wavering > _FREE_WAVERING else None

    def has_backing(self) -> bool:
        survey = self.survey
        has_drums = survey.drum_probability > _FAINT_DRUMS
        return has_drums or (self.count == 2 and survey.struck_fraction > _SOME_STRUCK)

    def can_name(self) -> bool:
        """Whether the note network can tell which position is which instrument."""
        instruments, survey = self.recording.instruments, self.survey
        if not instruments or not (survey.pretrained and are_pitched(instruments)):
            return not instruments
        # What is named must not share its position with any of the rest.
        n_positions = sum(support > PROMINENT_SUPPORT for support in survey.positions)
        return not has_rest(instruments) or (
            survey.n_players() <= n_positions and not survey.has_drums
        )

    def plan_with_drums(self) -> Plan:
        survey = self.survey
        dense = Plan("drums", f"detected drums{self.sure(survey.drum_probability)} in a dense mix")
        if self.count == 2 and self.polyphony is None and survey.n_players() > 1:
            return dense  # the rest is one stem, so its notes need not be told apart
        n_pitched = survey.analysis.voices.n_pitched(self.count)
        return (self.plan_voices(n_pitched) if n_pitched else None) or dense

    def plan_voices(self, n_pitched: int) -> Plan | None:
        survey, threshold, n_drums = self.survey, self.voice_threshold, self.count - n_pitched
        n_players, settings = survey.n_players(n_pitched), self.drums_beside(n_pitched)
        if survey.pretrained and threshold is None:
            if survey.note_seconds.sum() <= _LEAST_NOTES * survey.sounding_seconds:
                return None
        elif not self.explains(max(n_pitched, n_players), n_pitched):
            return None
        facts = [plural(n_players, "player")]
        if survey.pretrained:
            facts[0] += self.sure(survey.count_probabilities.max())
        elif n_players > n_pitched and self.polyphony is None:
            # The tracker needs a voice for each note. Chords are mostly the accompaniment's.
            settings["polyphony"] = [1 + n_players - n_pitched] + [1] * (self.count - 1)
        if (struck := survey.struck_fraction) > 0.25:
            facts.append(f"{'all' if struck > 0.9 else 'some'} struck or plucked")
        if len(survey.positions) > 1:
            facts.append(f"at {len(survey.positions)} positions")
        drums = {0: "no drums", 1: "drums"}.get(n_drums, f"{n_drums} drums")
        facts.append(f"and {drums}{self.sure(0.5 + abs(survey.drum_probability - 0.5))}")
        return Plan("voices", f"detected {', '.join(facts)}", settings)

    def explains(self, n_voices: int, n_pitched: int) -> bool:
        """Whether tracked voices reach `voice_threshold`."""
        if self.polyphony is not None:
            n_voices = int(np.resize(self.polyphony, n_pitched).sum())
        fraction = self.survey.analysis.voices.explained(min(n_voices, MOST_VOICES))
        least = _LEAST_EXPLAINED if self.voice_threshold is None else self.voice_threshold
        return n_pitched <= MOST_VOICES and fraction > 0 and fraction >= least

    def drums_beside(self, n_pitched: int) -> dict[str, Any]:
        n_drums = self.count - n_pitched
        n_spectra = KIT_SPECTRA if n_drums == 1 else None
        return {"n_unpitched": n_drums, "n_drum_spectra": n_spectra}

    def sure(self, probability: float) -> str:
        return f" ({min(probability, 0.99):.0%} sure)" * self.survey.pretrained


def plural(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _song_order(count: int) -> str:
    named = ("vocals", "drums", "bass")[: count - 1]
    rest = f"source-{count} the {'accompaniment' if count == 2 else 'rest'}"
    parts = [f"source-{k + 1} {'is ' * (not k)}the {part}" for k, part in enumerate(named)]
    return f"{', '.join(parts)}, and {rest if count <= 4 else 'the others the rest'}"
