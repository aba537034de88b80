"""The page, in headless Chromium against the real server."""

import numpy as np
import pytest

from sklearn_tensorsep._cli import main
from sklearn_tensorsep.transcription import write_notes

IDLE = "!studio.project.nWaiting && !studio.project.job"
CURRENT = "studio.editor.notes.current"
PROBLEM = "!byId('problem').hidden && byId('problem').firstElementChild.textContent"


@pytest.fixture
def page(browser, studio):
    browser.resize(1280, 1000)
    browser.open(studio.address)
    browser.wait_for("!byId('start').hidden")
    browser.errors()
    yield browser
    assert [error for error in browser.errors() if "Failed to load" not in error] == []


@pytest.fixture
def editor(page, duet):
    page.drop(duet[0])
    page.wait_for("document.activeElement.id == 'separate'")
    page.press("Enter")
    page.wait_for("!byId('result').hidden && studio.editor.view.width > 1")
    return page


def saved(page):
    """Return the likely notes, once the server has them in the stems."""
    page.wait_for(IDLE)
    return sorted(note for note in page.read("studio.project.work.notes") if note[4] > 0.5)


def place(page, time, pitch):
    return page.read(f"(v => [v.x({time}) / v.width, v.y({pitch}) / v.height])(studio.editor.view)")


def test_a_recording_and_its_score_are_dropped_and_names_stay_text(page, duet, tmp_path):
    names = ["<b>top</b>", "=low & <script>"]
    write_notes(score := tmp_path / "<i>.csv", duet[1].notes, names)
    page.drop(duet[0], score)
    page.wait_for("byId('score-name').textContent == 'Score: _i_.csv'")
    page.click("#separate")
    page.wait_for("!byId('job').hidden")
    page.wait_for("!byId('result').hidden")
    assert page.each("h1") == [duet[0].name]
    assert page.each("#players h2") == [f"{k + 1}{name}" for k, name in enumerate(names)]
    page.click("#export button")
    page.wait_for("byId('exported').querySelector('a')")
    assert page.each("#exported a") == ["=low & _script_.mp3", "_b_top__b_.mp3"]
    assert page.read("fetch(document.querySelector('#exported a').href).then(r => r.status)") == 200
    page.read("document.querySelectorAll('details').forEach(d => d.open = true)")
    for width in (340, 700):
        page.resize(width)
        assert page.read("document.documentElement.scrollWidth") <= width
    page.click("#home")
    page.wait_for("!byId('library').hidden")
    assert page.each("#library a")[0] == duet[0].name
    assert page.each("body b, body i, body img, body script") == []
    fetched = page.read("performance.getEntriesByType('resource').map(entry => entry.name)")
    assert {name.split("/")[2] for name in fetched} == {page.read("location.host")}


def test_what_was_heard_can_be_changed_and_poor_stems_are_marked(editor):
    assert editor.each("#heard p")[0].startswith("What was heard: a flute and ")
    editor.click("#request summary")
    assert editor.each("[name=instruments]", "e.value")[0].startswith("flute, ")
    editor.type("[name=instruments]", "oboe, bassoon" + 4 * ", violin")
    editor.click("#separate")
    editor.wait_for("byId('players').children.length == 6")
    assert editor.each("#players h2")[:2] == ["1oboe", "2bassoon"]
    assert "seem to play" in " ".join(editor.each("#remarks li"))
    poor = [p["quality"] == "poor" for p in editor.read("studio.project.work.run.players")]
    marks = editor.each("#players .quality", "e.matches('.poor') && e.textContent")
    assert marks == [is_poor and "\N{WARNING SIGN} probably poor" for is_poor in poor]
    assert any(marks)
    editor.click("#request summary")
    editor.type("[name=instruments]", "")
    editor.type("[name=n_sources]", "7")
    editor.click("#separate")
    editor.wait_for("byId('players').children.length == 7")
    (remark,) = (text for text in editor.each("#remarks li") if "probably poor" in text)
    assert editor.each("#players li:has(.poor) h2")[0][1:] in remark
    assert "source-" not in remark


