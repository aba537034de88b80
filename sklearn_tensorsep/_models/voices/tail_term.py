"""Reverberation: each source's notes ring on, by a tail that is fitted for each source and band.

These are the shifts in time of FitzGerald et al. 2008, with the weights of the shifts held to a sum
of exponentials. Echoes have no common phase, so they add in power. With D a source's notes,

    M[t,f]^2 = D[t,f]^2 + sum over p of R[p,f] (1 - a_p) sum over s > 0 of a_p^(s-1) D[t-s,f]^2.
"""

import numpy as np

from ..._core.kernels.compiling import lean_kernel
from ..._core.kernels.simd import (
    aligned_empty,
    aligned_zeros,
    fill,
    fma,
    lanes,
    load,
    maximum,
    splat,
    sqrt,
    store,
)
from ..._core.threads import in_parallel
from ..._core.validation import Array
from ..._engine.divergence import Gradient, Target, compare
from ..._engine.sinusoids import LOBE, padded
from ..._engine.sweeps.partial import PaddedFrames
from ..._engine.term import Term
from .note_term import NoteTerm

DECAY_SECONDS = np.array([0.1, 0.3])  # of the power, as in rooms that ring for 1.4 s and 4 s
BAND_HZ = np.geomspace(150, 6000, 6)
_FIRST_TAILS = 0.3, 0.5
# A tail shows only where notes end, so a plain update moves it too slowly for a fit's few passes.
_STEP = 2


def ringing(direct: Array, tails: Array, frequencies: Array, frame_seconds: float) -> Array:
    """Return M - D for one source's (n_frames, n_bins), with tails of (n_decays, n_bands)."""
    peak = float(direct.max()) or 1.0
    dry = PaddedFrames(padded(len(frequencies)))(direct[:, None], 1 / peak)
    weights = (tails @ _bands(frequencies))[None], np.full((1, 1), peak)
    return _added(dry, *weights, frame_seconds)[:, 0, : len(frequencies)]


class TailTerm(Term):
    """What the room adds to the notes: M - D, summed over the sources.

    The notes are updated against the tail that they last had, so the cost is not bound to fall.
    """

    shape_names = ()

    def __init__(self, voices: NoteTerm, frequencies: Array, frame_seconds: float) -> None:
        self.voices = self.follows = voices
        gains = voices.factors["gains"]
        self.bands, self.frame_seconds = _bands(frequencies), frame_seconds
        first = np.tile(np.array(_FIRST_TAILS, gains.dtype)[:, None], (len(gains), 1, len(BAND_HZ)))
        self.factors, self.frozen = {"tails": first}, {}
        self._is_silent = True  # until the notes have found their levels
        self._dry: Array | None = None

    def forward(self, share: Array | None = None) -> Array:
        gains, n_bins = self.voices.factors["gains"], self.voices.sinusoids.n_bins
        if self._is_silent:
            n_frames = len(self.voices.entries.frame_starts) - 1
            return np.zeros((n_frames, gains.shape[1], n_bins), gains.dtype)
        dry, self._dry = self.voices.by_source() if self._dry is None else self._dry, None
        tails = self.factors["tails"] @ self.bands
        return _added(dry, tails, gains, self.frame_seconds)[..., :n_bins]

    def gradient(self, name: str, target: Target, with_loss: bool) -> Gradient:
        """A source's tail is drawn to the room's, by counting every source's evidence once more."""
        dry = self._dry = self.voices.by_source()
        self._is_silent = False
        tails, gains = self.factors["tails"] @ self.bands, self.voices.factors["gains"]
        sums = aligned_zeros((len(gains), 2, *tails.shape[1:]), dry.dtype)
        cost = float(target.beta), target.floor, float(self.voices.pedestal)
        laid = target.laid_out(PaddedFrames(dry.shape[2]))
        _sweep(dry, tails, gains, self.frame_seconds, laid, cost, sums)
        sums = (sums @ self.bands.T).astype(dry.dtype)
        negative, positive = np.moveaxis(sums + sums.sum(axis=0) + 1e-20, 1, 0)
        steps = np.clip(negative / positive, 0.3, 1.5) ** _STEP
        return Gradient(steps * positive, positive, np.nan)

    def may_extrapolate(self, name: str) -> bool:
        return False

    def normalise(self) -> None:
        """The notes carry the scale."""


