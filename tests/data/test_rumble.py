import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose
from scipy.signal import butter, sosfiltfilt

from sklearn_tensorsep import STFT, AutoSeparator, make_separator, separate_file
from sklearn_tensorsep._analysis.rumble import rumble_in
from sklearn_tensorsep._data.offsets import offset_in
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
def test_it_changes_neither_the_choice_nor_what_is_heard_of_the_stems(kind, n_sources, n_channels):
    clean = piece(duration=4, n_sources=n_sources, n_channels=n_channels)
    low = rumble(kind, clean.samples.shape)
    pair, auto = [clean, clean.replace(samples=clean.samples + low)], AutoSeparator("auto")
    pair = [own.replace(n_sources=None, source_names=None) for own in pair]
    assert len({auto.choose(own).method for own in pair}) == 1
    expected, found = auto.set_params(random_state=0).predict(pair)
    assert_allclose(found.sum(axis=0), pair[1].samples, atol=1e-4)
    if kind == "offset":
        assert_same_but_for(low, found, expected)
    high_pass = butter(8, 60, "highpass", fs=RATE, output="sos")
    assert snr(*sosfiltfilt(high_pass, [expected, found])).min() > 20


def low_line(n_samples):
    """A five-string bass on B0 and C1."""
    times = np.arange(n_samples) / RATE
    ages, hertz = times % 0.75, np.where(times % 1.5 < 0.75, 30.87, 32.7)
    partials = sum(np.sin(2 * np.pi * h * hertz * ages) / h**2 for h in range(1, 7))
    return partials * np.exp(-ages) * np.minimum(1, 50 * np.minimum(ages, 0.75 - ages))


def test_a_songs_bass_keeps_its_lowest_notes(make_song):
    song, stems, _ = make_song()
    stems[2] = 0.1 * low_line(song.n_samples)
    mixture = song.replace(samples=stems.sum(axis=0), n_sources=4)
    assert rumble_in(mixture.samples, RATE) is not None  # the notes do look like rumble
    found = make_separator("song", random_state=0).predict([mixture])[0]
    assert snr(stems[2], found[2]) > 13


@pytest.mark.parametrize("kind", ["notes", "traffic", "offset"])
def test_what_lies_on_a_sources_position_is_that_sources(kind):
    options = {"duration": 4, "n_sources": 3, "n_channels": 2, "sample_rate": RATE}
    (mixture,), (stems,) = make_mixtures(1, random_state=0, **options)
    low = 0.2 * low_line(4 * RATE) if kind == "notes" else rumble(kind, (1, 4 * RATE))
    stems[1] += low * stems[1].std(axis=1, keepdims=True) / stems[1].std()
    found = AutoSeparator(random_state=0).predict([mixture.replace(samples=stems.sum(axis=0))])[0]
    assert np.max([snr(stems, np.roll(found, k, axis=0)) for k in range(3)], axis=0).min() > 18


@pytest.mark.parametrize("method", ["spiertz", "snmf", "drums", "song"])
def test_every_model_is_spared_an_offset(method):
    clean = piece(duration=2, n_sources=3, n_drums=1)
    pair = [clean, clean.replace(samples=clean.samples + 0.2)]
    expected, found = make_separator(method, 2, random_state=0).predict(pair)
    assert_same_but_for(0.2, found, expected)


def test_a_kick_drums_mean_is_no_offset():
    ages = np.arange(4 * RATE) / RATE % 0.25
    kick = np.exp(-ages / 0.012) * np.sin(2 * np.pi * 40 * ages)[None]
    assert kick.mean() > 0.1 * kick.std()
    assert offset_in(kick, RATE) is None


def test_a_long_file_is_spared_an_offset(tmp_path, monkeypatch):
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
