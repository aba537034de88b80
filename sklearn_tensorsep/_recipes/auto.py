"""The blind default, which picks a recipe for each recording."""

import inspect
from dataclasses import field
from functools import partial
from types import NoneType
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_memory

from .._core.defaults import DEFAULT_SAMPLE_RATE
from .._core.lazy import LazySequence
from .._core.public import parameters, public, shares_parameters
from .._core.steps import Step, copied, snapshot, source_count, steps_of
from .._core.tags import Tags
from .._core.threads import own_threads
from .._core.validation import Array, check_number, check_option, check_sample_rate
from .._data.hints import Hints, make_hints, with_instruments
from .._data.recording import Recording
from .._measurements.analysis import analysed
from .._measurements.survey import Survey, counted_sources, planned_count
from .._models.songs.song_nmf import SongNMF
from .._models.voices.voice_ntf import VoiceNTF
from .._refining.mask_refiner import MaskRefiner
from .._stages.assigner import note_labels
from .._stages.notes import NoteDetector
from .._synthesis.resynthesis import Resynthesis, Separator
from .._training.corpus import Corpus, needed_stems
from .._training.labels import named_parts, unlabelled
from .._training.trainable import CHECKPOINT_PARAMETERS, Trainable, checkpoint_of
from .chooser import Chooser, plural
from .names import CHOSEN_METHODS
from .table import CLUSTERED_COMPONENTS, chosen_recipe

_PASSED_ON = "instruments", "polyphony", "align", "sample_rate", "memory", "verbose"


@public()
class Choice(NamedTuple):
    """What `AutoSeparator` chose for a recording.

    Attributes
    ----------
    method : str
        The recipe's name.
    reason : str
        Why, in one line.
    pipeline : sklearn.pipeline.Pipeline
        The recipe with its settings, which gives the same stems as `AutoSeparator.predict`.
    """

    method: str
    reason: str
    pipeline: Pipeline


