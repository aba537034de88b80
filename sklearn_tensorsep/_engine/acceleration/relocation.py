"""A way out of the local minima of least squares, which lie some per cent apart."""

from collections.abc import Callable
from copy import copy

import numpy as np

from ..._core.validation import Array
from ..divergence import Target
from ..term import Term, slice_norms

_POWER_ITERATIONS = 4


def relocate_weakest(
    term: Term, target: Target, cost: float, n_tries: int, refit: Callable[[Term], float]
) -> None:
    """Move a weak component to what the model lacks most, and keep that if the cost then falls.

    The term is a plain product of gains, spectra and activations. `refit` returns its cost.
    """
    n_failed = 0
    for _ in range(min(n_tries, term.n_components)):
        lack = np.maximum(target.X - term.forward(), 0).mean(axis=1) / target.scale
        if lack.max() < target.floor**0.25:
            return
        sizes = np.prod([slice_norms(own).astype(float) for own in term.factors.values()], axis=0)
        weak, (levels, spectrum) = np.argsort(sizes)[n_failed], _leading_pair(lack / lack.max())
        moved = copy(term)
        moved.factors = {name: own.copy() for name, own in term.factors.items()}
        moved.factors["activations"][weak] = levels * lack.max() * target.scale
        moved.factors["spectra"][weak], moved.factors["gains"][weak] = spectrum, 1
        if (found := refit(moved)) < cost:
            term.factors, cost = moved.factors, found
        else:
            n_failed += 1


def _leading_pair(matrix: Array) -> tuple[Array, Array]:
    """Return the two sides of a non-negative matrix's best fit of rank one, free of zeros."""
    right = matrix[np.vecdot(matrix, matrix).argmax()]
    for _ in range(_POWER_ITERATIONS):
        left = matrix @ right / (right @ right)
        right = left @ matrix / (left @ left)
    return left + 1e-3 * left.mean(), right + 1e-3 * right.mean()
