from contextlib import closing

import pytest
import soundfile

from benchmarks.browser import Studio
from sklearn_tensorsep.datasets import make_mixtures


@pytest.fixture(scope="module")
def studio(tmp_path_factory):
    with closing(Studio(tmp_path_factory.mktemp("home") / "studio")) as running:
        yield running


@pytest.fixture(scope="session")
def duet(tmp_path_factory):
    """The path of 14 seconds of a flute and a cello, and their recording."""
    (mixture,), _ = make_mixtures(1, duration=14, sample_rate=8000, hints="notes", random_state=0)
    path = tmp_path_factory.mktemp("files") / "<img src=x onerror=alert(1)> & é.wav"
    soundfile.write(path, mixture.samples.T, mixture.sample_rate, "FLOAT")
    return path, mixture
