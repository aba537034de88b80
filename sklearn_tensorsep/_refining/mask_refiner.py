"""A step between a model and resynthesis that predicts each bin's masks."""

from collections.abc import Iterator
from dataclasses import field, replace
from typing import Any, Self

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import linear_sum_assignment
from sklearn.base import clone, is_regressor
from sklearn.utils import check_random_state

from .._analysis.masks import soft_masks
from .._core.items import describe, origins
from .._core.public import parameters, public
from .._core.steps import Step
from .._core.threads import each_in_parallel, own_threads
from .._core.validation import Array, check_integer
from .._data.decomposition import Decomposition
from .._data.instruments import SONG_PARTS
from .._data.true_stems import check_trained, checked_stems
from .._networks.checkpoints import Checkpoint, weights_of
from .._training.corpus import check_named, needed_stems
from .._training.labels import unlabelled
from .._training.trainable import Trainable, documents_training
from .._training.upstream import Upstream
from .mask_features import CENTRES, Features
from .song_network import song_masks

_EMPHASIS = 0.7  # a bin is drawn in proportion to its power to this
_BATCH = 256  # frames that a regressor predicts at once


@public()
@documents_training
@parameters
class MaskRefiner(Trainable, Step):
    """Correct each source's mask in each bin, by the decomposition and by features of the mixture.

    The features are the level around the bin, and how unsteady, new and central its sound is. The
    result is the same decomposition with `masks`, which `Resynthesis` applies.

    Parameters
    ----------
    estimator : scikit-learn regressor, optional
        By default, the network for songs that ships with the package. That needs no `fit`, but it
        needs a model that knows a song's parts, such as `SongNMF`. A regressor works behind any
        model or cluster step, and `fit` trains it on your own multitracks.
    n_samples : int, default=20000
        The bins that `fit` draws from each recording for a regressor, the loud ones more often.
    {training}

    Attributes
    ----------
    estimator_ : regressor
        The fitted clone. From a row for one source in one bin, it predicts what the model's
        mask lacks. So it serves any number of sources.
    {trained}

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn_tensorsep import make_separator
    >>> pipeline = make_separator("song").set_params(refiner__estimator=Ridge())
    """

    _takes = Decomposition
    _gives = Decomposition
    _network_names = ("song",)

    estimator: Any = field(default=None, kw_only=False)
    n_samples: int = 20000

    def fit(self, X: Any, y: Any = None) -> Self:
        """Train the regressor if there is one, or the network if `max_iter` is above 0.

        Parameters
        ----------
        X : sequence of Decomposition
            Of mixtures. For a regressor, they are grouped into as many sources as each has stems.
        y : sequence of arrays of shape (n_sources, [n_channels,] n_samples)
            The true stems, in any order. For a regressor, each is matched to the source that is
            most like it. For the network, the recordings' instruments or names say which it is.
        """
        self.__dict__.pop("estimator_", None)
        super().fit(X, y)
        if self._start_fit("a regressor as estimator"):
            from .song_task import SongTask

            before = Upstream(X)
            corpus = before.corpus(needed_stems(self, y), unlabelled)
            check_named(self, corpus.X, *SONG_PARTS[:-1])
            self._train((SongTask(before.decompose, part_masks), corpus))
        if self.estimator is None:
            return self
        if y is None:
            raise ValueError("MaskRefiner trains its estimator on true stems: call fit(X, y).")
        items, random = self._checked(X), check_random_state(self.random_state)
        examples: list[tuple[Array, Array]] = []
        for index, (origin, stems) in enumerate(zip(origins(items), y, strict=True)):
            examples += self._examples(items[index], stems, describe(origin, index), random)
        rows, targets = map(np.concatenate, zip(*examples, strict=True))
        self.estimator_ = clone(self.estimator).fit(rows, targets)
        return self

    def transform(self, X: Any) -> Any:
        """Return a lazy sequence of the decompositions, with their `masks`."""
        if self.estimator is not None:
            check_trained(self, "estimator_", self._checked(X))
        return super().transform(X)

    @property
    def _runs_network(self) -> bool:
        return self.estimator is None

    def _check_parameters(self) -> None:
        is_estimator = hasattr(self.estimator, "fit") and not isinstance(self.estimator, type)
        if self.estimator is not None and not (is_estimator and is_regressor(self.estimator)):
            raise TypeError(f"estimator must be a scikit-learn regressor, got {self.estimator!r}.")
        check_integer("n_samples", self.n_samples)
        self._check_training()

    def _examples(
        self, item: Decomposition, stems: Any, label: str, random: np.random.RandomState
    ) -> Iterator[tuple[Array, Array]]:
        stems = checked_stems(stems, item.spectrogram.recording, label)
        if len(stems) != item.n_sources:
            raise ValueError(
                f"There are {len(stems)} stems for {label}, but its decomposition has "
                f"{item.n_sources} sources. Set n_sources, or put a cluster step before this one."
            )
        features = Features(item.spectrogram)
        pooled = np.array([features.pooled(mask) for mask in _source_masks(item)])
        truths = np.array([features.true_mask(stem.astype(np.float32)) for stem in stems])
        odds = features.power.astype(float) ** _EMPHASIS
        agreement = np.tensordot(pooled * odds, truths, ((1, 2), (1, 2)))
        misses = truths[linear_sum_assignment(agreement, maximize=True)[1]] - pooled
        drawn = random.choice(odds.size, self.n_samples, p=odds.ravel() / odds.sum())
        for maps, miss in zip(_maps(item, features, pooled), misses, strict=True):
            yield np.column_stack([column.flat[drawn] for column in maps]), miss.flat[drawn]

    def _apply(self, item: Decomposition) -> Decomposition:
        if item.n_sources == 1:
            return item
        if self.estimator is None:
            with own_threads():
                return replace(item, masks=_refined_song_masks(item, self._networks()))
        features, masks = Features(item.spectrogram), _source_masks(item)
        pooled = np.array([features.pooled(mask) for mask in masks])
        for mask, bands, maps in zip(masks, pooled, _maps(item, features, pooled), strict=True):
            refined = bands + self._predicted(maps)
            mask[:] = features.spread(refined.clip(0), bands, mask)
        return replace(item, masks=_normalised(masks))

    def _predicted(self, maps: list[Array]) -> Array:
        spans = (slice(start, start + _BATCH) for start in range(0, len(maps[0]), _BATCH))
        tables = (np.column_stack([column[span].ravel() for column in maps]) for span in spans)
        return np.concatenate(list(map(self.estimator_.predict, tables))).reshape(maps[0].shape)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = self.estimator is not None
        tags.requires_fit = tags.requires_fit or tags.target_tags.required
        return tags


