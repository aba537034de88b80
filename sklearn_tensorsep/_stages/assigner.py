"""The stage between the detector and `VoiceNTF`'s fit: who plays each note."""

from dataclasses import field
from typing import Any, Self

import numpy as np

from .._analysis.pitch.contours import frames_of_notes
from .._analysis.pitch.log_spectra import FRAME_SECONDS, PITCHES
from .._analysis.pitch.picking import Picked, are_decaying
from .._analysis.players import assignment
from .._analysis.players.note_features import NoteFeatures
from .._analysis.players.played import listed_notes, played_notes
from .._core.public import parameters, public
from .._core.validation import Array, check_integer, check_n_sources, check_number
from .._data.notes import UNKNOWN, Notes, as_detected, as_notes, unassigned, with_sources
from .._data.recording import Recording
from .._measurements.analysis import AnalysedRecording, Analysis, analysed
from .._measurements.survey import n_sources_for
from .._networks.checkpoints import Checkpoint, only, weights_of
from .._training.corpus import Corpus
from .._training.labels import NoteLabels
from .._training.trainable import Trainable, checkpoint_of, documents_training
from .base import check_stage, predicted
from .instrumentation import Instrumentation, check_polyphony
from .notes import NoteStage, detector_with

DEFAULT_ROUNDS = 2
_STEPS_PER_ROUND = 3


@public()
@documents_training
@parameters
class PlayerAssigner(Trainable, NoteStage):
    """Give a source to each of a recording's `notes` that has -1, with a pretrained network.

    It is the `assigner` stage of `VoiceNTF`. It weighs how the notes join into lines, and what the
    clearest of them show of each player's timbre, intonation and place. Notes that have a source
    keep it, and show who is who. It also uses a recording's ranges and its instruments, whose
    names it matches to the players by their timbres over the whole recording. For a recording
    without `notes`, it returns the likely ones of its `detector`.

    Parameters
    ----------
    n_sources : int or "auto", optional
        When it is used alone. By default the recording's hint, else 2.
    least_chance : float, default=0.1
        A player whose probability of holding a note is under this gets 0. `VoiceNTF` offers the
        note to all the others, and its fit shares it out. With 1, only the likeliest player or a
        clear unison gets it.
    polyphony : int or sequence of int, optional
        How many notes a source plays at once, of which it takes only whether it plays chords. By
        default as in the `VoiceNTF` that it stands in, and else not known.
    n_rounds : int, optional
        How often the notes are given out again, with what the last round showed of the players. By
        default as in the `VoiceNTF` that it stands in, and else 2.
    detector : estimator, optional
        The detector whose notes it is trained on. If that is a `NoteDetector`, each note's features
        come from its network. By default as in the `VoiceNTF` that it stands in, and else a
        `NoteDetector` with the same `checkpoint`.
    {training}

    Attributes
    ----------
    {trained}

    Examples
    --------
    >>> from sklearn_tensorsep.datasets import make_mixtures
    >>> (duet,), _ = make_mixtures(1, hints="notes", random_state=0)
    >>> unassigned = duet.replace(notes=[(-1, *note[1:]) for note in duet.notes])
    >>> PlayerAssigner().predict([unassigned])[0] == duet.notes
    True
    """

    _network_names = ("players",)

    n_sources: int | str | None = field(default=None, kw_only=False)
    least_chance: float = 0.1
    polyphony: Any = None
    n_rounds: int | None = None
    detector: Any = None

    def fit(self, X: Any, y: Any = None) -> Self:
        """Train the network, if `max_iter` is above 0. The `detector` is used as it is.

        Parameters
        ----------
        X : sequence of Recording
            With the true `notes` of each source, unless `y` is given.
        y : sequence of arrays of shape (n_sources, [n_channels,] n_samples), optional
            The true stems, which are remixed. Any without notes are labelled one by one.
        """
        if self._start_fit():
            from .._training.tasks.players import PlayerTask

            networks = self._known_networks() | (behind := self._detector_network())

            def detect(recording: Recording) -> NoteFeatures:
                notes = self._detected(mixture := analysed(recording), networks)
                return _measured(notes, np.arange(len(notes)), mixture.analysis, networks)[1]

            corpus = Corpus(self._items(X), y, note_labels(networks, needs_players=True))
            self._train((PlayerTask(detect), corpus), behind=behind)
        return self

    def _check_parameters(self) -> None:
        check_n_sources(self.n_sources)
        check_number("least_chance", self.least_chance, 0, 1, above=True)
        check_polyphony(self.polyphony)
        check_integer("n_rounds", self.n_rounds, 0, optional=True)
        check_stage("detector", self.detector)
        self._check_training()

    def _detector_network(self) -> Checkpoint:
        return only(checkpoint_of(self.detector), "notes")

    def _detected(self, recording: AnalysedRecording, networks: Checkpoint) -> Notes:
        detector = detector_with(networks) if self.detector is None else self.detector
        return unassigned(predicted("detector", detector, recording, as_detected))

    def _notes(self, recording: AnalysedRecording) -> Notes:
        networks = self._networks() | self._detector_network()
        if recording.notes is not None:
            return self._assigned(as_notes(recording.notes), recording, networks)
        notes = self._assigned(self._detected(recording, networks), recording, networks)
        assert notes.source_probabilities is not None
        rows = listed_notes(played_notes(notes, notes.source_probabilities))[:, :4]
        return Notes(sorted(rows.round(3).tolist()), tuning=notes.tuning)

    def _assigned(self, notes: Notes, recording: AnalysedRecording, networks: Checkpoint) -> Notes:
        rows, count = np.array(notes), n_sources_for(self, recording, networks)
        sources, is_open = rows[:, 0].astype(int), rows[:, 0] == UNKNOWN
        if sources.max(initial=0) >= count:
            raise ValueError(f"notes name source {sources.max()}, but n_sources is {count}.")
        hints = recording.instruments, recording.pitch_ranges
        band = Instrumentation.of(count, *hints, self.polyphony).beside_score(sources[~is_open])
        players, struck = band.pitched, notes.struck.copy()
        probabilities = (sources[:, None] == np.arange(count)).astype(float)
        inside = np.flatnonzero((rows[:, 1] < recording.duration) & (rows[:, 2] >= 0))
        if is_open[inside].any() and len(players):
            order, features = _measured(notes, inside, recording.analysis, networks)
            n_rounds = DEFAULT_ROUNDS if self.n_rounds is None else self.n_rounds
            priors, known = [band.priors[k] for k in players], sources[order, None] == players
            n_steps = _STEPS_PER_ROUND * (1 + n_rounds)
            weights, lineup = (weights_of(networks, name) for name in ("players", "lineup"))
            found = assignment.part_probabilities(weights, features, priors, n_steps, known, lineup)
            found = np.where(is_open[order, None], found, known)
            is_certain = notes.probabilities[order] == 1
            pruned = assignment.without_overtones(features, found)
            found = np.where(is_certain[:, None], found, pruned)
            found = assignment.one_player_each(features, found, is_certain & is_open[order])
            probabilities[np.ix_(order, players)] = assignment.likely(found, self.least_chance)
            probabilities[~is_open] = sources[~is_open, None] == np.arange(count)
            if is_open.all():
                probabilities = band.in_order(probabilities, rows)
            same_kind = (features.sounds + 1e-3) / (features.sounds + features.other_kind + 2e-3)
            struck[order] = np.where(features.decays, same_kind, 1 - same_kind)
        likeliest = (probabilities + 1e-9 * band.is_pitched).argmax(axis=1)
        return with_sources(notes, likeliest, source_probabilities=probabilities, struck=struck)


