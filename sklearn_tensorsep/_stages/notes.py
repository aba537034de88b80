"""The first stage of `VoiceNTF`: which notes sound, whoever plays them."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._analysis.pitch.contours import notes_of_contours
from .._analysis.pitch.peaks import find_peaks
from .._analysis.pitch.picking import THRESHOLD
from .._analysis.players.tracker import Tracker
from .._analysis.players.voice_count import MOST_VOICES
from .._core.public import parameters, public
from .._core.validation import check_integer, check_number
from .._data.notes import NEARLY_CERTAIN, Note, Notes
from .._measurements.analysis import AnalysedRecording
from .._networks.checkpoints import Checkpoint
from .._training.corpus import Corpus
from .._training.trainable import Trainable, documents_training
from .base import Stage

_SCORED_SECONDS = 0.01
_TRACKED_PROBABILITY = 0.7  # a spare voice always finds some note, so none is sure


class NoteStage(Stage):
    """Predicts notes, and is scored against the notes that a recording has as a hint."""

    def predict(self, X: Any) -> list[Notes]:
        """Return each recording's rows of (source, onset, offset, MIDI pitch), as `Notes`."""
        return [self._notes(recording) for recording in self._recordings(X)]

    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean F-measure of the time that notes sound, against each one's `notes`.

        The stage does not see those notes.
        """
        scores = []
        for recording in self._recordings(X):
            if not recording.notes:
                raise ValueError(
                    "Scoring needs the true notes of each recording: load_stems(folder, 'notes')."
                )
            (found,) = self.predict([recording.replace(notes=None)])
            scores.append(self._f_measure(recording.notes, found))
        return float(np.mean(scores))

    def _f_measure(self, true: Sequence[Note], found: Sequence[Note]) -> float:
        """Match the sources, for the most time in which they have a pitch in common."""
        sides = _cells_by_source(true), _cells_by_source(found)
        if not all(sides):
            return 0.0
        shared = np.array([[len(a & b) for b in sides[1]] for a in sides[0]])
        total = sum(len(cells) for side in sides for cells in side)
        return float(2 * shared[linear_sum_assignment(shared, maximize=True)].sum() / max(total, 1))

    def _notes(self, recording: AnalysedRecording) -> Notes:
        raise NotImplementedError


@public()
@documents_training
@parameters
class NoteDetector(Trainable, NoteStage):
    """Find the notes that sound in a recording, whoever plays them, with a pretrained network.

    It is the `detector` stage of `VoiceNTF`, and finds A0 to C8. It gives sustained notes as
    source 0, and struck or plucked ones as source 1. It never looks at a recording's own `notes`,
    and its `score` takes no account of sources.

    Parameters
    ----------
    threshold : float, default=0.3
        The probability over which a pitch is taken to sound. It is low because a false note costs
        a separation less than a missed one; for a transcription, 0.5 is better.
    {training}

    Attributes
    ----------
    {trained}

    Examples
    --------
    >>> from sklearn_tensorsep.datasets import make_mixtures
    >>> X, y = make_mixtures(1, n_sources=2, hints="notes", random_state=0)
    >>> NoteDetector(threshold=0.5).score(X) > 0.8
    True
    """

    _network_names = ("notes",)

    threshold: float = THRESHOLD

    def fit(self, X: Any, y: Any = None) -> Self:
        """Train the network, if `max_iter` is above 0.

        Parameters
        ----------
        X : sequence of Recording
            With their true `notes`, unless `y` is given.
        y : sequence of arrays of shape (n_sources, [n_channels,] n_samples), optional
            The true stems, which are remixed. Any without notes are labelled one by one.
        """
        if self._start_fit():
            from .._training.tasks.notes import NoteTask
            from .assigner import note_labels  # which imports this module

            labels = note_labels(self._known_networks(), needs_players=False)
            self._train((NoteTask(), Corpus(self._items(X), y, labels)))
        return self

    def _check_parameters(self) -> None:
        check_number("threshold", self.threshold, 0, 1, above=True)
        self._check_training()

    def _notes(self, recording: AnalysedRecording) -> Notes:
        analysis, networks = recording.analysis, self._networks()
        found = analysis.notes(networks, self.threshold)
        return Notes(
            np.column_stack([found.decays, *found[:3]]).astype(float).round(3).tolist(),
            probabilities=np.minimum(found.sounds + found.other_kind, NEARLY_CERTAIN),
            onset_probabilities=np.minimum(found.starts, NEARLY_CERTAIN),
            struck=found.decays,
            tuning=analysis.multipitch(networks).tuning,
        )

    def _f_measure(self, true: Sequence[Note], found: Sequence[Note]) -> float:
        return super()._f_measure(*([(0, *note[1:]) for note in notes] for notes in (true, found)))


@parameters
class VoiceTracker(NoteStage):
    """The detector by which a score is followed where no pretrained weights may be used."""

    n_voices: int = MOST_VOICES

    def _check_parameters(self) -> None:
        check_integer("n_voices", self.n_voices)

    def _notes(self, recording: AnalysedRecording) -> Notes:
        analysis = recording.analysis
        peaks = find_peaks(np.abs(analysis.cleaned_stft()), analysis.bin_hz)
        tracker = Tracker(peaks, analysis.frame_seconds, np.arange(self.n_voices))
        tracker.follow()
        notes = notes_of_contours(tracker.contours(), analysis.frame_seconds)
        return Notes(notes, probabilities=_TRACKED_PROBABILITY, tuning=notes.tuning)


def detector_with(networks: Checkpoint) -> NoteDetector:
    return NoteDetector(checkpoint=networks if "notes" in networks.weights else None)


def score_detector(detector: Any, notes: Sequence[Note]) -> Any:
    """Return the stage that finds the notes by which a score is followed."""
    if not isinstance(detector, str):
        return NoteDetector() if detector is None else detector
    _, onsets, offsets, _ = np.array(notes, float).T
    middles = (onsets + offsets) / 2
    begun, ended = (np.searchsorted(np.sort(times), middles) for times in (onsets, offsets))
    # The score may leave players out, so there are voices to spare.
    return VoiceTracker(n_voices=int(np.clip(np.quantile(begun - ended, 0.75) + 4, 4, MOST_VOICES)))


def _cells_by_source(notes: Sequence[Note]) -> list[set[tuple[int, int]]]:
    cells: dict[int, set[tuple[int, int]]] = {}
    for source, onset, offset, pitch in notes:
        moments = range(round(onset / _SCORED_SECONDS), round(offset / _SCORED_SECONDS))
        cells.setdefault(source, set()).update((moment, round(pitch)) for moment in moments)
    return list(cells.values())
