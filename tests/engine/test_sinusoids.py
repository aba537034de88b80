import numpy as np
import pytest

from sklearn_tensorsep._data.framing import make_window
from sklearn_tensorsep._engine.sinusoids import make_sinusoids, partial_frequencies


@pytest.mark.parametrize(
    ("name", "length"), [("hann", 512), ("sqrt_hann", 441), ("blackman", 512), ("hann", 128)]
)
def test_atoms_are_the_dft_of_a_windowed_sinusoid(name, length):
    window, cycles = make_window(name, length), np.array([[0.0625, 0.1234, 0.41]])
    lobes, starts, _, _ = make_sinusoids(cycles, window, 512, np.float64)
    for lobe, start, frequency in zip(lobes[0], starts[0], cycles[0], strict=True):
        wave = np.cos(2 * np.pi * frequency * np.arange(length))
        expected = np.abs(np.fft.rfft(wave * window, 512)) * 2 / window.sum()
        atom = np.zeros(512)
        atom[start : start + len(lobe)] = lobe
        np.testing.assert_allclose(atom[:257], expected, atol=6e-3)


def test_a_hann_atom_is_equation_7():
    n, frequency = 256, 0.2013
    lobes, starts, _, _ = make_sinusoids(np.array([[frequency]]), make_window("hann", n), n, float)
    g = 2 * np.pi * ((starts[0, 0] + np.arange(lobes.shape[2])) / n - frequency)
    d, d1, d2 = (np.sin(x * n / 2) / np.sin(x / 2) for x in g + 2 * np.pi / n * np.c_[[0, -1, 1]])
    np.testing.assert_allclose(lobes[0, 0], np.abs(0.5 * d + 0.25 * (d1 + d2)) * 2 / n, atol=1e-4)


def test_partials_above_nyquist_are_dropped():
    sinusoids = make_sinusoids(np.array([[0.2, 0.4, 0.6]]), make_window("hann", 64), 64, float)
    assert list(sinusoids.counts) == [2]
    assert not sinusoids.lobes[0, 2].any()


def test_inharmonicity_is_equation_10():
    frequencies = partial_frequencies(np.array([100.0, 100.0]), 3, np.array([0, 0.01]))
    np.testing.assert_allclose(
        frequencies, [[100, 200, 300], [100, 200 * np.sqrt(1.03), 300 * np.sqrt(1.08)]]
    )
