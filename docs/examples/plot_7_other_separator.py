"""
Taking a song's ``other`` apart
===============================

A song separator leaves all melodic instruments in one stem. Here any such separator stands as the
model step, and the recipe ``voices`` then splits its ``other`` into a flute and a clarinet.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.pipeline import make_pipeline

from sklearn_tensorsep import (
    STFT,
    Cascade,
    Recording,
    Resynthesis,
    StemModel,
    make_separator,
    separate,
)
from sklearn_tensorsep.datasets import make_mixtures
from sklearn_tensorsep.metrics import bss_eval
from sklearn_tensorsep.plotting import StemsDisplay

# A made-up song: a singer who glides, with a kit, a flute and a clarinet.
(band,), (parts,) = make_mixtures(1, n_sources=6, n_drums=3, duration=8, random_state=0)
times = np.arange(band.n_samples) / band.sample_rate
pitch = 52 + 3 * np.sin(times * 2) + 0.6 * np.sin(2 * np.pi * 5.5 * times)
phase = 2 * np.pi * np.cumsum(440 * 2 ** ((pitch - 69) / 12)) / band.sample_rate
voice = sum(np.sin(h * phase) / h for h in range(1, 20))[None] * parts[0].std()
true_stems = np.array([voice, parts[3:].sum(axis=0), parts[0], parts[2]])
song = Recording(true_stems.sum(axis=0), band.sample_rate)


def song_separator(recording):
    """Call Demucs or any other separator here, on `recording.samples`. Ours stands in for it."""
    return separate(recording, instruments=["vocals", "drums", "other"])


first = make_pipeline(STFT(), StemModel(song_separator), Resynthesis("wiener"))
second = make_separator("voices").set_params(model__instruments=["flute", "clarinet"])
stems = Cascade(first, second, stem=-1).predict([song])[0]

StemsDisplay.from_predictions(song, stems, source_names=["vocals", "drums", "flute", "clarinet"])
plt.show()

# %%
# The four stems sum to the song. Against the true ones, each scores this SDR in decibels:

print(bss_eval(true_stems, stems, permute=False).sdr.round(1))
