import joblib
import numpy as np
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_tensorsep import (
    STFT,
    ConstantQ,
    Notes,
    Recording,
    Resynthesis,
    VoiceNTF,
    make_separator,
)
from sklearn_tensorsep._analysis.pitch.multipitch import estimate_pitches
from sklearn_tensorsep._models.voices.note_finder import NoteFinder
from sklearn_tensorsep._networks.checkpoints import SHIPPED, weights_of
from sklearn_tensorsep.datasets import make_mixtures
from sklearn_tensorsep.metrics import ideal_mask, snr

RATE = 16000
HOLLOW = [1, 0.03, 0.6, 0.03, 0.4, 0.02, 0.2]
BRIGHT = [0.5, 1, 0.7, 0.6, 0.4, 0.3, 0.3, 0.2]


def play(pitches, harmonics, *, cents=0, vibrato=0, seconds=0.5):
    """One note after another; None is a rest."""
    time = np.arange(int(seconds * RATE)) / RATE
    envelope = np.minimum(1, np.minimum(time, time[::-1]) / 0.02)
    notes = []
    for index, pitch in enumerate(pitches):
        bend = (cents + vibrato * np.sin(2 * np.pi * 5.5 * time)) / 100
        phase = 2 * np.pi * np.cumsum(440 * 2 ** (((pitch or 69) + bend - 69) / 12)) / RATE
        partials = [a * np.sin(h * phase + h * h + index) for h, a in enumerate(harmonics, 1)]
        notes.append(0.1 * envelope * np.sum(partials, axis=0) * (pitch is not None))
    return np.concatenate(notes)


def score(*lines, seconds=0.5):
    return [
        (source, index * seconds, (index + 1) * seconds, pitch)
        for source, line in enumerate(lines)
        for index, pitch in enumerate(line)
        if pitch
    ]


def decompose(stems, model=None, **hints):
    recording = Recording(np.sum(stems, axis=0), RATE, **hints)
    return (model or VoiceNTF(len(stems))).transform(STFT().transform([recording]))[0]


def separated(stems, decomposition, **options):
    return snr(np.array(stems), Resynthesis("wiener", **options).predict([decomposition])[0][:, 0])


def pitches_of(model, source):
    return [note[3] for note in model.notes_ if note[0] == source]


LOW, HIGH = [50, 53, 55, 52, 57, 50], [65, 69, 71, 67, 72, 66]


@parametrize_with_checks([VoiceNTF(2, max_iter=10, tol=0)])
def test_it_is_a_scikit_learn_transformer(estimator, check):
    check(estimator)


@pytest.mark.parametrize(("cents", "vibrato"), [(0, 0), (-40, 0), (30, 45)])
@pytest.mark.parametrize("detector", [None, "tracker"])
def test_it_finds_the_notes_and_the_tuning(detector, cents, vibrato):
    stems = [
        play(line, timbre, cents=cents, vibrato=vibrato)
        for line, timbre in ((LOW, BRIGHT), (HIGH, HOLLOW))
    ]
    decomposition = decompose(stems, VoiceNTF(2, detector=detector))
    model = decomposition.model
    assert (pitches_of(model, 0), pitches_of(model, 1)) == (LOW, HIGH)
    np.testing.assert_allclose([note[1] for note in model.notes_[:6]], np.arange(6) / 2, atol=0.07)
    assert 1200 * np.log2(model.tuning_ / 440) == pytest.approx(cents, abs=8)
    assert separated(stems, decomposition).min() > 18


def test_a_singers_vibrato_is_not_taken_for_a_tuning_on_the_quarter_tones():
    stems = [play(LOW, BRIGHT, vibrato=75), play(HIGH, HOLLOW, vibrato=75)]
    assert (
        abs(
            estimate_pitches(
                weights_of(SHIPPED, "notes"), np.sum(stems, axis=0)[None].astype(np.float32)
            ).tuning
        )
        < 0.1
    )


