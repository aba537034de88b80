from pathlib import Path

import mido
import numpy as np
import pytest
import soundfile

from sklearn_tensorsep import Recording, make_separator
from sklearn_tensorsep._streaming import block_sizes
from sklearn_tensorsep.datasets import make_mixtures
from sklearn_tensorsep.metrics import snr
from sklearn_tensorsep.transcription import note_velocities, read_score, transcribe, write_notes

RATE = 8000


@pytest.fixture(scope="module")
def piece():
    options = {"duration": 10, "sample_rate": RATE, "hints": "notes", "random_state": 1}
    (mixture,), (stems,) = make_mixtures(1, **options)
    return stems, np.array(mixture.notes)


def saved(stems):
    soundfile.write("mix.wav", stems.sum(axis=0).T, RATE, "FLOAT")


def stems_named(*names):
    assert {path.stem for path in Path("separated/mix").glob("*.wav")} == set(names)
    return np.array([soundfile.read(f"separated/mix/{name}.wav")[0] for name in names])[:, None]


@pytest.mark.parametrize(("options", "name"), [("", "rest"), ("-n 2", "unpitched")])
def test_ones_own_part_gives_that_part_and_the_rest(tensorsep, piece, options, name):
    stems, notes = piece
    saved(stems[..., : 4 * RATE])
    write_notes("both.csv", notes, ["flute", "cello"])
    assert tensorsep(f"separate mix.wav --score both.csv --parts me=cello {options}").errors == []
    assert snr(stems[::-1, :, : 4 * RATE], stems_named("me", name)).min() > 10


def test_a_wrong_part_or_a_drum_part_still_gets_a_rest(tensorsep, piece):
    saved(piece[0][..., : 3 * RATE])
    write_notes("wrong.csv", [(0, k / 4, k / 4 + 0.25, 61 + k) for k in range(12)], ["me"])
    Path("drums.csv").write_text("source,onset,offset,pitch\nme,,,drums\n")
    for score, warning in (("wrong.csv", "does not fit"), ("drums.csv", "No drums")):
        assert warning in tensorsep(f"separate mix.wav --score {score} --force").errors[0]
        assert stems_named("me", "rest")[1].any()


def test_instruments_in_another_order_than_the_scores_warn(tensorsep, piece):
    write_notes("both.csv", piece[1], ["flute", "cello"])
    assert "swapped" in tensorsep("separate no.wav --score both.csv -i cello,flute").errors[0]
    assert len(tensorsep("separate no.wav --score both.csv -i flute,oboe,rest").errors) == 1


def test_a_solo_gets_no_rest_and_a_count_is_kept(tensorsep, piece):
    stems, notes = piece
    write_notes("flute.csv", notes[notes[:, 0] == 0], ["flute"])
    for sources, options in ((stems[:1], ""), (stems, "-n 1 --force")):
        saved(sources[..., : 3 * RATE])
        assert tensorsep(f"separate mix.wav --score flute.csv {options}").status == 0
        assert len(stems_named("flute")) == 1


@pytest.mark.parametrize("seconds_at_once", [72, 8])
def test_align_says_what_it_found_and_hears_what_is_not_written(
    tensorsep, piece, monkeypatch, seconds_at_once
):
    monkeypatch.setattr(block_sizes, "_LONGEST_SECONDS", seconds_at_once)
    stems, notes = piece
    saved(stems)
    write_notes("start.csv", notes[notes[:, 1] < 6] * [1, 1.3, 1.3, 1] + [0, 0, 0, 2], ["a", "b"])
    status, out, errors = tensorsep("separate mix.wav --score start.csv --align")
    assert (status, errors) == (0, [])
    assert "it sounds 2 semitones lower than written" in out
    for span in (slice(6 * RATE), slice(8 * RATE, None)):
        assert snr(stems[..., span], stems_named("a", "b")[..., span]).min() > 8


@pytest.mark.parametrize(
    "hints", [{"instruments": ["rest", "cello"]}, {"pitch_ranges": [(60, 90), (30, 127)]}]
)
def test_in_python_a_named_source_without_notes_is_found_by_ear(piece, hints):
    stems, notes = piece[0][..., : 3 * RATE], piece[1]
    written = [
        *notes[notes[:, 0] == 1],
        (1, 0, 0.2, 120),
    ]  # the last is above the Nyquist frequency
    recording = Recording(stems.sum(axis=0), RATE, notes=written, **hints)
    assert snr(stems, make_separator("auto").predict([recording])[0]).min() > 10


