"""A fitted model of one recording, and its components' shares in the sources."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .._core.items import Kind
from .._core.public import public
from .._core.validation import Array
from .hints import Note
from .melody import Melody
from .spectrogram import Spectrogram


class Partials(NamedTuple):
    """Sinusoids of one component: hertz and STFT peak magnitudes, both (n_partials, n_frames)."""

    frequencies: Array
    magnitudes: Array


class Timbres(NamedTuple):
    """The pitched components, with their harmonic weights and, if they have any, their filters."""

    components: Array
    weights: Array
    filters: Array | None


class Covariances(NamedTuple):
    """Component k has the covariance powers[t,k,f] Q[f]^-1 diag(gains[k]) Q[f]^-H."""

    Q: Array  # complex, (n_bins, n_channels, n_channels)
    gains: Array  # (n_components, n_channels)
    powers: Array  # (n_frames, n_components, n_bins)


class Tones(NamedTuple):
    """Notes with known pitch contours: one cell for each frame of each note, note by note."""

    components: Array  # (n_cells,)
    notes: Array  # (n_cells,)
    frames: Array  # (n_cells,)
    fundamentals: Array  # (n_cells,), in hertz
    heights: Array  # (n_cells, n_harmonics), as in `Partials`
    inharmonicities: Array  # (n_cells,): a struck string's inharmonicity, and 0 for other notes

    @property
    def ratios(self) -> Array:
        """Each partial's frequency over its fundamental's, (n_cells, n_harmonics)."""
        harmonics = np.arange(1, self.heights.shape[1] + 1)
        return np.asarray(harmonics * np.sqrt(1 + np.outer(self.inharmonicities, harmonics**2 - 1)))

    def partials(self, component: int, n_frames: int) -> Partials:
        """Lay a component's notes on as few sets of oscillators as can play them."""
        cells = np.flatnonzero(self.components == component)
        starts = np.flatnonzero(np.diff(self.notes[cells])) + 1
        notes = np.split(cells, starts) if len(cells) else []
        busy_until, lanes = [-2], np.zeros(len(self.notes), int)
        for note in sorted(notes, key=lambda note: self.frames[note[0]]):
            if min(busy_until) >= self.frames[note[0]] - 1:
                busy_until.append(-2)
            lanes[note] = lane = int(np.argmin(busy_until))
            busy_until[lane] = self.frames[note[-1]]
        n_harmonics = self.heights.shape[1]
        rows = np.zeros((2, len(busy_until), n_frames, n_harmonics))
        frequencies = self.fundamentals[cells, None] * self.ratios[cells]
        rows[:, lanes[cells], self.frames[cells]] = frequencies, self.heights[cells]
        return Partials(*rows.swapaxes(2, 3).reshape(2, -1, n_frames))


