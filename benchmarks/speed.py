"""Speed against peers, measured in turn in one run: `python -m benchmarks.speed [PART ...]`."""

import argparse
import tempfile
import time
import tracemalloc
import warnings

import numpy as np
from sklearn.base import clone
from sklearn.decomposition import NMF as ScikitNMF
from sklearn.model_selection import GridSearchCV, ParameterGrid

import sklearn_tensorsep as ts
from sklearn_tensorsep.datasets import make_mixtures
from sklearn_tensorsep.evaluation import benchmark
from sklearn_tensorsep.metrics import bss_eval, bss_eval_v4, ideal_mask, si_sdr, snr

from .common import corpus, print_table
from .dense_source_filter import dense_peer

RANDOM = np.random.default_rng(0)


def fastest(*jobs, repeats=5):
    """Return each job's best time in seconds. They take turns, so they meet the same load."""
    times = np.empty((repeats, len(jobs)))
    for row in times:
        for index, job in enumerate(jobs):
            time.sleep(0.2)  # lets the previous job's threads stop spinning
            start = time.perf_counter()
            job()
            row[index] = time.perf_counter() - start
    return times.min(axis=0)


def spectrogram_like(*shape):
    """Low rank times noise, as a spectrogram is."""
    rows, columns = RANDOM.gamma(0.5, size=(shape[0], 30)), RANDOM.gamma(0.5, size=(30, *shape[1:]))
    return (np.tensordot(rows, columns, 1) * RANDOM.gamma(4, 0.25, shape)).astype(np.float32)


def sgemm_rate():
    square = RANDOM.random((2048, 2048), np.float32)
    return 2 * 2048**3 / fastest(lambda: square @ square, repeats=8)[0]


def _nmf_against_scikit_learn(X, beta):
    options = {"beta_loss": beta, "solver": "mu", "init": "random", "random_state": 0}
    models = [kind(20, max_iter=50, tol=0, **options) for kind in (ts.NMF, ScikitNMF)]
    times = fastest(*(lambda model=model: model.fit_transform(X) for model in models))
    np.testing.assert_allclose(*(model.reconstruction_err_ for model in models), rtol=1e-3)
    return times


def nmf():
    X = spectrogram_like(2584, 2049)
    product = 50 * 2 * X.size * 20
    for name, beta, count in (("KL", 1, 4), ("Itakura-Saito", 0, 6), ("Euclidean", 2, 2)):
        times = _nmf_against_scikit_learn(X, beta)
        yield f"{name} `NMF`, 50 iterations", "scikit-learn", *times, count * product

    def iterating(kind, count):
        options = {"beta_loss": 1, "solver": "mu", "init": "random", "tol": 0}
        return lambda: kind(20, max_iter=count, **options).fit_transform(X)

    jobs = (iterating(kind, count) for kind in (ts.NMF, ScikitNMF) for count in (150, 50))
    longer, shorter = fastest(*jobs).reshape(2, 2).T
    yield (
        "KL `NMF`, each further iteration",
        "scikit-learn",
        *(longer - shorter) / 100,
        4 * product / 50,
    )

    import torch
    from torchnmf.nmf import NMF as TorchNMF

    V, model = torch.from_numpy(X), ts.NMF(20, init="random", max_iter=50, tol=0)
    times = fastest(
        lambda: model.fit_transform(X),
        lambda: TorchNMF(V.shape, 20).fit(V, 1, -np.inf, 50),
        repeats=3,
    )
    yield "KL `NMF`, 50 iterations", "torchnmf", *times, 4 * product


def ntf():
    from tensorly.decomposition import non_negative_parafac

    X = spectrogram_like(1292, 2, 2049)
    model = ts.NTF(15, beta_loss=2, max_iter=50, tol=0, random_state=0)
    tensor = np.ascontiguousarray(X.swapaxes(0, 1))
    times = fastest(
        lambda: model.fit(X),
        lambda: non_negative_parafac(tensor, 15, n_iter_max=50, init="random", tol=0),
        repeats=3,
    )
    yield "Euclidean `NTF`, 50 iterations", "tensorly", *times, 50 * 3 * 2 * X.size * 15