def test_a_likely_instrument_decides_only_what_is_not_heard(piece):
    stems, notes = piece[0][:1, :, : 3 * RATE], piece[1]
    written = [*notes[notes[:, 0] == 0], (1, 1, 1.3, 90)]
    recording = Recording(
        stems[0], RATE, notes=written, unscored=[], likely_instruments=["piano"] * 2
    )
    model = make_separator("voices")[:-1].fit_transform([recording])[0].model
    assert model.is_struck_.tolist() == [False, True]


def test_transcribe_counts_a_solo_and_writes_its_instrument_and_loudness(tensorsep, piece):
    stems, notes = piece[0][:1, :, : 5 * RATE].copy(), piece[1]
    stems[..., 2 * RATE :] /= 4
    saved(stems)
    assert "counted 1 player;" in tensorsep("transcribe mix.wav -o solo.mid").errors[0]
    assert (
        abs(len(read_score("solo.mid").notes) - ((notes[:, 0] == 0) & (notes[:, 1] < 5)).sum()) <= 1
    )
    (track,) = mido.MidiFile("solo.mid").tracks
    velocities = [message.velocity for message in track if message.type == "note_on"]
    assert velocities[-1] < 0.7 * velocities[0]
    assert next(message.program for message in track if message.type == "program_change") > 0


def test_velocities_follow_the_level_in_the_notes_own_stem():
    tone = np.sin(2 * np.pi * 440 * np.arange(RATE) / RATE)
    notes = [(0, 0.3, 0.8, 69), (1, 0.3, 0.8, 69), (1, 0.3, 0.8, 60)]
    assert note_velocities(notes, [[tone], [tone / 4]], sample_rate=RATE) == (110, 55, 1)
    with pytest.raises(ValueError, match="shape"):
        note_velocities(notes, [tone], sample_rate=RATE)


def test_a_panned_sources_notes_come_from_its_stem():
    options = {"n_sources": 3, "n_channels": 2, "duration": 3, "sample_rate": RATE}
    (trio,), _ = make_mixtures(1, hints="notes", random_state=0, **options)
    blind = Recording(trio.samples, RATE, n_sources=3)
    item = make_separator("panned", random_state=0)[:-1].fit_transform([blind])[0]

    def f_measure(found):
        near = np.abs(np.array(trio.notes)[:, None] - np.array(found))[..., [1, 3]] < 0.1
        return 2 * near.all(axis=2).any(axis=1).sum() / (len(found) + len(trio.notes))

    assert f_measure(transcribe(item)) > f_measure(transcribe(item, pretrained=False)) > 0.8


def musicxml(*parts):
    """Each part is rows of (onset, offset, pitch or None for a slash, voice), in one bar."""

    def note(onset, offset, pitch, voice):
        step = f"<step>C</step><alter>{(pitch or 60) - 60:g}</alter><octave>4</octave>"
        start, length = round(200 * onset), round(200 * (offset - onset))
        return (
            f"<forward><duration>{start}</duration><voice>{voice}</voice></forward>"
            f"<note><pitch>{step}</pitch><duration>{length}</duration><voice>{voice}</voice>"
            f"{'' if pitch else '<notehead>slash</notehead>'}</note>"
            f"<backup><duration>{start + length}</duration></backup>"
        )

    head = "<measure><attributes><divisions>100</divisions></attributes>"
    listed = (f"<part>{head}{''.join(note(*row) for row in own)}</measure></part>" for own in parts)
    Path("score.xml").write_text(f"<score-partwise>{''.join(listed)}</score-partwise>")


@pytest.mark.parametrize("option", ["-i", "--names"])
def test_two_voices_on_a_staff_get_a_stem_each(tensorsep, piece, option):
    stems, notes = piece
    saved(stems[..., : 4 * RATE])
    musicxml([(on, off, key, 1 + int(source)) for source, on, off, key in notes])
    assert tensorsep(f"separate mix.wav --score score.xml {option} flute,cello")[::2] == (0, [])
    assert snr(stems[..., : 4 * RATE], stems_named("flute", "cello")).min() > 10


@pytest.mark.parametrize(("options", "tempo"), [("", 1), ("--align", 1.3)])
def test_under_slashes_the_player_is_found_by_ear(tensorsep, piece, options, tempo):
    stems, notes = piece
    saved(stems)
    is_solo = (notes[:, 0] == 0) & (notes[:, 1] > 3) & (notes[:, 1] < 7)
    rows = [
        (tempo * on, tempo * off, None if solo else key, 1)
        for (_, on, off, key), solo in zip(notes, is_solo, strict=True)
    ]
    musicxml(*([row for row, own in zip(rows, notes, strict=True) if own[0] == k] for k in (0, 1)))
    assert tensorsep(f"separate mix.wav --score score.xml {options}")[::2] == (0, [])
    solo = slice(4 * RATE, 7 * RATE)
    assert snr(stems[..., solo], stems_named("part 1", "part 2")[..., solo]).min() > 10


