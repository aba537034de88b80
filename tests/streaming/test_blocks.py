import tracemalloc
import warnings

import numpy as np
import pytest
import soundfile
from sklearn.pipeline import make_pipeline

from sklearn_tensorsep import (
    NMF,
    STFT,
    AutoSeparator,
    Resynthesis,
    SupervisedNMF,
    make_separator,
    separate,
    separate_file,
)
from sklearn_tensorsep._core.steps import tags_of
from sklearn_tensorsep._data.hints import make_hints
from sklearn_tensorsep._recipes.names import METHODS
from sklearn_tensorsep._streaming import block_sizes as sizing
from sklearn_tensorsep._streaming import passages
from sklearn_tensorsep._streaming.blocks import separated_blocks
from sklearn_tensorsep._streaming.joining import Joiner, NoteJoiner
from sklearn_tensorsep._streaming.thumbnail import make_thumbnail
from sklearn_tensorsep.datasets import make_mixtures

RATE = 8000
BLIND = make_hints(None, None, None, None)


@pytest.fixture
def seconds_at_once(monkeypatch):
    def shorten(seconds):
        monkeypatch.setattr(sizing, "_LONGEST_SECONDS", seconds)
        monkeypatch.setattr(sizing, "_SHORTEST_SECONDS", seconds)

    return shorten


@pytest.fixture
def save(tmp_path):
    def write(samples):
        soundfile.write(tmp_path / "long.wav", samples.T, RATE, "FLOAT")
        return tmp_path / "long.wav"

    return write


def piece(seconds, **options):
    X, y = make_mixtures(
        1, duration=seconds, sample_rate=RATE, hints="notes", random_state=0, **options
    )
    return y[0], X[0].notes


def streamed(path, estimator, hints=BLIND, **options):
    blocks = list(separated_blocks(path, estimator, hints, **options))
    assert len(blocks) > 2
    return np.concatenate([b.stems for b in blocks], axis=2), [n for b in blocks for n in b.notes]


def snr(reference, estimate):
    return 10 * np.log10(np.sum(reference**2) / np.sum((reference - estimate) ** 2))


class Shuffling:
    """Gives each channel as a stem, in another order every time."""

    calls = 0

    def predict(self, X):
        self.calls += 1
        samples = X[0].samples
        stems = np.eye(len(samples), dtype=samples.dtype)[..., None] * samples
        return [np.roll(stems, self.calls - 1, axis=0)]


@pytest.mark.parametrize("method", METHODS)
def test_every_recipe_streams_stems_that_sum_to_the_mixture(method, save, seconds_at_once):
    seconds_at_once(1)
    mixture = piece(1.3, n_channels=2)[0].sum(axis=0)
    recipe = make_separator(method, random_state=0)
    recipe.set_params(
        **{
            name: 2
            for name in recipe.get_params()
            if name.endswith(("model__max_iter", "cluster__max_iter"))
        }
    )
    stems, _ = streamed(save(mixture), recipe, with_notes=True)
    np.testing.assert_allclose(stems.sum(axis=0), mixture, atol=1e-5)


def test_the_longest_file_of_one_block_gives_what_separate_does(save, seconds_at_once):
    seconds_at_once(2)
    whole = sizing.block_sizes(None, BLIND, RATE, 1).whole
    mixture = piece(3)[0].sum(axis=0)
    path, recipe = save(mixture[:, :whole]), make_separator("auto", random_state=0)
    (block,) = separated_blocks(path, recipe, BLIND)
    np.testing.assert_array_equal(block.stems, separate(path))
    assert streamed(save(mixture[:, : whole + 1]), recipe)[0].shape == (2, 1, whole + 1)


def test_order_survives_rests_and_silence_that_outlast_a_block(save, seconds_at_once):
    seconds_at_once(8)
    channels = np.tile(piece(6, n_sources=3)[0][:, 0], 8)
    channels[0, : 30 * RATE] = channels[1, 4 * RATE : 40 * RATE] = 0
    channels[:, 12 * RATE : 26 * RATE] = 0
    stems, _ = streamed(save(channels), Shuffling())
    np.testing.assert_allclose(stems, np.eye(3)[..., None] * channels, atol=1e-6)


