"""From a recording's hints and true stems to labels. What they lack is detected in each stem."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._analysis.pitch.contours import coverage
from .._analysis.pitch.log_spectra import FRAME_SECONDS, HOP, RATE
from .._analysis.singer.features import features_of_audio
from .._analysis.singer.lines import Costs, best_line, salience
from .._analysis.singer.melody_network import VOICE
from .._core.scales import midi_to_hz
from .._core.steps import known_count
from .._core.validation import Array
from .._data.hints import source_instruments, source_labels
from .._data.instruments import INSTRUMENTS, Instrument, as_song_parts
from .._data.melody import Melody, pitches_at
from .._data.notes import Notes, as_notes, has_unknown, taken
from .._data.recording import Recording
from .._data.true_stems import checked_stems
from .stems import CURVE_STEP, Line, Stem, resampled

_QUIETEST = 0.05  # of a stem's loud moments; what lies under that is another player's bleed
_SOLO_COSTS, _SOLO_SILENCE = Costs(glide=0.1, leap=1.0, switch=0.4), 0.25


@dataclass
class Source:
    """What is known of one source, or of a whole mixture. `notes` are None if none are given."""

    audio: Array
    instrument: Instrument | None
    is_pitched: bool
    notes: Notes | None
    is_vouched: bool  # whether they came as `Notes`, which say how sure they are

    @property
    def part(self) -> str:
        return song_part(self.instrument) if self.is_pitched or self.instrument else "drums"


def song_part(kind: Instrument | None) -> str:
    if kind and kind.is_noise:
        return kind.name
    return "other" if kind is None else "rest" if kind.is_rest else as_song_parts([kind.name])[0]


def instruments_of(recording: Recording, count: int) -> list[Instrument | None]:
    """Return each source's instrument, by the hint or else by its name."""
    names = source_instruments(recording._hints, source_labels(recording._hints, count))
    return [INSTRUMENTS[name] if name else None for name in names]


def named_parts(item: Any) -> list[str]:
    """Return the part of a song that each source of a recording is named as."""
    count = known_count(item.n_sources) if isinstance(item, Recording) else None
    return [song_part(kind) for kind in instruments_of(item, count)] if count else []


def has_timbres(item: Any) -> bool:
    """Whether any source of a recording is named as a pitched instrument."""
    count = known_count(item.n_sources) if isinstance(item, Recording) else None
    kinds = instruments_of(item, count) if count else [None]
    return any(kind and len(kind.timbres) == 1 for kind in kinds)


def sources_of(recording: Recording, stems: Any, label: str) -> list[Source]:
    """Without `stems`, each source has the mixture as its audio."""
    notes, ranges = as_notes(recording.notes or ()), recording.pitch_ranges
    players = np.array(notes)[:, 0]
    if stems is None:
        count = int(players.max(initial=0)) + 1
        count = known_count(recording.n_sources) or count
        audio = [_at_rate(recording.samples[None], recording.sample_rate)[0]] * count
    else:
        audio = list(_at_rate(checked_stems(stems, recording, label), recording.sample_rate))
        if recording.n_sources not in (None, "auto", len(audio)):
            count = recording.n_sources
            raise ValueError(f"There are {len(audio)} stems for the {count} sources of {label}.")
    sources = []
    for k, kind in enumerate(instruments_of(recording, len(audio))):
        is_pitched = kind.is_pitched if kind else not ranges or bool(ranges[k])
        given = taken(notes, players == k) if is_pitched and k in players else None
        sources.append(
            Source(audio[k], kind, is_pitched, given, bool(given) and notes is recording.notes)
        )
    return sources


def unlabelled(recording: Recording, stems: Any, label: str) -> list[Stem]:
    return [Stem(source.audio, source.part) for source in sources_of(recording, stems, label)]


