"""Labels, augmentation and holding out. None of this needs torch."""

from itertools import islice

import numpy as np
import pytest

from sklearn_tensorsep import Checkpoint, NoteDetector, Notes, Recording
from sklearn_tensorsep._stages.assigner import note_labels
from sklearn_tensorsep._training import corpus as corpus_module
from sklearn_tensorsep._training.augmentation import Augmentation, mixtures
from sklearn_tensorsep._training.corpus import Corpus, Subset
from sklearn_tensorsep._training.labels import unlabelled, with_melody
from sklearn_tensorsep._training.made_up.composer import Composer
from sklearn_tensorsep._training.made_up.players import _pedalled
from sklearn_tensorsep._training.stems import CURVE_STEP, Line, Stem, excerpt, lines_of
from sklearn_tensorsep._training.studio import Studio
from sklearn_tensorsep.datasets import make_mixtures

RATE = 16000
X, Y = make_mixtures(3, n_sources=3, duration=5, hints="notes", random_state=0)
LABELS = note_labels(Checkpoint(), needs_players=True)


def as_rows(lines):
    return [(k, *note) for k, line in enumerate(lines) for note in line.notes.tolist()]


def f_measure(true, found):
    return NoteDetector()._f_measure(true, found)


def drawn(plan, count, plain=0, made_up=0, tracks=(X, Y)):
    random = np.random.default_rng(0)
    subset = Subset(Corpus(*tracks, LABELS), np.arange(len(tracks[0])))
    studio = Studio(round(plan.seconds * RATE), random)
    return list(islice(mixtures(subset, plan, studio, plain, made_up, random), count))


def test_a_stem_without_notes_is_labelled_by_itself():
    lines = lines_of(LABELS(X[0].replace(notes=None), Y[0], "it"))
    assert [line.is_exact for line in lines] == [False] * 3
    for k, line in enumerate(lines):
        assert f_measure([note for note in X[0].notes if note[0] == k], as_rows([line])) > 0.85


def test_the_bleed_in_a_players_rest_gets_no_label():
    stems = Y[0].copy()
    half = stems.shape[2] // 2
    stems[0, :, half:] = 0.02 * stems[1, :, half:]
    line = LABELS(X[0].replace(notes=None), stems, "it")[0].lines[0]
    assert 2 < line.notes[:, 0].max(initial=0) + 1 < 3.6


def test_drums_get_no_notes_and_given_notes_are_kept():
    (band,), (stems,) = make_mixtures(1, n_sources=3, n_drums=1, hints="notes", random_state=0)
    labelled = LABELS(band, stems, "it")
    assert [stem.part == "drums" for stem in labelled] == [False, False, True]
    assert not labelled[2].lines
    np.testing.assert_allclose(sorted(as_rows(lines_of(labelled))), sorted(band.notes), atol=1e-3)


@pytest.mark.parametrize("names", [["violin", "piano"], ["left", "right"], None])
def test_whether_notes_decay_comes_from_the_name_or_else_from_the_sound(names):
    t = np.arange(4 * RATE) / RATE

    def tone(hertz):
        return sum(np.sin(2 * np.pi * h * hertz * t) / h for h in range(1, 9))

    stems = np.array([tone(440), tone(146.8) * np.exp(-4 * (t % 1))])
    notes = [(0, 0, 4, 69)] + [(1, k, k + 0.8, 50) for k in range(4)]
    notes = notes if names else [(-1, *note[1:]) for note in notes]
    recording = Recording(stems.sum(axis=0), RATE, notes=notes, source_names=names)
    lines = lines_of(note_labels(Checkpoint(), needs_players=False)(recording, None, "it"))
    assert [(line.decays, line.notes[0, 2]) for line in lines] == [(False, 69), (True, 50)]


def test_a_singers_curve_is_tracked_in_the_stem_or_taken_from_the_notes(make_song):
    song, stems, pitches = make_song()
    song = song.replace(source_names=["vocals", "drums", "bass", "other"])
    singer, *band = with_melody(song, stems, "it")
    assert [stem.part for stem in band] == ["drums", "bass", "rest"]
    true = pitches[:: round(CURVE_STEP * RATE)]
    assert np.mean(np.isnan(singer.curve) == np.isnan(true)) > 0.95
    assert np.nanmedian(np.abs(singer.curve - true)) < 0.15
    given = song.replace(notes=Notes([(0, 1, 2, 61)], pitch_curves=[[60, 62]]))
    curve = with_melody(given, stems, "it")[0].curve
    np.testing.assert_allclose(curve[[100, 187, 300]], [np.nan, 61, np.nan], atol=0.02)


