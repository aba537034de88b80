"""Rumble, and the low notes that look like it: `python -m benchmarks.rumble [PART]`."""

from itertools import product

import numpy as np
from scipy.signal import butter, sosfiltfilt

from sklearn_tensorsep import AutoSeparator, Recording, make_separator
from sklearn_tensorsep._core.scales import midi_to_hz
from sklearn_tensorsep._data.instruments import SONG_PARTS

from .common import by_source, cell, print_table, recipe, run_parts
from .players import held_out
from .quality import measure
from .songs import over_songs, pop, sdr

_CLEAR_HZ = 40


def tone(shape, rate):
    return np.broadcast_to(np.sin(2 * np.pi * 15 * np.arange(shape[1]) / rate), shape)


def noise(shape, rate):
    white = np.random.default_rng(0).normal(size=(shape[0], shape[1] + 2 * rate))
    return sosfiltfilt(butter(4, 20, fs=rate, output="sos"), white)[:, rate:-rate]


RUMBLES = {"a tone of 15 Hz": tone, "noise under 20 Hz": noise}


def changes(stems, rate):
    """Return (n_rumbles, 2, 4): the change in each stem's SDR, on the whole band and higher up."""
    mix, high_pass = stems.sum(axis=0), butter(8, _CLEAR_HZ, "highpass", fs=rate, output="sos")

    def scores(low):
        recording = Recording(mix + low, rate)
        if AutoSeparator(4).choose(recording).method != "song":
            print("A song was not taken for one.")
        found = make_separator("song", 4, random_state=0).predict([recording])[0]
        # The stems must hold the rumble somewhere, and that is no error of the separation.
        shares = (found * low).sum(axis=(1, 2), keepdims=True) / (np.square(low).sum() or 1)
        pair = np.array([stems, found - shares * low])
        return np.array([sdr(*pair), sdr(*sosfiltfilt(high_pass, pair))])

    lows = (make(mix.shape, rate) for make in RUMBLES.values())
    return np.array([scores(low * mix.std() / low.std()) for low in lows]) - scores(0 * mix)


def added():
    """Rumble as loud as the mix, which belongs to no source."""
    found, bands = over_songs(changes), ("whole band", f"above {_CLEAR_HZ} Hz")
    rows = (
        [f"{name}, {band}", *(f"{v.mean():.2f} / {v.min():.2f}" for v in found[:, i, j].T)]
        for i, name in enumerate(RUMBLES)
        for j, band in enumerate(bands)
    )
    print_table(["change in SDR, dB: mean / worst", *SONG_PARTS], rows)


def low_line(n_samples, rate, lowest, highest):
    """Plucked notes of half a second or a second, between two MIDI pitches."""
    random, notes, harmonics = np.random.default_rng(n_samples), [], np.arange(1, 13)[:, None]
    while sum(map(len, notes)) < n_samples:
        ages = np.arange(round(random.choice([0.5, 0.5, 1]) * rate)) / rate
        cycles = harmonics * midi_to_hz(random.integers(lowest, highest + 1)) * ages
        partials = np.sin(2 * np.pi * cycles) * np.exp(-(1 + 0.4 * harmonics) * ages) / harmonics
        notes.append(
            partials.sum(axis=0) * np.minimum(np.minimum(ages / 0.01, ages[::-1] / 0.03), 1)
        )
    return np.concatenate(notes)[:n_samples]


def basses():
    """A five-string bass in place of each song's own."""

    levels = {"the band": [0, 1, 3], "the song's own bass": [2]}
    ranges = {"B0 to F#1": (23, 30), "B0 and C1": (23, 24)}

    def row(level, notes):
        def change(stems, rate):
            line = low_line(stems.shape[2], rate, *ranges[notes])
            stems[2] = _unit(line) * stems[levels[level]].sum(axis=0).std()
            return stems

        tracks, methods = pop(change), (recipe("auto", instruments=SONG_PARTS), "ideal mask")
        tables = (held_out(method, tracks, permute=False) for method in methods)
        return [f"{notes}, as loud as {level}", *(by_source(t, "snr").iloc[2] for t in tables)]

    rows = (row(*case) for case in product(levels, ranges))
    print_table(["the bass's SNR, dB", "`auto`", "oracle mask"], rows)


def trios():
    """Panned trios whose first source has low notes, or its microphone's rumble or offset."""
    kinds = {
        "as they are": lambda own, rate: own,
        "notes from A0 to D#1": lambda own, rate: (
            own.std() * _unit(low_line(len(own), rate, 21, 27))
        ),
        "noise under 20 Hz": lambda own, rate: (
            own + own.std() * _unit(noise((1, len(own)), rate)[0])
        ),
        "an offset": lambda own, rate: own + own.std(),
    }

    def row(label):
        def change(recording, stems, random):
            gains = np.abs(np.linalg.svd(stems[0], full_matrices=False)[0][:, 0])
            stems[0] = np.outer(gains, kinds[label](gains @ stems[0], recording.sample_rate))
            return recording.replace(samples=stems.sum(axis=0)), stems

        return label, cell(measure(recipe("auto"), "trios", None, change))

    print_table(["trios", "SDR (SNR), dB"], map(row, kinds))


def _unit(samples):
    return samples / samples.std()


if __name__ == "__main__":
    run_parts(__doc__, added, basses, trios)
