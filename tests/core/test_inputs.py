import os
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest
import soundfile

from sklearn_tensorsep import STFT, make_separator, separate
from sklearn_tensorsep.datasets import make_mixtures
from sklearn_tensorsep.metrics import make_bss_scorer


@pytest.mark.parametrize("container", [np.array, pd.Series, lambda own: np.array(own, object)])
def test_an_array_of_paths_is_a_list_of_recordings(container, tmp_path):
    X, y = make_mixtures(2, duration=1, sample_rate=8000, random_state=0)
    paths = [str(tmp_path / f"{k}.wav") for k in range(2)]
    for path, recording in zip(paths, X, strict=True):
        soundfile.write(path, recording.samples.T, 8000, "FLOAT")
    pipeline, scorer = make_separator("nmfd", random_state=0), make_bss_scorer()
    found = scorer(pipeline.fit(container(paths), y), container(paths), y)
    assert found == pytest.approx(pipeline.score(container(paths), y))
    assert found == pytest.approx(scorer(pipeline, X, y), abs=0.01)
    with pytest.raises(TypeError, match="one recording"):
        separate(np.array(paths))


def test_the_memory_guard_knows_the_machine_without_sysconf(monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=2**31))
    with pytest.raises(ValueError, match="this machine's 2 GiB"):
        STFT(4096, hop_length=1).transform([np.zeros(100_000)])[0]
