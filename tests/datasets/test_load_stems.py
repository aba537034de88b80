import pickle

import av
import numpy as np
import pytest
import soundfile

from sklearn_tensorsep import Recording, make_separator
from sklearn_tensorsep.datasets import load_stems


def write(path, n_samples=4000, rate=8000, n_channels=1):
    path.parent.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(list(path.name.encode()))
    audio = rng.uniform(-0.3, 0.3, (n_channels, n_samples)).astype(np.float32)
    soundfile.write(path, audio.T, rate, "FLOAT", format="WAV")
    return audio


def test_tracks_and_sources_come_in_name_order_without_strays(tmp_path):
    voice, bass = write(tmp_path / "b/voice.WAV"), write(tmp_path / "b/bass.wav")
    for name in ("a/x.wav", "a/y.wav", "b/mixture.wav", "b/._bass.wav", ".cache/x.wav"):
        write(tmp_path / name)
    (tmp_path / "b/readme.txt").write_text("Recorded in one take.")
    (tmp_path / "empty").mkdir()
    write(tmp_path / "preview.wav")
    with pytest.warns(UserWarning, match=r"preview\.wav lies beside the tracks"):
        X, y = load_stems(tmp_path)
    assert [track.path.name for track in X] == ["a", "b"]
    assert isinstance(X[1], Recording)
    assert (X[1].source_names, X[1].n_sources, X[1].sample_rate) == (("bass", "voice"), 2, 8000)
    np.testing.assert_array_equal(y[1], [bass, voice])
    np.testing.assert_array_equal(X[1], bass + voice)


@pytest.mark.parametrize("start", [".", "train", "train/song"])
def test_a_corpus_with_subsets_or_a_single_track_is_found(tmp_path, start):
    write(tmp_path / "train/song/drums.wav")
    write(tmp_path / "train/song/flute.wav")
    assert [track.path.name for track in load_stems(tmp_path / start)[0]] == ["song"]


def test_items_hold_absolute_paths_and_no_audio(tmp_path, monkeypatch):
    audio = write(tmp_path / "set/a/x.wav", 100_000)
    write(tmp_path / "set/a/y.wav", 100_000)
    monkeypatch.chdir(tmp_path)
    saved = pickle.dumps(load_stems("set"))
    assert len(saved) < 2000
    monkeypatch.chdir(tmp_path / "set")
    X, y = pickle.loads(saved)
    np.testing.assert_array_equal(y[0][0], audio)
    (tmp_path / "set/a/x.wav").unlink()
    assert (len(y[0]), X[0].n_samples) == (2, 100_000)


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


def test_a_solo_loads_only_with_its_notes(tmp_path):
    write(tmp_path / "etude/piano.wav")
    with pytest.raises(ValueError, match="single source"):
        load_stems(tmp_path, "notes")
    (tmp_path / "etude/notes.csv").write_text("source,onset,offset,pitch\npiano,0,0.1,60\n")
    with pytest.raises(ValueError, match="single source"):
        load_stems(tmp_path)
    (solo,), (stems,) = load_stems(tmp_path, "notes")
    assert (solo.notes, len(stems)) == (((0, 0, 0.1, 60),), 1)


