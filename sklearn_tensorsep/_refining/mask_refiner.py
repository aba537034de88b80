"""A step between a model and resynthesis that predicts each bin's shares."""

from collections.abc import Iterator
from dataclasses import field, replace
from typing import Any, Self

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import linear_sum_assignment
from sklearn.base import clone, is_regressor
from sklearn.utils import check_random_state

from .._core.items import describe, origins
from .._core.public import parameters, public
from .._core.steps import Step
from .._core.threads import each_in_parallel, own_threads
from .._core.validation import Array, Seed, check_integer
from .._data.decomposition import Decomposition
from .._data.instruments import SONG_PARTS
from .._data.true_stems import check_trained, checked_stems
from .._synthesis.masks import soft_masks
from .cues import CENTRES, Cues
from .song_network import song_shares

_EMPHASIS = 0.7  # a bin is drawn in proportion to its power to this
_BATCH = 256  # frames that a regressor predicts at once


@public()
@parameters
class MaskRefiner(Step):
    """Correct each source's share of each bin, by the decomposition and by cues of the mixture.

    The cues are the level around the bin, and how unsteady, new and central its sound is. The
    result is the same decomposition with `masks`, which `Resynthesis` applies.

    Parameters
    ----------
    estimator : scikit-learn regressor, optional
        By default, the network for songs that ships with the package. That needs no `fit`, but it
        needs a model that knows a song's parts, such as `SongNMF`. A regressor works behind any
        model or cluster step, and `fit` trains it on your own multitracks.
    n_samples : int, default=20000
        The bins that `fit` draws from each recording, the loud ones more often.
    random_state : int or RandomState, optional
        The seed of that draw.

    Attributes
    ----------
    estimator_ : regressor
        The fitted clone. From a row for one source in one bin, it predicts what the model's
        share lacks. So it serves any number of sources.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn_tensorsep import make_separator
    >>> pipeline = make_separator("song").set_params(refiner__estimator=Ridge())
    """

    _takes = Decomposition
    _gives = Decomposition

    estimator: Any = field(default=None, kw_only=False)
    n_samples: int = 20000
    random_state: Seed = None

    def fit(self, X: Any, y: Any = None) -> Self:
        """Train the regressor, if there is one.

        Parameters
        ----------
        X : sequence of Decomposition
            Of mixtures, grouped into as many sources as each has stems.
        y : sequence of arrays of shape (n_sources, [n_channels,] n_samples)
            The true stems, in any order. Each is matched to the source that is most like it.
        """
        self.__dict__.pop("estimator_", None)
        super().fit(X, y)
        if self.estimator is None:
            return self
        if y is None:
            raise ValueError("MaskRefiner trains its estimator on true stems: call fit(X, y).")
        items, random = self._checked(X), check_random_state(self.random_state)
        examples = [
            example
            for index, (origin, stems) in enumerate(zip(origins(items), y, strict=True))
            for example in self._examples(items[index], stems, describe(origin, index), random)
        ]
        rows, targets = map(np.concatenate, zip(*examples, strict=True))
        self.estimator_ = clone(self.estimator).fit(rows, targets)
        return self

    def transform(self, X: Any) -> Any:
        """Return a lazy sequence of the decompositions, with their `masks`."""
        if self.estimator is not None:
            check_trained(self, "estimator_", self._checked(X))
        return super().transform(X)

    def _check_parameters(self) -> None:
        is_estimator = hasattr(self.estimator, "fit") and not isinstance(self.estimator, type)
        if self.estimator is not None and not (is_estimator and is_regressor(self.estimator)):
            raise TypeError(f"estimator must be a scikit-learn regressor, got {self.estimator!r}.")
        check_integer("n_samples", self.n_samples)
        check_random_state(self.random_state)

    def _examples(
        self, item: Decomposition, stems: Any, label: str, random: np.random.RandomState
    ) -> Iterator[tuple[Array, Array]]:
        stems = checked_stems(stems, item.spectrogram, label)
        if len(stems) != item.n_sources:
            raise ValueError(
                f"There are {len(stems)} stems for {label}, but its decomposition has "
                f"{item.n_sources} sources. Set n_sources, or put a cluster step before this one."
            )
        cues = Cues(item.spectrogram)
        pooled = np.array([cues.pooled(share) for share in _source_shares(item)])
        truths = np.array([cues.true_share(stem.astype(np.float32)) for stem in stems])
        odds = cues.power.astype(float) ** _EMPHASIS
        order = linear_sum_assignment(np.tensordot(pooled * odds, truths, ((1, 2), (1, 2))), True)[
            1
        ]
        drawn = random.choice(odds.size, self.n_samples, p=odds.ravel() / odds.sum())
        misses = truths[order] - pooled
        for maps, miss in zip(_maps(item, cues, pooled), misses, strict=True):
            yield np.column_stack([own.flat[drawn] for own in maps]), miss.flat[drawn]

    def _apply(self, item: Decomposition) -> Decomposition:
        if item.n_sources == 1:
            return item
        if self.estimator is None:
            with own_threads():
                return replace(item, masks=_song_masks(item))
        cues, masks = Cues(item.spectrogram), _source_shares(item)
        pooled = np.array([cues.pooled(share) for share in masks])
        for mask, own, maps in zip(masks, pooled, _maps(item, cues, pooled), strict=True):
            refined = own + self._predicted(maps)
            mask[:] = cues.spread(refined.clip(0), own, mask)
        return replace(item, masks=_normalised(masks))

    def _predicted(self, maps: list[Array]) -> Array:
        spans = (slice(start, start + _BATCH) for start in range(0, len(maps[0]), _BATCH))
        tables = (np.column_stack([own[span].ravel() for own in maps]) for span in spans)
        return np.concatenate(list(map(self.estimator_.predict, tables))).reshape(maps[0].shape)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = tags.target_tags.required = self.estimator is not None
        return tags


