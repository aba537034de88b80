"""The real stems that training may hear, whole and cut into notes."""

import re

import librosa
import numpy as np
import pandas as pd

from sklearn_tensorsep._analysis.pitch.log_spectra import RATE
from sklearn_tensorsep._core.scales import hz_to_midi
from sklearn_tensorsep._data.instruments import INSTRUMENTS, find_instrument
from sklearn_tensorsep._training.made_up.players import Part
from sklearn_tensorsep._training.made_up.sampler import bank_of

from ..common import data_folder
from .relabelling import checked_notes, detected_notes
from .store import cached

_PERFORMED = "pieces", "ensembles", "singers", "sections", "solos"


@cached
def real_tracks(name):
    """Return each track's parts, by the track's name."""
    tracks = {}
    for folder in sorted((data_folder() / name).iterdir()):
        paths = sorted(folder.glob("*.flac"))
        audio = [librosa.load(path, sr=RATE, mono=False)[0] for path in paths]
        audio = np.array([max(np.atleast_2d(stem), key=np.std) for stem in audio])
        audio /= np.sqrt(np.mean(audio**2))
        table = pd.read_csv(path) if (path := folder / "notes.csv").exists() else None
        parts = tracks[folder.name] = []
        for path, stem in zip(paths, audio, strict=True):
            kind = find_instrument(path.stem)
            notes = None if table is None else table[table.iloc[:, 0] == path.stem].iloc[:, 1:]
            if notes is None:
                notes = detected_notes(stem, kind.decays)
            elif name in ("pieces", "ensembles"):
                notes = checked_notes(notes.to_numpy(float), stem)
            parts.append(Part(kind.timbres[0], stem, np.array(notes, float), kind.decays, True))
    return tracks


def performances(compositions):
    """Return the whole pieces and the excerpts of each of these compositions, as their parts."""
    tracks = [
        track for name in _PERFORMED * bool(compositions) for track in real_tracks(name).items()
    ]
    tracks = [(name.replace("guitar", "guitarset").split("-"), parts) for name, parts in tracks]
    return [[parts for words, parts in tracks if c in words] for c in compositions]


@cached
def player_banks(compositions):
    """Return a bank for each real player of a line."""
    parts = (part for own in performances(compositions) for parts in own for part in parts)
    found = ((part.timbre, _cut(part)) for part in parts if not part.decays)
    return [bank_of(timbre, pairs, is_real=True) for timbre, pairs in found if len(pairs) >= 8]


def measured_halls():
    """Return each channel of the measured responses, from its direct sound on."""
    paths = sorted((data_folder() / "parts").glob("echo-*"))
    channels = (c for path in paths for c in librosa.load(path, sr=RATE, mono=False)[0])
    return [c[np.argmax(np.abs(c) > 0.3 * np.abs(c).max()) :][: 3 * RATE] for c in channels]


@cached
def common_banks():
    """Return the instruments of `trios` and the unaccompanied singers, which no fold holds."""
    pooled = {}
    for parts in real_tracks("trios").values():
        for part in parts:
            pooled.setdefault((part.timbre, part.decays), []).extend(_cut(part))
    banks = [bank_of(t, pairs, decays=d, is_real=True) for (t, d), pairs in pooled.items()]
    for path in singer_paths():
        banks.append(bank_of("voice", _cut(_sung_part(path)), is_real=True))
    return banks


@cached
def piano_banks():
    """Return the two real pianos, one of them at each of its velocities and at all of them."""
    pooled = {}
    for path in sorted((data_folder() / "piano-notes").iterdir()):
        piano, key, velocity = re.fullmatch(r"(\w+)-([A-G][bs]?\d)(.+)", path.stem).groups()
        audio = librosa.load(path, sr=RATE)[0]
        audio = audio[max(np.argmax(np.abs(audio) > 0.03 * np.abs(audio).max()) - 40, 0) :]
        pitch = librosa.note_to_midi(key.replace("s", "#"))
        for key in {(piano, velocity), (piano, velocity if piano == "iowa" else "all")}:
            pooled.setdefault(key, []).append((pitch, audio))
    return [
        bank_of("piano", pairs, decays=True, is_real=True) for _, pairs in sorted(pooled.items())
    ]


def singer_paths():
    return sorted((data_folder() / "parts").glob("vocadito-*"))


def sung_stems():
    """Return the unaccompanied singers whole, at an RMS of 1."""
    stems = (librosa.load(path, sr=RATE)[0] for path in singer_paths())
    return [audio / audio.std() for audio in stems]


def _cut(part):
    """Return (played pitch, audio) of each note that is long and steady enough to play again."""
    pairs = []
    for onset, offset, pitch in part.notes:
        audio = part.audio[round(max(onset - 0.01, 0) * RATE) : round(offset * RATE)]
        if len(audio) < 0.18 * RATE:
            continue
        hertz = librosa.midi_to_hz([pitch - 4, pitch + 4])
        curve = hz_to_midi(
            librosa.yin(audio, fmin=hertz[0], fmax=hertz[1], sr=RATE, hop_length=256)
        )
        played = np.median(curve)
        if abs(played - pitch) < 0.6 and np.mean(np.abs(curve - played) < 0.8) > 0.75:
            pairs.append((played, audio[: 3 * RATE]))
    return pairs


def _sung_part(path):
    """Label a solo voice by pYIN: a note is a run of frames near one semitone."""
    audio, hop, voice = librosa.load(path, sr=RATE)[0], 256, INSTRUMENTS["vocals"]
    low, high = librosa.midi_to_hz([voice.lowest, voice.highest])
    hertz = librosa.pyin(audio, fmin=low, fmax=high, sr=RATE, hop_length=hop, resolution=0.25)[0]
    notes, start, curve = [], 0, np.append(hz_to_midi(hertz), np.nan)
    for frame in range(1, len(curve)):
        if not abs(curve[frame] - (pitch := np.median(curve[start:frame]))) < 0.8:
            if np.isfinite(pitch):
                notes.append((start * hop / RATE, frame * hop / RATE, pitch))
            start = frame
    return Part("voice", audio, np.array(notes), is_real=True)
