"""
Stems from a list of instruments
================================

Say what plays, and the default gives each instrument's stem, in that order. This trio is mono, so
only pitch and timbre tell its players apart.
"""

import matplotlib.pyplot as plt

from sklearn_tensorsep import AutoSeparator
from sklearn_tensorsep.datasets import make_mixtures
from sklearn_tensorsep.metrics import bss_eval
from sklearn_tensorsep.plotting import StemsDisplay

(trio,), (true_stems,) = make_mixtures(1, n_sources=3, duration=6, random_state=0)
separator = AutoSeparator(instruments=["flute", "cello", "clarinet"], random_state=0)
stems = separator.predict([trio])[0]  # a path would do as well

StemsDisplay.from_predictions(trio, stems, source_names=separator.instruments)
plt.show()

# %%
# The stems sum to the mixture. Against the true ones, each scores this SDR in decibels:

print(bss_eval(true_stems, stems, permute=False).sdr.round(1))
