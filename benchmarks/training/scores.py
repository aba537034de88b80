"""Real scores from OpenScore and from music21's corpus, as one array of notes for each part.

Of music21's, only encodings that are free for any use are read: the quartets of Haydn, Mozart and
Beethoven from Project Gutenberg, and pieces whose files say public domain, CC0 or CC BY.
"""

import warnings
from pathlib import Path

import numpy as np

from sklearn_tensorsep._io.scores.score import read_in_full

from ..common import data_folder
from .store import cached

WORKS = (
    "haydn/opus*/*.mxl",
    "mozart/k80/*.mxl",
    "mozart/k15*/*.mxl",
    "mozart/k458/*.mxl",
    "beethoven/opus18no1/*.mxl",
    "beethoven/opus59no[13]/*.mxl",
    "beethoven/opus18no[45].mxl",
    "corelli/opus3no1/*.xml",
    "johnson_j_r/*.mxl",
    "liliuokalani/*.mxl",
    "lusitano/*.mxl",
)
_KEPT_BACK = 6  # every sixth of OpenScore's files, to validate on
BEATS_PER_SECOND = 1.6  # at which their seconds are taken for beats


@cached
def open_scores(kept_back=False):
    """Return the scores without a piano, and the songs as (a singer's notes, the piano's)."""
    ensembles, songs = [], []
    for index, path in enumerate(sorted((data_folder() / "scores").glob("*/*.mxl"))):
        if (index % _KEPT_BACK == 0) != kept_back:
            continue
        with warnings.catch_warnings(action="ignore"):
            (_, notes), instruments, *_ = read_in_full(path)
        notes = np.array(notes)
        parts = [notes[notes[:, 0] == k, 1:] for k in np.unique(notes[:, 0])]
        if instruments[-1] == "piano" and len(parts) > 1:
            songs.append((parts[0], parts[-1]))
        elif len(parts) > 2:
            ensembles.append([part * [BEATS_PER_SECOND, BEATS_PER_SECOND, 1] for part in parts])
    return ensembles, songs


@cached
def real_scores():
    """Return each score's parts, from the top down, as rows of (onset, offset in beats, pitch)."""
    import music21

    root = Path(music21.__file__).with_name("corpus")
    paths = [path for pattern in WORKS for path in sorted(root.glob(pattern))]
    scores = (music21.converter.parse(path, forceSource=True, storePickle=False) for path in paths)
    parts = ([_notes_of(part) for part in score.parts] for score in scores)
    return [[notes for notes in own if len(notes)] for own in parts]


def _notes_of(part):
    rows, tied = [], {}
    for event in part.flatten().notes:
        onset, length = float(event.offset), float(event.quarterLength)
        for note in event.notes if event.isChord else [event]:
            if not (length and note.isNote):
                continue
            pitch = note.pitch.midi
            held = tied.pop(pitch, None)
            if held and abs(held[1] - onset) < 1e-3:
                held[1] = onset + length
            else:
                rows.append(held := [onset, onset + length, pitch])
            if note.tie and note.tie.type != "stop":
                tied[pitch] = held
    return np.reshape(rows, (-1, 3))
