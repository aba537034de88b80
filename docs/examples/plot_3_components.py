"""
Factorise, then cluster
=======================

The classic method takes four steps: a spectrogram, components that are each about one note, their
grouping into sources, and resynthesis. In stereo, ``NTF`` also gives each component a position.
"""

import matplotlib.pyplot as plt
from sklearn.pipeline import make_pipeline

from sklearn_tensorsep import NTF, MelSpectrogram, NMFClustering, Resynthesis
from sklearn_tensorsep.datasets import make_mixtures
from sklearn_tensorsep.plotting import ComponentsDisplay, PositionsDisplay

X, y = make_mixtures(1, duration=3, n_channels=2, random_state=0)
pipe = make_pipeline(
    MelSpectrogram(), NTF(10, random_state=0), NMFClustering(random_state=0), Resynthesis()
)
ComponentsDisplay.from_estimator(pipe, X[0])
plt.show()

# %%
# A colour is a source. The grouping went by timbre, and the positions show whether it is right.

PositionsDisplay.from_estimator(pipe, X[0])
plt.show()
print(f"SDR: {pipe.score(X, y):.1f} dB")
