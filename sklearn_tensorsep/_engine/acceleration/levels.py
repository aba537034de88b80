"""Smaller problems, whose fit is a good start for the whole one.

Within a group of bins, all spectra are held in proportion to the data's mean spectrum m. Up to a
constant, the cost of that model is the cost of one bin, which holds

    sum of w m^(beta - 1) x / sum of w m^beta,    under the weight    sum of w m^beta.

Frames are thinned and not pooled, since a sum of frames would mix the components.
"""

from collections.abc import Callable, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from ..._core.kernels.compiling import kernel
from ..._core.threads import in_parallel
from ..._core.validation import Array
from ..divergence import Target
from ..term import Term
from .relocation import relocate_weakest


class _Level(NamedTuple):
    stride: int  # frames for each one that is kept
    pooling: int  # bins for each group
    fraction: float  # of the passes
    most_iterations: int


_LEVELS = [_Level(4, 8, 0.25, 150), _Level(4, 2, 0.2, 40), _Level(1, 8, 0.15, 40)]
# A level keeps at least this many frames and groups, and this many for each component.
_FEWEST, _FEWEST_EACH = 128, 8
_FEWEST_ITERATIONS = 3
_FEWEST_PASSES = 4  # so that one is left for the whole problem
# Of a component's mean: what a level left out must still be able to grow.
_ACTIVATION_FLOOR, _SPECTRUM_FLOOR = 0.05, 1e-3
_MOST_RELOCATIONS, _RELOCATION_ITERATIONS, _RELOCATION_FRACTION = 12, 15, 0.15

Solve = Callable[[Sequence[Term], Target, int], Array]  # fits in place, and returns the losses


