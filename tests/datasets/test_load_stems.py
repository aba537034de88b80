import pickle

import numpy as np
import pytest
import soundfile

from sklearn_tensorsep import Recording
from sklearn_tensorsep.datasets import load_stems


def write(path, n_samples=4000, rate=8000, n_channels=1):
    path.parent.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(list(path.name.encode()))
    audio = rng.uniform(-0.3, 0.3, (n_channels, n_samples)).astype(np.float32)
    soundfile.write(path, audio.T, rate, "FLOAT", format="WAV")
    return audio


def test_tracks_and_sources_come_in_name_order_without_strays(tmp_path):
    voice, bass = write(tmp_path / "b/voice.WAV"), write(tmp_path / "b/bass.wav")
    for name in ("a/x.wav", "b/mixture.wav", "b/._bass.wav", ".cache/x.wav", "preview.wav"):
        write(tmp_path / name)
    (tmp_path / "b/readme.txt").write_text("Recorded in one take.")
    (tmp_path / "empty").mkdir()
    X, y = load_stems(tmp_path)
    assert [track.path.name for track in X] == ["a", "b"]
    assert isinstance(X[1], Recording)
    assert (X[1].source_names, X[1].n_sources, X[1].sample_rate) == (("bass", "voice"), 2, 8000)
    np.testing.assert_array_equal(y[1], [bass, voice])
    np.testing.assert_array_equal(X[1], bass + voice)


@pytest.mark.parametrize("start", [".", "train", "train/song"])
def test_a_corpus_with_subsets_or_a_single_track_is_found(tmp_path, start):
    write(tmp_path / "train/song/drums.wav")
    assert [track.path.name for track in load_stems(tmp_path / start)[0]] == ["song"]


def test_items_hold_absolute_paths_and_no_audio(tmp_path, monkeypatch):
    audio = write(tmp_path / "set/a/x.wav", 100_000)
    monkeypatch.chdir(tmp_path)
    saved = pickle.dumps(load_stems("set"))
    assert len(saved) < 2000
    monkeypatch.chdir(tmp_path / "set")
    X, y = pickle.loads(saved)
    np.testing.assert_array_equal(y[0][0], audio)
    (tmp_path / "set/a/x.wav").unlink()
    assert (len(y[0]), X[0].n_samples) == (1, 100_000)


def test_short_and_mono_stems_are_filled_out(tmp_path):
    short = write(tmp_path / "t/a.wav", 3990)
    write(tmp_path / "t/b.wav", n_channels=2)
    stems = np.asarray(load_stems(tmp_path)[1][0])
    np.testing.assert_array_equal(stems[0], np.pad(short, [(0, 0), (0, 10)])[[0, 0]])
    write(tmp_path / "t/c.wav", 40_000)
    with pytest.warns(UserWarning, match="differ in length"):
        load_stems(tmp_path)


def test_hints_follow_the_order_of_the_stems(tmp_path):
    for name in ("cello", "drums", "flute"):
        write(tmp_path / f"t/{name}.wav")
    rows = "source,onset,offset,pitch\nFlute,0,1,72\ncello,0,1,48\ncello,1,2,50\n"
    (tmp_path / "t/notes.csv").write_text(rows)
    blind, ranged, scored = (load_stems(tmp_path, h)[0][0] for h in (None, "ranges", "notes"))
    assert blind.pitch_ranges is blind.notes is ranged.notes is None
    assert ranged.pitch_ranges == scored.pitch_ranges == ((48, 50), None, (72, 72))
    assert sorted(scored.notes) == [(0, 0, 1, 48), (0, 1, 2, 50), (2, 0, 1, 72)]
    (tmp_path / "t/notes.csv").write_text(rows + "oboe,0,1,60\n")
    with pytest.raises(ValueError, match="'oboe'"):
        load_stems(tmp_path, "notes")


def test_errors_name_their_cause(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        load_stems(tmp_path / "absent")
    with pytest.raises(ValueError, match="no tracks"):
        load_stems(tmp_path)
    write(tmp_path / "waltz/a.wav")
    with pytest.raises(FileNotFoundError, match=r"waltz has no notes\.csv"):
        load_stems(tmp_path, "ranges")
    write(tmp_path / "waltz/b.wav", rate=16000)
    with pytest.raises(ValueError, match="waltz differ in sample rate"):
        load_stems(tmp_path)
    (tmp_path / "waltz/b.wav").write_bytes(b"")
    with pytest.raises((ValueError, OSError), match=r"b\.wav"):
        load_stems(tmp_path)