def per_iteration(ours, n_ours, theirs, n_theirs):
    return fastest(ours, theirs, repeats=3) / [n_ours, n_theirs]


def shifted():
    import torch
    from torchnmf.nmf import NMF2D, NMFD

    X = spectrogram_like(1292, 2049)
    model = ts.ConvolutiveNMF(6, n_time_shifts=8, max_iter=50, tol=0)
    V = torch.from_numpy(X.T[None].copy())
    times = per_iteration(
        lambda: model.fit(X), 50, lambda: NMFD(V.shape, 6, 8).fit(V, 1, -np.inf, 50), 50
    )
    yield "`ConvolutiveNMF`, an iteration", "torchnmf `NMFD`", *times, 8 * X.size * 48

    X = spectrogram_like(1292, 216)
    model = ts.ShiftedNTF(2, n_frequency_shifts=24, n_time_shifts=5, max_iter=50, tol=0)
    # NMF2D convolves a small kernel with a large map. As in our model, the spectrum spans the bins.
    V = torch.from_numpy(X.T[None, None].copy())
    times = per_iteration(
        lambda: model.fit(X),
        50,
        lambda: NMF2D(V.shape, 2, (216 - 23, 5)).fit(V, 1, -np.inf, 10),
        10,
    )
    yield "`ShiftedNTF`, an iteration", "torchnmf `NMF2D`", *times, 8 * X.size * 240


def source_filter():
    recording = corpus("trios", "ranges")[0][0]
    pipeline = ts.make_separator("sf-ssntf", random_state=0)
    pipeline.set_params(model__solver="mu", model__max_iter=100, model__n_smooth_iter=0)
    spectrograms = [pipeline[0].transform([recording])[0]]
    dense = dense_peer(pipeline[1], spectrograms[0])
    times = per_iteration(
        lambda: pipeline[1].transform(spectrograms)[0], 100, lambda: dense.run(20), 20
    )
    yield "`SourceFilterNTF`, an iteration", "NumPy, dense dictionary", *times, None


def scoring():
    import fast_bss_eval
    import mir_eval

    stems = np.asarray(corpus("rooms")[1][0]).sum(axis=1)[:, : 5 * 44100].astype(float)
    estimate = stems + 0.2 * np.roll(stems, 1, axis=0) + 1e-3 * RANDOM.standard_normal(stems.shape)
    ours, *theirs = fastest(
        lambda: bss_eval(stems, estimate),
        lambda: mir_eval.separation.bss_eval_sources(stems, estimate),
        lambda: fast_bss_eval.bss_eval_sources(stems, estimate, use_cg_iter=None),
    )
    yield "`bss_eval`, 3 sources of 5 s", "mir_eval", ours, theirs[0], None
    yield "the same", "fast_bss_eval, exact", ours, theirs[1], None


def scoring_v4():
    import museval  # it looks for the program ffmpeg

    track = next(stems for stems in corpus("pop")[1] if stems.shape[1] == 2)
    for seconds in (10, 60):
        stems = np.asarray(track, float).take(range(seconds * 44100), axis=2, mode="wrap")
        pair = stems, ideal_mask(stems, 44100)
        times = fastest(
            lambda pair=pair: bss_eval_v4(*pair, 44100),
            lambda pair=pair: museval.evaluate(*(own.swapaxes(1, 2) for own in pair)),
            repeats=3 if seconds == 10 else 1,
        )
        yield f"`bss_eval_v4`, 4 stereo sources of {seconds} s", "museval", *times, None


def search():
    X, y = corpus("duets")
    pipeline, grid = (
        ts.make_separator("spiertz", random_state=0),
        {"model__n_components": [10, 15, 20]},
    )
    searches = [GridSearchCV(pipeline, grid, cv=5, n_jobs=n_jobs) for n_jobs in (2, 1)]
    times = fastest(*(lambda s=s: s.fit(X, y) for s in searches), repeats=1)
    yield "a search with `n_jobs=2`, workers' start included", "`n_jobs=1`", *times, None


