"""
The notes behind the stems
==========================

The recipe ``voices`` finds each player's notes, and fits a timbre to them. A pipeline without its
last step gives that model, as a ``Decomposition``.
"""

import matplotlib.pyplot as plt

from sklearn_tensorsep import make_separator
from sklearn_tensorsep.datasets import make_mixtures
from sklearn_tensorsep.plotting import PianoRollDisplay, TimbreDisplay
from sklearn_tensorsep.transcription import transcribe

X, _ = make_mixtures(1, n_sources=3, duration=6, hints="instruments", random_state=0)
decomposition = make_separator("voices", random_state=0)[:-1].fit_transform(X)[0]

figure, (top, bottom) = plt.subplots(2, figsize=(9, 7), layout="constrained")
PianoRollDisplay(decomposition).plot(ax=top)
TimbreDisplay(decomposition).plot(ax=bottom)
plt.show()

# %%
# The model has learned that the clarinet's even harmonics are weak. The notes are rows of
# source, onset, offset and MIDI pitch.

for source, onset, offset, pitch in transcribe(decomposition)[:3]:
    print(f"{X[0].source_names[source]}: {pitch:.0f} from {onset:.2f} to {offset:.2f} s")
