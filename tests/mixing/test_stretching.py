import numpy as np
import pytest
from scipy.signal import ShortTimeFFT, get_window

from sklearn_tensorsep._mixing.stretching import retimed

RATE = 16000
CHORD = [110, 277.2, 329.6, 880]


def changed(audio, tempo, semitones, seconds=3):
    chunks = np.split(audio[None, None], range(0, len(audio), seconds * RATE)[1:], axis=2)
    return np.concatenate(list(retimed(chunks, RATE, tempo, semitones)), axis=2)[0, 0]


@pytest.mark.parametrize(("tempo", "semitones"), [(0.8, 0), (1, 2), (0.6, -3), (1.5, 0.5), (2, 12)])
def test_a_chord_keeps_its_tuning_and_its_level_across_joins(tempo, semitones):
    times = np.arange(13 * RATE) / RATE
    result = changed(np.sin(2 * np.pi * np.outer(CHORD, times)).sum(axis=0), tempo, semitones)
    assert len(result) == pytest.approx(len(times) / tempo, abs=2)
    transform = ShortTimeFFT(get_window("hann", 2048), 256, RATE, mfft=2**15, scale_to="magnitude")
    frames = 2 * np.abs(transform.stft(result))[:, 30:-30]
    for hertz in np.multiply(CHORD, 2 ** (semitones / 12)):
        near = np.abs(transform.f - hertz) < 15
        assert np.abs(20 * np.log10(frames[near].max(axis=0))).max() < 1.5
        found = np.median(transform.f[near][frames[near].argmax(axis=0)])
        assert found == pytest.approx(hertz, abs=0.3)


@pytest.mark.parametrize(("tempo", "semitones"), [(0.8, 0), (0.8, 2)])
def test_clicks_stay_sharp_and_in_time(tempo, semitones):
    """The times include both ends and a join."""
    clicks, moments = np.zeros(7 * RATE), [0.01, 1.0, 2.5, 4.2, 6.98]
    clicks[np.rint(np.multiply(moments, RATE)).astype(int)] = 1e-6
    power = changed(clicks, tempo, semitones).astype(float) ** 2
    for moment in moments:
        distances = np.abs(np.arange(len(power)) / RATE - moment / tempo)
        assert power[distances < 0.005].sum() > 0.8 * power[distances < 0.2].sum() > 0


@pytest.mark.parametrize("n_samples", [1, 100, 3 * RATE + 1])
@pytest.mark.parametrize(("tempo", "semitones"), [(0.25, 12), (4, -12)])
def test_any_length_works_at_the_limits(n_samples, tempo, semitones):
    result = changed(np.ones(n_samples), tempo, semitones)
    assert len(result) == pytest.approx(n_samples / tempo, abs=2)
    assert np.isfinite(result).all()
