"""The beta divergence, its gradient, and the data that it is measured against."""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._core.kernels.compiling import inlined
from .._core.kernels.simd import exp, fill, fma, lanes, load, log, maximum, store, total
from .._core.validation import Array

BETA_NAMES = {"frobenius": 2.0, "kullback-leibler": 1.0, "itakura-saito": 0.0}

Layout = Callable[[Array, float], Array]


class Gradient(NamedTuple):
    """The gradient is `positive - negative`. `loss` is NaN unless it was asked for."""

    negative: Array
    positive: Array
    loss: float


class Target:
    """The data of a fit, (n_frames, n_channels, n_bins), seen at a mean of 1.

    `background` is a fixed part of the model, in the data's own units.
    """

    def __init__(
        self,
        X: Array,
        beta: float,
        weights: Array | None = None,
        background: Array | None = None,
        scale: float | None = None,
    ) -> None:
        self.X, self.beta, self.weights = X, beta, weights
        self.scale = scale or float(X.mean()) or 1.0
        self.background = None if background is None else (background / self.scale).astype(X.dtype)
        # The floor keeps model ** (beta - 2) finite, and every product out of denormals.
        digits = 24 if X.dtype == np.float32 else 60
        self.floor = 10 ** (-digits / max(2, 2 - beta))
        self._fixed: dict[Any, tuple[Array, Array]] = {}
        self._laid_background: dict[Any, Array] = {}

    @property
    def has_flat_positive_part(self) -> bool:
        """Whether the gradient's positive part is 1 everywhere, so that sweeps can skip it."""
        return self.beta == 1 and self.weights is None

    @property
    def is_least_squares(self) -> bool:
        return self.beta == 2 and self.weights is None and self.background is None

    @property
    def can_be_pooled(self) -> bool:
        """Beyond these betas, the weights of pooled bins would leave float32's range."""
        return 0 <= self.beta <= 2 and self.background is None

    @cached_property
    def energy(self) -> float:
        """The sum of squares."""
        rows = self.X.reshape(len(self.X), -1)
        if not 1e-10 < self.scale < 1e10:  # the squares would leave float32's range
            return float(np.square(rows / self.scale).sum(dtype=np.float64))
        return float(np.vecdot(rows, rows).sum(dtype=np.float64)) / self.scale**2

    def frame_sums(self, power: float, weighted: bool = False) -> Array:
        """Return the sum of a power of each frame's values."""
        powers = np.power(self.X / self.scale, power, dtype=float)
        if weighted and self.weights is not None:
            powers *= self.weights
        return np.asarray(powers.sum(axis=(1, 2)))

    def beside(self, others: Array) -> "Target":
        """Return the target as one term sees it, with the other terms in the background."""
        view = copy(self)
        view.background = others if self.background is None else others + self.background
        view._laid_background = {}
        return view

    def laid_out(self, layout: Layout) -> tuple[Array, Array, Array]:
        """Return data, weights and background in a sweep's layout; absent ones are empty."""
        absent = np.empty((0, 0, 0), self.X.dtype)
        if layout not in self._fixed:
            weights = absent if self.weights is None else layout(self.weights, 1.0)
            self._fixed[layout] = layout(self.X, 1 / self.scale), weights
        if self.background is not None and layout not in self._laid_background:
            self._laid_background[layout] = layout(self.background, 1.0)
        return *self._fixed[layout], self._laid_background.get(layout, absent)


@inlined
def compare(
    target: tuple[Array, Array, Array],
    at: int,
    negative: Array,
    positive: Array,
    start: int,
    count: int,
    beta: float,
    floor: float,
    with_loss: bool,
) -> float:
    """Turn a run of the model into the gradient's two parts, in place, and return its loss.

    `negative[start : start + count]` holds the model V on entry and X V^(beta - 2) on return;
    `positive` gets V^(beta - 1). The run lies at `at` in the target's arrays.
    """
    data, weights, background = target
    one, lowest, loss = fill(data, 1), fill(data, floor), fill(data, 0)
    b = fill(data, beta)
    weighted, backed = weights.size > 0, background.size > 0
    for i in range(0, count, lanes(data)):
        x, v = load(data, at + i), load(negative, start + i)
        if backed:
            v = v + load(background, at + i)
        v = maximum(v, lowest)
        miss = up = one
        if beta == 1:
            down = x / v
            if with_loss:
                miss = fma(x, log(down), v - x)
        elif beta == 2:
            down, up = x, v
            miss = (x - v) * (x - v) * fill(data, 0.5)
        elif beta == 0:
            up = one / v
            ratio = maximum(x, lowest) * up
            down = ratio * up
            if with_loss:
                miss = ratio - one - log(ratio)
        else:
            if beta < 0:
                x = maximum(x, lowest)
            up = exp((b - one) * log(v))
            down = x / v * up
            if with_loss and beta < 0:  # exactly 0 on padding, where both terms would be huge
                ratio = x / v
                miss = v * up * (exp(b * log(ratio)) - one - b * (ratio - one)) / (b * (b - one))
            elif with_loss:
                own = x * exp((b - one) * log(maximum(x, lowest)))
                miss = (own + ((b - one) * v - b * x) * up) / (b * (b - one))
        if weighted:
            weight = load(weights, at + i)
            down, up, miss = down * weight, up * weight, miss * weight
        store(negative, start + i, down)
        if weighted or beta != 1:
            store(positive, start + i, up)
        loss = loss + miss
    return total(loss) if with_loss else 0.0
