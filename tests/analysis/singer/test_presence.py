import numpy as np
import pytest

from sklearn_tensorsep._analysis.singer.presence import presence

STEP = 0.02
TIMES = np.arange(0, 30, STEP)
LIKELY, SURE = 0.15, 0.002  # probabilities of a rest


def during(start, stop):
    return (start <= TIMES) & (stop > TIMES)


def gains(*phrases):
    rests = np.ones(len(TIMES), np.float32)
    for start, stop, probability in phrases:
        rests[during(start, stop)] = probability
    return presence(rests, STEP)


def test_a_long_rest_is_silent_and_a_breath_is_not():
    found = gains((2, 5, SURE), (5.8, 9, SURE))
    assert found[during(2, 9)].min() > 0.98
    assert found[during(11, 30)].max() < 1e-9


def test_a_line_that_is_never_sure_is_faint_however_long_it_lasts():
    assert gains((0, 30, LIKELY)).max() < 0.01


def test_a_likely_phrase_is_kept_near_a_sure_one_only():
    found = gains((2, 5, LIKELY), (6, 7, SURE), (20, 25, LIKELY))
    assert found[during(2, 5)].min() > 0.98
    assert found[during(20, 25)].max() < 0.01


def test_a_lone_word_is_kept():
    assert gains((10, 10.4, SURE))[during(10, 10.4)].min() > 0.98


@pytest.mark.parametrize("n_frames", [1, 3, 40])
@pytest.mark.parametrize("rest", [0, 1])
def test_a_clip_may_be_shorter_than_a_syllable_and_certain(n_frames, rest):
    found = presence(np.full(n_frames, rest, np.float32), STEP)
    np.testing.assert_allclose(found, np.full(n_frames, 1 - rest), atol=1e-3)