def synthesis_search():
    X, y = (items[:4] for items in corpus("halls"))
    auto, grid = (
        ts.make_separator("auto", random_state=0),
        {"voices__synthesis__power": [1, 1.5, 2, 2.5]},
    )

    def remembering():
        with tempfile.TemporaryDirectory() as folder:
            GridSearchCV(clone(auto).set_params(memory=folder), grid, cv=2, refit=False).fit(X, y)

    def one_by_one():
        for settings in ParameterGrid(grid):
            clone(auto).set_params(**settings).score(X, y)

    times = fastest(remembering, one_by_one, repeats=2)
    yield "a search over `synthesis` of `auto`, with `memory`", "one by one", *times, None


def table():
    """What `benchmark` adds to separating and scoring by hand, on one process."""
    X, y = corpus("ensembles")
    method = ts.make_separator("auto", random_state=0)

    def by_hand():
        for track, stems in zip(X, y, strict=True):
            stems, estimate = np.asarray(stems), method.predict([track])[0]
            matched = estimate[bss_eval(stems, estimate).permutation]
            si_sdr(stems, matched), snr(stems, matched)

    def with_new_cache():
        with tempfile.TemporaryDirectory() as folder:
            benchmark({"auto": method}, X, y, memory=folder)

    jobs = by_hand, lambda: benchmark({"auto": method}, X, y), with_new_cache
    plain, *others = times = fastest(*jobs, repeats=3)
    rows = ["seconds", *times], ["added", "", *(f"{t / plain - 1:+.1%}" for t in others)]
    print_table(["`auto` on ensembles", "by hand", "`benchmark`", "and filling a cache"], rows)
    return []


def growth():
    """Time and peak memory at 6 s and 60 s."""
    rows = []
    for method in ("nmfd", "snmf", "sntf", "sf-ssntf", "sf-ssntf-noise", "auto"):
        separator, figures = ts.make_separator(method, random_state=0), []
        if method != "auto":
            separator.set_params(model__max_iter=30, model__tol=0)
        hints = None if method == "auto" else "ranges"
        (long,), _ = make_mixtures(1, duration=60, sample_rate=44100, hints=hints, random_state=0)
        for recording in (long.replace(samples=long.samples[:, : 6 * 44100]), long):
            (seconds,) = fastest(lambda r=recording, s=separator: s.predict([r]), repeats=3)
            tracemalloc.start()
            separator.predict([recording])
            figures.append([seconds, tracemalloc.get_traced_memory()[1] / 2**20])
            tracemalloc.stop()
        rows.append([f"`{method}`", *np.transpose(figures).ravel()])
    print_table(["recipe", "s, 6 s", "s, 60 s", "MiB, 6 s", "MiB, 60 s"], rows)
    return []


_MODELS = nmf, ntf, shifted, source_filter
_JOBS = scoring, scoring_v4, search, synthesis_search, table, growth
PARTS = {part.__name__: part for part in _MODELS + _JOBS}


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parts = [PARTS[name] for name in parser.parse_args(argv).parts or PARTS]
    warnings.simplefilter("ignore")
    peak = sgemm_rate()
    print(f"sgemm: {peak / 1e9:.0f} GFLOP/s\n")
    rows = [
        [
            job,
            peer,
            f"{ours * 1e3:,.1f}",
            f"{theirs * 1e3:,.1f}",
            f"{theirs / ours:.1f} x",
            f"{flops / ours / peak:.0%}" if flops else "",
        ]
        for part in parts
        for job, peer, ours, theirs, flops in part()
    ]
    print_table(["job", "peer", "ours, ms", "peer, ms", "ratio", "fraction of sgemm"], rows)


if __name__ == "__main__":
    main()
