import numpy as np
import pytest

from sklearn_tensorsep import Recording, separate
from sklearn_tensorsep._analysis.space.panned_rests import _rests
from sklearn_tensorsep.datasets import make_mixtures

RATE = 8000


@pytest.mark.parametrize("gain", [0, 0.1])
def test_a_resting_position_is_silent_and_a_soft_one_is_kept(gain):
    sources = make_mixtures(
        1, n_sources=3, n_channels=2, duration=12, sample_rate=RATE, random_state=0
    )[1][0]
    sources[0, :, 5 * RATE :] *= gain
    stems = separate(Recording(sources.sum(axis=0), RATE), 3, method="panned")
    stem = min(stems, key=lambda stem: np.square(stem - sources[0]).sum())
    late = np.s_[..., 6 * RATE :]
    error = np.square(stem - sources[0])[late].sum()
    assert error < (0.3 * np.square(sources[0][late]).sum() or 1e-8 * np.square(sources).sum())


@pytest.mark.parametrize(("fraction", "rests"), [(0.03, True), (0.1, False)])
def test_a_position_with_no_bins_of_its_own_rests_only_if_it_is_faint(fraction, rests):
    """Partials that the outer two share have put up to 3 % of the energy in the middle."""
    angles = np.radians([20, 45, 70])
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    sources = np.zeros((3, 120, 40))
    sources[0, :, :15] = sources[2, :, 15:30] = sources[1, :24, 30:] = 1
    stft = np.einsum("jc,jtf->tcf", directions, sources).astype(complex)
    sources[1, 24:, 0] = np.sqrt(30 * fraction / (1 - fraction))
    found = _rests(sources, stft, directions, 0.1)
    assert (found[:, 40:] == np.array([False, rests, False])[:, None]).all()
