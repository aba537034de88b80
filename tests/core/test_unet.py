import numpy as np
import pytest
from scipy.ndimage import correlate

from sklearn_tensorsep._core import unet
from sklearn_tensorsep._core.networks import fitted_weights


@pytest.mark.parametrize("stride", [1, 4])
def test_a_layer_correlates_three_frames_by_three_bands(stride):
    random = np.random.default_rng(0)
    hidden, kernel = random.normal(size=(12, 8, 2)), random.normal(size=(3, 3, 2))
    weights = {"layer": kernel.reshape(-1, 1), "layer.bias": np.ones(1)}
    spaced = np.zeros((2 * stride + 1, 3, 2))
    spaced[::stride] = kernel
    expected = 1 + sum(correlate(hidden[..., k], spaced[..., k], mode="constant") for k in range(2))
    np.testing.assert_allclose(
        unet._convolved(weights, "layer", hidden, stride, np)[..., 0], expected
    )


def test_chunks_leave_no_seam(monkeypatch):
    weights = fitted_weights("song")
    shape = 301, len(weights["register"]), len(weights["read"])
    cues = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    whole = unet.in_chunks(weights, cues.__getitem__, len(cues))
    monkeypatch.setattr(unet, "_CHUNK", 128)
    assert whole.shape == (*shape[:2], 4)
    np.testing.assert_allclose(
        unet.in_chunks(weights, cues.__getitem__, len(cues)), whole, atol=0.02
    )