def note_labels(networks: Checkpoint, needs_players: bool) -> NoteLabels:
    """Return what labels the tracks that a network is trained on, by these `networks`."""
    players, detector = networks if "players" in networks.weights else None, detector_with(networks)
    solo = PlayerAssigner(1, least_chance=1, n_rounds=1, detector=detector, checkpoint=players)
    return NoteLabels(solo, detector, needs_players)


def _measured(
    notes: Notes, index: Array, analysis: Analysis, networks: Checkpoint
) -> tuple[Array, NoteFeatures]:
    """Put some notes in the order of their starts, and return that with their features."""
    multipitch, (_, onsets, offsets, pitches) = (
        analysis.multipitch(networks),
        np.array(notes)[index].T,
    )
    starts, stops = frames_of_notes(onsets, offsets, len(multipitch.outputs), FRAME_SECONDS)
    starts = np.minimum(starts, len(multipitch.outputs) - 1)
    keys = np.rint(pitches + (notes.tuning or 0) - multipitch.tuning)
    rows = (keys.clip(PITCHES[0], PITCHES[-1]) - PITCHES[0]).astype(int)
    picked = Picked(starts, np.maximum(stops, starts + 1), rows, notes.struck[index] > 0.5)
    if (is_unknown := np.isnan(notes.struck[index])).any():
        decays = np.where(is_unknown, are_decaying(multipitch.outputs, picked), picked.decays)
        picked = picked._replace(decays=decays)
    order = np.lexsort(picked[::-1])
    features = analysis.note_features(networks, picked.take(order))
    # What the network misses of a note's own probability is made up.
    sounds = np.maximum(features.sounds, notes.probabilities[index[order]] - features.other_kind)
    return index[order], features._replace(sounds=sounds.astype(np.float32))
