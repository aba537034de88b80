"""Published data sets, on mock folders that follow each one's documentation."""

import json
import zlib

import mido
import numpy as np
import pytest
import soundfile
import yaml
from scipy.io import savemat

from sklearn_tensorsep.datasets import load_stems

pytestmark = pytest.mark.filterwarnings("error")


def write(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(zlib.crc32(path.name.encode()))
    audio = rng.integers(-4000, 4000, (1, 4000)) / 2**15
    soundfile.write(path, audio.T, 8000, "PCM_16")
    return audio


def write_text(path, text):
    """As a Windows editor saves it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8-sig", newline="\r\n")


def write_midi(path, key, program=0, channel=0):
    """One note, from 0.125 to 0.375 seconds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    track = [
        mido.Message("program_change", program=program, channel=channel),
        mido.Message("note_on", note=key, channel=channel, time=120),
        mido.Message("note_off", note=key, channel=channel, time=240),
    ]
    mido.MidiFile(tracks=[mido.MidiTrack(track)]).save(path)


def only_track(folder, hints=None, **options):
    (track,), (stems,) = load_stems(folder, hints, **options)
    return track, np.asarray(stems)


def notes_with(*pitches):
    return tuple((k, 0.125, 0.375, pitch) for k, pitch in enumerate(pitches) if pitch)


def make_slakh(song, suffix="flac"):
    rows = {
        "S00": ("Guitar", 30, "Distortion Guitar", "elektrik_guitar.nkm"),
        "S01": ("Drums", 128, "Drums", "pop_kit.nkm"),
        "S02": ("Sound Effects", 103, "FX 8 (sci-fi)", "None"),
        "S03": ("Bass", 38, "Synth Bass 1", "classic_bass.nkm"),
        "S04": ("Bass", 36, "Slap Bass 1", "scarbee_jay_bass_slap_both.nkm"),
        "S05": ("Guitar", 27, "Electric Guitar (clean)", "funk_guitar.nkm"),
    }
    fields, listed, stems = (
        ("inst_class", "program_num", "midi_program_name", "plugin_name"),
        {},
        [],
    )
    for name, row in rows.items():
        is_drum, is_rendered = name == "S01", name != "S02"
        listed[name] = dict(zip(fields, row, strict=True), is_drum=is_drum)
        listed[name]["audio_rendered"] = is_rendered
        if is_rendered:
            stems.append(write(song / f"stems/{name}.{suffix}"))
            write_midi(song / f"MIDI/{name}.mid", 52, row[1] % 128, 9 * is_drum)
    write(song / f"mix.{suffix}")
    write(song / "stems/band/residuals.wav")  # a submix, as its own tools write them
    write_text(song / "metadata.yaml", yaml.safe_dump({"audio_dir": "stems", "stems": listed}))
    return stems


@pytest.mark.parametrize("start", [".", "train", "train/Track00001", "train/Track00001/stems"])
@pytest.mark.parametrize("suffix", ["flac", "wav"])
def test_slakh(tmp_path, start, suffix):
    stems = make_slakh(tmp_path / "train/Track00001", suffix)
    track, found = only_track(tmp_path / start, "instruments")
    np.testing.assert_array_equal(found, stems)
    names = "electric-guitar-1", "drums", "bass", "bass-guitar", "electric-guitar-2"
    assert track.source_names == names
    assert track.instruments == ("electric-guitar", *names[1:4], "electric-guitar")
    assert only_track(tmp_path / start, "notes")[0].notes == notes_with(52, None, 40, 52, 52)


def test_slakh_without_its_metadata(tmp_path):
    make_slakh(tmp_path)
    metadata = tmp_path / "metadata.yaml"
    metadata.write_bytes(metadata.read_bytes().replace(b"S05", b"S06"))
    with pytest.warns(UserWarning, match=r"'other': 'S05\.flac'"):
        assert only_track(tmp_path, "instruments")[0].instruments[-1] == "other"
    metadata.unlink()
    with pytest.warns(UserWarning, match="no metadata, so no instruments"):
        track, _ = only_track(tmp_path, "instruments")
    assert (track.source_names, track.instruments) == (("S00", "S01", "S03", "S04", "S05"), None)
    assert only_track(tmp_path, "notes")[0].notes == notes_with(52, None, 40, 40, 52)


def test_slakh_s_omitted_tracks_are_read_only_when_asked_for(tmp_path):
    make_slakh(tmp_path / "train/Track00001")
    make_slakh(tmp_path / "omitted/Track00049")
    assert only_track(tmp_path)[0].path.name == "Track00001"
    assert only_track(tmp_path, subset="omitted")[0].path.name == "Track00049"
    assert only_track(tmp_path / "omitted")[0].path.name == "Track00049"


@pytest.mark.parametrize(
    ("text", "cause"),
    [("stems: [", "is not valid YAML: .*line 1"), ("stems: {S00: {}}", "does not give each")],
)
def test_damaged_metadata_is_named(tmp_path, text, cause):
    make_slakh(tmp_path)
    write_text(tmp_path / "metadata.yaml", text)
    with pytest.raises(ValueError, match=rf"metadata\.yaml {cause}"):
        load_stems(tmp_path)


@pytest.mark.parametrize("start", [".", "main_dataset/train", "main_dataset/train/string_track1"])
@pytest.mark.parametrize("midi", ["stems_midi", "stems_MIDI"])
def test_cocochorales(tmp_path, start, midi):
    song = tmp_path / "main_dataset/train/string_track1"
    parts = {"1_violin": 72, "2_violin": 67, "3_viola": 60, "4_double bass": 36}
    stems = [write(song / f"stems_audio/{name}.wav") for name in parts]
    write(song / "mix.wav")
    track, found = only_track(
        tmp_path / start, "instruments", subset="train" if start == "." else None
    )
    np.testing.assert_array_equal(found, stems)
    assert track.source_names == ("1-violin", "2-violin", "3-viola", "4-double-bass")
    assert track.instruments == ("violin", "violin", "viola", "double-bass")
    with pytest.raises(FileNotFoundError, match=r"1_violin\.mid is missing"):
        load_stems(tmp_path / start, "notes")
    for name, key in parts.items():
        write_midi(song / midi / f"{name}.mid", key)
    assert only_track(tmp_path / start, "notes")[0].notes == notes_with(*parts.values())


@pytest.mark.parametrize("start", [".", "moisesdb_v0.1", "moisesdb_v0.1/0a1b"])
def test_moisesdb(tmp_path, start):
    song = tmp_path / "moisesdb_v0.1/0a1b"
    types = {
        "bowed_strings": {"1f": "violin (solo)", "2f": "violin section"},
        "drums": {"3f": "kick drum", "4f": "snare drum", "5f": "overheads"},
        "other_keys": {"6f": "synth pad"},
        "vocals": {"7f": "lead female singer", "8f": "background vocals"},
    }
    stems = [sum(write(song / name / f"{own}.wav") for own in types[name]) for name in types]
    with pytest.warns(UserWarning, match="'other': 'bowed_strings'"):
        track, found = only_track(tmp_path / start, "instruments")
    np.testing.assert_array_equal(found, stems)
    assert (track.path, track.source_names) == (song, tuple(types))
    assert track.instruments == ("other", "drums", "keyboard", "vocals")
    listed = [
        {"stemName": name, "tracks": [{"id": k, "trackType": v} for k, v in types[name].items()]}
        for name in types
    ]
    write_text(song / "data.json", json.dumps({"stems": listed}, indent=1))
    merge = {"band": ["drums", "keyboard"]}
    with pytest.warns(UserWarning, match="'other': 'band'"):
        track, found = only_track(tmp_path / start, "instruments", merge=merge)
    assert track.instruments == ("violin", "other", "vocals")
    np.testing.assert_array_equal(found, [stems[0], stems[1] + stems[2], stems[3]])


def make_choralebricks(song):
    takes = "01_fh", "01_tp", "02_as", "02_fh", "03_bar", "04_bs", "04_tba"
    for name in takes:
        write(song / f"tracks/{name}.wav")
    return {name: write(song / f"tracks_normalized/{name}.wav") for name in takes}


@pytest.mark.parametrize("start", ["../..", "..", ".", "tracks_normalized", "tracks"])
def test_choralebricks_has_one_take_for_each_part(tmp_path, start):
    song = tmp_path / "01_AudioAndAnnotations/Anonymous_Chorale"
    takes = make_choralebricks(song)
    write(tmp_path / "02_ConductingVideos/Anonymous_Chorale.wav")
    track, found = only_track(song / start, "instruments")
    np.testing.assert_array_equal(found, [takes[k] for k in ("01_fh", "02_as", "03_bar", "04_bs")])
    assert track.instruments == ("flugelhorn", "alto-saxophone", "euphonium", "baritone-saxophone")
    assert track.source_names[0] == "1-flugelhorn"


@pytest.mark.parametrize(
    "table",
    [
        'TIME,VALUE,DURATION,LEVEL,LABEL\n0.125,220.0,0.25,0.8,"a, b"\n\n',
        "start_sec;end_sec;dur_sec;pitch;pitch_name;pitch_written\n0.125;0.375;0.250;57;A3;69\n",
    ],
)
def test_choralebricks_notes_of_both_releases(tmp_path, table):
    for name in make_choralebricks(tmp_path):
        write_text(tmp_path / f"annotations/{name}_notes.csv", table)
    assert only_track(tmp_path, "notes")[0].notes == notes_with(57, 57, 57, 57)
    for damaged, cause in [
        (table.replace("0.125", "0,125"), ", line 2: expected"),
        (table.partition("\n")[2], " must begin with a header"),
    ]:
        write_text(tmp_path / "annotations/02_as_notes.csv", damaged)
        with pytest.raises(ValueError, match=rf"02_as_notes\.csv{cause}"):
            load_stems(tmp_path, "notes")


@pytest.mark.parametrize("start", [".", "01-AchGott"])
def test_bach10(tmp_path, start):
    song = tmp_path / "01-AchGott"
    labels = "bassoon", "clarinet", "saxphone", "violin"
    stems = [write(song / f"01-AchGott-{label}.wav") for label in labels]
    write(song / "01-AchGott.wav")
    track, found = only_track(tmp_path / start, "instruments")
    np.testing.assert_array_equal(found, stems)
    assert track.source_names == track.instruments == ("bassoon", "clarinet", "saxophone", "violin")
    parts = np.empty((4, 1), object)
    for k, pitch in enumerate((72, 67, 60, 48)):  # from the violin down
        parts[k, 0] = np.empty((1, 1), object)
        parts[k, 0][0, 0] = np.array([[11, 12, 13], [pitch - 0.4, pitch, pitch + 0.1]])
    savemat(song / "01-AchGott-GTNotes.mat", {"GTNotes": parts})
    expected = [(k, 0.123, 0.153, pitch) for k, pitch in enumerate((48, 67, 60, 72))]
    np.testing.assert_allclose(only_track(tmp_path / start, "notes")[0].notes, expected)
    (song / "01-AchGott-GTNotes.mat").write_bytes(b"")
    with pytest.raises(ValueError, match=r"GTNotes\.mat does not hold"):
        load_stems(tmp_path / start, "notes")


def test_medleydb_with_unknown_labels_and_without_metadata(tmp_path):
    labels = ["Main System", "tabla", ["male singer", "vocalists"], ["cello", "viola"], "tabla"]
    labels.append("horn section")
    listed = {}
    for k, label in enumerate(labels, 1):
        for song in ("A_B", "A_C"):
            write(tmp_path / f"{song}/{song}_STEMS/{song}_STEM_0{k}.flac")
        listed[f"S0{k}"] = {"filename": f"A_B_STEM_0{k}.wav", "instrument": label}
    write_text(tmp_path / "A_B/A_B_METADATA.yaml", yaml.safe_dump({"stems": listed}))
    with pytest.warns(
        UserWarning, match=r"'Main System', .*'cello and viola', 'tabla'.*A_C"
    ) as caught:
        (known, bare), _ = load_stems(tmp_path, "instruments")
    assert len(caught) == 1
    assert known.instruments == ("other", "other", "vocals", "other", "other", "other")
    assert known.source_names[:2] == ("Main System", "tabla-1")
    assert (bare.instruments, bare.n_sources) == (None, 6)
