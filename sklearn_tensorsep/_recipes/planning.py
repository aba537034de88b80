"""From a scene and a request to what is modelled, by which recipe, and how it is grouped."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._analysis.space.pan_directions import PROMINENT_SUPPORT
from .._data.hints import noise_source
from .._data.instruments import (
    INSTRUMENTS,
    SONG_PARTS,
    are_pitched,
    as_song_parts,
    is_drums_and_rest,
    song_sources,
)
from .._data.notes import UNKNOWN
from .._data.recording import Recording
from .._data.scene import Scene
from .seating import KIT_PIECES, seats_for

_APART = 0.9  # of the sound, on a position for each source
_ANY_PLAYER = 22, 108  # a range that is not quite the rest's, which would be taken for several
_FAINT_DRUMS = 0.1  # their probability
_BASS, _LEAD = 46, 62  # the mean MIDI pitches under which a part is a bass, and over which it leads
# The song's model has a bass and a kit that are made for bands, and needs no singer.
_BAND_STEMS = {2: ["drums", "other"], 3: ["bass", "other", "drums"]}


class Plan(NamedTuple):
    """`settings` are the model's. `stems` has the stem of each of its sources, or None for all.

    `players` has, for each stem that is one of the scene's players, their index.
    """

    method: str
    settings: dict[str, Any]
    stems: Sequence[int | None]
    instruments: Sequence[str | None]
    players: Sequence[int | None] = ()
    has_noise: bool = False  # whether the last of `stems` is that of the noise


@dataclass
class Planner:
    """`count` is None if the sources are to be counted.

    `has_voices(n)` says whether that many voices explain the spectrum, where that is to be checked.
    """

    recording: Recording
    scene: Scene
    count: int | None
    polyphony: Any
    pretrained: bool
    position_threshold: float
    has_voices: Callable[[int], bool] | None

    def plan(self) -> Plan:
        recording, scene = self.recording, self.scene
        names = recording.instruments or ()
        noise = noise_source(recording._hints)
        rest = rest_of(recording)
        if len(names) == 1 and not (recording.notes or recording.pitch_ranges):
            return Plan("panned", {"instruments": ["rest"], "n_sources": 1}, [0], names)
        if recording.notes or recording.pitch_ranges or (names and np.ndim(self.polyphony)):
            plan = self._as_given() if rest is None or not scene.players else self._beside(rest)
            if noise is not None:
                return plan
        elif names:
            plan = self._named({k: name for k, name in enumerate(names) if k != noise})
            plan = plan._replace(instruments=names)
        else:
            is_counted = bool(scene.noises) and self._counts_noise()
            plan = self._blind(
                self._music_count() if self.count is None else self.count - is_counted
            )
            if is_counted:
                noise = len(plan.instruments)
                plan = plan._replace(instruments=[*plan.instruments, "noise"])
        if noise is None and (not scene.noises or len(plan.instruments) == 1):
            return plan
        home = rest if noise is None else noise
        return plan._replace(stems=[*plan.stems, home], has_noise=True)

    def _counts_noise(self) -> bool:
        scene = self.scene
        is_plain = bool(scene.players) and not (scene.has_drums or scene.is_song)
        return self.count is None or (is_plain and self.count == len(scene.players) + 1)

    def _music_count(self) -> int:
        scene = self.scene
        if scene.is_song:
            return len(SONG_PARTS) if scene.has_drums else 2
        return max(len(scene.players) + scene.has_drums, 1)

    def _as_given(self) -> Plan:
        """Notes that name no source leave it open whether some of the sources are drums."""
        recording, scene = self.recording, self.scene
        written = 1 + max((note[0] for note in recording.notes or ()), default=UNKNOWN)
        count = self.count or max(len(scene.players) + scene.has_drums, written, 1)
        is_blind = not (recording.instruments or recording.pitch_ranges or written)
        n_drums = self._n_drums(count) if is_blind else 0
        settings = {"n_sources": count, "n_unpitched": n_drums}
        return Plan("voices", settings, range(count), recording.instruments or [None] * count)

    def _beside(self, rest: int) -> Plan:
        """Model each of those who play beside a score. Its own sources keep their numbers."""
        recording, scene, plan = self.recording, self.scene, self._as_given()
        names, ranges, stems = recording.instruments, recording.pitch_ranges, list(plan.stems)
        if self.polyphony is not None or not self.pretrained or bool(names) == bool(ranges):
            return plan
        if names:
            seats = seats_for(dict(enumerate(INSTRUMENTS[name] for name in names)), scene)
            others: list[Any] = [name for name, stem in seats if stem == rest]
            key, given = "instruments", list[Any](names)
        else:
            given, key = list(ranges or ()), "pitch_ranges"
            n_others = len(scene.players) - sum(map(bool, given)) + 1
            has_kit = scene.has_drums and all(given)
            others = [_ANY_PLAYER] * n_others + [None] * has_kit if n_others > 1 else []
        if not others:
            return plan
        given[rest], stems = others[0], stems + [rest] * (len(others) - 1)
        settings = {key: given + others[1:], "n_sources": len(stems)}
        return plan._replace(settings=settings, stems=stems)

    def _n_drums(self, count: int) -> int:
        return int(np.clip(count - len(self.scene.players), 1, count - 1)) * self.scene.has_drums

    def _named(self, wanted: dict[int, str]) -> Plan:
        scene, stems, names = self.scene, list(wanted), list(wanted.values())

        def direct(method: str) -> Plan:
            return Plan(method, {"instruments": names, "n_sources": len(names)}, stems, names)

        if len(names) == 1 and scene.is_song:
            return Plan("panned", {"instruments": ["rest"], "n_sources": 1}, stems, names)
        if self._asks_for_song(names):
            return direct("song")
        if is_drums_and_rest(names) and not (self.pretrained and set(names) & set(KIT_PIECES)):
            return direct("drums")
        seats = seats_for({stem: INSTRUMENTS[name] for stem, name in wanted.items()}, scene)
        modelled, homes = (list(column) for column in zip(*seats, strict=True))
        settings = {"instruments": modelled, "n_sources": len(modelled)}
        if self.pretrained and are_pitched(modelled) and self._is_panned(len(modelled)):
            # Each position is then heard alone, which names it more surely than the scene could.
            is_plain = not any(INSTRUMENTS[name].members for name in names)
            return direct("panned") if is_plain else Plan("panned", settings, homes, names)
        return Plan("voices", settings, homes, names)

    def _asks_for_song(self, names: Sequence[str]) -> bool:
        scene, parts = self.scene, as_song_parts(names)
        if song_sources(names):
            # Without its refiner, the song's model finds the drums less well than the drums' own.
            if is_drums_and_rest(names):
                return self.pretrained
            is_band = scene.has_drums or scene.is_song or not self.pretrained
            return is_band or bool({"vocals", "drums"} & set(names))
        is_band = scene.has_drums and {"bass", "other"} <= set(parts) and "drums" in names
        is_song = (is_band or (scene.is_song and "vocals" in parts)) and self.polyphony is None
        return bool(is_song and song_sources(parts) and not self._is_apart(len(names)))

    def _blind(self, count: int) -> Plan:
        scene, stems = self.scene, range(count)

        def whole(method: str, instruments: Sequence[str | None] = ()) -> Plan:
            names = [*instruments, *[None] * count][:count]
            return Plan(method, {"n_sources": count}, stems, names)

        if count == 1 and not (scene.noises and self._counts_noise() and len(scene.players) == 1):
            is_solo = len(scene.players) == 1 and not scene.has_drums
            return whole("panned", list(scene.players) * is_solo)._replace(players=[0] * is_solo)
        # Without drums, the song's model could only give a third stem that is silent.
        is_song = scene.is_song and (count == 2 or scene.drums > _FAINT_DRUMS)
        if is_song and self.polyphony is None and not self._is_apart(count):
            return whole(
                "song", [*SONG_PARTS[: count - 1], "accompaniment" if count == 2 else "other"]
            )
        if self._is_panned(count):
            plan = whole("panned")
            if len(scene.player_sides) == count and not scene.has_drums:
                order = np.argsort(scene.player_sides).tolist()
                plan = plan._replace(instruments=[scene.players[k] for k in order], players=order)
            return plan
        if count in _BAND_STEMS and self.polyphony is None and self._is_band():
            names = _BAND_STEMS[count]
            return Plan("song", {"n_sources": count, "instruments": names}, stems, names)
        n_drums = self._n_drums(count)
        is_dense = count == 2 and self.polyphony is None and len(scene.players) > 1
        has_voices = bool(scene.players) and (
            not self.has_voices or self.has_voices(count - n_drums)
        )
        if scene.has_drums and (is_dense or not has_voices):
            return whole("drums", ["drums", *["other"] * count])
        if has_voices:
            return self._players(count - n_drums, n_drums)
        differs = len(scene.positions) != 1 and self.recording.samples.any()
        return whole("panned" if differs and self.recording.n_channels > 1 else "spiertz")

    def _players(self, n_pitched: int, n_drums: int) -> Plan:
        """With more players than stems, the lowest stem takes the others."""
        players, count = self.scene.players, n_pitched + n_drums
        n_extra = max(len(players) - n_pitched, 0)
        settings: dict[str, Any] = {"n_unpitched": n_drums}
        seated: list[int | None] = [*reversed(range(min(n_pitched, len(players))))]
        seated = [*[None] * (n_pitched - len(seated)), *seated, *[None] * n_drums]
        names = [None if k is None else players[k] for k in seated]
        names[n_pitched:] = _drum_names(n_drums)
        if n_extra:
            names[0], seated[0] = "other", None
        if not self.pretrained and n_extra and self.polyphony is None:
            # The tracker needs a voice for each note. Chords are mostly the accompaniment's.
            settings["polyphony"] = [1 + n_extra] + [1] * (count - 1)
        n_extra *= self.pretrained and self.polyphony is None
        stems = [0] * n_extra + list(range(count))
        return Plan("voices", settings | {"n_sources": len(stems)}, stems, names, seated)

    def _is_band(self) -> bool:
        """Whether drums play with a bass and others, or with several who all stay low."""
        registers = self.scene.player_registers
        is_low = len(registers) > 1 and (min(registers) < _BASS or max(registers) < _LEAD)
        return self.scene.has_drums and is_low

    def _is_panned(self, count: int) -> bool:
        """Whether each source has a position to itself."""
        positions = self.scene.positions
        # A kit is spread out, so a band needs clear positions, and no more than its sources.
        n_prominent = sum(support > PROMINENT_SUPPORT for support in positions)
        is_enough = (
            len(positions) >= count > 1 and sum(positions[:count]) >= self.position_threshold
        )
        return is_enough and (n_prominent == count or not self.scene.has_drums)

    def _is_apart(self, count: int) -> bool:
        """Whether position parts the sources better than any model of a singer could."""
        places = self.scene.positions[:count]
        is_clear = len(places) == count and sum(places) > _APART and min(places) > PROMINENT_SUPPORT
        return is_clear and (count > 2 or not self.scene.has_drums)


def as_asked(plan: Plan, recording: Recording) -> Plan:
    """Return the plan with a source for each stem, and nothing beside them."""
    count = len(plan.instruments) - (plan.instruments[-1] == "noise" and not recording.instruments)
    settings = {"n_sources": count, "n_unpitched": plan.settings.get("n_unpitched")}
    return Plan(plan.method, settings, range(count), [None] * count)


def rest_of(recording: Recording) -> int | None:
    """Return the source for all that is not named. Beside a score, it may have any pitch at all."""
    written = {note[0] for note in recording.notes or ()}
    if recording.instruments:
        are_rests = [INSTRUMENTS[name].is_rest for name in recording.instruments]
    else:
        spans = recording.pitch_ranges if written else None
        are_rests = [bool(span and span[0] <= INSTRUMENTS["rest"].lowest) for span in spans or ()]
    rests = [k for k, is_rest in enumerate(are_rests) if is_rest and k not in written]
    return rests[0] if len(rests) == 1 and UNKNOWN not in written else None


def _drum_names(count: int) -> list[str]:
    return ["kick", "snare", "hi-hat"] if count == 3 else ["drums"] * count
