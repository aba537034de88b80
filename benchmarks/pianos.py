"""Real players with a piano or guitar that training never heard: `python -m benchmarks.pianos`.

The other parts of each ensemble are played on FreePats, by Debian's `timidity` and `freepats`.
"""

import subprocess
import tempfile
from pathlib import Path

import mido
import numpy as np
import soundfile

from sklearn_tensorsep import Recording
from sklearn_tensorsep._io.scores.general_midi import program_of
from sklearn_tensorsep._measurements.survey import counted_sources

from .common import means, print_table, recipe, tracks_of
from .players import each_track, held_out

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
    track, now = mido.MidiTrack([mido.Message("program_change", program=program_of(instrument))]), 0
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


def with_chords(real, instrument, ringing):
    def change(recording, stems, random):
        if len(stems) < len(real) + 2:
            return None
        kept, notes = np.mod(real, len(stems)), np.array(recording.notes)
        others, rate = notes[~np.isin(notes[:, 0], kept), 1:], recording.sample_rate
        chords = played(others, instrument, ringing, rate, stems.shape[2])
        stems = np.array([*stems[kept], chords * stems[kept].std() / chords.std()])
        instruments = [*(recording.source_names[k] for k in kept), instrument]
        return Recording(stems.sum(axis=0), rate, instruments=instruments), stems

    return change


def is_counted(recording, stems):
    return counted_sources(Recording(recording.samples, recording.sample_rate)) == len(stems)


def main():
    def row(label, case):
        tracks = tracks_of("ensembles", "notes", with_chords(*case))
        tables = (held_out(recipe("auto"), tracks, hints=hints) for hints in (None, "instruments"))
        counted = f"{sum(each_track(is_counted, tracks))} of {len(tracks.X)}"
        return [label, *(f"{means(table).sdr:.1f}" for table in tables), counted]

    header = ["SDR, dB", "the count given", "the instruments given, in order", "counted exactly"]
    print_table(header, (row(*case) for case in CASES.items()))


if __name__ == "__main__":
    main()
