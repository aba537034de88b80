"""The rounds of a rebuild as jobs, each of which is cached, and what must come before each."""

import multiprocessing
import os
import subprocess
import time
import warnings
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import joblib

from sklearn_tensorsep import Checkpoint
from sklearn_tensorsep._core.kernels.fingerprints import fingerprint
from sklearn_tensorsep._networks.checkpoints import only

from ..common import CHECKOUT
from .plans import PLANS, Round
from .store import FOLDS, NO_FOLD, SHIPPED, installed
from .tracks import Source

_TINY_STEPS, _SPARE_TRACKS = 4, 64  # the spare ones are held out
_TASKS = {"refiner": "_refining.filter_task", "song": "_refining.song_task"}


class Job(NamedTuple):
    """One round. It starts from the mean of `starts`, and `behind` are jobs or installed files."""

    network: str
    label: str
    round: Round
    compositions: tuple
    starts: tuple
    behind: tuple
    seed: int
    is_tiny: bool

    @property
    def inputs(self):
        return [job for job in self.starts + self.behind if isinstance(job, Job)]

    def path(self, folder):
        """Its name changes with the round, with all that it reads, and with the code."""
        task = _TASKS.get(self.network, f"_training.tasks.{self.network}")
        modules = [f"sklearn_tensorsep.{name}" for name in (task, "_training.descent")]
        code = [fingerprint(Path(find_spec(name).origin)) for name in modules]
        code.append(fingerprint(Path(__file__).with_name("tracks.py")))
        read = [
            source.path(folder).name if isinstance(source, Job) else source.read_bytes()
            for source in self.starts + self.behind
        ]
        key = repr((self._replace(starts=(), behind=()), PLANS[self.network].data, code, read))
        return folder / f"{self.network}-{self.label}-{joblib.hash(key)[:12]}.npz"


def final_jobs(networks, seed=0, is_tiny=False, further=None, onward=None):
    """Return the last job of each network for each fold, for `NO_FOLD` and for `SHIPPED`.

    With a round as `further`, each of the checkout's files goes on for that one round. With one
    as `onward`, the file that knows no composition does, and the plan's later rounds follow it.
    """
    finals = {}
    for name in networks:
        finals[name] = _jobs_of(name, finals, seed, is_tiny, further, onward)
    return finals


