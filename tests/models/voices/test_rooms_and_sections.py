"""The reverberant tail, the spread of a section's pitches, and the trust in phases."""

import pickle

import numpy as np
import pytest
from scipy.signal import fftconvolve

from sklearn_tensorsep import NMF, STFT, Recording, Resynthesis, VoiceNTF
from sklearn_tensorsep._engine.divergence import Target
from sklearn_tensorsep._models.voices import tail_term
from sklearn_tensorsep._synthesis.coherence import coherent_images
from sklearn_tensorsep._training.made_up.sampler import as_section
from sklearn_tensorsep.metrics import snr

RATE, BEAT = 16000, 0.4
HARMONICS = np.arange(1, 9)[:, None]
# The two take turns, so that each one's tail lies under the other's note.
PITCHES = 69, 57, 72, 60, 67, 55, 74, 62, 69, 57
NOTES = [(k % 2, k * BEAT, (k + 1) * BEAT, pitch) for k, pitch in enumerate(PITCHES)]


def played(notes, seconds):
    stems = np.zeros((2, 1, round(seconds * RATE)), np.float32)
    for source, onset, offset, pitch in notes:
        t = np.arange(round((offset - onset) * RATE)) / RATE
        partials = np.sin(2 * np.pi * HARMONICS * 440 * 2 ** ((pitch - 69) / 12) * t + HARMONICS**2)
        tone = (partials / HARMONICS).sum(axis=0) * np.minimum(1, np.minimum(t, t[::-1]) / 0.02)
        stems[source, 0, round(onset * RATE) :][: len(t)] += 0.1 * tone
    return stems


def in_hall(stems):
    t = np.arange(2 * RATE) / RATE
    tails = np.random.default_rng(0).normal(size=(2, 1, len(t))) * np.exp(-6.9 * t / 2.5)
    tails *= 1.5 / np.linalg.norm(tails, axis=2, keepdims=True)
    return stems + fftconvolve(stems, tails, axes=2)[..., : stems.shape[2]]


def decompose(stems, notes=NOTES, **settings):
    recording = Recording(stems.sum(axis=0), RATE, notes=notes, instruments=["violin", "viola"])
    return VoiceNTF(**settings).transform(STFT().transform([recording]))[0]


DRY = played(NOTES, 5)
WET = in_hall(DRY)


@pytest.fixture(scope="module")
def hall():
    return decompose(WET)


def test_the_tail_is_a_sum_of_shifts_in_time():
    random, seconds = np.random.default_rng(0), 0.03
    powers, tails = random.random((40, 6)), random.random((2, 6))
    kept, lags = np.exp(-seconds / tail_term.DECAY_SECONDS), np.subtract.outer(*[np.arange(40)] * 2)
    shifts = np.array([(1 - a) * a ** (lags - 1.0) * (lags > 0) for a in kept])
    added = tail_term.ringing(np.sqrt(powers), tails, tail_term.BAND_HZ - 1, seconds)
    found = (np.sqrt(powers) + added) ** 2 - powers
    np.testing.assert_allclose(found, np.einsum("pf,pts,sf->tf", tails, shifts, powers), atol=1e-12)


@pytest.mark.parametrize("beta", [1, 2])
@pytest.mark.parametrize("factor", [0.25, 1, 4])
def test_a_planted_tail_is_where_the_update_rests(hall, factor, beta):
    model, voices = hall.model, hall.model._voices()
    voices.pedestal = 0
    term = tail_term.TailTerm(voices, model.frequencies_, model.frame_seconds_)
    dry, term._is_silent = voices.forward(), False
    X = dry + term.forward()
    term.factors["tails"] *= factor
    negative, positive, _ = term.gradient("tails", Target(X, beta, scale=1), False)
    signs = np.sign(np.log(negative / positive).round(3))[..., 1:-1]
    assert (signs == -np.sign(np.log(factor))).all()


def test_a_hall_gets_a_tail_and_separates_better_by_it(hall):
    dry, without = decompose(DRY), decompose(WET, tail=False)
    assert hall.model.tails_.mean() > 4 * dry.model.tails_.mean()
    assert without.model.tails_ is None
    assert (np.diff(hall.model.loss_curve_) < 0).all()
    better, worse = (snr(WET, e).mean() for e in Resynthesis("wiener").predict([hall, without]))
    assert better > worse + 0.5


def test_a_tail_does_not_depend_on_the_gain(hall):
    np.testing.assert_allclose(decompose(1e-6 * WET).model.tails_, hall.model.tails_, rtol=0.02)


def test_a_stem_without_its_tail_falls_silent_sooner_and_keeps_its_notes(hall):
    (wet,), (dry,) = (Resynthesis("wiener", dereverberate=d).predict([hall]) for d in (False, True))
    during, after = (slice(int(a * RATE), int(b * RATE)) for a, b in ((3.65, 3.95), (4.25, 5)))
    assert dry[1, :, during].std() > 0.6 * wet[1, :, during].std()
    assert dry[1, :, after].std() < 0.4 * wet[1, :, after].std()


@pytest.mark.parametrize("model", [VoiceNTF(tail=False), NMF(2, max_iter=2)])
def test_dereverberation_needs_a_tail(model):
    items = model.transform(STFT().transform([Recording(DRY.sum(axis=0)[:, :RATE], RATE)]))
    with pytest.raises(ValueError, match="needs a model that fits a reverberant tail"):
        Resynthesis(dereverberate=True).predict(items)


def test_a_model_that_was_saved_without_a_tail_still_renders():
    item = decompose(DRY, tail=False)
    expected = item.source_magnitude(0)
    del item.model.tails_, item.model.spreads_
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(item)).source_magnitude(0), expected)


def test_a_section_is_spread_and_its_phases_are_not_trusted():
    notes = [(0, 0, 3, 70), (1, 0, 3, 59)]
    stems = played(notes, 3)
    stems[0] = as_section(stems[0], 6, 0.25, np.random.default_rng(0))
    item = decompose(stems, notes)
    section, soloist = item.model.spreads_
    assert section > 2 * soloist
    assert item.model.offsets_[:, -1].tolist() == pytest.approx([0.7, 0.23], abs=0.05)
    magnitudes = np.array([item.source_magnitude(k) for k in range(2)])
    section, soloist = coherent_images(item, item._tones(), magnitudes, 2)[1]
    assert section < 0.4
    assert soloist > 0.9
    assert snr(stems, Resynthesis("wiener").predict([item])[0]).min() > 10