@pytest.mark.parametrize("shift", [-3, 0, 2])
def test_an_excerpt_moves_its_labels_with_its_audio_and_starts_again_at_the_end(shift):
    t = np.arange(2 * RATE) / RATE
    audio = np.sin(2 * np.pi * 440 * t, dtype=np.float32) * ((t >= 1) & (t < 1.5))
    curve = np.where(audio.reshape(-1, round(CURVE_STEP * RATE)).any(axis=1), 69, np.nan)
    stem = Stem(audio[None], "vocals", (Line(np.array([[1, 1.5, 69]]), None, False),), curve)
    cut = excerpt(stem, RATE // 2, 4 * RATE, shift)
    assert cut.audio.shape == (1, 4 * RATE)
    onset, offset, pitch = cut.lines[0].notes[1]
    played = cut.audio[0, round(onset * RATE) : round(offset * RATE)]
    assert played.std() == pytest.approx(0.5**0.5, abs=0.02)
    hertz = np.abs(np.fft.rfft(played, RATE)).argmax()
    assert 69 + 12 * np.log2(hertz / 440) == pytest.approx(pitch, abs=0.05)
    assert cut.curve[round((onset + offset) / 2 / CURVE_STEP)] == pitch == 69 + shift
    assert np.isnan(cut.curve[round((onset - 0.1) / CURVE_STEP)])


@pytest.mark.parametrize("made_up", [0, 1])
@pytest.mark.slow
def test_augmented_mixtures_still_sound_their_labels(made_up):
    scores = []
    for mixture in drawn(Augmentation(4, is_ensemble=True), 12, made_up=made_up):
        (found,) = NoteDetector(threshold=0.5).predict([Recording(mixture.audio(), RATE)])
        scores.append(f_measure(as_rows(lines_of(mixture.stems)), found))
    assert np.mean(scores) > 0.75


def test_mixtures_are_transposed_remixed_muted_and_placed():
    found = drawn(Augmentation(5, spread=0.5), 60, tracks=(X[:1], Y[:1]))
    assert {len(mixture.stems) for mixture in found} == {2, 3, 4}
    assert {mixture.n_channels for mixture in found} == {1, 2}
    assert len({lines_of(m.stems)[0].notes[0, 2] for m in found}) > 5
    muted = [stem for m in found for stem in m.stems if np.mean(stem.audio == 0) > 0.2]
    assert muted
    for stem in muted:
        for onset, offset, _ in np.vstack([np.empty((0, 3)), *(n.notes for n in stem.lines)]):
            assert stem.audio[0, max(round(onset * RATE), 0) : round(offset * RATE) + 1].any()
    kept = drawn(Augmentation(2, keeps_count=True, is_ensemble=True), 40, made_up=0.3)
    assert {len(mixture.stems) for mixture in kept} == {3}


def test_plain_mixtures_are_the_recording():
    (mixture,) = drawn(Augmentation(5), 1, plain=1, tracks=(X[:1], Y[:1]))
    found = mixture.recorded_images().sum(axis=0)
    assert np.corrcoef(found[0], X[0].samples[0])[0, 1] > 0.99


def test_a_room_rings_on_and_equalising_changes_the_colour():
    studio, burst = Studio(RATE, np.random.default_rng(0)), np.zeros((1, RATE), np.float32)
    burst[0, :800] = np.random.default_rng(0).normal(size=800)
    mixes = np.array([studio.mix([burst], 1)[0] for _ in range(40)])
    tails = mixes[:, 2000:6000].std(axis=1)
    assert (tails > 0.1).any()
    assert (tails < 0.01).any()
    assert np.ptp(np.diff(mixes[:, :800]).std(axis=1) / mixes[:, :800].std(axis=1)) > 0.5


def ramps(count, length=4):
    """Tracks whose samples say which they are, and where."""
    return [[np.arange(length * RATE) + 1e6 * k] for k in range(count)]


@pytest.mark.parametrize("count", [1, 4, 5, 30])
def test_what_is_held_out_is_never_trained_on(count):
    stems = ramps(count)
    labels = lambda recording, stems, label: [Stem(np.array(stems), "other")]  # noqa: E731
    corpus = Corpus([Recording(stem, RATE) for stem in stems], stems, labels)
    random, sides = np.random.default_rng(0), []
    for subset in corpus.split(random):
        tracks = (window[0] for window in islice(subset.draws(2, random), 10 * count))
        sides.append(np.unique(np.hstack([track.stems[0].audio for track in tracks])))
    assert not np.intersect1d(*sides).size
    assert sum(map(len, sides)) == np.size(stems)
    assert 0.15 <= len(sides[1]) / np.size(stems) <= 0.25


def test_a_large_corpus_is_not_held_in_memory(monkeypatch):
    monkeypatch.setattr(corpus_module, "_CACHED_BYTES", 10**6)
    stems, random = ramps(40), np.random.default_rng(0)
    corpus = Corpus([Recording(stem, RATE) for stem in stems], stems, unlabelled)
    windows = islice(Subset(corpus, np.arange(40)).draws(4, random), 80)
    assert max(map(len, windows)) <= 4
    assert len(corpus._cached) <= 4


def test_concerts_are_also_heard_from_a_seat_where_the_hall_is_louder_than_the_player():
    click = np.zeros((1, 2 * RATE), np.float32)
    click[0, 100] = 1

    def wettest(concerts):
        studio = Studio(2 * RATE, np.random.default_rng(0), concerts)
        powers = np.square([studio.mix([click], 1)[0] for _ in range(40)])
        return (powers[:, 400:].sum(axis=1) / powers[:, :400].sum(axis=1)).max()

    assert wettest(False) < 3 < wettest(True)


def test_the_pedal_holds_notes_until_it_is_changed():
    notes = np.array([[0, 0.2, 60], [0.5, 0.7, 64], [1.1, 1.3, 67], [1.5, 2.5, 72]])
    np.testing.assert_allclose(_pedalled(notes, 1), [1.1, 1.1, 2.5, 2.5])


def test_a_guitarist_strums_the_composers_chords_within_the_guitars_range():
    for seed in range(10):
        composer = Composer(10, np.random.default_rng(seed))
        onsets, offsets, pitches = composer.strummed().T
        chords = composer.chords[(onsets / composer.beat + 1e-9).astype(int)]
        assert np.mean((pitches[:, None] % 12 == chords).any(axis=1)) > 0.9
        assert 40 <= pitches.min() < pitches.max() <= 73
        assert np.mean(offsets > onsets) > 0.9
