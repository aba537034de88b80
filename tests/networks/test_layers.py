import numpy as np
import pytest
from scipy.ndimage import correlate

from sklearn_tensorsep._networks import layers


def noise(*shape):
    return np.random.default_rng(shape).normal(size=shape).astype(np.float32)


@pytest.mark.parametrize("n_outputs", [1, 5, 16, 24, 41, 80])
@pytest.mark.parametrize("beside", [(), (37,), (11, 1), (11, 37)])
def test_a_fused_layer_is_its_formula(n_outputs, beside):
    inputs, extra, onto = noise(11, 37, 13), noise(*beside, n_outputs), noise(11, 37, n_outputs)
    weights = {"a": noise(13, n_outputs), "a.bias": noise(1, n_outputs)[0]}
    sums = inputs @ weights["a"] + weights["a.bias"]
    assert layers._is_fused(inputs)
    np.testing.assert_allclose(layers.dense(weights, "a", inputs), sums, atol=1e-4)
    found = layers.layer(weights, "a", inputs, extra, onto)
    np.testing.assert_allclose(found, onto + np.maximum(sums + extra, 0), atol=1e-4)


@pytest.mark.parametrize("stride", [1, 4])
@pytest.mark.parametrize("n_bands", [1, 3])
def test_a_convolution_spans_three_frames(stride, n_bands):
    hidden, kernel = noise(2, 40, 7, 2), noise(3, n_bands, 2, 2)
    spaced = np.zeros((1, 2 * stride + 1, n_bands, 2, 2))
    spaced[:, ::stride] = kernel
    found = layers.convolved(hidden, kernel.reshape(-1, 2), np.array([1.0, 2]), stride)
    for unit in range(2):
        sums = (correlate(hidden[..., k], spaced[..., k, unit], mode="constant") for k in range(2))
        expected = hidden[..., unit] + np.maximum(sum(sums) + 1 + unit, 0)
        np.testing.assert_allclose(found[..., unit], expected, atol=1e-5)


def test_bands_past_the_ends_are_zeros():
    values, matrix, padded = noise(4, 9, 3), noise(6, 5), np.zeros((4, 19, 3))
    padded[:, 5:14] = values
    expected = np.concatenate([padded[:, :9], padded[:, 7:16]], axis=2) @ matrix + 1
    found = layers.across_bands(values, (-5, 2), matrix, np.ones(5))
    np.testing.assert_allclose(found, expected, atol=1e-5)
