import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_tensorsep import ISA, Recording, separate
from sklearn_tensorsep.datasets import make_mixtures

random = np.random.RandomState(0)
GAINS = random.exponential(size=(600, 3)) * (random.uniform(size=(600, 3)) < 0.2)
SPECTRA = random.exponential(size=(3, 500)) * (random.uniform(size=(3, 500)) < 0.1)
X = GAINS @ SPECTRA


@parametrize_with_checks([ISA(2, independent=kind) for kind in ("gains", "spectra", "both")])
def test_is_a_scikit_learn_transformer(estimator, check):
    check(estimator)


@pytest.mark.parametrize("independent", ["gains", "spectra", "both"])
def test_planted_components_are_recovered(independent):
    model = ISA(3, independent=independent, random_state=0).fit(X)
    assert (np.corrcoef(SPECTRA, model.components_)[:3, 3:].max(axis=1) > 0.97).all()
    assert (np.corrcoef(GAINS.T, model.activations_.T)[:3, 3:].max(axis=1) > 0.97).all()
    assert_allclose(model.inverse_transform(model.transform(X)), X, atol=1e-8)
    assert_allclose(np.linalg.norm(model.components_, axis=1), 1)


def test_a_share_keeps_the_fewest_singular_values_that_reach_it():
    values = np.linalg.svd(X - X.mean(axis=0), compute_uv=False)
    first = values[0] / values.sum()
    counts = [
        ISA(share, random_state=0).fit(X).n_components_
        for share in (first - 0.01, first + 0.01, 1.0)
    ]
    assert counts == [1, 2, 3]


def test_channel_gains_are_recovered():
    stereo = X[:, None] * np.array([1.5, 0.5])[:, None]
    model = ISA(3, random_state=0).fit(stereo)
    assert_allclose(model.gains_, [[1.5, 0.5]] * 3)
    assert_allclose(model.inverse_transform(model.activations_), stereo, atol=1e-8)


@pytest.mark.parametrize("wrong", [0, 1.5, -0.1, "all", True])
def test_bad_component_counts_are_refused(wrong):
    with pytest.raises(ValueError, match="n_components"):
        ISA(wrong).fit(X)


@pytest.mark.parametrize("length", [1, 100, 5000])
@pytest.mark.parametrize("channels", [[0.0], [1e-8, 0], [1e4, -1e4]])
def test_the_recipe_gives_stems_that_sum_to_any_mixture(length, channels):
    samples = np.outer(channels, np.random.RandomState(0).standard_normal(length))
    stems = separate(Recording(samples, 8000), 3, method="isa")
    assert_allclose(stems.sum(axis=0), samples, atol=1e-5 * np.abs(samples).max())


def test_a_quieter_recording_gives_the_same_stems():
    (mixture,), _ = make_mixtures(1, duration=2, random_state=0)
    quiet = mixture.replace(samples=1e-4 * mixture.samples)
    assert_allclose(1e4 * separate(quiet, method="isa"), separate(mixture, method="isa"), atol=1e-3)


@pytest.mark.parametrize(
    ("independent", "recovered"), [("gains", [0, 1]), ("spectra", [2, 3]), ("both", [0, 1, 2, 3])]
)
def test_each_criterion_finds_the_components_that_are_sparse_its_way(independent, recovered):
    # On a circle no rotation is more independent than another, so ICA has nothing to go by.
    def factors(length):
        angles = 2 * np.pi * random.permutation(length) / length
        spikes = random.laplace(size=(2, length)) * (random.uniform(size=(2, length)) < 0.2)
        return spikes / spikes.std(), np.sqrt(2) * np.array([np.cos(angles), np.sin(angles)])

    random = np.random.RandomState(0)
    gains, spectra = np.vstack(factors(900)), np.vstack(factors(800)[::-1])
    data = gains.T @ spectra
    model = ISA(4, independent=independent, random_state=0).fit(data - data.min())
    similarity = np.abs(np.corrcoef(spectra, model.components_)[:4, 4:]).max(axis=1)
    assert np.flatnonzero(similarity > 0.985).tolist() == recovered


def test_fastica_stops_at_its_limit_or_its_tolerance():
    def n_iter(**settings):
        return ISA(3, random_state=0, **settings).fit(X).n_iter_

    assert n_iter(max_iter=2) == 2 < n_iter()
    assert n_iter(tol=0.5) < n_iter()


def test_a_spectrums_largest_values_are_positive_even_if_its_sum_is_not():
    spectrum = np.append(5, -0.5 * np.ones(20))
    data = 10 + np.outer(np.linspace(0, 1, 30), spectrum)
    assert_allclose(ISA(1).fit(data).components_[0], spectrum / np.linalg.norm(spectrum))
