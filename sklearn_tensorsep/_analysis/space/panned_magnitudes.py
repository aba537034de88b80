"""The magnitude at each known position of a panned mix, with more positions than channels.

Cancelling one position leaves the others, which tells them apart wherever few sound at once. A
partial that two positions share looks like a third, so two priors follow: a position's partials
belong to notes, and its spectra repeat.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..._core.validation import Array
from ..._engine.divergence import Target
from ..._engine.segments import Factors, Schedule, Segments
from ..._engine.spectral_term import SpectralTerm
from .local_gaussian import expected_powers

# Each segment gets its own spectra, so that long pieces need no more of them.
_SEGMENT_SECONDS = 5.0
# Few spectra suit a steady part and many a busy one. The mean of both beats any one size.
_N_SPECTRA = 6, 12
_PERCENTAGE = 15  # of `max_iter`, for each fit
_TOP_HZ = 4000.0  # the priors end here: higher partials are weak and seldom shared
_STEADY_SECONDS = 0.11
_PITCHES = 440 * 2 ** ((np.arange(28, 97, 0.25) - 69) / 12)
_N_HARMONIC_PASSES = 3
_OFF_COMB = 0.01  # the least prior power between a note's partials
_PITCH_SHARPNESS = 20


def panned_magnitudes(
    stft: Array, directions: Array, bin_hz: float, frame_seconds: float, schedule: Schedule
) -> tuple[Array, Segments]:
    """Return (n_positions, n_frames, n_bins) and its factors, from (n_frames, n_channels, n_bins).

    `directions` holds two or more distinct unit vectors, (n_positions, n_channels).
    """
    n_frames, _, n_bins = stft.shape
    magnitudes = np.zeros((len(directions), n_frames, n_bins), stft.real.dtype)
    combs = _combs(min(n_bins, int(_TOP_HZ / bin_hz) + 1), bin_hz)

    def fit_segment(span: slice) -> list[Factors]:
        if not (peak := np.abs(stft[span]).max()):
            return []
        x = (stft[span] * (1 / peak)).astype(np.complex64, copy=False)
        powers, factors = _powers(x, directions, combs, _STEADY_SECONDS / frame_seconds, schedule)
        magnitudes[:, span] = np.sqrt(powers) * peak
        return factors

    return magnitudes, schedule.segments(fit_segment, n_frames, _SEGMENT_SECONDS / frame_seconds)


def _powers(
    x: Array, directions: Array, combs: tuple[Array, Array], steady: float, schedule: Schedule
) -> tuple[Array, list[Factors]]:
    """Return each position's power, (n_positions, n_frames, n_bins), and the factors of its root.

    Least squares on the cancelled signals gives a first guess. Steps of EM in the local Gaussian
    model refine it, first under the harmonic prior and then under a factorisation.
    """
    cancelled, leaks = _cancelled(x, directions)
    blur = _blur(len(x), steady)
    roots = np.tensordot(np.linalg.pinv(leaks), blur @ cancelled, 1)
    roots = np.maximum(roots, 0.05 * np.abs(roots).max(axis=0))
    powers = np.square(np.square(roots))
    if np.linalg.matrix_rank(directions, tol=0.05) == len(directions):  # the solution is unique
        return expected_powers(x, powers, directions, 0.0), []
    top = combs[0].shape[1]
    x, low, blur = x[..., :top].copy(), powers[..., :top].copy(), _blur(len(x), steady * 0.7)
    for _ in range(_N_HARMONIC_PASSES):
        prior = _harmonic_prior(expected_powers(x, low, directions, 0.0), combs, blur)
        low = _across_bins(blur @ expected_powers(x, low * prior, directions, 1.0))
    roots = np.sqrt(np.sqrt(expected_powers(x, low * prior, directions, 0.0)))
    fits = [_factorised(roots, cancelled[..., :top], leaks, n, schedule) for n in _N_SPECTRA]
    spectra = np.concatenate([fit[0] for fit in fits], axis=1)
    activations = np.concatenate([fit[1] for fit in fits], axis=2) / len(fits)
    low = np.square(np.square(activations @ spectra))
    powers[..., :top] = _across_bins(blur @ expected_powers(x, low, directions, 1.0))
    return powers, list(map(Factors, spectra, activations * spectra.sum(axis=2)[:, None]))


def _cancelled(x: Array, directions: Array) -> tuple[Array, Array]:
    """Return what is left with each position cancelled, and each position's gain in that.

    Both are square roots of magnitudes, which makes quiet partials count.
    """
    left = np.zeros((len(directions), len(x), x.shape[2]), np.float32)
    for direction, power in zip(directions, left, strict=True):
        for normal in np.linalg.svd(direction[None])[2][1:].astype(np.float32):
            power += np.abs((normal @ x.view(np.float32)).view(np.complex64)) ** 2
    sines = np.maximum(1 - (directions @ directions.T) ** 2, 0) * (1 - np.eye(len(directions)))
    return np.sqrt(np.sqrt(left, out=left), out=left), (sines**0.25).astype(np.float32)


def _blur(n_frames: int, width: float) -> Array:
    """The matrix of a Gaussian mean over frames."""
    lags = np.abs(np.arange(n_frames) - np.arange(n_frames)[:, None]) / width
    weights = np.exp(-0.5 * np.minimum(lags, 3) ** 2) * (lags < 3)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


def _across_bins(powers: Array) -> Array:
    """Smooth over frequency by (0.1, 0.8, 0.1), in place."""
    spill = powers * np.float32(0.1)
    powers *= 0.8
    powers[..., 1:] += spill[..., :-1]
    powers[..., :-1] += spill[..., 1:]
    return powers


def _combs(n_bins: int, bin_hz: float) -> tuple[Array, Array]:
    """Return each pitch's comb of height 1, and a zero-mean detector of it; (n_pitches, n_bins)."""
    hertz, pitches = np.arange(n_bins) * bin_hz, _PITCHES[:, None]
    partials = np.maximum(np.round(hertz / pitches), 1) * pitches
    distances = (hertz - partials) / (bin_hz + 0.006 * hertz)
    combs = np.exp(-0.5 * np.minimum(distances**2, 30))
    periods = np.clip(np.round(_PITCHES / bin_hz), 3, 2 * n_bins + 1).astype(int)
    means = [uniform_filter1d(*pair, mode="mirror") for pair in zip(combs, periods, strict=True)]
    detectors = (combs - means) / np.sqrt(np.maximum(hertz / pitches, 1))
    detectors /= np.linalg.norm(detectors, axis=1, keepdims=True) + 1e-3
    return combs.astype(np.float32), detectors.astype(np.float32)


