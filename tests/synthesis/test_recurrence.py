import numpy as np
import pytest

from sklearn_tensorsep import NMF, STFT, Recording, Resynthesis
from sklearn_tensorsep._synthesis.recurrence import correct_by_repeats
from sklearn_tensorsep.metrics import ideal_mask, snr


def kick_and_bass(rate):
    """They share their frequencies, and meet at another phase each time."""
    random, times = np.random.default_rng(0), np.arange(8 * rate) / rate
    ages = (times - np.cumsum(random.uniform(0.3, 0.5, 20))[:, None]).clip(0)
    kick = (np.sin(2 * np.pi * (90 - 60 * ages) * ages) * np.exp(-15 * ages)).sum(axis=0)
    bass = 0.3 * np.sin(2 * np.pi * 73.4 * times) * np.exp(-(times % 0.71))
    return np.array([kick, bass])[:, None] * [[1], [0.6]]


def corrected(stems, rate, n_repeats=16):
    correct_by_repeats(stems := stems.copy(), rate, n_repeats)
    return stems


@pytest.mark.parametrize("rate", [3000, 22050])
def test_repeats_beat_the_oracle_mask_and_keep_the_sum(rate):
    masked = ideal_mask(stems := kick_and_bass(rate), rate)
    found = corrected(masked, rate)
    assert (snr(stems, found) > snr(stems, masked) + 1).all()
    np.testing.assert_allclose(found.sum(axis=0), masked.sum(axis=0), atol=1e-5)


def test_the_level_changes_nothing_and_a_silent_stem_stays_so():
    stems = np.pad(ideal_mask(kick_and_bass(8000), 8000), ((0, 1), (0, 0), (0, 0)))
    found = corrected(stems, 8000)
    np.testing.assert_allclose(corrected(stems / 2**40, 8000) * 2**40, found, atol=1e-6)
    assert np.abs(found[2]).max() < 1e-4


@pytest.mark.parametrize("n_samples", [1, 50, 3000])
@pytest.mark.parametrize("level", [0, 1])
def test_short_or_silent_stems_keep_their_sum(n_samples, level):
    stems = level * np.random.default_rng(0).normal(size=(2, 1, n_samples))
    np.testing.assert_allclose(corrected(stems, 44100).sum(axis=0), stems.sum(axis=0), atol=1e-5)


def test_resynthesis_reads_its_count_of_repeats():
    spectrograms = STFT().transform([Recording(kick_and_bass(8000).sum(axis=0), 8000)])
    items = list(NMF(2, random_state=0).transform(spectrograms))
    plain, few = (Resynthesis(n_repeats=count).predict(items)[0] for count in (0, 3))
    np.testing.assert_array_equal(few, corrected(plain, 8000, 3))
    assert not np.allclose(few, corrected(plain, 8000, 16), atol=1e-3)
    with pytest.raises(ValueError, match="n_repeats"):
        Resynthesis(n_repeats=-1).predict(items)
