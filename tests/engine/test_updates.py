"""Each term against its paper's equation, written out with dense, zero-filled tensors."""

from typing import NamedTuple

import numpy as np
import pytest
import scipy.sparse

from sklearn_tensorsep._core import threads
from sklearn_tensorsep._data.framing import make_window
from sklearn_tensorsep._engine.divergence import Target
from sklearn_tensorsep._engine.excited_term import ExcitedTerm
from sklearn_tensorsep._engine.loop import SOLVERS, fit_terms
from sklearn_tensorsep._engine.partial_term import HarmonicTerm
from sklearn_tensorsep._engine.sinusoids import make_sinusoids
from sklearn_tensorsep._engine.spectral_term import SpectralTerm, Translations

T, C, F = 11, 2, 33
K, Z, H, P = 2, 3, 4, 2
# Subscripts: frame t, onset s, channel c, bin f, source k, shift z, harmonic h, delay p, band b.
DELAYS = np.array([np.eye(T, k=p) for p in range(P)])


class Literal(NamedTuple):
    """A term, and its einsum operands by subscripts. `names` gives each factor's subscripts."""

    term: object
    operands: dict
    names: dict

    def model(self):
        return np.einsum(",".join(self.operands) + "->tcf", *self.operands.values(), optimize=True)

    def pull_back(self, name, tensor):
        rest = {key: value for key, value in self.operands.items() if key != self.names[name]}
        rest[self.names[name]] = np.ones_like(self.operands[self.names[name]])
        path = f"tcf,{','.join(rest)}->{self.names[name]}"
        return np.einsum(path, tensor, *rest.values(), optimize=True)


def spectral(draw, n_delays=1, shifts=None, mapped=False):
    atoms, tensor = None, np.eye(F)[None]
    if shifts is not None:
        mapping = draw(20, F) if mapped else np.eye(F)
        tensor = np.array([np.eye(len(mapping), k=z) @ mapping for z in shifts])
        atoms = Translations(np.array(shifts), scipy.sparse.csr_array(mapping) if mapped else None)
    G, A, S = draw(K, C), draw(K, n_delays, tensor.shape[1]), draw(K, len(tensor), T)
    return Literal(
        SpectralTerm(A, S.reshape(-1, T), G, atoms=atoms),
        {"kc": G, "kpb": A, "kzs": S, "zbf": tensor, "pst": DELAYS[:n_delays]},
        {"gains": "kc", "activations": "kzs", "spectra": "kpb"},
    )


def harmonic(draw, filtered=False, smooth=False):
    G, W, S = draw(K, C), draw(K, P, H), draw(K, Z, T)
    cycles = np.linspace(0.05, 0.16, K * Z)[:, None] * np.arange(1, H + 1)
    sinusoids = make_sinusoids(cycles, make_window("hann", 64), 64, G.dtype)
    dense = np.zeros((K * Z, H, sinusoids.n_padded_bins))
    np.put_along_axis(dense, sinusoids.starts[..., None] + np.arange(16), sinusoids.lobes, 2)
    operands = {"kc": G, "kph": W, "kzs": S, "kzhf": dense[..., :F].reshape(K, Z, H, F)}
    names, filters = {"gains": "kc", "weights": "kph", "activations": "kzs"}, {}
    if filtered:
        operands["bf"] = draw(5, F) if smooth else np.eye(F)
        operands["kb"], names["filters"] = draw(K, len(operands["bf"])), "kb"
        bands = scipy.sparse.csr_array(operands["bf"]) if smooth else None
        filters = {"filters": operands["kb"], "bands": bands}
    owners = np.repeat(np.arange(K), Z)
    term = HarmonicTerm(
        sinusoids, owners, weights=W, activations=S.reshape(-1, T), gains=G, **filters
    )
    return Literal(term, {**operands, "pst": DELAYS}, names)


def excited(draw):
    G, E, B, S = draw(1, C), draw(T, F), draw(5, F), draw(5, T)
    operands = {"kc": G, "tf": E, "bf": B, "bt": S}
    return Literal(
        ExcitedTerm(E, B, S.copy(), G.copy()), operands, {"gains": "kc", "activations": "bt"}
    )


MODELS = {
    "spiertz-1": lambda draw: [spectral(draw)],
    "virtanen-9.27": lambda draw: [spectral(draw, P)],
    "fitzgerald-2005": lambda draw: [spectral(draw, 1, [0, 1, 2])],
    "fitzgerald-6": lambda draw: [spectral(draw, P, [0, 2, 4])],
    "jaiswal-4": lambda draw: [spectral(draw, 1, [0, 2, 4], mapped=True)],
    "fitzgerald-11": lambda draw: [harmonic(draw)],
    "fitzgerald-13": lambda draw: [harmonic(draw, filtered=True)],
    "smooth-filter": lambda draw: [harmonic(draw, filtered=True, smooth=True)],
    "fitzgerald-15": lambda draw: [harmonic(draw, filtered=True), spectral(draw, P)],
    "band-and-singer": lambda draw: [spectral(draw), excited(draw)],
    "singer": lambda draw: [excited(draw)],
}
each_model = pytest.mark.parametrize("name", MODELS)


def drawer(dtype=np.float64):
    random = np.random.default_rng(0)
    return lambda *shape: random.uniform(0.2, 1, shape).astype(dtype)