@public()
@dataclass(frozen=True, eq=False, repr=False)
class Decomposition:
    """One face for every model, so that clustering, synthesis and plots know none by name.

    Attributes
    ----------
    spectrogram : Spectrogram
        What was factorised.
    model : estimator
        The clone of the model step that was fitted to this recording.
    shares : ndarray of shape (n_sources, n_components[, n_bins]) or None
        Each component's share in each source. It is None until a cluster step has grouped the
        components of a model that does not yield sources.
    masks : ndarray of shape (n_sources, n_frames, n_linear_bins) or None
        Each source's mask of the power in each bin of the STFT, if a refining step has set them.
        They then make the sources' magnitudes, until the components are grouped anew.
    apart : (Decomposition, ndarray of shape (n_sources, n_finer_sources)) or None
        If `SourceGrouping` has summed finer sources into these: those, and the weights of the sums.
    """

    _kind = Kind.DECOMPOSITION

    spectrogram: Spectrogram
    model: Any
    shares: Array | None = None
    masks: Array | None = None
    apart: tuple["Decomposition", Array] | None = None

    @property
    def spectra(self) -> Array:
        """Each component's mean spectrum, of shape (n_components, n_bins)."""
        return np.asarray(self.model._spectra())

    @property
    def envelopes(self) -> Array:
        """Each component's level over time, of shape (n_frames, n_components)."""
        return np.asarray(self.model._envelopes())

    @property
    def gains(self) -> Array:
        """Each component's gain in each channel, of shape (n_components, n_channels)."""
        return np.asarray(self.model.gains_)

    @property
    def notes(self) -> tuple[Note, ...] | None:
        """(component, onset, offset, MIDI pitch) rows, from a model that finds notes itself."""
        notes = getattr(self.model, "notes_", None)
        return None if notes is None else tuple(map(tuple, notes))

    @property
    def piano_roll(self) -> tuple[Array, Array] | None:
        """MIDI pitches (n_components, n_pitches) and their activations, if the model has any.

        The activations have shape (n_frames, n_components, n_pitches). Padding is NaN among
        the pitches and zero among the activations.
        """
        return self.model._piano_roll()

    @property
    def n_components(self) -> int:
        """The number of components."""
        return len(self.gains)

    @property
    def n_sources(self) -> int:
        """The number of sources; before grouping, each component counts as one."""
        return self.n_components if self.shares is None else len(self.shares)

    @property
    def labels(self) -> Array:
        """The source that holds most of each component, or -1 for none; (n_components,)."""
        shares = self._shares()
        if shares.ndim == 3:
            shares = (shares * np.abs(self.spectra)).sum(axis=2)
        return np.where(shares.any(axis=0), shares.argmax(axis=0), -1)

    def regroup(self, shares: Array) -> "Decomposition":
        """Return the same components with other `shares`."""
        shares = np.asarray(shares, dtype=self.spectrogram.magnitude.dtype)
        allowed = (self.n_components, len(self.spectrogram.frequencies))
        if shares.shape[1:] not in (allowed[:1], allowed):
            raise ValueError(
                f"shares must have shape (n_sources, {allowed[0]}) or (n_sources, {allowed[0]}, "
                f"{allowed[1]}), got {shares.shape}."
            )
        return replace(self, shares=shares, masks=None, apart=None)

    def _summed(self, groups: Array) -> "Decomposition":
        """Return sources that are sums of these, by (n_sums, n_sources) weights."""
        shares = self._shares()
        groups = groups.astype(shares.dtype)
        finer, weights = self.apart or (replace(self, shares=shares), np.eye(len(shares)))
        apart = finer, (groups @ weights).astype(shares.dtype)
        return replace(self, shares=np.tensordot(groups, shares, 1), masks=None, apart=apart)

    def source_magnitude(self, source: int) -> Array:
        """Return a source's magnitude on the linear STFT, (n_frames, n_channels, n_linear_bins)."""
        if self.apart is not None:
            finer, groups = self.apart
            held = np.flatnonzero(groups[source]).tolist()
            parts = (groups[source, k] * finer.source_magnitude(k) for k in held)
            return np.asarray(reduce(np.hypot, parts, 0 * np.abs(self.spectrogram.stft)))
        if self.masks is not None:
            return np.asarray(np.sqrt(self.masks[source, :, None]) * np.abs(self.spectrogram.stft))
        return self._magnitude(self._shares()[source])

    def _magnitude(self, share: Array) -> Array:
        # Models with signed components can dip below zero.
        modelled = self._render(share)
        modelled = modelled if modelled.min() >= 0 else np.maximum(modelled, 0)
        linear = self.spectrogram.to_linear(modelled)
        power = self.spectrogram.power
        return linear if power == 1 else linear ** (1 / power)

    def _shares(self) -> Array:
        if self.shares is None:
            return np.eye(self.n_components, dtype=self.spectrogram.magnitude.dtype)
        return self.shares

    def _render(self, share: Array) -> Array:
        """Sum the components on the model's own bins, each weighed by a number or one per bin."""
        return np.asarray(self.model._render(share))

    def _candidates(self) -> Array | None:
        """The notes that made the components, with their probabilities, if the model has such."""
        return getattr(self.model, "candidates_", None)

    def _partials(self, component: int) -> Partials | None:
        return self.model._partials(component)

    def _tones(self) -> Tones | None:
        return self.model._tones()

    def _covariances(self) -> Covariances | None:
        """The model's own spatial covariances, unless a later step has changed its sources."""
        return self.model._covariances() if self.masks is None else None

    def _direct_and_tail(self, source: int) -> Array | None:
        """A source's notes and their reverberation, (2, n_frames, n_bins), if that was fitted."""
        if getattr(self.model, "tails_", None) is None:
            return None
        shares = self._shares()[source].reshape(self.n_components, -1)
        parts = np.zeros((2, *self.spectrogram.magnitude.shape[::2]), shares.dtype)
        for component in np.flatnonzero(shares.any(axis=1)).tolist():
            parts += shares[component] * self.model._direct_and_tail(component)
        return parts

    def _song_parts(self) -> Array | None:
        """Whether each component belongs to each of `SONG_PARTS`, if the model knows them."""
        return self.model._song_parts()

    def _timbres(self) -> Timbres | None:
        return self.model._timbres()

    def _melody(self) -> Melody | None:
        """The lead voice that the model followed, if any."""
        return self.model._melody()

    def _directions(self) -> Array | None:
        """Each component's pan direction as a signed unit vector, if the model knows them."""
        return getattr(self.model, "directions_", None)

    def _positions(self) -> Array | None:
        """Each source's pan direction, or zeros if it has none, where notes part them."""
        positions, shares = getattr(self.model, "positions_", None), self._shares()
        is_whole = (
            shares.shape == (self.n_components,) * 2 and (shares == np.eye(len(shares))).all()
        )
        return positions if is_whole else None

    def _doubts(self) -> tuple[Array, float] | None:
        """How unsure a model of notes is of each source's, and how ill it fits."""
        if (doubts := getattr(self.model, "doubts_", None)) is None:
            return None
        weights = self._shares().reshape(self.n_sources, len(doubts), -1).mean(axis=2)
        weights = weights * (self.envelopes.sum(axis=0, dtype=float) + 1e-300)
        return weights @ doubts / (weights.sum(axis=1) + 1e-300), self.model.misfit_

    def __repr__(self) -> str:
        grouping = "not grouped" if self.shares is None else f"in {self.n_sources} sources"
        return (
            f"Decomposition({type(self.model).__name__}, {self.n_components} components, "
            f"{grouping}, {self.spectrogram.recording.duration:.2f} s)"
        )
