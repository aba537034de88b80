import numpy as np
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_tensorsep import STFT, MelSpectrogram, Recording, Resynthesis, SongNMF
from sklearn_tensorsep._analysis.singer import melody
from sklearn_tensorsep._models.songs import song_nmf
from sklearn_tensorsep._models.songs.song_parts import Segment
from sklearn_tensorsep.metrics import ideal_mask, snr
from sklearn_tensorsep.transcription import transcribe


def unsupervised(n_sources=None, **settings):
    model = SongNMF(n_sources, pretrained=False, random_state=0, **settings)
    return make_pipeline(STFT(), model, Resynthesis())


@parametrize_with_checks([SongNMF(2, max_iter=5)])
def test_estimator(estimator, check):
    check(estimator)


@pytest.mark.parametrize("key", [45, 62, 79])
def test_it_follows_a_singer_of_any_register_and_is_silent_in_rests(make_song, key):
    song, stems, pitch = make_song(key)
    pipeline = unsupervised(2)
    item = pipeline[:-1].fit_transform([song])[0]
    truth = pitch[np.minimum(item.spectrogram.times * 16000, len(pitch) - 1).astype(int)]
    assert np.mean(np.abs(item.model.melody_ - truth)[np.isfinite(truth)] < 0.4) > 0.9
    vocals = pipeline[-1].predict([item])[0][0]
    assert snr(stems[:1], vocals[None]) > 5.5
    assert vocals[:, 40000:56000].std() < 0.03 * vocals.std()


def test_transcribe_gives_the_sung_notes(make_song):
    item = unsupervised(instruments=["rest", "vocals"])[:-1].fit_transform([make_song()[0]])[0]
    expected = [(1, 0, 1, 62), (1, 1, 2.2, 66), (1, 3.8, 4.85, 64), (1, 4.85, 6, 59)]
    np.testing.assert_allclose(transcribe(item), expected, atol=0.15)


@pytest.mark.parametrize(("doubt", "is_sung"), [(0, True), (0.2, False)])
def test_a_line_that_is_never_sure_has_no_notes_and_no_stem(make_song, monkeypatch, doubt, is_sung):
    heard = melody.pitch_probabilities

    def doubting(weights, maps):
        probabilities = heard(weights, maps) * (1 - doubt)
        probabilities[:, -1] += doubt
        return probabilities

    monkeypatch.setattr(melody, "pitch_probabilities", doubting)
    song = make_song()[0]
    item = make_pipeline(STFT(), SongNMF(2, random_state=0)).fit_transform([song])[0]
    assert (len(transcribe(item)) > 0) == is_sung
    assert (Resynthesis().predict([item])[0][0].std() > 0.01 * song.samples.std()) == is_sung


@pytest.mark.parametrize("sample_rate", [8000, 48000])
def test_four_stems_are_vocals_drums_bass_and_other(make_song, sample_rate):
    song, stems, _ = make_song(sample_rate=sample_rate)
    found = unsupervised(4).predict([song])[0]
    np.testing.assert_allclose(found.sum(axis=0), song.samples, atol=1e-5)
    assert snr(stems, found).min() > 4


def test_no_stem_is_dull(make_song):
    song, stems, _ = make_song(sample_rate=44100)
    found = unsupervised(4).predict([song])[0]
    versions = found, ideal_mask(stems, 44100), stems
    ours, best, true = (np.fft.rfft(own[:2, 0])[:, 6 * 8000 :] for own in versions)
    assert (np.vecdot(ours, true).real > 0.4 * np.vecdot(best, true).real).all()


@pytest.mark.parametrize(
    ("n_sources", "instruments", "groups"),
    [
        (2, None, [[0], [1, 2, 3]]),
        (3, None, [[0], [1], [2, 3]]),
        (None, ["bass", "other", "vocals"], [[2], [1, 3], [0]]),
        (None, ["rest", "drums"], [[0, 2, 3], [1]]),
        (None, ["guitar", "percussion", "alto", "bass-guitar"], [[3], [1], [0], [2]]),
        (None, ["vocals", "bass"], [[0], [1, 2, 3]]),
    ],
)
def test_fewer_stems_join_the_parts(make_song, n_sources, instruments, groups):
    song, stems, _ = make_song()
    found = unsupervised(n_sources, instruments=instruments).predict([song])[0]
    assert snr(np.array([stems[group].sum(axis=0) for group in groups]), found).min() > 4


