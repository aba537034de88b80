"""The jointly diagonal kernels, against the equations of Sekiguchi et al. written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_tensorsep._engine.diagonal.data import Diagonalized
from sklearn_tensorsep._engine.diagonal.term import DiagonalTerm, source_powers
from sklearn_tensorsep._engine.loop import fit_terms


def problem(n_channels, n_sources=3, n_components=5, n_frames=45, n_bins=70):
    random = np.random.default_rng(0)
    x = random.normal(size=(n_frames, n_channels, n_bins, 2)) @ [1, 1j]
    x = random.normal(size=(n_channels, n_channels)) @ x
    shapes = (n_components, n_bins), (n_components, n_frames), (n_channels,)
    factors = [random.uniform(0.1, 1, (n_sources, *shape)) for shape in shapes]
    return x.astype(np.complex64), [factor.astype(np.float32) for factor in factors]


def literal_iteration(x, Q, W, H, G):
    def parts():
        Y = np.einsum("jkf,jkt,jm->tmf", W, H, G)
        return np.abs(np.einsum("fmc,tcf->tmf", Q, x)) ** 2 / Y**2, 1 / Y

    for factor, formula, others in (
        (W, "tmf,jkt,jm->jkf", (H, G)),
        (H, "tmf,jkf,jm->jkt", (W, G)),
        (G, "tmf,jkf,jkt->jm", (W, H)),
    ):
        factor *= np.sqrt(np.divide(*(np.einsum(formula, part, *others) for part in parts())))
    for m, weights in enumerate(parts()[1].swapaxes(0, 1)):
        V = np.einsum("taf,tbf,tf->fab", x, x.conj(), weights) / len(x)
        q = np.linalg.inv(Q @ V)[..., m]
        Q[:, m] = q.conj() / np.sqrt(np.einsum("fa,fab,fb->f", q.conj(), V, q).real)[:, None]


def covariances(Q, W, H, G):
    mixing = np.linalg.inv(Q)
    return np.einsum("tjf,fam,jm,fbm->jtfab", source_powers(W, H), mixing, G, mixing.conj())


@pytest.fixture(params=[2, 5])
def fitted(request, monkeypatch):
    """The data and the term after two iterations, and the same by the literal updates."""
    monkeypatch.setattr("sklearn_tensorsep._engine.diagonal.data._BLOCK_VALUES", 1)  # two blocks
    x, factors = problem(request.param)
    data = Diagonalized(x)
    literal = [data.Q.copy(), *(factor.astype(float) for factor in factors)]
    fit = fit_terms([[DiagonalTerm(data, *factors)]], data, max_iter=2)
    for _ in range(2):
        literal_iteration(x.astype(complex), *literal)
    return x, data, fit, covariances(*literal)


def test_the_updates_are_the_papers(fitted):
    _, data, fit, expected = fitted
    found = covariances(data.Q, *fit.terms[0].factors.values())
    assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())
    diagonals = np.einsum("fma,tfab,fmb->tmf", data.Q, expected.sum(axis=0), data.Q.conj())
    assert_allclose(fit.terms[0].forward(), diagonals.real, rtol=1e-2)


def test_the_cost_is_the_negative_log_likelihood(fitted):
    x, _, fit, by_source = fitted
    total, x = by_source.sum(axis=0), x.swapaxes(1, 2)
    misfit = np.einsum("tfa,tfab,tfb->", x.conj(), np.linalg.inv(total), x).real
    assert fit.losses[-1] == pytest.approx(misfit + np.linalg.slogdet(np.pi * total)[1].sum(), 1e-4)


def test_the_images_are_those_of_the_multichannel_wiener_filter(fitted):
    x, data, fit, by_source = fitted
    spectra, activations, gains = fit.terms[0].factors.values()

    def model_of(bins):
        powers = data.padded(source_powers(spectra, activations)[..., bins])
        return powers, gains[None].repeat(len(powers), axis=0)

    expected = np.einsum("jtfab,tfbc,tcf->jatf", by_source, np.linalg.inv(by_source.sum(0)), x)
    found = data.images(model_of, np.array([(2, 0), (0, 1)])).swapaxes(0, 1)
    assert_allclose(found, expected[[2, 0], [0, 1]], atol=1e-3)
