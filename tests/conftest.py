import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from scipy.signal import fftconvolve
from threadpoolctl import threadpool_limits

from benchmarks.browser import chromium, open_browser
from sklearn_tensorsep import Recording
from sklearn_tensorsep._core.kernels import compiling
from sklearn_tensorsep.datasets import make_mixtures

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--vector-bytes", type=int, help="compile the kernels for this vector width")


def pytest_configure(config):
    if width := config.getoption("--vector-bytes"):
        assert "sklearn_tensorsep._core.kernels.simd" not in sys.modules
        compiling.VECTOR_BYTES = width


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"corpora", "browser", "studio", "torch"} & set(getattr(item, "fixturenames", ())):
            item.add_marker("slow")


@pytest.fixture(scope="session")
def corpora():
    """The folder of real multitracks beside the checkout."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the evaluation data is absent")
    return folder


@pytest.fixture(scope="module")
def browser():
    if not chromium():
        pytest.skip("needs chromium and chromedriver")
    with open_browser() as opened:
        yield opened


@pytest.fixture(scope="session")
def make_song():
    """Return a maker of six seconds of a song: its recording, its four stems and the sung pitch."""

    def make(key=62, sample_rate=16000, seed=0):
        times = np.arange(6 * sample_rate) / sample_rate
        # Two notes joined by a glide, a rest, and two more.
        pitch = key + np.interp(times, [0.9, 1.1, 2.2, 3.8, 4.8, 4.9], [0, 4, 4, 2, 2, -3])
        pitch += 0.5 * np.sin(2 * np.pi * 5.5 * times)
        level = np.interp(times, [0, 0.05, 2.15, 2.2, 3.8, 3.85], [0, 1, 1, 0, 0, 1])
        hertz = 440 * 2 ** ((pitch - 69) / 12)
        phase, voice = 2 * np.pi * np.cumsum(hertz) / sample_rate, np.zeros(len(times))
        for h in range(1, int(0.45 * sample_rate / hertz.max())):
            formants = 1 + 3 * np.exp(-(((h * hertz - 700) / 250) ** 2))
            voice += level * formants / h * np.sin(h * phase)
        options = {"duration": 6, "sample_rate": sample_rate, "random_state": seed}
        kit = make_mixtures(1, n_sources=4, n_drums=3, **options)[1][0][1:, 0].sum(axis=0)

        def plucked(keys, n_partials):
            ages, chords = times % 0.75, np.array(keys)[(times / 0.75).astype(int) % len(keys)]
            cycles = 440 * 2 ** ((chords.T - 69) / 12) * ages
            partials = (np.sin(2 * np.pi * h * cycles) / h for h in range(1, n_partials + 1))
            return sum(partials).sum(axis=0) * np.exp(-1.5 * ages) * np.minimum(ages * 100, 1)

        bass, other = plucked([[33], [36]], 3), plucked([[57, 64, 72], [60, 67, 76]], 6)
        stems = np.array([0.05 * part / part.std() for part in (voice, kit, bass, other)])[:, None]
        return Recording(stems.sum(axis=0), sample_rate), stems, np.where(level, pitch, np.nan)

    return make


@pytest.fixture(scope="session")
def clapping():
    """Return a maker of applause at an RMS of 1, as (1, n_samples)."""

    def make(seconds, sample_rate=16000, seed=0):
        random, n_samples = np.random.default_rng(seed), round(seconds * sample_rate)
        audio, ages = np.zeros(n_samples), np.arange(sample_rate // 25) / sample_rate
        for start in random.integers(n_samples, size=round(90 * seconds)):
            clap = np.convolve(random.normal(size=len(ages)), np.hanning(random.integers(4, 9)))
            clap = np.diff(clap)[: len(ages)] * np.exp(-ages / 0.007) * random.lognormal(0, 0.6)
            audio[start:][: len(clap)] += clap[: n_samples - start]
        return audio[None] / audio.std()

    return make


@pytest.fixture(scope="session")
def in_room():
    """Return a function from dry parts and (n_parts, n_microphones) metres to their images."""

    def place(parts, metres, sample_rate=8000, reverberation=0.5):
        metres, times = np.array(metres, float), np.arange(sample_rate // 4) / sample_rate
        responses = np.random.default_rng(0).normal(size=(*metres.shape, len(times)))
        responses *= np.exp(-20 * times) * (times > 0.012)
        responses *= reverberation / np.linalg.norm(responses, axis=2, keepdims=True)
        delays = np.rint(metres * sample_rate / 343).astype(int)
        np.put_along_axis(responses, delays[..., None], 1 / metres[..., None], axis=2)
        parts = np.reshape(parts, (len(parts), 1, -1))
        images = fftconvolve(parts / parts.std(axis=2, keepdims=True), responses, axes=2)
        return 0.01 * images[..., : parts.shape[2]]

    return place


@pytest.fixture(scope="session")
def bursts():
    """Return a maker of noises that come and go as speakers do, (count, n_samples)."""

    def make(count, seconds, sample_rate=8000, seed=0):
        random, n_samples = np.random.default_rng(seed), round(seconds * sample_rate)
        levels = random.uniform(size=(count, round(6 * seconds) + 2)) ** 5
        moments = np.linspace(0, levels.shape[1] - 1, n_samples)
        swells = [np.interp(moments, range(len(row)), row) for row in levels]
        return swells * random.normal(size=(count, n_samples))

    return make


@pytest.fixture(scope="session", autouse=True)
def _one_core_per_worker(worker_id):
    """Test processes that run side by side must not each use every core."""
    with threadpool_limits(None if worker_id == "master" else 1):
        yield