def test_notes_are_corrected_from_the_keyboard(editor):
    first = saved(editor)
    editor.read("byId('roll').focus()")
    editor.press("Right", "Right", "Right")
    source, onset, offset, pitch, _ = editor.read(CURRENT)
    editor.press("Down" if source == 0 else "Up")
    assert editor.read(CURRENT)[0] == 1 - source
    editor.press("Up" if source == 0 else "Down", str(int(2 - source)), "w", "d", "Shift d")
    expected = [1 - source, onset + 0.05, offset + 0.1, pitch + 1, 1]
    assert [note for note in saved(editor) if note[4] == 1] == [pytest.approx(expected)]
    assert editor.each("#selection")[0].endswith("pinned.")
    editor.press("Delete", "n")
    assert [note[1:3] for note in saved(editor) if note[4] == 1] == [[0, 0.5]]
    editor.send("/refresh")
    editor.wait_for("!byId('result').hidden")
    last = saved(editor)
    editor.press(*["Ctrl z"] * 3, *["Ctrl Shift z"] * 3)
    assert saved(editor) == last
    editor.press(*["Ctrl z"] * 6)
    assert saved(editor) == first
    editor.press("Ctrl Shift z")
    assert [1 - source, onset, offset, pitch, 1] in saved(editor)


def test_notes_are_corrected_with_the_mouse(editor):
    first = saved(editor)
    source, onset, offset, pitch, _ = max(first, key=lambda n: (n[2] - n[1]) * (2 < n[1] < 9))
    middle = (onset + offset) / 2
    editor.drag("#roll", place(editor, middle, pitch), place(editor, middle + 1, pitch + 2))
    moved = pytest.approx([source, onset + 1, offset + 1, pitch + 2, 1], abs=0.03)
    assert moved in saved(editor)
    editor.drag(
        "#roll", place(editor, offset + 0.96, pitch + 2), place(editor, offset + 1.46, pitch + 2)
    )
    assert editor.read(CURRENT)[1:3] == pytest.approx([onset + 1, offset + 1.5], abs=0.03)
    top = editor.read("studio.editor.view.high") - 1.5
    editor.drag("#roll", spot := place(editor, 5, top), spot, n_times=2)
    assert pytest.approx([0, 5, 5.5, top, 1], abs=0.03) in saved(editor)
    editor.drag("#roll", place(editor, 11, top), (place(editor, 12, top)[0], 0.99))
    editor.click("#give button:last-child")
    assert {note[0] for note in saved(editor) if note[1] < 12 and note[2] > 11.1} == {1}
    for _ in range(4):
        editor.click("#undo")
    assert saved(editor) == first

    editor.drag("#ruler", (0.5, 0.5), (0.5, 0.5))
    editor.read("studio.editor.notes.select([])")
    time = editor.read("studio.listening.transport.position")
    editor.click("#swap button")
    swapped = [[abs(((a + b) / 2 >= time) - k), a, b, *rest] for k, a, b, *rest in first]
    assert time == pytest.approx(7, abs=0.05)
    assert saved(editor) == sorted(swapped)


def test_the_roll_shows_doubt_by_shape_and_zooms(editor):
    editor.read(
        "studio.editor.notes.set([[0, 1, 3, 60, 0.9], [1, 5, 7, 60, 0.6], [1, 9, 11, 60, 0.4]], [])"
    )
    pixel = "[...byId('roll').getContext('2d').getImageData(v.x(t), v.y(60.15), 1, 1).data]"
    editor.read("studio.editor.roll.draw()")
    sure, doubtful, unlikely = editor.read(
        f"(v => [2, 6, 10].map(t => {pixel}))(studio.editor.view)"
    )
    assert (sure, doubtful) == ([0x1F, 0x4F, 0xD8, 255], [255] * 4)
    assert max(unlikely[:3]) - min(unlikely[:3]) < 5  # the spectrogram's grey
    editor.click("#next-doubtful")
    editor.press("+", "+")
    assert editor.read(f"{CURRENT}[1]") == 5
    assert editor.read("[studio.editor.view.span, studio.editor.view.holds(5)]") == [
        pytest.approx(14 / 1.6**2),
        True,
    ]


