"""The source-filter model, free only on known notes."""

from typing import Any

import numpy as np

from ..._analysis.pitch.contours import Contours
from ..._core.scales import hz_to_midi, midi_to_hz
from ..._core.validation import Array
from ..._engine.divergence import Gradient, Target
from ..._engine.partial_term import PartialTerm
from ..._engine.sinusoids import make_sinusoids, partial_frequencies
from ..._engine.sweeps.partial import Entries, render_partials
from ..stft_axis import StftAxis
from .decay import falling_ratios

# Pitches are rounded to tenths of a semitone, so that cells share their lobes.
STEPS_PER_SEMITONE = 10
_STRING_SPREAD = 0.02  # semitones to either side: the strings of one key differ a little


class NoteTerm(PartialTerm):
    """Each cell of a contour sounds at its own pitch plus each of its source's `offsets`.

    The spread follows vibrato within a frame, and the band of pitches that a section makes. A
    note's harmonic weights are its source's times its own `deviations`, which a gamma prior draws
    toward 1: a partial that a note has to itself takes the height that it shows, and a shared one
    is split as the sources' timbres say.

    A note whose entry in `inharmonicities` is above 0 is struck. It keeps its exact pitch, and
    with an `attack` it can only fall after that many cells. Notes with one number in `strings`
    share their deviations, as all strokes of a key do.

    `offsets` is one row for all sources, or one for each. `levels` is (n_cells, n_offsets), in
    the contours' order. `timbre` holds "gains", "filters", "weights" (n_sources, 1, n_harmonics)
    and perhaps "deviations" (n_strings, 1, n_harmonics).
    """

    shape_names = ("gains", "filters", "weights")

    def __init__(
        self,
        contours: Contours,
        offsets: Array,
        levels: Array,
        timbre: dict[str, Array],
        *,
        axis: StftAxis,
        shape: tuple[int, int],
        power: float,
        bands: Any = None,
        pedestal: float = 0.0,
        stiffness: float = 0.0,
        inharmonicities: Array | None = None,
        attack: int = 0,
        strings: Array | None = None,
    ) -> None:
        self.contours, self.bands, self.pedestal = contours, bands, pedestal
        self.stiffness, self.attack = stiffness, attack
        self.strings = np.arange(len(contours.sources)) if strings is None else strings
        n_frames, n_bins = shape
        self.bin_hz = axis.sample_rate / axis.n_fft
        self.order = np.argsort(contours.frames, kind="stable")
        n_offsets = offsets.shape[-1]
        if offsets.ndim == 2:
            offsets = offsets[contours.sources[contours.notes]]
        steps = np.rint((contours.pitches[:, None] + offsets) * STEPS_PER_SEMITONE).astype(int)
        harmonic = np.zeros(len(contours.sources))
        self.inharmonicities = harmonic if inharmonicities is None else inharmonicities
        cell_inharmonicities = self.inharmonicities[contours.notes, None]
        held = contours.pitches[:, None] + _STRING_SPREAD * offsets / offsets[..., -1:]
        self.cell_pitches = np.where(cell_inharmonicities > 0, held, steps / STEPS_PER_SEMITONE)
        tones = self.cell_pitches + 1j * cell_inharmonicities
        grid, rows = np.unique(tones[self.order], return_inverse=True)
        hertz = partial_frequencies(midi_to_hz(grid.real), timbre["weights"].shape[2], grid.imag)
        cycles = hertz / axis.sample_rate
        self.sinusoids = make_sinusoids(cycles, axis.window, axis.n_fft, levels.dtype, n_bins)
        if power != 1:
            np.power(self.sinusoids.lobes, power, out=self.sinusoids.lobes)
        notes = np.repeat(contours.notes[self.order], n_offsets)
        self.owners = contours.sources[notes]
        first_cells = np.searchsorted(contours.frames[self.order], np.arange(n_frames + 1))
        columns = n_offsets * first_cells, self.owners, rows.ravel(), notes
        self.entries = Entries(*(column.astype(np.int32) for column in columns))
        self.factors = {"activations": levels[self.order].reshape(-1, 1), **timbre}
        self.frozen = {"gains": True} if timbre["gains"].shape[1] == 1 else {}
        self._strength: Array | None = None

    @property
    def timbre(self) -> dict[str, Array]:
        return {name: factor for name, factor in self.factors.items() if name != "activations"}

    @property
    def cell_levels(self) -> Array:
        """The activations as (n_cells, n_offsets), in the contours' order."""
        return self._by_cell(self.factors["activations"])

    def by_source(self) -> Array:
        """Return each source's notes before its channel gains, (n_frames, n_sources, n_padded)."""
        operands = self.operands()
        apart = operands._replace(gains=np.eye(len(operands.gains), dtype=operands.gains.dtype))
        return render_partials(self.entries, self.sinusoids, apart)

    def spreads(self) -> Array:
        """Return how far each source's pitches lie from their cells' means, in semitones."""
        levels, owners = self.cell_levels.astype(float), self.contours.sources[self.contours.notes]
        levels /= levels.max() or 1
        distances = np.abs(self.cell_pitches - hz_to_midi(self.fundamentals())[:, None])
        powers = np.square(self.heights() / (self.cell_levels.max() or 1), dtype=float).sum(axis=1)
        spreads = (levels * distances).sum(axis=1) / (levels.sum(axis=1) + 1e-300)
        sums, totals = (
            np.bincount(owners, w, self.n_components) for w in (powers * spreads, powers)
        )
        return np.asarray(sums / (totals + 1e-300))

    def fundamentals(self) -> Array:
        """Return each cell's mean frequency in hertz."""
        levels = self.cell_levels.astype(float) + 1e-300
        return midi_to_hz((levels * self.cell_pitches).sum(axis=1) / levels.sum(axis=1))

    def heights(self) -> Array:
        """Return each partial's peak before the channel gains, (n_cells, n_harmonics)."""
        weights, filters = self._weights()[self.contours.notes, 0], self.filters()
        inharmonicities = self.inharmonicities[self.contours.notes]
        hertz = partial_frequencies(self.fundamentals(), weights.shape[1], inharmonicities)
        bins = np.minimum(np.rint(hertz / self.bin_hz), filters.shape[1]).astype(int)
        sources = self.contours.sources[self.contours.notes, None]
        response = np.pad(filters, ((0, 0), (0, 1)))[sources, bins]
        return np.asarray(self.cell_levels.sum(axis=1, keepdims=True) * weights * response)

    def measured_contours(self) -> Contours:
        """Move each cell to the mean of its pitches, weighted by their squared activations."""
        levels = self.cell_levels.astype(float)
        levels /= levels.max() or 1
        votes = levels**2 / (levels.sum(axis=1, keepdims=True) + 1e-30) + 1e-30
        mass = votes.sum(axis=1)
        return self.contours.smoothed((votes * self.cell_pitches).sum(axis=1) / mass, mass)

    def gradient(self, name: str, target: Target, with_loss: bool) -> Gradient:
        gradient = super().gradient(name, target, with_loss)
        if name == "deviations" and self._strength is None:
            # Fixed from here on, in proportion to what each partial holds.
            self._strength = self.stiffness * gradient.positive
        if name == "activations" and self.attack and self.inharmonicities.any():
            return self._dying_away(gradient)
        return gradient

    def may_extrapolate(self, name: str) -> bool:
        must_fall = name == "activations" and self.attack and self.inharmonicities.any()
        return super().may_extrapolate(name) and not must_fall

    def prior(self, name: str) -> tuple[Array, Array] | None:
        if name != "deviations" or self._strength is None:
            return None
        return self._strength / self.factors[name], self._strength

    def prior_cost(self) -> float:
        """The gamma prior, strength * (d - 1 - log d), which is least at a deviation d of 1."""
        if self._strength is None:
            return 0.0
        deviations = self.factors["deviations"]
        return float((self._strength * (deviations - 1 - np.log(deviations))).sum(dtype=float))

    def successions(self) -> tuple[Array, Array]:
        index = self._by_cell(np.arange(len(self.owners)))
        same_note = self.contours.notes[1:] == self.contours.notes[:-1]
        return index[:-1][same_note].ravel(), index[1:][same_note].ravel()

    def _dying_away(self, gradient: Gradient) -> Gradient:
        """Change the activations' gradient, so that its update leaves struck notes falling."""
        levels = self.cell_levels.astype(float)
        negative, positive = ((levels * self._by_cell(g)).sum(axis=1) for g in gradient[:2])
        weights = positive / (levels.sum(axis=1) + 1e-300)
        first, last = (cells[self.inharmonicities > 0] for cells in self.contours.bounds)
        wanted = negative / (weights + 1e-300)
        ratios = falling_ratios(wanted, weights, first + self.attack, last + 1)
        steps = np.repeat(ratios[self.order], levels.shape[1]).astype(gradient.negative.dtype)
        return gradient._replace(negative=gradient.negative * steps[:, None])

    def _by_cell(self, values: Array) -> Array:
        cells = np.empty(self.cell_pitches.shape, values.dtype)
        cells[self.order] = values.reshape(cells.shape)
        return cells

    def _levels(self) -> Array:
        return self.factors["activations"]

    def _weights(self) -> Array:
        return self.factors["weights"][self.contours.sources] * self.note_deviations()

    def note_deviations(self) -> Any:
        return self.factors["deviations"][self.strings] if "deviations" in self.factors else 1

    def _adjoint(self, name: str, gradient: Array) -> Array:
        if name not in ("weights", "deviations"):
            return super()._adjoint(name, gradient)
        summed, sources = np.zeros_like(self.factors[name]), self.contours.sources
        if name == "weights":
            np.add.at(summed, sources, gradient * self.note_deviations())
        else:
            np.add.at(summed, self.strings, gradient * self.factors["weights"][sources])
        return summed


def strings_of(contours: Contours, inharmonicities: Array) -> Array:
    """Number the notes. A source's struck notes of one pitch get one number."""
    keys = contours.sources + 1j * contours.pitches[contours.bounds[0]]
    keys = np.where(inharmonicities > 0, keys, -1.0 - np.arange(len(keys)))
    return np.unique(keys, return_inverse=True)[1]
