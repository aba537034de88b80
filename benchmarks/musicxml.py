"""MusicXML, beside a second reader and the clock: `python -m benchmarks.musicxml [PART]`."""

import tempfile
import timeit
import zipfile
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from sklearn_tensorsep.transcription import read_score

from .common import data_folder, print_table, run_parts

# Without these, a score is played once through at 120 quarters a minute, with no pedal.
_PLAYBACK = ("direction", "sound", "barline")


def scores():
    for path in sorted(data_folder().glob("scores/*/*.mxl")):
        with zipfile.ZipFile(path) as archive:
            listing = ElementTree.fromstring(archive.read("META-INF/container.xml"))
            yield path, archive.read(listing.find(".//rootfile").get("full-path"))


def _seconds(call, argument):
    """Without the garbage collector, which would slow the parser most and flatter us."""
    return min(timeit.repeat(lambda: call(argument), number=1, repeat=3))


def _scale(n_bars, n_notes):
    """The least that a file can say of each note, so that parsing it is quickest."""
    note = "<note><pitch><step>{}</step><octave>4</octave></pitch><duration>1</duration></note>"
    bar = f"<measure>{''.join(note.format('CDEFGAB'[k % 7]) for k in range(n_notes))}</measure>"
    return f"<score-partwise><part>{bar * n_bars}</part></score-partwise>".encode()


def speed():
    groups = {
        "the real scores": [xml for _, xml in scores()],
        "10,000 bare notes": [_scale(2500, 4)],
        "100,000 bare notes": [_scale(25_000, 4)],
        "100,000 in one bar": [_scale(1, 100_000)],
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "score.musicxml")
        for name, files in groups.items():
            times = []
            for xml in files:
                path.write_bytes(xml)
                times.append([_seconds(read_score, path), _seconds(ElementTree.parse, path)])
            ours, peer = np.transpose(times)
            rows.append([name, ours.sum(), peer.sum(), ours.sum() / peer.sum(), max(ours / peer)])
    print_table(["file", "read_score, s", "ElementTree, s", "ratio", "at worst"], rows)


def differences(xml, path):
    """Return our (onset, offset, pitch) rows in quarters, and partitura's, for all parts."""
    import partitura

    root = ElementTree.fromstring(xml)
    for measure in root.iter("measure"):
        measure[:] = [own for own in measure if own.tag not in _PLAYBACK]
        # partitura gives a grace note no length, and plays cues. So both readers do.
        for note in measure.findall("note[grace]"):
            measure.remove(note)
        for note in measure.findall("note[cue]"):
            note[:] = [own for own in note if own.tag not in ("cue", "notations")]
    ElementTree.ElementTree(root).write(path)
    ours = {
        (round(2 * on, 2), round(2 * off, 2), key) for _, on, off, key in read_score(path).notes
    }
    theirs = set()
    for part in partitura.load_musicxml(path).parts:
        notes, origin = part.notes_tied, part.quarter_map(0)
        times = part.quarter_map([[own.start.t, own.end_tied.t] for own in notes] or [[0, 0]])
        spans = zip((times - origin).tolist(), notes, strict=False)
        theirs |= {(round(on, 2), round(off, 2), own.midi_pitch) for (on, off), own in spans}
    return ours, theirs


def agreement():
    counts = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for path, xml in scores():
            ours, theirs = differences(xml, Path(folder, "score.musicxml"))
            counts.update({"scores": 1, "the same": ours == theirs, "notes": len(ours)})
            counts.update({"only ours": len(ours - theirs), "only theirs": len(theirs - ours)})
            if ours != theirs:
                print(path.name, sorted(ours - theirs)[:2], sorted(theirs - ours)[:2])
    print_table(list(counts), [counts.values()])


if __name__ == "__main__":
    run_parts(__doc__, speed, agreement)
