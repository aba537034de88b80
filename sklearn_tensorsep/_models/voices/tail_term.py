"""Reverberation: each source's notes ring on, by a tail that is fitted for each source and band.

These are the shifts in time of FitzGerald et al. 2008, with the weights of the shifts held to a sum
of exponentials. Echoes have no common phase, so they add in power. With D a source's notes,

    M[t,f]^2 = D[t,f]^2 + sum over p of R[p,f] (1 - a_p) sum over s > 0 of a_p^(s-1) D[t-s,f]^2.
"""

from typing import Any

import numpy as np

from ..._core.kernels.compiling import kernel
from ..._core.threads import each_in_parallel
from ..._core.validation import Array
from ..._engine.divergence import Gradient, Target
from ..._engine.term import Term
from .note_term import NoteTerm

DECAY_SECONDS = np.array([0.1, 0.3])  # of the power, as in rooms that ring for 1.4 s and 4 s
BAND_HZ = np.geomspace(150, 6000, 6)
_FIRST_TAILS = 0.3, 0.5
# A tail shows only where notes end, so a plain update moves it too slowly for a fit's few passes.
_STEP = 2


def ringing(powers: Array, tails: Array, frequencies: Array, frame_seconds: float) -> Array:
    """Return the tail's power for one source's (n_frames, n_bins), by (n_decays, n_bands)."""
    out = np.empty_like(powers)
    _ring(
        powers, (tails @ _bands(frequencies)).astype(powers.dtype), _kept(frame_seconds, out), out
    )
    return out


class TailTerm(Term):
    """What the room adds to the notes: M - D, summed over the sources.

    The notes are updated against the tail that they last had, so the cost is not bound to fall.
    """

    shape_names = ()

    def __init__(self, voices: NoteTerm, frequencies: Array, frame_seconds: float) -> None:
        self.voices, gains = voices, voices.factors["gains"]
        self.bands, self.kept = _bands(frequencies).astype(gains.dtype), _kept(frame_seconds, gains)
        first = np.tile(np.array(_FIRST_TAILS, gains.dtype)[:, None], (len(gains), 1, len(BAND_HZ)))
        self.factors, self.frozen = {"tails": first}, {}
        self._is_silent = True  # until the notes have found their levels
        self._dry: Array | None = None

    def forward(self, share: Array | None = None) -> Array:
        if self._is_silent:
            gains, n_frames = (
                self.voices.factors["gains"],
                len(self.voices.entries.frame_starts) - 1,
            )
            return np.zeros((n_frames, gains.shape[1], self.bands.shape[1]), gains.dtype)
        dry, self._dry = self.voices.by_source() if self._dry is None else self._dry, None
        return self._added(dry)

    def gradient(self, name: str, target: Target, with_loss: bool) -> Gradient:
        """A source's tail is drawn to the room's, by counting every source's evidence once more."""
        dry = self._dry = self.voices.by_source()
        self._is_silent = False
        model = self._added(dry) + self.voices.pedestal + target.floor
        model += 0 if target.background is None else target.background
        positive = np.power(model, target.beta - 1) if target.beta != 1 else np.ones_like(model)
        positive *= 1 if target.weights is None else target.weights
        parts = target.X / target.scale / model * positive, positive
        tails, gains = self.factors["tails"] @ self.bands, self.voices.factors["gains"]
        sums = np.zeros((len(dry), 2, *tails.shape[1:]), dry.dtype)
        each_in_parallel(
            lambda k: _project(dry[k], tails[k], self.kept, gains[k], *parts, sums[k]),
            range(len(dry)),
        )
        sums = sums @ self.bands.T
        negative, positive = np.moveaxis(sums + sums.sum(axis=0) + 1e-20, 1, 0)
        steps = np.clip(negative / positive, 0.3, 1.5) ** _STEP
        return Gradient(steps * positive, positive, np.nan)

    def may_extrapolate(self, name: str) -> bool:
        return False

    def normalise(self) -> None:
        """The notes carry the scale."""

    def _added(self, dry: Array) -> Array:
        tails, gains = self.factors["tails"] @ self.bands, self.voices.factors["gains"]
        added = np.empty_like(dry)
        each_in_parallel(lambda k: _add(dry[k], tails[k], self.kept, added[k]), range(len(dry)))
        return np.asarray(gains.T @ added.swapaxes(0, 1))


def _bands(frequencies: Array) -> Array:
    octaves = np.log(frequencies + 1)
    return np.array([np.interp(octaves, np.log(BAND_HZ), band) for band in np.eye(len(BAND_HZ))])


def _kept(frame_seconds: float, like: Array) -> Array:
    return np.asarray(np.exp(-frame_seconds / DECAY_SECONDS), like.dtype)


@kernel
def _ring(powers: Any, tails: Any, kept: Any, out: Any) -> None:
    # The floor keeps a long silence clear of denormals.
    short, long = np.zeros_like(powers[0]), np.zeros_like(powers[0])
    floor = np.full(1, 1e-24, powers.dtype)[0]
    for t in range(len(powers)):
        for f in range(powers.shape[1]):
            out[t, f], now = tails[0, f] * short[f] + tails[1, f] * long[f], powers[t, f] + floor
            short[f], long[f] = now + kept[0] * (short[f] - now), now + kept[1] * (long[f] - now)


@kernel
def _add(dry: Any, tails: Any, kept: Any, out: Any) -> None:
    _ring(dry * dry, tails, kept, out)
    for t in range(len(dry)):
        for f in range(dry.shape[1]):
            out[t, f] = max(np.sqrt(dry[t, f] * dry[t, f] + out[t, f]), dry[t, f]) - dry[t, f]


@kernel
def _project(
    dry: Any, tails: Any, kept: Any, gains: Any, negative: Any, positive: Any, sums: Any
) -> None:
    """Sum both parts of the gradient against dM / dR, over frames and channels."""
    short, long, by = np.zeros_like(dry[0]), np.zeros_like(dry[0]), np.zeros_like(dry[0])
    floor = np.full(1, 1e-24, dry.dtype)[0]
    for t in range(len(dry)):
        for f in range(len(by)):
            ring = tails[0, f] * short[f] + tails[1, f] * long[f]
            by[f] = np.sqrt(dry[t, f] * dry[t, f] + ring + floor)
        for c in range(len(gains)):
            for f in range(len(by)):
                down, up = (
                    gains[c] * negative[t, c, f] / by[f],
                    gains[c] * positive[t, c, f] / by[f],
                )
                sums[0, 0, f] += down * short[f]
                sums[0, 1, f] += down * long[f]
                sums[1, 0, f] += up * short[f]
                sums[1, 1, f] += up * long[f]
        for f in range(len(by)):
            now = dry[t, f] * dry[t, f] + floor
            short[f], long[f] = now + kept[0] * (short[f] - now), now + kept[1] * (long[f] - now)