def test_errors_name_their_cause(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        load_stems(tmp_path / "absent")
    with pytest.raises(ValueError, match="no tracks"):
        load_stems(tmp_path)
    write(tmp_path / "waltz/mixture.wav")
    with pytest.raises(ValueError, match=r"waltz has no source, only the mixture mixture\.wav"):
        load_stems(tmp_path)
    write(tmp_path / "waltz/a.wav")
    with pytest.raises(ValueError, match=r"waltz has a single source, 'a', in a\.wav"):
        load_stems(tmp_path)
    write(tmp_path / "waltz/b.wav")
    with pytest.raises(FileNotFoundError, match=r"waltz has no notes\.csv"):
        load_stems(tmp_path, "ranges")
    write(tmp_path / "waltz/b.wav", rate=16000)
    with pytest.raises(ValueError, match="waltz differ in sample rate"):
        load_stems(tmp_path)
    (tmp_path / "waltz/b.wav").write_bytes(b"")
    with pytest.raises((ValueError, OSError), match=r"b\.wav"):
        load_stems(tmp_path)


def names_in(folder, *options, **settings):
    return [track.source_names for track in load_stems(folder, *options, **settings)[0]]


def save(path, audio):
    soundfile.write(path, audio.T, 8000, "FLOAT")


@pytest.fixture
def musdb(tmp_path):
    """Each of a file's five sound tracks is a tone: 100 Hz for the mixture, 200 Hz, and so on."""
    for name in ("train/A - One", "train/B - Two", "test/C - Three"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        with av.open(tmp_path / f"{name}.stem.mp4", "w") as container:
            streams = [container.add_stream("aac", 8000, layout="mono") for _ in range(5)]
            for number, stream in enumerate(streams, 1):
                tone = 0.2 * np.sin(2 * np.pi * 100 * number * np.arange(24000) / 8000)
                frame = av.AudioFrame.from_ndarray(tone[None].astype("float32"), "flt", "mono")
                frame.sample_rate, frame.pts = 8000, 0
                container.mux(stream.encode(frame) + stream.encode())
    return tmp_path


def test_musdb18_has_a_track_in_each_file(musdb):
    X, y = load_stems(musdb, "instruments", subset="train", start=1.5, end=2.5)
    assert [track.path.name for track in X] == ["A - One.stem.mp4", "B - Two.stem.mp4"]
    assert X[0].instruments == ("drums", "bass", "other", "vocals")
    assert np.abs(np.fft.rfft(y[0])).argmax(axis=2).ravel().tolist() == [200, 300, 400, 500]
    assert len(load_stems(musdb)[0]) == 3
    assert len(load_stems(musdb / "test")[0]) == len(load_stems(X[0].path)[0]) == 1
    with pytest.raises(ValueError, match=r"no subset 'valid'.*test, train"):
        load_stems(musdb, subset="valid")


@pytest.mark.filterwarnings("error")
def test_the_folders_of_musdbconvert_and_dsd100(tmp_path):
    parts = "bass", "drums", "other", "vocals"
    for name in (*parts, "mixture", "linear_mixture", "accompaniment"):
        write(tmp_path / f"wav/train/song/{name}.wav")
    assert names_in(tmp_path / "wav") == [parts]
    for subset in ("Dev/051 - A", "Test/001 - B"):
        write(tmp_path / f"dsd/Mixtures/{subset}/mixture.wav")
        for name in parts:
            write(tmp_path / f"dsd/Sources/{subset}/{name}.wav")
    assert names_in(tmp_path / "dsd") == [parts] * 2
    assert [x.path.name for x in load_stems(tmp_path / "dsd", subset="train")[0]] == ["051 - A"]


@pytest.mark.filterwarnings("error")
def test_urmp_with_its_notes(tmp_path):
    folder = tmp_path / "01_Jupiter_vn_vc"
    for name in ("AuMix_01_Jupiter_vn_vc.wav", "Vid_01_Jupiter_vn_vc.mp4"):
        write(folder / name)
    for part, hertz in (("1_vn", 440), ("2_vc", 110)):
        write(folder / f"AuSep_{part}_01_Jupiter.wav")
        (folder / f"Notes_{part}_01_Jupiter.txt").write_text(f"0.125\t\t{hertz}\t\t0.25\r\n\r\n")
    assert names_in(tmp_path, "instruments") == [("1-violin", "2-cello")]
    assert load_stems(tmp_path, "notes")[0][0].notes == (
        (0, 0.125, 0.375, 69),
        (1, 0.125, 0.375, 45),
    )
    (folder / "Notes_2_vc_01_Jupiter.txt").write_text("0 110 1\n1 0 1")
    with pytest.raises(ValueError, match=r"Jupiter\.txt, line 2"):
        load_stems(tmp_path, "notes")


def test_medleydb_is_named_by_its_metadata(tmp_path):
    folder = tmp_path / "Audio/A_B"
    labels = ["female singer", "clean electric guitar", "drum set", "clean electric guitar"]
    stems = [write(folder / f"A_B_STEMS/A_B_STEM_0{k + 1}.wav") for k in range(4)]
    for name in ("A_B_MIX.wav", "A_B_RAW/A_B_RAW_01_01.wav"):
        write(folder / name)
    assert names_in(tmp_path)[0][0] == "A_B_STEM_01"
    listed = (
        f"  S0{k}:\n    filename: A_B_STEM_0{k}.wav\n    instrument: {label}\n"
        for k, label in enumerate(labels, 1)
    )
    (folder / "A_B_METADATA.yaml").write_text(f"artist: A\nstems:\n{''.join(listed)}")
    (track,), _ = load_stems(folder, "instruments")
    assert track.instruments == ("vocals", "electric-guitar", "drums", "electric-guitar")
    (track,), (merged,) = load_stems(tmp_path, merge={"vocals": "vocals", "accompaniment": "*"})
    assert (track.source_names, merged.shape) == (("vocals", "accompaniment"), (2, 1, 4000))
    np.testing.assert_allclose(merged, [stems[0], sum(stems[1:])], atol=1e-6)
    (folder / "A_B_METADATA.yaml").write_text("stems: [")
    with pytest.raises(ValueError, match="METADATA"):
        load_stems(tmp_path)


def test_a_sum_of_other_files_is_no_source_whatever_its_name(tmp_path):
    a, b, c = (write(tmp_path / f"t/{name}.wav", 40_000) for name in "abc")
    b[:, 4000:] = 0  # so that the first look sees only a copy
    save(tmp_path / "t/b.wav", b)
    save(tmp_path / "t/duet.wav", a + b)
    save(tmp_path / "t/final.wav", np.tanh(0.7 * a + 1.2 * b + c))
    with pytest.warns(UserWarning, match=r"duet\.wav, final\.wav: the sum"):
        assert names_in(tmp_path) == [("a", "b", "c")]


@pytest.mark.parametrize("gain", [1, 0.02])
def test_two_mixes_and_one_behind_a_codec_s_delay_are_found(tmp_path, gain):
    a, b = (write(tmp_path / f"t/{name}.wav", 40_000) for name in "ab")
    save(tmp_path / "t/b.wav", gain * b)
    save(tmp_path / "t/coded.wav", np.pad(a + gain * b, ((0, 0), (1105, 200))))
    if gain == 1:
        save(tmp_path / "t/master.wav", 0.8 * (a + b))
    with pytest.warns(UserWarning, match="the sum") as caught:
        (track,), _ = load_stems(tmp_path)
    assert (track.source_names, track.n_samples, len(caught)) == (("a", "b"), 40_000, 1)


def test_bleed_is_no_sum_and_a_copy_is_pointed_out(tmp_path, recwarn):
    dry = np.array([write(tmp_path / f"t/{name}.wav") for name in "abc"])
    for name, own in zip("abc", dry, strict=True):
        save(tmp_path / f"t/{name}.wav", own + 0.3 * dry.sum(axis=0))
    assert (names_in(tmp_path), len(recwarn)) == ([("a", "b", "c")], 0)
    save(tmp_path / "t/b.wav", dry[0])
    save(tmp_path / "t/a.wav", dry[0] / 2)
    with pytest.warns(UserWarning, match=r"a\.wav, b\.wav: the same sound"):
        assert names_in(tmp_path) == [("a", "b", "c")]


def test_an_excerpt_takes_its_notes_along(tmp_path):
    cello, viola = (write(tmp_path / f"t/{name}.wav", 24000) for name in ("cello", "viola"))
    write(tmp_path / "t/flute.wav", 17000)
    rows = "source,onset,offset,pitch\nflute,0,1,72\ncello,2,2.5,48\nviola,2.5,3,60\n"
    (tmp_path / "t/notes.csv").write_text(rows)
    merge = {"strings": ["Cello", "viola"]}
    (track,), (stems,) = load_stems(tmp_path, "notes", merge=merge, start="0:02.25", end=2.75)
    assert (track.source_names, track.duration) == (("strings", "flute"), 0.5)
    assert track.notes[:2] == ((0, 0, 0.25, 48), (0, 0.25, 0.5, 60))
    np.testing.assert_allclose(stems, [(cello + viola)[:, 18000:22000], np.zeros((1, 4000))])
    for options, cause in [
        ({"start": 4}, "ends at 3.00 s"),
        ({"merge": {"low": ["chello"]}}, "matches 'chello'"),
        ({"merge": ["cello"]}, "merge must map"),
    ]:
        with pytest.raises(ValueError, match=cause):
            load_stems(tmp_path, **options)


def test_stems_that_the_first_release_saved_are_read(tmp_path):
    audio = [write(tmp_path / f"t/{name}.wav") for name in "ab"]
    (stems,) = load_stems(tmp_path)[1]
    del vars(stems)["_clips"], vars(stems)["_sources"]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(stems)), audio)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("start", [".", "song"])