def _maps(item: Decomposition, cues: Cues, pooled: Array) -> Iterator[list[Array]]:
    """Yield each source's columns: its own cues, the song's parts in it, and the mixture's."""
    common, parts = cues.of_mixture(), item._song_parts()
    contents = np.zeros((len(pooled), len(SONG_PARTS)))
    if parts is not None:
        contents = np.eye(item.n_sources)[item.labels].T @ parts.T / parts.sum(axis=1)
    for share, content in zip(pooled, contents, strict=True):
        around = [uniform_filter1d(share, size, axis) for size in (3, 15) for axis in (0, 1)]
        fixed = (np.float32(value) for value in (*content, np.log2(CENTRES / 500 + 0.05)))
        constants = [np.broadcast_to(value, share.shape) for value in fixed]
        yield [share, *cues.of_source(share), *around, *constants, *common]


def _song_masks(item: Decomposition) -> Array:
    """Refine the four parts, and give each to the sources that hold its components."""
    if (parts := item._song_parts()) is None:
        raise ValueError(
            "MaskRefiner's own numbers are for a model of songs, such as SongNMF. Behind "
            f"{type(item.model).__name__}, give it a regressor as estimator, and call fit(X, y)."
        )
    cues, shares = Cues(item.spectrogram), part_shares(item)
    pooled = np.array(each_in_parallel(cues.pooled, shares))

    def refine(part: int) -> None:
        shares[part] = cues.spread(refined[part], pooled[part], shares[part])

    refined = song_shares(cues, pooled)
    each_in_parallel(refine, range(len(shares)))
    held = item._shares()
    masks = np.zeros((len(held), *shares.shape[1:]), shares.dtype)
    for part, share in zip(parts, shares, strict=True):
        own = np.moveaxis(np.moveaxis(held, 1, -1) * part, -1, 1)
        holders = np.flatnonzero(own.reshape(len(own), -1).any(axis=1))
        if len(holders):
            masks[holders] += share * (_shares_of(item, own[holders]) if len(holders) > 1 else 1)
    return _normalised(masks)


def part_shares(item: Decomposition) -> Array:
    """Return the shares of a song's four parts in the STFT's bins."""
    return _shares_of(item, np.asarray(item._song_parts(), np.float32))


def _source_shares(item: Decomposition) -> Array:
    return _shares_of(item, item._shares()) if item.masks is None else item.masks.copy()


def _shares_of(item: Decomposition, groups: Array) -> Array:
    """Return the Wiener masks of groups of components, (n_groups, n_frames, n_linear_bins)."""
    magnitudes = each_in_parallel(lambda own: item._magnitude(own).sum(axis=1), groups)
    return soft_masks(np.array(magnitudes)[:, :, None], 2)[:, :, 0]


def _normalised(masks: Array) -> Array:
    masks += 1e-12
    masks /= masks.sum(axis=0)
    return masks
