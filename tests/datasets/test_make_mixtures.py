import numpy as np
import pytest

from sklearn_tensorsep.datasets import make_mixtures


@pytest.mark.parametrize("duration", [0.02, 1.0])
@pytest.mark.parametrize("n_channels", [1, 2])
def test_every_source_sounds_and_they_sum_to_the_mixture(duration, n_channels):
    settings = {"duration": duration, "n_channels": n_channels, "sample_rate": 8000}
    X, y = make_mixtures(2, n_sources=10, n_drums=3, random_state=0, **settings)
    for recording, stems in zip(X, y, strict=True):
        assert stems.shape == (10, n_channels, round(8000 * duration))
        assert len(set(recording.source_names)) == 10
        assert np.abs(stems).max(axis=(1, 2)).min() > 0.01
        assert np.abs(recording.samples).max() < 1
        np.testing.assert_array_equal(stems.sum(axis=0), recording.samples)


def test_the_seed_alone_decides_the_audio():
    first = make_mixtures(2, duration=1, random_state=0)[1]
    again = make_mixtures(2, duration=1, random_state=0, hints="notes")[1]
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first[0], first[1])


def test_the_notes_are_those_that_sound():
    (recording,), (stems,) = make_mixtures(1, n_sources=3, n_drums=1, hints="notes", random_state=1)
    assert recording.pitch_ranges[2] is None
    assert {note[0] for note in recording.notes} == {0, 1}
    rate = recording.sample_rate
    for source, onset, offset, pitch in recording.notes:
        note = stems[source, 0, int(onset * rate) : int(offset * rate)]
        strongest = np.abs(np.fft.rfft(note, rate)).argmax()
        harmonic = strongest / (440 * 2 ** ((pitch - 69) / 12))
        assert harmonic / round(harmonic) == pytest.approx(1, abs=0.015)


def test_sources_have_positions_of_their_own():
    stems = make_mixtures(1, n_sources=4, n_channels=2, duration=1, random_state=0)[1][0]
    angles = np.degrees(np.arctan2(*np.linalg.norm(stems, axis=2).T))
    assert np.diff(np.sort(angles)).min() > 13


@pytest.mark.parametrize(
    "bad", [{"n_drums": 3}, {"duration": 0}, {"n_channels": 3}, {"hints": "all"}, {"n_sources": 0}]
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        make_mixtures(**bad)
