"""Another separator as a step, and one separator after another."""

import numpy as np
import pytest
import soundfile
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from sklearn_tensorsep import (
    STFT,
    Cascade,
    MaskRefiner,
    MelSpectrogram,
    Resynthesis,
    StemModel,
    SupervisedNMF,
    make_separator,
    separate_file,
)
from sklearn_tensorsep.datasets import make_mixtures
from sklearn_tensorsep.metrics import snr
from sklearn_tensorsep.transcription import transcribe

(BAND,), (STEMS,) = make_mixtures(
    1, n_sources=3, n_drums=1, n_channels=2, duration=2, sample_rate=16000, random_state=0
)


def leaky(recording):
    """The true stems, too quiet, each with some of the others."""
    return 0.5 * (STEMS + 0.3 * recording.samples)


@pytest.mark.parametrize("spectrogram", [STFT(), MelSpectrogram()])
def test_a_function_stands_as_the_model_and_the_stems_sum_to_the_mixture(spectrogram):
    pipeline = make_pipeline(spectrogram, StemModel(leaky), Resynthesis("wiener"))
    stems = pipeline.predict([BAND])[0]
    np.testing.assert_allclose(stems.sum(axis=0), BAND.samples, atol=1e-5)
    assert snr(STEMS, stems).mean() > snr(STEMS, leaky(BAND)).mean() + 3


def test_its_decomposition_shows_the_stems_and_can_be_transcribed():
    item = make_pipeline(STFT(), StemModel(lambda _: STEMS)).fit_transform([BAND])[0]
    np.testing.assert_allclose(
        item.source_magnitude(1),
        STFT(sample_rate=16000).transform([STEMS[1]])[0].magnitude,
        atol=1e-4,
    )
    assert item.spectra.shape == (3, 1025)
    assert {0, 1} <= {note[0] for note in transcribe(item)}


def test_an_estimator_is_fitted_and_a_refiner_learns_behind_it():
    supervised = make_pipeline(STFT(), SupervisedNMF(5, random_state=0), Resynthesis())
    refiner = MaskRefiner(Ridge(), n_samples=2000, random_state=0)
    pipeline = make_pipeline(STFT(), StemModel(supervised), refiner, Resynthesis())
    assert snr(STEMS, pipeline.fit([BAND], [STEMS]).predict([BAND])[0]).min() > 3


@pytest.mark.parametrize("parts", [[[0], [1], [2], [3]], [[1, 2, 3], [0]]])
def test_the_pretrained_refiner_improves_a_songs_leaky_stems(make_song, parts):
    song, four, _ = make_song()
    true = np.array([four[group].sum(axis=0) for group in parts])
    names = ["vocals", "drums", "bass", "other"] if len(parts) == 4 else ["rest", "vocals"]
    model = StemModel(lambda recording: true + recording.samples, instruments=names)
    plain, refined = (
        snr(true, make_pipeline(STFT(), model, step, Resynthesis()).predict([song])[0]).mean()
        for step in ("passthrough", MaskRefiner())
    )
    assert refined > plain + 1


@pytest.mark.parametrize(
    ("separator", "message"),
    [
        (None, "separator must be an estimator with predict, or a function"),
        (lambda recording: STEMS[..., 1:], "does not match its length"),
        (lambda recording: STEMS[:, 0], "stems of 2 channels"),
        (lambda recording: STEMS * np.nan, "finite"),
    ],
)
def test_a_wrong_separator_names_its_cause(separator, message):
    with pytest.raises(ValueError, match=message):
        make_pipeline(STFT(), StemModel(separator), Resynthesis()).predict([BAND])


def test_a_cascade_splits_one_stem_in_its_place(tmp_path):
    first = make_separator("drums", random_state=0).set_params(model__instruments=["rest", "drums"])
    cascade = Cascade(first, make_separator("panned", 2), stem=0)
    stems = cascade.predict([BAND])[0]
    np.testing.assert_array_equal(
        stems[2], first.predict([BAND.replace(n_sources=None, source_names=None)])[0][1]
    )
    np.testing.assert_allclose(stems.sum(axis=0), BAND.samples, atol=1e-5)
    assert cascade.score([BAND], [STEMS]) > 4
    soundfile.write(tmp_path / "band.wav", BAND.samples.T, BAND.sample_rate, "FLOAT")
    assert len(separate_file(tmp_path / "band.wav", tmp_path / "out", method=cascade).paths) == 3
    with pytest.raises(ValueError, match="stem=2, but the first separator gave 2"):
        cascade.set_params(stem=2).predict([BAND])
