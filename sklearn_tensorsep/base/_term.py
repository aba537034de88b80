"""A summand of a model, as its author states it, and its form in the engine."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._core.public import public
from .._core.validation import Array, check_option
from .._engine.spectral_term import Atoms, SpectralTerm


@public("sklearn_tensorsep.base")
@dataclass(frozen=True, eq=False)
class Term:
    """A product of non-negative factors. A model is the sum of its terms.

    In frame t, channel c and bin f, a term is the sum over k, p, z and w of::

        gains[k, c] * spectra[k, p, w] * basis[z, w, f] * activations[t - p, k, z]

    for components k, time shifts p, variants z and weights w. The axes in brackets below may be
    left out. A factor's zeros stay zeros in `fit`; `transform` starts all activations afresh.

    Parameters
    ----------
    spectra : array of shape (n_components, [n_time_shifts,] n_weights)
        Each component's spectrum, or its weights on the `basis`.
    activations : array of shape (n_frames, n_components[, n_variants])
        When each variant of each component sounds.
    gains : array of shape (n_components, n_channels), optional
        The channel gains; ones by default.
    basis : array of shape ([n_variants,] n_weights, n_bins), optional
        Fixed maps from weights to bins, such as broad bands, shifts in log frequency, or the
        harmonic partials of each pitch. By default a weight is a bin.
    frozen : sequence of {"spectra", "gains"}, default=()
        The factors that the fit leaves as they are.
    """

    spectra: Any
    _: KW_ONLY
    activations: Any
    gains: Any = None
    basis: Any = None
    frozen: Sequence[str] = ()


class _Basis(Atoms):
    def __init__(self, basis: Array) -> None:
        self.basis = basis  # (n_variants, n_weights, n_bins)

    def forward(self, spectra: Array) -> Array:
        return np.moveaxis(np.matmul(spectra, self.basis[:, None]), 0, 2)

    def adjoint(self, gradient: Array) -> Array:
        return np.asarray(np.matmul(np.moveaxis(gradient, 2, 0), self.basis.mT[:, None]).sum(0))


class EngineTerm(SpectralTerm):
    """A checked `Term`, with all axes present and its activations in the engine's layout."""

    def __init__(self, term: Term, shape: tuple[int, ...], dtype: Any) -> None:
        if not isinstance(term, Term):
            raise TypeError(f"make_terms must return a list of Term, got {type(term).__name__}.")
        self.stated = term
        n_frames, n_channels, n_bins = shape
        axes = "n_components", "n_time_shifts", "n_weights"
        spectra = _checked("spectra", term.spectra, dtype, axes, 1)
        n_components, _, n_weights = spectra.shape
        basis = None
        if term.basis is not None:
            basis = _checked("basis", term.basis, dtype, ("n_variants", n_weights, n_bins), 0)
        elif n_weights != n_bins:
            raise ValueError(f"Without a basis, spectra need X's {n_bins} bins, got {n_weights}.")
        self.basis = basis
        wanted = n_frames, n_components, 1 if basis is None else len(basis)
        activations = _checked("activations", term.activations, dtype, wanted, 2)
        gains = np.ones((n_components, n_channels)) if term.gains is None else term.gains
        super().__init__(
            spectra,
            np.ascontiguousarray(activations.reshape(n_frames, -1).T),
            _checked("gains", gains, dtype, (n_components, n_channels)),
            atoms=None if basis is None else _Basis(basis),
        )
        for name in [term.frozen] if isinstance(term.frozen, str) else term.frozen:
            check_option("Each of frozen", name, self.shape_names)
            self.frozen[name] = True

    def reach(self) -> Array:
        """Return whether the term can put something into each bin."""
        weights = self.factors["spectra"].any(axis=(0, 1))
        reached = weights if self.basis is None else self.basis[:, weights].any(axis=(0, 1))
        return np.asarray(reached)

    def fitted(self) -> Term:
        """Return the present factors, in the shapes in which they were stated."""
        factors, stated = self.factors, self.stated
        return replace(
            stated,
            spectra=factors["spectra"].reshape(np.shape(stated.spectra)),
            activations=factors["activations"].T.reshape(np.shape(stated.activations)),
            gains=factors["gains"],
        )


def _checked(
    name: str, value: Any, dtype: Any, shape: tuple[int | str, ...], optional: int | None = None
) -> Array:
    """Return a factor with its `optional` axis present. A word in `shape` allows any length."""
    array = given = value.toarray() if issparse(value) else np.asarray(value)
    if optional is not None and array.ndim == len(shape) - 1:
        array = np.expand_dims(array, optional)
    fits = array.ndim == len(shape) and all(
        isinstance(wanted, str) or length == wanted
        for length, wanted in zip(array.shape, shape, strict=True)
    )
    if not (fits and array.size):
        raise ValueError(
            f"A term's {name} must have shape ({', '.join(map(str, shape))}), got {given.shape}."
        )
    if array.dtype.kind not in "fiub" or not (np.isfinite(array) & (array >= 0)).all():
        raise ValueError(f"A term's {name} must be finite and non-negative.")
    return array.astype(dtype, copy=False)