def test_further_stems_split_the_rest_alone(make_song):
    song, stems, _ = make_song()
    found = unsupervised(6).predict([song])[0]
    assert snr(stems, np.array([*found[:3], found[3:].sum(axis=0)])).min() > 4
    assert found.std(axis=(1, 2)).min() > 0.01 * song.samples.std()


@pytest.mark.parametrize("setting", [{"n_spectra": 1}, {"n_filter_bands": 1}])
def test_too_small_a_model_separates_worse(make_song, setting):
    song, stems, _ = make_song()
    usual, small = (unsupervised(2, **own).predict([song])[0][:1] for own in ({}, setting))
    assert snr(stems[:1], small) < snr(stems[:1], usual) - 0.3


@pytest.mark.parametrize("pretrained", [False, True])
@pytest.mark.parametrize("n_samples", [1, 300, 20000])
def test_silence_and_scraps_give_finite_stems(pretrained, n_samples):
    pipeline = unsupervised(4).set_params(songnmf__pretrained=pretrained)
    for samples in (np.zeros(n_samples), np.random.default_rng(0).normal(size=n_samples)):
        stems = pipeline.predict([Recording(samples, 16000)])[0]
        np.testing.assert_allclose(stems.sum(axis=0)[0], samples, atol=1e-4)


def test_a_dead_channel_counts_as_mono(make_song):
    song, pipeline = make_song()[0], unsupervised(2)
    mono, right = pipeline.predict([song, song.replace(samples=song.samples * [[0], [1]])])
    assert snr(mono, right[:, 1:]).min() > 20


def test_it_warns_of_instruments_that_it_cannot_name(make_song):
    with pytest.warns(UserWarning, match="order"):
        unsupervised().predict([make_song()[0].replace(instruments=["violin", "cello"])])


def test_it_refuses_a_mel_axis(make_song):
    with pytest.raises(ValueError, match="linear frequency axis"):
        make_pipeline(MelSpectrogram(), SongNMF(), Resynthesis()).predict([make_song()[0]])


def test_max_iter_governs_the_fits_that_make_the_stems(make_song):
    song, stems, _ = make_song()
    hasty, usual = (unsupervised(4, max_iter=n).predict([song])[0] for n in (1, 100))
    assert snr(stems, hasty).mean() < snr(stems, usual).mean() - 0.3


def test_it_shows_the_factors_of_its_fits_and_each_lines_pitch(make_song, monkeypatch):
    fitted, backing_masks = [], Segment.backing_masks
    monkeypatch.setattr(
        Segment, "backing_masks", lambda *a: fitted.append(backing_masks(*a)) or fitted[-1]
    )
    item = unsupervised(4)[:-1].fit_transform([make_song(sample_rate=8000)[0]])[0]
    model, other = item.model, fitted[0][1][2].factors["spectra"][:, 0]
    assert np.bincount(model.parts_).tolist() == [1, 4, 1, 20]
    np.testing.assert_allclose(model.components_[6:], other / other.sum(axis=1)[:, None], atol=1e-6)
    vocals, drums, bass, _ = model.pitch_curves_
    np.testing.assert_array_equal(vocals, model.melody_)
    assert np.isnan(drums).all()
    assert np.nanmedian(bass[np.abs(item.spectrogram.times - 1.1) < 0.2]) == pytest.approx(
        36, abs=0.4
    )


def test_components_share_their_part_out_in_every_segment(make_song, monkeypatch):
    monkeypatch.setattr(song_nmf, "_SEGMENT_SECONDS", 2)
    item = unsupervised(4)[:-1].fit_transform([make_song(sample_rate=8000)[0]])[0]
    halves = np.eye(2)[np.arange(item.n_components) % 2].T * (item.labels == 3)
    first, second = map(item.regroup(halves).source_magnitude, (0, 1))
    assert item.model.segment_components_.shape[:2] == (3, 26)
    np.testing.assert_allclose(first + second, item.source_magnitude(3), rtol=1e-3, atol=1e-4)
    assert np.abs(first - second).sum() > 0.3 * first.sum()
