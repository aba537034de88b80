from sklearn_tensorsep import STFT
from sklearn_tensorsep._analysis.space.known_directions import directions_in
from sklearn_tensorsep.datasets import make_mixtures


def test_directions_are_found_once_for_a_recording_and_its_frames():
    X, _ = make_mixtures(2, n_channels=2, duration=1, sample_rate=8000, random_state=0)
    first, other = map(directions_in, STFT().transform(X))
    assert len(first.vectors) == 2
    assert other is not first
    assert directions_in(STFT().transform(X)[0]) is first
    assert directions_in(STFT(256).transform(X)[0]) is not first
