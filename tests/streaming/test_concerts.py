import json
import re
import tracemalloc

import numpy as np
import pytest
import soundfile

from sklearn_tensorsep import Recording, make_separator, separate, separate_file
from sklearn_tensorsep._analysis.scene.events import pieces_in
from sklearn_tensorsep._cli import main
from sklearn_tensorsep._streaming import block_sizes
from sklearn_tensorsep._streaming.programme import Tape
from sklearn_tensorsep.datasets import make_mixtures
from sklearn_tensorsep.metrics import snr

RATE, BREAK = 8000, 4


def players(count, seconds, seed=0):
    return make_mixtures(1, n_sources=count, duration=seconds, sample_rate=RATE, random_state=seed)[
        1
    ][0][:, 0]


@pytest.fixture
def concert(clapping, tmp_path):
    """Write pieces with applause after each. Return the path, and where each piece lies."""

    def write(*pieces):
        audio, spans = [], []
        for seed, stems in enumerate(pieces):
            start, mixture = sum(map(len, audio)), stems.sum(axis=0)
            audio += [mixture, mixture.std() * clapping(BREAK, RATE, seed)[0]]
            spans.append(slice(start, start + len(mixture)))
        soundfile.write(tmp_path / "concert.wav", np.concatenate(audio), RATE, "FLOAT")
        return tmp_path / "concert.wav", spans

    return write


def read(*paths):
    return np.array([soundfile.read(path)[0] for path in paths])


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.slow
def test_each_piece_has_its_players_and_those_who_stay_keep_their_stems(
    concert, monkeypatch, is_long
):
    if is_long:
        monkeypatch.setattr(block_sizes, "_LONGEST_SECONDS", 20)
    pieces = players(2, 24 if is_long else 7), players(3, 7), players(2, 7, seed=1)
    path, spans = concert(*pieces)
    result = separate_file(path, path.parent / "out", "auto")
    found, (mixture,) = read(*result.paths), read(path)
    assert [stem.stem for stem in result.paths] == ["source-1", "source-2", "source-3", "noise"]
    assert result.reason.startswith("3 pieces; from 0:00 a ")
    np.testing.assert_allclose(found.sum(axis=0), mixture, atol=1e-5)
    places = []
    for stems, span in zip(pieces, spans, strict=True):
        ratios = np.array([snr(np.tile(stem, (4, 1)), found[:, span]) for stem in stems])
        alone = separate(Recording(stems.sum(axis=0), RATE), len(stems))[:, 0]
        expected = np.mean([snr(np.tile(stem, (len(stems), 1)), alone).max() for stem in stems])
        assert ratios.max(axis=1).mean() > expected - 1.5
        places.append(ratios.argmax(axis=1).tolist())
        after = slice(span.stop, span.stop + BREAK * RATE)
        assert snr(mixture[None, after], found[-1:, after]) > 12
    assert places[0] == places[1][:2] == places[2]


def test_one_named_part_is_followed_through_a_concert(concert):
    pieces = players(2, 7), players(3, 7)
    path, spans = concert(*pieces)
    result = separate_file(path, path.parent / "out", two_stems="flute")
    assert [stem.stem for stem in result.paths] == ["flute", "no_flute"]
    flute = np.zeros(soundfile.info(path).frames)
    for stems, span in zip(pieces, spans, strict=True):
        flute[span] = stems[0]
    assert snr(flute[None], read(result.paths[0])) > 10


def test_the_command_counts_and_splits(concert, tmp_path, capsys):
    path, spans = concert(players(2, 7), players(3, 7))
    words = ["separate", str(path), "--split", "--report", "-o", str(tmp_path / "out")]
    assert main(words) == 0
    folders = sorted((tmp_path / "out/concert").iterdir())
    assert [folder.name for folder in folders] == ["piece-01", "piece-02"]
    stems = [sorted(folder.glob("*.wav")) for folder in folders]
    assert [[*(stem.stem for stem in row[:2]), len(row)] for row in stems] == [
        ["noise", "source-1", 3],
        ["noise", "source-1", 4],
    ]
    sums = [read(*row).sum(axis=0) for row in stems]
    np.testing.assert_allclose(np.concatenate(sums), read(path)[0], atol=1e-5)
    assert 0 < spans[1].start - len(sums[0]) < RATE
    assert re.search("(applause|noise) from.* 0:1[78]", capsys.readouterr().out)
    assert main([*words, "--skip-existing"]) == 0
    assert capsys.readouterr().out.count("skipped") == 2


def test_a_score_is_not_split(concert):
    path, _ = concert(players(2, 1))
    with pytest.raises(ValueError, match="one piece"):
        separate_file(path, path.parent / "out", notes=[(0, 0, 1, 60)], split=True)
    assert not (path.parent / "out").exists()


def test_a_rest_within_a_piece_or_a_stray_sound_makes_no_piece():
    def pieces(*seconds):
        music = np.repeat(
            np.arange(len(seconds)) % 2, np.rint(np.divide(seconds, 0.032)).astype(int)
        )
        return np.rint(pieces_in(music)).tolist()

    assert pieces(1, 10, 1.5, 9.5) == [[1, 22]]
    assert pieces(1, 10, 4, 1, 4, 10) == [[1, 11], [20, 30]]


