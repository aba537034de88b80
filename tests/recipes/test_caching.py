"""A fit that comes from `memory` gives the same stems as the fit itself, for every model."""

import pytest
from numpy.testing import assert_array_equal
from sklearn.pipeline import make_pipeline

import sklearn_tensorsep as api
from sklearn_tensorsep._models.base import Model
from sklearn_tensorsep.datasets import make_mixtures

EXPORTED = (getattr(api, name) for name in api.__all__)
MODELS = [own for own in EXPORTED if isinstance(own, type) and issubclass(own, Model)]


@pytest.mark.parametrize("kind", MODELS, ids=lambda kind: kind.__name__)
def test_a_cache_hit_gives_the_same_stems(kind, tmp_path, monkeypatch):
    X, y = make_mixtures(1, duration=1, sample_rate=8000, n_channels=2, random_state=0)
    model = kind(memory=str(tmp_path), random_state=0)
    if kind is not api.ISA:
        model.set_params(max_iter=3)
    spectrogram = api.ConstantQ() if kind in (api.ShiftedNMF, api.ShiftedNTF) else api.STFT()
    pipeline = make_pipeline(spectrogram, model, api.Resynthesis()).fit(X, y)
    first = pipeline.predict(X)[0]
    monkeypatch.setattr(kind, "_fit", None)
    assert_array_equal(pipeline.predict(X)[0], first)
