"""
Tuning with GridSearchCV
========================

A sample is a recording, so scikit-learn's searches work as they are. This one tries the size of
the model, and two ways to group its components.
"""

import matplotlib.pyplot as plt
from sklearn.model_selection import GridSearchCV

from sklearn_tensorsep import make_separator
from sklearn_tensorsep.datasets import make_mixtures
from sklearn_tensorsep.metrics import make_bss_scorer
from sklearn_tensorsep.plotting import SearchDisplay

X, y = make_mixtures(6, duration=3, random_state=0)  # or load_stems("multitracks/")
grid = {"model__n_components": [4, 8, 16], "cluster__features": ["spectral", "envelope"]}
pipe = make_separator("spiertz", random_state=0)
search = GridSearchCV(pipe, grid, scoring=make_bss_scorer("sdr"), cv=3).fit(X, y)

SearchDisplay.from_estimator(search)
plt.show()
print(search.best_params_)
