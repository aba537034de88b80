import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sklearn_tensorsep._data.framing import Framing, make_window


@given(
    n_samples=st.integers(1, 3000),
    length=st.integers(8, 200),
    hops=st.integers(2, 5),
    padding=st.integers(0, 50),
    window=st.sampled_from(["hann", "sqrt_hann", "hamming", ("kaiser", 6)]),
)
def test_the_inverse_is_exact(n_samples, length, hops, padding, window):
    audio = np.random.default_rng(0).standard_normal((2, n_samples))
    framing = Framing(make_window(window, length), length // hops, length + padding)
    np.testing.assert_allclose(framing.inverse(framing.forward(audio), n_samples), audio, atol=1e-9)


def test_the_transform_is_the_dft_of_centred_frames():
    audio = np.random.default_rng(0).standard_normal(2000)
    frames = np.array([np.pad(audio, 128)[start : start + 256] for start in range(0, 2000, 64)])
    expected = np.fft.rfft(frames * np.hanning(257)[:-1])
    stft = Framing(make_window("hann", 256), 64, 256).forward(audio[None])
    np.testing.assert_allclose(stft[: len(expected), 0], expected, atol=1e-9)


def test_low_bins_come_out_alike_at_a_lower_rate():
    framing = Framing(make_window("hann", 1024), 256, 1024)
    low, random = framing.for_low_bins(100), np.random.default_rng(0)
    assert (low.n_fft, low.hop_length) == (256, 64)
    stft = random.normal(size=(17, 1, 513, 2)) @ [1, 1j]
    expected = framing.forward(framing.inverse(stft, 4096))[3:-3, :, :100]
    found = low.forward(low.inverse(stft[..., : low.n_bins], 1024))[3:-3, :, :100]
    np.testing.assert_allclose(found, expected, atol=2e-3)
    odd = Framing(make_window("hann", 1000), 125, 1000)
    assert odd.for_low_bins(10) is odd
    assert framing.for_low_bins(300) is framing
