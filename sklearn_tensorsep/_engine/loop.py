"""The update loop, plain or accelerated."""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from .._core.threads import own_threads
from .._core.validation import Array
from .acceleration.levels import fit_coarsely
from .acceleration.momentum import Momentum
from .divergence import Gradient, Target
from .penalties import Penalties
from .term import Term
from .updates import descend_coordinates, multiply, safe_exponent

SOLVERS = ("mu", "accelerated")
_CHECK_EVERY = 10  # iterations between convergence checks, as in scikit-learn
_RECENT = 5  # passes whose mean gain stops the accelerated solver


class Fit(NamedTuple):
    """Fitted terms, and the cost after each pass in the data's units."""

    terms: Sequence[Term]
    losses: Array


def fit_terms(
    starts: Iterable[Sequence[Term]],
    target: Target,
    *,
    max_iter: int,
    tol: float = 0.0,
    penalties: Penalties | None = None,
    solver: str = "mu",
    progress: str | None = None,
) -> Fit:
    """Fit the sum of terms in place from each start, and return the best fit."""
    kind = _Descent if solver == "mu" else _AcceleratedDescent
    with own_threads():
        fits = (kind(terms, target, max_iter, tol, penalties).run(progress) for terms in starts)
        return min(fits, key=lambda fit: fit.losses[-1])


class _Descent:
    """Multiplicative updates of one factor after another."""

    def __init__(
        self,
        terms: Sequence[Term],
        target: Target,
        max_iter: int,
        tol: float = 0.0,
        penalties: Penalties | None = None,
    ) -> None:
        self.terms, self.target, self.penalties = terms, target, penalties
        self.max_iter, self.tol = max_iter, tol
        self.steps = [
            (t, name) for t in terms for name in t.factors if t.frozen.get(name) is not True
        ]
        self.target_of = _targets(terms, target)
        self.losses: list[float] = []  # the start's comes first
        self.restructured = 0
        for term in terms:
            term.factors = {name: np.array(f, order="C") for name, f in term.factors.items()}
            if "activations" in term.factors:
                term.factors["activations"] /= target.scale

    def run(self, progress: str | None = None) -> Fit:
        with tqdm(total=self.max_iter, desc=progress, disable=progress is None, leave=False) as bar:
            self.losses.append((first := self.measure()).loss)
            gradient: Gradient | None = first
            while gradient is not None and not self.is_finished():
                n_before, gradient = self.n_done, self.advance(gradient)
                bar.update(self.n_done - n_before)
        for term in self.terms:
            if "activations" in term.factors:
                term.factors["activations"] *= self.target.scale
            term.normalise()
        return Fit(self.terms, np.array(self.losses[1:]) * self.target.scale**self.target.beta)

    @property
    def n_done(self) -> int:
        return len(self.losses) - 1

    def measure(self) -> Gradient:
        """The next iteration's first sweep also gives the cost that the last one left."""
        (term, name), penalties = self.steps[0], self.penalties
        gradient = term.gradient(name, self.target_of(term), True)
        extra = sum(t.prior_cost() + (penalties.cost(t) if penalties else 0) for t in self.terms)
        return gradient._replace(loss=max(gradient.loss, 0.0) + extra)

    def advance(self, gradient: Gradient) -> Gradient | None:
        """Make a pass and note its cost. Return the next gradient, or None to stop."""
        self.iterate(gradient)
        self.losses.append((gradient := self.measure()).loss)
        return gradient

    def iterate(self, gradient: Gradient) -> None:
        for index, (term, name) in enumerate(self.steps):
            current = term.gradient(name, self.target_of(term), False) if index else gradient
            self.update(term, name, current)
        if sum(term.finish_iteration(self.max_iter - self.n_done - 1) for term in self.terms):
            self.restructured = self.n_done + 1

    def update(self, term: Term, name: str, gradient: Gradient) -> None:
        beta = self.target.beta
        multiply(term, name, gradient, self.penalties, beta, safe_exponent(beta))

    def is_finished(self) -> bool:
        return self.n_done == self.max_iter or (self.tol > 0 and self.is_settled())

    def is_settled(self) -> bool:
        """scikit-learn's test: the root of the loss fell by under `tol` times its first value."""
        return not self.n_done % _CHECK_EVERY and self.has_gained_under(self.tol, _CHECK_EVERY)

    def has_gained_under(self, fraction: float, n_passes: int) -> bool:
        if self.n_done - self.restructured < n_passes:
            return False
        first, previous, last = np.sqrt([self.losses[k] for k in (0, -1 - n_passes, -1)])
        return bool(previous - last <= fraction * first)