@public()
@shares_parameters(CHECKPOINT_PARAMETERS)
@parameters
class AutoSeparator(Trainable, Separator):
    """Separate each recording by the method that suits it, judged from its audio and hints alone.

    It takes the song's model for a singer with a band, position where every source has its own,
    notes and their players for ensembles (with position and drums where there are any), the drum
    split for any other dense mix with drums, and clustering where nothing else fits. `choose` says
    which, what was detected, and how surely. It needs no `fit`.

    Its own networks are the source counter and the drum detector. The others belong to its recipes.

    Parameters
    ----------
    n_sources : int or "auto", optional
        By default the recording's hint, else the count that all training recordings shared,
        else 2. `"auto"` counts them.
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
    voice_threshold : float, optional
        `voices` is used only if tracked voices explain this fraction of the spectral peaks. By
        default it is used wherever notes are detected, and without `pretrained` it is 0.5.
    position_threshold : float, default=0.6
        Position alone is used if one direction per source holds this fraction of the bins that
        have a single source.
    voices, song, panned, drums, spiertz : Pipeline, optional
        The recipes that it chooses among, so that `voices__synthesis__power` can be set or
        searched. `make_separator("auto")` fills them in. The count, the seed and the other
        parameters here reach the chosen recipe wherever you have left its own as they were.
    sample_rate : int, default=44100
        The rate of bare arrays.
    {shared}
    random_state : int or RandomState, optional
        The seed.
    memory : str or joblib.Memory, optional
        Where to cache factorisations.
    verbose : bool, default=False
        Whether to show progress.

    Attributes
    ----------
    checkpoint_ : Checkpoint
        The weights that `fit` has trained or loaded, with their record.
    loss_curve_, validation_curve_, n_iter_, best_iter_ : dict
        As in `NoteDetector`, for each of `"count"` and `"drums"` that `fit` has trained.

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
    _network_names = ("count", "scene")

    n_sources: int | str | None = field(default=None, kw_only=False)
    instruments: Any = None
    polyphony: Any = None
    align: bool = False
    pretrained: bool = True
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
        trains the source counter on the tracks that have no stem for the rest, and the drum
        detector if any have a stem of drums. Both need the true stems `y`.
        """
        super().fit(X, y)
        items = self._checked(X)
        to_train = _trainable_on(items) if self._start_fit("pretrained=False") else []
        stems = needed_stems(self, y) if to_train else None
        recordings = LazySequence(
            partial(analysed, sample_rate=self.sample_rate), items, Recording, ""
        )
        for method in CHOSEN_METHODS:
            if (recipe := getattr(self, method)) is not None:
                recipe.fit(recordings, y)
        if to_train:
            self._train(*(self._job(name, items, stems) for name in to_train))
        return self

    def _job(self, network: str, X: Any, y: Any) -> tuple[Any, Corpus]:
        from .._training.tasks.count import CountTask
        from .._training.tasks.scene import SceneTask

        if network == "scene":
            return SceneTask(), Corpus(X, y, unlabelled, self.sample_rate)
        labels = note_labels(networks := checkpoint_of(self), needs_players=True)
        return CountTask(networks), Corpus(X, y, labels, self.sample_rate)

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A recipe that is None becomes the usual one when its steps are set."""
        for method in {name.partition("__")[0] for name in params if "__" in name}:
            if method in CHOSEN_METHODS and params.get(method, getattr(self, method)) is None:
                params[method] = chosen_recipe(method)
        return super().set_params(**params)  # type: ignore[no-any-return]

    def choose(self, recording: Any) -> Choice:
        """Return the method for one recording, path or array, with the reason for it."""
        self._check_parameters()
        recording = analysed(recording, self.sample_rate)
        recording = recording.replace(**self._effective_hints(recording._hints))
        is_counted = planned_count(self, recording._hints) == "auto"
        count = source_count(self, recording.n_sources)
        networks = self._networks() | checkpoint_of(self) if self.pretrained else None
        with own_threads():
            count = counted_sources(recording, networks) if is_counted else count
            survey = Survey(recording.analysis, networks, count)
            thresholds = self.voice_threshold, self.position_threshold
            plan = Chooser(recording, survey, count, self.polyphony, *thresholds).plan()
        reason = f"counted {plural(count, 'source')}; " * is_counted + plan.reason
        return Choice(plan.method, reason, self._pipeline(plan.method, count, plan.settings))

    def _pipeline(self, method: str, count: int, planned: dict[str, Any]) -> Pipeline:
        """Give each step of the recipe our settings, where it has left its own at the default."""
        given = getattr(self, method)
        pipeline: Pipeline = chosen_recipe(method, count) if given is None else copied(given)
        settings = {name: getattr(self, name) for name in _PASSED_ON} | planned
        settings |= {"n_sources": count, "random_state": snapshot(self).random_state}
        for step in (step for step in steps_of(pipeline) if isinstance(step, Step)):
            for name, default in inspect.signature(type(step)).parameters.items():
                if name in settings and repr(getattr(step, name)) == repr(default.default):
                    step.set_params(**{name: settings[name]})
        if pipeline.get_params().get("model__n_components") == CLUSTERED_COMPONENTS:
            pipeline.set_params(model__n_components=max(CLUSTERED_COMPONENTS, count))
        return pipeline if self.pretrained else _without_weights(pipeline)

    def _check_parameters(self) -> None:
        VoiceNTF(self.n_sources, polyphony=self.polyphony, align=self.align)._check_parameters()
        make_hints(self.n_sources, instruments=self.instruments)
        check_option("pretrained", self.pretrained, (False, True))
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

    def _inner_estimators(self) -> list[Pipeline]:
        recipes = ((method, getattr(self, method)) for method in CHOSEN_METHODS)
        chosen = (chosen_recipe(method) if recipe is None else recipe for method, recipe in recipes)
        return list(chosen) if self.pretrained else []

    def _effective_hints(self, hints: Hints) -> Hints:
        return hints if self.instruments is None else with_instruments(hints, self.instruments)

    def _tags(self, hints: Hints, tags: Tags) -> Tags:
        tags = Tags(chooses=True, takes_ranges=True, takes_notes=True, instruments=self.instruments)
        count = planned_count(self, self._effective_hints(hints))
        return tags._replace(n_sources=count, pretrained=self.pretrained)

    def _apply(self, item: Any) -> Array:
        recording = analysed(item, self.sample_rate)
        return self.choose(recording).pipeline.predict([recording])[0]


def _trainable_on(X: Any) -> list[str]:
    """Return those of the counter and the drum detector that these tracks can teach."""
    can_count = any("rest" not in named_parts(item) for item in X)
    has_drums = any("drums" in named_parts(item) for item in X)
    if not (can_count or has_drums):
        raise ValueError(
            "AutoSeparator has nothing to learn from these tracks: none has a stem of drums, and "
            "each has a stem for the rest, so its players cannot be counted."
        )
    return ["count"] * can_count + ["scene"] * has_drums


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
