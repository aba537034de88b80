"""Extrapolates each iteration's step, and remembers the way back."""

from collections.abc import Sequence

import numpy as np

from ..._core.kernels.compiling import kernel
from ..._core.validation import Array
from ..term import Term

_MOST_MOMENTUM = 0.9
_LONGEST_STEP = 3.0  # as a ratio


class Momentum:
    """After its k-th iteration, a factor goes on by (k - 1) / (k + 1) of its last step."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self._terms = terms
        self._previous: dict[tuple[Term, str], Array] = {}
        self._n_steps = 0
        self.mark()

    @property
    def is_moving(self) -> bool:
        return self._n_steps > 0

    def mark(self) -> None:
        """Remember the factors as they are."""
        self._marked = [{name: f.copy() for name, f in t.factors.items()} for t in self._terms]
        self._arrays = [f for term in self._terms for f in term.factors.values()]

    def is_replaced(self) -> bool:
        """Whether a term has exchanged a factor since the mark, which makes it another model."""
        arrays = (f for term in self._terms for f in term.factors.values())
        return any(new is not old for new, old in zip(arrays, self._arrays, strict=True))

    def go_back(self) -> None:
        for term, factors in zip(self._terms, self._marked, strict=True):
            term.factors = factors
        self.mark()
        self.stop()

    def stop(self) -> None:
        self._n_steps = 0

    def go_on(self) -> None:
        momentum = min(self._n_steps / (self._n_steps + 2), _MOST_MOMENTUM)
        for term in self._terms:
            for name in filter(term.may_extrapolate, term.factors):
                factor = term.factors[name]
                if self.is_moving:
                    numbers = np.array([1, momentum, _LONGEST_STEP], factor.dtype)
                    _extrapolate(factor.reshape(-1), self._previous[term, name], numbers)
                else:
                    self._previous[term, name] = factor.flatten()
        self._n_steps += 1


@kernel
def _extrapolate(factor: Array, previous: Array, numbers: Array) -> None:
    """Multiply a value that rose r times by 1 + momentum (r - 1), and divide one that fell by that.

    This is r ** momentum to first order. So nothing changes sign, and zeros and frozen values stay.
    """
    one, momentum, longest = numbers
    for i in range(len(factor)):
        new, old = factor[i], previous[i]
        ratio = max(new, old) / min(new, old)
        gain = one + momentum * ((ratio if ratio < longest else longest) - one)
        previous[i], factor[i] = new, new * (gain if new > old else one / gain)