@pytest.mark.parametrize("detector", [None, "tracker"])
def test_voices_cross_rest_and_enter_late(detector):
    low, high = [55, 57, 59, 66, 55, None, 57, 54], [None, 64, 65, 62, 63, 67, 65, 64]
    stems = [play(low, BRIGHT), play(high, HOLLOW, vibrato=20)]
    model = decompose(stems, VoiceNTF(2, detector=detector)).model
    assert pitches_of(model, 0) == [pitch for pitch in low if pitch]
    assert pitches_of(model, 1) == [pitch for pitch in high if pitch]


@pytest.mark.parametrize("detector", [None, "tracker"])
def test_a_source_may_play_chords(detector):
    stems = [
        play(LOW, BRIGHT) + play([pitch + 4 for pitch in LOW], BRIGHT),
        play(HIGH, HOLLOW, cents=15),
    ]
    decomposition = decompose(stems, VoiceNTF(2, detector=detector, polyphony=[2, 1]))
    assert pitches_of(decomposition.model, 1) == HIGH
    assert separated(stems, decomposition).min() > 12


def test_ranges_give_the_order():
    stems = [play(HIGH, HOLLOW), play(LOW, BRIGHT)]
    assert separated(stems, decompose(stems, pitch_ranges=[(65, 72), (50, 57)])).min() > 18


def test_drums_sit_where_the_hints_put_them():
    (recording,), (stems,) = make_mixtures(
        1, n_sources=3, n_drums=1, hints="ranges", random_state=0
    )
    order = [2, 0, 1]
    ranges = [recording.pitch_ranges[k] for k in order]
    assert ranges[0] is None
    estimate = make_separator("voices").predict([recording.replace(pitch_ranges=ranges)])[0]
    assert snr(np.asarray(stems)[order], estimate).min() > 5


def test_phases_part_an_octave_better_than_the_ideal_mask():
    low = [50, 53, 55]
    high = [pitch + 12 for pitch in low]
    stems = [play(low, BRIGHT, seconds=1), play(high, BRIGHT, cents=12, seconds=1)]
    decomposition = decompose(stems, notes=score(low, high, seconds=1))
    oracle = snr(np.array(stems), ideal_mask(np.array(stems), RATE)[:, 0]).mean()
    assert separated(stems, decomposition).mean() > oracle + 2
    assert separated(stems, decomposition, coherence=0).mean() < oracle


def test_a_score_at_another_tempo_is_aligned():
    stems = [play(LOW, BRIGHT, cents=45), play(HIGH, HOLLOW, cents=45)]
    notes = [(k, 2 + on**1.3, 2 + off**1.3, pitch) for k, on, off, pitch in score(LOW, HIGH)]
    decomposition = decompose(stems, VoiceNTF(align=True), notes=notes)
    onsets = [note[1] for note in decomposition.model.notes_[:6]]
    np.testing.assert_allclose(onsets, np.arange(6) / 2, atol=0.08)
    assert pitches_of(decomposition.model, 0) == LOW
    assert separated(stems, decomposition).min() > 18


def test_aligned_notes_are_not_warped_and_get_no_advice_to_align():
    stems = [play(LOW, BRIGHT), play(HIGH, HOLLOW)]
    late = [(k, on + 0.25, off + 0.25, pitch) for k, on, off, pitch in score(LOW, HIGH)]
    model = decompose(stems, VoiceNTF(align=True), notes=late, aligned=True).model
    assert model.notes_[0][1] == pytest.approx(0.25, abs=0.02)
    for aligned in (False, True):
        with pytest.warns(UserWarning, match="does not fit") as caught:
            decompose(stems, notes=score([p + 2 for p in LOW]), aligned=aligned)
        assert ("align=True" in str(caught[0].message)) != aligned


def test_registers_are_taken_from_the_tutti():
    # Alone for most of the time, the low player would draw both voices to their register.
    solo = [50, 57, 52, 55, 48, 57] * 2
    stems = [play(solo + LOW[:3], BRIGHT), play([None] * 12 + [84, 86, 88], BRIGHT)]
    told, untold = (
        decompose(stems, VoiceNTF(detector="tracker", n_rounds=0), tutti=tutti).model
        for tutti in ((6, 7.5), None)
    )
    assert pitches_of(told, 1) == [84, 86, 88] != pitches_of(untold, 1)


