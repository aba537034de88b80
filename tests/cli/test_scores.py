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
    assert {path.stem for path in Path("separated/mix").iterdir()} == set(names)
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
    for score, n_warnings in (("wrong.csv", 1), ("drums.csv", 0)):
        assert len(tensorsep(f"separate mix.wav --score {score} --force").errors) == n_warnings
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

    assert f_measure(transcribe(item)) > 0.8 > f_measure(transcribe(item, pretrained=False))
