"""What rumble that is as loud as the mix costs `song`: `python -m benchmarks.rumble`."""

import numpy as np
from scipy.signal import butter, sosfiltfilt

from sklearn_tensorsep import AutoSeparator, Recording, make_separator
from sklearn_tensorsep._data.instruments import SONG_PARTS

from .common import print_table
from .songs import over_songs, sdr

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


if __name__ == "__main__":
    found, bands = over_songs(changes), ("whole band", f"above {_CLEAR_HZ} Hz")
    rows = (
        [f"{name}, {band}", *(f"{v.mean():.2f} / {v.min():.2f}" for v in found[:, i, j].T)]
        for i, name in enumerate(RUMBLES)
        for j, band in enumerate(bands)
    )
    print_table(["change in SDR, dB: mean / worst", *SONG_PARTS], rows)
