"""The accelerated solver against peers, from one start: `python -m benchmarks.solvers [PART]`.

Our time is for the whole call, at the least `max_iter` that comes within 1 % of the peer's loss.
"""

import time
import tracemalloc
from functools import cache, partial

import numpy as np
from scipy import sparse
from scipy.special import kl_div
from scipy.stats import gmean
from sklearn import decomposition
from sklearn.base import clone

import sklearn_tensorsep as ts

from . import players, quality
from .common import corpus, print_table, recipe, run_parts, save_picture, with_plain_solver
from .dense_source_filter import dense_peer
from .speed import fastest

KINDS = ("ensembles", "accompanied", "chorales", "bands", "pop")
_N_FRAMES, _N_COMPONENTS = 2584, 20
_BUDGETS = (2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20, 24, 30, 36, 44, 52, 64, 80, 100, 140, 200)
_PASSES = {"spiertz": 120, "jaiswal": 60, "nmfd": 200}
_PASSES |= dict.fromkeys(("snmf", "sntf", "ssntf", "sf-ssntf", "sf-ssntf-noise"), 80)
_BATCH_SIZES = (32, 64, 128, 256, 1024)


@cache
def music(kind):
    """Return the magnitudes of a corpus's first tracks, end to end, and a random start."""
    audio = np.hstack([np.asarray(track).mean(axis=0) for track in corpus(kind)[0]])
    (spectrogram,) = ts.STFT(4096).transform([np.resize(audio, (_N_FRAMES - 1) * 1024)])
    X = spectrogram.magnitude[:, 0] + np.float32(1e-6)  # scikit-learn refuses zeros under IS
    random, level = np.random.default_rng(0), np.sqrt(X.mean() / _N_COMPONENTS)
    shapes = (len(X), _N_COMPONENTS), (_N_COMPONENTS, X.shape[1])
    return X, *(level * np.abs(random.standard_normal(shape, np.float32)) for shape in shapes)


def fitting(kind, model):
    X, W, H = music(kind)
    return lambda: (model.fit_transform(X, W=W.copy(), H=H.copy()), model)[1]


def nmf(library, beta, **settings):
    return library(_N_COMPONENTS, init="custom", beta_loss=beta, **settings)


def our_nmf(kind, beta, max_iter, solver="accelerated"):
    return fitting(kind, nmf(ts.NMF, beta, solver=solver, max_iter=max_iter, tol=0))


def loss_of(model):
    return model.reconstruction_err_**2 / 2


def race(ours, peer, loss, repeats=2):
    """Return our passes, our loss over the peer's, and both times.

    `ours(max_iter)` is a job that returns its model. Failing 1 %, its longest run counts.
    """
    for count in _BUDGETS:
        if (share := loss_of(ours(count)()) / loss) <= 1.01:
            break
    return count, share, *fastest(ours(count), peer, repeats=repeats)


def against_nmf(beta, **settings):
    def raced(kind):
        peer = fitting(kind, nmf(decomposition.NMF, beta, **settings))
        return race(partial(our_nmf, kind, beta), peer, loss_of(peer()))

    return raced


def mini_batches(kind, size, max_iter):
    options = {"batch_size": size, "max_iter": max_iter, "tol": 0, "max_no_improvement": None}
    return fitting(kind, nmf(decomposition.MiniBatchNMF, 1, **options))


def against_mini_batches(kind):
    """Both run to the loss of 200 plain iterations. The peer gets its best size and count."""
    loss, best = loss_of(our_nmf(kind, 1, 200, "mu")()), (np.inf, None)
    for size in _BATCH_SIZES:
        for max_iter in _BUDGETS[6::2]:
            start, peer = time.perf_counter(), mini_batches(kind, size, max_iter)
            is_there = loss_of(peer()) <= 1.01 * loss
            if (seconds := time.perf_counter() - start) < best[0] and is_there:
                best = seconds, peer
            if is_there or seconds > best[0]:
                break
    # Where it never gets there, it is timed on its longest run, which understates the ratio.
    return race(partial(our_nmf, kind, 1), best[1] or peer, loss)