def test_a_mixture_beside_a_folder_of_stems_is_one_track(tmp_path, start):
    stems = [write(tmp_path / f"song/parts/{name}.wav") for name in ("cello", "flute")]
    write(tmp_path / "song/mix.wav")
    (track,), (found,) = load_stems(tmp_path / start, "instruments")
    assert (track.path.name, track.instruments) == ("song", ("cello", "flute"))
    np.testing.assert_array_equal(found, stems)


@pytest.mark.parametrize("start", [".", "song"])
@pytest.mark.parametrize(
    ("files", "found"),
    [
        ("mix dry/a dry/b wet/a wet/b", r"mix\.wav, and more audio in dry/, wet/"),
        ("bass vocals drums/kick drums/snare", r"bass\.wav, vocals\.wav, and more audio in drums/"),
        ("vocals band/bass band/drums", r"vocals\.wav, and more audio in band/"),
        ("bass/1 bass/old/1 vocals/1", r"1\.wav, and more audio in old/"),
    ],
)
def test_audio_at_two_levels_is_refused(tmp_path, start, files, found):
    for name in files.split():
        write(tmp_path / f"song/{name}.wav")
    with pytest.raises(ValueError, match=f"not understood: it holds {found}"):
        load_stems(tmp_path / start)


def test_tracks_are_found_at_any_depth_and_once(tmp_path):
    for name in ("a/x", "a/y", "b/c/d/e/f/x", "b/c/d/e/f/y"):
        write(tmp_path / f"{name}.wav")
    try:
        (tmp_path / "b/c/up").symlink_to(tmp_path)
    except OSError:
        pytest.skip("Links cannot be made here.")
    assert [track.path.name for track in load_stems(tmp_path)[0]] == ["a", "f"]


