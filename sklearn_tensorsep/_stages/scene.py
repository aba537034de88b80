"""The stage that takes stock of a recording before anything is separated."""

from dataclasses import field
from typing import Any, Self

from .._core.public import parameters, public
from .._core.steps import known_count
from .._core.threads import own_threads
from .._core.validation import check_n_sources, check_option
from .._data.instruments import INSTRUMENTS, NOISES
from .._data.scene import Scene
from .._measurements.analysis import AnalysedRecording
from .._measurements.stocktaking import scene_of, sounds_of
from .._measurements.survey import Survey
from .._networks.checkpoints import SHIPPED, Checkpoint, record_of, weights_of
from .._training.corpus import Corpus, needed_stems
from .._training.labels import has_timbres, named_parts, unlabelled
from .._training.trainable import Trainable, documents_training
from .assigner import note_labels
from .base import Stage

SCENE_NETWORKS = "count", "lineup", "scene", "singer"


@public()
@documents_training
@parameters
class SceneDetector(Trainable, Stage):
    """Say what sounds in a recording: the players and their instruments, a singer, drums, stereo
    positions, and what is not music.

    It is the `scene` stage of `AutoSeparator`. A recording's `instruments` or count are evidence
    for it: they settle what the audio leaves in doubt. Its own networks are `"scene"` for drums and
    noises, `"count"`, `"lineup"` for the players' names, and `"singer"`. It takes the networks for
    notes, players and the melody from its `checkpoint` too.

    Parameters
    ----------
    n_sources : int or "auto", optional
        How many stems are wanted, in place of the recording's hint. With neither, or with `"auto"`,
        the audio alone decides.
    find_players : bool, default=True
        If False, it finds only drums and noises, which is far quicker.
    pretrained : bool, default=True
        If False, the tracker counts the players and bursts of noise are drums. It then knows no
        instruments, no singer and no noises.
    {training}

    Attributes
    ----------
    checkpoint_ : Checkpoint
        The weights that `fit` has trained or loaded, with their record.
    loss_curve_, validation_curve_, n_iter_, best_iter_ : dict
        As in `NoteDetector`, for each network that `fit` has trained.

    Examples
    --------
    >>> from sklearn_tensorsep.datasets import make_mixtures
    >>> (band,), _ = make_mixtures(1, n_sources=5, n_drums=3, random_state=0)
    >>> (scene,) = SceneDetector().predict([band])
    >>> len(scene.players), scene.has_drums, scene.noises
    (2, True, ())
    """

    _network_names = SCENE_NETWORKS

    n_sources: int | str | None = field(default=None, kw_only=False)
    find_players: bool = True
    pretrained: bool = True

    def fit(self, X: Any, y: Any = None) -> Self:
        """Train the networks that these tracks can teach, if `max_iter` is above 0.

        Tracks with a stem for each player teach the count, and with their instruments the lineup.
        A stem of drums or of noise teaches the scene network. It takes some tracks with a stem of
        `vocals`, and some without, to teach what a lead singer is.

        Parameters
        ----------
        X : sequence of Recording
            With `instruments`, or `source_names` that are instruments.
        y : sequence of arrays of shape (n_sources, [n_channels,] n_samples), optional
            The true stems, which training needs.
        """
        if self._start_fit("pretrained=False"):
            items = self._items(X)
            train_scene(self, teachable(self, items), items, y, self._known_networks())
        return self

    def predict(self, X: Any) -> list[Scene]:
        """Return each recording's `Scene`."""
        return [self._scene(recording) for recording in self._recordings(X)]

    @property
    def _runs_network(self) -> bool:
        return bool(self.pretrained)

    def _check_parameters(self) -> None:
        check_n_sources(self.n_sources)
        check_option("find_players", self.find_players, (False, True))
        check_option("pretrained", self.pretrained, (False, True))
        self._check_training()

    @own_threads()
    def _scene(self, recording: AnalysedRecording) -> Scene:
        networks = self._networks() if self.pretrained else None
        count = known_count(self.n_sources or recording.n_sources)
        survey = Survey(recording.analysis, networks, count)
        if not self.find_players:
            return sounds_of(survey)
        return scene_of(survey, [INSTRUMENTS[name] for name in recording.instruments or ()])


def teachable(estimator: Any, X: Any) -> list[str]:
    """Return those of the scene's networks that these tracks can teach."""
    tracks = list(map(named_parts, X))
    whole = [item for item, parts in zip(X, tracks, strict=True) if "rest" not in parts]
    has_singer = {"vocals" in (getattr(item, "source_names", None) or ()) for item in X}
    can_teach = {
        "count": bool(whole),
        "lineup": any(map(has_timbres, whole)),
        "scene": any({"drums", *NOISES} & set(parts) for parts in tracks),
        "singer": len(has_singer) == 2,
    }
    if not any(can_teach.values()):
        raise ValueError(
            f"{type(estimator).__name__} has nothing to learn from these tracks: none has a stem "
            "of drums or of noise, and each has a stem for the rest, so its players cannot be "
            "counted."
        )
    return [name for name in SCENE_NETWORKS if can_teach[name]]


def train_scene(
    estimator: Trainable, names: list[str], X: Any, y: Any, behind: Checkpoint, *rate: int
) -> None:
    """Train some of the scene's networks. `behind` holds those whose outputs they read."""
    from .._training.tasks.count import CountTask
    from .._training.tasks.lineup import LineupTask
    from .._training.tasks.scene import SceneTask
    from .._training.tasks.singer import SingerTask

    stems, of_players = needed_stems(estimator, y), note_labels(behind, needs_players=True)
    with_notes, plain = (Corpus(X, stems, labels, *rate) for labels in (of_players, unlabelled))
    jobs = {
        "count": (CountTask(behind), with_notes),
        "lineup": (LineupTask(behind), with_notes),
        "scene": (SceneTask(), plain),
        "singer": (SingerTask(behind), plain),
    }
    estimator._train(*(jobs[name] for name in names))


def detector_of_scenes(networks: Checkpoint, find_players: bool) -> SceneDetector:
    """Return our stage with these weights, which may be those of other stages alone."""
    if networks.weights and not networks.weights.keys() & set(SCENE_NETWORKS):
        # A checkpoint with none of a stage's own networks is refused.
        networks |= Checkpoint(
            {"count": dict(weights_of(SHIPPED, "count"))}, {"count": record_of(SHIPPED, "count")}
        )
    return SceneDetector(
        find_players=find_players, checkpoint=networks if networks.weights else None
    )
