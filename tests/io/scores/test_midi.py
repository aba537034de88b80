import struct

import mido
import pytest

from sklearn_tensorsep._io.scores.score import read_in_full, write_notes

END = b"\0\xff\x2f\0"


@pytest.fixture
def read(tmp_path):
    """A tick is half a second."""

    def read(*tracks, count=None, slack=0, between=b""):
        chunks = (b"MTrk" + struct.pack(">I", len(own + END) + slack) + own + END for own in tracks)
        header = b"MThd" + struct.pack(">IHHH", 6, 1, count or len(tracks), 1)
        (tmp_path / "a.mid").write_bytes(header + between + between.join(chunks))
        score, read.instruments, *_ = read_in_full(tmp_path / "a.mid")
        return score

    return read


def on(key, wait=0, channel=0):
    return bytes([wait, 0x90 + channel, key, 80])


def off(key, wait=1, channel=0):
    return bytes([wait, 0x80 + channel, key, 0])


def note(key, channel=0):
    return on(key, 0, channel) + off(key, 1, channel)


def control(number, value=0, wait=0):
    return bytes([wait, 0xB0, number, value])


def meta(kind, data, wait=0):
    return bytes([wait, 0xFF, kind, len(data)]) + data


def named(name, *events):
    return meta(3, name.encode()) + b"".join(events)


@pytest.mark.parametrize(
    ("tracks", "names"),
    [
        ([named("Piano", note(64)), named("piano", note(48))], ["Piano"]),
        ([named("Piano", note(64)), note(48)], ["Piano"]),
        ([named("Violin", note(64), note(65, 1)), named("Vc", note(48, 2))], ["Violin", "Vc"]),
        ([named("Violin", note(64), note(65, 1))], ["Violin"]),
        ([named("Soprano", note(64)), named("Alto", note(60))], ["Soprano", "Alto"]),
        ([named("Flute", note(64)), note(48)], ["Flute", "track 2"]),
        ([note(64), note(48)], ["track 1", "track 2"]),
        ([named("Air", note(64), note(65, 1))], ["Air channel 1", "Air channel 2"]),
        ([named("Vn", note(64)), named("Vn", meta(0x21, b"\1"), note(60))], ["Vn", "Vn-2"]),
        ([named("Piano", note(64), note(36, 9))], ["Piano", "Piano drums"]),
    ],
)
def test_one_instrument_is_one_source(read, tracks, names):
    assert list(read(*tracks).source_names) == names


@pytest.mark.parametrize(
    ("tracks", "spans"),
    [
        ([control(64, 127) + control(64, 0, 4), note(60)], [(0, 2)]),
        ([control(64, 127) + note(60) + control(121, 0, 1) + note(62)], [(0, 1), (1, 1.5)]),
        ([on(60) + control(123, 0, 1) + note(62)], [(0, 0.5), (0.5, 1)]),
        ([control(64, 127) + note(60) + control(120, 0, 1) + control(64, 0, 9)], [(0, 1)]),
        ([on(60) + on(60, 1) + off(60) + on(60, 2) + off(60)], [(0, 0.5), (0.5, 1), (2, 2.5)]),
        ([on(60) + on(60, 1) + off(60, 0) + off(60)], [(0, 0.5), (0.5, 1)]),
        ([on(60) + on(60, 2) + off(60) + off(60, 2)], [(0, 1.5), (1, 2.5)]),
        ([note(60) + meta(8, b"Reed", wait=1) + note(62)], [(0, 0.5), (1, 1.5)]),
        ([on(60) + b"\1\x3c\0" + b"\0\x3e\x50" + b"\1\x3e\0"], [(0, 0.5), (0.5, 1)]),
        ([meta(0x59, b"\x08\xff") + b"\0\xf0\2\1\xf7" + note(60)], [(0, 0.5)]),
    ],
)
def test_how_long_notes_last(read, tracks, spans):
    assert [own[1:3] for own in read(*tracks).notes] == spans


@pytest.mark.parametrize(
    ("flaw", "message"),
    [
        ({"slack": 7}, "damaged|wrong length"),
        ({"slack": -3}, "damaged|wrong length"),
        ({"count": 3}, "cut short"),
        ({"between": b"\0\0\0"}, "no MTrk header"),
    ],
)
def test_wrong_sizes_are_refused(read, flaw, message):
    with pytest.raises(ValueError, match=f"a.mid: The MIDI data .*({message})"):
        read(note(60), note(48), **flaw)


def test_tracks_past_the_stated_count_are_read(read):
    assert read(note(60), note(48), count=1) == read(note(60), note(48))


def test_a_riff_wrapper_and_chunks_after_the_tracks_are_skipped(read, tmp_path):
    expected, path = read(note(60), note(48)), tmp_path / "a.mid"
    data = path.read_bytes() + b"XFIH\0\0\0\2ab"
    path.write_bytes(b"RIFF" + struct.pack("<I8sI", len(data) + 12, b"RMIDdata", len(data)) + data)
    assert read_in_full(path).score == expected


def test_mido_still_decodes_meta_events_for_others(read, tmp_path):
    read(named("Oboe", note(60)))
    assert mido.MidiFile(tmp_path / "a.mid").tracks[0].name == "Oboe"


def test_a_guessed_name_is_reported(read):
    with pytest.warns(UserWarning, match="not UTF-8"):
        read(meta(3, "尺八".encode("shift_jis")) + note(60))


def test_a_name_and_else_a_program_suggests_the_instrument(read):
    read(named("Vla.", b"\0\xc0\0", note(60)), b"\0\xc1\x44" + note(70, 1), note(50, 2))
    assert read.instruments == ("viola", "oboe", None)


def test_written_midi_has_programs_and_velocities(tmp_path):
    notes, names = [(1, 0, 1, 48), (0, 0, 1, 70), (2, 0, 1, 60)], ["a", "cello-2", "x"]
    path = tmp_path / "notes.mid"
    write_notes(path, notes, names, instruments=["oboe", None, None], velocities=[30, 99.6, 64])
    tracks = mido.MidiFile(path).tracks
    assert [(own[-4].program, own[-3].velocity) for own in tracks] == [(68, 100), (42, 30), (0, 64)]
    for bad in ({"velocities": [0, 1, 1]}, {"velocities": [9]}, {"instruments": ["oboe"]}):
        with pytest.raises(ValueError, match=f"{next(iter(bad))} must be"):
            write_notes(tmp_path / "other.mid", notes, names, **bad)


def program(number, wait=0):
    return bytes([wait, 0xC0, number])


def test_the_bank_says_what_is_drums(read):
    kit, tuned = control(0, 120) + note(36), b"\0\xb9\0\x79" + note(60, 9)
    assert read(kit, tuned) == (("drums", "track 2"), ((1, 0, 0.5, 60),))
    found = read(named("Band", note(60), control(0, 120, wait=1), note(36)))
    assert found == (("Band channel 1", "Band drums"), ((0, 0, 0.5, 60),))


@pytest.mark.parametrize(
    "tracks",
    [
        [program(0) + program(40, 1) + note(60)],
        [program(40) + note(60) + program(0, 1)],
        [program(0) + note(60) + program(40, 1) + note(62) + note(64)],
        [program(0) + on(60, 2) + off(60), program(40, 2)],
    ],
)
def test_the_instrument_is_the_program_in_force_when_the_notes_play(read, tracks):
    read(*tracks)
    assert read.instruments == ("violin",)


def test_a_huge_file_is_refused_by_its_size(read):
    with pytest.raises(ValueError, match="limit of 4 MiB"):
        read(note(60) * 2**19)
