"""
Two kinds of SDR
================

Version 3 of BSS-eval forgives a filter, and so any gain. Version 4, which papers on MUSDB18
report, forgives nothing and scores each second. The same stems can differ by many decibels.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_tensorsep import separate
from sklearn_tensorsep.datasets import make_mixtures
from sklearn_tensorsep.metrics import bss_eval, bss_eval_v4

(duet,), (true_stems,) = make_mixtures(1, duration=8, hints="instruments", random_state=0)
stems, rate = separate(duet), duet.sample_rate

gains = np.linspace(0.2, 1.8, 17)
third = [bss_eval(true_stems, gain * stems).sdr.mean() for gain in gains]
fourth = [bss_eval_v4(true_stems, gain * stems, rate).sdr for gain in gains]

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), sharey=True, layout="constrained")
left.plot(gains, third, label="version 3")
left.plot(gains, np.nanmedian(fourth, axis=2).mean(axis=1), label="version 4")
left.set(xlabel="gain of the stems", ylabel="SDR (dB)")
left.legend()
for name, scores in zip(duet.source_names, bss_eval_v4(true_stems, stems, rate).sdr, strict=True):
    right.stairs(scores, baseline=None, label=name)
right.set(xlabel="time (s)", title="version 4, second by second")
right.legend()
plt.show()
