import numpy as np
import pytest
import soundfile

from sklearn_tensorsep import Notes, Recording, correct, separate, separate_file
from sklearn_tensorsep._data.notes import notes_in, table_of
from sklearn_tensorsep._streaming import block_sizes
from sklearn_tensorsep.datasets import make_mixtures
from sklearn_tensorsep.transcription import read_score, write_notes

RATE = 8000


@pytest.fixture(scope="module")
def duet():
    (mixture,), (stems,) = make_mixtures(
        1, duration=18, sample_rate=RATE, hints="notes", random_state=0
    )
    rows = table_of(mixture.notes)
    rows[:, 4] = 0.9
    return mixture, stems, rows


def snr(true, found):
    return 10 * np.log10(np.sum(true**2) / np.sum((true - found) ** 2))


def separated(mixture, rows):
    return separate(Recording(mixture.samples, RATE, notes=notes_in(rows)))


def test_a_pinned_note_mends_its_neighbours_and_nothing_far_away(duet):
    mixture, true, rows = duet
    is_swapped = (rows[:, 1] > 7.9) & (rows[:, 2] < 10.1)
    wrong = rows.copy()
    wrong[is_swapped, 0], wrong[is_swapped, 4] = 1 - rows[is_swapped, 0], 0.6
    before = separated(mixture, wrong)
    pinned = np.flatnonzero(is_swapped)[np.abs(rows[is_swapped, 1] - 8.8).argmin()]
    corrected, stems, fractions = wrong.copy(), before.copy(), []
    corrected[pinned, [0, 4]] = rows[pinned, 0], 1
    notes = correct(
        stems, notes_in(wrong), notes_in(corrected), sample_rate=RATE, progress=fractions.append
    )
    found = table_of(notes)
    assert corrected[pinned].tolist() in found.tolist()
    assert is_swapped.sum() > 3
    assert sorted(found[found[:, 4] > 0.5, :4].tolist()) == sorted(rows[:, :4].tolist())
    passage = np.s_[..., 8 * RATE : 10 * RATE]
    assert snr(true[passage], stems[passage]) > max(snr(true[passage], before[passage]) + 10, 12)
    for far in (np.s_[..., : 7 * RATE], np.s_[..., 11 * RATE :]):
        assert np.array_equal(stems[far], before[far])
    np.testing.assert_allclose(stems.sum(axis=0), mixture.samples, atol=1e-5)
    assert fractions == [1]


@pytest.mark.slow
def test_merging_two_players_moves_nobody_else():
    (trio,), (stems,) = make_mixtures(
        1, n_sources=3, duration=5, sample_rate=RATE, hints="notes", random_state=0
    )
    rows = table_of(trio.notes) * [1, 1, 1, 1, 0.9]
    claim = rows[:1] * [0, 1, 1, 1, 0.2] + [1, 0, 0, 3, 0]
    merged = rows.copy()
    merged[rows[:, 0] == 1] = rows[rows[:, 0] == 1] * [0, 1, 1, 1, 0] + [0, 0, 0, 0, 1]
    tables = (np.vstack([table, claim]) for table in (rows, merged))
    notes = correct(stems.copy(), *map(notes_in, tables), sample_rate=RATE)
    assert table_of(notes).tolist() == sorted(merged.tolist())


@pytest.mark.slow
def test_a_complete_table_gets_no_rest(duet, tmp_path):
    soundfile.write(path := tmp_path / "a.wav", duet[0].samples.T[: 6 * RATE], RATE, "FLOAT")
    flute = [note for note in duet[0].notes if note[0] == 0 and note[1] < 6]
    for complete, names in (False, ("flute", "rest")), (True, ("flute",)):
        write_notes(table := tmp_path / f"{complete}.csv", flute, ["flute"], complete=complete)
        assert separate_file(path, tmp_path / str(complete), score=table).source_names == names


@pytest.mark.slow
def test_a_long_swap_is_mended_in_segments(duet, monkeypatch):
    monkeypatch.setattr("sklearn_tensorsep._correcting.stems._LONGEST_SEGMENT", 6)
    mixture, true, rows = duet
    wrong = rows.copy()
    wrong[:, 0] = 1 - rows[:, 0]
    stems, fractions = true[::-1].copy(), []
    correct(stems, notes_in(wrong), notes_in(rows), sample_rate=RATE, progress=fractions.append)
    assert len(fractions) == 3
    assert snr(true, stems) > snr(true, separated(mixture, rows)) - 1.5


def test_a_deleted_note_takes_its_alternatives_and_a_player_without_notes_falls_silent(duet):
    _, true, rows = duet
    stems, rows = true[..., : 3 * RATE].copy(), rows[rows[:, 1] < 3]
    claims = rows[rows[:, 0] == 1] * [0, 1, 1, 1, 0.3]
    kept = rows[rows[:, 0] == 0]
    tables = np.vstack([rows, claims]), np.vstack([kept, claims])
    notes = correct(stems, *map(notes_in, tables), sample_rate=RATE)
    assert table_of(notes).tolist() == sorted(kept.tolist())
    correct(stems, notes_in(rows), notes_in(rows * [0, 1, 1, 1, 1]), sample_rate=RATE)
    assert stems[1].std() < 0.02 * stems[0].std()