def test_auto_chooses_once_and_keeps_a_late_entry_in_its_stem(save, seconds_at_once, monkeypatch):
    seconds_at_once(16)
    sources, _ = piece(45, n_sources=3, n_channels=2)
    sources[0, :, : 25 * RATE] = sources[2, :, 10 * RATE : 37 * RATE] = 0
    choices, choose = [], AutoSeparator.choose
    monkeypatch.setattr(
        AutoSeparator, "choose", lambda *a, **k: choices.append(a) or choose(*a, **k)
    )
    path = save(sources.sum(axis=0))
    result = separate_file(path, path.parent / "out", 3)
    stems = [soundfile.read(own)[0].T for own in result.paths]
    assert (len(choices), result.method) == (1, "panned")
    assert min(max(snr(source, stem) for stem in stems) for source in sources) > 15


def test_joins_are_smooth_where_blocks_disagree(save, seconds_at_once):
    class Wavering:
        share = 0.6

        def predict(self, X):
            self.share = 1.5 - self.share
            return [np.multiply.outer([self.share, 1 - self.share], X[0].samples)]

    seconds_at_once(8)
    stems, _ = streamed(save(np.ones((1, 20 * RATE))), Wavering())
    assert np.ptp(stems[0]) > 0.25
    assert np.abs(np.diff(stems)).max() < 1e-3


def test_memory_does_not_grow_with_length(save, seconds_at_once):
    def peak(seconds):
        path = save(np.random.default_rng(0).normal(size=(2, seconds * RATE)))
        tracemalloc.start()
        try:
            n_samples = sum(b.stems.shape[2] for b in separated_blocks(path, Shuffling(), BLIND))
            assert n_samples == seconds * RATE
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    seconds_at_once(8)
    peak(9)  # imports
    assert peak(170) < 1.2 * peak(34)


def test_blocks_shrink_with_rate_channels_stems_and_overlap():
    def seconds(estimator, rate=44100, n_channels=2, hints=BLIND):
        return sizing.block_sizes(estimator, hints, rate, n_channels).whole / rate

    auto = AutoSeparator(3)
    usual = seconds(auto)
    assert seconds(auto, 96000) < usual / 2
    assert seconds(auto, n_channels=6) < usual / 2
    assert seconds(AutoSeparator(), hints=make_hints(12, None, None, None)) < usual / 2
    assert seconds(make_pipeline(STFT(), NMF(20), Resynthesis())) < usual / 2
    assert seconds(make_separator("voices", 3).set_params(spectrogram__overlap=0.95)) < usual / 2


@pytest.mark.parametrize("level", [1e-8, 1e4])
def test_the_thumbnail_finds_a_brief_soft_entry(level):
    sources = np.tile(piece(15, n_sources=3, n_channels=2)[0], 6)
    sources[2] *= 0.3
    sources[2, :, : 70 * RATE] = sources[2, :, 74 * RATE :] = sources[..., : 20 * RATE] = 0
    thumbnail = make_thumbnail(np.split(level * sources.sum(axis=0), 9, axis=1), RATE, RATE)
    assert thumbnail.n_samples == 90 * RATE
    assert min(thumbnail.starts) >= 20 * RATE
    assert any(70 * RATE <= start < 74 * RATE for start in thumbnail.starts)


def test_a_silent_file_gives_silent_stems(save, seconds_at_once):
    seconds_at_once(1)
    stems, notes = streamed(save(np.zeros((2, 2 * RATE))), AutoSeparator(), with_notes=True)
    assert (stems.shape, stems.any(), notes) == ((2, 2, 2 * RATE), False, [])


def test_a_truncated_file_warns_once(save, seconds_at_once):
    seconds_at_once(2)
    path = save(np.random.default_rng(0).normal(size=(2, 8 * RATE)))
    path.write_bytes(path.read_bytes()[: -3 * RATE * 8])
    with pytest.warns(UserWarning, match="truncated") as caught:
        stems, _ = streamed(path, Shuffling())
    assert (len(caught), stems.shape[2]) == (1, 5 * RATE)


@pytest.mark.parametrize("align", [False, True])
def test_a_score_is_followed_through_the_blocks(align, save, seconds_at_once):
    seconds_at_once(8)
    sources, notes = piece(20)
    notes = [note for note in notes if note[0] or note[1] > 12]
    sources[0, :, : round(RATE * min(note[1] for note in notes if not note[0]))] = 0
    written = [(k, 0.8 * on + 3, 0.8 * off + 3, key) for k, on, off, key in notes]
    hints = make_hints(None, None, None, written if align else notes)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        stems, _ = streamed(save(sources.sum(axis=0)), AutoSeparator(align=align), hints)
    assert min(map(snr, sources, stems)) > 8


