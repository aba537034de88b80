"""`expected_snr` against the true SNR: `python -m benchmarks.expectations [--save]`.

`--save` fits the regression on the free corpora, and writes its weights into the checkout.
"""

import sys

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.stats import spearmanr
from sklearn.linear_model import HuberRegressor
from sklearn.metrics import roc_auc_score

from sklearn_tensorsep import Checkpoint
from sklearn_tensorsep._analysis.quality import quality_features
from sklearn_tensorsep._measurements.analysis import analysed
from sklearn_tensorsep._recipes.running import doubts_of, run

from . import material
from .common import print_table
from .training.chain import commit_of_checkout
from .training.store import SHIPPED, installed
from .trust import REAL, over, separator

_REAL = (*REAL, "spots", "arrays", "pop")
_NOT_FREE = "pop", "sonatas"  # they only validate
_GENERATED = "duets", "chorales", "trios", "rooms", "bands"
_TAILS = {"panned, dry": 0.0, "panned, faint tail": 0.06, "panned, tail": 0.2}


def _rows(corpus, name, method):
    is_combo = method in ("song", "drums")
    if is_combo:
        track, stems = material.song_like(name, method)
    elif corpus in _TAILS:
        degrees = np.linspace(-35, 35, len(material.loaded("ensembles", name)[1]))
        track, stems = material.panned(name, np.roll(degrees, 1), _TAILS[corpus])
    else:
        track, stems = material.loaded(corpus, name)
    estimator = separator(name, "auto" if method == "tracker" else method)
    if method == "tracker":
        estimator.set_params(pretrained=False)
    separation = run(estimator, analysed(track))
    doubts, found = doubts_of(separation, method != "tracker"), separation.stems
    errors = np.array([np.square(stems - stem).sum(axis=(1, 2)) for stem in found])
    ratios = 10 * np.log10(np.square(stems).sum(axis=(1, 2)) / errors)
    features = quality_features(found, track.sample_rate, doubts)
    facts = {"corpus": corpus, "piece": "choir" if "nino" in name else name.split("-")[0]}
    facts["method"] = method
    true = ratios[linear_sum_assignment(ratios, maximize=True)]
    return [facts | {"x": x, "snr": y} for x, y in zip(features, true, strict=True)]


def stems_table():
    names = material.names_in
    panned = [(corpus, name) for _, name in names("ensembles") for corpus in _TAILS][::2]
    cases = {
        "auto": names(*_REAL) + names(*_GENERATED)[::2] + panned,
        "tracker": names("ensembles", "pairs", "halls")[::5],
        "spiertz": names("ensembles", "pairs", "duets")[::7],
        "nmfd": names("ensembles", "pairs", "duets")[3::9],
        "panned": names("rooms", "halls")[::4],
        "song": names("accompanied"),
        "drums": names("accompanied")[::2],
    }
    return over(_rows, [(*track, method) for method, tracks in cases.items() for track in tracks])


def fitted(table):
    table = table[~table.corpus.isin(_NOT_FREE)]
    # `pairs` has the most tracks, and the easiest.
    weights = np.where(table.corpus.isin(("pairs", *_GENERATED)), 0.5, 1.0)
    return HuberRegressor(alpha=0.05, max_iter=1000).fit(
        np.stack(table.x), table.snr.clip(-3, 35), weights
    )


def main(table, is_saved):
    real = table[(table.method == "auto") & table.corpus.isin((*_REAL, *_TAILS))].copy()
    for piece, rows in real.groupby("piece"):
        model = fitted(table[table.piece != piece])
        real.loc[rows.index, "expected"] = model.predict(np.stack(rows.x))

    def row(label, rows):
        errors, is_poor = rows.expected - rows.snr, rows.snr < 4
        area = roc_auc_score(is_poor, -rows.expected) if is_poor.nunique() == 2 else ""
        rank = float(spearmanr(rows.expected, rows.snr)[0])
        return [label, len(rows), rank, float(errors.abs().mean()), float(errors.mean()), area]

    header = ["corpus", "stems", "rank correlation", "mean error, dB", "bias", "AUC for under 4 dB"]
    rows = [row(*group) for group in real.groupby("corpus")]
    print_table(header, [*rows, row("all that are not panned", real[real.corpus.isin(_REAL)])])
    if is_saved:
        model = fitted(table)
        weights = {"output": model.coef_[:, None], "output.bias": np.array([model.intercept_])}
        pieces = sorted(set(real[~real.corpus.isin(_NOT_FREE)].piece))
        record = {"commit": commit_of_checkout(), "data": "benchmarks.expectations"}
        records = {"quality": record | {"compositions": pieces}}
        Checkpoint({"quality": weights}, records).save(installed("quality", SHIPPED), force=True)


if __name__ == "__main__":
    main(stems_table(), "--save" in sys.argv)
