"""Recorded notes to play scores on: from sound fonts, and drum kits."""

import subprocess
import tempfile
from pathlib import Path

import librosa
import mido
import numpy as np
import soundfile

from sklearn_tensorsep._analysis.pitch.log_spectra import RATE
from sklearn_tensorsep._data.instruments import INSTRUMENTS
from sklearn_tensorsep._training.made_up.sampler import bank_of

from .store import cached

# Debian's fluid-soundfont-gm, musescore-general-soundfont, timgm6mb-soundfont, csound-soundfont and
# opl3-soundfont. FreePats is kept back, to validate on.
FONTS = ("sf2/FluidR3_GM.sf2", "sf3/MuseScore_General_Full.sf3", "sf2/TimGM6mb.sf2")
PLAIN_FONTS = ("sf2/sf_GMbank.sf2", "sf2/OPL-3_FM_128M.sf2")
_SUSTAINED_PROGRAMS = {
    "violin": (40, 110),
    "viola": (41,),
    "cello": (42,),
    "double-bass": (43,),
    "flute": (73, 74),
    "oboe": (68, 69),
    "clarinet": (71,),
    "bassoon": (70,),
    "saxophone": (64, 65, 66, 67),
    "trumpet": (56, 59),
    "horn": (60,),
    "trombone": (57,),
    "tuba": (58,),
    "vocals": (52, 53),
    "harmonium": (20, 21, 22),
}
_DECAYING_PROGRAMS = {
    "piano": (0, 1, 2, 4, 6),
    "guitar": (24, 25, 26, 27, 105, 107),
    "harp": (46,),
    "marimba": (11, 12),
    "bass-guitar": (32, 33, 34),
    "violin": (45,),
    "cello": (45,),
}
_SLOT, _HELD = 3.0, 2.8  # seconds for each note of a font


@cached
def font_banks(fonts):
    """Return a bank for each program of each font."""
    programs = [
        (INSTRUMENTS[name], program, decays)
        for decays, group in enumerate((_SUSTAINED_PROGRAMS, _DECAYING_PROGRAMS))
        for name, own in group.items()
        for program in own
    ]
    banks = []
    for font in fonts:
        pitches = [np.arange(i.lowest, i.highest + 1, 2) for i, _, _ in programs]
        keys = [(p, key) for (_, p, _), own in zip(programs, pitches, strict=True) for key in own]
        notes = iter(_rendered(Path("/usr/share/sounds") / font, keys))
        for (instrument, _, decays), own in zip(programs, pitches, strict=True):
            pairs = [(pitch, next(notes)) for pitch in own]
            banks.append(bank_of(instrument.timbres[0], pairs, decays=bool(decays)))
    return banks


def _rendered(font, keys):
    """Play each (program, key) alone, softly and loudly in turn."""
    track = mido.MidiTrack()
    for index, (program, key) in enumerate(keys):
        track += [
            mido.Message("program_change", program=program),
            mido.Message("note_on", note=int(key), velocity=(70, 100)[index % 2]),
            mido.Message("control_change", control=120, time=round(1000 * _HELD)),
            mido.Message("note_off", note=int(key), time=round(1000 * (_SLOT - _HELD))),
        ]
    return played_slots(font, track, len(keys), _SLOT)[:, : int(_HELD * RATE)]


def played_slots(font, track, count, seconds):
    """Play a track whose ticks are milliseconds, and cut it into `count` equal slots."""
    with tempfile.TemporaryDirectory() as folder:
        midi, wav = Path(folder, "notes.mid"), Path(folder, "notes.wav")
        mido.MidiFile(tracks=[track], ticks_per_beat=500).save(midi)
        options = f"-ni -q -R 0 -C 0 -r {2 * RATE} -O float -F".split()
        subprocess.run(["fluidsynth", *options, wav, font, midi], check=True)
        n_samples = round(count * seconds * 2 * RATE)
        audio = soundfile.read(wav, n_samples, dtype="float32", fill_value=0)[0].sum(axis=1)
    return librosa.resample(audio, orig_sr=2 * RATE, target_sr=RATE).reshape(count, -1)


# Kits of Debian's hydrogen-drumkits. Others are kept back, to validate on.
KITS_FOLDER = Path("/usr/share/hydrogen/data/drumkits")
TRAINING_KITS = (
    "Audiophob",
    "ColomboAcousticDrumkit",
    "ElectricEmpireKit",
    "Gimme A Hand 1.0",
    "HardElectro1",
    "Millo-Drums_v.1",
    "Millo_MultiLayered2",
    "VariBreaks",
    "rumpf_kit_z01_h2",
)


@cached
def drum_kit(name):
    """Return a kit's hits at a peak of 1, from dark to bright."""
    paths = sorted((KITS_FOLDER / name).iterdir())
    audio = (p for p in paths if p.suffix.lower() in (".wav", ".flac", ".aiff"))
    hits = [librosa.load(path, sr=RATE, duration=1.5)[0] for path in audio]
    hits = [hit / np.abs(hit).max() for hit in hits if hit.any()]
    return sorted(hits, key=lambda hit: np.diff(hit).std() / hit.std())