@pytest.mark.parametrize("seconds_at_once", [72, 8])
def test_transcribe_writes_the_score_in_the_performances_time(
    tensorsep, piece, monkeypatch, seconds_at_once
):
    monkeypatch.setattr(block_sizes, "_LONGEST_SECONDS", seconds_at_once)
    stems, notes = piece
    saved(stems)
    write_notes("slow.csv", notes * [1, 1.3, 1.3, 1], ["a", "b"])
    status, _, (line,) = tensorsep("transcribe mix.wav --score slow.csv --align -o played.csv")
    found = read_score("played.csv")
    assert (status, "% of its tempo" in line, found.source_names) == (0, True, ("a", "b"))
    rows, expected = np.array(sorted(found.notes)), np.array(sorted(notes.tolist()))
    np.testing.assert_allclose(rows[:, [0, 1, 3]], expected[:, [0, 1, 3]], atol=0.12)
    assert (
        "is an input"
        in tensorsep("transcribe mix.wav --score slow.csv -o slow.csv --force").errors[0]
    )


def without_players(notes, kind):
    """Save the notes as basic-pitch does, and return the file's name."""
    if kind == "midi":
        write_notes("all.mid", [(0, *note[1:]) for note in notes], ["track"])
        return "all.mid"
    rows = "".join(f"{on},{off},{key:.0f},80,1,0\n" for _, on, off, key in notes)
    Path("all.csv").write_text(f"start_time_s,end_time_s,pitch_midi,velocity,pitch_bend\n{rows}")
    return "all.csv"


@pytest.mark.parametrize(
    ("kind", "options", "names"),
    [
        ("csv", "", ["source-1", "source-2"]),
        ("csv", "-n auto", ["source-1", "source-2"]),
        ("csv", "-i flute,cello --align", ["cello", "flute"]),
        ("csv", "--two-stems cello", ["cello", "no_cello"]),
        ("midi", "-n 2", ["source-1", "source-2"]),
        ("midi", "--set n_sources=2", ["source-1", "source-2"]),
        ("midi", "-i flute,cello", ["cello", "flute"]),
    ],
)
def test_notes_without_players_are_shared_among_the_sources(tensorsep, piece, kind, options, names):
    stems, notes = piece[0][..., : 4 * RATE], piece[1][piece[1][:, 1] < 4]
    saved(stems)
    result = tensorsep(f"separate mix.wav --score {without_players(notes, kind)} {options}")
    assert result.errors == []
    assert snr(stems[::-1], stems_named(*names)).min() > 10


@pytest.mark.parametrize(("kind", "name"), [("csv", "part"), ("midi", "track")])
def test_a_lone_line_is_one_players_part(tensorsep, piece, kind, name):
    stems, notes = piece[0][..., : 4 * RATE], piece[1][piece[1][:, 0] == 1]
    saved(stems)
    tensorsep(f"separate mix.wav --score {without_players(notes, kind)} -n 2")
    assert snr(stems[::-1], stems_named(name, "unpitched")).min() > 10


@pytest.mark.parametrize(
    ("options", "names"),
    [("", ["source-2", "low"]), ("--names top,low", ["top", "low"])],
)
def test_a_few_named_rows_say_whose_stem_is_whose(tensorsep, piece, options, names):
    stems, notes = piece[0][..., : 4 * RATE], piece[1][piece[1][:, 1] < 4]
    saved(stems)
    is_named = (notes[:, 0] == 1) & (notes[:, 1] < 1.5)
    write_notes("few.csv", np.c_[is_named - 1, notes[:, 1:]], ["low"])
    assert {note[0] for note in read_score("few.csv").notes} == {-1, 0}
    assert tensorsep(f"separate mix.wav --score few.csv {options}").errors == []
    assert snr(stems, stems_named(*names)).min() > 10


def test_a_row_of_drums_beside_notes_without_players_is_a_source(tensorsep):
    options = {"n_sources": 3, "n_drums": 1, "duration": 3, "sample_rate": RATE, "hints": "notes"}
    (band,), (stems,) = make_mixtures(1, random_state=0, **options)
    saved(stems)
    rows = "".join(f",{on},{off},{key}\n" for _, on, off, key in band.notes)
    Path("band.csv").write_text(f"source,onset,offset,pitch\nkit,,,drums\n{rows}")
    assert tensorsep("separate mix.wav --score band.csv").errors == []
    assert snr(stems[::-1], stems_named("kit", "source-2", "source-3")).min() > 5
