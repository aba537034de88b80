import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import butter, sosfilt
from sklearn.pipeline import make_pipeline

import sklearn_tensorsep as api
from sklearn_tensorsep._core import threads
from sklearn_tensorsep.datasets import make_mixtures
from sklearn_tensorsep.metrics import snr

RATE = 8000
METRES = np.array([[1, 1.2, 1.5], [1.3, 1.1, 1.2], [1.6, 1.3, 1]])


def stems_by(method, images, **options):
    """Filter behind stems that hold a good part of each other."""
    rough = 0.7 * images + 0.3 * images.mean(axis=0)
    steps = api.STFT(256), api.StemModel(lambda _: rough), api.Resynthesis(method, **options)
    return make_pipeline(*steps).predict([api.Recording(images.sum(axis=0), RATE)])[0]


@pytest.mark.parametrize(("n_sources", "n_channels"), [(3, 3), (2, 3), (2, 2)])
def test_in_a_room_it_beats_the_wiener_filter_and_keeps_the_sum(
    n_sources, n_channels, bursts, in_room
):
    images = in_room(bursts(n_sources, 10), METRES[:n_sources, :n_channels]).astype(np.float32)
    images += 0.01  # an offset
    plain, joint = (stems_by(m, images, mixing="room") for m in ("wiener", "jointly-diagonal"))
    assert_allclose(joint.sum(axis=0), images.sum(axis=0), atol=1e-6)
    centred = [stems - stems.mean(axis=2, keepdims=True) for stems in (images, plain, joint)]
    gain = snr(centred[0], centred[2]).mean() - snr(centred[0], centred[1]).mean()
    assert gain > 2


@pytest.mark.parametrize("n_channels", [1, 2])
def test_on_mono_or_panned_audio_it_is_the_wiener_filter(n_channels):
    options = {"duration": 3, "sample_rate": RATE, "random_state": 0}
    (images,) = make_mixtures(1, n_channels=n_channels, **options)[1]
    plain = stems_by("wiener", images)
    assert_array_equal(stems_by("jointly-diagonal", images), plain)
    in_room = (stems_by(method, images, mixing="room") for method in ("wiener", "jointly-diagonal"))
    assert np.array_equal(*in_room) == (n_channels == 1)


def test_the_default_gains_by_it_on_a_trio_before_two_microphones(in_room):
    (parts,) = make_mixtures(1, n_sources=3, duration=8, sample_rate=RATE, random_state=0)[1]
    images = in_room(parts, METRES[:, ::2], reverberation=1)
    recording = api.Recording(images.sum(axis=0), RATE, instruments=["flute", "cello", "clarinet"])
    auto = api.make_separator("auto", random_state=0)
    joint = snr(images, auto.predict([recording])[0]).mean()
    plain = snr(images, auto.set_params(voices__synthesis__method="wiener").predict([recording])[0])
    assert joint > plain.mean() + 1


def test_it_reaches_as_high_as_the_faintest_source_does(bursts, in_room):
    def above(hertz, audio):
        return sosfilt(butter(8, hertz, "high", fs=RATE, output="sos"), audio)

    parts = bursts(2, 10)
    parts[0], parts[1] = (
        sosfilt(butter(8, 500, fs=RATE, output="sos"), parts[0]),
        above(100, parts[1]),
    )
    dull = in_room(sosfilt(butter(12, 800, fs=RATE, output="sos"), parts), METRES[:2, :2])
    bright = in_room(parts, METRES[:2, :2]) * np.array([1, 0.003])[:, None, None]
    for images, is_reached in ((dull, False), (bright, True)):
        stems = [stems_by(m, images, mixing="room") for m in ("wiener", "jointly-diagonal")]
        plain, joint = (above(3000, own)[..., RATE:-RATE] for own in stems)
        assert (np.std(joint - plain) > 1e-3 * np.std(stems[0][1])) == is_reached


def test_the_default_gives_the_same_stems_on_any_number_of_threads(in_room, monkeypatch):
    (parts,) = make_mixtures(1, n_sources=3, duration=8, sample_rate=RATE, random_state=0)[1]
    recording = api.Recording(in_room(parts, METRES[:, ::2]).sum(axis=0), RATE, n_sources=3)
    found = []
    for count in (1, 3):
        monkeypatch.setattr(threads, "thread_budget", lambda count=count: count)
        found.append(api.make_separator("auto", random_state=0).predict([recording])[0])
    assert_array_equal(*found)
