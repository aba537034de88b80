"""A model's two input modes: spectrograms in a pipeline, and bare arrays."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from scipy.sparse import csr_array, issparse
from sklearn.base import TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_array, check_is_fitted, check_non_negative, validate_data

from .._core.items import kind_of
from .._core.public import parameters
from .._core.validation import Array, Seed
from .._data.hints import make_hints
from .decomposer import Context as Context
from .decomposer import Decomposer

FLOATS = [np.float64, np.float32]


@parameters
class Model(Decomposer):
    """A step on spectrograms, and an ordinary transformer on arrays.

    Subclasses write `_fit`, `_transform` and `_inverse` for (n_frames, n_channels, n_bins) arrays.
    `_fit` sets `components_`, `gains_` and `activations_` (n_frames, n_activations).
    """

    # Whether the fit's own activations are what `transform` would converge to.
    _has_unique_activations: ClassVar[bool] = False

    random_state: Seed = None
    verbose: bool | int = False

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit an array; or learn the source count that spectrograms share, and train any stages.

        Parameters
        ----------
        X : array of shape (n_frames, [n_channels,] n_bins), or sequence of Spectrogram
            Non-negative data.
        y : sequence of arrays, optional
            Each recording's stems. A blind model only counts them, and passes them to its stages.
        """
        if kind_of(X) is not None:
            return super().fit(X, y)
        self._forget()
        return self._fit_array(X)

    def transform(self, X: Any) -> Any:
        """Return an array's activations with the spectra held fixed, or decompose spectrograms.

        Returns
        -------
        ndarray of shape (n_frames, n_activations), or lazy sequence of Decomposition
            Each spectrogram gets its own clone of the model.
        """
        if kind_of(X) is not None:
            return super().transform(X)
        check_is_fitted(self, "components_")
        return self._table(self._transform(self._validated(X, reset=False)), X)

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Fit, and return what `transform` would."""
        self.fit(X, y, **fit_params)
        if kind_of(X) is None and self._has_unique_activations:
            return self._table(self.activations_.copy(), X)
        return self.transform(X)

    def inverse_transform(self, X: Any) -> Array:
        """Rebuild the data, in the shape that `fit` saw, from (n_frames, n_activations)."""
        check_is_fitted(self, "components_")
        activations = check_array(X, dtype=FLOATS)
        if activations.shape[1] != self.activations_.shape[1]:
            raise ValueError(
                f"X has {activations.shape[1]} columns, but {type(self).__name__} has "
                f"{self.activations_.shape[1]} activations."
            )
        rebuilt = self._inverse(activations)
        return rebuilt.reshape(len(rebuilt), *self.frame_shape_)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return a name for each column of `transform`'s output."""
        check_is_fitted(self, "components_")
        if input_features is not None:
            if len(input_features) != self.n_features_in_:
                raise ValueError(
                    f"input_features should have length equal to {self.n_features_in_}"
                )
            if list(input_features) != list(getattr(self, "feature_names_in_", input_features)):
                raise ValueError("input_features is not equal to feature_names_in_")
        prefix = type(self).__name__.lower()
        return np.array([f"{prefix}{i}" for i in range(self.activations_.shape[1])], dtype=object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the table type of `transform`'s output on arrays, as in scikit-learn."""
        if transform is not None:
            # `clone` carries this attribute over.
            self._sklearn_output_config = {"transform": transform}
        return self

    def _table(self, activations: Array, X: Any) -> Any:
        wanted = getattr(self, "_sklearn_output_config", {}).get("transform")
        table = _Table(activations, self.get_feature_names_out)
        return table.set_output(transform=wanted).transform(X)

    def _validated(self, X: Any, *, reset: bool) -> Array:
        """Return X as a read-only (n_frames, n_channels, n_bins) array, or a sparse matrix."""
        options = {"accept_sparse": "csr", "allow_nd": True, "ensure_all_finite": "allow-nan"}
        X = validate_data(self, X, reset=reset, dtype=FLOATS, **options)
        if X.ndim > 3 or 0 in X.shape:
            raise ValueError(f"X must have shape (n_frames, [n_channels,] n_bins), got {X.shape}.")
        if reset:
            self.frame_shape_ = X.shape[1:]
        elif X.shape[1:] != self.frame_shape_:
            raise ValueError(
                f"X has frames of shape {X.shape[1:]}, but the fit saw {self.frame_shape_}."
            )
        if issparse(X) and self._keeps_sparse:
            X = csr_array(X, copy=True)
            X.sum_duplicates()
        else:
            X = np.ascontiguousarray(X.toarray() if issparse(X) else X)
            X = X.reshape(len(X), -1, X.shape[-1])
        if not (lowest := X.min()) >= 0:
            X = self._without_nan(X) if np.isnan(lowest) else X
            check_non_negative(X, f"{type(self).__name__} (input X)")
        return X

    @property
    def _keeps_sparse(self) -> bool:
        return False

    def _without_nan(self, X: Array) -> Array:
        raise ValueError(f"Input X contains NaN, and {type(self).__name__} takes no missing data.")

    def _fit_array(self, X: Any, **start: Any) -> Self:
        self._check_parameters()
        context = self._context(None, make_hints())
        self._fit_cached(self._validated(X, reset=True), context, start)
        return self

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_random_state(self.random_state)

    def _transform(self, X: Array) -> Array:
        raise NotImplementedError

    def _inverse(self, activations: Array) -> Array:
        raise NotImplementedError

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = True
        tags.input_tags.two_d_array = tags.input_tags.three_d_array = True
        tags.input_tags.positive_only = tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class _Table(TransformerMixin):
    """Lets scikit-learn's own `set_output` wrap a finished array."""

    def __init__(self, values: Array, names: Callable[[], Array]) -> None:
        self.values, self.names = values, names

    def transform(self, X: Any) -> Array:
        return self.values

    def get_feature_names_out(self) -> Array:
        return self.names()