def _harmonic_prior(powers: Array, combs: tuple[Array, Array], blur: Array) -> Array:
    """Weigh each bin by how near it lies to a partial of its position's likeliest pitches."""
    salience = np.maximum(blur @ (np.sqrt(np.sqrt(powers)) @ combs[1].T), 1e-10)
    weights = np.maximum(salience / salience.max(axis=2, keepdims=True), 0.1) ** _PITCH_SHARPNESS
    prior = (weights / weights.sum(axis=2, keepdims=True)) @ combs[0]
    # The more of a frame lies off the comb, as with chords and drums, the weaker the prior.
    sizes = np.sqrt(powers)
    off = (sizes * (prior < 0.1)).sum(axis=2) / (sizes.sum(axis=2) + 1e-20)
    return np.asarray(prior + (_OFF_COMB + off**2 / 2)[..., None])


def _factorised(
    roots: Array, cancelled: Array, leaks: Array, count: int, schedule: Schedule
) -> tuple[Array, Array]:
    """Fit spectra to each position's estimate, then all of them to the cancelled signals."""
    n_positions, n_frames, _ = roots.shape
    count = min(count, n_frames)
    alone = []
    for root in roots:
        means = np.array([run.mean(axis=0) for run in np.array_split(root, count)])
        spectra = means + 0.05 * root.mean(axis=0) + 1e-6
        term = SpectralTerm(spectra[:, None], np.full((count, n_frames), 1 / count, np.float32))
        schedule.fit([term], Target(root[:, None] + 1e-6, 1), _PERCENTAGE)
        alone.append(term.factors)
    names = "spectra", "activations"
    spectra, activations = (np.concatenate([f[name] for f in alone]) for name in names)
    term = SpectralTerm(spectra, activations, np.repeat(leaks, count, axis=0))
    term.frozen = {"gains": True}
    schedule.fit([term], Target(cancelled.swapaxes(0, 1).copy(), 1), _PERCENTAGE)
    spectra, activations = (term.factors[name].reshape(n_positions, count, -1) for name in names)
    return spectra, activations.swapaxes(1, 2)
