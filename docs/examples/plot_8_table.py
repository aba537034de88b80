"""
From multitracks to a paper's table
===================================

Two blind methods stand beside one whose networks are trained on these tracks. The trained one is
cross-validated, so no piece is scored by weights that learned from it. Training needs the extra
``train``.
"""

import tempfile
from pathlib import Path

import soundfile

from sklearn_tensorsep import make_separator
from sklearn_tensorsep.datasets import load_stems, make_mixtures
from sklearn_tensorsep.evaluation import benchmark, summarize
from sklearn_tensorsep.plotting import DifferencesDisplay

# Synthetic trios stand in for your own folder: four pieces, each in two takes.
folder = tempfile.TemporaryDirectory()
trios = make_mixtures(8, n_sources=3, sample_rate=16000, random_state=0)
for k, (trio, stems) in enumerate(zip(*trios, strict=True)):
    (track := Path(folder.name, f"piece{k // 2}-take{k % 2}")).mkdir()
    for name, stem in zip(trio.source_names, stems, strict=True):
        soundfile.write(track / f"{name}.wav", stem.T, trio.sample_rate, "FLOAT")

X, y = load_stems(folder.name)
methods = {name: make_separator(name, random_state=0) for name in ("spiertz", "voices")}
methods["voices, trained"] = make_separator("voices", random_state=0).set_params(
    model__detector__max_iter=30, synthesis__max_iter=100
)
pieces = [track.path.name.partition("-")[0] for track in X]
table = benchmark(methods, X, y, groups=pieces, cv=2, baselines=["ideal mask"])
summary = summarize(table, baseline="voices")[["sdr", "sdr_low", "sdr_high", "sdr_diff", "sdr_p"]]
print(summary.to_latex(float_format="%.2f", na_rep=""))
DifferencesDisplay.from_table(table, baseline="voices")
folder.cleanup()
