import numpy as np
import pytest
from scipy.ndimage import correlate

from sklearn_tensorsep._networks import unet
from sklearn_tensorsep._networks.checkpoints import SHIPPED, weights_of


@pytest.mark.parametrize("stride", [1, 4])
def test_a_layer_correlates_three_frames_by_three_bands(stride, monkeypatch):
    random = np.random.default_rng(0)
    monkeypatch.setattr(unet, "_CACHED", 1)
    hidden, kernel = random.normal(size=(40, 8, 2)), random.normal(size=(3, 3, 2, 2))
    weights = {"layer": kernel.reshape(-1, 2), "layer.bias": np.array([1.0, 2])}
    spaced = np.zeros((2 * stride + 1, 3, 2, 2))
    spaced[::stride] = kernel
    found = unet._block(weights, "layer", hidden, stride, np)
    for unit in range(2):
        sums = (correlate(hidden[..., k], spaced[..., k, unit], mode="constant") for k in range(2))
        expected = hidden[..., unit] + np.maximum(sum(sums) + 1 + unit, 0)
        np.testing.assert_allclose(found[..., unit], expected)


def test_chunks_leave_no_seam(monkeypatch):
    weights = weights_of(SHIPPED, "song")
    shape = 301, len(weights["register"]), len(weights["read"])
    cues = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    whole = unet.in_chunks(weights, cues.__getitem__, len(cues))
    monkeypatch.setattr(unet, "_CHUNK", 128)
    assert whole.shape == (*shape[:2], 4)
    np.testing.assert_allclose(
        unet.in_chunks(weights, cues.__getitem__, len(cues)), whole, atol=0.02
    )