def _bands(frequencies: Array) -> Array:
    """Return (n_bands, n_padded_bins)."""
    octaves = np.log(frequencies + 1)
    bands = [np.interp(octaves, np.log(BAND_HZ), band) for band in np.eye(len(BAND_HZ))]
    return np.pad(bands, ((0, 0), (0, padded(len(octaves)) - len(octaves))))


def _added(dry: Array, tails: Array, gains: Array, frame_seconds: float) -> Array:
    out = aligned_empty((len(dry), gains.shape[1], dry.shape[2]), dry.dtype)
    absent = np.empty((0, 0, 0), dry.dtype)
    _sweep(dry, tails, gains, frame_seconds, (absent,) * 3, (1.0, 0.0, 0.0), out)
    return out


def _sweep(
    dry: Array,
    tails: Array,
    gains: Array,
    frame_seconds: float,
    target: tuple[Array, Array, Array],
    cost: tuple[float, float, float],
    out: Array,
) -> None:
    """Bins ring on independently, so threads share them out."""
    (n_sources, n_channels), kept = gains.shape, np.exp(-frame_seconds / DECAY_SECONDS)
    factors = tuple(np.array(factor, dry.dtype, order="C") for factor in (tails, gains, kept))

    def run(start: int, stop: int) -> None:
        sizes = 2 * n_sources, n_sources, n_channels, n_channels
        scratch = tuple(aligned_zeros((size, (stop - start) * LOBE), dry.dtype) for size in sizes)
        scratch[3][:] = 1
        _run(dry, factors, target, cost, scratch, start * LOBE, out.reshape(-1))

    in_parallel(run, dry.shape[2] // LOBE, 20 * dry.size)


@lean_kernel
def _run(
    dry: Array,
    factors: tuple[Array, ...],
    target: tuple[Array, Array, Array],
    cost: tuple[float, float, float],
    scratch: tuple[Array, ...],
    first: int,
    out: Array,
) -> None:
    """Write M - D by channel. With a target, sum both parts of its gradient against dM / dR."""
    (tails, gains, kept), (beta, floor, pedestal) = factors, cost
    (echoes, levels, negative, positive), has_target = scratch, target[0].size > 0
    (n_frames, n_sources, span), (n_channels, width) = dry.shape, negative.shape
    least, step = fill(dry, 1e-24), lanes(dry)  # keeps a long silence clear of denormals
    for t in range(n_frames):
        for f in range(0, negative.size, step):
            store(negative, f, fill(dry, pedestal))
        for k in range(n_sources):
            notes, tail, echo = (
                (t * n_sources + k) * span + first,
                2 * k * span + first,
                2 * k * width,
            )
            for f in range(0, width, step):
                direct = load(dry, notes + f)
                power = fma(load(tails, tail + f), load(echoes, echo + f), direct * direct)
                power = fma(load(tails, tail + span + f), load(echoes, echo + width + f), power)
                store(levels, k * width + f, maximum(sqrt(power), direct))
            for c in range(n_channels):
                gain, less = splat(gains, k * n_channels + c), fill(dry, 0 if has_target else 1)
                for f in range(0, width, step):
                    level = load(levels, k * width + f) - less * load(dry, notes + f)
                    store(negative, c * width + f, fma(gain, level, load(negative, c * width + f)))
        for c in range(n_channels):
            at = (t * n_channels + c) * span + first
            if has_target:
                compare(target, at, negative, positive, c * width, width, beta, floor, False)
            for f in range(0, 0 if has_target else width, step):
                store(out, at + f, load(negative, c * width + f))
        for k in range(n_sources):
            notes, echo, to = (
                (t * n_sources + k) * span + first,
                2 * k * width,
                4 * k * span + first,
            )
            for f in range(0, width if has_target else 0, step):
                down = up = fill(dry, 0)
                for c in range(n_channels):
                    gain = splat(gains, k * n_channels + c)
                    down = fma(gain, load(negative, c * width + f), down)
                    up = fma(gain, load(positive, c * width + f), up)
                by = fill(dry, 1) / maximum(load(levels, k * width + f), fill(dry, 1e-12))
                for p in range(2):
                    slope, at = by * load(echoes, echo + p * width + f), to + p * span + f
                    store(out, at, fma(down, slope, load(out, at)))
                    store(out, at + 2 * span, fma(up, slope, load(out, at + 2 * span)))
            for f in range(0, width, step):
                now = fma(load(dry, notes + f), load(dry, notes + f), least)
                for p in range(2):
                    at = echo + p * width + f
                    store(echoes, at, fma(splat(kept, p), load(echoes, at) - now, now))
