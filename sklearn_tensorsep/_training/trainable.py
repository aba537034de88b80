"""What every class with a network shares: its parameters, where its weights are, and its fit."""

import os
import warnings
from collections.abc import Iterator
from importlib import import_module
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils import check_random_state

from .._core.public import parameters, shares_parameters
from .._core.steps import Step, steps_of
from .._core.validation import Seed, check_integer, check_number, check_option
from .._io.files import shown
from .._networks.checkpoints import SHIPPED, Checkpoint, only

if TYPE_CHECKING:
    from .corpus import Corpus
    from .tasks.base import Task

T = TypeVar("T")

CHECKPOINT_PARAMETERS = """
    checkpoint : path, Checkpoint or "random", optional
        The weights to use, and to start training from. By default the shipped ones. With
        `"random"`, training starts from nothing.
    max_iter : int, default=0
        The most steps for which `fit` trains the network. Above 0 it needs the extra `train`.
    learning_rate : float, optional
        The highest rate. By default a low one that adapts trained weights, or a high one for
        `"random"`.
    retention : float, default=0.5
        How far training holds on to the starting weights, so that they still serve other music. The
        result is drawn back to them by this fraction, and for ensembles this fraction of the
        examples are made-up ones. 0 adapts the network fully to your tracks.
    early_stopping : bool, default=True
        Whether to stop once the loss on held-out audio no longer falls, and keep the weights with
        the lowest, which may be the starting ones. Otherwise the last are kept.
"""
_PARAMETERS = (
    CHECKPOINT_PARAMETERS
    + """\
    random_state : int or RandomState, optional
        The seed of training.
    verbose : bool, default=False
        Whether to show the progress of training.
"""
)
_ATTRIBUTES = """
    checkpoint_ : Checkpoint
        The weights that `fit` has trained or loaded, with their record.
    loss_curve_ : ndarray of shape (n_steps,)
        The loss on the examples of each step.
    validation_curve_ : ndarray of shape (n_checks, 2)
        Rows of (step, loss on the audio that was held out). The first is of the starting weights.
    n_iter_, best_iter_ : int
        The steps that were taken, and the step whose weights were kept: 0 for the starting ones.
"""
_FITTED = "checkpoint_", "loss_curve_", "validation_curve_", "n_iter_", "best_iter_"


def documents_training(cls: type[T]) -> type[T]:
    """Describe the shared parameters and attributes at `{training}` and `{trained}`."""
    described = shares_parameters(_PARAMETERS, "{training}")(cls)
    return shares_parameters(_ATTRIBUTES, "{trained}")(described)


