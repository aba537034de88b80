"""
Fewer passes with the accelerated solver
========================================

On a bare array, a model is an ordinary transformer. Both solvers lower the same cost, but
``"accelerated"`` first fits smaller problems. Its curve is level until those are done.
"""

import matplotlib.pyplot as plt

from sklearn_tensorsep import NMF, STFT
from sklearn_tensorsep.datasets import make_mixtures
from sklearn_tensorsep.plotting import LossDisplay

X, _ = make_mixtures(1, n_sources=4, duration=30, random_state=0)
magnitude = STFT().transform(X)[0].magnitude

figure, axes = plt.subplots(layout="constrained")
for solver, max_iter in [("mu", 200), ("accelerated", 20)]:
    model = NMF(20, solver=solver, max_iter=max_iter, tol=0, random_state=0).fit(magnitude)
    LossDisplay(model.loss_curve_, name=solver).plot(ax=axes)
    print(f"{solver}: {model.loss_curve_[-1]:,.0f} after {model.n_iter_} passes")
plt.show()
