"""The quick fits before `VoiceNTF`'s last one: tracking voices, and bending notes' contours."""

from functools import cached_property

import numpy as np

from ..._analysis.pitch.candidates import N_HARMONICS
from ..._analysis.pitch.contours import Contours, notes_of_contours
from ..._analysis.pitch.peaks import Peaks, find_peaks, n_tracked_bins
from ..._analysis.players.tracker import Timbres, Tracker
from ..._analysis.space.delays import phase_differences
from ..._core.filterbanks import mel_triangles
from ..._core.validation import Array
from ..._data.notes import Notes
from ..._engine.divergence import Target
from ..._engine.loop import fit_terms
from ..._stages.instrumentation import Instrumentation
from ..stft_axis import StftAxis
from .note_term import NoteTerm

NOISE_FLOOR = 0.1  # of the data's mean
_TRACKED_CHORD = 3  # voices for an instrument that plays chords
_SKETCH_BANDS, _SKETCH_ITERATIONS = 14, 4
_SKETCH_OFFSETS = np.array([-0.1, 0.0, 0.1])
_SEARCH_OFFSETS, _SEARCH_ITERATIONS = np.linspace(-0.7, 0.7, 9), 5


def first_timbre(X: Array, n_sources: int, n_bands: int, n_harmonics: int) -> dict[str, Array]:
    """Start with equal gains, flat filters, and harmonic weights of 1/h."""
    falling = 1 / np.arange(1, n_harmonics + 1, dtype=X.dtype)
    return {
        "gains": np.ones((n_sources, X.shape[1]), X.dtype),
        "filters": np.ones((n_sources, n_bands), X.dtype),
        "weights": np.tile(falling, (n_sources, 1, 1)),
    }


def first_levels(X: Array, contours: Contours, offsets: Array, bell: Array | None = None) -> Array:
    """Follow the frames' peaks, and favour the middle offsets."""
    bell = np.exp(-2 * (offsets / offsets.max()) ** 2) if bell is None else bell
    return np.asarray(np.outer(X.max(axis=(1, 2))[contours.frames], bell / bell.sum()), X.dtype)


class NoteFinder:
    """Finds notes and their pitch contours, in the tracker's bins scaled to a peak of 1."""

    def __init__(
        self, X: Array, axis: StftAxis, power: float, frame_seconds: float, stft: Array | None
    ) -> None:
        self.axis, self.frame_seconds, self.stft = axis, frame_seconds, stft
        self.bin_hz = axis.sample_rate / axis.n_fft
        low = X[..., : n_tracked_bins(X.shape[2], self.bin_hz)]
        self.X = ((low / (low.max() or 1)) ** (1 / power)).astype(np.float32)
        self.target = Target(self.X, 1)
        bands, _ = mel_triangles(axis.frequencies[: low.shape[2]], _SKETCH_BANDS)
        self.bands = bands.astype(np.float32)

    @cached_property
    def peaks(self) -> Peaks:
        return find_peaks(self.X, self.bin_hz)

    def track(
        self,
        band: Instrumentation,
        n_rounds: int,
        random: np.random.RandomState | None,
        tutti: tuple[float, float] | None,
    ) -> Notes:
        """Follow the players' voices, and re-assign their notes by what a quick fit learns.

        With `random`, they start in other registers. They take their registers from `tutti`, since
        the voice of a player who rests for long would drift into another's.
        """
        players, priors = np.sort(band.pitched), band.priors
        usual = np.array([_TRACKED_CHORD if prior.has_chords else 1 for prior in priors])
        sources = players.repeat((usual if band.polyphony is None else band.polyphony)[players])
        ranges = [prior.span or (prior.instrument and prior.instrument.span) for prior in priors]
        times = tutti or (0, np.inf)
        start, stop = (round(min(time / self.frame_seconds, len(self.X))) for time in times)
        frames = slice(start, max(stop, start + 1))
        known = ranges if any(ranges) else None
        tracker = Tracker(self.peaks, self.frame_seconds, sources, known, frames)
        tracker.follow(0.0 if random is None else random.normal(0, 5, len(sources)))
        contours = tracker.contours()
        angles = None
        if self.stft is not None and self.stft.shape[1] > 1:
            angles = phase_differences(self.stft, self.peaks, self.bin_hz)
        for _ in range(n_rounds):
            if not len(contours.sources):
                break
            term = self._fit(contours, sources.max() + 1, _SKETCH_OFFSETS, _SKETCH_ITERATIONS)
            weights, gains = term.factors["weights"][:, 0], term.factors["gains"]
            tracker.reassign(Timbres(weights, term.filters(), gains, self.bin_hz), angles)
            contours = tracker.contours()
        owners = contours.sources[contours.notes]
        places = band.places(owners, contours.pitches, np.ones(len(owners)))
        contours = contours._replace(sources=places[contours.sources])
        return notes_of_contours(contours, self.frame_seconds)

    def bend(
        self, contours: Contours, n_sources: int, inharmonicities: Array
    ) -> tuple[Contours, Array]:
        """Move the contours to the played pitches: where activations around them gather.

        With them comes how widely each source's activations scatter, in semitones.
        """
        term = self._fit(contours, n_sources, _SEARCH_OFFSETS, _SEARCH_ITERATIONS, inharmonicities)
        measured = term.measured_contours().pitches
        is_fixed = inharmonicities[contours.notes] > 0
        pitches = np.where(is_fixed, contours.pitches, measured)
        return contours._replace(pitches=pitches), term.spreads()

    def _fit(
        self,
        contours: Contours,
        n_sources: int,
        offsets: Array,
        n_iter: int,
        inharmonicities: Array | None = None,
    ) -> NoteTerm:
        X = self.X
        term = NoteTerm(
            contours,
            offsets,
            first_levels(X, contours, offsets),
            first_timbre(X, n_sources, self.bands.shape[0], N_HARMONICS),
            axis=self.axis,
            shape=(len(X), X.shape[2]),
            power=1,
            bands=self.bands,
            pedestal=NOISE_FLOOR,
            inharmonicities=inharmonicities,
        )
        fit_terms([[term]], self.target, max_iter=n_iter)
        return term