def test_tracks_that_are_named_after_instruments_stay_tracks(tmp_path):
    for name in ("guitar/guitar", "guitar/voice", "piano/piano", "piano/violin"):
        write(tmp_path / f"{name}.wav")
    assert names_in(tmp_path) == [("guitar", "voice"), ("piano", "violin")]


def test_a_track_that_merges_into_one_source_is_not_scored(tmp_path):
    for name in ("song/vocals", "song/piano", "tune/flute", "tune/piano"):
        write(tmp_path / f"{name}.wav")
    with pytest.warns(UserWarning, match="left out: tune/"):
        assert names_in(tmp_path, merge={"vocals": "vocals", "band": "*"}) == [("band", "vocals")]
    with pytest.raises(ValueError, match="single source in every track"):
        load_stems(tmp_path, merge={"all": "*"})


def test_unknown_labels_become_other_with_one_warning(tmp_path):
    for name in ("1/flute", "1/sitar", "1/tabla", "2/erhu", "2/rest", "2/tabla"):
        write(tmp_path / f"{name}.wav")
    with pytest.warns(UserWarning, match="'other': 'erhu', 'sitar', 'tabla'") as caught:
        X, y = load_stems(tmp_path, "instruments")
    assert len(caught) == 1
    assert [x.instruments for x in X] == [("flute", "other", "other"), ("other",) * 3]
    assert X[0].source_names == ("flute", "sitar", "tabla")
    (stems,) = make_separator("auto", random_state=0).predict(X[:1])
    assert stems.shape == y[0].shape
    np.testing.assert_allclose(stems.sum(axis=0), X[0], atol=1e-4)


@pytest.mark.filterwarnings("error")
def test_a_merged_source_keeps_the_instrument_that_its_members_share(tmp_path):
    for name in ("cello", "violin 1", "violin 2"):
        write(tmp_path / f"t/{name}.wav")
    (track,), _ = load_stems(tmp_path, "instruments", merge={"upper": "violin"})
    assert (track.source_names, track.instruments) == (("cello", "upper"), ("cello", "violin"))


def test_a_note_without_a_player_stays_so(tmp_path):
    for name in ("cello", "flute"):
        write(tmp_path / f"t/{name}.wav")
    (tmp_path / "t/notes.csv").write_text("source,onset,offset,pitch\nflute,0,1,72\n,0,1,48\n")
    assert sorted(load_stems(tmp_path, "notes")[0][0].notes) == [(-1, 0, 1, 48), (1, 0, 1, 72)]
