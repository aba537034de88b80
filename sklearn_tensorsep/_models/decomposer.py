"""The model step of a pipeline: it fits a clone of itself to each spectrogram."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import dropwhile
from operator import attrgetter
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_memory

from .._core.caching import remembered, settings_of
from .._core.defaults import DEFAULT_HOP_SECONDS, DEFAULT_SAMPLE_RATE
from .._core.items import origins
from .._core.lazy import LazySequence
from .._core.public import parameters
from .._core.steps import Step, source_count
from .._core.tags import Tags
from .._core.validation import Array
from .._data.decomposition import Covariances, Decomposition, Partials, Timbres, Tones
from .._data.hints import Hints, make_hints, source_names_of, with_instruments
from .._data.melody import Melody
from .._data.recording import Recording
from .._data.spectrogram import Spectrogram
from .._measurements.analysis import analysed
from .._measurements.survey import counted_sources, planned_count
from .._networks.checkpoints import Checkpoint, digest
from .._training.trainable import checkpoint_of


@dataclass(frozen=True)
class Context:
    """What is known beside the array. `spectrogram` is None for a bare one."""

    spectrogram: Spectrogram | None
    hints: Hints
    n_sources: int

    @property
    def power(self) -> float:
        """1 where the data are magnitudes, and 2 where they are powers."""
        return 1.0 if self.spectrogram is None else float(self.spectrogram.power)

    @property
    def frame_seconds(self) -> float:
        if self.spectrogram is None:
            return DEFAULT_HOP_SECONDS
        return self.spectrogram.hop_length / self.spectrogram.sample_rate

    def frequencies(self, n_bins: int, sample_rate: int = DEFAULT_SAMPLE_RATE) -> Array:
        """Return the bins in hertz. Those of a bare array span 0 to half of `sample_rate`."""
        if self.spectrogram is None:
            return np.linspace(0, sample_rate / 2, n_bins)
        return self.spectrogram.frequencies


@parameters
class Decomposer(Step):
    """Subclasses write `_fit`, and the face that `Decomposition` shows.

    That face is `gains_`, `_spectra`, `_envelopes` and `_render`, and what else the model knows.
    """

    _takes = Spectrogram
    _gives = Decomposition
    _yields_sources: ClassVar[bool] = False
    _renders_parts: ClassVar[bool] = False  # whether its sources are finer than its components
    # Which of the kinds in `_analysis.quality` it counts as. With None its stems are not judged.
    _kind_of_method: ClassVar[str | None] = "paper"
    # The parameters that take an estimator, and the attribute for the fitted clone of each.
    _stages: ClassVar[dict[str, str]] = {}

    memory: Any = None

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the source count that the recordings share, and train the stages on them."""
        self._forget()
        super().fit(X, y)
        recordings: Sequence[Any] = origins(X := self._checked(X))
        if not all(isinstance(recording, Recording) for recording in recordings):
            recordings = LazySequence(attrgetter("recording"), X, Recording, "")
        for name, fitted in self._stages.items():
            if hasattr(stage := getattr(self, name), "fit"):
                (stage := self._in_place(name, clone(stage, safe=False))).fit(recordings, y)
                setattr(self, fitted, stage)
        return self

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A changed stage, and any after it, loses what `fit` has taught it."""
        changed = {key.partition("__")[0] for key in params}
        for name in dropwhile(lambda name: name not in changed, self._stages):
            self.__dict__.pop(self._stages[name], None)
        return super().set_params(**params)  # type: ignore[no-any-return]

    def _stage(self, name: str) -> Any:
        return getattr(self, self._stages[name], getattr(self, name))

    def _in_place(self, name: str, stage: Any) -> Any:
        """Return a stage with what it takes from the model and from the stages before it."""
        return stage

    def _inner_estimators(self) -> Sequence[Any]:
        return [self._stage(name) for name in self._stages]

    def _forget(self) -> None:
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)

    def _apply(self, item: Spectrogram) -> Decomposition:
        self._check_scale(item.scale)
        model, item = self._fresh_clone(), item._centred or item
        X = item.magnitude
        model.frame_shape_ = X.shape[2:] if X.shape[1] == 1 else X.shape[1:]
        model.n_features_in_ = model.frame_shape_[0]
        model._fit_cached(X, self._context(item, item.recording._hints), {})
        decomposition = Decomposition(item, model)
        return decomposition.regroup(model._shares()) if self._yields_sources else decomposition

    def _fresh_clone(self) -> Self:
        """Stages are not cloned, since they may have been trained before they were given."""
        stages = {name: self._stage(name) for name in self._stages}
        return type(self)(**self.get_params(deep=False) | stages)

    def _effective_hints(self, hints: Hints) -> Hints:
        instruments = getattr(self, "instruments", None)
        return hints if instruments is None else with_instruments(hints, instruments)

    def _context(self, spectrogram: Spectrogram | None, hints: Hints) -> Context:
        if planned_count(self, hints := self._effective_hints(hints)) != "auto":
            return Context(spectrogram, hints, source_count(self, hints["n_sources"]))
        if spectrogram is None:
            raise ValueError("n_sources='auto' needs recordings to count in, not an array.")
        count = counted_sources(analysed(spectrogram), self._survey_networks)
        return Context(spectrogram, hints, count)

    def _fit_cached(self, X: Array, context: Context, start: dict[str, Any]) -> None:
        if self.memory is None:
            self._fit(X, context, **start)
            return

        def fitted_attributes() -> dict[str, Any]:
            self._fit(X, context, **start)
            parameters = self.get_params(deep=False)
            return {name: value for name, value in vars(self).items() if name not in parameters}

        # The weights count by their content, since a file may be written anew.
        key = settings_of(self), digest(checkpoint_of(self)), X, context, start
        self.__dict__.update(remembered(self.memory, key, fitted_attributes))

    def _check_parameters(self) -> None:
        check_memory(self.memory)
        make_hints(getattr(self, "n_sources", None), instruments=getattr(self, "instruments", None))

    @property
    def _is_pretrained(self) -> bool:
        return True

    @property
    def _survey_networks(self) -> Checkpoint | None:
        """The weights by which the model counts sources and detects drums, if it may use any."""
        return checkpoint_of(self) if self._is_pretrained else None

    def _source_kinds(self, hints: Hints) -> Sequence[Hashable]:
        """What fixes each source's place, if the model follows these hints."""
        return ()

    def _tags(self, hints: Hints, tags: Tags) -> Tags:
        settings, hints = self.get_params(deep=False), self._effective_hints(hints)
        # With no cluster step after it, each component is a stem.
        count = planned_count(self, hints) if self._yields_sources else settings.get("n_components")
        kinds = self._source_kinds(hints)
        is_named = kinds and settings.get("pitch_ranges") is None
        return tags._replace(
            n_sources=count,
            kinds=kinds,
            source_names=source_names_of(hints) if is_named else None,
            instruments=settings.get("instruments"),
            takes_ranges="pitch_ranges" in settings,
            pretrained=self._is_pretrained,
        )

    def _fit(self, X: Array, context: Context) -> None:
        """Fit (n_frames, n_channels, n_bins) data, and set `gains_` among the rest."""
        raise NotImplementedError

    def _spectra(self) -> Array:
        raise NotImplementedError

    def _envelopes(self) -> Array:
        raise NotImplementedError

    def _render(self, share: Array) -> Array:
        """Sum the components, each weighed by a number or by one per bin, in X's shape."""
        raise NotImplementedError

    def _shares(self) -> Array:
        """For a model that yields sources: (n_sources, n_components)."""
        return np.eye(len(self.gains_))

    def _piano_roll(self) -> tuple[Array, Array] | None:
        return None

    def _partials(self, component: int) -> Partials | None:
        """A component's sinusoids, before its channel gains; None if it is not made of any."""
        return None

    def _tones(self) -> Tones | None:
        """The notes whose phases can be followed; None if the model knows no pitch contours."""
        return None

    def _covariances(self) -> Covariances | None:
        """The jointly diagonal spatial covariances, if the model has fitted any."""
        return None

    def _song_parts(self) -> Array | None:
        """(4, n_components): which are vocals, drums, bass and other; None if that is unknown."""
        return None

    def _timbres(self) -> Timbres | None:
        return None

    def _losses(self) -> Array | None:
        """The cost after each iteration, if one fit made the model."""
        return vars(self).get("loss_curve_")

    def _melody(self) -> Melody | None:
        return None
