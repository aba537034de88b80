"""Instruments as sums of sinusoids (FitzGerald et al. 2008, section 3)."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..._analysis.pitch.ranges import estimate_ranges
from ..._core.public import parameters, public, shares_parameters
from ..._core.scales import midi_to_hz
from ..._core.validation import Array, check_integer, check_memory_need, check_number, check_option
from ..._data.decomposition import Partials
from ..._data.hints import PitchRange
from ..._engine.divergence import Target
from ..._engine.loop import Fit
from ..._engine.partial_term import HarmonicTerm
from ..._engine.sinusoids import Sinusoids, make_sinusoids, partial_frequencies
from ..._engine.starts import at_level_of, positive_noise, random_gains
from ..._engine.term import Term, delay
from ..base import Context
from ..multiplicative import ENGINE_PARAMETERS, check_model_size
from ..pitch_ranges import known_ranges
from ..pitched import PitchedModel
from ..stft_axis import AXIS_PARAMETERS

_PARAMETERS = """
    n_sources : int, optional
        By default the count of ranges, the recording's hint, the count in training, or 2.
    pitch_ranges : sequence, optional
        One (lowest, highest) MIDI pair per source, in place of the recording's. Sources come out
        in this order. With no ranges at all, they are estimated, lowest first.
    equal_ranges : bool, default=False
        Whether to extend every range upwards to the span of the widest, as the paper does.
    init : {"shaped", "random"}, default="shaped"
        `"shaped"` starts the harmonic weights near 1/h, which discourages octave errors, any
        filters flat, and any percussive spectra as broad bands. The paper starts all at random.
    n_harmonics : int, default=12
        Partials per note (h).
    n_time_shifts : int, default=1
        The frames over which the harmonic weights may vary (p).
    pitches_per_semitone : int, default=1
        More than one lets notes be out of tune.
    tuning : float, default=440
        The frequency of the A above middle C.
    inharmonicity : float or sequence, default=0
        Alpha of (10), for all sources or for each.
    noise_floor : float, default=0.1
        A flat level in the cost, relative to the data's mean, so that silent notes need not explain
        the noise between partials. It belongs to no source. With 0, as in the paper, bins that no
        partial reaches are left out of the cost.