def _jobs_of(name, finals, seed, is_tiny, further, onward):
    plan, seeds = PLANS[name], iter(range(100 * seed, 100 * seed + 100))

    def job(label, round, starts, half, fold=SHIPPED):
        """`half` is the real compositions that it hears, and `fold` is where it will be used."""
        # A network learns from those that never heard its compositions, and so err as on new music.
        # Only the counter must know the very assignment network that it will stand behind.
        other = next(f for f in FOLDS if f != half) if half in FOLDS else fold
        places = {n: fold if (name, n) == ("count", "players") else other for n in plan.reads}
        behind = (finals[n][f] if n in finals else installed(n, f) for n, f in places.items())
        heard = sum(FOLDS.values(), ()) if half == SHIPPED else FOLDS.get(half, ())
        return Job(name, label, round, heard, tuple(starts), tuple(behind), next(seeds), is_tiny)

    if further:
        folds = (*FOLDS, NO_FOLD) if plan.halves else ()
        jobs = {f: job(f"further-{f}", further, [installed(name, f)], f, f) for f in folds}
        latest = installed(name, SHIPPED)
        halves = list(FOLDS) if plan.reads and plan.halves else [SHIPPED]
        for half in halves:
            round = further._replace(steps=further.steps // len(halves))
            latest = job(f"further-joint-{half}", round, [latest], half if plan.halves else NO_FOLD)
        return jobs | {SHIPPED: latest}

    latest, first_fold = [], NO_FOLD if plan.halves else SHIPPED
    base = plan.base[:2] if is_tiny else plan.base
    if onward:
        latest, base = [installed(name, first_fold)], [onward]
    for index, round in enumerate(base):
        latest = [job(f"base{index}", round, latest, NO_FOLD, first_fold)]
    first = {first_fold: latest[0]}
    if not plan.halves:
        return first
    jobs = {fold: job(fold, plan.halves, latest, fold, fold) for fold in FOLDS}
    latest, halves = jobs.values(), list(FOLDS) if plan.reads else [SHIPPED]
    if not plan.joint:
        return first | jobs | {SHIPPED: job("mean", Round(0, 0), latest, NO_FOLD)}
    for half in halves:
        round = plan.joint._replace(steps=plan.joint.steps // len(halves))
        latest = [job(f"joint-{half}", round, latest, half)]
    jobs[SHIPPED] = latest[0]
    if plan.last:
        jobs = {fold: job(f"last-{fold}", plan.last, [jobs[fold]], fold) for fold in jobs}
    return first | jobs


def run(finals, folder, n_jobs):
    """Run what is not in `folder` yet, each job on one core, and in the order of need."""
    waiting = {}

    def add(job):
        if not (path := job.path(folder)).exists() and path not in waiting:
            for earlier in job.inputs:
                add(earlier)
            waiting[path] = job

    for job in finals:
        add(job)
    commit, running, started = commit_of_checkout(), set(), time.perf_counter()
    os.environ["OMP_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(n_jobs, multiprocessing.get_context("spawn")) as pool:
        while waiting or running:
            ready = [
                p for p, j in waiting.items() if all(i.path(folder).exists() for i in j.inputs)
            ]
            for path in ready[: n_jobs - len(running)]:
                running.add(pool.submit(_train, waiting.pop(path), path, folder, commit))
            done, running = wait(running, return_when=FIRST_COMPLETED)
            for future in done:
                print(
                    f"{(time.perf_counter() - started) / 60:5.1f} min: {future.result()}",
                    flush=True,
                )


def _train(job, path, folder, commit):
    import torch

    torch.set_flush_denormal(True)
    warnings.simplefilter("ignore")
    name, plan, started = job.network, PLANS[job.network], time.perf_counter()
    starts, others = (
        [Checkpoint.load(j.path(folder) if isinstance(j, Job) else j) for j in sources]
        for sources in (job.starts, job.behind)
    )
    if not job.round.steps:
        _mean(name, starts).save(path)
        return f"{name} {job.label}, in no steps"
    behind = Checkpoint()
    for other in others:
        behind |= other
    steps, data = _TINY_STEPS if job.is_tiny else job.round.steps, plan.data | job.round.data
    count = 6 if job.is_tiny else round(steps * plan.tracks_per_step) + _SPARE_TRACKS
    X, y = plan.tracks(Source(count, job.seed, job.compositions, job.is_tiny), **data)
    settings = {"max_iter": steps, "learning_rate": job.round.rate, "random_state": job.seed}
    # New tracks cannot be overfitted, and a round gains only as its rate declines.
    settings |= {"retention": 0, "early_stopping": False}
    start = _mean(name, starts)
    if job.is_tiny and name == "notes" and not starts:
        start = None  # a few steps from nothing would find no notes for the later networks
    fitted = plan.fit(X, y, behind, checkpoint=start, **settings)
    result = only(fitted.checkpoint_, name)
    for layer, weight in result.weights[name].items() if job.round.drawn_back else ():
        weight += job.round.drawn_back * (start.weights[name][layer] - weight)
    heard = [composition for start in starts for composition in start.records[name]["compositions"]]
    record = result.records[name]
    record |= {
        "commit": commit,
        "drawn_back": job.round.drawn_back,
        "data": f"{plan.tracks.__name__} of benchmarks.training, with {data}",
        "compositions": sorted({*heard, *job.compositions}),
    }
    result.save(path)
    losses = "held-out loss {:.4f} -> {:.4f}".format(*record["validation_loss"])
    seconds = time.perf_counter() - started
    return f"{name} {job.label}, {losses} in {steps} steps, {seconds:.0f} s"


def _mean(name, starts):
    if len(starts) < 2:
        return starts[0] if starts else "random"
    layers = starts[0].weights[name]
    mean = {key: sum(start.weights[name][key] for start in starts) / len(starts) for key in layers}
    records = [start.records[name] for start in starts]
    record = {key: records[0][key] for key in ("commit", "data")} | {"mean_of": records}
    record["seed"] = [own["seed"] for own in records]
    record["compositions"] = sorted({piece for own in records for piece in own["compositions"]})
    return Checkpoint({name: mean}, {name: record})


def commit_of_checkout():
    """Return the checkout's commit, marked if there are changes beside it."""
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    return subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True).stdout.strip()
