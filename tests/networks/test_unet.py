import numpy as np

from sklearn_tensorsep._networks import unet
from sklearn_tensorsep._networks.checkpoints import SHIPPED, weights_of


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
