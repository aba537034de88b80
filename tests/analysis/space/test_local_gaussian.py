import numpy as np
import pytest

from sklearn_tensorsep._analysis.space.local_gaussian import (
    expected_powers,
    image_covariances,
    image_filter,
    masked_covariances,
)

pytestmark = pytest.mark.parametrize("n_channels", [2, 3])


def problem(n_channels):
    random = np.random.RandomState(0)

    def noise(*shape):
        return random.randn(*shape) + 1j * random.randn(*shape)

    roots = noise(4, 270, n_channels, n_channels)
    powers = random.uniform(0.1, 1, (4, 5, 270)).astype(np.float32)
    return noise(5, n_channels, 270).astype(np.complex64), powers, roots @ roots.conj().mT


def test_sweeps_follow_the_equations(n_channels):
    stft, powers, spatial = problem(n_channels)
    parts = powers[..., None, None] * spatial[:, None]
    images = (parts @ np.linalg.solve(parts.sum(axis=0), stft.mT[..., None]))[..., 0].mT
    images_of = image_filter(spatial, 0.5, stft.shape[2])
    np.testing.assert_allclose(images_of(stft, powers), images, atol=1e-5)
    np.testing.assert_allclose(images_of(stft, powers[..., :9]), images[..., :9], atol=1e-5)
    np.testing.assert_allclose(
        image_covariances(stft, 1.0, powers, spatial),
        np.einsum("jtaf,jtbf->jfab", images, images.conj()),
        atol=1e-5,
    )
    np.testing.assert_allclose(
        masked_covariances(stft, 1.0, powers),
        np.einsum("jtf,taf,tbf->jfab", powers**2, stft, stft.conj()),
        atol=1e-4,
    )


def test_as_many_positions_as_channels_leave_no_doubt(n_channels):
    stft, powers, _ = problem(n_channels)
    directions = np.linalg.qr(np.random.RandomState(1).randn(n_channels, n_channels))[0]
    np.testing.assert_allclose(
        expected_powers(stft, powers[:n_channels], directions, 1.0),
        np.abs(np.einsum("jc,tcf->jtf", directions, stft)) ** 2,
        rtol=1e-2,  # the diffuse share, times the ratio of the powers
        atol=1e-2,
    )
