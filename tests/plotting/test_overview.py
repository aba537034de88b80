import numpy as np
import pytest

from sklearn_tensorsep.plotting._overview import Overview


@pytest.mark.parametrize("n_blocks", [1, 7])
def test_a_tone_is_drawn_at_its_time_and_frequency(n_blocks):
    times = np.arange(100 * 8000) / 8000
    first = np.sin(2 * np.pi * 220 * times) * (times < 30)
    second = 0.1 * np.sin(2 * np.pi * 1500 * times) * (times >= 30)
    overview = Overview(8000)
    for stems in np.array_split(np.array([[first], [second]]), n_blocks, axis=2):
        overview.add(stems.sum(axis=0), stems)
    _, low, high = overview.decibels()
    assert 800 <= low.shape[1] <= 1600
    assert np.mean(low.max(axis=0) > -10) == pytest.approx(0.3, abs=0.005)
    assert overview.edges[low[:, 100].argmax()] == pytest.approx(220, rel=0.04)
    assert overview.edges[high[:, -100].argmax()] == pytest.approx(1500, rel=0.04)
    assert high[:, -100].max() == pytest.approx(-20, abs=1.5)
