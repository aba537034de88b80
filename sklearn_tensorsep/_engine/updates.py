"""How one factor moves, given its gradient."""

import numpy as np

from .._core.kernels.compiling import inlined, kernel
from .._core.validation import Array
from .divergence import Gradient
from .penalties import Penalties, PenaltyGradient
from .term import Term

# Relative to a factor's peak. Products of three floors stay clear of denormals.
_FACTOR_FLOORS = {np.dtype(np.float32): 1e-10, np.dtype(np.float64): 1e-40}
_N_SWEEPS, _RUN = 3, 256  # of coordinate descent, and the columns that it holds in the cache
_NEGLIGIBLE = 1e-12  # of the largest curvature


def safe_exponent(beta: float) -> float:
    """The step that makes each update minimise a bound on the cost (Fevotte and Idier)."""
    if beta > 2:
        return 1 / (beta - 1)
    return 1 / (2 - beta) if beta < 1 else 1.0


def multiply(
    term: Term,
    name: str,
    gradient: Gradient,
    penalties: Penalties | None,
    beta: float,
    exponent: float,
    lifts: bool = True,
) -> None:
    """factor <- factor * (negative / positive) ** exponent

    With `lifts`, a value that lies under the floor is put on it, which can raise the cost.
    """
    factor, (negative, positive, _) = term.factors[name], gradient
    if prior := term.prior(name):
        negative, positive = negative + prior[0], positive + prior[1]
    if penalties and (penalty := penalties.gradient(term, name)):
        negative, positive = _penalised(negative, positive, penalty, beta)
    # What the data cannot see stays as it is, except that unseen activations fall silent.
    unseen = name != "activations"
    if exponent != 1:
        step = np.divide(negative, positive, out=np.full_like(factor, unseen), where=positive > 0)
        negative, positive = step**exponent, np.broadcast_to(factor.dtype.type(1), step.shape)
    kept = term.frozen.get(name)
    before = None if kept is None else factor.copy()
    # Under the Kullback-Leibler cost, one positive part may serve a whole row.
    n_rows = 1 if positive.strides[-1] else factor.size // factor.shape[-1]
    parts = negative, positive if positive.strides[-1] else positive[..., 0].copy()
    _multiply(
        factor.reshape(n_rows, -1),
        *(np.ascontiguousarray(part, factor.dtype).reshape(n_rows, -1) for part in parts),
        np.array([unseen, _FACTOR_FLOORS[factor.dtype] * factor.max(), lifts], factor.dtype),
    )
    if before is not None:
        np.copyto(factor, before, where=kept)  # type: ignore[arg-type]


def descend_coordinates(factor: Array, negative: Array, gram: Array) -> None:
    """Minimise f' gram f / 2 - negative' f in each column f, one row after another.

    This is hierarchical alternating least squares, repeated on one gradient as in Gillis and
    Glineur, "Accelerated Multiplicative Updates and Hierarchical ALS Algorithms for Nonnegative
    Matrix Factorization".
    """
    rows = factor.reshape(len(gram), -1)
    floors = _FACTOR_FLOORS[factor.dtype] * rows.max(axis=1)
    _descend_rows(rows, np.ascontiguousarray(negative).reshape(rows.shape), gram, floors)


def _penalised(
    negative: Array, positive: Array, penalty: PenaltyGradient, beta: float
) -> tuple[Array, Array]:
    """Return the two parts whose ratio y minimises a bound on the divergence plus the penalty.

    That y solves  positive y + quadratic y^2 = negative,  which is the plain ratio as the penalty
    vanishes. From beta = 2 up, the divergence's own bound is steep enough for the parabola too.
    """
    negative, positive = negative + penalty.negative, positive + penalty.linear
    if beta >= 2:
        return negative, positive + penalty.quadratic
    root = np.hypot(positive, 2 * np.sqrt(penalty.quadratic) * np.sqrt(negative))
    # Where only the penalty has a say, the root is 0 and the factor must go there too.
    return negative, np.where(root > 0, (positive + root) / 2, penalty.quadratic)


@inlined
def _multiplied(value: float, negative: float, positive: float, rules: tuple[float, ...]) -> float:
    """Zeros stay zero, and nothing else sinks under the floor."""
    unseen, floor, lifts = rules
    step = negative / positive if positive > 0 else unseen
    lowest = floor if lifts else min(floor, value)
    return max(value * step, lowest) if (value > 0) & (step > 0) else floor - floor


@kernel
def _multiply(factor: Array, negative: Array, positive: Array, numbers: Array) -> None:
    rules = numbers[0], numbers[1], numbers[2]
    for k in range(len(factor)):
        if positive.shape[1] == 1:
            for i in range(factor.shape[1]):
                factor[k, i] = _multiplied(factor[k, i], negative[k, i], positive[k, 0], rules)
        else:
            for i in range(factor.shape[1]):
                factor[k, i] = _multiplied(factor[k, i], negative[k, i], positive[k, i], rules)


@kernel
def _descend_rows(rows: Array, negative: Array, gram: Array, floors: Array) -> None:
    """Zeros stay zero here too."""
    least, slopes = 0.0, np.empty(_RUN, rows.dtype)
    for k in range(len(rows)):
        least = max(least, _NEGLIGIBLE * gram[k, k])
    for left in range(0, rows.shape[1], _RUN):
        for turn in range(_N_SWEEPS * len(rows)):
            k = turn % len(rows)
            if gram[k, k] <= least:
                continue
            own, pull = rows[k, left : left + _RUN], negative[k, left : left + _RUN]
            for i in range(len(own)):
                slopes[i] = -pull[i]
            for j in range(len(rows)):
                other, weight = rows[j, left : left + _RUN], gram[k, j]
                for i in range(len(own)):
                    slopes[i] += weight * other[i]
            curvature, floor = gram[k, k], floors[k]
            for i in range(len(own)):
                own[i] = max(own[i] - slopes[i] / curvature, floor) if own[i] > 0 else own[i]
