import gc
import pickle
import weakref
from collections import Counter

import joblib
import numpy as np
import pytest
import soundfile

from sklearn_tensorsep import STFT, AutoSeparator, Recording, separate_file
from sklearn_tensorsep._data.framing import Framing
from sklearn_tensorsep._measurements import analysis
from sklearn_tensorsep._networks.checkpoints import SHIPPED
from sklearn_tensorsep.datasets import make_mixtures

MEASURES = (
    "less_rumble",
    "at_network_rate",
    "estimate_pitches",
    "note_features",
    "count_probabilities",
    "find_sounds",
    "features_of_audio",
    "track_melody",
    "find_directions",
)


@pytest.fixture
def calls(monkeypatch):
    counts = Counter()

    def spy(name, function):
        return lambda *arguments: counts.update([name]) or function(*arguments)

    for name in MEASURES:
        monkeypatch.setattr(analysis, name, spy(name, getattr(analysis, name)))
    return counts


def piece(**options):
    return make_mixtures(1, duration=3, sample_rate=16000, random_state=1, **options)[0][0]


@pytest.mark.parametrize("method", ["voices", "panned", "song"])
def test_counting_choosing_and_separating_measure_nothing_twice(method, calls, make_song):
    stereo = piece(n_sources=3, n_channels=2)
    mono = stereo.replace(samples=stereo.samples.sum(axis=0))
    recording = {"voices": mono, "panned": stereo, "song": make_song()[0]}[method]
    auto = AutoSeparator("auto", random_state=0)
    stems = auto.predict([recording])[0]
    assert len(calls) > 3
    assert set(calls.values()) == {1}
    choice = auto.choose(recording)
    assert choice.method == method
    np.testing.assert_array_equal(choice.pipeline.predict([recording])[0], stems)


def test_choosing_and_separating_share_one_stft(monkeypatch):
    trio, sizes, forward = piece(n_sources=3, n_channels=2), [], Framing.forward
    monkeypatch.setattr(Framing, "forward", lambda *a: sizes.append(a[0].n_fft) or forward(*a))
    AutoSeparator().predict([trio])
    assert sizes.count(2048) == 1  # the others are the singer's


def test_following_a_files_score_and_separating_it_detect_its_notes_once(calls, tmp_path):
    duet = piece(hints="notes")
    soundfile.write(tmp_path / "duet.wav", duet.samples.T, duet.sample_rate, "FLOAT")
    separate_file(tmp_path / "duet.wav", tmp_path / "stems", notes=duet.notes)
    assert calls["estimate_pitches"] == 1


def test_nothing_is_left_on_the_recording_or_in_a_module():
    recording = piece()
    before, spectrogram = joblib.hash(recording), STFT().transform([recording])[0]
    assert len(spectrogram.analysis.notes(SHIPPED).pitches)
    kept = weakref.ref(spectrogram.analysis)
    assert pickle.loads(pickle.dumps(spectrogram)).analysis is None
    assert type(pickle.loads(pickle.dumps(analysis.analysed(spectrogram)))) is Recording
    del spectrogram
    gc.collect()
    assert (kept(), joblib.hash(recording)) == (None, before)


def test_other_hints_keep_the_analysis_and_other_samples_do_not():
    recording = analysis.analysed(piece())
    assert recording.replace(notes=[(0, 0, 1, 60)]).analysis is recording.analysis
    assert type(recording.replace(samples=recording.samples / 2)) is Recording
