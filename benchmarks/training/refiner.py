"""Trains the network that corrects the Wiener filter."""

import warnings
from collections import defaultdict

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment

from sklearn_tensorsep import Recording, make_separator
from sklearn_tensorsep._analysis.pitch.log_spectra import RATE
from sklearn_tensorsep._recipes.running import decompose
from sklearn_tensorsep._refining.filter_features import Features
from sklearn_tensorsep._refining.filter_network import N_MIXING_LAYERS, corrections_of

from .optimising import descend, first_weights
from .stock import Stock
from .studio import Studio

_SECONDS, _BINS_PER_EXAMPLE, _BATCH, _WIDTH = 6, 4000, 1024, 48
_BEST_RATIO = 300  # a stem that is already cleaner than this counts for less


def examples(compositions, count, seed, real_share):
    """Separate mixtures by their notes or by ear. Return some bins, grouped by source count."""
    stock = Stock(compositions, seed, real_share)
    studio, found = Studio(_SECONDS * RATE, stock.random), defaultdict(list)
    while sum(map(len, found.values())) < count:
        parts, drums = stock.parts(_SECONDS), stock.drums_now_and_then(_SECONDS, 0.12)
        if drums and (len(parts) > 3 or stock.random.random() < 0.5):
            drums = [np.sum(drums, axis=0)]
        if (n_sources := len(parts) + len(drums)) > 1:
            with warnings.catch_warnings(action="ignore"):
                found[n_sources].append(_example(parts, drums, studio))
    return {
        n: [np.concatenate(column, axis=1) for column in zip(*found.pop(n), strict=True)]
        for n in list(found)
    }


def train(groups, n_steps, rate=6e-3):
    """`groups` are the values of what `examples` returns."""
    groups = [[torch.from_numpy(array).contiguous() for array in group] for group in groups]
    sizes = torch.tensor([float(group[0].shape[1]) for group in groups])
    layers = {"read": (groups[0][0].shape[2], _WIDTH, 1), "output": (_WIDTH, 5, 0.01)}
    for index in range(N_MIXING_LAYERS):
        layers |= dict.fromkeys((f"mix{index}", f"rivals{index}"), (_WIDTH, _WIDTH, 0.7))
    weights = first_weights(layers)

    def losses():
        total = before = 0
        for index in torch.multinomial(sizes, 2, replacement=True):
            drawn = torch.randint(int(sizes[index]), (_BATCH,))
            features, *estimates, errors, worth = (a.index_select(1, drawn) for a in groups[index])
            changes = corrections_of(weights, features.float(), *estimates)
            total += (torch.view_as_real(errors + changes).square().sum(2) * worth).sum()
            before += (errors.abs().square() * worth).sum()
        return (total / before,)

    return descend(weights, losses, n_steps, rate, decay=0.15)


def _example(parts, drums, studio):
    random = studio.random
    stems = [part.audio for part in parts] + drums
    images = studio.images(stems, random.choice([1, 2], p=[0.7, 0.3]))
    notes = np.vstack([np.insert(part.notes, 0, k, axis=1) for k, part in enumerate(parts)])
    notes[:, 1:3] += random.normal(0, random.uniform(0, 0.03), (len(notes), 2))
    notes[:, 2] = np.maximum(notes[:, 2], notes[:, 1] + 0.03)
    kept = notes[random.random(len(notes)) > random.choice([0, 0.05])]
    instruments = ["piano" if part.decays else "violin" for part in parts]
    instruments += ["drums"] * len(drums)
    recording = Recording(images.sum(axis=0), RATE, notes=kept, instruments=instruments)
    pipeline = make_separator("voices", random_state=0)
    if is_blind := random.random() < 0.3:
        recording = Recording(recording.samples, RATE, n_sources=len(stems))
        pipeline.set_params(model__n_unpitched=len(drums))
    if random.random() < 0.3:  # the window that 44.1 kHz gets
        pipeline.set_params(spectrogram__win_length=1500, spectrogram__n_fft=1500)
    item = decompose(pipeline, recording)
    magnitudes = np.array([item.source_magnitude(k) for k in range(len(stems))])
    estimates = pipeline[-1]._estimates(item, item._tones(), magnitudes)[1][0]
    truth = np.array([item.spectrogram._framing.forward(image[:1])[:, 0] for image in images])
    truth = truth[..., : estimates.shared.shape[2]]
    stems = estimates.consistent
    if is_blind or drums:
        similarity = (stems.reshape(len(stems), -1) @ truth.reshape(len(stems), -1).conj().T).real
        truth = truth[linear_sum_assignment(similarity, maximize=True)[1]]
    errors = stems - truth

    # The gradient of the mean ratio in decibels weighs each source by the inverse of its error.
    worth = 1 / np.sum(np.abs(errors) ** 2 + np.abs(truth) ** 2 / _BEST_RATIO + 1e-12, axis=(1, 2))
    features = Features(estimates)
    frames, bins = map(np.concatenate, zip(*features.audible_bins(), strict=True))
    odds = (worth @ np.abs(errors[:, frames, bins]) ** 2).astype(float)
    # A loud bin that is already right is where a needless correction costs most.
    loud = (worth @ np.abs(truth[:, frames, bins]) ** 2).astype(float) ** 0.75
    odds = (odds / odds.sum() + loud / loud.sum()) / 2
    drawn = random.choice(len(odds), _BINS_PER_EXAMPLE, p=odds)
    frames, bins = frames[drawn], bins[drawn]
    parts = (a[:, frames, bins].astype(np.complex64) for a in (*estimates[:3], errors))
    worth = np.outer(worth, 1 / odds[drawn]) / len(worth)
    return features.at(frames, bins).astype(np.float16), *parts, worth.astype(np.float32)