@pytest.mark.parametrize(
    ("stems", "notes", "options", "message"),
    [
        (np.zeros((2, 9)), [], {}, "shape"),
        (np.zeros((2, 1, 9)), [(-1, 0, 1, 60)], {}, "needs its source"),
        (np.zeros((2, 1, 9)), [(2, 0, 1, 60)], {}, "name source 2"),
        (np.zeros((2, 1, 9)), [], {"method": "spiertz"}, "does not follow notes"),
    ],
)
def test_bad_input_is_refused(stems, notes, options, message):
    with pytest.raises(ValueError, match=message):
        correct(stems, [], notes, sample_rate=RATE, **options)


@pytest.mark.slow
@pytest.mark.parametrize("longest", [72.5, 10])
def test_a_run_gives_the_notes_that_make_like_stems_again(duet, tmp_path, monkeypatch, longest):
    monkeypatch.setattr(block_sizes, "_LONGEST_SECONDS", longest)
    monkeypatch.chdir(tmp_path)
    soundfile.write("duet.wav", duet[0].samples.T, RATE, "FLOAT")
    fractions = []
    first = separate_file("duet.wav", "a", 2, start=2, transcribe=True, progress=fractions.append)
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1
    assert min(note[1] for note in first.notes) >= 2
    assert 0 < first.notes.probabilities.min() <= first.notes.probabilities.max() < 1
    write_notes("notes.csv", first.notes, ["low", "high"])
    second = separate_file("duet.wav", "b", start=2, score="notes.csv")
    assert second.source_names == ("low", "high")
    assert set(second.expected_quality) <= {"good", "very good"}
    stems = (np.array([soundfile.read(path)[0] for path in run.paths]) for run in (first, second))
    assert snr(*stems) > 20


def test_a_table_keeps_probabilities_and_drums_and_midi_has_the_likely_notes(tmp_path):
    notes = Notes([(0, 0, 1, 60), (2, 0, 1, 60), (2, 1, 2, 50)], probabilities=[0.7, 0.3, 1])
    for name in ("notes.csv", "notes.mid"):
        write_notes(tmp_path / name, notes, ["flute", "drums", "cello"])
    table, midi = read_score(tmp_path / "notes.csv"), read_score(tmp_path / "notes.mid")
    assert table == (("flute", "drums", "cello"), notes)
    assert table.notes.probabilities.tolist() == [0.7, 0.3, 1]
    assert [note[1:] for note in midi.notes] == [(0, 1, 60), (1, 2, 50)]


def test_probabilities_are_read_as_spreadsheets_save_them(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "part;start;end;pitch;Probability\nA;0;1;60;0,7\nA;1;2;60;35 %\nA;2;3;60;\n"
    )
    assert read_score(path).notes.probabilities.tolist() == [0.7, 0.35, 1]
    path.write_text("onset,offset,pitch,probability\n0,1,60,70\n")
    with pytest.raises(ValueError, match="line 2: '70' is not a probability"):
        read_score(path)


@pytest.mark.slow
def test_a_part_named_noise_takes_the_applause(duet, clapping, tmp_path):
    music, applause = duet[0].samples[:, : 6 * RATE], clapping(4, RATE) * duet[0].samples.std()
    soundfile.write(tmp_path / "a.wav", np.hstack([music, applause]).T, RATE, "FLOAT")
    notes = [note for note in duet[0].notes if note[1] < 6]
    write_notes(tmp_path / "a.csv", notes, ["low", "high", "noise"])
    paths = separate_file(tmp_path / "a.wav", tmp_path / "out", score=tmp_path / "a.csv").paths
    assert snr(np.append(0 * music, applause), soundfile.read(paths[2])[0]) > 10


@pytest.mark.slow
def test_each_player_gives_the_players_of_the_rest(tmp_path):
    (trio,), _ = make_mixtures(1, n_sources=3, duration=6, sample_rate=RATE, random_state=0)
    soundfile.write(path := tmp_path / "trio.wav", trio.samples.T, RATE, "FLOAT")
    asked = {"instruments": ["flute", "rest"], "source_names": ["mine", "theirs"]}
    grouped = separate_file(path, tmp_path / "a", **asked)
    apart = separate_file(path, tmp_path / "b", each_player=True, transcribe=True, **asked)
    assert len(apart.paths) == len({note[0] for note in apart.notes}) == 3
    assert None not in apart.instruments
    own = apart.paths[apart.source_names.index("mine")]
    np.testing.assert_allclose(
        soundfile.read(own)[0], soundfile.read(grouped.paths[0])[0], atol=1e-5
    )
