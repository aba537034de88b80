"""The training loop: steps on ever new examples, stopped by audio that is held out."""

from collections import deque
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
import torch
from tqdm import tqdm

from .. import __version__
from .._analysis.pitch.log_spectra import RATE
from .._core.threads import own_threads
from .._core.validation import Array
from .._networks.checkpoints import Checkpoint, record_of, weights_of
from .augmentation import Mixture, mixtures
from .corpus import Corpus
from .optimiser import Optimiser
from .studio import Studio
from .tasks.base import Random, Task, array

_PLAIN, _PLAIN_IN_VALIDATION = 0.25, 0.5  # the mixtures that are left as they were recorded
_N_CHECKS, _PATIENCE = 10, 4
_WARM_UP = 50  # steps
_AVERAGED = 0.05  # the fraction of the steps over which the weights that are kept are averaged
_MOST_IDLE = 100  # mixtures in a row that teach nothing


class Settings(NamedTuple):
    max_iter: int
    learning_rate: float
    retention: float
    early_stopping: bool
    seed: int


class Run(NamedTuple):
    checkpoint: Checkpoint
    loss_curve: Array
    validation_curve: Array
    n_iter: int
    best_iter: int


def train(
    task: Task, corpus: Corpus, start: Checkpoint | None, settings: Settings, verbose: bool
) -> Run:
    """Train from the weights of `start`, or from nothing, and keep those that validate best."""
    random, max_iter = np.random.default_rng(settings.seed), settings.max_iter
    bar = tqdm(total=max_iter, desc=f"{task.name} network", disable=not verbose)
    with bar, own_threads():
        batches, validation = _examples(task, corpus, settings, random)
        first = weights_of(start, task.name) if start else task.first_weights(validation[0], random)
        optimiser = Optimiser(first, task.weight_decay, _AVERAGED * max_iter)
        best, best_check, losses = optimiser.result(retention=1), 0, []
        steps, held_out = [0], [_validation_loss(task, best, validation)]
        for step, batch in enumerate(batches, 1):
            loss = task.loss(optimiser.weights, batch, random)
            loss.backward()
            warm_up, decline = step / min(_WARM_UP, max_iter / 5), 1.6 * (1.01 - step / max_iter)
            optimiser.step(settings.learning_rate * min(warm_up, 1, decline))
            losses.append(float(array(loss)))
            bar.update()
            if step * _N_CHECKS // max_iter == (step - 1) * _N_CHECKS // max_iter:
                continue
            latest = optimiser.result(settings.retention)
            steps.append(step)
            held_out.append(_validation_loss(task, latest, validation))
            bar.set_postfix_str(f"held-out loss {held_out[0]:.4g} -> {held_out[-1]:.4g}")
            if held_out[-1] < (held_out[best_check] if settings.early_stopping else np.inf):
                best, best_check = latest, len(steps) - 1
            # The start is left out of this, since the first steps may well lose against it.
            if settings.early_stopping and np.argmin(held_out[1:]) < len(held_out) - 1 - _PATIENCE:
                break
    best_iter = steps[best_check]
    record = settings._asdict() | {
        "version": __version__,
        "best_iter": best_iter,
        "validation_loss": [held_out[0], held_out[best_check]],
        "n_tracks": len(corpus.X),
        "tracks": corpus.track_names(),
        "start": record_of(start, task.name) if start else None,
    }
    kept = {name: array(weight) for name, weight in best.items()}
    checkpoint, checks = Checkpoint({task.name: kept}, {task.name: record}), np.c_[steps, held_out]
    return Run(checkpoint, np.array(losses), checks, len(losses), best_iter)


def _examples(
    task: Task, corpus: Corpus, settings: Settings, random: Random
) -> tuple[Iterator[list[Any]], list[Any]]:
    """Return each step's batch, and the examples to validate on."""
    n_steps = settings.max_iter
    n_mixtures = int(np.ceil(n_steps * task.mixtures_per_step))
    training, held_out = corpus.split(random)
    studio = Studio(round(task.augmentation.seconds * RATE), random, task.augmentation.is_ensemble)

    def taught_by(made: Iterator[Mixture], where: str) -> Iterator[list[Any]]:
        while True:
            tries = (task.examples(mixture, random) for mixture in islice(made, _MOST_IDLE))
            if not (examples := next(filter(None, tries), None)):
                raise ValueError(
                    f"The {task.name} network finds nothing to learn in {where}. "
                    f"It needs {task.needs}."
                )
            yield examples

    made = mixtures(training, task.augmentation, studio, _PLAIN, settings.retention, random)
    fresh = taught_by(made, "these recordings")
    n_ahead = min(max(task.pool_size // 4, task.batch_size), n_mixtures)
    pool = deque(chain.from_iterable(islice(fresh, n_ahead)), task.pool_size)

    def batches() -> Iterator[list[Any]]:
        for count in np.diff(np.linspace(n_ahead, n_mixtures, n_steps + 1).round()):
            pool.extend(chain.from_iterable(islice(fresh, int(count))))
            drawn = random.choice(len(pool), task.batch_size, replace=len(pool) < task.batch_size)
            yield [pool[k] for k in drawn]

    made = mixtures(held_out, task.augmentation, studio, _PLAIN_IN_VALIDATION, 0, random)
    spared = taught_by(made, "the audio that is held out for validation")
    count = min(task.n_validation_mixtures, max(n_mixtures, 2))
    return batches(), list(chain.from_iterable(islice(spared, count)))


@torch.no_grad()
def _validation_loss(task: Task, weights: Any, examples: list[Any]) -> float:
    random, size = np.random.default_rng(0), task.batch_size  # the same draws at every check
    batches = [examples[k : k + size] for k in range(0, len(examples), size)]
    losses = [array(task.loss(weights, batch, random)) for batch in batches]
    mean = float(np.average(losses, weights=list(map(len, batches))))
    return mean if np.isfinite(mean) else np.inf
