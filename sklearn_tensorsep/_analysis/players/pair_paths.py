"""Scores for every choice of two voices' pitches, the others fixed, and the best path through them.

Scores have shape (n_frames, n_candidates, n_candidates). `path` is (n_frames, n_voices), and holds
each voice's present candidate.
"""

import numpy as np

from ..._core.kernels.compiling import inlined, kernel
from ..._core.validation import Array

_FIT_STEPS = 3
# Semitones per frame: vibrato stays under the first, and a new note lies past the second.
_BEND, _STEP = 0.3, 0.8
_WIDEST_LEAP = 12.0


@kernel
def add_coverage(
    worth: Array, costs: Array, path: Array, i: int, j: int, scores: Array, start: int, stop: int
) -> None:
    """Add the joint salience: the sum over peaks of the largest `worth` among the voices.

    A peak so counts once, and a second voice gains nothing from another's partials.
    """
    _, n_candidates, n_peaks = worth.shape
    others = np.zeros(n_peaks, np.float32)
    for t in range(start, stop):
        others[:] = 0
        for k in range(path.shape[1]):
            if k != i and k != j:
                for p in range(n_peaks):
                    others[p] = max(others[p], worth[t, path[t, k], p])
        for a in range(n_candidates):
            for b in range(n_candidates):
                total = np.float32(0)
                for p in range(n_peaks):
                    total += max(others[p], max(worth[t, a, p], worth[t, b, p]))
                scores[t, a, b] += total - costs[t, a] - costs[t, b]


@inlined
def _rough_log(value: float) -> float:
    """The logarithm to within 0.006, from the float's bits; it vectorises."""
    f, bits = np.float32, np.float32(value).view(np.int32)
    mantissa = f(np.int32(bits & 0x7FFFFF)) * f(2.0**-23)
    whole = f(np.int32(bits - 0x3F800000)) * f(2.0**-23)
    return float((whole + f(0.346) * mantissa * (f(1) - mantissa)) * f(0.693147))


@kernel
def add_likelihood(
    heights: Array,
    noise: Array,
    templates: Array,
    sources: Array,
    path: Array,
    i: int,
    j: int,
    scores: Array,
    start: int,
    stop: int,
) -> None:
    """Add how well the voices' timbres fit the peaks' heights, each at its best level.

    This is the Poisson log-likelihood, sum of y log m - m, of heights y under m = noise + the
    voices' templates times their levels. A few multiplicative updates find those levels.
    `templates` is (n_sources, n_frames, n_candidates, n_values). Each would sum to 1 if all its
    harmonics had peaks, so a missing one costs what it was expected to hold.
    """
    f, n_voices = np.float32, len(sources)
    _, _, n_candidates, n_values = templates.shape
    levels, ratio, rest = np.zeros(n_voices, f), np.zeros(n_values, f), np.zeros(n_values, f)
    for t in range(start, stop):
        y, floor, total = heights[t], noise[t], f(heights[t].sum())
        if total == 0:
            continue
        # The other voices keep their balance, and act as one.
        levels[:] = total / n_voices
        for _ in range(2 * _FIT_STEPS * (n_voices > 2)):
            for p in range(n_values):
                ratio[p] = floor[p]
            for k in range(n_voices):
                template = templates[sources[k], t, path[t, k]]
                for p in range(n_values):
                    ratio[p] += levels[k] * template[p]
            for k in range(n_voices):
                template, step = templates[sources[k], t, path[t, k]], f(0)
                for p in range(n_values):
                    step += y[p] / ratio[p] * template[p]
                levels[k] *= step
        levels[i] = levels[j] = 0
        rest_level = f(levels.sum() + 1e-12)
        rest[:] = 0
        for k in range(n_voices):
            template = templates[sources[k], t, path[t, k]]
            for p in range(n_values):
                rest[p] += levels[k] / rest_level * template[p]

        for a in range(n_candidates):
            first = templates[sources[i], t, a]
            for b in range(n_candidates):
                second = templates[sources[j], t, b]
                u = v = f(max(total - rest_level, 0.2 * total) / 2)
                w = rest_level
                for _ in range(_FIT_STEPS):
                    du = dv = dw = f(0)
                    for p in range(n_values):
                        r = y[p] / (floor[p] + u * first[p] + v * second[p] + w * rest[p])
                        du, dv, dw = du + r * first[p], dv + r * second[p], dw + r * rest[p]
                    u, v, w = u * du + f(1e-9), v * dv + f(1e-9), w * dw + f(1e-9)
                fit = f(0)
                for p in range(n_values):
                    model = floor[p] + u * first[p] + v * second[p] + w * rest[p]
                    fit += y[p] * f(_rough_log(model))
                scores[t, a, b] += fit - u - v - w


@kernel
def best_path(scores: Array, pitches: Array, change: float, leap: float) -> Array:
    """Viterbi over pairs. A new note or a rest costs `change`, and each semitone `leap`."""
    n_frames, n, _ = scores.shape
    came_from = np.zeros((n_frames, 2, n, n), np.int8)
    best, half, moves = scores[0].astype(np.float64), np.zeros((n, n)), np.zeros((n, n))
    for t in range(1, n_frames):
        for a in range(n):
            for b in range(n):
                distance = abs(pitches[t, a] - pitches[t - 1, b])
                if a == 0 or b == 0:
                    moves[a, b] = 0 if a == b else change
                else:
                    newness = min(1, max(0, (distance - _BEND) / (_STEP - _BEND)))
                    moves[a, b] = change * newness + leap * min(distance, _WIDEST_LEAP)
        # The voices move one after the other; each pass also transposes the table.
        for voice in range(2):
            for a in range(n):
                for b in range(n):
                    top, origin = -np.inf, 0
                    for before in range(n):
                        value = best[before, b] - moves[a, before]
                        if value > top:
                            top, origin = value, before
                    half[b, a], came_from[t, voice, b, a] = top, origin
            best, half = half, best
        for a in range(n):
            for b in range(n):
                best[a, b] += scores[t, a, b]
    a, b = divmod(int(np.argmax(best)), n)
    path = np.zeros((n_frames, 2), np.int64)
    for t in range(n_frames - 1, -1, -1):
        path[t, 0], path[t, 1] = a, b
        b = came_from[t, 1, a, b]
        a = came_from[t, 0, b, a]
    return path
