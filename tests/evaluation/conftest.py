import numpy as np
import pytest
import soundfile

from sklearn_tensorsep.datasets import make_mixtures


@pytest.fixture(scope="session")
def duets():
    return make_mixtures(6, duration=1, sample_rate=8000, hints="notes", random_state=0)


@pytest.fixture
def folder(duets, tmp_path):
    """Three of the duets on disk."""
    for index, (mixture, stems) in enumerate(zip(duets[0][:3], duets[1][:3], strict=True)):
        (track := tmp_path / "tracks" / f"piece-{index}").mkdir(parents=True)
        for name, stem in zip(mixture.source_names, np.asarray(stems), strict=True):
            soundfile.write(track / f"{name}.wav", stem.T, mixture.sample_rate, "FLOAT")
    return tmp_path / "tracks"