@parameters
class Trainable(BaseEstimator):
    """A class with a network. Its `fit` calls `_start_fit`, and then `_train` if that says so."""

    _network_names: ClassVar[tuple[str, ...]]

    checkpoint: Any = None
    max_iter: int = 0
    learning_rate: float | None = None
    retention: float = 0.5
    early_stopping: bool = True
    random_state: Seed = None
    verbose: bool | int = False

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A new `checkpoint` replaces what `fit` has loaded or trained."""
        if "checkpoint" in params:
            self._forget_weights()
        return super().set_params(**params)  # type: ignore[no-any-return]

    @property
    def _runs_network(self) -> bool:
        return True

    @property
    def _learns(self) -> bool:
        return bool(self.max_iter) and self._runs_network

    @property
    def _is_from_nothing(self) -> bool:
        return isinstance(self.checkpoint, str) and self.checkpoint == "random"

    def _check_training(self) -> None:
        check_integer("max_iter", self.max_iter, 0)
        check_number("learning_rate", self.learning_rate, 0, 1, above=True, optional=True)
        check_number("retention", self.retention, 0, 1)
        check_option("early_stopping", self.early_stopping, (False, True))
        check_random_state(self.random_state)
        if not isinstance(self.checkpoint, str | os.PathLike | Checkpoint | None):
            raise ValueError(
                f"checkpoint must be a path, a Checkpoint or 'random'; got {self.checkpoint!r}."
            )
        if self._is_from_nothing and not self.max_iter:
            raise ValueError("checkpoint='random' is a start for training: set max_iter above 0.")
        self._known_networks()

    def _known_networks(self) -> Checkpoint:
        """Return what `fit` has left, or else what `checkpoint` holds."""
        if "checkpoint_" in vars(self):
            return self.checkpoint_
        if self.checkpoint is None or self._is_from_nothing:
            return SHIPPED
        is_loaded = isinstance(self.checkpoint, Checkpoint)
        given: Checkpoint = self.checkpoint if is_loaded else Checkpoint.load(self.checkpoint)
        if not given.weights.keys() & set(self._network_names):
            raise ValueError(
                f"{type(self).__name__} needs the network "
                f"{' or '.join(map(repr, self._network_names))}, but "
                f"{'the checkpoint' if is_loaded else shown(self.checkpoint)} holds "
                f"{', '.join(map(repr, given.weights)) or 'none'}."
            )
        return given

    def _networks(self) -> Checkpoint:
        """Return the weights to predict with."""
        if self.max_iter and "checkpoint_" not in vars(self):
            problem = f"This {type(self).__name__} has max_iter={self.max_iter}, but is not fitted"
            if self._is_from_nothing:
                raise NotFittedError(f"{problem}, so it has no weights. Call fit.")
            warnings.warn(f"{problem}, so it uses its starting weights.", stacklevel=2)
        return self._known_networks()

    def _forget_weights(self) -> None:
        for name in _FITTED:
            self.__dict__.pop(name, None)

    def _start_fit(self, switch: str = "") -> bool:
        """Load the checkpoint, so that a saved estimator needs no file. Return whether to train.

        `switch` is the setting by which the network may be off.
        """
        self._forget_weights()
        self._check_parameters()
        if not self._learns:
            if self.max_iter:
                warnings.warn(
                    f"{type(self).__name__} has max_iter={self.max_iter}, but with {switch} it has "
                    "no network to train.",
                    stacklevel=3,
                )
            if self.checkpoint is not None:
                self.checkpoint_: Checkpoint = self._known_networks()
            return False
        try:
            import_module("torch")
        except ImportError as error:
            raise ImportError(
                f"{type(self).__name__}(max_iter={self.max_iter}) trains a network, which needs "
                "PyTorch. Install the extra 'train', as by: pip install \".[train]\""
            ) from error
        return True

    def _train(self, *jobs: tuple["Task", "Corpus"], behind: Checkpoint = SHIPPED) -> None:
        """Train each task's network. `behind` holds those whose outputs they read."""
        from .descent import Settings, train

        networks, runs = self._known_networks() | behind, {}
        for task, corpus in jobs:
            start = None if self._is_from_nothing else networks
            seed = self.random_state
            if not isinstance(seed, Integral):
                seed = check_random_state(seed).randint(2**31 - 1)
            rate = float(self.learning_rate or task.rates[start is None])
            retention = float(self.retention) if start else 0.0
            settings = Settings(
                int(self.max_iter), rate, retention, bool(self.early_stopping), int(seed)
            )
            runs[task.name] = run = train(task, corpus, start, settings, bool(self.verbose))
            networks |= run.checkpoint
        self.checkpoint_ = networks
        for name in _FITTED[1:]:
            values = {network: getattr(run, name[:-1]) for network, run in runs.items()}
            is_single = len(self._network_names) == 1
            setattr(self, name, values[self._network_names[0]] if is_single else values)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = tags.requires_fit or self._is_from_nothing
        return tags


def trainables_in(estimator: Any) -> Iterator[Trainable]:
    """Yield the estimators whose networks run when a separator predicts, at any depth."""
    for step in steps_of(estimator):
        if isinstance(step, Step):
            inner = step._inner_estimators()
        else:  # a search that is not fitted, or a FrozenEstimator
            inner = [step.estimator] if hasattr(step, "estimator") else []
        for part in inner:
            yield from trainables_in(part)
        if isinstance(step, Trainable) and step._runs_network:
            yield step


def checkpoint_of(estimator: Any) -> Checkpoint:
    """Return the weights that an estimator has trained or was given, ready to be saved.

    Parameters
    ----------
    estimator : estimator
        A class with a network, a pipeline, an `AutoSeparator` or a fitted search.

    Returns
    -------
    Checkpoint
        It leaves out the networks that still have their shipped weights.

    Examples
    --------
    >>> checkpoint_of(NoteDetector(checkpoint=Checkpoint.load())).weights["notes"]["read"].ndim
    2
    """
    given, chosen = Checkpoint(), Checkpoint()
    for stage in trainables_in(estimator):
        # A stage's checkpoint may also hold another stage's network, from before that was trained.
        given |= (networks := stage._known_networks())
        chosen |= only(networks, *stage._network_names)
    return given | chosen
