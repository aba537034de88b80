import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose
from scipy.signal import butter, sosfiltfilt

from sklearn_tensorsep import STFT, AutoSeparator, make_separator, separate_file
from sklearn_tensorsep._data.rumble import less_rumble, rumble_in
from sklearn_tensorsep._streaming import block_sizes
from sklearn_tensorsep.datasets import make_mixtures
from sklearn_tensorsep.metrics import snr

RATE = 16000


def rumble(kind, shape):
    if kind == "offset":
        return np.broadcast_to([[0.2], [-0.1]][: shape[0]], shape)
    if hertz := {"warp": 11, "motor": 25}.get(kind):
        return np.broadcast_to(0.2 * np.sin(2 * np.pi * hertz * np.arange(shape[1]) / RATE), shape)
    noise = np.random.default_rng(0).normal(size=(shape[0], shape[1] + 2 * RATE))
    noise = sosfiltfilt(butter(4, 20, fs=RATE, output="sos"), noise)[:, RATE:-RATE]
    return 0.1 * noise / noise.std()


def piece(**options):
    (mixture,), _ = make_mixtures(1, sample_rate=RATE, random_state=0, **options)
    return mixture.replace(samples=mixture.samples - mixture.samples.mean(axis=1, keepdims=True))


def assert_same_but_for(low, found, expected):
    """Each stem has a fixed share of `low`."""
    assert_allclose(found.sum(axis=0), expected.sum(axis=0) + low, atol=1e-4)
    shares = ((found - expected) * low).mean(axis=(1, 2), keepdims=True) / np.square(low).mean()
    assert snr(expected, found - shares * low).min() > 20


@pytest.mark.parametrize("kind", ["offset", "warp", "motor", "traffic"])
@pytest.mark.parametrize(("n_sources", "n_channels"), [(2, 1), (3, 2)])
def test_it_changes_neither_the_choice_nor_the_stems(kind, n_sources, n_channels):
    clean = piece(duration=4, n_sources=n_sources, n_channels=n_channels)
    low = rumble(kind, clean.samples.shape)
    pair, auto = [clean, clean.replace(samples=clean.samples + low)], AutoSeparator("auto")
    pair = [own.replace(n_sources=None, source_names=None) for own in pair]
    assert len({auto.choose(own).method for own in pair}) == 1
    expected, found = auto.set_params(random_state=0).predict(pair)
    assert_same_but_for(low, found, expected)


@pytest.mark.parametrize("method", ["spiertz", "snmf", "drums", "song"])
def test_every_model_is_spared_it(method):
    clean = piece(duration=2, n_sources=3, n_drums=1)
    pair = [clean, clean.replace(samples=clean.samples + 0.2)]
    expected, found = make_separator(method, 2, random_state=0).predict(pair)
    assert_same_but_for(0.2, found, expected)


def test_a_kick_drum_keeps_what_a_narrow_rumble_does_not_cover():
    times = np.arange(12 * RATE) / RATE
    ages = (times + 0.2 * np.sin(times) - 0.2) % 0.5
    kick = 0.3 * np.exp(-ages / 0.012) * np.sin(2 * np.pi * 40 * ages)[None]
    lowest = sosfiltfilt(butter(8, 22, fs=RATE, output="sos"), kick - kick.mean())
    lost = kick - less_rumble(kick + 0.3 * rumble("warp", kick.shape), RATE)
    assert lost.var() < 0.4 * lowest.var()


def test_a_long_file_is_spared_it(tmp_path, monkeypatch):
    monkeypatch.setattr(block_sizes, "_LONGEST_SECONDS", 8)
    clean = piece(duration=16, n_sources=3, n_channels=2)
    low, stems = rumble("offset", clean.samples.shape), []
    for name, samples in {"noisy": clean.samples + low, "clean": clean.samples}.items():
        soundfile.write(tmp_path / f"{name}.wav", samples.T, RATE, "FLOAT")
        paths = separate_file(tmp_path / f"{name}.wav", tmp_path / name, 3).paths
        stems.append(np.array([soundfile.read(path)[0].T for path in paths]))
    assert_same_but_for(low, *stems)


def test_music_and_noise_have_none_and_a_spectrogram_shows_it():
    clean = piece(duration=2, n_sources=6)
    assert rumble_in(clean.samples, RATE) is None
    assert rumble_in(np.random.default_rng(0).normal(size=(1, RATE)), RATE) is None
    (spectrogram,) = STFT().transform([clean.replace(samples=clean.samples + 0.2)])
    assert_allclose(spectrogram.invert(spectrogram.stft), clean.samples + 0.2, atol=1e-5)