def test_a_wrong_score_warns_once(save, seconds_at_once):
    seconds_at_once(4)
    noise = np.random.default_rng(0).normal(size=(1, 7 * RATE))
    recipe = make_separator("voices").set_params(model__align=True)
    with pytest.warns(UserWarning, match="does not fit") as caught:
        streamed(save(noise), recipe, make_hints(None, None, None, piece(7)[1]))
    assert len(caught) == 1
    assert "align" not in str(caught[0].message)
    assert recipe["model"].align


def test_notes_come_once_in_file_time_and_in_the_stems_order(save, seconds_at_once):
    seconds_at_once(12)
    sources, true = piece(24)
    stems, notes = streamed(save(sources.sum(axis=0)), make_separator("voices"), with_notes=True)
    stem_of = [np.argmax([snr(source, stem) for stem in stems]) for source in sources]
    found = [
        any((n[0], n[3]) == (stem_of[k], key) and abs(n[1] - onset) < 0.1 for n in notes)
        for k, onset, _, key in true
    ]
    assert np.mean(found) > 0.7
    assert len(notes) < 1.3 * len(true)
    assert all(0 <= onset < offset <= 24 + 1e-9 for _, onset, offset, _ in notes)


def test_a_note_across_joins_is_one_note():
    joiner = NoteJoiner(2)
    first = joiner.add(
        [(0, -5, -4, 50, 1), (0, 1, 2, 60, 1), (1, 5, 10, 40, 1), (0, 8.98, 9.6, 62, 1)], 0, 10
    )
    second = joiner.add([(0, 3, 4, 50, 1), (1, 8, 18, 40, 1), (0, 9.02, 9.6, 62, 1)], 8, 18)
    third = joiner.add([(1, 16, 19, 40, 1), (0, 25, 26, 64, 1)], 16, 26)
    assert (first, second) == (((0, 1, 2, 60, 1),), ((0, 8.98, 9.6, 62, 1),))
    assert (third, joiner.held) == (((1, 5, 19, 40, 1),), [(0, 25, 26, 64, 1)])


def test_only_sources_that_hints_and_training_leave_open_trade_places():
    def places(separator, hints):
        stems = np.random.default_rng(0).normal(size=(3, 1, 50))
        joiner = Joiner(5, tags_of(separator, hints).kinds)
        joiner.add(stems, stems, None)
        return joiner.add(stems[::-1], stems[::-1], None)[1].tolist()

    voices, twins = make_separator("voices"), [(60, 80), (40, 60), (60, 80)]
    distinct = make_hints(None, None, [(60, 80), (40, 60), None], None)
    score = make_hints(None, None, twins, [(2, 0, 1, 60)])
    trained = make_pipeline(STFT(), SupervisedNMF(max_iter=2), Resynthesis())
    trained.fit(*make_mixtures(1, n_sources=3, duration=1, sample_rate=RATE, random_state=0))
    assert places(voices, BLIND) == places(make_separator("spiertz"), distinct) == [2, 1, 0]
    assert places(voices, make_hints(None, None, twins, None)) == [2, 1, 0]
    assert places(voices, distinct) == places(voices, score) == places(trained, BLIND) == [0, 1, 2]


@pytest.mark.parametrize(("n_sources", "n_excerpts"), [(4, 1), (5, sizing.N_EXCERPTS)])
def test_a_song_has_a_thumbnail_only_if_some_stems_have_no_order(
    n_sources, n_excerpts, make_song, seconds_at_once, save, monkeypatch
):
    seconds_at_once(4)
    samples, leads, run = make_song(sample_rate=RATE)[0].samples + 0.05, set(), passages.run

    def noting(separator, recording):
        leads.add(recording.analysis.n_context_samples)
        return run(separator, recording)

    monkeypatch.setattr(passages, "run", noting)
    stems, _ = streamed(save(samples), make_separator("song", n_sources, random_state=0))
    assert {lead // (RATE // 8) for lead in leads} == {n_excerpts}
    np.testing.assert_allclose(stems.sum(axis=0), samples, atol=1e-5)