"""
HARMONIC_PARAMETERS: str = _PARAMETERS.rstrip() + AXIS_PARAMETERS.rstrip() + ENGINE_PARAMETERS


@public()
@shares_parameters(HARMONIC_PARAMETERS)
@parameters
class HarmonicNTF(PitchedModel):
    """Sinusoidal shifted NTF: every note of a source has the same harmonic weights.

    X[t,c,f] = sum of gains[k,c] sinusoids[f,z,h] weights[k,p,h] activations[t-p,k,z], which is (7)
    to (12) of FitzGerald et al. 2008.

    Parameters
    ----------
    {shared}

    Attributes
    ----------
    harmonic_weights_ : ndarray of shape (n_sources, n_time_shifts, n_harmonics)
        The weights (W).
    activations_ : ndarray of shape (n_frames, n_notes)
        The fit's note activations (S), source by source.
    pitches_ : ndarray of shape (n_notes,)
        Each note's MIDI pitch.
    pitch_sources_ : ndarray of shape (n_notes,)
        Each note's source.
    pitch_ranges_ : tuple
        The ranges that were used.
    components_ : ndarray of shape (n_notes, n_bins)
        Each note's spectrum, summed over time shifts.
    gains_ : ndarray of shape (n_sources, n_channels)
        The channel gains (G).
    loss_curve_ : ndarray of shape (n_iterations,)
        The cost after each iteration.
    """

    equal_ranges: bool = False
    init: str = "shaped"
    n_harmonics: int = 12
    n_time_shifts: int = 1
    pitches_per_semitone: int = 1
    tuning: float = 440.0
    inharmonicity: Any = 0.0
    noise_floor: float = 0.1

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("equal_ranges", self.equal_ranges, (False, True))
        check_option("init", self.init, ("shaped", "random"))
        check_integer("n_harmonics", self.n_harmonics, 1, 4096)
        check_integer("n_time_shifts", self.n_time_shifts)
        check_integer("pitches_per_semitone", self.pitches_per_semitone, 1, 100)
        check_number("tuning", self.tuning, above=True)
        check_number("noise_floor", self.noise_floor)
        for alpha in np.ravel(self.inharmonicity).tolist():
            check_number("inharmonicity", alpha)

    def _prepare(self, X: Array, context: Context) -> None:
        super()._prepare(X, context)
        known = self._without_missing(X)
        self.noise_level_ = self.noise_floor * (float(known.mean()) or 1.0)
        ranges = known_ranges(self, context, self.sample_rate_ / 2)
        if ranges is None:
            ranges = tuple(estimate_ranges(known, self.frequencies_, context.n_sources))
        self._check_ranges(ranges)
        if np.ndim(self.inharmonicity) and len(self.inharmonicity) != len(ranges):
            raise ValueError(
                f"inharmonicity must be one number, or one for each of {len(ranges)} sources."
            )
        if self.equal_ranges:
            span = max(high - low for low, high in filter(None, ranges))
            ranges = tuple(pair and (pair[0], pair[0] + span) for pair in ranges)
        self.pitch_ranges_ = ranges
        step = self.pitches_per_semitone
        grids = {source: _grid(*pair, step) for source, pair in enumerate(ranges) if pair}
        self.pitches_ = np.concatenate([*grids.values(), []])
        self.pitch_sources_ = np.array(list(grids), int).repeat(list(map(len, grids.values())))
        remedy = "Lower n_harmonics, n_time_shifts or pitches_per_semitone."
        check_model_size(X, len(self.pitches_) * self.n_time_shifts, remedy)
        check_memory_need(200.0 * len(self.pitches_) * self.n_harmonics, "The partials", remedy)

    def _check_ranges(self, ranges: Sequence[PitchRange]) -> None:
        if None in ranges:
            raise ValueError(
                f"Source {list(ranges).index(None)} is unpitched, which {type(self).__name__} "
                "cannot model. Use PitchedPercussiveNTF (the recipe 'sf-ssntf-noise')."
            )

    def _reached_bins(self) -> Array | None:
        return None if self.noise_level_ else self._sinusoids(np.float64).reached_bins()

    def _start(self, X: Array, context: Context, random: np.random.RandomState) -> Sequence[Term]:
        return at_level_of(X, [self._random_term(X, random)])

    def _solve(
        self, starts: Iterable[Sequence[Term]], target: Target, max_iter: int | None = None
    ) -> Fit:
        def on_floor(terms: Sequence[Term]) -> Sequence[Term]:
            # `transform` keeps the fit's level, or a frame would depend on the others in X.
            assert isinstance(terms[0], HarmonicTerm)
            terms[0].pedestal = self.noise_level_ / target.scale
            return terms

        return super()._solve(map(on_floor, starts), target, max_iter)

    def _random_term(self, X: Array, random: np.random.RandomState) -> HarmonicTerm:
        count = len(np.unique(self.pitch_sources_))
        weights = positive_noise(random, (count, self.n_time_shifts, self.n_harmonics), X)
        activations = positive_noise(random, (len(self.pitches_), len(X)), X)
        if self.init == "shaped":
            # Weights that fall with the harmonic number keep a note from posing as its own octave.
            weights = (1 + weights / 4) / np.arange(1, self.n_harmonics + 1, dtype=X.dtype)
        gains = random_gains(X, random, count)
        return self._term(weights, activations, gains, **self._first_filters(count, X, random))

    def _first_filters(self, count: int, X: Array, random: np.random.RandomState) -> dict[str, Any]:
        return {}

    def _fitted_filters(self, dtype: Any) -> dict[str, Any]:
        return {}

    def _term(
        self, weights: Array, activations: Array, gains: Array, **filters: Any
    ) -> HarmonicTerm:
        dtype = activations.dtype
        sinusoids = self._sinusoids(dtype)
        np.power(sinusoids.lobes, self.power_, out=sinusoids.lobes)
        factors = {"weights": weights.astype(dtype), "gains": gains.astype(dtype), **filters}
        return HarmonicTerm(sinusoids, self._owners(), activations=activations, **factors)

    def _sinusoids(self, dtype: Any) -> Sinusoids:
        cycles = self._partial_frequencies() / self.sample_rate_
        return make_sinusoids(cycles, self.window_, self.n_fft_, dtype)

    def _owners(self) -> Array:
        """Each note's component: its source's place among the pitched ones."""
        return np.unique(self.pitch_sources_, return_inverse=True)[1]

    def _partial_frequencies(self) -> Array:
        alpha = np.broadcast_to(self.inharmonicity, len(self.pitch_ranges_))[self.pitch_sources_]
        return partial_frequencies(midi_to_hz(self.pitches_, self.tuning), self.n_harmonics, alpha)

    def _keep(self, terms: Sequence[Term]) -> None:
        weights = self.harmonic_weights_ = terms[0].factors["weights"]
        # Played one to a frame, the notes show their spectra.
        scale = np.eye(len(self.pitches_), dtype=weights.dtype)
        filters, gains = self._fitted_filters(weights.dtype), np.ones((len(weights), 1))
        term = self._term(weights.sum(1, keepdims=True), scale, gains, **filters)
        self.components_ = term.forward()[:, 0]

    def _terms(self, activations: Array) -> Sequence[Term]:
        weights, filters = self.harmonic_weights_, self._fitted_filters(activations.dtype)
        notes = activations[: len(self.pitches_)]
        return [self._term(weights, notes, self.gains_[: len(weights)], **filters)]

    def _piano_roll(self) -> tuple[Array, Array] | None:
        owners = self._owners()
        if not len(owners):
            return None
        place = np.arange(len(owners)) - np.searchsorted(owners, owners)
        pitches = np.full((len(self.gains_), place.max() + 1), np.nan)
        roll = np.zeros((len(self.activations_), *pitches.shape), self.activations_.dtype)
        pitches[owners, place] = self.pitches_ + 12 * np.log2(self.tuning / 440)
        # A note's level, whatever fraction of it the filter and the time shifts hold.
        lags = self.harmonic_weights_.sum(axis=2)[owners]
        lags /= np.maximum(lags.sum(axis=1, keepdims=True), 1e-30)
        delayed = delay(self.activations_.T[: len(owners)], self.n_time_shifts)
        levels = np.einsum("npt,np->tn", delayed, lags) * self.components_.sum(axis=1)
        roll[:, owners, place] = levels
        return pitches, roll

    def _partials(self, component: int) -> Partials | None:
        notes = np.flatnonzero(self._owners() == component)
        if not len(notes):
            return None
        frequencies = self._partial_frequencies()[notes].ravel()
        delayed = delay(self.activations_.T[notes], self.n_time_shifts)
        heights = np.einsum("npt,ph->nht", delayed, self.harmonic_weights_[component])
        response = (frequencies < self.sample_rate_ / 2).astype(float)
        if filters := self._fitted_filters(float):
            response *= np.interp(frequencies, self.frequencies_, filters["filters"][component])
        heights = heights.reshape(len(frequencies), -1) * response[:, None]
        return Partials(np.broadcast_to(frequencies[:, None], heights.shape), heights)


def _grid(low: float, high: float, step: int) -> Array:
    """Fine pitches surround each semitone, so the outermost notes too can be flat or sharp."""
    return low + np.arange(-(step // 2), round((high - low) * step) + step // 2 + 1) / step
