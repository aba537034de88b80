import dataclasses

import numpy as np
import pytest

import sklearn_tensorsep as api
from sklearn_tensorsep.datasets import make_mixtures

X, _ = make_mixtures(1, duration=1, sample_rate=8000, n_channels=2, hints="ranges", random_state=0)


def decompose(model, spectrogram=None):
    spectrograms = (spectrogram or api.STFT()).transform(X)
    return model.set_params(max_iter=5, random_state=0).transform(spectrograms)[0]


@pytest.mark.parametrize(
    "model",
    [
        api.NMF(3),
        api.NTF(3),
        api.ConvolutiveNMF(3),
        api.ShiftedNMF(cost="linear"),
        api.ShiftedNTF(cost="linear"),
        api.HarmonicNTF(n_time_shifts=2),
        api.SourceFilterNTF(),
        api.PitchedPercussiveNTF(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_every_model_shows_the_same_face(model):
    whole = decompose(model)
    apart = whole.regroup(np.eye(whole.n_components))
    parts = np.array([apart.source_magnitude(k) for k in range(whole.n_components)])
    rebuilt = whole.model.inverse_transform(whole.model.activations_)
    for found, expected in [
        (parts.sum(axis=0), rebuilt),
        (whole.spectra, parts.mean(axis=(1, 2))),
        (whole.envelopes, parts.sum(axis=(2, 3)).T),
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-4 * expected.max())
    balance = parts.sum(axis=(1, 3))
    np.testing.assert_allclose(
        whole.gains / whole.gains.sum(1)[:, None], balance / balance.sum(1)[:, None], atol=1e-4
    )


def test_shares_may_differ_by_bin():
    whole = decompose(api.NTF(3))
    low = whole.spectrogram.frequencies < 3900
    split = whole.regroup(np.broadcast_to(np.array([~low, low])[:, None], (2, 3, len(low))))
    assert not split.source_magnitude(0)[..., low].any()
    assert split.source_magnitude(1)[..., low].any()
    assert list(split.labels) == [1, 1, 1]


def test_regrouping_leaves_the_original_alone():
    whole = decompose(api.NTF(3))
    assert list(whole.regroup([[0, 1, 0], [1, 0, 0]]).labels) == [1, 0, -1]
    assert whole.shares is None
    with pytest.raises(dataclasses.FrozenInstanceError):
        whole.shares = np.eye(3)
    with pytest.raises(ValueError, match="shares must have shape"):
        whole.regroup(np.eye(2))


def test_a_model_of_powers_gives_magnitudes():
    whole = decompose(api.NTF(1), api.STFT(power=2))
    powers = whole.model.inverse_transform(whole.model.activations_)
    np.testing.assert_allclose(whole.source_magnitude(0) ** 2, powers, rtol=1e-4)