def test_a_tape_gives_any_chunks_in_order(concert):
    path, _ = concert(players(2, 20))
    tape = Tape(path)
    chunks = [*tape.chunks(70_001, 30_000), *tape.chunks(24 * RATE - 70_001, 100_000)]
    assert [chunk.shape[1] for chunk in chunks] == [30_000, 30_000, 10_001, 100_000, 21_999]
    np.testing.assert_array_equal(np.hstack(chunks), read(path))


@pytest.mark.slow
def test_memory_does_not_grow_with_the_number_of_pieces(concert, monkeypatch):
    monkeypatch.setattr(block_sizes, "_LONGEST_SECONDS", 20)
    duet, peaks = players(2, 6), []
    for count in (4, 4, 10):  # the first loads what is kept
        path, _ = concert(*[duet] * count)
        tracemalloc.start()
        separate_file(path, path.parent / "out", "auto", force=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.15 * peaks[1]


def test_each_stem_has_its_expected_quality_everywhere(tmp_path, capsys):
    stems = players(2, 6, seed=3)
    soundfile.write(path := tmp_path / "duet.wav", stems.sum(axis=0), RATE, "FLOAT")
    assert main(["separate", str(path), "--report", "-o", str(tmp_path)]) == 0
    listed = json.loads((tmp_path / "duet/stems.json").read_text())["stems"]
    result, (out, errors) = separate_file(path, tmp_path / "again", "auto"), capsys.readouterr()
    assert tuple(stem["expected_snr"] for stem in listed) == result.expected_snr
    assert tuple(stem["instrument"] for stem in listed) == result.instruments
    assert result.instruments[1] == "flute"
    assert result.expected_snr == pytest.approx(snr(stems[::-1], read(*result.paths)), abs=6)
    words = f"good at {result.expected_snr[0]:.0f} dB"
    assert words in out
    assert words in (tmp_path / "duet/report.html").read_text()
    assert "warning" not in errors


def test_players_with_positions_of_their_own_are_expected_to_be_cleaner(tmp_path):
    stems, angles = players(2, 4), np.radians([15, 75])
    panned = stems.T @ np.column_stack([np.cos(angles), np.sin(angles)])
    expected = {}
    for name, mixture in {"panned": panned, "mono": stems.sum(axis=0)}.items():
        soundfile.write(path := tmp_path / f"{name}.wav", mixture, RATE, "FLOAT")
        expected[name] = np.mean(separate_file(path, tmp_path / name, 2).expected_snr)
    assert expected["panned"] > expected["mono"] + 8


def test_a_stem_that_is_probably_poor_says_what_would_help(tmp_path):
    soundfile.write(path := tmp_path / "duet.wav", players(2, 4).sum(axis=0), RATE, "FLOAT")
    with pytest.warns(
        UserWarning, match=r"probably poor. The instruments' names \(-i\) or a score"
    ):
        result = separate_file(path, tmp_path / "out", 5)
    assert min(result.expected_snr) < 4


def test_stems_that_cannot_be_judged_have_no_figure(tmp_path):
    soundfile.write(path := tmp_path / "duet.wav", players(2, 1).sum(axis=0), RATE, "FLOAT")
    own = make_separator("nmfd").set_params(model__max_iter=2)
    assert separate_file(path, tmp_path / "own", method=own).expected_snr == (None, None)
    soundfile.write(path, np.zeros(RATE), RATE)
    assert separate_file(path, tmp_path / "silent").expected_snr == (None, None)


@pytest.mark.parametrize(
    ("wanted", "instruments", "members"),
    [
        ("alto+tenor", None, [1, 2]),
        ("Alt + 3", ["soprano", "alto", "tenor", "bass"], [1, 2]),
        ("male", ["soprano", "alto", "tenor", "bass"], [2, 3]),
        ("bass", None, [3]),
    ],
)
def test_two_stems_may_join_several_parts(corpora, tmp_path, wanted, instruments, members):
    stems = read(*sorted((corpora / "singers/nino-017-3").glob("*.flac")))
    rate = soundfile.info(corpora / "singers/nino-017-3/2-alto.flac").samplerate
    soundfile.write(path := tmp_path / "choir.wav", stems.sum(axis=0), rate, "FLOAT")
    result = separate_file(path, tmp_path / "out", two_stems=wanted, instruments=instruments)
    whole = separate(Recording(stems.sum(axis=0), rate), instruments=["S", "A", "T", "B"])[:, 0]
    assert snr(whole[members].sum(axis=0)[None], read(result.paths[0])) > 30


def test_the_second_violin_is_not_the_first(corpora, tmp_path):
    stems = read(*sorted((corpora / "ensembles/rondeau-010").glob("*.flac")))
    rate = soundfile.info(corpora / "ensembles/rondeau-010/2-violin.flac").samplerate
    soundfile.write(path := tmp_path / "quartet.wav", stems.sum(axis=0), rate, "FLOAT")
    result = separate_file(path, tmp_path / "out", two_stems="Violin II")
    assert snr(stems[1:2], read(result.paths[0])) > 5


def test_a_warning_or_an_error_names_its_piece(concert):
    path, _ = concert(players(3, 6, seed=1), players(2, 6))
    with pytest.warns(UserWarning, match="The piece from 0:(00|09|10): No harp is heard") as caught:
        separate_file(path, path.parent / "out", instruments=["harp", "rest"])
    assert sum("No harp" in str(warning.message) for warning in caught) == 2
    with pytest.raises(ValueError, match="piece-02, from 0:09: There is no source '4'"):
        separate_file(path, path.parent / "split", "auto", two_stems=4, split=True)
