"""The filter network learns to lower the error of a pipeline's own first estimates."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._core.validation import Array
from .._data.decomposition import Decomposition
from .._data.recording import Recording
from .._networks.checkpoints import Weights
from .._training.augmentation import Augmentation, Mixture
from .._training.stems import Stem
from .._training.tasks.base import Random, Task, random_layers, tensor
from .filter_features import Estimates, Features
from .filter_network import N_MIXING_LAYERS, corrections_of

_BINS_PER_EXAMPLE, _BINS_PER_STEP, _WIDTH = 4000, 192, 48
_BEST_RATIO = 300  # a stem that is already cleaner than this counts for less
_FAINTEST = 0.01  # of the power of all stems
_BLIND = 0.3  # the others get their notes, which shows the filter's errors without the detector's
_UNPEDALLED = 0.3  # of those notes, which end with the keys though the strings ring on


class Example(NamedTuple):
    """Some bins of each source. Complex arrays are (2, n_sources, n_bins): real, then imaginary."""

    features: Array
    coherent: Array
    shared: Array
    consistent: Array
    errors: Array
    worth: Array


@dataclass
class FilterTask(Task):
    """`decompose` runs the steps before the synthesis, which makes `estimate` of the result."""

    decompose: Callable[[Recording], Decomposition]
    estimate: Callable[[Decomposition], Estimates]

    name = "refiner"
    augmentation = Augmentation(
        6, spread=0.4, keeps_count=True, needs_ensemble=True, is_ensemble=True
    )
    rates = 1e-3, 6e-3
    weight_decay = 0.15
    batch_size, mixtures_per_step, pool_size, n_validation_mixtures = 16, 0.2, 400, 32
    needs = "at least two stems, and notes in some"

    def examples(self, mixture: Mixture, random: Random) -> list[Example]:
        if len(mixture.stems) < 2 or not any(stem.lines for stem in mixture.stems):
            return []
        images = mixture.recorded_images()
        hints = _hints(mixture.stems, random)
        item = self.decompose(Recording(images.sum(axis=0), mixture.sample_rate, **hints))
        if item.n_sources != len(images):
            return []
        estimates = self.estimate(item)
        stems, forward = estimates.consistent, item.spectrogram._framing.forward
        truth = np.array([forward(image[:1])[:, 0, : stems.shape[2]] for image in images])
        similarity = (stems.reshape(len(stems), -1) @ truth.reshape(len(stems), -1).conj().T).real
        truth = truth[linear_sum_assignment(similarity, maximize=True)[1]]
        errors = stems - truth
        misses, powers = np.abs(errors) ** 2, np.abs(truth) ** 2

        # The gradient of the mean ratio in decibels weighs each source by the inverse of its error.
        worth = 1 / np.sum(misses + powers / _BEST_RATIO + 1e-12, axis=(1, 2))
        worth *= powers.sum(axis=(1, 2)) > _FAINTEST * powers.sum()  # or a resting one would rule
        features = Features(estimates)
        frames, bins = map(np.concatenate, zip(*features.audible_bins(), strict=True))
        odds = (worth @ misses[:, frames, bins]).astype(float)
        # A loud bin that is already right is where a needless correction costs most.
        loud = (worth @ powers[:, frames, bins]).astype(float) ** 0.75
        odds = (odds / odds.sum() + loud / loud.sum()) / 2
        drawn = random.choice(len(odds), _BINS_PER_EXAMPLE, p=odds)
        frames, bins = frames[drawn], bins[drawn]
        parts = (part[:, frames, bins] for part in (*estimates[:3], errors))
        split = (np.array([part.real, part.imag], np.float32) for part in parts)
        worth = (np.outer(worth, 1 / odds[drawn]) / len(worth)).astype(np.float32)
        return [Example._make((features.at(frames, bins).astype(np.float16), *split, worth))]

    def first_weights(self, example: Example, random: Random) -> dict[str, Array]:
        layers = {"read": (example.features.shape[2], _WIDTH, 1), "output": (_WIDTH, 5, 0.01)}
        for k in range(N_MIXING_LAYERS):
            layers |= dict.fromkeys((f"mix{k}", f"rivals{k}"), (_WIDTH, _WIDTH, 0.7))
        return random_layers(layers, random)

    def loss(self, weights: Weights, batch: Sequence[Example], random: Random) -> Any:
        """The error after the correction, over the error before."""
        by_count, before, after = defaultdict(list), 0.0, 0
        size = _BINS_PER_STEP if weights["output"].requires_grad else _BINS_PER_EXAMPLE // 4
        for features, *others in batch:
            start = random.integers(_BINS_PER_EXAMPLE - size + 1)  # they are in no order
            span = slice(start, start + size)
            by_count[len(features)].append([features[:, span], *(a[..., span] for a in others)])
        for group in by_count.values():
            columns = list(zip(*group, strict=True))
            features = tensor(np.concatenate(columns[0], axis=1), weights)
            arrays = [np.concatenate(column, axis=-1) for column in columns[1:]]
            coherent, shared, consistent, errors, worth = (tensor(a, weights) for a in arrays)
            changes = corrections_of(weights, features, coherent, shared, consistent)
            after += ((errors + changes).square() * worth).sum()
            before += float((arrays[-2] ** 2 * arrays[-1]).sum())
        return after / before


def _hints(stems: Sequence[Stem], random: Random) -> dict[str, Any]:
    """The count alone, or notes with the faults of a good transcription."""
    if random.random() < _BLIND and all(stem.part != "drums" for stem in stems):
        return {"n_sources": len(stems)}
    lines = ((k, line) for k, stem in enumerate(stems) for line in stem.lines)
    notes = np.vstack([np.insert(line.notes, 0, k, axis=1) for k, line in lines])
    notes[:, 1:3] += random.normal(0, random.uniform(0, 0.03), (len(notes), 2))
    if random.random() < _UNPEDALLED:
        is_struck = np.array([any(line.decays for line in stem.lines) for stem in stems])
        longest = np.where(is_struck[notes[:, 0].astype(int)], random.uniform(0.15, 1), np.inf)
        notes[:, 2] = np.minimum(notes[:, 2], notes[:, 1] + longest)
    notes[:, 2] = np.maximum(notes[:, 2], notes[:, 1] + 0.03)
    notes[:, 3] = notes[:, 3].clip(0, 127)

    def instrument(stem: Stem) -> str:  # all that it must say is how the notes end
        decays = any(line.decays for line in stem.lines)
        return "drums" if stem.part == "drums" else "piano" if decays else "violin"

    kept = notes[random.random(len(notes)) > random.choice([0, 0.05])]
    return {"notes": kept, "instruments": list(map(instrument, stems))}