def _maps(item: Decomposition, features: Features, pooled: Array) -> Iterator[list[Array]]:
    """Yield each source's columns: its own features, the song's parts in it, and the mixture's."""
    common, parts = features.of_mixture(), item._song_parts()
    contents = np.zeros((len(pooled), len(SONG_PARTS)))
    if parts is not None:
        contents = np.eye(item.n_sources)[item.labels].T @ parts.T / parts.sum(axis=1)
    for mask, content in zip(pooled, contents, strict=True):
        around = [uniform_filter1d(mask, size, axis) for size in (3, 15) for axis in (0, 1)]
        fixed = (np.float32(value) for value in (*content, np.log2(CENTRES / 500 + 0.05)))
        constants = [np.broadcast_to(value, mask.shape) for value in fixed]
        yield [mask, *features.of_source(mask), *around, *constants, *common]


def _refined_song_masks(item: Decomposition, networks: Checkpoint) -> Array:
    """Refine the four parts, and give each to the sources that hold its components."""
    parts = _song_parts(item)
    features, masks = Features(item.spectrogram), part_masks(item)
    pooled = np.array(each_in_parallel(features.pooled, masks))

    def refine(part: int) -> None:
        masks[part] = features.spread(refined[part], pooled[part], masks[part])

    refined = song_masks(weights_of(networks, "song"), features, pooled, item._melody())
    each_in_parallel(refine, range(len(masks)))
    shares = item._shares()
    sources = np.zeros((len(shares), *masks.shape[1:]), masks.dtype)
    for part, mask in zip(parts, masks, strict=True):
        held = np.moveaxis(np.moveaxis(shares, 1, -1) * part, -1, 1)
        holders = np.flatnonzero(held.reshape(len(held), -1).any(axis=1))
        if len(holders):
            sources[holders] += mask * (_masks_of(item, held[holders]) if len(holders) > 1 else 1)
    return _normalised(sources)


def part_masks(item: Decomposition) -> Array:
    """Return the masks of a song's four parts in the STFT's bins."""
    return _masks_of(item, _song_parts(item).astype(np.float32))


def _song_parts(item: Decomposition) -> Array:
    if (parts := item._song_parts()) is None:
        raise ValueError(
            "MaskRefiner's pretrained weights are for a model of songs, such as SongNMF, or a "
            "StemModel whose instruments are a song's parts. Behind "
            f"{type(item.model).__name__}, give it a regressor as estimator, and call fit(X, y)."
        )
    return parts


def _source_masks(item: Decomposition) -> Array:
    return _masks_of(item, item._shares()) if item.masks is None else item.masks.copy()


def _masks_of(item: Decomposition, groups: Array) -> Array:
    """Return the Wiener masks of groups of components, (n_groups, n_frames, n_linear_bins)."""
    magnitudes = each_in_parallel(lambda group: item._magnitude(group).sum(axis=1), groups)
    return soft_masks(np.array(magnitudes)[:, :, None], 2)[:, :, 0]


def _normalised(masks: Array) -> Array:
    masks += 1e-12
    masks /= masks.sum(axis=0)
    return masks
