"""The default's choice without fitted numbers: rules on tracked voices and bursts of noise."""

from typing import Any

import numpy as np

from .._data.instruments import is_drums_and_rest
from .chooser import Chooser, Plan, plural
from .survey import CLEAR_VOICE, FAINT_VOICE, MOST_VOICES

VOICE_THRESHOLD = 0.5
_SURE_DRUMS, _NEARLY_ALL = 2.0, 0.7
_MOST_EXTRA_VOICES = 3


class RuleChooser(Chooser):
    def voices(self, reason: str, **settings: Any) -> Plan:
        plan = super().voices(reason, detector="tracker", **settings)
        return plan._replace(settings=plan.settings | {"synthesis__refine": False})

    def song(self, reason: str) -> Plan:
        if is_drums_and_rest(self.recording.instruments):  # unrefined, the song's drums are worse
            return Plan("drums", reason)
        return Plan("song", reason, {"model__pretrained": False, "refiner": "passthrough"})

    def plan_song(self) -> None:
        """No rule tells a singer from a player."""

    def plan_accompanied_singer(self) -> None:
        """Nor is a singer followed to choose a route."""

    def can_name_positions(self) -> bool:
        return not self.recording.instruments

    def has_drums(self) -> bool:
        survey, count = self.survey, self.count
        # Faint bursts are the players' own attacks if each source has a voice, and little is left.
        return survey.has_drums and not (
            survey.drums < _SURE_DRUMS
            and count <= MOST_VOICES
            and survey.explained(count) > _NEARLY_ALL
            and survey.gain(count) > FAINT_VOICE
        )

    def plan_with_drums(self) -> Plan:
        survey, count = self.survey, self.count
        dense = Plan("drums", "there are drums in a dense mix")
        if (n_voices := survey.n_pitched(count)) is None:
            return dense
        if n_voices == 1 and self.polyphony is None and survey.gain(2) >= CLEAR_VOICE:
            return dense
        return self.plan_voices(n_voices, count - n_voices) or dense

    def plan_voices(self, n_pitched: int, n_drums: int) -> Plan | None:
        if n_pitched > MOST_VOICES:
            return None
        survey, n_voices = self.survey, n_pitched
        settings: dict[str, Any] = {"n_unpitched": n_drums}
        if self.polyphony is None:
            most = min(n_pitched + _MOST_EXTRA_VOICES, MOST_VOICES)
            while n_voices < most and survey.gain(n_voices + 1) >= CLEAR_VOICE:
                n_voices += 1
            # Chords are far more often the accompaniment's than the tune's.
            if n_voices > n_pitched:
                settings["polyphony"] = [1 + n_voices - n_pitched] + [1] * (n_pitched + n_drums - 1)
        else:
            n_voices = int(min(np.resize(self.polyphony, n_pitched).sum(), MOST_VOICES))
        if not self.explains(n_voices):
            return None
        share = survey.explained(n_voices)
        facts = [f"{share:.0%} of the spectral peaks lie on {plural(n_voices, 'voice')}"]
        if n_drums:
            facts.append(f"beside {plural(n_drums, 'drum')}")
        if len(survey.positions) > 1:
            facts.append(f"at {len(survey.positions)} positions")
        return self.voices(", ".join(facts), **settings)