@pytest.mark.parametrize(
    "change", [lambda k, a, b, p: (k, a, b, p + 2), lambda k, a, b, p: (k, a + 9, b + 9, p)]
)
def test_only_a_wrong_score_gives_a_warning(change, recwarn):
    stems = [play(LOW, BRIGHT), play(HIGH, HOLLOW)]
    decompose(stems, notes=score(LOW, HIGH))
    assert not recwarn
    with pytest.warns(UserWarning, match="score does not fit"):
        decompose(stems, notes=[change(*note) for note in score(LOW, HIGH)])


def test_the_loss_falls_and_the_model_survives_a_round_trip(tmp_path):
    decomposition = decompose(
        [play(LOW, BRIGHT), play(HIGH, HOLLOW)], VoiceNTF(2, n_init=2, random_state=0)
    )
    model = decomposition.model
    assert (np.diff(model.loss_curve_) < 0).all()
    joblib.dump(model, tmp_path / "model")
    assert b"sklearn_tensorsep._" not in (tmp_path / "model").read_bytes()
    X = decomposition.spectrogram.magnitude[:, 0]
    loaded = joblib.load(tmp_path / "model")
    assert np.linalg.norm(loaded.inverse_transform(loaded.transform(X)) - X) < 0.3 * np.linalg.norm(
        X
    )


def test_additive_synthesis_plays_the_same_spectrum():
    stems = [play(LOW, BRIGHT), play(HIGH, HOLLOW)]
    played = Resynthesis("additive").predict([decompose(stems)])[0]
    true, heard = (
        item.magnitude for item in STFT(sample_rate=RATE).transform([stems[1], played[1]])
    )
    assert np.linalg.norm(heard - true) < 0.35 * np.linalg.norm(true)


@pytest.mark.parametrize(
    ("model", "hints", "message"),
    [
        (VoiceNTF(2, polyphony=[1, 2, 3]), {}, "one for each of 2"),
        (VoiceNTF(2, polyphony=0), {}, "polyphony must be"),
        (VoiceNTF(2, n_unpitched=3), {}, "more than the 2 sources"),
        (VoiceNTF(1), {"notes": score(LOW, HIGH)}, "n_sources is 1"),
    ],
)
def test_bad_settings_name_their_cause(model, hints, message):
    with pytest.raises(ValueError, match=message):
        decompose([play(LOW, BRIGHT)], model, **hints)


@pytest.mark.parametrize("settings", [{"polyphony": [1, 2, 3]}, {"n_unpitched": 3}])
def test_settings_that_contradict_the_count_are_refused_at_once(settings):
    with pytest.raises(ValueError, match="2 sources"):
        VoiceNTF(2, **settings).fit(STFT().transform(["never read.wav"]))


def test_it_refuses_a_constant_q_spectrogram_at_once():
    with pytest.raises(ValueError, match="Use STFT"):
        VoiceNTF().fit(ConstantQ().transform(["never read.wav"]))


def test_a_count_above_the_score_adds_unpitched_sources():
    stems = [play(LOW, HOLLOW), play(HIGH, BRIGHT)]
    model = decompose(stems, VoiceNTF(3), notes=score(LOW, HIGH)).model
    assert model.is_pitched_.tolist() == [True, True, False]


DUET = [play(LOW[:3], BRIGHT), play(HIGH[:3], HOLLOW)]


def test_the_models_own_ranges_win_over_the_recordings():
    ranges = [(50, 57), (65, 72)]
    model = decompose(DUET, VoiceNTF(pitch_ranges=ranges[::-1]), pitch_ranges=ranges).model
    assert (pitches_of(model, 0), pitches_of(model, 1)) == (HIGH[:3], LOW[:3])


def test_unpitched_sources_come_last_and_have_no_notes():
    hits = np.random.default_rng(0).normal(size=24000) * np.exp(-(np.arange(24000) % 4000) / 300)
    stems = [DUET[0], 0.3 * hits / hits.max()]
    decomposition = decompose(stems, VoiceNTF(2, n_unpitched=1))
    assert {note[0] for note in decomposition.model.notes_} == {0}
    assert separated(stems, decomposition).min() > 6


