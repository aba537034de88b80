"""Data that a model can represent exactly gives its factors back."""

import numpy as np
import pytest

import sklearn_tensorsep as api

EXACT = {"max_iter": 300, "tol": 0, "n_init": 3, "random_state": 0}


def sparse(random, *shape):
    return random.uniform(0.5, 1, shape) * (random.random(shape) < 0.3)


def similarity(planted, found):
    """Cosines between the rows of two arrays."""
    a, b = (rows.reshape(len(rows), -1) for rows in (planted, found))
    return a @ b.T / np.outer(np.linalg.norm(a, axis=1), np.linalg.norm(b, axis=1))


def test_nmf():
    random = np.random.default_rng(0)
    spectra = sparse(random, 3, 40)
    model = api.NMF(3, **EXACT).fit(sparse(random, 60, 3) @ spectra)
    assert similarity(spectra, model.components_).max(axis=1).min() > 0.999


def test_ntf_finds_gains_and_gives_its_factors_equal_energy():
    random = np.random.default_rng(0)
    planted = np.array([[3, 1], [2, 2], [1, 3.0]]), sparse(random, 3, 40), sparse(random, 3, 60)
    model = api.NTF(3, **EXACT).fit(np.einsum("kc,kf,kt->tcf", *planted))
    found = model.gains_, model.components_, model.activations_.T
    for truth, factor in zip(planted, found, strict=True):
        assert similarity(truth, factor).max(axis=1).min() > 0.999
        np.testing.assert_allclose(np.linalg.norm(factor, axis=1), np.linalg.norm(found[0], axis=1))


def test_the_piano_start_prunes_one_key_an_iteration_down_to_the_notes_played():
    t = np.arange(4000) / 8000
    audio = np.concatenate([np.sin(2 * np.pi * f * t) for f in (440, 587.33, 783.99)])
    spectrograms = api.STFT(sample_rate=8000).transform([audio])
    long, short = (
        api.NTF(3, init="piano", max_iter=n, tol=0.1).transform(spectrograms)[0] for n in (200, 5)
    )
    assert 85 < long.model.n_iter_ < 200
    assert short.n_components == 3
    peaks = np.sort(long.spectrogram.frequencies[long.spectra.argmax(axis=1)])
    np.testing.assert_allclose(peaks, [440, 587.33, 783.99], atol=8)


def test_convolutive_nmf():
    random = np.random.default_rng(0)
    events, onsets = sparse(random, 2, 3, 30), sparse(random, 2, 80)
    X = np.einsum("kpf,ks,pst->tf", events, onsets, [np.eye(80, k=p) for p in range(3)])
    model = api.ConvolutiveNMF(2, n_time_shifts=3, **{**EXACT, "n_init": 8}).fit(X)
    assert similarity(events, model.components_).max(axis=1).min() > 0.99


@pytest.mark.parametrize("model", [api.ShiftedNMF(1), api.ShiftedNTF(1, n_time_shifts=1)])
def test_the_synthetic_test_of_2005(model):
    spectrum = np.zeros(80)
    spectrum[[15, 27, 34, 39, 43, 46]] = 1 / np.arange(1, 7)
    notes = np.repeat([0, 2, 4, 5, 7, 9, 4, 0], 5)
    X = np.array([np.roll(spectrum, note) for note in notes])
    model.set_params(n_frequency_shifts=15, **{**EXACT, "n_init": 10}).fit(X)
    shifted = np.array([np.roll(spectrum, z) for z in range(-14, 15)])
    assert similarity(shifted, model.components_).max() > 0.999
    assert np.ptp(model.activations_.argmax(axis=1) - notes) == 0
