"""The blind default: it takes stock, models all that sounds, and groups it as asked."""

import inspect
import warnings
from dataclasses import field
from functools import partial
from types import NoneType
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_memory

from .._analysis.players.voice_count import MOST_VOICES
from .._cluster.grouping import SourceGrouping
from .._core.caching import remembered, settings_of
from .._core.defaults import DEFAULT_SAMPLE_RATE
from .._core.lazy import LazySequence
from .._core.notices import DoubtWarning
from .._core.public import parameters, public, shares_parameters
from .._core.steps import Step, copied, snapshot, source_count, steps_of
from .._core.tags import Tags
from .._core.validation import Array, check_number, check_option, check_sample_rate
from .._data.hints import Hints, make_hints, with_instruments
from .._data.notes import UNKNOWN
from .._data.recording import Recording
from .._data.scene import Scene, as_scene
from .._measurements.analysis import AnalysedRecording, analysed
from .._measurements.survey import planned_count
from .._models.songs.song_nmf import SongNMF
from .._models.voices.voice_ntf import VoiceNTF
from .._networks.checkpoints import digest
from .._refining.mask_refiner import MaskRefiner
from .._stages.base import check_stage, predicted
from .._stages.instrumentation import Instrumentation
from .._stages.notes import NoteDetector
from .._stages.scene import (
    SCENE_NETWORKS,
    SceneDetector,
    detector_of_scenes,
    teachable,
    train_scene,
)
from .._synthesis.resynthesis import Resynthesis, Separator
from .._training.corpus import needed_stems
from .._training.trainable import CHECKPOINT_PARAMETERS, Trainable, checkpoint_of
from .choice import Choice, doubts_of, reason_for
from .names import CHOSEN_METHODS
from .planning import Plan, Planner, as_asked, rest_of
from .remembering import predicted_with
from .table import CLUSTERED_COMPONENTS, chosen_recipe

_LEAST_EXPLAINED = 0.5  # of the spectral peaks, where notes are only tracked
_PASSED_ON = "instruments", "polyphony", "align", "sample_rate", "memory", "verbose"


