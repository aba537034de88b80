"""Sparsity and temporal continuity of the activations (Virtanen, section 9.4).

A penalty sees u = activation * (norms of the component's other factors) / (mean norm of a frame).
Moving scale between factors leaves u as it is, so the penalty cannot be dodged, and one strength
suits data of any level.
"""

from typing import NamedTuple

import numpy as np

from .._core.validation import Array
from .divergence import Target
from .term import Term, per_slice, slice_norms

SPARSITY_NAMES = ("l1", "log", "l2", "abdallah-plumbley")


class PenaltyGradient(NamedTuple):
    """The gradient is `linear + quadratic - negative`.

    The two positive parts are those of the costs that a line, or only a parabola, bounds from
    above. The update needs to know which is which.
    """

    negative: Array
    linear: Array
    quadratic: Array


class Penalties:
    """`knee` and `slope` are mu and alpha of (9.17)."""

    def __init__(
        self,
        target: Target,
        *,
        sparsity: float,
        shape: str,
        knee: float,
        slope: float,
        continuity: float,
    ) -> None:
        self.unit = float(np.sqrt(target.frame_sums(2)).mean()) or 1.0
        # What the weighted divergence makes of an average frame.
        per_frame = float(target.frame_sums(max(target.beta, 0), weighted=True).mean())
        self.sparsity, self.continuity = sparsity * per_frame, continuity * per_frame
        self.shape, self.knee, self.slope = shape, knee, slope

    def cost(self, term: Term) -> float:
        if "activations" not in term.factors:
            return 0.0
        u = term.factors["activations"] * self._conversion(term)
        cost = self.sparsity * float(self._sparse(u)[0].sum(dtype=float))
        if self.continuity:
            before, after = (u.ravel()[index] for index in term.successions())
            cost += self.continuity * float(np.square(after - before).sum(dtype=float))
        return cost

    def gradient(self, term: Term, name: str) -> PenaltyGradient | None:
        """Return the penalties' gradient for one factor; None if they do not depend on it."""
        if name != "activations" and name not in term.shape_names:
            return None
        conversion = self._conversion(term)
        u = term.factors["activations"] * conversion
        negative, linear, quadratic = np.zeros((3, *u.shape), u.dtype)
        sparse = linear if self._is_concave else quadratic
        sparse += self.sparsity * self._sparse(u)[1]
        if self.continuity:
            # 2 (u - v) is split as 4 u - 2 (u + v): neighbours move at once, and must not swap.
            flat, (before, after) = u.ravel(), term.successions()
            for index in (before, after):
                negative.ravel()[index] += 2 * self.continuity * (flat[before] + flat[after])
                quadratic.ravel()[index] += 4 * self.continuity * flat[index]
        if name == "activations":
            return PenaltyGradient(*(part * conversion for part in (negative, linear, quadratic)))
        # The cost grows with the factor's norm n as u does: d/dw = (sum of u * d/du) * w / n^2.
        factor = term.factors[name]
        slope = linear + quadratic - negative
        pull = np.bincount(term.owners, (slope * u).sum(axis=1), len(factor))
        squares = slice_norms(factor).astype(float) ** 2  # a dying component underflows float32
        growth = (factor * per_slice(pull / squares, factor)).astype(factor.dtype)
        return PenaltyGradient(np.zeros_like(factor), np.zeros_like(factor), np.maximum(growth, 0))

    @property
    def _is_concave(self) -> bool:
        return self.shape == "l1" or (self.shape == "abdallah-plumbley" and self.slope >= 1)

    def _conversion(self, term: Term) -> Array:
        """Return u / activation for each row of the activations."""
        norms = np.prod([slice_norms(term.factors[name]) for name in term.shape_names], axis=0)
        return np.asarray(norms[term.owners, None] / self.unit)

    def _sparse(self, u: Array) -> tuple[Array, Array]:
        """Return f(u) and its derivative."""
        if self.shape == "log":
            return np.log1p(u * u), 2 * u / (1 + u * u)
        if self.shape == "l2":
            return u * u, 2 * u
        if self.shape == "l1":
            return u, np.ones_like(u)
        # (9.17), less its value at 0.
        slopes = np.where(u < self.knee, self.slope, 1).astype(u.dtype)
        return u + (self.slope - 1) * np.minimum(u, self.knee), slopes