@dataclass
class NoteLabels:
    """Gives each stem its notes. `solo` predicts those of one player, and `detector` any."""

    solo: Any
    detector: Any
    needs_players: bool

    def __call__(self, recording: Recording, stems: Any, label: str) -> list[Stem]:
        if not has_unknown(recording.notes):
            sources = sources_of(recording, stems, label)
        elif self.needs_players and stems is not None:
            sources = sources_of(recording.replace(notes=None), stems, label)
        elif self.needs_players:
            raise ValueError(
                f"Some notes of {label} have no source, so they cannot teach who plays what. Give "
                "each its source, or give the true stems: fit(X, y)."
            )
        else:
            return [self._without_players(recording)]
        if stems is not None:
            return [Stem(s.audio, s.part, self._lines(s, is_alone=True)) for s in sources]
        if not recording.notes:
            raise ValueError(
                f"There is nothing to learn from {label}, which has no notes. Load them with "
                "load_stems(folder, 'notes'), or give the true stems: fit(X, y)."
            )
        lines = (line for source in sources for line in self._lines(source, is_alone=False))
        return [Stem(sources[0].audio, "rest", tuple(lines))]

    def _lines(self, source: Source, is_alone: bool) -> tuple[Line, ...]:
        notes, kind = source.notes, source.instrument
        if notes is None and source.is_pitched and is_alone:
            notes = _audible(self.solo.predict([Recording(source.audio, RATE)])[0], source.audio)
        if not notes:
            return ()
        timbre = kind.timbres[0] if kind and len(kind.timbres) == 1 else None
        rows = _rows(notes, source.audio)
        if np.isnan(notes.struck).all() and kind and kind.timbres:
            decays = kind.decays
        else:
            decays = self._struck(notes, source.audio) @ (rows[:, 1] - rows[:, 0]) > 0
        is_exact = source.is_vouched and (notes.probabilities == 1).all()
        return (Line(rows[rows[:, 1] > rows[:, 0]], timbre, bool(decays), bool(is_exact)),)

    def _without_players(self, recording: Recording) -> Stem:
        notes = as_notes(recording.notes or ())
        audio = _at_rate(recording.samples[None], recording.sample_rate)[0]
        rows, decays = _rows(notes, audio), self._struck(notes, audio) > 0
        lines = (Line(rows[decays == d], None, d, is_one_player=False) for d in (False, True))
        return Stem(audio, "rest", tuple(lines))

    def _struck(self, notes: Notes, audio: Array) -> Array:
        """Return a vote from -1 to 1 for each note. Where it does not say, the network does."""
        votes = 2 * notes.struck - 1
        if np.isnan(votes).any():
            (detected,) = self.detector.predict([Recording(audio, RATE)])
            by_kind = np.column_stack([detected.struck > 0.5, np.array(detected)[:, 1:]])
            found = coverage(np.array(notes), by_kind, 2) @ [-1, 1]
            votes = np.where(np.isnan(votes), found, votes)
        return np.asarray(votes)


def with_melody(recording: Recording, stems: Any, label: str) -> list[Stem]:
    """Give each singer a pitch curve: that of their notes, or else the one that is tracked."""
    return [
        Stem(source.audio, source.part, curve=_curve(source) if source.part == "vocals" else None)
        for source in sources_of(recording, stems, label)
    ]


def solo_pitches(audio: Array, times: Array) -> Array:
    """Return the MIDI pitch of a voice alone, or NaN."""
    features = features_of_audio(audio)
    saliences = salience(features.magnitude, features.frequencies, VOICE)
    saliences /= np.sqrt(saliences.max(axis=1, keepdims=True) + 0.05)
    line = best_line(saliences, np.full(len(saliences), _SOLO_SILENCE), VOICE, _SOLO_COSTS)
    return pitches_at(
        Melody(np.arange(len(line)) * features.frame_seconds, midi_to_hz(line)), times
    )


def _curve(singer: Source) -> Array:
    times = np.arange(0, singer.audio.shape[1] / RATE, CURVE_STEP)
    curve = np.full(len(times), np.nan)
    if singer.notes and all(map(len, singer.notes.pitch_curves)):
        for (_, on, off, _), pitches in zip(singer.notes, singer.notes.pitch_curves, strict=True):
            span = slice(*np.searchsorted(times, [on, off]))
            curve[span] = np.interp(times[span], np.linspace(on, off, len(pitches)), pitches)
    elif singer.audio.any():
        is_loud = _are_loud(singer.audio)[(times / FRAME_SECONDS).astype(int)]
        curve[is_loud] = solo_pitches(singer.audio, times)[is_loud]
    return curve


def _at_rate(stems: Array, sample_rate: int) -> Array:
    """Keep the outer channels, and give the stems an RMS of 1 on average."""
    stems = stems[:, [0, -1]] if stems.shape[1] > 2 else stems
    stems = stems - stems.mean(axis=2, keepdims=True)
    stems = (stems / (np.abs(stems).max() or 1)).astype(np.float32)
    audio = np.array([resampled(stem, sample_rate, RATE) for stem in stems])
    return np.asarray(audio / (audio.std() or 1))


def _rows(notes: Notes, audio: Array) -> Array:
    rows = np.array(notes)[:, 1:]
    rows[:, 1] = np.minimum(rows[:, 1], audio.shape[1] / RATE)
    return np.column_stack([rows[:, :2], np.rint(rows[:, 2])])


def _are_loud(audio: Array) -> Array:
    """Whether each frame of a stem is louder than bleed."""
    powers = np.square(audio).mean(axis=0)
    levels = np.sqrt(np.add.reduceat(powers, np.arange(0, len(powers), HOP)))
    return np.asarray(maximum_filter1d(levels, 3) > _QUIETEST * np.percentile(levels, 98))


def _audible(notes: Notes, audio: Array) -> Notes:
    is_loud = _are_loud(audio)
    frames = (np.array(notes)[:, 1:3] / FRAME_SECONDS).astype(int).clip(0, len(is_loud) - 1)
    return taken(notes, np.array([is_loud[a : b + 1].any() for a, b in frames], bool))