class _Extrapolation(_Descent):
    """Longer steps, each carried on past its end. One that raises the cost is taken back."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.momentum = Momentum(self.terms)
        self.is_first = True  # the start may break a term's constraint, so its cost is no bar

    def advance(self, gradient: Gradient) -> Gradient | None:
        momentum, is_plain = self.momentum, not self.momentum.is_moving
        momentum.mark()
        self.iterate(gradient)
        if is_replaced := momentum.is_replaced():
            momentum.stop()
        else:
            momentum.go_on()
        self.target_of = _targets(self.terms, self.target)
        found = self.measure()
        if not (found.loss <= gradient.loss or is_replaced or self.is_first):
            found = self.taken_back(gradient)
        self.is_first = False
        self.losses.append(found.loss)
        # Where even a plain step fails, only rounding is left.
        return None if is_plain and found is gradient and self.restructured < self.n_done else found

    def taken_back(self, gradient: Gradient) -> Gradient:
        self.momentum.go_back()
        self.target_of = _targets(self.terms, self.target)
        return gradient

    def update(self, term: Term, name: str, gradient: Gradient) -> None:
        # From a rough start, exact steps would wipe out whole components.
        is_free = not (self.is_first or self.penalties or name in term.frozen)
        if (
            is_free
            and self.target_of(term).is_least_squares
            and (gram := term.gram(name)) is not None
        ):
            return descend_coordinates(term.factors[name], gradient.negative, gram)
        exponent = safe_exponent(self.target.beta)
        exponent = min(2 * exponent, 1) if self.momentum.is_moving else exponent
        return multiply(
            term, name, gradient, self.penalties, self.target.beta, exponent, lifts=False
        )

    def is_settled(self) -> bool:
        """One pass here does the work of about ten plain ones."""
        return self.has_gained_under(_RECENT * self.tol, _RECENT)


class _AcceleratedDescent(_Extrapolation):
    """Its first step is a fit of smaller problems. No penalty holds on those."""

    def advance(self, gradient: Gradient) -> Gradient | None:
        if self.n_done or self.penalties:
            return super().advance(gradient)
        if not (spent := fit_coarsely(self.terms, self.target, self.max_iter, _extrapolated)):
            return super().advance(gradient)
        self.target_of = _targets(self.terms, self.target)
        if not (found := self.measure()).loss <= gradient.loss:
            found = self.taken_back(gradient)
        self.losses += [gradient.loss] * (spent - 1) + [found.loss]
        self.restructured, self.is_first = spent, False
        return found


def _extrapolated(terms: Sequence[Term], target: Target, max_iter: int) -> Array:
    return _Extrapolation(terms, target, max_iter).run().losses


def _targets(terms: Sequence[Term], target: Target) -> Callable[[Term], Target]:
    """Return what a term is fitted to. The others are rendered again only after they change."""
    rendered: dict[Term, Array] = {}
    current: dict[Term, Target] = {}

    def target_of(term: Term) -> Target:
        if len(terms) == 1:
            return target
        if term not in current:
            rendered.pop(term, None)
            others = [t for t in terms if t is not term and t is not term.follows]
            rendered.update({t: t.forward() for t in others if t not in rendered})
            parts = [rendered[t] for t in others]
            current.clear()
            current[term] = target.beside(reduce(np.add, parts)) if parts else target
        return current[term]

    return target_of