@public()
@shares_parameters(CHECKPOINT_PARAMETERS)
@parameters
class AutoSeparator(Trainable, Separator):
    """Take stock of each recording, separate all that sounds in it, and group that as asked.

    Its `scene` stage says what is there. Players, a kit and noise then become terms of one fit,
    unless each source has a stereo position to itself or a singer leads a band: those have models
    of their own. A list such as `["viola", "rest"]` is evidence for the first step, and then says
    which sources to sum. `choose` tells what was found and what will run. It needs no `fit`.

    Its own networks are those of `SceneDetector`. The others belong to its recipes.

    Parameters
    ----------
    n_sources : int or "auto", optional
        By default the recording's hint, else the count that all training recordings shared,
        else 2. `"auto"` counts them, and adds a last stem for noise if there is any.
    instruments : sequence of str, optional
        What plays each source, in place of the recording's hint. The stems come in this order.
    polyphony : int or sequence of int, optional
        For `VoiceNTF`. By default a source plays as many notes as are detected, and with more
        players than sources the lowest stem takes the others.
    align : bool, default=False
        Whether to warp a recording's `notes` to its audio.
    pretrained : bool, default=True
        Whether to use the pretrained weights that ship with the package. Without them, notes are
        found and counted by the tracker, and a song is known only by its `instruments`. This also
        switches off our networks in the recipes below, whatever is set there.
    scene : estimator, optional
        Its `predict` gives each recording's `Scene`. By default a `SceneDetector` with the weights
        that are given here. `fit` is passed on to a clone of it.
    voice_threshold : float, optional
        `voices` is used only if tracked voices explain this fraction of the spectral peaks. By
        default it is used wherever notes are detected, and without `pretrained` it is 0.5.
    position_threshold : float, default=0.6
        Position alone is used if one direction per source holds this fraction of the bins that
        have a single source.
    voices, song, panned, drums, spiertz : Pipeline, optional
        The recipes that it chooses among, so that `voices__synthesis__power` can be set or
        searched. `make_separator("auto")` fills them in. The count, the seed and the other
        parameters here reach the chosen recipe wherever you have left its own as they were. A
        recipe with a count, instruments or ranges of its own models only those.
    sample_rate : int, default=44100
        The rate of bare arrays.
    {shared}
    random_state : int or RandomState, optional
        The seed.
    memory : str or joblib.Memory, optional
        Where to cache each recording's scene and decomposition, so that a search over the
        recipes' `synthesis` pays for those once. It needs a fixed `random_state`.
    verbose : bool, default=False
        Whether to show progress.

    Attributes
    ----------
    checkpoint_ : Checkpoint
        The weights that `fit` has trained or loaded, with their record.
    loss_curve_, validation_curve_, n_iter_, best_iter_ : dict
        As in `NoteDetector`, for each network that `fit` has trained.
    scene_ : estimator
        The clone of `scene` that `fit` has trained, if that has a `fit`.

    Examples
    --------
    >>> from sklearn_tensorsep.datasets import make_mixtures
    >>> X, y = make_mixtures(1, n_sources=2, random_state=0)
    >>> AutoSeparator().choose(X[0]).method
    'voices'
    """

    _takes = Recording
    _gives = np.ndarray
    _scale = "linear"
    _network_names = SCENE_NETWORKS

    n_sources: int | str | None = field(default=None, kw_only=False)
    instruments: Any = None
    polyphony: Any = None
    align: bool = False
    pretrained: bool = True
    scene: Any = None
    voice_threshold: float | None = None
    position_threshold: float = 0.6
    voices: Any = None
    song: Any = None
    panned: Any = None
    drums: Any = None
    spiertz: Any = None
    sample_rate: int = DEFAULT_SAMPLE_RATE
    memory: Any = None

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the source count that the recordings share, and fit each recipe that is set.

        As in a `Pipeline`, the recipes are fitted in place. If `max_iter` is above 0, it then
        trains its own networks as `SceneDetector` does, which needs the true stems `y`.
        """
        super().fit(X, y)
        items = self._checked(X)
        to_train = teachable(self, items) if self._start_fit("pretrained=False") else []
        if to_train:
            needed_stems(self, y)
        recordings = LazySequence(
            partial(analysed, sample_rate=self.sample_rate), items, Recording, ""
        )
        for method in CHOSEN_METHODS:
            if (recipe := getattr(self, method)) is not None:
                recipe.fit(recordings, y)
        self.__dict__.pop("scene_", None)
        if hasattr(self.scene, "fit"):
            self.scene_ = clone(self.scene, safe=False)
            self.scene_.fit(recordings, y)
        if to_train:
            train_scene(self, to_train, items, y, checkpoint_of(self), self.sample_rate)
        return self

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A recipe that is None becomes the usual one when its steps are set."""
        for method in {name.partition("__")[0] for name in params if "__" in name}:
            if method in CHOSEN_METHODS and params.get(method, getattr(self, method)) is None:
                params[method] = chosen_recipe(method)
        if any(name.partition("__")[0] == "scene" for name in params):
            self.__dict__.pop("scene_", None)
            if "scene" not in params and self.scene is None:
                params["scene"] = SceneDetector()
        return super().set_params(**params)  # type: ignore[no-any-return]

    def scene_of(self, recording: Any) -> Scene:
        """Return what the `scene` stage finds in one recording, path or array."""
        recording, count = self._request(recording)
        # Ranges and written parts already say who plays, unless they leave a rest.
        is_written = any(note[0] != UNKNOWN for note in recording.notes or ())
        has_rest = rest_of(recording) is not None
        is_told = bool(recording.pitch_ranges or (is_written and count)) and not has_rest
        if not is_told:
            evidence = "auto" if has_rest or count is None else count
            recording = recording.replace(**make_hints(evidence, instruments=recording.instruments))
        stage = self._scene_stage(find_players=not is_told)
        find = partial(predicted, "scene stage", stage, recording, as_scene)
        if self.memory is None:
            return find()
        key = settings_of(stage), digest(checkpoint_of(stage)), recording
        return remembered(self.memory, key, find)

    def choose(self, recording: Any, *, scene: Scene | None = None) -> Choice:
        """Return the method for one recording, path or array, and what sounds in it.

        A `scene` that is given, such as a corrected one from `scene_of`, is taken as it is. There
        is a warning where the hints do not fit it.
        """
        recording, count = self._request(recording)
        scene = self.scene_of(recording) if scene is None else as_scene(scene)
        is_checked = self.voice_threshold is not None or not self.pretrained
        has_voices = partial(self._has_voices, recording, scene) if is_checked else None
        settings = self.polyphony, self.pretrained, self.position_threshold, has_voices
        plan = Planner(recording, scene, count, *settings).plan()
        if _fixes_sources(getattr(self, plan.method)):
            plan = as_asked(plan, recording)
        for doubt in doubts_of(recording, scene, plan):
            warnings.warn(doubt, DoubtWarning, stacklevel=2)
        reason = reason_for(recording, scene, plan, is_counted=count is None)
        return Choice.of(reason, self._pipeline(plan), scene, plan)

    def _request(self, recording: Any) -> tuple[Any, int | None]:
        """Return the recording with our hints, and the count, or None if it is to be found."""
        self._check_parameters()
        recording = analysed(recording, self.sample_rate)
        recording = recording.replace(**self._effective_hints(recording._hints))
        if planned_count(self, recording._hints) == "auto":
            return recording, None
        count = source_count(self, recording.n_sources)
        Instrumentation.of(count, recording.instruments)  # which refuses a list of another length
        return recording, count

    def _scene_stage(self, *, find_players: bool) -> Any:
        """A `SceneDetector` gets our weights where it has none of its own."""
        stage = getattr(self, "scene_", self.scene)
        if stage is not None and type(stage) is not SceneDetector:
            return stage
        stage = SceneDetector() if stage is None else stage
        if not (self.pretrained and stage.pretrained):
            return SceneDetector(find_players=find_players, pretrained=False)
        networks = checkpoint_of(self) | self._networks() | stage._networks()
        return detector_of_scenes(networks, find_players and stage.find_players)

    def _sound_stage(self) -> Any:
        """Return the stage that finds drums and noises, if there is one that can."""
        return self._scene_stage(find_players=False) if self.pretrained or self.scene else None

    def _has_voices(self, recording: AnalysedRecording, scene: Scene, n_pitched: int) -> bool:
        """Whether tracked voices reach `voice_threshold`."""
        n_voices = max(n_pitched, len(scene.players))
        if self.polyphony is not None:
            n_voices = int(np.resize(self.polyphony, n_pitched).sum())
        fraction = recording.analysis.voices.explained(min(n_voices, MOST_VOICES))
        least = _LEAST_EXPLAINED if self.voice_threshold is None else self.voice_threshold
        return n_pitched <= MOST_VOICES and fraction > 0 and fraction >= least

    def _pipeline(self, plan: Plan) -> Pipeline:
        """Give each step of the recipe our settings, where it has left its own at the default."""
        given, count = getattr(self, plan.method), plan.settings["n_sources"]
        pipeline: Pipeline = chosen_recipe(plan.method, count) if given is None else copied(given)
        sounds = self._sound_stage()
        settings = {name: getattr(self, name) for name in _PASSED_ON} | plan.settings
        settings |= {"noise": plan.has_noise, "scene": sounds}
        settings["random_state"] = snapshot(self).random_state
        for step in (step for step in steps_of(pipeline) if isinstance(step, Step)):
            for name, default in inspect.signature(type(step)).parameters.items():
                if name in settings and repr(getattr(step, name)) == repr(default.default):
                    step.set_params(**{name: settings[name]})
        if pipeline.get_params().get("model__n_components") == CLUSTERED_COMPONENTS:
            pipeline.set_params(model__n_components=max(CLUSTERED_COMPONENTS, count))
        pipeline = pipeline if self.pretrained else _without_weights(pipeline)
        has_term = any(isinstance(step, VoiceNTF) and step.noise for step in steps_of(pipeline))
        cuts_noise = plan.has_noise and not has_term
        is_grouped = cuts_noise or list(plan.stems) != list(range(len(plan.stems)))
        if is_grouped:
            grouping = SourceGrouping(list(plan.stems), noise=cuts_noise, scene=sounds)
            pipeline.steps.insert(-1, ("grouping", grouping))
        return pipeline

    def _check_parameters(self) -> None:
        VoiceNTF(self.n_sources, polyphony=self.polyphony, align=self.align)._check_parameters()
        make_hints(self.n_sources, instruments=self.instruments)
        check_option("pretrained", self.pretrained, (False, True))
        check_stage("scene", self.scene)
        check_number("voice_threshold", self.voice_threshold, 0, 1, optional=True)
        check_number("position_threshold", self.position_threshold, 0, 1)
        check_sample_rate(self.sample_rate)
        check_memory(self.memory)
        self._check_training()
        for method in CHOSEN_METHODS:
            if not isinstance(recipe := getattr(self, method), Pipeline | None):
                raise ValueError(f"{method} must be a Pipeline, got {recipe!r}.")

    @property
    def _runs_network(self) -> bool:
        return bool(self.pretrained)

    def _inner_estimators(self) -> list[Any]:
        recipes = ((method, getattr(self, method)) for method in CHOSEN_METHODS)
        chosen = (chosen_recipe(method) if recipe is None else recipe for method, recipe in recipes)
        stages = [] if self.scene is None else [getattr(self, "scene_", self.scene)]
        return [*chosen, *stages] if self.pretrained else []

    def _effective_hints(self, hints: Hints) -> Hints:
        return hints if self.instruments is None else with_instruments(hints, self.instruments)

    def _tags(self, hints: Hints, tags: Tags) -> Tags:
        tags = Tags(chooses=True, takes_ranges=True, takes_notes=True, instruments=self.instruments)
        count = planned_count(self, self._effective_hints(hints))
        return tags._replace(n_sources=count, pretrained=self.pretrained, scene=self._sound_stage())

    def _apply(self, item: Any) -> Array:
        recording = analysed(item, self.sample_rate)
        return predicted_with(self.memory, self.choose(recording).pipeline, recording)


def _fixes_sources(recipe: Pipeline | None) -> bool:
    """Whether a user's recipe has its own say in what the sources are."""
    if recipe is not None and not isinstance(recipe[-1], Resynthesis):
        return True  # no step could sum them
    settings = {} if recipe is None else recipe.get_params()
    names = "n_sources", "instruments", "pitch_ranges"
    return any(
        value is not None
        and (key.endswith(names) or (key.endswith("polyphony") and np.ndim(value)))
        for key, value in settings.items()
    )


def _without_weights(pipeline: Pipeline) -> Pipeline:
    """Switch off our networks in a recipe. A detector or a refiner of the user's stays."""
    for name, step in list(pipeline.steps):
        if isinstance(step, VoiceNTF) and type(step.detector) in (NoneType, NoteDetector):
            step.set_params(detector="tracker")
        elif isinstance(step, SongNMF):
            step.set_params(pretrained=False)
        elif isinstance(step, Resynthesis):
            step.set_params(refine=False)
        elif isinstance(step, MaskRefiner) and step.estimator is None:
            pipeline.set_params(**{name: "passthrough"})
    return pipeline