def test_it_plays_the_stems_to_the_sample_in_a_loop_and_slower_at_the_same_pitch(editor, duet):
    record = """(stems => {
      const play = stems.play.bind(stems);
      stems.play = (k, channels) => (played[k].push(...channels[0]), play(k, channels));
    })(studio.listening.transport.stems)"""

    def played(seconds):
        editor.read("played = [[], []]")
        editor.click("#play")
        editor.wait_for(f"played[1].length > {8000 * seconds}")
        editor.press("Space")
        return np.sum(editor.read("played"), axis=0)[: round(8000 * seconds)]

    editor.read(record)
    editor.read("studio.listening.transport.setLoop(true, { from: 3.5, to: 4.5 })")
    loop = duet[1].samples[0, 28000:36000]
    found = played(2).reshape(2, -1)
    np.testing.assert_allclose(found[:, 40:-40], [loop[40:-40]] * 2, atol=1e-4)

    editor.read("(studio.listening.transport.seek(3.5), byId('tempo').focus())")
    editor.press(*["Left"] * 10)
    slow = played(2)
    assert editor.each("#speed output") == ["50%"]

    def spectrum(audio):
        return np.abs(np.fft.rfft(audio * np.hanning(len(audio)), 2**13))

    # Each quarter of a second has become a half.
    for fast, slowed in zip(loop.reshape(4, -1), slow.reshape(4, -1), strict=True):
        assert np.corrcoef(spectrum(fast), spectrum(slowed))[0, 1] > 0.75
    assert slow.std() == pytest.approx(loop.std(), rel=0.1)
    editor.click("#players .solo")
    assert editor.read("studio.listening.mixer.gains") == [1, 0]


@pytest.mark.parametrize(
    ("name", "instruments", "message"),
    [
        ("letter.docx", "", "letter.docx is not audio"),
        ("empty.wav", "", "empty.wav is empty."),
        (
            "letter.wav",
            "violni",
            "The instrument 'violni' is not known. The nearest names are violin",
        ),
        ("score.pdf", None, "score.pdf cannot be read. Export the score as MusicXML or MIDI."),
        ("score.mid", None, "score.mid is a score. Drop it together with its recording"),
    ],
)
def test_errors_show_in_plain_words(page, tmp_path, name, instruments, message):
    (tmp_path / name).write_text("" if "empty" in name else "Dear all,\n" * 99)
    page.drop(tmp_path / name)
    if instruments is not None:
        page.wait_for("!byId('project').hidden")
        page.type("[name=instruments]", instruments)
        page.click("#separate")
    assert page.wait_for(PROBLEM).startswith(message)


def test_an_edit_that_cannot_be_saved_is_taken_back(editor):
    first = saved(editor)
    editor.read("window.fetch = () => Promise.reject(new TypeError())")
    editor.read("byId('roll').focus()")
    editor.press("Right", "Delete")
    assert editor.wait_for(PROBLEM).startswith("The studio has stopped.")
    assert sorted(editor.read("studio.editor.notes.shown")) == first


def test_stems_that_lack_a_correction_say_so_until_they_have_it(editor):
    editor.read(
        "(n => (n.select([n.shown[5]]), n.remove(), studio.project.act('cancel')))"
        "(studio.editor.notes)"
    )
    editor.click("#dismiss")
    assert editor.read("studio.project.work.is_behind")
    editor.click("#retry")
    editor.wait_for("!studio.project.work.is_behind && byId('retry').hidden")


def test_the_demo_of_the_tutorial_can_be_corrected_on_request(page, tmp_path):
    assert main(["demo", "-q", "-o", str(tmp_path)]) == 0
    page.drop(tmp_path / "mixture.wav")
    page.wait_for("!byId('project').hidden")
    page.click("#separate")
    page.wait_for("!byId('result').hidden")
    names = page.each("#players h2")
    page.click("#by-notes")
    page.wait_for("byId('only-notes').hidden")
    assert page.each("#players h2") == names
    tiles = page.read("studio.project.work.tiles")
    page.read("byId('roll').focus()")
    page.press("Right", "Right", "3", "2")
    saved(page)
    assert page.read("studio.project.work.tiles") != tiles