class _Convolutive(ts.ConvolutiveNMF):
    """Starts from `start`."""

    def _start(self, X, context, random):
        (term,) = super()._start(X, context, random)
        term.factors |= {name: own.copy() for name, own in self.start.items()}
        return [term]


def against_torchnmf(kind, count=6, n_shifts=8):
    import torch
    from torchnmf.nmf import NMFD

    X, random = music(kind)[0][: _N_FRAMES // 2], np.random.default_rng(0)
    spectra = random.random((count, n_shifts, X.shape[1]), np.float32)
    activations = random.random((count, len(X)), np.float32) * X.mean() / (count * n_shifts / 4)
    activations[:, 1 - n_shifts :] = 1e-9  # the peer has no onsets there
    V = torch.from_numpy(X.T[None].copy())

    def peer():
        start = spectra.transpose(2, 0, 1), activations[None, :, : 1 - n_shifts]
        W, H = (torch.from_numpy(own.copy()) for own in start)
        (model := NMFD(W=W, H=H)).fit(V, 1, -np.inf, 200)
        return model

    def ours(max_iter):
        options = {"n_time_shifts": n_shifts, "solver": "accelerated", "tol": 0}
        model = _Convolutive(count, max_iter=max_iter, **options)
        model.start = {"spectra": spectra, "activations": activations}
        return lambda: model.fit(X)

    loss = kl_div(X, peer()().detach().numpy()[0].T + 1e-12).sum(dtype=float)
    return race(ours, peer, loss, 1)


def against_dense_updates(index):
    """The paper's 300 iterations, with filters that are free from the start."""
    steps = ts.make_separator("sf-ssntf", random_state=0).set_params(model__n_smooth_iter=0)
    (spectrogram,) = steps[0].transform([corpus("trios", "ranges")[0][index]])

    def peer():
        (dense := dense_peer(steps[1], spectrogram)).run(300)
        return dense

    def ours(max_iter):
        model = clone(steps[1]).set_params(solver="accelerated", max_iter=max_iter)
        return lambda: model.transform([spectrogram])[0].model

    return race(ours, peer, peer().loss(), 1)


def _print_races(races):
    def row(job, peer, raced, cases):
        passes, shares, ours, theirs = np.transpose([raced(case) for case in cases])
        ratios, times = theirs / ours, (f"{1e3 * gmean(own):,.0f}" for own in (ours, theirs))
        spread = f"{gmean(ratios):.1f} x ({ratios.min():.0f} to {ratios.max():.0f})"
        missed = ", ".join(f"one, by {share - 1:.1%}" for share in shares if share > 1.01)
        return [job, peer, f"{passes.min():.0f} to {passes.max():.0f}", *times, spread, missed]

    header = ["job", "peer", "our passes", "ours, ms", "peer, ms", "ratio", "left above 1 %"]
    print_table(header, (row(*own) for own in races))


def matrices():
    plain = "scikit-learn, 200 iterations"
    _print_races(
        [
            ("KL `NMF`", plain, against_nmf(1, solver="mu", tol=0), KINDS),
            ("Itakura-Saito `NMF`", plain, against_nmf(0, solver="mu", tol=0), KINDS),
            ("Euclidean `NMF`", 'scikit-learn\'s default, `"cd"`', against_nmf(2), KINDS),
        ]
    )


def batches():
    _print_races([("KL `NMF`", "`MiniBatchNMF` at its best", against_mini_batches, KINDS)])


def tensors():
    _print_races(
        [
            ("`ConvolutiveNMF`", "torchnmf, 200 iterations", against_torchnmf, KINDS),
            ("`SourceFilterNTF`", "dense NumPy, 300 iterations", against_dense_updates, range(5)),
        ]
    )


def sparse_input():
    X = sparse.random_array((2000, 10000), density=1e-3, random_state=np.random.default_rng(0))
    X, rows = X.tocsr(), []
    for beta, solver in [(1, "mu"), (2, "mu"), (2, "cd")]:
        options = {"init": "random", "beta_loss": beta, "max_iter": 50, "tol": 0, "random_state": 0}
        models = ts.NMF(10, **options), decomposition.NMF(10, solver=solver, **options)
        jobs, peaks = [partial(model.fit_transform, X) for model in models], []
        times = fastest(*jobs)
        for job in jobs:
            tracemalloc.start()
            job()
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
        rows.append([beta, solver, *1e3 * times, *peaks])
    print_table(["beta", "peer's solver", "ours, ms", "peer, ms", "ours, MB", "peer, MB"], rows)


def recipes():
    """Each recipe's SDR on each corpus, under both solvers."""

    def sdr(separator, name):
        return quality.measure(separator, name).sdr

    def row(method):
        plain, fast = (ts.make_separator(method, random_state=0) for _ in range(2))
        fast.set_params(model__solver="accelerated", model__max_iter=_PASSES[method])
        if "model__n_smooth_iter" in fast.get_params():
            fast.set_params(model__n_smooth_iter=30)
        both = with_plain_solver(plain), fast
        cells = (" / ".join(f"{sdr(own, name):.1f}" for own in both) for name in quality.CORPORA)
        return f"`{method}`", " / ".join(str(own["model"].max_iter) for own in both), *cells

    print_table(["SDR, dB: plain / accelerated", "passes", *quality.CORPORA], map(row, _PASSES))


def voices():
    def row(solver, hints):
        separator, label = recipe("voices", model__solver=solver), f'`"{solver}"`'
        names = ("pairs", "ensembles", "halls", "accompanied")
        figures = (players.measure(separator, name, hints).sdr for name in names)
        return f"{label}, the {hints or 'count'} given", *figures

    rows = (row(solver, hints) for hints in (None, "notes") for solver in ("mu", "accelerated"))
    print_table(["`voices`; SDR, dB", "pairs", "ensembles", "halls", "accompanied"], rows)


def picture(kind="pop"):
    """Draw the loss of whole calls of growing length against their time."""
    from matplotlib.figure import Figure

    def plain(beta, solver):
        settings = {"solver": solver, "tol": 0}
        return lambda n: fitting(kind, nmf(decomposition.NMF, beta, max_iter=n, **settings))

    figure, lines = Figure((10, 3.6), layout="constrained"), {}
    panels = zip(figure.subplots(1, 3, sharey=True), (1, 0, 2), strict=True)
    for axes, beta in panels:
        jobs = {
            'ours, "accelerated"': partial(our_nmf, kind, beta),
            'ours, "mu"': partial(our_nmf, kind, beta, solver="mu"),
            'scikit-learn, "mu"': plain(beta, "mu"),
        }
        jobs |= {"MiniBatchNMF": partial(mini_batches, kind, 128)} if beta == 1 else {}
        jobs |= {'scikit-learn, "cd"': plain(beta, "cd")} if beta == 2 else {}
        points = {}
        for label, job in jobs.items():
            job(6)()  # compiles
            for max_iter in (3, 6, 12, 25, 50, 100, 200):
                start, loss = time.perf_counter(), loss_of(job(max_iter)())
                points.setdefault(label, []).append((time.perf_counter() - start, loss))
        least = min(own[-1][1] for own in points.values())
        for label, own in points.items():
            seconds, losses = np.transpose(own)
            colour = lines[label].get_color() if label in lines else f"C{len(lines)}"
            (lines[label],) = axes.semilogx(seconds, losses / least, ".-", color=colour)
        title = ("Itakura-Saito", "Kullback-Leibler", "Euclidean")[beta]
        axes.set(title=title, xlabel="seconds", ylim=(0.99, 1.3))
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=len(lines))
    figure.axes[0].set_ylabel("loss, over the least")
    save_picture(figure, "solvers.png", dpi=100)


if __name__ == "__main__":
    run_parts(__doc__, matrices, batches, tensors, sparse_input, recipes, voices, picture)