def divergence(X, V, beta):
    if beta == 1:
        return np.sum(X * np.log(X / V) - X + V)
    if beta == 0:
        return np.sum(X / V - np.log(X / V) - 1)
    return np.sum(X**beta + (beta - 1) * V**beta - beta * X * V ** (beta - 1)) / (beta * (beta - 1))


@each_model
@pytest.mark.parametrize(
    ("beta", "step", "dtype"),
    [
        (1, 1, np.float32),
        (1, 1, np.float64),
        (2, 1, np.float64),
        (0, 1 / 2, np.float64),
        (0.5, 2 / 3, np.float32),
        (-1, 1 / 3, np.float64),
        (3, 1 / 2, np.float64),
    ],
)
def test_an_iteration_is_the_papers_update(name, beta, step, dtype):
    draw = drawer(dtype)
    X, literals = 7 * draw(T, C, F), MODELS[name](draw)
    fit = fit_terms([[literal.term for literal in literals]], Target(X, beta), max_iter=1)
    for literal in literals:
        for factor in literal.term.factors:
            V = sum(each.model() for each in literals)
            above, below = (
                literal.pull_back(factor, part) for part in (X * V ** (beta - 2), V ** (beta - 1))
            )
            literal.operands[literal.names[factor]] *= (above / below) ** step
    V = sum(literal.model() for literal in literals)
    tolerance = 1e-4 if dtype == np.float32 else 1e-9
    np.testing.assert_allclose(sum(term.forward() for term in fit.terms), V, rtol=tolerance)
    assert fit.losses[0] == pytest.approx(divergence(X, V, beta), rel=tolerance)


@each_model
def test_each_adjoint_matches_the_forward_map(name):
    # Under least squares, the negative part of a gradient is the adjoint applied to the data.
    draw = drawer()
    X, term = draw(T, C, F), MODELS[name](draw)[0].term
    X /= X.mean()
    for factor, value in term.factors.items():
        adjoint = term.gradient(factor, Target(X, 2), False).negative
        probe = term.factors[factor] = draw(*value.shape)
        assert np.vdot(term.forward(), X) == pytest.approx(np.vdot(probe, adjoint))


@each_model
@pytest.mark.parametrize("beta", [1, 2])
@pytest.mark.parametrize("solver", SOLVERS)
def test_frozen_factors_and_zeros_stay(name, beta, solver):
    draw = drawer()
    X, term = draw(T, C, F), MODELS[name](draw)[0].term
    gains, activations = term.factors["gains"].copy(), term.factors["activations"]
    activations[0, 3] = 0
    term.frozen["gains"] = kept = np.arange(len(gains))[:, None] == 0
    fit_terms([[term]], Target(X, beta), max_iter=5, solver=solver)
    np.testing.assert_array_equal(term.factors["gains"] == gains, kept.repeat(C, axis=1))
    assert term.factors["activations"][0, 3] == 0


@each_model
def test_results_do_not_depend_on_the_thread_count(name, monkeypatch):
    monkeypatch.setattr(threads, "_SMALLEST_SHARED_WORK", 0)
    results = []
    for count in (1, 2, 5):
        monkeypatch.setattr(threads, "thread_budget", lambda count=count: count)
        draw = drawer(np.float32)
        terms = [literal.term for literal in MODELS[name](draw)]
        fit = fit_terms([terms], Target(draw(T, C, F), 1), max_iter=3)
        results.append(np.append(terms[0].forward(), fit.losses))
    assert all(np.array_equal(results[0], other) for other in results[1:])


@each_model
@pytest.mark.parametrize("beta", [-1, 0, 1, 2, 3])
def test_the_accelerated_solver_falls_faster_and_never_rises(name, beta):
    def fitted(solver):
        draw = drawer()
        terms, X = [literal.term for literal in MODELS[name](draw)], draw(T, C, F) ** 3
        fit = fit_terms([terms], Target(X, beta), max_iter=25, solver=solver)
        assert fit.losses[-1] == pytest.approx(divergence(X, sum(t.forward() for t in terms), beta))
        return fit.losses

    plain, accelerated = map(fitted, SOLVERS)
    assert (np.diff(accelerated) <= 0).all()
    assert accelerated[-1] < plain[-1]


@pytest.mark.parametrize("name", ["spiertz-1", "virtanen-9.27", "fitzgerald-2005", "jaiswal-4"])
def test_a_gram_matrix_gives_the_positive_part_of_least_squares(name):
    draw = drawer()
    term, target = MODELS[name](draw)[0].term, Target(draw(T, C, F), 2)
    grams = {own: gram for own in term.factors if (gram := term.gram(own)) is not None}
    assert grams
    for factor, gram in grams.items():
        found = gram @ term.factors[factor].reshape(len(gram), -1)
        expected = term.gradient(factor, target, False).positive
        np.testing.assert_allclose(found.ravel(), expected.ravel())


def test_the_best_start_is_kept():
    draw = drawer()
    X, starts = draw(T, C, F), [[spectral(draw).term] for _ in range(5)]
    fit = fit_terms(starts, Target(X, 1), max_iter=2)
    assert fit.terms is min(starts, key=lambda terms: divergence(X, terms[0].forward(), 1))
