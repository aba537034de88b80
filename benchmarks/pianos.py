"""Real players with a piano or guitar that training never heard: `python -m benchmarks.pianos`.

The other parts of each ensemble are played on FreePats, by Debian's `timidity` and `freepats`.
"""

import subprocess
import tempfile
from pathlib import Path

import mido
import numpy as np
import soundfile

from sklearn_tensorsep import Recording, make_separator
from sklearn_tensorsep._measurements.survey import counted_sources

from .common import print_table
from .players import over_tracks, scores_of

_PROGRAMS = {"piano": 0, "guitar": 24}
# The real parts, from the top; what plays the others; and the seconds by which its notes ring on.
CASES = {
    "the top part with piano": ((0,), "piano", 0),
    "the same, with pedal": ((0,), "piano", 0.6),
    "the lowest part with piano": ((-1,), "piano", 0),
    "the top part with guitar": ((0,), "guitar", 0),
    "both parts with piano": ((0, -1), "piano", 0),
}


def played(notes, instrument, ringing, sample_rate, n_samples):
    """Render rows of (onset, offset, pitch). A key that is struck again is first let go."""
    events, random = [], np.random.default_rng(0)
    for onset, offset, pitch in notes:
        again = notes[(notes[:, 2] == pitch) & (notes[:, 0] > onset), 0].min(initial=np.inf)
        events += [
            (onset, random.integers(60, 100), pitch),
            (min(offset + ringing, again), 0, pitch),
        ]
    track, now = mido.MidiTrack([mido.Message("program_change", program=_PROGRAMS[instrument])]), 0
    for seconds, velocity, pitch in sorted(events):
        wait = round(1000 * seconds) - now
        track.append(mido.Message("note_on", note=round(pitch), velocity=velocity, time=wait))
        now += wait
    with tempfile.TemporaryDirectory() as folder:
        midi, wav = Path(folder, "part.mid"), Path(folder, "part.wav")
        mido.MidiFile(tracks=[track], ticks_per_beat=500).save(midi)
        options = f"-c /etc/timidity/freepats.cfg -OwM -s {sample_rate} --preserve-silence -o"
        subprocess.run(["timidity", *options.split(), wav, midi], check=True, capture_output=True)
        return soundfile.read(wav, n_samples, fill_value=0)[0][None]


def measuring(real, instrument, ringing):
    def measure(recording, stems):
        if len(stems) < len(real) + 2:
            return [np.nan] * 3
        kept, notes, rate = (
            np.mod(real, len(stems)),
            np.array(recording.notes),
            recording.sample_rate,
        )
        chords = played(
            notes[~np.isin(notes[:, 0], kept), 1:], instrument, ringing, rate, stems.shape[2]
        )
        stems = np.array([*stems[kept], chords * stems[kept].std() / chords.std()])
        mixture = Recording(stems.sum(axis=0), rate, n_sources=len(stems))
        named = mixture.replace(
            instruments=[*(recording.source_names[k] for k in kept), instrument]
        )
        blind, told = make_separator("auto", random_state=0).predict([mixture, named])
        return (
            scores_of(stems, blind)[0],
            scores_of(stems, told, named.instruments)[0],
            counted_sources(mixture) == len(stems),
        )

    return measure


def main():
    def row(label, case):
        found = over_tracks(measuring(*case), "ensembles", "notes")
        blind, told, counted = found[~np.isnan(found[:, 0])].T
        return [
            label,
            f"{blind.mean():.1f}",
            f"{told.mean():.1f}",
            f"{counted.sum():.0f} of {len(counted)}",
        ]

    header = ["SDR, dB", "the count given", "the instruments given, in order", "counted exactly"]
    print_table(header, (row(*case) for case in CASES.items()))


if __name__ == "__main__":
    main()