def fit_coarsely(terms: Sequence[Term], target: Target, max_iter: int, solve: Solve) -> int:
    """Fit the terms on each level that is valid for them. Return the passes that this equals."""
    axes = set.intersection(*(term.coarse_axes() for term in terms))
    if not (axes and target.can_be_pooled and max_iter >= _FEWEST_PASSES):
        return 0
    n_frames, _, n_bins = target.X.shape
    fewest = max(_FEWEST, _FEWEST_EACH * sum(term.n_components for term in terms))
    profile = np.maximum(target.X.mean(axis=(0, 1)) / target.scale, target.floor).astype(float)
    spent = 0.0
    for level in _LEVELS:
        stride = min(level.stride, max(n_frames // fewest, 1)) if "frames" in axes else 1
        n_groups = max(n_bins // level.pooling, fewest) if "bins" in axes else n_bins
        grid = _Grid(stride, _group_starts(profile ** (target.beta / 2), n_groups), profile)
        size = len(grid.starts) / n_bins / stride
        n_iter = min(int(level.fraction * max_iter / size), level.most_iterations)
        if size > 1 / 3 or n_iter < _FEWEST_ITERATIONS:
            continue
        small, conversion = grid.pooled_target(target)
        coarse = [grid.coarsened(term, conversion) for term in terms]
        losses = solve(coarse, small, n_iter)
        n_iter = len(losses)
        if not spent and small.is_least_squares and len(axes) == 2 and len(terms) == 1:
            budget = _RELOCATION_FRACTION * max_iter / size
            n_iter += _relocated(coarse[0], small, losses[-1], budget, solve)
        for term, pooled in zip(terms, coarse, strict=True):
            term.factors = grid.refined(pooled.factors, conversion, n_frames)
        spent += n_iter * size
    return int(np.ceil(spent))


def _relocated(term: Term, target: Target, cost: float, budget: float, solve: Solve) -> int:
    """Return the iterations spent."""
    curves = []

    def refit(moved: Term) -> float:
        curves.append(solve([moved], target, _RELOCATION_ITERATIONS))
        return float(curves[-1][-1])

    n_tries = min(int(budget / _RELOCATION_ITERATIONS), _MOST_RELOCATIONS)
    relocate_weakest(term, target, cost, n_tries, refit)
    return sum(map(len, curves))


class _Grid(NamedTuple):
    stride: int
    starts: Array  # each group's first bin
    profile: Array

    @property
    def is_pooled(self) -> bool:
        return len(self.starts) < len(self.profile)

    def pooled_target(self, target: Target) -> tuple[Target, Array]:
        """Also return what the profile becomes in each group."""
        X, beta, kept = target.X[:: self.stride], target.beta, slice(None, None, self.stride)
        weights = None if target.weights is None else target.weights[kept]
        if not self.is_pooled:
            return Target(X * X.dtype.type(1 / target.scale), beta, weights), self.profile
        powers, slopes = self.profile**beta, self.profile ** (beta - 1) / target.scale
        if weights is not None:
            masses = self.sums(weights, powers)
            pooled = self.sums(X * weights, slopes) / np.where(masses > 0, masses, 1)
            return Target(pooled, beta, masses), np.ones(len(self.starts))
        masses = np.add.reduceat(powers, self.starts)
        # The cost grows as the data to the power beta, so a level can stand in for a weight.
        conversion = masses ** (1 / beta) if beta >= 1 else np.ones_like(masses)
        pooled = self.sums(X, slopes * self.spread(conversion / masses))
        weights = np.broadcast_to(masses.astype(X.dtype), pooled.shape) if 0 < beta < 1 else None
        return Target(pooled, beta, weights), conversion

    def coarsened(self, term: Term, conversion: Array) -> Term:
        coarse = copy(term)
        coarse.factors = {**term.factors}
        coarse.factors["activations"] = term.factors["activations"][:, :: self.stride]
        if self.is_pooled:
            gains = self.spread(conversion / np.add.reduceat(self.profile, self.starts))
            coarse.factors["spectra"] = self.sums(term.factors["spectra"], gains)
        return coarse

    def refined(
        self, factors: dict[str, Array], conversion: Array, n_frames: int
    ) -> dict[str, Array]:
        fine = {**factors}
        if self.stride > 1:
            kept = _lifted(factors["activations"], _ACTIVATION_FLOOR)
            frames = np.arange(n_frames)
            rows = [np.interp(frames, frames[:: self.stride], row) for row in kept]
            fine["activations"] = np.array(rows, kept.dtype)
        if self.is_pooled:
            shapes = self.spread(_lifted(factors["spectra"] / conversion, _SPECTRUM_FLOOR))
            fine["spectra"] = (shapes * self.profile).astype(factors["spectra"].dtype)
        return fine

    def spread(self, values: Array) -> Array:
        return np.repeat(values, np.diff(self.starts, append=len(self.profile)), axis=-1)

    def sums(self, values: Array, gains: Array) -> Array:
        """Sum `values * gains` over each group of the last axis."""
        out = np.empty((*values.shape[:2], len(self.starts)), values.dtype)
        source = np.broadcast_to(values, values.shape)  # one compiled signature for all kinds
        bounds, gains = np.append(self.starts, len(gains)).astype(np.uintp), gains.astype(out.dtype)
        in_parallel(lambda a, b: _pool(source, gains, bounds, out, a, b), len(out), 8 * values.size)
        return out


def _lifted(factor: Array, fraction: float) -> Array:
    return np.asarray(factor + fraction * factor.mean(axis=-1, keepdims=True))


def _group_starts(masses: Array, count: int) -> Array:
    """Cut the bins into about `count` runs of equal mass. A heavier bin stays alone."""
    if count >= len(masses):
        return np.arange(len(masses))
    ranked = np.sort(masses)[::-1]
    # With the j heaviest alone, the others have count - j groups to share.
    fair = (np.cumsum(ranked[::-1])[::-1][:count] / (count - np.arange(count))).min()
    before = np.append(0, np.minimum(masses / fair, 1).cumsum()[:-1])
    return np.flatnonzero(np.diff(np.floor(before + 1e-6), prepend=-1))


@kernel
def _pool(values: Array, gains: Array, bounds: Array, out: Array, start: int, stop: int) -> None:
    for t in range(start, stop):
        for c in range(values.shape[1]):
            for group in range(len(bounds) - 1):
                summed = values[t, c, bounds[group]] * gains[bounds[group]]
                for f in range(bounds[group] + np.uintp(1), bounds[group + 1]):
                    summed += values[t, c, f] * gains[f]
                out[t, c, group] = summed
