import numpy as np
import pytest

from sklearn_tensorsep import STFT, NoteDetector, Notes, Recording, Resynthesis, VoiceNTF
from sklearn_tensorsep.datasets import make_mixtures
from sklearn_tensorsep.metrics import snr

(DUET,), (STEMS,) = make_mixtures(1, duration=4, sample_rate=16000, hints="notes", random_state=0)
BLIND = Recording(DUET.samples, DUET.sample_rate, n_sources=2)
MISSED = max(DUET.notes, key=lambda note: note[2] - note[1])


class Careless:
    """It misses one note of the mixture. Asked again, it hears well, or makes a note up."""

    def __init__(self, invents=False):
        self.invents = invents

    def predict(self, X):
        if np.array_equal(X[0].samples, DUET.samples):
            return [Notes([note for note in DUET.notes if note != MISSED], probabilities=0.95)]
        return [[(0, 1, 2, 94)]] if self.invents else NoteDetector().predict(X)


def decompose(**settings):
    return VoiceNTF(**settings).transform(STFT().transform([BLIND]))[0]


def has_the_missed_note(item):
    middle = (MISSED[1] + MISSED[2]) / 2
    return any(on < middle < off and pitch == MISSED[3] for _, on, off, pitch in item.notes)


def test_a_missed_note_is_found_in_what_the_first_fit_leaves():
    items = [decompose(detector=Careless(), listen_twice=twice) for twice in (False, True)]
    assert list(map(has_the_missed_note, items)) == [False, True]
    once, twice = (
        max(snr(STEMS, e[::k]).mean() for k in (1, -1)) for e in Resynthesis().predict(items)
    )
    assert twice > once + 1


def test_a_note_that_the_fit_has_no_need_of_is_not_added():
    once, twice = (decompose(detector=Careless(True), listen_twice=t) for t in (False, True))
    assert twice.notes == once.notes


@pytest.mark.parametrize("samples", [np.zeros((1, 8000)), DUET.samples[:, :300]])
def test_silence_and_a_few_samples_are_listened_to_twice(samples):
    items = VoiceNTF(listen_twice=True).transform(STFT().transform([Recording(samples, 16000)]))
    np.testing.assert_allclose(Resynthesis().predict(items)[0].sum(axis=0), samples, atol=1e-5)
