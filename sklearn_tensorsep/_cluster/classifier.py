"""Grouping by a trained classifier (Helen and Virtanen; Virtanen, section 9.7.1)."""

import warnings
from collections.abc import Sequence
from copy import copy
from dataclasses import field
from typing import Any, Self

import numpy as np
from scipy.special import softmax
from sklearn.base import clone, is_classifier
from sklearn.utils.validation import has_fit_parameter

from .._core.items import describe, origins
from .._core.public import parameters, public
from .._core.steps import Step
from .._core.tags import Tags
from .._core.validation import Array, check_number, check_option
from .._data.decomposition import Decomposition
from .._data.true_stems import check_trained, match_sources, stem_magnitudes
from .base import component_levels
from .features import FEATURES, Components

_HIGHEST_FREQUENCY = 16000.0


def _usual_classifier() -> Any:
    from sklearn.svm import SVC  # slow to import

    return SVC(C=3.0)


@public()
@parameters
class ComponentClassifier(Step):
    """Learn from true stems which components belong to which source.

    `fit` decomposes each training mixture, labels each component by the stem that it overlaps most,
    and trains a classifier on its standardised features. Louder components weigh more, if the
    classifier takes weights. Sources are matched by name where they have names, else by position,
    and come out in the order of the first recording.

    Parameters
    ----------
    estimator : scikit-learn classifier, optional
        By default `SVC(C=3)`, whose parameters can be set as `estimator__C` and so on.
    features : sequence of str, optional
        By default all of `"mfcc"`, `"percussiveness"`, `"percussive-share"` (by median filters on
        the mixture), `"noise-likeness"`, `"steadiness"` (what running medians keep of the envelope
        and the spectrum), `"crest"` (the envelope's peakiness and rate of change), `"shape"`
        (spectral centroid and spread) and `"dissonance"`.
    softness : float, default=1
        How far a doubtful component is shared between sources: the temperature on the classifier's
        probabilities, or else on its decision function. With 0, each goes to its predicted source.

    Attributes
    ----------
    estimator_ : classifier
        The fitted clone. Its classes are the sources' indices.
    n_sources_ : int
        The number of sources.
    source_names_ : tuple of str or None
        Their names, in order.
    feature_means_, feature_scales_ : ndarray of shape (n_features,)
        What standardises the features.
    max_frequency_ : float
        Features look at the spectrum up to here, in hertz. A recording whose sample rate is too
        low to reach it is refused.
    """

    _takes = Decomposition
    _gives = Decomposition

    estimator: Any = field(default=None, kw_only=False)
    features: Sequence[str] | None = None
    softness: float = 1.0

    def set_params(self, **params: Any) -> Self:
        """Set parameters, those of the default classifier included."""
        nested = any(name.startswith("estimator__") for name in params)
        if nested and params.get("estimator", self.estimator) is None:
            params["estimator"] = _usual_classifier()
        super().set_params(**params)
        return self

    def fit(self, X: Any, y: Any = None) -> Self:
        """Train on decompositions of mixtures, and each one's stems.

        Parameters
        ----------
        X : sequence of Decomposition
            From a model such as `NTF`.
        y : sequence of arrays of shape (n_sources, [n_channels,] n_samples)
            The true stems.
        """
        items = self._checked(X)
        names, orders = match_sources(self, items, y)
        examples, labels, weights = [], [], []
        for index, (origin, stems, order) in enumerate(zip(origins(items), y, orders, strict=True)):
            item = items[index]
            overlaps = _overlaps(item, stems, order, describe(origin, index))
            if (audible := overlaps.any(axis=0)).any():
                examples.append((Components.of(item), audible))
                labels.append(overlaps.argmax(axis=0)[audible])
                weights.append(np.sqrt(component_levels(item)[audible]))
        classes, n_sources = np.concatenate([[], *labels]).astype(int), len(orders[0])
        _check_classes(classes, names or range(n_sources))

        top = min(_HIGHEST_FREQUENCY, *(components.top for components, _ in examples))
        table = np.concatenate([self._table(c.up_to(top))[audible] for c, audible in examples])
        means, scales = table.mean(axis=0), np.maximum(table.std(axis=0), 1e-6)
        estimator = clone(_usual_classifier() if self.estimator is None else self.estimator)
        weight = np.concatenate(weights)
        weighted = has_fit_parameter(estimator, "sample_weight")
        options = {"sample_weight": weight / weight.mean()} if weighted else {}
        self.estimator_ = estimator.fit((table - means) / scales, classes, **options)
        self.feature_means_, self.feature_scales_, self.max_frequency_ = means, scales, top
        self.n_sources_, self.source_names_ = n_sources, names
        return self

    def transform(self, X: Any) -> Any:
        """Return a lazy sequence of the decompositions, grouped into the trained sources."""
        check_trained(self, "estimator_", self._checked(X))
        return super().transform(X)

    def _check_parameters(self) -> None:
        is_estimator = hasattr(self.estimator, "fit") and not isinstance(self.estimator, type)
        if self.estimator is not None and not (is_estimator and is_classifier(self.estimator)):
            raise TypeError(f"estimator must be a scikit-learn classifier, got {self.estimator!r}.")
        if self.features is not None:
            if not isinstance(self.features, list | tuple) or not self.features:
                raise ValueError(f"features must be a list of names, got {self.features!r}.")
            for name in self.features:
                check_option("Each of features", name, FEATURES)
        check_number("softness", self.softness)

    def _tags(self, hints: Any, tags: Tags) -> Tags:
        count, names = vars(self).get("n_sources_"), vars(self).get("source_names_")
        return tags._replace(n_sources=count, kinds=range(count or 0), source_names=names)

    def _table(self, components: Components) -> Array:
        return np.column_stack([FEATURES[name](components) for name in self.features or FEATURES])

    def _apply(self, item: Decomposition) -> Decomposition:
        if item.spectrogram.sample_rate < 2 * self.max_frequency_:
            raise ValueError(
                f"The classifier was trained on frequencies up to {self.max_frequency_:g} Hz, "
                f"which a sample rate of {item.spectrogram.sample_rate} Hz cannot hold. Train on "
                "recordings at that rate."
            )
        table = self._table(Components.of(item).up_to(self.max_frequency_))
        shares = np.zeros((self.n_sources_, item.n_components))
        standardised = (table - self.feature_means_) / self.feature_scales_
        shares[self.estimator_.classes_] = self._memberships(standardised).T
        return item.regroup(shares)

    def _memberships(self, table: Array) -> Array:
        """Return (n_components, n_classes), with rows that sum to 1."""
        estimator = self.estimator_
        if self.softness and hasattr(estimator, "predict_proba"):
            scores = np.log(estimator.predict_proba(table) + 1e-12)
        elif self.softness and hasattr(estimator, "decision_function"):
            if getattr(estimator, "decision_function_shape", None) == "ovo":
                estimator = copy(estimator).set_params(decision_function_shape="ovr")
            scores = estimator.decision_function(table)
            scores = np.column_stack([-scores, scores]) if scores.ndim == 1 else scores
        else:
            return np.asarray(estimator.predict(table)[:, None] == estimator.classes_, float)
        return np.asarray(softmax(scores / self.softness, axis=1))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = tags.target_tags.required = True
        return tags


def _overlaps(item: Decomposition, stems: Any, order: Sequence[int], label: str) -> Array:
    """Return each component's inner product with each stem, (n_sources, n_components)."""
    magnitudes = np.array(list(stem_magnitudes(item.spectrogram, stems, order, label)), float)
    parts = (item._render(alone).mean(axis=1) for alone in np.eye(item.n_components))
    return np.array([np.tensordot(magnitudes, np.maximum(part, 0), 2) for part in parts]).T


def _check_classes(classes: Array, names: Sequence[Any]) -> None:
    missing = [name for index, name in enumerate(names) if index not in classes]
    if len(names) - len(missing) < 2:
        raise ValueError(
            "A classifier needs components of two sources or more, but the training recordings "
            f"have {len(names) - len(missing)}. Raise n_components, or add recordings."
        )
    if missing:
        warnings.warn(
            f"No training component belongs to the sources {missing}, so they will stay silent. "
            "Raise n_components, or add recordings.",
            stacklevel=3,
        )
