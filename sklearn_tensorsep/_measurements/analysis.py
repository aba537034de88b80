"""The one object that holds a recording's measurements, and the recording that hands it on."""

from collections.abc import Callable, Hashable
from functools import cached_property, partial
from typing import Any, Self, TypeVar, cast

import numpy as np

from .._analysis.pitch.multipitch import Multipitch, at_network_rate, estimate_pitches
from .._analysis.pitch.picking import THRESHOLD, Picked, pick_notes
from .._analysis.players.assignment import part_probabilities
from .._analysis.players.counting import count_probabilities
from .._analysis.players.lineup import Players, players_of
from .._analysis.players.network_features import SourcePrior
from .._analysis.players.note_features import NoteFeatures, note_features
from .._analysis.players.voice_count import VoiceCount
from .._analysis.rumble import less_rumble
from .._analysis.scene.events import weighed
from .._analysis.scene.scene_network import Sounds, find_sounds
from .._analysis.singer.features import SingerFeatures, features_of_audio
from .._analysis.singer.melody import track_melody
from .._analysis.space.pan_directions import Directions, find_directions
from .._core.defaults import DEFAULT_SAMPLE_RATE
from .._core.threads import own_threads
from .._core.validation import MAX_SOURCES, Array
from .._data.framing import Framing, default_framing
from .._data.melody import Melody
from .._data.recording import Recording
from .._data.spectrogram import Spectrogram
from .._io.audio.reading import as_recording
from .._networks.checkpoints import Checkpoint, digest, weights_of

T = TypeVar("T")
_ASSIGNING_STEPS = 9


class Analysis:
    """What is measured of one piece of audio. It depends on no hint, and on no step's results.

    In a block of a long file, the first `n_context_samples` are there only to be analysed, and
    their stems are not kept.
    """

    def __init__(self, samples: Array, sample_rate: int, n_context_samples: int = 0) -> None:
        self.samples, self.sample_rate = samples, sample_rate
        self.n_context_samples = n_context_samples
        self.framing = framing = default_framing(sample_rate, samples.shape[1])
        self.bin_hz = sample_rate / framing.n_fft
        self.frame_seconds = framing.hop_length / sample_rate
        self._stfts: dict[bool, tuple[Any, Array]] = {}  # the latest, with rumble and without
        self._directions: dict[Any, Directions] = {}
        self._of_networks: dict[Hashable, Any] = {}  # by what it is, and by which weights

    @cached_property
    def cleaned(self) -> Array:
        """The samples without rumble or offset, which would mislead all that follows."""
        return less_rumble(self.samples, self.sample_rate)

    def stft(self, framing: Framing, dtype: Any, *, cleaned: bool = False) -> Array:
        cleaned, key = cleaned and self.cleaned is not self.samples, (framing.key, np.dtype(dtype))
        if cleaned not in self._stfts or self._stfts[cleaned][0] != key:
            samples = self.cleaned if cleaned else self.samples
            self._stfts[cleaned] = key, framing.forward(samples.astype(dtype, copy=False))
        return self._stfts[cleaned][1]

    def cleaned_stft(self, like: Spectrogram | None = None) -> Array:
        """Return the STFT of `cleaned`, on a spectrogram's frames or on the default ones."""
        if like is None:
            return self.stft(self.framing, np.float32, cleaned=True)
        return self.stft(like._framing, like.magnitude.dtype, cleaned=True)

    def directions(self, like: Spectrogram | None = None) -> Directions:
        if (key := (self.framing if like is None else like._framing).key) not in self._directions:
            self._directions[key] = find_directions(self.cleaned_stft(like), MAX_SOURCES)
        return self._directions[key]

    @cached_property
    def voices(self) -> VoiceCount:
        return VoiceCount(np.abs(self.cleaned_stft()), self.bin_hz, self.frame_seconds)

    @cached_property
    def _network_audio(self) -> Array:
        return at_network_rate(self.cleaned, self.sample_rate)

    def prepared(self, for_networks: bool) -> Self:
        """Take now what nearly all other measurements start from."""
        _ = self._network_audio if for_networks else self.cleaned
        return self

    def multipitch(self, networks: Checkpoint) -> Multipitch:
        weights = weights_of(networks, "notes")
        key = "multipitch", digest(networks, "notes")
        return self._once(key, lambda: estimate_pitches(weights, self._network_audio))

    def note_features(self, networks: Checkpoint, picked: Picked) -> NoteFeatures:
        key = "features", digest(networks, "notes"), np.array(picked, int).tobytes()
        return self._once(key, lambda: note_features(self.multipitch(networks), picked))

    def notes(self, networks: Checkpoint, threshold: float = THRESHOLD) -> NoteFeatures:
        def detect() -> NoteFeatures:
            picked = pick_notes(self.multipitch(networks).outputs, threshold)
            return self.note_features(networks, picked)

        return self._once(("notes", digest(networks, "notes"), threshold), detect)

    def count_probabilities(self, networks: Checkpoint) -> Array:
        weights = weights_of(networks, "count"), weights_of(networks, "players")
        key = "count", digest(networks, "notes", "players", "count")
        return self._once(key, lambda: count_probabilities(*weights, self.notes(networks)))

    def players(self, networks: Checkpoint, count: int) -> Players:
        """Give the notes to this many players, of whom nothing is known."""

        def assign() -> Players:
            notes, weights = self.notes(networks), weights_of(networks, "players")
            priors = [SourcePrior()] * count
            return players_of(notes, part_probabilities(weights, notes, priors, _ASSIGNING_STEPS))

        return self._once(("players", digest(networks, "notes", "players"), count), assign)

    def sounds(self, networks: Checkpoint) -> Sounds:
        weights = weights_of(networks, "scene")
        key, notes = ("sounds", digest(networks, "scene", "notes")), partial(self.notes, networks)
        return self._once(key, lambda: weighed(find_sounds(weights, self._network_audio), notes))

    @cached_property
    @own_threads()
    def singer_features(self) -> SingerFeatures:
        return features_of_audio(self._network_audio)

    def melody(self, networks: Checkpoint | None) -> Melody:
        """Without any `networks`, the salience alone is followed."""
        weights = weights_of(networks, "melody") if networks else None
        key = "melody", networks and digest(networks, "melody")
        return self._once(key, lambda: track_melody(self.singer_features, weights))

    def _once(self, key: Hashable, measure: Callable[[], T]) -> T:
        if key not in self._of_networks:
            with own_threads():
                self._of_networks[key] = measure()
        return cast(T, self._of_networks[key])


class AnalysedRecording(Recording):
    """A recording as stages get it. A copy with other hints has the same `analysis`."""

    def __init__(self, recording: Recording, analysis: Analysis | None = None) -> None:
        self._samples, self._sample_rate = recording.samples, recording.sample_rate
        self._hints = recording._hints
        self.analysis = analysis or Analysis(self._samples, self._sample_rate)

    def __reduce__(self) -> tuple[Any, ...]:
        """It is saved, and hashed for a cache, as the plain recording."""
        state = {name: value for name, value in vars(self).items() if name != "analysis"}
        return object.__new__, (Recording,), state


def analysed(item: Any, sample_rate: int = DEFAULT_SAMPLE_RATE) -> AnalysedRecording:
    """Load a recording, a path, an array or a spectrogram's audio, with what is measured of it."""
    if isinstance(item, Spectrogram):
        return AnalysedRecording(item.recording, item.analysis)
    if isinstance(item, AnalysedRecording):
        return item
    return AnalysedRecording(as_recording(item, sample_rate))


def analysis_of(spectrogram: Spectrogram) -> Analysis:
    return analysed(spectrogram).analysis