def test_the_counts_of_harmonics_and_of_filter_bands():
    model = decompose(DUET, VoiceNTF(n_harmonics=3, n_filter_bands=4)).model
    assert model.harmonic_weights_.shape == (2, 1, 3)
    assert not model.components_[:, model.frequencies_ > 3.5 * 494].any()
    corners = np.abs(np.diff(model.filters_[0], 2)) > 1e-5 * model.filters_.max()
    assert 0 < corners.sum() <= 2 * 2


def test_stiffness_keeps_a_notes_timbre_near_its_sources():
    changing = [np.concatenate([play([60], BRIGHT), play([60], HOLLOW)])]

    def spread(stiffness):
        model = VoiceNTF(timbre_stiffness=stiffness)
        return np.std(
            decompose(changing, model, notes=score([60, 60])).model.note_deviations_[..., :6]
        )

    assert spread(100) < 0.05 < 0.3 < spread(0.01)


def test_rounds_give_crossing_notes_back_to_their_timbre():
    low, high = [55, 57, 59, 66, 55, 57], [62, 64, 65, 60, 63, 67]
    stems = [play(low, BRIGHT), play(high, HOLLOW)]
    by_register, by_timbre = (
        decompose(stems, VoiceNTF(detector="tracker", n_rounds=n)).model for n in (0, 2)
    )
    assert pitches_of(by_register, 0) != pitches_of(by_timbre, 0) == low


def test_later_starts_shift_the_registers_by_the_seed_and_the_best_is_kept(monkeypatch):
    def track(self, band, n_rounds, random, tutti):
        seen.append(random and random.normal())
        return Notes(score(*((LOW, HIGH) if len(seen) == 2 else (LOW[::-1], HIGH[::-1]))))

    seen = []
    monkeypatch.setattr(NoteFinder, "track", track)
    model = decompose(DUET, VoiceNTF(detector="tracker", n_init=3, random_state=4)).model
    assert seen == [None, *np.random.RandomState(4).normal(size=2)]
    assert pitches_of(model, 0)[:3] == LOW[:3]


def test_polyphony_limits_the_notes_that_are_heard():
    chords = [play(LOW, BRIGHT) + play(HIGH, HOLLOW)]
    free, limited = (decompose(chords, VoiceNTF(1, polyphony=most)).model for most in (None, 1))
    assert (len(free.notes_), len(limited.notes_)) == (12, 6)


def test_a_tracked_note_that_rings_on_under_the_next_is_within_the_polyphony(monkeypatch):
    legato = Notes([(0, k / 2, k / 2 + 0.7, pitch) for k, pitch in enumerate(LOW)])
    monkeypatch.setattr(NoteFinder, "track", lambda *_: legato)
    model = decompose([play(LOW, BRIGHT)], VoiceNTF(1, detector="tracker", polyphony=1)).model
    assert pitches_of(model, 0) == LOW


def test_further_starts_pin_doubtful_notes_and_the_best_is_kept():
    class Unsure:
        """It gives every note to the wrong register's player, unless one is pinned."""

        def predict(self, X):
            rows = np.array(X[0].notes)
            is_high = rows[:, 3] > 60
            is_second = is_high if (rows[:, 0] >= 0).any() else is_high ^ (rows[:, 1] % 1 > 0.4)
            return [Notes(rows, source_probabilities=np.eye(2)[is_second * 1].clip(1e-4))]

    once, thrice = (
        decompose(DUET, VoiceNTF(assigner=Unsure(), n_init=n, random_state=0)).model for n in (1, 3)
    )
    assert pitches_of(once, 0) != pitches_of(thrice, 0) == LOW[:3]


def test_a_pitch_curve_follows_each_players_vibrato_and_rests():
    stems = [play([50, None, 55], BRIGHT, vibrato=30), play([69, 71, 72], HOLLOW, cents=20)]
    decomposition = decompose(stems)
    times, (low, high) = decomposition.spectrogram.times, decomposition.model.pitch_curves_
    np.testing.assert_allclose(high[np.abs(times - 0.75) < 0.15], 71.2, atol=0.06)
    assert np.isnan(low[np.abs(times - 0.75) < 0.15]).all()
    assert 0.2 < np.ptp(low[np.abs(times - 1.25) < 0.15]) < 0.8
