import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_tensorsep import NTF, STFT, HarmonicNTF, MelSpectrogram, Recording, SupervisedNMF
from sklearn_tensorsep.transcription import (
    detect_offsets,
    detect_onsets,
    estimate_pitch,
    read_score,
    transcribe,
    write_notes,
)

RATE = 16000
MELODY = [(0.2, 0.6, 57), (0.7, 1.1, 64), (1.2, 1.6, 57), (1.7, 2.1, 61)]


def tone(pitch, length, harmonics=range(1, 7)):
    phase = 2 * np.pi * 440 * 2 ** ((pitch - 69) / 12) * np.arange(length) / RATE
    return sum(np.sin(h * phase) / h for h in harmonics)


def melody():
    samples = np.zeros(round(2.3 * RATE))
    for onset, _, pitch in MELODY:
        samples[round(onset * RATE) :][:6400] = tone(pitch, 6400)
    return Recording(samples, RATE)


def spectrum(samples):
    return np.abs(np.fft.rfft(samples * np.hanning(len(samples))))


@pytest.mark.parametrize("method", ["accent", "maxima"])
@pytest.mark.parametrize("level", [1e-9, 1e3])
def test_hits_are_found_with_their_decays(method, level):
    envelope = np.zeros(300)
    for start, height in [(0, 1), (100, 0.5), (200, 0.8)]:
        envelope[start:] += level * height * 10 ** (-np.arange(300 - start) / 40)
    onsets = detect_onsets(envelope, frame_rate=100, method=method)
    assert_allclose(onsets, [0, 1, 2], atol=0.011)
    assert_allclose(
        detect_offsets(envelope, onsets=onsets, frame_rate=100), onsets + 0.4, atol=0.02
    )


def test_tremolo_and_silence_start_no_notes():
    wavering = 1 + 0.2 * np.sin(np.arange(200) / 3)
    assert len(detect_onsets(wavering, frame_rate=100)) == 1
    assert len(detect_onsets(np.zeros(9), frame_rate=100)) == 0
    assert len(detect_offsets(np.zeros(9), onsets=[], frame_rate=100)) == 0


@pytest.mark.parametrize("pitch", [33, 45.3, 60, 71.7, 84])
@pytest.mark.parametrize("harmonics", [range(1, 7), (1, 3, 5), (2, 3, 4, 5), (1,)])
def test_pitch_is_found_whichever_partials_sound(pitch, harmonics):
    found = estimate_pitch(spectrum(tone(pitch, 4096, harmonics)), sample_rate=RATE)
    assert found == pytest.approx(pitch, abs=0.15)


def test_noise_and_silence_have_no_pitch():
    noise = spectrum(np.random.RandomState(0).standard_normal(4096))
    for values in (noise, noise / (1 + np.arange(2049) / 50), np.zeros(100), np.ones(100), [1]):
        assert estimate_pitch(values, sample_rate=RATE) is None


@pytest.mark.parametrize(
    ("spectrogram", "model"),
    [
        (STFT(), NTF(3, init="piano")),
        (MelSpectrogram(), NTF(3, init="piano")),
        (STFT(), HarmonicNTF(pitch_ranges=[(55, 66)], random_state=0)),
        (STFT(), SupervisedNMF(dictionaries="combs", comb_spacing=0.5)),
    ],
)
def test_a_melody_is_transcribed_from_any_model(spectrogram, model):
    item = model.transform(spectrogram.transform([melody()]))[0]
    notes = transcribe(item.regroup(np.ones((1, item.n_components))))
    assert_allclose(notes, [(0, *note) for note in MELODY], atol=0.1)


def test_a_models_own_notes_go_to_their_components_sources():
    item = NTF(3, max_iter=1).transform(STFT().transform([melody()]))[0]
    item.model.notes_ = np.array([(0, 0.5, 9, 60.2), (1, 0, 1, 50), (2, 0, 1, 40)])
    notes = transcribe(item.regroup([[0, 1, 0], [1, 0, 0]]))
    assert notes == ((0, 0, 1, 50), (1, 0.5, 2.3, 60))


@pytest.mark.parametrize("samples", [np.zeros(4000), np.ones(1)])
def test_silence_and_a_click_have_no_notes(samples):
    assert transcribe(NTF(2, random_state=0).transform(STFT().transform([samples]))[0]) == ()


def test_notes_are_written_and_read_back(tmp_path):
    write_notes(tmp_path / "notes.csv", [(0, *note) for note in MELODY], ["flute"])
    score = pickle.loads(pickle.dumps(read_score(tmp_path / "notes.csv")))
    assert [note[1:] for note in score.notes] == MELODY


def test_bad_input_is_refused():
    with pytest.raises(TypeError, match="one Decomposition"):
        transcribe(melody())
    with pytest.raises(ValueError, match="envelope"):
        detect_onsets(np.ones((3, 3)), frame_rate=10)
    with pytest.raises(ValueError, match="onsets must rise"):
        detect_offsets(np.ones(5), onsets=[0.3, 0.1], frame_rate=10)
    with pytest.raises(ValueError, match="spectrum"):
        estimate_pitch([np.nan] * 9, sample_rate=RATE)
