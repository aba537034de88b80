import numpy as np
import pytest

from sklearn_tensorsep._analysis.masks import soft_masks


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("power", [0.5, 1, 2, 3.3])
def test_a_mask_is_a_fraction_of_the_powers(power, dtype):
    magnitudes = np.random.default_rng(0).uniform(1e-3, 1, (3, 5, 2, 37)).astype(dtype)
    expected = magnitudes**power / (magnitudes**power).sum(axis=0)
    np.testing.assert_allclose(soft_masks(magnitudes * dtype(1e-20), power), expected, rtol=2e-5)


def test_an_empty_bin_is_shared_by_the_levels_of_its_frame():
    magnitudes = np.array([[3, 0], [1, 0]], np.float32)[:, None, None]
    np.testing.assert_allclose(soft_masks(magnitudes, 1)[:, 0, 0, 1], [0.75, 0.25], rtol=1e-5)
